"""The temperatures between which the guard keeps one fridge."""

import math
from typing import NamedTuple

from coldloop.control.estimate.history import History
from coldloop.control.safety.limits import GuardSettings
from coldloop.control.site import FridgeSpec

_DOOR_S = 270.0
"""A door that is open for 30 s lets in as much heat as the walls do in this time. Assumed."""


class ServiceLimits(NamedTuple):
    """NaN stands for none, or for not known yet."""

    limit_c: float
    floor_c: float
    warning: str
    """What to tell the operator, if a limit that the site shares does not hold for this fridge."""


def service_limits(spec: FridgeSpec, upper_c: float, guard: GuardSettings) -> ServiceLimits:
    """The limits of a fridge whose thermostat starts the compressor at `upper_c`.

    Its own limits always hold. Those that the site shares never take it far above its thermostat,
    as a limit of 8 °C would a freezer. The exception is a thermostat near the floor, which was set
    cold on purpose so that the plug can keep a warmer band.
    """
    highest_c, warning = upper_c + guard.most_above_thermostat_c, ""
    floor_c = guard.floor_c if spec.floor_c is None else spec.floor_c
    if spec.floor_c is None and floor_c is not None and floor_c > highest_c:
        floor_c = None
        warning = "guard.floor_c is far above its thermostat, and does not hold for it"
    is_set_cold = floor_c is not None and upper_c <= floor_c + guard.most_above_thermostat_c

    if spec.limit_c is not None:
        limit_c = spec.limit_c
    elif guard.limit_c is None:
        limit_c = upper_c + guard.service_margin_c
        if spec.thermostat_c is None:
            limit_c = min(limit_c, guard.ceiling_c)
    elif guard.limit_c > highest_c and not is_set_cold:
        limit_c = highest_c
        warning = (
            "guard.limit_c is far above its thermostat, so it may get only "
            "guard.most_above_thermostat_c warmer than that; raise that key, or give the fridge "
            "a limit_c of its own"
        )
    else:
        limit_c = guard.limit_c
    return ServiceLimits(limit_c, math.nan if floor_c is None else floor_c, warning)


def top_c(limit_c: float, history: History, guard: GuardSettings) -> float:
    """How warm a shed may let the air get. One clearance covers the thermometer and a door."""
    for_door_c = min(
        guard.door_rise_c, _DOOR_S * history.warming_c_per_s, (limit_c - history.peak_c) / 2
    )
    return limit_c - max(guard.sensor_error_c, for_door_c)
