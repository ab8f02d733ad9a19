"""Means and medians of a few trials, each with its 95 % confidence interval."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

_TAIL = 0.025
"""The chance that the true value lies beyond one end of an interval."""


class Estimated(NamedTuple):
    """A figure and its interval. NaN stands for what too few trials cannot tell."""

    value: float = math.nan
    low: float = math.nan
    high: float = math.nan


def mean_of(values: Iterable[float]) -> Estimated:
    """The mean of the finite `values`, with Student's interval, which needs two of them."""
    finite = np.array([value for value in values if math.isfinite(value)])
    if not len(finite):
        return Estimated()
    mean = float(finite.mean())
    if len(finite) == 1:
        return Estimated(mean)
    margin = _student_quantile(len(finite) - 1) * float(finite.std(ddof=1)) / math.sqrt(len(finite))
    return Estimated(mean, mean - margin, mean + margin)


def _student_quantile(degrees_of_freedom: int) -> float:
    """With t = sqrt(n) tan(angle), Student's density is proportional to cos(angle) ** (n - 1)."""
    edges = np.linspace(0, np.pi / 2, 20_001)
    area = np.cumsum(np.cos((edges[:-1] + edges[1:]) / 2) ** (degrees_of_freedom - 1))
    angle = np.interp(1 - 2 * _TAIL, area / area[-1], edges[1:])
    return math.sqrt(degrees_of_freedom) * math.tan(angle)


def median_of(values: Iterable[float]) -> Estimated:
    """The median, with the interval between two of the `values` that fits any distribution.

    The interval needs six values. Infinity stands for a wait that did not end, and the median is
    infinite only if more than half of the values are.
    """
    ordered = sorted(values)
    count = len(ordered)
    if not count:
        return Estimated()
    lower_middle, upper_middle = ordered[(count - 1) // 2], ordered[count // 2]
    median = lower_middle if math.isinf(upper_middle) else (lower_middle + upper_middle) / 2

    # Each value falls below the true median as a coin falls heads, so the ranks are binomial.
    rank, ways, ways_so_far = 0, 1, 1
    while ways_so_far / 2**count <= _TAIL:
        rank += 1
        ways = ways * (count - rank + 1) // rank
        ways_so_far += ways
    if rank == 0:
        return Estimated(median)
    return Estimated(median, ordered[rank - 1], ordered[-rank])
