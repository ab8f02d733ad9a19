"""Fridges that play a log until they are first shed, and then follow a model fitted to it."""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from statistics import median
from typing import NamedTuple

import numpy as np

from coldloop.arrays import Floats
from coldloop.control.estimate.cycles import SHORTEST_RUN_S, Run
from coldloop.plant.course import Course
from coldloop.plant.fridge import Appliance, Fridge, FridgeState
from coldloop.plant.parameters import FridgeParameters
from coldloop.plant.population import fridge_names, parameters_of, stream
from coldloop.plant.settings import FleetSettings, FridgeByCycle

_WEEK_S = 7 * 86400.0
_MOST_W = 3000.0
_NARROWEST_BAND_C = 0.5


class Cue(NamedTuple):
    """The position in a log at which the lab's time is zero."""

    position_s: float
    loops: bool
    """If not, there are no readings before the log's start or after its end."""


class Recording:
    """One fridge's log, with a value for each second and NaN in its gaps."""

    def __init__(
        self,
        name: str,
        runs: list[Run],
        power_w: Floats,
        temperature_c: Floats | None = None,
        cue: Cue | None = None,
    ) -> None:
        self.name, self.power_w, self.temperature_c = name, power_w, temperature_c
        self.runs, self.cue = runs, cue
        starts_s = [run.start_s for run in self.runs[1:] if run.running]
        self.loop_s = (0.0, len(power_w) - 1.0)
        """The part that is repeated. It holds whole cycles if it can, so that its ends match."""
        if len(starts_s) > 1:
            self.loop_s = (starts_s[0], starts_s[-1])
        self.fitted = self._fit()

    def _fit(self) -> FridgeByCycle:
        """The medians of the complete on and off periods, or the longest if none is complete."""
        length_s, level_w = {}, {}
        for running in (True, False):
            periods = [run for run in self.runs if run.running == running]
            whole_s = [run.end_s - run.start_s for run in periods if run.complete]
            seen_s = [run.end_s - run.start_s for run in periods]
            usual_s = median(whole_s) if whole_s else max(seen_s, default=0.0)
            length_s[running] = min(max(usual_s, SHORTEST_RUN_S), _WEEK_S)
            level_w[running] = _median(
                [self.power_w[math.ceil(run.start_s) : math.ceil(run.end_s)] for run in periods],
                0.0,
            )
        kind = FridgeByCycle(
            name=self.name,
            power_w=min(max(level_w[True], 1.0), _MOST_W),
            run_s=length_s[True],
            rest_s=length_s[False],
            idle_w=max(level_w[False], 0.0),
        )
        if self.temperature_c is None:
            return kind
        lower_c, upper_c = kind.thermostat_c
        stops = [int(run.start_s) for run in self.runs if not run.running]
        starts = [int(run.start_s) for run in self.runs if run.running]
        lower_c = _median([self.temperature_c[stops]], default=lower_c)
        upper_c = _median([self.temperature_c[starts]], default=upper_c)
        band_c = max(upper_c - lower_c, _NARROWEST_BAND_C)
        return kind.model_copy(update={"thermostat_c": (upper_c - band_c, upper_c)})


def _median(pieces: list[Floats], default: float) -> float:
    values = np.concatenate([*pieces, []])
    values = values[~np.isnan(values)]
    return float(np.median(values)) if len(values) else default


def room_for(fitted: FridgeByCycle, fleet: FleetSettings) -> float:
    """A room that is warm enough for the fitted model to cycle in."""
    return max(fleet.room_c, fitted.thermostat_c[1] + 5)


