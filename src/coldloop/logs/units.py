"""From values as they are written to Hz, W and deg C."""

import numpy as np

from coldloop.arrays import Floats
from coldloop.devices import Quantity
from coldloop.errors import InputError
from coldloop.logs.unit_names import UNITS

_MARKERS = (-999, -999.9, -9999, -99999, -32768)
_MARKERS_OF = {Quantity.TEMPERATURE: (-127, -196.6, -99, -99.9, 999, 999.9, 9999, -327.68)}
_MAINS_HZ = (50.0, 60.0)


def spread(values: Floats) -> Floats:
    """A few thousand valid values from all over a series: enough to tell what is usual in it."""
    valid = ~np.isnan(values)
    return (values if valid.all() else values[valid])[:: np.count_nonzero(valid) // 5000 + 1]


def nearest_mains_hz(values: Floats) -> float | None:
    """The nominal frequency near which most values lie, if any lie near one."""
    some = spread(values)
    for share in (0.01, 0.05):
        near = {hz: np.count_nonzero(np.abs(some - hz) < share * hz) for hz in _MAINS_HZ}
        if any(near.values()):
            return max(near, key=near.__getitem__)
    return None


def _is_in_hz(some: Floats) -> bool:
    """A deviation in mHz passes through 50 too, but neither stays near it nor crowds there."""
    if not (nominal_hz := nearest_mains_hz(some)):
        return False
    away = np.abs(some[some > 0] - nominal_hz)
    crowded = (away < 0.5).sum() > 2 + 3 * ((away > 0.5) & (away < 2)).sum()
    return bool((away < 15).mean() > 0.9 or crowded) and bool((some < -1).mean() < 0.2)


def looks_like_mains(values: Floats) -> bool:
    """Whether values can hardly be anything but a grid's frequency in Hz."""
    some = spread(values)
    return any((np.abs(some - hz) < 1).sum() > len(some) / 2 for hz in _MAINS_HZ) and bool(
        some.min() > 35 or (some < 35).mean() < 0.05
    )


def without_markers(values: Floats, quantity: Quantity, notes: list[str]) -> Floats:
    """NaN for the numbers that loggers write when they have no reading."""
    markers: list[float] = [*_MARKERS, *_MARKERS_OF.get(quantity, ())]
    lowest, highest = np.fmin.reduce(values), np.fmax.reduce(values)
    if quantity is Quantity.POWER:
        # A meter that can read below zero has other negative readings too.
        negative = values[values < 0]
        markers = [*markers, -1] if np.isin(negative, [*markers, -1]).all() else [-9999, -99999]
    elif quantity is Quantity.FREQUENCY:
        some = spread(values)
        in_hz = _is_in_hz(some[~np.isin(some, markers)])
        markers = [*markers, -1, 0] if in_hz else [-9999, -99999]
    markers = [marker for marker in markers if lowest <= marker <= highest]
    marked = np.isin(values, markers)
    if marked.any():
        found = ", ".join(f"{marker:g}" for marker in np.unique(values[marked]))
        notes.append(f"assumed that {found} marks a missing value")
        return np.where(marked, np.nan, values)
    return values


def scaled(values: Floats, unit: str) -> Floats:
    scale, offset = UNITS[unit].scale, UNITS[unit].offset
    return values if (scale, offset) == (1, 0) else np.round(values * scale + offset, 9)


def convert(
    values: Floats, quantity: Quantity, unit: str | None, nominal_hz: float | None, notes: list[str]
) -> Floats:
    """`unit` is what the file or the user says, if either does. Some values are valid."""
    if quantity is Quantity.FREQUENCY:
        return _to_hz(values, unit, nominal_hz, notes)
    if quantity is Quantity.TEMPERATURE:
        return scaled(values, unit or "C")
    if not unit and quantity is Quantity.POWER:
        highest = np.nanmax(values)
        doubt = f", though it never passes {highest:g}" if 0 < highest < 10 else ""
        notes.append(f"assumed W{doubt}; otherwise give --unit")
        changes = np.diff(spread(values))
        if (changes >= 0).all() and np.count_nonzero(changes) >= 20:
            notes.append(
                "only ever rises; if it is an energy counter, give --unit Wh or --unit kWh"
            )
    return scaled(values, unit or "W")


def _to_hz(values: Floats, unit: str | None, nominal_hz: float | None, notes: list[str]) -> Floats:
    some = spread(values)
    usual, size = float(np.median(some)), float(np.percentile(np.abs(some), 90))
    if unit in (None, "Hz") and not some.any() and not np.nan_to_num(values).any():
        raise InputError("is zero throughout; if it is a deviation from nominal, give --unit mHz")
    if unit is None:
        if _is_in_hz(some) or (nominal_hz and abs(usual / nominal_hz - 1) < 0.1):
            return values
        if np.abs(some - 1).mean() < 0.05:
            unit = "pu"
        elif size < 0.5:
            unit = "Hz"
        else:
            unit = "mHz"
        if unit == "mHz" and not _is_in_hz(some / 1000) and not 3 < size < 2000:
            remedy = "rescale the column to Hz"
            if size <= 3:
                remedy = "if they are deviations, give --unit Hz or --unit mHz"
            raise InputError(
                f"values around {usual:.4g} are no frequency near 50 or 60 Hz; {remedy}"
            )
        notes.append(f"assumed {unit}; otherwise give --unit")
    values, size = scaled(values, unit), size * UNITS[unit].scale
    base_hz = nominal_hz or _MAINS_HZ[0]
    deviation = size < (0.5 if unit == "pu" else 5)
    if not nominal_hz and (deviation or unit == "pu"):
        what = "a deviation from" if deviation else "a share of"
        notes.append(f"assumed {what} {base_hz:g} Hz; otherwise give --nominal")
    if unit == "pu":
        per_unit = values + 1 if deviation else values
        return np.round(per_unit * base_hz, 9)
    return np.round(values + base_hz, 9) if deviation else values
