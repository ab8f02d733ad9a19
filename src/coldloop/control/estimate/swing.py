"""What one cycle shows of the thermostat's limits and of the thermometer's lag.

The air is taken to rise evenly in the off period and to fall evenly in the on period. A thermometer
with a first-order lag shows that triangle late and shrunk. Both follow from the readings' harmonic
at the cycle's own frequency, which coarse steps, noise and rare reports hardly disturb. A delay of
the evaporator counts as lag too, and rightly so: it also lets the air warm on after a restore.
"""

import cmath
import math
from collections.abc import Sequence

NARROWEST_BAND_C = 0.3
"""A smaller swing is that of a stuck thermometer, or of one outside the fridge."""
_EARLIEST_RAD, _LATEST_RAD = math.radians(-50), math.radians(72)
"""How far the readings may lead or trail the triangle. Air leads it, because it warms fastest at
first. Further behind than this, the band would be over three times what the readings show."""
_EARLIEST_SQUARE_RAD = math.radians(-85)
"""Air that follows its compressor within minutes, and then levels off, leads by up to this."""
_POINTS = 48
_TURNS = tuple(cmath.exp(-1j * math.tau * (point + 0.5) / _POINTS) for point in range(_POINTS))


def fit_swing(
    times_s: Sequence[float],
    temperatures_c: Sequence[float],
    start_s: float,
    turn_s: float,
    end_s: float,
    began_running: bool,
) -> tuple[float, float, float] | None:
    """The lower limit, the upper limit and the lag in a cycle that switched at these three times.

    None if the temperature did not follow the compressor. It is compiled for a large fleet.
    """
    sample, last = 0, len(times_s) - 1
    if last < 2:
        return None
    length_s, read, triangle = end_s - start_s, 0j, 0j
    total_c, lowest_c, highest_c = 0.0, math.inf, -math.inf
    read_c = turn_c = math.nan
    for point in range(_POINTS):
        at_s = start_s + (point + 0.5) / _POINTS * length_s
        while sample < last and times_s[sample + 1] <= at_s:
            sample += 1
        read_c, read_s = temperatures_c[sample], times_s[sample]
        if sample < last and at_s > read_s:
            slope = (temperatures_c[sample + 1] - read_c) / (times_s[sample + 1] - read_s)
            read_c += slope * (at_s - read_s)
        if at_s < turn_s:
            turn_c = read_c
            height = (at_s - start_s) / (turn_s - start_s)
        else:
            height = (end_s - at_s) / (end_s - turn_s)
        read += read_c * _TURNS[point]
        triangle += (1 - height if began_running else height) * _TURNS[point]
        total_c += read_c
        lowest_c, highest_c = min(lowest_c, read_c), max(highest_c, read_c)

    response = read / triangle
    behind_rad = -math.atan2(response.imag, response.real)
    if abs(response) < NARROWEST_BAND_C or not _EARLIEST_SQUARE_RAD <= behind_rad <= _LATEST_RAD:
        return None
    if behind_rad < _EARLIEST_RAD:
        # Another fridge's air can lead as far, but then it turns before this compressor does.
        off_rise_c = read_c - turn_c if began_running else turn_c - read_c
        is_square = off_rise_c > 0.75 * (highest_c - lowest_c)
        return (lowest_c, highest_c, 0.0) if is_square else None
    behind_rad = max(behind_rad, 0.0)
    band_c = abs(response) / math.cos(behind_rad)
    lag_s = math.tan(behind_rad) * length_s / (2 * math.pi)
    # Air that warms fastest at first has its mean above the middle, so the readings bound the top.
    overshoot_c = band_c - (highest_c - lowest_c)
    upper_c = min(total_c / _POINTS + band_c / 2, highest_c + max(overshoot_c, 0.0) / 2)
    return upper_c - band_c, upper_c, lag_s
