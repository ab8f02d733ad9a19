"""The loops that take steady readings. They are compiled for a large fleet: see `rows`."""

from collections.abc import Callable, MutableSequence, Sequence
from functools import cache
from typing import Any

from coldloop.control.estimate.cooling import CoolingWatch, follow_cooling
from coldloop.control.estimate.cycles import CycleDetector, add_if_steady
from coldloop.control.estimate.envelope import Envelope, follow_thermometer
from coldloop.control.estimate.facts import FactsRow, note_power, note_temperature
from coldloop.control.estimate.model import InColumns
from coldloop.control.estimate.thermometer import Thermometer, add_if_usual
from coldloop.control.estimate.tracker import draws_unusual_power

POWER, TEMPERATURE, OTHER = range(3)


def take_steady(
    all_cycles: Sequence[CycleDetector],
    thermometers: Sequence[Thermometer],
    envelopes: Sequence[Envelope],
    coolings: Sequence[CoolingWatch],
    all_facts: Sequence[FactsRow],
    fridges: Sequence[int],
    kinds: Sequence[int],
    times_s: Sequence[float],
    values: Sequence[float],
    places: MutableSequence[int],
    temperatures: MutableSequence[int],
) -> tuple[int, int]:
    """From each of `places`, take that fridge's readings for as long as they are steady.

    The readings are sorted by fridge. The places of those at which it stopped are left at the front
    of `places`, and those of the temperatures that it took in `temperatures`. It gives both counts.
    """
    stopped = taken = 0
    total = len(fridges)
    for first in places:
        fridge, place, taken_before = fridges[first], first, taken
        cycles, thermometer = all_cycles[fridge], thermometers[fridge]
        while place < total and fridges[place] == fridge:
            kind, time_s, value = kinds[place], times_s[place], values[place]
            if kind == POWER:
                is_steady = add_if_steady(cycles, time_s, value)
            elif kind == TEMPERATURE and cycles.is_settled and not draws_unusual_power(cycles):
                is_steady = add_if_usual(thermometer, time_s, value)
                if is_steady:
                    follow_thermometer(envelopes[fridge], thermometer)
                    follow_cooling(coolings[fridge], time_s, value, cycles.drawing_since_s)
                    temperatures[taken] = place
                    taken += 1
            else:
                is_steady = False
            if not is_steady:
                places[stopped] = place
                stopped += 1
                break
            place += 1
        note_power(all_facts[fridge], cycles)
        if taken > taken_before:
            note_temperature(all_facts[fridge], thermometer, envelopes[fridge])
    return stopped, taken


@cache
def model_loop(model: InColumns) -> Callable[..., int]:
    """The loop that tells all fridges' models of the temperatures that `take_steady` took."""
    add_temperature, level_of = model.add_temperature, model.level_of

    def tell_models(
        states: Sequence[Any],
        all_facts: Sequence[FactsRow],
        fridges: Sequence[int],
        times_s: Sequence[float],
        values: Sequence[float],
        places: MutableSequence[int],
    ) -> int:
        """The places of those that show a door are left at the front. It gives their count."""
        doors, total = 0, len(places)
        for index in range(total):
            place = places[index]
            fridge = fridges[place]
            if add_temperature(states[fridge], times_s[place], values[place]):
                places[doors] = place
                doors += 1
            if index + 1 == total or fridges[places[index + 1]] != fridge:
                facts = all_facts[fridge]
                facts.forecast_s, facts.forecast_c = level_of(states[fridge])
        return doors

    return tell_models
