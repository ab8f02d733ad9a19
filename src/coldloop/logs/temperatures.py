"""The unit of a temperature whose log names none."""

import numpy as np

from coldloop.arrays import Floats
from coldloop.devices import Quantity
from coldloop.errors import InputError
from coldloop.logs import names
from coldloop.logs.channels import Channel
from coldloop.logs.units import spread

_WARMEST_FRIDGE_C = 32.0
_COLDEST_FREEZER_F = -12.0
"""A colder reading is more likely one in deg C."""
_COLDEST_KELVIN = 180.0
_MOST_NEIGHBOURS = 50


def assumed_unit(channel: Channel, values: Floats, table: list[Channel], notes: list[str]) -> str:
    """From the column's usual value, and from the other temperatures in its `table`."""
    usual = _usual(values)
    if usual >= 330 or usual < -100:
        raise InputError(f"{usual:g} is no temperature in deg C, deg F or K; rescale the column")
    others = [c for c in table if c.quantity is Quantity.TEMPERATURE and c is not channel]
    others = others[:_MOST_NEIGHBOURS]
    too_warm = f"because the usual value of {usual:.4g} is too warm for deg C"
    if usual > _COLDEST_KELVIN:
        unit, assumed = "K", f"K, {too_warm}"
    elif usual <= _WARMEST_FRIDGE_C and (fridge := _fahrenheit_cabinet(channel, usual, others)):
        unit, assumed = "F", f"deg F, as for {fridge.title}"
    elif usual <= _WARMEST_FRIDGE_C:
        unit, assumed = "C", "deg C"
    elif neighbour := _celsius_neighbour(channel, usual, others):
        unit, assumed = "C", f"deg C, as for {neighbour.title}"
    else:
        unit, assumed = "F", f"deg F, {too_warm}"
    notes.append(f"assumed {assumed}; otherwise give --unit")
    return unit


def _usual(values: Floats) -> float:
    return float(np.median(spread(values)))


def _fahrenheit_cabinet(channel: Channel, usual: float, others: list[Channel]) -> Channel | None:
    """A fridge that is too warm for deg C, and so shows the freezer beside it to be in deg F."""
    if not names.has(channel.title, frozenset({"freezer"})) or usual < _COLDEST_FREEZER_F:
        return None
    for other in others:
        is_fridge = names.has(other.title, frozenset({"fridge", "refrigerator", "cooler"}))
        if not is_fridge or names.is_plant_part(other.title) or other.meaning.unit:
            continue
        if _WARMEST_FRIDGE_C < _usual(other.values) < _COLDEST_KELVIN:
            return other
    return None


def _celsius_neighbour(channel: Channel, usual: float, others: list[Channel]) -> Channel | None:
    """A temperature that shows a warm one beside it to be in deg C too."""
    if any(other.meaning.unit == "F" for other in others):
        return None
    if not names.is_warm_part(channel.title):
        if names.has(channel.title, names.CABINET):  # no cabinet is this warm
            return None
        # The devices of a long table need not share a unit.
        others = [other for other in others if other.label == channel.label]
    in_celsius = [
        other
        for other in others
        if other.meaning.unit == "C"
        or (not other.meaning.unit and -100 < _usual(other.values) <= _WARMEST_FRIDGE_C)
    ]
    as_fahrenheit_c = (usual - 32) / 1.8
    is_given_twice = any(abs(_usual(c.values) - as_fahrenheit_c) < 0.1 for c in in_celsius)
    if is_given_twice and not names.is_warm_part(channel.title):
        return None
    return next(iter(in_celsius), None)
