"""What happens to a fridge from outside. It is the same whether or not the fridge is shed."""

import heapq
import math
import random
from enum import StrEnum
from typing import NamedTuple

from coldloop.plant.fridge import DOOR_OPEN_S
from coldloop.plant.kinds import FridgeKind

DAY_S = 86400.0
_SCRIPTED_DOOR_S = 20.0
_WARM_FOOD_C = (1.0, 3.0)
_TURNED_OFF_S = (2 * 3600.0, 6 * 3600.0)
_ROOM_STEP_S = 1800.0
"""The room follows its daily swing in steps of this length."""


class Happening(StrEnum):
    DOOR = "door"
    WARM_FOOD = "warm_food"
    TURNED_OFF = "turned_off"
    THERMOSTAT_FAILS = "thermostat_fails"
    ROOM_WARMS = "room_warms"
    TIMED_DEFROST = "timed_defrost"
    """One that a timer starts, or a count of door openings."""
    # The rest come from the fridge itself.
    POWER_UP_DEFROST = "power_up_defrost"
    RESTART_DELAY = "restart_delay"
    COLD_ENOUGH = "cold_enough"
    """The thermostat has stopped the running compressor, or slowed a two-speed one."""


class FridgeEvent(NamedTuple):
    start_s: float
    what: Happening
    for_s: float = 0.0
    by_c: float = 0.0

    @property
    def end_s(self) -> float:
        return self.start_s + self.for_s


class EventCalendar:
    """One fridge's events in order of time, drawn a day ahead."""

    def __init__(self, kind: FridgeKind, doors_per_day: float, rng: random.Random) -> None:
        self._kind, self._doors_per_day, self._rng = kind, doors_per_day, rng
        self._room_phase = rng.uniform(0, math.tau)
        first_s, every_s = kind.defrost.first_s, kind.defrost.every_s
        if first_s is None:
            first_s = rng.uniform(0, every_s) if every_s else math.inf
        self._defrost_s = first_s
        self._doors = rng.randrange(kind.defrost.after_doors) if kind.defrost.after_doors else 0
        self._drawn_until_s = 0.0
        self._coming: list[FridgeEvent] = []
        for event in kind.event:
            what = Happening(event.what)
            usual_s = _SCRIPTED_DOOR_S if what is Happening.DOOR else math.inf
            for_s = 0.0 if what is Happening.WARM_FOOD else event.for_s or usual_s
            self._add(event.at_s, what, for_s, event.by_c)

    @property
    def next_s(self) -> float:
        """When `take` must next be called."""
        if self._coming:
            return min(self._coming[0].start_s, self._drawn_until_s)
        return self._drawn_until_s

    def take(self, time_s: float) -> list[FridgeEvent]:
        """The events that have begun since the last call."""
        while self._drawn_until_s <= time_s:
            self._draw_day()
        events = []
        while self._coming and self._coming[0].start_s <= time_s:
            events.append(heapq.heappop(self._coming))
        return events

    def _add(self, start_s: float, what: Happening, for_s: float, by_c: float = 0.0) -> None:
        heapq.heappush(self._coming, FridgeEvent(start_s, what, for_s, by_c))

    def _draw_day(self) -> None:
        kind, rng, day_s = self._kind, self._rng, self._drawn_until_s
        for time_s in self._random_times_s(self._doors_per_day):
            self._add(time_s, Happening.DOOR, rng.uniform(*DOOR_OPEN_S))
            self._doors += 1
            if self._doors == kind.defrost.after_doors:
                self._add(time_s + DOOR_OPEN_S[1], Happening.TIMED_DEFROST, kind.defrost.for_s)
                self._doors = 0
        for time_s in self._random_times_s(kind.warm_food_per_day):
            self._add(time_s, Happening.WARM_FOOD, 0.0, rng.uniform(*_WARM_FOOD_C))
        for time_s in self._random_times_s(kind.turned_off_per_day):
            self._add(time_s, Happening.TURNED_OFF, rng.uniform(*_TURNED_OFF_S))
        if kind.room_swing_c:
            for step in range(round(DAY_S / _ROOM_STEP_S)):
                time_s = day_s + step * _ROOM_STEP_S
                by_c = kind.room_swing_c * math.sin(math.tau * time_s / DAY_S + self._room_phase)
                self._add(time_s, Happening.ROOM_WARMS, _ROOM_STEP_S, by_c)
        while self._defrost_s < day_s + DAY_S:
            self._add(self._defrost_s, Happening.TIMED_DEFROST, kind.defrost.for_s)
            self._defrost_s += kind.defrost.every_s or math.inf
        self._drawn_until_s += DAY_S

    def _random_times_s(self, per_day: float) -> list[float]:
        """A Poisson process over the day that is being drawn."""
        times_s, age_s = [], 0.0
        while per_day and (age_s := age_s + self._rng.expovariate(per_day / DAY_S)) < DAY_S:
            times_s.append(self._drawn_until_s + age_s)
        return times_s
