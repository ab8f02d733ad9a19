"""A small grid behind a breaker: M df/dt = P_generator - P_load - D df."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from coldloop.grids.grid import Grid
from coldloop.lag import approach, relax
from coldloop.settings import NonNegative, Positive, Settings

_MOST_FEEDBACK = 0.06
"""The most of a deviation that the droop may undo in one step, as K dt / M.

The governor sees the frequency as a step begins, so longer steps would make a light island ring.
"""
_SHORTEST_STEP_S = 0.001
_NAMEPLATE = {"inertia_h_s": "inertia_j_per_hz", "droop_pct": "droop_w_per_hz"}
"""Each key of the nameplate, and the key whose place it takes."""


class IslandGridSettings(Settings):
    """One generator and its inertia."""

    rating_va: Annotated[float, Field(ge=100, le=10**13)] | None = None
    """The generator's rating S, to which `inertia_h_s` and `droop_pct` refer. It is no limit."""
    inertia_h_s: Annotated[float, Field(ge=0.1, le=1000)] | None = None
    """The inertia constant H, in place of `inertia_j_per_hz`, which is then 2 H S / nominal_hz."""
    droop_pct: Annotated[float, Field(ge=0.5, le=100)] | None = None
    """The fall of frequency from no load to the rating, in place of `droop_w_per_hz`."""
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

    It is fitted to the restoration times in Table 1 of the SYSLAB paper. With `rating_va`, the
    default is 0.
    """
    droop_w_per_hz: NonNegative = 0.0
    """How much more the generator gives for each hertz below nominal."""
    governor_lag_s: Annotated[float, Field(ge=0.2)] = 2.0
    """The time constant with which the generator follows its droop. Assumed."""
    ramp_w_per_s: Positive | None = None
    """The fastest change of the generator's power. Left out, there is no limit."""

    @model_validator(mode="before")
    @classmethod
    def _no_damping_on_nameplate(cls, table: Any) -> Any:
        if isinstance(table, dict) and table.get("rating_va") is not None:
            return {"damping_w_per_hz": 0.0} | table
        return table

    @model_validator(mode="after")
    def _nameplate_is_whole(self) -> Self:
        for key, replaced in _NAMEPLATE.items():
            if getattr(self, key) is None:
                continue
            if self.rating_va is None:
                raise ValueError(f"{key} refers to the generator's rating; add rating_va")
            if getattr(self, replaced) != type(self).model_fields[replaced].default:
                raise ValueError(f"{key} and {replaced} say the same thing; remove one")
        has_inertia = self.inertia_h_s or "inertia_j_per_hz" in self.model_fields_set
        if self.rating_va and not has_inertia:
            raise ValueError("rating_va needs the generator's inertia constant; add inertia_h_s")
        return self

    def inertia_and_droop(self, nominal_hz: float) -> tuple[float, float]:
        """M in J/Hz and the droop in W/Hz, from the nameplate where that gives them."""
        inertia_j_per_hz, droop_w_per_hz = self.inertia_j_per_hz, self.droop_w_per_hz
        if self.rating_va and self.inertia_h_s:
            inertia_j_per_hz = 2 * self.inertia_h_s * self.rating_va / nominal_hz
        if self.rating_va and self.droop_pct:
            droop_w_per_hz = self.rating_va / (self.droop_pct / 100 * nominal_hz)
        return inertia_j_per_hz, droop_w_per_hz


class Island:
    """While the breaker is closed, the mains holds the frequency."""

    def __init__(self, settings: IslandGridSettings, nominal_hz: float = 50.0) -> None:
        self.islanded = False
        self.deviation_hz = 0.0
        self.generator_w = self._set_point_w = 0.0
        self.rate_hz_per_s = 0.0
        """How fast the frequency moved as the latest step began."""
        self._settings = settings
        self._inertia_j_per_hz, self._droop_w_per_hz = settings.inertia_and_droop(nominal_hz)
        self._longest_step_s = math.inf
        if self._droop_w_per_hz:
            longest_s = _MOST_FEEDBACK * self._inertia_j_per_hz / self._droop_w_per_hz
            self._longest_step_s = max(longest_s, _SHORTEST_STEP_S)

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
        parts = max(math.ceil(duration_s / self._longest_step_s), 1)
        part_s, before_hz = duration_s / parts, self.deviation_hz
        self._move(part_s, load_w)
        if part_s:
            self.rate_hz_per_s = (self.deviation_hz - before_hz) / part_s
        for _ in range(parts - 1):
            self._move(part_s, load_w)

    def _move(self, duration_s: float, load_w: float) -> None:
        settings = self._settings
        wanted_w = self._set_point_w - self._droop_w_per_hz * self.deviation_hz
        move_w = wanted_w - self.generator_w
        if move_w:
            move_w *= float(approach(duration_s, settings.governor_lag_s))
        if settings.ramp_w_per_s is not None:
            most_w = settings.ramp_w_per_s * duration_s
            move_w = min(max(move_w, -most_w), most_w)
        surplus_w = self.generator_w + move_w / 2 - load_w - settings.losses_w
        self.generator_w += move_w
        if damping := settings.damping_w_per_hz:
            share = float(approach(duration_s, self._inertia_j_per_hz / damping))
            self.deviation_hz = float(relax(self.deviation_hz, surplus_w / damping, share))
        else:
            self.deviation_hz += float(surplus_w * duration_s / self._inertia_j_per_hz)


class IslandGrid(Grid):
    """The island as a plug-in. All of its buses are one, whatever they are called."""

    settings_model = IslandGridSettings

    def start(self, load_w: Sequence[float]) -> None:
        self.island = Island(self.settings, self.nominal_hz)
        self.island.open_breaker(sum(load_w))

    def step(self, duration_s: float, load_w: Sequence[float]) -> Sequence[float]:
        self.island.step(duration_s, sum(load_w))
        return [self.island.deviation_hz] * len(load_w)
