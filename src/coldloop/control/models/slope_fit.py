"""Fitting the slope model's straight line to the temperatures of one period."""

from bisect import bisect_left
from collections.abc import Sequence
from statistics import median

DOOR_JUMP_C = 0.35
"""A rise of this much beyond the trend, from one reading to the next, is taken for a door."""
_DOOR_SETTLE_S = 240.0
_MOST_STILL_SHARE = 0.3
"""A thermometer that stood still for more of a period may have frozen, which flattens a slope."""


def fit_period(
    times_s: Sequence[float],
    temperatures_c: Sequence[float],
    doors_s: list[float],
    start_s: float,
    end_s: float,
) -> tuple[float, float, float] | None:
    """A period's first and last temperature, and how long it would have been with the door shut.

    Parallel lines are fitted to the stretches between door openings.
    """
    if len(times_s) < 3:
        return None
    slopes, still_since_s = [], times_s[0]
    for later in range(1, len(times_s)):
        rise_c = temperatures_c[later] - temperatures_c[later - 1]
        slopes.append(rise_c / (times_s[later] - times_s[later - 1] or 1))
        if rise_c:
            still_since_s = times_s[later]
        elif times_s[later] - still_since_s > _MOST_STILL_SHARE * (end_s - start_s):
            return None
    trend = median(slopes)
    steps = zip(times_s, times_s[1:], temperatures_c, temperatures_c[1:], strict=False)
    jumps_s = [s1 for s0, s1, c0, c1 in steps if c1 - c0 - trend * (s1 - s0) > DOOR_JUMP_C]
    stretches = _between_doors(times_s, sorted(doors_s + jumps_s))
    if not (stretches[0] and stretches[-1]):
        return None  # a door hides one of the period's ends
    stretches = [stretch for stretch in stretches if stretch]
    if sum(times_s[one[-1]] - times_s[one[0]] for one in stretches) < (end_s - start_s) / 2:
        return None

    centres, products, squares = [], 0.0, 0.0
    for stretch in stretches:
        part = slice(stretch.start, stretch.stop)
        mean_s, mean_c = sum(times_s[part]) / len(stretch), sum(temperatures_c[part]) / len(stretch)
        centres.append((mean_s, mean_c))
        for place in stretch:
            after_s = times_s[place] - mean_s
            products += after_s * (temperatures_c[place] - mean_c)
            squares += after_s * after_s
    slope = products / squares
    (first_s, first_c), (last_s, last_c) = centres[0], centres[-1]
    first_c, last_c = first_c + slope * (start_s - first_s), last_c + slope * (end_s - last_s)
    if slope * (last_c - first_c) <= 0:
        return None
    return first_c, last_c, (last_c - first_c) / slope


def _between_doors(times_s: Sequence[float], doors_s: Sequence[float]) -> list[range]:
    """The places of the samples before the first door, and after each door once it has settled."""
    firsts = [0, *(bisect_left(times_s, door_s + _DOOR_SETTLE_S) for door_s in doors_s)]
    ends = [*(bisect_left(times_s, door_s) for door_s in doors_s), len(times_s)]
    return list(map(range, firsts, ends))
