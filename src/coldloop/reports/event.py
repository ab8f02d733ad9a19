"""A grid's event with the fridges and without them, as a study's and a trial's report show it."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from coldloop.grids.event import NO_ROCOF
from coldloop.reports.cells import shown
from coldloop.reports.page import BLUE, GREY, Page, legend_above

_RUNS = {"with": ("With the fridges", BLUE), "without": ("Without them", GREY)}


def show_event(page: Page, time_s: ArrayLike, runs: Mapping[str, Mapping[str, Any]]) -> None:
    """Add a plot of the system's frequency, and a table of its figures.

    Args:
        page: The report to add to.
        time_s: Counted from the event.
        runs: Under "with", and "without" if that was run, `frequency_hz` and the `EventFigures`.
    """
    page.heading("The event")
    caption = "The frequency of the grid as a whole."
    if "without" in runs:
        caption += " Without the fridges, their load stays as it was at the start."
    with page.plot(caption, height=3) as (axes,):
        for name, run in runs.items():
            label, colour = _RUNS[name]
            axes.plot(time_s, run["frequency_hz"], color=colour, label=label.lower())
        axes.set(title="Frequency (Hz)", xlabel="Time after the event (s)")
        legend_above(axes)
    rows = [
        [
            _RUNS[name][0],
            shown(run["nadir_hz"], ".3f", "Hz"),
            shown(run["rocof_hz_per_s"], ".3f", "Hz/s", "not given"),
            shown(run["settling_s"], ".1f", "s", "not yet"),
            shown(run["final_hz"], ".3f", "Hz"),
        ]
        for name, run in runs.items()
    ]
    page.table(["Run", "Nadir", "Rate of change", "Settled after", "Final"], rows)
    if any(run["rocof_hz_per_s"] is None for run in runs.values()):
        page.paragraph(NO_ROCOF)
