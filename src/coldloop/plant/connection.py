"""The simulated lab's connection to its grid: a breaker, a scale and the scripted event."""

import math
from collections.abc import Callable
from statistics import fmean
from typing import Any

import numpy as np

from coldloop.grids.event import event_figures, without_fridges
from coldloop.grids.grid import SYSTEM_DEVIATION, Grid, checked_step
from coldloop.plant.island import IslandGrid
from coldloop.plant.settings import LabGrid, LabSettings

_BEFORE_EVENT_S = 5.0
_MOST_POINTS = 3000
_SAME_TIME_S = 1e-9


class GridConnection:
    """While the breaker is closed, the mains holds the frequency and the grid does not run.

    The lab advances whenever it is read, from timers that cannot pass an error on. A grid that
    fails therefore leaves its error in `failure`, and has no frequency from then on.
    """

    def __init__(self, settings: LabSettings, nominal_hz: float) -> None:
        self.islanded = False
        self.deviation_hz: float | None = 0.0
        self.failure: Exception | None = None
        self._settings, self._choice, self._nominal_hz = settings, settings.grid, nominal_hz
        self.grid = self._new_grid()
        self._scale = self._choice.scale if self._choice else 1.0
        self._waiting_s = self._waiting_j = 0.0
        """The time since the grid's last step, and the energy that the lab has drawn in it."""
        self._begin(0.0)

    def open_breaker(self, load_w: float, script_in_s: float = 0.0) -> None:
        """Start the grid with this load of the lab's. The script's zero is `script_in_s` later."""
        self.close_breaker()
        self.islanded = True
        self._begin(script_in_s)
        self._start_w = [load_w * self._scale] + [0.0] * (len(self.grid.buses) - 1)
        self._guarded(self._start)

    def close_breaker(self) -> None:
        if self.islanded:
            self.islanded = False
            self.grid.close()
        if not self.failure:
            self.deviation_hz = 0.0

    def step(self, duration_s: float, load_w: float) -> None:
        """Let time pass with this load of the lab's."""
        if self._choice is None:  # the lab's own island is exact for a step of any length
            (self.deviation_hz,) = self.grid.step(duration_s, [load_w])
            return
        step_s = self.grid.step_s
        while not self.failure and self._waiting_s + duration_s >= step_s - _SAME_TIME_S:
            part_s = step_s - self._waiting_s
            self._waiting_j += load_w * part_s
            self._guarded(self._take_step)
            duration_s, self._waiting_s, self._waiting_j = duration_s - part_s, 0.0, 0.0
        self._waiting_s += duration_s
        self._waiting_j += load_w * duration_s

    def event_record(self) -> dict[str, Any] | None:
        """The frequency around the event and its figures, with the fridges and without them.

        It is None if there was no event. Running the event again takes as long as it first did.
        """
        event, step_s = self._choice.event if self._choice else None, self.grid.step_s
        before = self._event_step - self._first_kept
        if not event or len(self._kept_hz) <= before + 1:
            return None
        runs = {"with": self._nominal_hz + np.array(self._kept_hz)}
        if event.without_fridges and self.grid.in_process:
            steps = len(self._kept_hz) - 1
            runs["without"] = without_fridges(self._new_grid(), self._start_w, event, before, steps)
        stride = math.ceil(len(self._kept_hz) / _MOST_POINTS)
        times_s = (np.arange(len(self._kept_hz)) - before) * step_s
        record: dict[str, Any] = {"time_s": times_s[::stride].round(3).tolist(), "runs": {}}
        for name, frequency_hz in runs.items():
            figures = event_figures(frequency_hz[before:], step_s, event.settled_within_hz)
            trace = {"frequency_hz": frequency_hz[::stride].round(6).tolist()}
            record["runs"][name] = figures._asdict() | trace
        return record

    def _new_grid(self) -> Grid:
        choice, island = self._choice, self._settings.island
        if choice is None:
            return IslandGrid(island, [LabGrid.model_fields["bus"].default], self._nominal_hz)
        settings = island if choice.name == "island" else None
        return choice.build([choice.bus], self._nominal_hz, settings)

    def _begin(self, script_in_s: float) -> None:
        self._steps, self._waiting_s, self._waiting_j = 0, 0.0, 0.0
        self._event_step = self._first_kept = self._last_kept = 0
        if self._choice and self._choice.event:
            step_s = self.grid.step_s
            self._event_step = round((script_in_s + self._choice.event.at_s) / step_s)
            self._first_kept = max(0, self._event_step - round(_BEFORE_EVENT_S / step_s))
            self._last_kept = self._event_step + round(self._choice.watch_s / step_s)
        self._kept_hz = [0.0] if self._first_kept == 0 else []

    def _start(self) -> None:
        self.grid = self._new_grid()  # the breaker may have been open before
        self.grid.start(self._start_w)

    def _take_step(self) -> None:
        assert self._choice is not None
        grid, event = self.grid, self._choice.event
        load_w = [0.0] * len(grid.buses)
        if event and self._steps >= self._event_step:
            load_w = event.step_of_load_w(grid.buses)
            if event.trip and self._steps == self._event_step:
                grid.trip(event.trip)
        load_w[0] += self._waiting_j / grid.step_s * self._scale
        deviations_hz = checked_step(grid, grid.step_s, load_w)
        self.deviation_hz = deviations_hz[0]
        self._steps += 1
        if self._first_kept <= self._steps <= self._last_kept:
            self._kept_hz.append(grid.gauges().get(SYSTEM_DEVIATION, fmean(deviations_hz)))

    def _guarded(self, action: Callable[[], None]) -> None:
        try:
            action()
        except Exception as error:
            self.failure, self.deviation_hz = error, None
