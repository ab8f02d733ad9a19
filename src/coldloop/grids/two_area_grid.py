"""The two-area grid as a plug-in. Unlike its equations, it imports numba."""

from collections.abc import Mapping, Sequence

import numpy as np

from coldloop.arrays import Floats
from coldloop.compiler import compiled
from coldloop.grids import two_area
from coldloop.grids.choice import bus_numbers
from coldloop.grids.grid import SYSTEM_DEVIATION, Grid
from coldloop.grids.two_area import SharePair, TwoAreaSettings
from coldloop.settings import Positive

AREAS = ("1", "2")


class TwoAreaGridSettings(TwoAreaSettings):
    """The two areas as a named grid, with the buses 1 and 2."""

    fleet_share: SharePair = (0, 0)
    """The part of the primary reserve that generators leave to the fridges."""
    full_hz: Positive = 0.2
    """The deviation that calls all of the generators' primary reserve."""


class TwoAreaGrid(Grid):
    settings_model = TwoAreaGridSettings
    step_s = two_area.TICK_S
    notes = ("The tie line's constant is fitted, and the turbines are assumed.",)

    def __init__(
        self, settings: TwoAreaGridSettings, buses: Sequence[str], nominal_hz: float
    ) -> None:
        super().__init__(settings, buses, nominal_hz)
        self.constants = two_area.constants(settings, nominal_hz, settings.full_hz)
        self._numbers = np.array(bus_numbers(self.buses, AREAS))
        self._weights = self.constants.mass_j_per_hz / self.constants.mass_j_per_hz.sum()
        self._areas, self._ticks = two_area.balanced(), 0
        self._advance = compiled(two_area.advance)
        self.steps(np.zeros((0, len(self.buses))))  # compiles it before a study's timing starts

    def steps(self, load_w: Floats) -> tuple[Floats, dict[str, Floats]]:
        change_w, trace = np.zeros((len(load_w), 2)), np.empty((len(load_w), 3))
        change_w[:, self._numbers] = load_w - self.start_w
        self._advance(self.constants, self._areas, self._ticks, change_w, trace)
        self._ticks += len(load_w)
        gauges = {"export_w": trace[:, 2], SYSTEM_DEVIATION: trace[:, :2] @ self._weights}
        return trace[:, self._numbers], gauges

    def step(self, duration_s: float, load_w: Sequence[float]) -> Sequence[float]:
        deviations_hz: list[float] = self.steps(np.array([load_w]))[0][0].tolist()
        return deviations_hz

    def gauges(self) -> Mapping[str, float]:
        system_hz = float(self._areas["deviation_hz"] @ self._weights)
        return {"export_w": float(self._areas["export_w"][0]), SYSTEM_DEVIATION: system_hz}