class RecordedFridge(Appliance):
    """A fridge that plays its log.

    If the log has no temperature, that is taken to cross the fitted model's band at a steady rate
    in each on or off period.
    """

    model: FridgeParameters

    def __init__(
        self,
        name: str,
        recording: Recording,
        fleet: FleetSettings,
        seed: int,
        cue: Cue | None = None,
    ) -> None:
        room_c = room_for(recording.fitted, fleet)
        self.model = parameters_of(recording.fitted, room_c, fleet.inrush)
        self.name, self.powered, self.recording = name, True, recording
        self.recording_name = recording.name
        self.on_change: Callable[[FridgeState], None] = lambda state: None
        self._rng = stream(seed, name)
        self._cue = cue or Cue(self._rng.uniform(*recording.loop_s), loops=True)
        self._starts_s = [run.start_s for run in recording.runs]
        self._simulated: Fridge | None = None

    def power_w(self, time_s: float) -> float | None:
        if self._simulated:
            return self._simulated.power_w(time_s)
        return self._from_log(self.recording.power_w, time_s)

    def temperature_c(self, time_s: float) -> float | None:
        if not self._simulated and self.recording.temperature_c is not None:
            return self._from_log(self.recording.temperature_c, time_s)
        return self.state(time_s).temperature_c

    def course(self, time_s: float) -> Course:
        """While it plays its log, a course holds only for the moment that is asked about."""
        if self._simulated:
            return self._simulated.course(time_s)
        power_w, temperature_c = self.power_w(time_s), self.temperature_c(time_s)
        return Course(
            start_s=time_s,
            until_s=time_s,
            steady_c=math.nan if temperature_c is None else temperature_c,
            full_power_w=math.nan if power_w is None else power_w,
        )

    def state(self, time_s: float) -> FridgeState:
        if self._simulated:
            return self._simulated.state(time_s)
        _, now = self._period_states(time_s)
        return now

    def switch(self, time_s: float, on: bool) -> None:
        if not self._simulated and not on:
            began, now = self._period_states(time_s)
            self.on_change(began)
            measured_c = self.temperature_c(time_s)
            start_c = now.temperature_c if measured_c is None else measured_c
            self._simulated = Fridge(self.name, self.model, self._rng, start_c, now.running, time_s)
            self._simulated.on_change = self.on_change
        if self._simulated:
            self._simulated.switch(time_s, on)
        self.powered = on

    def _position_s(self, time_s: float) -> float:
        first_s, last_s = self.recording.loop_s
        position_s = self._cue.position_s + time_s
        if not self._cue.loops:
            return position_s
        return first_s + (position_s - first_s) % (last_s - first_s)

    def _from_log(self, values: Floats, time_s: float) -> float | None:
        second = math.floor(self._position_s(time_s))
        value = values.item(second) if 0 <= second < len(values) else math.nan
        return None if math.isnan(value) else value

    def _period_states(self, time_s: float) -> tuple[FridgeState, FridgeState]:
        """The state as the present on or off period began, and the state now."""
        position_s = self._position_s(time_s)
        index = bisect_right(self._starts_s, position_s) - 1
        run = self.recording.runs[max(index, 0)]
        if run.running:
            ends_c = (self.model.upper_c, self.model.lower_c)
        else:
            ends_c = (self.model.lower_c, self.model.upper_c)
        now_c = float(np.interp(position_s, (run.start_s, run.end_s), ends_c))
        began = FridgeState(
            time_s=time_s - position_s + run.start_s,
            fridge=self.name,
            temperature_c=ends_c[0],
            running=run.running,
            powered=True,
            held_back=False,
        )
        return began, began._replace(time_s=time_s, temperature_c=now_c)


def play_fleet(
    recordings: Sequence[Recording], fleet: FleetSettings, count: int, seed: int
) -> list[RecordedFridge]:
    """`count` fridges that take the logs in turn.

    The first fridge to play a log starts at the log's cue, if it has one. The others start at
    random positions.
    """
    fridges = []
    for index, number in enumerate(fridge_names(count)):
        recording = recordings[index % len(recordings)]
        cue = recording.cue if index < len(recordings) else None
        fridges.append(
            RecordedFridge(recording.name if cue else number, recording, fleet, seed, cue)
        )
    return fridges
