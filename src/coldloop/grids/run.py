"""One run of a grid through its scripted event, as trials and studies both make it."""

from collections.abc import Callable, Sequence
from contextlib import closing
from typing import NamedTuple

import numpy as np

from coldloop.arrays import Floats
from coldloop.errors import InputError
from coldloop.grids.event import EventFigures, GridEvent, event_figures
from coldloop.grids.grid import SET_NOMINAL, SYSTEM_DEVIATION, Grid
from coldloop.work import Progress, unwatched

NO_EVENT = GridEvent(at_s=0, without_fridges=False)
_STEPS_AT_ONCE = 100
_FURTHEST_START = 0.1
"""The share of nominal by which a grid's first frequency may be off. 50 and 60 Hz are further."""


class EventTrace(NamedTuple):
    frequency_hz: Floats
    """Of the grid as a whole: before the first step that was kept, and after each."""
    figures: EventFigures


class GridRun:
    """Steps a grid, applies the event at its time, and keeps the frequency around it."""

    def __init__(
        self, grid: Grid, event: GridEvent = NO_EVENT, event_step: int = 0, kept: range = range(0)
    ) -> None:
        """Nothing is opened before `start`.

        Args:
            grid: One that has not been started.
            event: What happens.
            event_step: How many steps come before it.
            kept: The frequency of the grid as a whole is kept after these numbers of steps.
        """
        self.grid, self.event, self.event_step, self.kept = grid, event, event_step, kept
        self._event_w = np.array(event.step_of_load_w(grid.buses))
        self._kept_hz = np.zeros(len(kept))
        self._steps = 0
        self._start_w: list[float] = []
        self._resting_hz = np.zeros(len(grid.buses))
        """The deviations after the first step."""
        self._load_moved = self._frequency_moved = False

    def start(self, load_w: Sequence[float]) -> None:
        self._start_w = list(load_w)
        self.grid.start(load_w)

    def close(self) -> None:
        self.grid.close()

    def steps(self, load_w: Floats) -> tuple[Floats, dict[str, Floats]]:
        """As `Grid.steps`, for a load that lacks the event's."""
        before = self.event_step - self._steps
        if self.event.trip and 0 < before < len(load_w):
            early_hz, early = self.steps(load_w[:before])
            late_hz, late = self.steps(load_w[before:])
            gauges = {name: np.concatenate([early[name], late[name]]) for name in early}
            return np.concatenate([early_hz, late_hz]), gauges
        if self.event.trip and before == 0:
            self.grid.trip(self.event.trip)
        if self.event.load_w:
            load_w = load_w.copy()
            load_w[max(0, before) :] += self._event_w
        deviations_hz, gauges = self.grid.steps(load_w)
        if not self._frequency_moved:
            self._watch_start(load_w, deviations_hz)
        self._keep(deviations_hz, gauges)
        self._steps += len(load_w)
        return deviations_hz, gauges

    @property
    def kept_deviation_hz(self) -> Floats:
        """The deviation of the grid as a whole, for as much of `kept` as has been run."""
        return self._kept_hz[: max(0, self._steps + 1 - self.kept.start)]

    @property
    def is_repeated(self) -> bool:
        """Whether `traces` runs the event a second time."""
        return self.event.without_fridges and self.grid.in_process

    @property
    def warnings(self) -> list[str]:
        if self._frequency_moved or not self._load_moved:
            return []
        return ["The grid's frequency never moved, though its load did. Does it read the load?"]

    def traces(
        self, new_grid: Callable[[], Grid], progress: Progress = unwatched
    ) -> dict[str, EventTrace]:
        """The event "with" the fridges, and "without" them if it is repeated on a `new_grid`."""
        traces = {"with": self._trace()}
        if self.is_repeated:
            traces["without"] = self._without_fridges(new_grid(), progress)._trace()
        return traces

    def _trace(self) -> EventTrace:
        event, frequency_hz = self.event, self.grid.nominal_hz + self.kept_deviation_hz
        figures = event_figures(
            frequency_hz,
            self.grid.step_s,
            event.settled_within_hz,
            event_step=self.event_step - self.kept.start,
            disturbed=bool(event.trip or event.load_w),
        )
        return EventTrace(frequency_hz, figures)

    def _without_fridges(self, grid: Grid, progress: Progress) -> "GridRun":
        """The steps that were kept, run again with only the event to move the load."""
        steps, event_step = len(self.kept_deviation_hz) - 1, self.event_step - self.kept.start
        firsts = sorted({*range(0, steps, _STEPS_AT_ONCE), event_step})
        with closing(GridRun(grid, self.event, event_step, range(steps + 1))) as again:
            again.start(self._start_w)
            for first, end in zip(firsts, [*firsts[1:], steps], strict=True):
                again.steps(np.tile(np.array(self._start_w, float), (end - first, 1)))
                progress(end / steps)
        return again

    def _keep(self, deviations_hz: Floats, gauges: dict[str, Floats]) -> None:
        counts = range(self._steps + 1, self._steps + 1 + len(deviations_hz))
        first, end = max(counts.start, self.kept.start), min(counts.stop, self.kept.stop)
        if first < end:
            system_hz = gauges.get(SYSTEM_DEVIATION, deviations_hz.mean(axis=1))
            wanted_hz = system_hz[first - counts.start : end - counts.start]
            self._kept_hz[first - self.kept.start : end - self.kept.start] = wanted_hz

    def _watch_start(self, load_w: Floats, deviations_hz: Floats) -> None:
        """Refuse a grid of another nominal frequency, and note whether it answers its load."""
        self._load_moved |= bool((load_w != self._start_w).any())
        if self._steps == 0:
            self._resting_hz = deviations_hz[0].copy()
        if self._steps == 0 or not self._resting_hz.any():
            off_nominal_hz = deviations_hz[deviations_hz != 0]
            if len(off_nominal_hz):
                _check_first(self.grid, float(off_nominal_hz[0]))
        self._frequency_moved = bool((deviations_hz != self._resting_hz).any())


def _check_first(grid: Grid, deviation_hz: float) -> None:
    if abs(deviation_hz) <= _FURTHEST_START * grid.nominal_hz:
        return
    if deviation_hz > grid.nominal_hz / 2:
        raise InputError(
            f"{type(grid).__name__}.step returned {deviation_hz:.4g}; return the frequency less "
            f"nominal_hz, which is {grid.nominal_hz:g}"
        )
    raise InputError(
        f"the grid starts at {grid.nominal_hz + deviation_hz:.4g} Hz, but nominal_hz is "
        f"{grid.nominal_hz:g}; {SET_NOMINAL}"
    )
