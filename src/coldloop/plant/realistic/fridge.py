"""One realistic fridge, solved in closed form from event to event."""

import math
import random
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from coldloop.arrays import Floats
from coldloop.control.site import FridgeSpec
from coldloop.plant.cabinets import Cabinet
from coldloop.plant.course import Course
from coldloop.plant.fridge import INRUSH_S, LAMP_W, Appliance, FridgeState
from coldloop.plant.kinds import FridgeKind
from coldloop.plant.realistic.compartment import Compartment
from coldloop.plant.realistic.events import EventCalendar, FridgeEvent, Happening
from coldloop.plant.realistic.network import AIR, EVAPORATOR, FOOD, LOOKS_AHEAD_S, THERMOMETER
from coldloop.plant.settings import FleetSettings

_RUNS_IN_S = (3600.0, 3 * 3600.0)
"""A fridge has been running this long at time zero, which leaves it anywhere in its cycle."""
_LONGEST_RECOVERY_S = 2 * 3600.0
DEFROSTS = (Happening.TIMED_DEFROST, Happening.POWER_UP_DEFROST)
_VARIED = ("air_j_per_k", "food_j_per_k", "evaporator_j_per_k", "wall_w_per_k", "power_w")


class TrueSettings(NamedTuple):
    """What an audit needs to know of a fridge. A failure of its thermostat does not change it."""

    upper_c: float
    restart_delay_s: float


