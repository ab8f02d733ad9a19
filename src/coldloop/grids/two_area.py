"""Two control areas joined by a tie line, with governors, ramp limits and secondary control.

The defaults are Table 1 of Ziras, Vrettos and You (2018): Switzerland and the rest of Continental
Europe. All quantities are deviations from a balanced state. numba compiles `advance`.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BeforeValidator

from coldloop.arrays import Floats
from coldloop.lag import approach, relax
from coldloop.settings import NonNegative, Positive, Settings, Share

TICK_S = 0.01


def _for_both_areas(given: Any) -> Any:
    return given if isinstance(given, tuple) else (given, given)


_BOTH = BeforeValidator(_for_both_areas)
PositivePair = Annotated[tuple[Positive, Positive], _BOTH]
NonNegativePair = Annotated[tuple[NonNegative, NonNegative], _BOTH]
SharePair = Annotated[tuple[Share, Share], _BOTH]


class TwoAreaSettings(Settings):
    """A pair gives each area's value; one number serves both."""

    base_w: PositivePair = (8e9, 240e9)
    """The power to which `inertia_s` refers."""
    inertia_s: PositivePair = (6, 6)
    """The inertia constant H."""
    damping_w_per_hz: NonNegativePair = (120e6, 3600e6)
    """How much the load falls with the frequency."""
    primary_w: PositivePair = (71e6, 2929e6)
    """The primary reserve."""
    fleet_share: SharePair = (1, 1)
    """The part of the primary reserve that fridges give. Generators give the rest."""
    secondary_w: NonNegativePair = (400e6, 14_000e6)
    """The secondary reserve."""
    agc_gain: NonNegativePair = (0.17, 0.17)
    """The secondary controller's proportional gain."""
    agc_time_s: PositivePair = (120, 240)
    """Its integration time."""
    agc_period_s: Positive = 4
    """The time between its orders."""
    tie_w_per_rad: NonNegative = 533e6
    """The tie line's stiffness. Fitted to the paper's two stability limits: it gives no value."""
    governor_s: PositivePair = (0.2, 0.2)
    """The governor's time constant. Assumed, for a steam plant."""
    turbine_s: PositivePair = (0.3, 0.3)
    """The turbine's time constant. Assumed."""
    reheat_share: SharePair = (0, 0)
    """The part of the power that waits for the reheater: 0.7 in a slow plant. Assumed."""
    reheat_s: PositivePair = (7, 7)
    """The reheater's time constant. Assumed."""
    primary_ramp_s: PositivePair = (30, 30)
    """The least time in which generators give their whole primary reserve. Assumed."""
    secondary_ramp_s: PositivePair = (300, 300)
    """The same for the secondary reserve. Assumed."""


class Constants(NamedTuple):
    """The settings as `advance` uses them. Arrays hold a value for each area."""

    full_hz: float
    tie_w_per_rad: float
    agc_ticks: int
    mass_j_per_hz: Floats
    damping_w_per_hz: Floats
    bias_w_per_hz: Floats
    generators_w: Floats
    secondary_w: Floats
    agc_gain: Floats
    agc_time_s: Floats
    primary_w_per_tick: Floats
    secondary_w_per_tick: Floats
    governor: Floats
    turbine: Floats
    reheater: Floats
    reheat_share: Floats


def constants(grid: TwoAreaSettings, nominal_hz: float, full_hz: float) -> Constants:
    """The constants of a grid whose whole primary reserve is called at a deviation of `full_hz`."""
    pair = {key: np.array(value, float) for key, value in grid if isinstance(value, tuple)}
    generators_w = pair["primary_w"] * (1 - pair["fleet_share"])
    return Constants(
        full_hz=float(full_hz),
        tie_w_per_rad=float(grid.tie_w_per_rad),
        agc_ticks=max(1, round(grid.agc_period_s / TICK_S)),
        mass_j_per_hz=2 * pair["inertia_s"] * pair["base_w"] / nominal_hz,
        damping_w_per_hz=pair["damping_w_per_hz"],
        bias_w_per_hz=pair["damping_w_per_hz"] + pair["primary_w"] / full_hz,
        generators_w=generators_w,
        secondary_w=pair["secondary_w"],
        agc_gain=pair["agc_gain"],
        agc_time_s=pair["agc_time_s"],
        primary_w_per_tick=generators_w / pair["primary_ramp_s"] * TICK_S,
        secondary_w_per_tick=pair["secondary_w"] / pair["secondary_ramp_s"] * TICK_S,
        governor=approach(TICK_S, pair["governor_s"]),
        turbine=approach(TICK_S, pair["turbine_s"]),
        reheater=approach(TICK_S, pair["reheat_s"]),
        reheat_share=pair["reheat_share"],
    )


def balanced() -> Any:
    """The two areas' state, at rest."""
    powers = ["export", "integral", "agc", "primary", "secondary", "valve", "steam", "reheated"]
    return np.zeros(2, [("deviation_hz", float), *((f"{name}_w", float) for name in powers)])


def advance(grid: Constants, areas: Any, first_tick: int, load_w: Floats, trace: Floats) -> None:
    """Take a tick for each row of `load_w`, which is each area's extra consumption.

    Each row of `trace` gets both frequency deviations and the first area's export.
    """
    for tick in range(len(load_w)):
        for n in range(2):
            area = areas[n]
            if (first_tick + tick) % grid.agc_ticks == 0:
                _dispatch(grid, area, n)
            surplus_w = _generate(grid, area, n) - load_w[tick, n] - area["export_w"]
            surplus_w -= grid.damping_w_per_hz[n] * area["deviation_hz"]
            area["deviation_hz"] += surplus_w / grid.mass_j_per_hz[n] * TICK_S
            trace[tick, n] = area["deviation_hz"]
        # Using the new frequencies here keeps the integration from feeding the inter-area mode.
        slip_hz = trace[tick, 0] - trace[tick, 1]
        areas[0]["export_w"] += 2 * np.pi * grid.tie_w_per_rad * slip_hz * TICK_S
        areas[1]["export_w"] = -areas[0]["export_w"]
        trace[tick, 2] = areas[0]["export_w"]


def _dispatch(grid: Constants, area: Any, n: int) -> None:
    error_w = area["export_w"] + grid.bias_w_per_hz[n] * area["deviation_hz"]
    integral_w = area["integral_w"] - error_w * grid.agc_ticks * TICK_S / grid.agc_time_s[n]
    area["integral_w"] = _within(integral_w, grid.secondary_w[n])
    area["agc_w"] = _within(area["integral_w"] - grid.agc_gain[n] * error_w, grid.secondary_w[n])


def _generate(grid: Constants, area: Any, n: int) -> float:
    droop_w = -grid.generators_w[n] * _within(area["deviation_hz"] / grid.full_hz, 1.0)
    area["primary_w"] += _within(droop_w - area["primary_w"], grid.primary_w_per_tick[n])
    area["secondary_w"] += _within(
        area["agc_w"] - area["secondary_w"], grid.secondary_w_per_tick[n]
    )
    ordered_w = area["primary_w"] + area["secondary_w"]
    area["valve_w"] = relax(area["valve_w"], ordered_w, grid.governor[n])
    area["steam_w"] = relax(area["steam_w"], area["valve_w"], grid.turbine[n])
    area["reheated_w"] = relax(area["reheated_w"], area["steam_w"], grid.reheater[n])
    return float(relax(area["steam_w"], area["reheated_w"], grid.reheat_share[n]))


def _within(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)
