"""Snapshots for a policy's unit tests."""

import dataclasses
import math
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coldloop.control import Fridges, Snapshot
from coldloop.control.safety.limits import GuardSettings
from coldloop.errors import InputError, suggest
from coldloop.plant.kinds import MOST_FRIDGES

__all__ = ["snapshot"]

_USUAL_FRIDGE: dict[str, float | bool] = {
    "rated_w": 100.0,
    "running_w": 100.0,
    "running_above_w": 30.0,
    "restart_delay_s": 0.0,
    "temperature_c": 4.0,
    "lower_c": 3.0,
    "upper_c": 5.0,
    "limit_c": 8.0,
    "floor_c": math.nan,
    "warming_c_per_s": 2.0 / 1800.0,
    "cooling_c_per_s": -2.0 / 1200.0,
    "usual_run_s": 1200.0,
    "usual_rest_s": 1800.0,
    "off_time_s": 900.0,
    "safe_time_s": 1800.0,
    "spare_s": 1200.0,
    "trusted": True,
    "reckoned": False,
    "shed": False,
}
"""A fridge halfway through an on period."""
_OF_FRIDGES = {field.name for field in dataclasses.fields(Fridges)}
_OF_SNAPSHOT = {field.name for field in dataclasses.fields(Snapshot)} - {"fridges"}


def snapshot(frequency_hz: float | None = 50.0, fridges: int = 3, **fields: Any) -> Snapshot:
    """A snapshot in which control is active, and the fridges run at 100 W and may be shed.

    Args:
        frequency_hz: The meter's reading, or None for a meter that cannot be trusted.
        fridges: How many fridges there are.
        fields: Any other field of `Snapshot` or of `Fridges`, such as `nominal_hz=60`. An array
            takes one value for all fridges, or a list such as `shed=[True, False, False]`. Fields
            that you leave out agree with those that you give: a shed fridge draws no power.
    """
    if not isinstance(fridges, Integral) or not 1 <= fridges <= MOST_FRIDGES:
        raise InputError(f"fridges: give their number, from 1 to {MOST_FRIDGES}")
    known = _OF_FRIDGES | _OF_SNAPSHOT
    if unknown := sorted(fields.keys() - known):
        raise InputError(
            f"{unknown[0]}: a snapshot has no such field; {suggest(unknown[0], known)}"
        )
    limits = GuardSettings()
    values: dict[str, Any] = {
        "time_s": 0.0,
        "active": True,
        "nominal_hz": 50.0,
        "frequency_hz": frequency_hz,
        "request_w": None,
        "min_on_s": limits.min_on_s,
        "min_off_s": limits.min_off_s,
        "until_restored": False,
        "most_sheds_per_hour": limits.most_sheds_per_hour,
    }
    for name in values:
        values[name] = value = fields.get(name, values[name])
        may_be_missing = name in ("frequency_hz", "request_w")
        if not (isinstance(value, Real | np.bool_) or (value is None and may_be_missing)):
            raise InputError(f"{name}: give a number, not {value!r:.60}")

    def fill(name: str, default: Any) -> NDArray[Any]:
        values[name] = array = _array(name, fields.get(name, default), fridges, like=default)
        return array

    numbered = [f"fridge-{number}" for number in range(1, fridges + 1)]
    values["names"] = tuple(fill("names", numbered).tolist())
    values["unexplained"] = tuple(fill("unexplained", "").tolist())
    for name, usual in _USUAL_FRIDGE.items():
        fill(name, usual)
    running_w = fill("running_w", values["rated_w"])
    held = fill("held", values["shed"])
    running = fill("running", ~fill("confirmed_off", values["shed"]))
    fill("power_w", np.where(running, running_w, 0.0))
    running_for_s = fill("running_for_s", np.where(running, 600.0, 0.0))
    fill("shortest_on_s", float(values["min_on_s"]))
    fill("can_restore", values["shed"])
    sheds_left = fill("sheds_left", values["most_sheds_per_hour"])
    can_shed = running & ~held & values["trusted"] & (running_for_s >= values["min_on_s"])
    can_shed &= (values["spare_s"] > limits.least_spare_s) & (sheds_left > 0)
    can_shed &= np.array([not why for why in values["unexplained"]])
    fill("can_shed", can_shed & bool(values["active"] and frequency_hz is not None))
    return Snapshot(
        fridges=Fridges(**{name: values[name] for name in _OF_FRIDGES}),
        **{name: values[name] for name in _OF_SNAPSHOT},
    )


def _array(name: str, value: Any, count: int, like: Any) -> NDArray[Any]:
    """`value` with an entry for each fridge, of the same type as `like`."""
    dtype = np.asarray(like).dtype
    try:
        array = np.array(value, dtype=str if dtype.kind == "U" else dtype)
    except (TypeError, ValueError):
        raise InputError(f"{name}: give a number, or a list of them, not {value!r:.60}") from None
    if array.shape not in ((), (count,)):
        raise InputError(f"{name}: give one value for all fridges, or a list of {count}")
    if dtype.kind == "b" and not np.array_equal(array, value):
        raise InputError(f"{name}: give True or False for each fridge, not {value!r:.60}")
    return np.broadcast_to(array, count).copy()