class RealisticFridge(Appliance):
    """One or two compartments behind one plug. Its temperature is that of the first one's air.

    What it does depends on its seed and on when it is switched, and not on when it is read.
    """

    def __init__(
        self, name: str, kind: FridgeKind, fleet: FleetSettings, rng: random.Random
    ) -> None:
        self.name, self.kind, self.powered = name, kind, True
        self.kind_name, self.thermometer = kind.name, kind.thermometer
        self.on_change: Callable[[FridgeState], None] = lambda state: None
        self.history: list[FridgeEvent] = []
        """All that has happened to it, in order."""
        self.left_out: set[FridgeEvent] = set()
        """Events that are kept from happening, to show what it would have done without them."""
        self._room_c, self._inrush = fleet.room_c, fleet.inrush
        self._time_s = -rng.uniform(*_RUNS_IN_S)
        self.compartments = _compartments(kind, fleet.room_c, self._time_s, rng)
        self._main = self.compartments[0]
        self.model = TrueSettings(self._main.cabinet.thermostat_c[1], kind.true_restart_delay_s)
        doors_per_day = fleet.doors_per_day if kind.doors_per_day is None else kind.doors_per_day
        self._calendar = EventCalendar(kind, doors_per_day, rng)
        self._under_way: list[FridgeEvent] = []
        self._defrost_is_due = self._recovering = False
        self._plan()
        self._advance(-1e-6)
        self.history.clear()

    def declare(self, spec: FridgeSpec) -> FridgeSpec:
        kind = self.kind
        delay_s = spec.restart_delay_s if kind.restart_delay_s is None else kind.restart_delay_s
        return replace(
            spec,
            restart_delay_s=delay_s,
            limit_c=kind.limit_c,
            running_above_w=kind.running_above_w,
            delay_is_assumed=spec.delay_is_assumed and kind.restart_delay_s is None,
            never_stops=kind.never_stops,
            rated_w=self._main.cabinet.power_w if kind.never_stops else None,
        )

    def temperature_c(self, time_s: float) -> float:
        self._advance(time_s)
        return self._main.transient.at(time_s - self._time_s).item(AIR)

    def power_w(self, time_s: float) -> float:
        return self.course(time_s).full_power_w

    def state(self, time_s: float) -> FridgeState:
        return self._state(time_s, self.temperature_c(time_s))

    def course(self, time_s: float) -> Course:
        self._advance(time_s)
        power_w, until_s = 0.0, self._next_s
        if self.powered:
            power_w = self.kind.idle_w
            if self._has(Happening.DOOR):
                power_w += LAMP_W
            if self._has(*DEFROSTS):
                power_w += self.kind.defrost.heater_w
        for compartment in self._with_compressors():
            running_w = compartment.speed * compartment.cabinet.power_w
            inrush_ends_s = compartment.started_s + INRUSH_S
            if time_s < inrush_ends_s and compartment.compressor != "modulating":
                running_w *= self._inrush
                until_s = min(until_s, inrush_ends_s)
            power_w += running_w
        transient = self._main.transient
        return Course(
            start_s=self._time_s,
            until_s=until_s,
            steady_c=transient.steady_c.item(THERMOMETER),
            full_power_w=power_w,
            running=self._main.speed > 0,
            defrosting=self._has(*DEFROSTS),
            door_open=self._has(Happening.DOOR),
            amplitudes_c=transient.amplitudes_c[THERMOMETER].tolist(),
            rates_per_s=transient.rates_per_s.tolist(),
        )

    def air_c(self, times_s: Floats) -> Floats:
        """The air at each of these rising times, with a row for each compartment."""
        air_c, done = np.empty((len(self.compartments), len(times_s))), 0
        while done < len(times_s):
            self._advance(times_s.item(done))
            until = int(times_s.searchsorted(self._next_s))
            ages_s = times_s[done:until] - self._time_s
            for row, compartment in zip(air_c, self.compartments, strict=True):
                row[done:until] = compartment.transient.over(AIR, ages_s)
            done = until
        return air_c

    def switch(self, time_s: float, on: bool) -> None:
        self._advance(time_s)
        if on == self.powered:
            return
        self._move(time_s)
        self.powered, self._recovering = on, True
        if on:
            if self.model.restart_delay_s:
                self._begin(
                    FridgeEvent(time_s, Happening.RESTART_DELAY, self.model.restart_delay_s)
                )
            if self.kind.defrost.at_power_up:
                self._begin(
                    FridgeEvent(time_s, Happening.POWER_UP_DEFROST, self.kind.defrost.for_s)
                )
        else:
            ended = (*DEFROSTS, Happening.RESTART_DELAY)
            self._under_way = [event for event in self._under_way if event.what not in ended]
        self._plan()

    def recover(self, time_s: float) -> float:
        """Run on from `time_s` until the thermostat has stopped it after a shed, and say when.

        It gives up after two hours, because some compressors never stop.
        """
        self._advance(time_s)
        while self.powered and self._recovering and self._next_s < time_s + _LONGEST_RECOVERY_S:
            self._advance(self._next_s)
        return max(time_s, self._time_s)

    def _advance(self, time_s: float) -> None:
        while self._next_s <= time_s:
            self._move(self._next_s)
            shift_c = self._total_c(Happening.THERMOSTAT_FAILS)
            if self._main.let_thermostat_act(shift_c) and self._main.speed:
                self.history.append(FridgeEvent(self._time_s, Happening.COLD_ENOUGH))
                self._recovering = False
            for second in self._with_compressors()[1:]:
                second.let_thermostat_act(0.0)
            if self._under_way:
                self._under_way = [one for one in self._under_way if one.end_s > self._time_s]
            for event in self._calendar.take(self._time_s):
                if event.what is Happening.TIMED_DEFROST:
                    self._defrost_is_due = True
                else:
                    self._begin(event)
            self._plan()

    def _move(self, time_s: float) -> None:
        self._time_s = time_s
        for compartment in self.compartments:
            compartment.move(time_s)

    def _begin(self, event: FridgeEvent) -> None:
        if event in self.left_out:
            return
        self.history.append(event)
        if event.what is Happening.WARM_FOOD:
            self._main.temperatures_c[FOOD] += event.by_c
        else:
            self._under_way.append(event)

    def _plan(self) -> None:
        """Work out what runs from now on, and when that may next change."""
        now_s, defrost, main = self._time_s, self.kind.defrost, self._main
        is_on = self.powered and not self._has(Happening.TURNED_OFF)
        if not is_on:
            self._under_way = [event for event in self._under_way if event.what not in DEFROSTS]
        elif self._defrost_is_due:
            self._defrost_is_due = False
            self._begin(FridgeEvent(now_s, Happening.TIMED_DEFROST, defrost.for_s))
        may_run = is_on and not self._has(Happening.RESTART_DELAY, *DEFROSTS)
        room_c = self._room_c + self._total_c(Happening.ROOM_WARMS)
        heater_w = defrost.heater_w * defrost.heat_share if self._has(*DEFROSTS) else 0.0
        main.drive(
            main.wanted_speed if may_run else 0.0, room_c, self._has(Happening.DOOR), heater_w
        )
        times_s = [
            main.plan_thermostat(self._total_c(Happening.THERMOSTAT_FAILS)),
            now_s + min(main.transient.air_turns_s(), LOOKS_AHEAD_S),
            self._calendar.next_s,
            *(event.end_s for event in self._under_way),
        ]
        if self.kind.second:
            second = self.compartments[1]
            leader = second if self.kind.second.own_compressor else main
            second.drive(leader.wanted_speed if may_run else 0.0, room_c, False, 0.0)
            if leader is second:
                times_s.append(second.plan_thermostat(0.0))
        self._next_s = min(times_s)
        self.on_change(self._state(now_s, main.temperatures_c.item(AIR)))

    def _state(self, time_s: float, air_c: float) -> FridgeState:
        held_back = not self.powered or self._has(Happening.RESTART_DELAY)
        return FridgeState(time_s, self.name, air_c, self._main.speed > 0, self.powered, held_back)

    def _with_compressors(self) -> list[Compartment]:
        if self.kind.second and self.kind.second.own_compressor:
            return self.compartments
        return self.compartments[:1]

    def _has(self, *happenings: Happening) -> bool:
        return bool(self._under_way) and any(one.what in happenings for one in self._under_way)

    def _total_c(self, what: Happening) -> float:
        return math.fsum([event.by_c for event in self._under_way if event.what is what])


def _compartments(
    kind: FridgeKind, room_c: float, time_s: float, rng: random.Random
) -> list[Compartment]:
    first = _varied(kind.parameters(), kind.spread, rng)
    compartments = [
        Compartment(first, time_s, kind.thermometer.lag_s, kind.compressor, kind.low_speed)
    ]
    if first.direct_share:  # such an evaporator is a whole case, and would take days to settle
        below_c = (1 - first.direct_share) * first.load_w(room_c) / first.evaporator_w_per_k
        compartments[0].temperatures_c[EVAPORATOR] -= below_c
    if kind.second:
        second = _varied(kind.second.parameters(), kind.spread, rng)
        if not kind.second.own_compressor and kind.second.cooling_w is None:
            duty = first.load_w(room_c) / first.cooling_w
            second = replace(second, cooling_w=second.load_w(room_c) / duty)
        compartments.append(Compartment(second, time_s))
    return compartments


def _varied(cabinet: Cabinet, spread: float, rng: random.Random) -> Cabinet:
    values = {name: getattr(cabinet, name) * (1 + rng.uniform(-spread, spread)) for name in _VARIED}
    return replace(cabinet, **values)
