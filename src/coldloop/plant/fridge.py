"""One simulated fridge, solved in closed form from event to event."""

import math
import random
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Protocol

from coldloop.control.site import FridgeSpec
from coldloop.plant.course import Course
from coldloop.plant.kinds import ThermometerSettings
from coldloop.plant.parameters import FridgeParameters
from coldloop.plant.thermal import approach, relax, time_to_reach

INRUSH_S = 2.0
LAMP_W = 15.0
DOOR_OPEN_S = (5.0, 30.0)
_DOOR_LEAK = 10.0
"""How many times faster heat comes in through an open door. Assumed."""


class FridgeState(NamedTuple):
    """A fridge's true state. Between two of these, its temperature only rises or only falls."""

    time_s: float
    fridge: str
    temperature_c: float
    running: bool
    powered: bool
    held_back: bool
    """Without power, or waiting out its restart delay."""


class KnownLimits(Protocol):
    """What an audit needs to know of a simulated fridge."""

    @property
    def upper_c(self) -> float: ...

    @property
    def restart_delay_s(self) -> float: ...


class Appliance(ABC):
    """A fridge as the lab uses it. The times that it is asked about must never go backwards."""

    name: str
    powered: bool
    model: KnownLimits
    on_change: Callable[[FridgeState], None]
    thermometer = ThermometerSettings()
    kind_name = ""
    recording_name: str | None = None
    """The log that it plays, if it does."""

    @abstractmethod
    def course(self, time_s: float) -> Course: ...

    @abstractmethod
    def switch(self, time_s: float, on: bool) -> None: ...

    @abstractmethod
    def state(self, time_s: float) -> FridgeState: ...

    def declare(self, spec: FridgeSpec) -> FridgeSpec:
        """`spec`, with what the config tells the controller of this fridge."""
        return spec

    def recover(self, time_s: float) -> float:
        """The time, from `time_s` on, by which the warming after its last shed has shown."""
        if self.powered and self.state(time_s).held_back:
            return time_s + self.model.restart_delay_s
        return time_s


class Fridge(Appliance):
    """A thermostat, a compressor with inrush and restart delay, and a door with a lamp."""

    model: FridgeParameters

    def __init__(
        self,
        name: str,
        model: FridgeParameters,
        rng: random.Random,
        temperature_c: float,
        running: bool,
        time_s: float = 0.0,
    ) -> None:
        self.name, self.model, self.powered = name, model, True
        self.on_change: Callable[[FridgeState], None] = lambda state: None
        self._rng = rng
        self._time_s, self._temperature_c = time_s, temperature_c
        self._thermostat_on = self._running = running
        self._started_s = self._blocked_until_s = -math.inf
        self._door_open = False
        self._door_moves_s = time_s + self._door_shut_s()
        self._plan_next_event()

    def declare(self, spec: FridgeSpec) -> FridgeSpec:
        """Its nameplate, from `rated_w` or from its type's `power_w`."""
        return replace(spec, rated_w=self.model.power_w)

    def temperature_c(self, time_s: float) -> float:
        self._advance(time_s)
        return self._temperature_at(time_s)

    def power_w(self, time_s: float) -> float:
        return self.course(time_s).power_w(time_s)

    def course(self, time_s: float) -> Course:
        self._advance(time_s)
        model, until_s, fall_w_per_k = self.model, self._next_s, 0.0
        lamp_w = LAMP_W if self._door_open else 0.0
        if not self.powered:
            power_w = 0.0
        elif not self._running:
            power_w = model.idle_w + lamp_w
        elif time_s < self._started_s + INRUSH_S:
            power_w = model.inrush * model.power_w + lamp_w
            until_s = min(until_s, self._started_s + INRUSH_S)
        else:
            power_w = model.power_w + lamp_w
            fall_w_per_k = model.power_w * model.power_fall / (model.upper_c - model.lower_c)
        return Course(
            start_s=self._time_s,
            until_s=until_s,
            steady_c=self._target_c,
            full_power_w=float(power_w),
            full_power_c=model.upper_c,
            power_fall_w_per_k=fall_w_per_k,
            running=self._running,
            door_open=self._door_open,
            amplitudes_c=(self._temperature_c - self._target_c,),
            rates_per_s=(1 / self._tau_s,),
        )

    def switch(self, time_s: float, on: bool) -> None:
        self._advance(time_s)
        if on != self.powered:
            self._move(time_s)
            self.powered = on
            if on:
                self._blocked_until_s = time_s + self.model.restart_delay_s
            else:
                self._blocked_until_s = math.inf
            self._update_compressor()

    def state(self, time_s: float) -> FridgeState:
        self._advance(time_s)
        return self._state_at(time_s)

    def _state_at(self, time_s: float) -> FridgeState:
        temperature_c, held_back = self._temperature_at(time_s), time_s < self._blocked_until_s
        return FridgeState(time_s, self.name, temperature_c, self._running, self.powered, held_back)

    def _temperature_at(self, time_s: float) -> float:
        if time_s == self._time_s:
            return self._temperature_c
        share = float(approach(time_s - self._time_s, self._tau_s))
        return float(relax(self._temperature_c, self._target_c, share))

    def _move(self, time_s: float) -> None:
        self._time_s, self._temperature_c = time_s, self._temperature_at(time_s)

    def _advance(self, time_s: float) -> None:
        while self._next_s <= time_s:
            self._move(self._next_s)
            if self._time_s == self._thermostat_acts_s:
                self._thermostat_on = not self._thermostat_on
            if self._time_s == self._door_moves_s:
                self._door_open = not self._door_open
                open_s = self._rng.uniform(*DOOR_OPEN_S)
                self._door_moves_s += open_s if self._door_open else self._door_shut_s()
            self._update_compressor()

    def _update_compressor(self) -> None:
        running = self._thermostat_on and self._time_s >= self._blocked_until_s
        if running and not self._running:
            self._started_s = self._time_s
        self._running = running
        self._plan_next_event()
        self.on_change(self._state_at(self._time_s))

    def _plan_next_event(self) -> None:
        model, now_c = self.model, self._temperature_c
        leak = _DOOR_LEAK if self._door_open else 1.0
        self._tau_s = model.tau_s / leak
        self._target_c = model.room_c
        if self._running:
            self._target_c -= (model.room_c - model.cold_c) / leak
        if self._thermostat_on:
            limit_c = model.lower_c
            is_there, gets_there = now_c <= limit_c, self._target_c < limit_c
        else:
            limit_c = model.upper_c
            is_there, gets_there = now_c >= limit_c, self._target_c > limit_c
        wait_s = math.inf
        if is_there:
            wait_s = 0.0
        elif gets_there:
            wait_s = float(time_to_reach(now_c, limit_c, self._target_c, self._tau_s))
        self._thermostat_acts_s = self._time_s + wait_s
        unblocks_s = self._blocked_until_s if self._blocked_until_s > self._time_s else math.inf
        self._next_s = min(self._thermostat_acts_s, self._door_moves_s, unblocks_s)

    def _door_shut_s(self) -> float:
        per_day = self.model.doors_per_day
        return self._rng.expovariate(per_day / 86400) if per_day else math.inf
