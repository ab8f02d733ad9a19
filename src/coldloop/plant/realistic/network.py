"""Air, food and evaporator as three heat capacities, solved in closed form.

    C_air  dT_air/dt  = G_room (T_room - T_air) + G_food (T_food - T_air) + G_evap (T_evap - T_air)
    C_food dT_food/dt = G_food (T_air - T_food)
    C_evap dT_evap/dt = G_evap (T_air - T_evap) + heat

A share of the cooling may act on the air directly.

The thermostat's probe and the thermometer each follow the air with a first-order lag. While the
room and the heat stay the same, every temperature is a constant plus five decaying exponentials.
"""

import math
from collections.abc import Sequence

import numpy as np

from coldloop.arrays import Floats
from coldloop.plant.cabinets import Cabinet

AIR, FOOD, EVAPORATOR, PROBE, THERMOMETER = range(5)
"""The places in an array of temperatures."""

_SHORTEST_LAG_S = 1e-3
_SEARCH_S = np.geomspace(0.05, 1800.0, 96)
"""The ages at which a transient is searched for its next crossing. The root is then refined."""
LOOKS_AHEAD_S = float(_SEARCH_S[-1])
_FLAT_C_PER_S = 1e-10
_NEWTON_STEPS = 3


class HeatNetwork:
    """A compartment's equations, with its door open or shut and its compressor on or off."""

    def __init__(
        self, cabinet: Cabinet, thermometer_lag_s: float, door_open: bool, running: bool
    ) -> None:
        self.room_w_per_k = cabinet.wall_w_per_k + (cabinet.door_w_per_k if door_open else 0.0)
        self.evaporator_w_per_k = (
            cabinet.evaporator_w_per_k if running else cabinet.evaporator_off_w_per_k
        )
        room, food, evaporator = self.room_w_per_k, cabinet.food_w_per_k, self.evaporator_w_per_k
        conductances = np.array(
            [
                [room + food + evaporator, -food, -evaporator],
                [-food, food, 0.0],
                [-evaporator, 0.0, evaporator],
            ]
        )
        # Scaled by the roots of the capacities, the matrix is symmetric and its modes are real.
        roots = np.sqrt([cabinet.air_j_per_k, cabinet.food_j_per_k, cabinet.evaporator_j_per_k])
        rates_per_s, shapes = np.linalg.eigh(conductances / np.outer(roots, roots))
        lags_s = np.maximum([cabinet.thermostat_lag_s, thermometer_lag_s], _SHORTEST_LAG_S)
        self.modes = np.eye(5)
        self.modes[:3, :3] = shapes / roots[:, None]
        self.modes[3:, :3] = self.modes[AIR, :3] / (1 - np.outer(lags_s, rates_per_s))
        self.to_modes = np.linalg.inv(self.modes)
        self.rates_per_s: Floats = np.concatenate([rates_per_s, 1 / lags_s])
        self.decays = np.exp(-np.outer(self.rates_per_s, _SEARCH_S))


class Transient:
    """How the temperatures go on from `start_c`.

    `heat_w` goes into the evaporator, and `direct_w` into the air.
    """

    def __init__(
        self,
        network: HeatNetwork,
        start_c: Floats,
        room_c: float,
        heat_w: float,
        direct_w: float = 0.0,
    ) -> None:
        air_c = room_c + (heat_w + direct_w) / network.room_w_per_k
        evaporator_c = air_c + heat_w / network.evaporator_w_per_k
        self.steady_c = np.array([air_c, air_c, evaporator_c, air_c, air_c])
        self.amplitudes_c = network.modes * network.to_modes.dot(start_c - self.steady_c)
        """A row for each place, and a column for each exponential."""
        self.rates_per_s = network.rates_per_s
        self._decays = network.decays

    def at(self, age_s: float) -> Floats:
        """All five temperatures."""
        now_c: Floats = self.steady_c + self.amplitudes_c.dot(np.exp(self.rates_per_s * -age_s))
        return now_c

    def over(self, place: int, ages_s: Floats) -> Floats:
        """One temperature at many ages."""
        decays = np.exp(-np.outer(self.rates_per_s, ages_s))
        temperatures_c: Floats = self.steady_c[place] + self.amplitudes_c[place].dot(decays)
        return temperatures_c

    def probe_passes_s(self, level_c: float, rising: bool) -> float:
        """When the probe is first beyond `level_c`. Infinite if not within `LOOKS_AHEAD_S`."""
        amplitudes_c, gap_c = self.amplitudes_c[PROBE], level_c - self.steady_c.item(PROBE)
        if rising:
            return self._first_above_s(amplitudes_c, gap_c)
        return self._first_above_s(-amplitudes_c, -gap_c)

    def air_turns_s(self) -> float:
        """When the air next has a peak or a trough. Infinite if not within `LOOKS_AHEAD_S`."""
        falls_c_per_s = self.amplitudes_c[AIR] * self.rates_per_s
        is_falling = falls_c_per_s.dot(self._decays[:, 0]) > 0
        return self._first_above_s(-falls_c_per_s if is_falling else falls_c_per_s, _FLAT_C_PER_S)

    def _first_above_s(self, amplitudes: Floats, level: float) -> float:
        values = amplitudes.dot(self._decays)
        index = int((values > level).argmax())
        if values[index] <= level:
            return math.inf
        if index == 0:
            return _SEARCH_S.item(0)
        bracket_s = _SEARCH_S.item(index - 1), _SEARCH_S.item(index)
        return _root_s(amplitudes.tolist(), self.rates_per_s.tolist(), level, *bracket_s)


def _root_s(
    amplitudes: Sequence[float], rates: Sequence[float], level: float, low_s: float, high_s: float
) -> float:
    """Where a sum of exponentials rises through `level`, by Newton's method within a bracket."""
    age_s = (low_s + high_s) / 2
    for _ in range(_NEWTON_STEPS):
        value = slope = 0.0
        for amplitude, rate in zip(amplitudes, rates, strict=True):
            term = amplitude * math.exp(-rate * age_s)
            value += term
            slope -= rate * term
        if slope <= 0:
            return high_s
        age_s = min(max(age_s - (value - level) / slope, low_s), high_s)
    return age_s
