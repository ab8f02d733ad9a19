"""What one cycle shows of the thermostat's limits and of the thermometer's lag.

The air is taken to rise evenly in the off period and to fall evenly in the on period. A thermometer
with a first-order lag shows that triangle late and shrunk. Both follow from the readings' harmonic
at the cycle's own frequency, which coarse steps, noise and rare reports hardly disturb. A delay of
the evaporator counts as lag too, and rightly so: it also lets the air warm on after a restore.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coldloop.control.estimate.thermometer import Sample

NARROWEST_BAND_C = 0.3
"""A smaller swing is that of a stuck thermometer, or of one outside the fridge."""
_EARLIEST_RAD, _LATEST_RAD = math.radians(-50), math.radians(72)
"""How far the readings may lead or trail the triangle. Air leads it, because it warms fastest at
first. Further behind than this, the band would be over three times what the readings show."""
_POINTS = 48
_SHARES = (np.arange(_POINTS) + 0.5) / _POINTS
_TURN = np.exp(-2j * np.pi * _SHARES)


class Swing(NamedTuple):
    lower_c: float
    upper_c: float
    lag_s: float


def fit_swing(
    samples: Sequence[Sample], start_s: float, turn_s: float, end_s: float, began_running: bool
) -> Swing | None:
    """The swing of a cycle whose compressor switched at these three times.

    None if the temperature did not follow the compressor.
    """
    if len(samples) < 3:
        return None
    length_s, ends = end_s - start_s, float(began_running)
    at_s = start_s + _SHARES * length_s
    times_s, temperatures_c = zip(*samples, strict=True)
    read_c = np.interp(at_s, times_s, temperatures_c)
    triangle = np.interp(at_s, [start_s, turn_s, end_s], [ends, 1 - ends, ends])
    response = complex(read_c @ _TURN) / complex(triangle @ _TURN)
    behind_rad = -math.atan2(response.imag, response.real)
    if abs(response) < NARROWEST_BAND_C or not _EARLIEST_RAD <= behind_rad <= _LATEST_RAD:
        return None
    behind_rad = max(behind_rad, 0.0)
    band_c = abs(response) / math.cos(behind_rad)
    lag_s = math.tan(behind_rad) * length_s / math.tau
    # Air that warms fastest at first has its mean above the middle, so the readings bound the top.
    overshoot_c = band_c - float(np.ptp(read_c))
    upper_c = min(float(read_c.mean()) + band_c / 2, float(read_c.max()) + max(overshoot_c, 0) / 2)
    return Swing(upper_c - band_c, upper_c, lag_s)
