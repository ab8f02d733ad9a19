"""The commands as functions. docs/python.md is the manual.

Trials and studies lie below the reports, so their results cannot write one. The results here add
`report()` to them. `replay`, `qualify` and `reproduce` lie above the reports, in other packages.

Reports are imported only when one is written, because matplotlib loads slowly.
"""

from coldloop.api.trials import run

__all__ = ["run"]
