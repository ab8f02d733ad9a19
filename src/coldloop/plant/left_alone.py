"""What simulated fridges would have drawn, had they been left alone."""

import copy
from collections.abc import Sequence

import numpy as np

from coldloop.arrays import Floats
from coldloop.plant.fridge import Appliance

Switches = Sequence[tuple[float, bool]]
"""The times at which a plug was switched, and whether on."""


def copy_of(fridge: Appliance) -> Appliance:
    """It meets the same doors and other events, and tells nobody of its changes."""
    return copy.deepcopy(fridge, {id(fridge.on_change): _ignore})


def _ignore(state: object) -> None:
    return


def drawn_j(fridge: Appliance, from_s: float, switches: Switches, times_s: Floats) -> Floats:
    """The energy that a copy of `fridge` draws from `from_s` until each of these rising times."""
    fridge, end_s = copy_of(fridge), times_s.item(-1)
    edges_s, totals_j = [from_s], [0.0]
    for switch_s, on in [*(one for one in switches if one[0] < end_s), (end_s, True)]:
        while (time_s := edges_s[-1]) < switch_s:
            course = fridge.course(time_s)
            until_s = min(course.until_s, switch_s)
            power_w = np.nan_to_num(course.power_w((time_s + until_s) / 2))
            edges_s.append(until_s)
            totals_j.append(totals_j[-1] + power_w * (until_s - time_s))
        fridge.switch(switch_s, on)
    energy_j: Floats = np.interp(times_s, edges_s, totals_j)
    return energy_j


class LeftAlone:
    """Keeps a copy of each fridge from just before it is first switched."""

    def __init__(self) -> None:
        self._kept: dict[str, tuple[Appliance, list[tuple[float, bool]]]] = {}

    def before_switching(self, fridge: Appliance, time_s: float, on: bool) -> None:
        if fridge.name not in self._kept:
            self._kept[fridge.name] = (copy_of(fridge), [])
        self._kept[fridge.name][1].append((time_s, on))

    def saved_j(self, times_s: Floats) -> Floats:
        """How much less the fleet had drawn by each of these rising times than if left alone."""
        saved_j = np.zeros(len(times_s))
        for fridge, switches in self._kept.values():
            if (first_s := switches[0][0]) < times_s[-1]:
                saved_j += drawn_j(fridge, first_s, [], times_s)
                saved_j -= drawn_j(fridge, first_s, switches, times_s)
        return saved_j
