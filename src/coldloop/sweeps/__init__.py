"""A grid of trials or studies, on this machine's cores or on a Dask cluster.

A `config` becomes checked `cases`, each of which carries all that it needs to one of the `workers`.
`run` hands them out, and keeps each outcome in the `store` as it arrives.

`policies` runs several policies on the same seeds. It measures each trial over one `window`, and
gives the figures with their `intervals`.
"""
