"""A small grid behind a breaker: M df/dt = P_generator - P_load - D df."""

from collections.abc import Sequence
from typing import Annotated

from pydantic import Field

from coldloop.grids.grid import Grid
from coldloop.lag import approach, relax
from coldloop.settings import NonNegative, Positive, Settings


class IslandGridSettings(Settings):
    """One generator and its inertia."""

    generator_w: Positive | None = None
    """The generator's set-point. Left out, it takes over the load as the breaker opens."""
    losses_w: NonNegative = 300.0
    """The power that is lost in cables and converters."""
    inertia_j_per_hz: Annotated[float, Field(ge=100)] = 56_500.0
    """The energy that moves the frequency by 1 Hz.

    It is fitted to the SYSLAB paper, where 1 kW for 60 s lowers the frequency by 1 Hz.
    """
    damping_w_per_hz: NonNegative = 115.0
    """How much the load falls for each hertz below nominal.

    It is fitted to the restoration times in Table 1 of the SYSLAB paper.
    """
    droop_w_per_hz: NonNegative = 0.0
    """How much more the generator gives for each hertz below nominal."""
    governor_lag_s: Annotated[float, Field(ge=0.2)] = 2.0
    """The time constant with which the generator follows its droop. Assumed."""
    ramp_w_per_s: Positive | None = None
    """The fastest change of the generator's power. Left out, there is no limit."""


class Island:
    """While the breaker is closed, the mains holds the frequency."""

    def __init__(self, settings: IslandGridSettings) -> None:
        self.islanded = False
        self.deviation_hz = 0.0
        self.generator_w = self._set_point_w = 0.0
        self._settings = settings

    def open_breaker(self, load_w: float) -> None:
        settings = self._settings
        self.islanded = True
        if settings.generator_w is None:
            self._set_point_w = load_w + settings.losses_w
        else:
            self._set_point_w = settings.generator_w
        self.generator_w = self._set_point_w

    def step(self, duration_s: float, load_w: float) -> None:
        """Exact for a constant load with no droop; keep steps well below the governor's lag."""
        settings = self._settings
        wanted_w = self._set_point_w - settings.droop_w_per_hz * self.deviation_hz
        move_w = wanted_w - self.generator_w
        if move_w:
            move_w *= float(approach(duration_s, settings.governor_lag_s))
        if settings.ramp_w_per_s is not None:
            most_w = settings.ramp_w_per_s * duration_s
            move_w = min(max(move_w, -most_w), most_w)
        surplus_w = self.generator_w + move_w / 2 - load_w - settings.losses_w
        self.generator_w += move_w
        if damping := settings.damping_w_per_hz:
            share = float(approach(duration_s, settings.inertia_j_per_hz / damping))
            self.deviation_hz = float(relax(self.deviation_hz, surplus_w / damping, share))
        else:
            self.deviation_hz += float(surplus_w * duration_s / settings.inertia_j_per_hz)


class IslandGrid(Grid):
    """The island as a plug-in. All of its buses are one, whatever they are called."""

    settings_model = IslandGridSettings

    def start(self, load_w: Sequence[float]) -> None:
        self._island = Island(self.settings)
        self._island.open_breaker(sum(load_w))

    def step(self, duration_s: float, load_w: Sequence[float]) -> Sequence[float]:
        self._island.step(duration_s, sum(load_w))
        return [self._island.deviation_hz] * len(load_w)
