"""The simulated lab's connection to its grid: a breaker, a scale and the scripted events."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from coldloop.grids.event import COLLAPSE_SHARE
from coldloop.grids.grid import Grid
from coldloop.grids.island import IslandGrid
from coldloop.grids.run import GridRun
from coldloop.plant.settings import LabGrid, LabSettings

_BEFORE_EVENT_S = 5.0
_MOST_POINTS = 3000
_SAME_TIME_S = 1e-9
_LONGEST_OVERLOAD_S = 10.0
"""An island is warned of once its load has exceeded its rating for this long in all."""


class GridConnection:
    """While the breaker is closed, the mains holds the frequency and the grid does not run.

    The lab advances whenever it is read, from timers that cannot pass an error on. A grid that
    fails therefore leaves its error in `failure`, and has no frequency from then on.
    """

    def __init__(self, settings: LabSettings, nominal_hz: float) -> None:
        self.islanded = False
        self.deviation_hz: float | None = 0.0
        self.failure: Exception | None = None
        self.trips_s: Mapping[str, float] = {}
        """For each generator that the script trips, when it does so."""
        self.has_collapsed = False
        self.step_rate_hz_per_s: float | None = None
        """An island's true rate of change just after the latest `note_load_step`."""
        self._wants_rate = False
        self._overloaded_s = self._script_s = 0.0
        self._to_trip_s: dict[str, float] = {}
        self._settings, self._choice, self._nominal_hz = settings, settings.grid, nominal_hz
        self.grid = self._new_grid()
        self._scale = self._choice.scale if self._choice else 1.0
        self._waiting_s = self._waiting_j = 0.0
        """The time since the grid's last step, and the energy that the lab has drawn in it."""
        self._run = GridRun(self.grid)

    def open_breaker(self, load_w: float, script_in_s: float = 0.0) -> None:
        """Start the grid with this load of the lab's. The script's zero is `script_in_s` later."""
        self.close_breaker()
        self.islanded = True
        self._waiting_s = self._waiting_j = 0.0
        self._overloaded_s, self._script_s = 0.0, -script_in_s
        self._to_trip_s, self.has_collapsed = dict(self.trips_s), False
        self._guarded(lambda: self._start(load_w, script_in_s))

    def close_breaker(self) -> None:
        if self.islanded:
            self.islanded = False
            self._run.close()
        if not self.failure:
            self.deviation_hz = 0.0

    @property
    def warnings(self) -> list[str]:
        """What is suspect in the grid's answers since the breaker last opened."""
        if self._overloaded_s < _LONGEST_OVERLOAD_S:
            return self._run.warnings
        overload = (
            "The load exceeded lab.island.rating_va. The simulated generator carried it, and a "
            "real one might not. Lower the load, which includes grid.battery_w unless "
            'grid.fridges = "direct".'
        )
        return [*self._run.warnings, overload]

    def note_load_step(self) -> None:
        """Have the next step of an island set `step_rate_hz_per_s`."""
        self._wants_rate = self.islanded

    def step(self, duration_s: float, load_w: float) -> None:
        """Let time pass with this load of the lab's."""
        if self._choice is None:  # the lab's own island is exact for a step of any length
            (deviation_hz,) = self.grid.step(duration_s, [load_w])
            self._note_step(duration_s, load_w, deviation_hz)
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
        run = self._run
        before, count = run.event_step - run.kept.start, len(run.kept_deviation_hz)
        if count <= before + 1:
            return None
        stride = math.ceil(count / _MOST_POINTS)
        times_s = (np.arange(count) - before) * self.grid.step_s
        runs = {
            name: figures._asdict() | {"frequency_hz": frequency_hz[::stride].round(6).tolist()}
            for name, (frequency_hz, figures) in run.traces(self._new_grid).items()
        }
        return {"time_s": times_s[::stride].round(3).tolist(), "runs": runs}

    def _new_grid(self) -> Grid:
        choice, island = self._choice, self._settings.island
        if choice is None:
            return IslandGrid(island, [LabGrid.model_fields["bus"].default], self._nominal_hz)
        settings = island if choice.name == "island" else None
        return choice.build([choice.bus], self._nominal_hz, settings)

    def _start(self, load_w: float, script_in_s: float) -> None:
        grid = self.grid = self._new_grid()  # the breaker may have been open before
        if self._choice and (event := self._choice.event):
            event_step = round((script_in_s + event.at_s) / grid.step_s)
            first = max(0, event_step - round(_BEFORE_EVENT_S / grid.step_s))
            last = event_step + round(self._choice.watch_s / grid.step_s)
            self._run = GridRun(grid, event, event_step, kept=range(first, last + 1))
        else:
            self._run = GridRun(grid)
        self._run.start(self._at_buses(load_w))

    def _take_step(self) -> None:
        step_s = self.grid.step_s
        for generator, at_s in list(self._to_trip_s.items()):
            if at_s < self._script_s + step_s / 2:
                del self._to_trip_s[generator]
                self.grid.trip(generator)
        self._script_s += step_s
        load_w = self._at_buses(self._waiting_j / step_s)
        deviations_hz, _ = self._run.steps(np.array([load_w]))
        self._note_step(step_s, load_w[0], float(deviations_hz[0, 0]))

    def _note_step(self, duration_s: float, load_w: float, deviation_hz: float) -> None:
        self.deviation_hz = deviation_hz
        if abs(deviation_hz) > COLLAPSE_SHARE * self._nominal_hz:
            self.has_collapsed = True
        is_island = self._choice is None or self._choice.name == "island"
        if is_island and load_w > (self._settings.island.rating_va or math.inf):
            self._overloaded_s += duration_s
        # Under [lab.grid] a step has a fixed length, and may hold only part of the new load.
        if self._wants_rate and self._choice is None:
            assert isinstance(self.grid, IslandGrid)
            self.step_rate_hz_per_s, self._wants_rate = self.grid.island.rate_hz_per_s, False

    def _at_buses(self, load_w: float) -> list[float]:
        """The lab's load as the grid feels it. The lab is at the first bus."""
        return [load_w * self._scale] + [0.0] * (len(self.grid.buses) - 1)

    def _guarded(self, action: Callable[[], None]) -> None:
        try:
            action()
        except Exception as error:
            self.failure, self.deviation_hz = error, None
