"""The measurements that several products make of a sequence of steps.

Each takes the trace and the index of a step. Times count from the start of that step.
"""

from collections.abc import Sequence

import numpy as np

from coldloop.arrays import Floats
from coldloop.qualification.rule import Curve, between
from coldloop.qualification.trace import SAMPLE_S, Trace, instants


def length_s(trace: Trace, step: int) -> float:
    """To the last sample that belongs to a step."""
    return trace.marks_s[step + 1] - trace.marks_s[step] - SAMPLE_S


def change(
    trace: Trace, step: int, until_s: float, zero_w: float | None = None, smooth: bool = False
) -> tuple[Floats, Floats]:
    """Times, and the response over `zero_w` or the level before; if `smooth`, its 10 s mean."""
    time_s = instants(-5.0, until_s)
    response_w = (trace.mean_w if smooth else trace.response_w)(trace.marks_s[step] + time_s)
    return time_s, response_w - (trace.level_w(step - 1) if zero_w is None else zero_w)


def steady(trace: Trace, step: int, zero_w: float, sign: int = 1) -> Curve:
    """The level that a step ends on."""
    end_s = length_s(trace, step)
    time_s, response_w = change(trace, step, end_s, zero_w)
    return Curve.share(time_s, sign * response_w, max(end_s - 60, end_s / 2), end_s, mean=True)


def endurance(trace: Trace, step: int, from_s: float, zero_w: float, sign: int = 1) -> Curve | None:
    """The 10 s mean to the end of a step, if that lasted the 15 min that every product asks for.

    It counts once the response has reached its steady level, and from `from_s` at the latest.
    """
    end_s = length_s(trace, step)
    if end_s < 900 - 2 * (trace.interval_s + SAMPLE_S):
        return None
    time_s, response_w = change(trace, step, end_s, zero_w, smooth=True)
    has_arrived = (time_s > 0) & (sign * response_w >= sign * (trace.level_w(step) - zero_w) - 1e-6)
    return Curve.share(time_s, sign * response_w, time_s[has_arrived].min(initial=from_s), end_s)


def linearity(
    trace: Trace, shares: Sequence[float], longest_s: float = 120, may_hold_from: int | None = None
) -> Curve:
    """Over-delivery: the 10 s mean less the line, in the last minute of each step.

    `shares` are what the steps call for. A step that was held for more than `longest_s` counts
    as ending then. From step `may_hold_from` only under-delivery counts.
    """
    marks_s = np.array(trace.marks_s) - trace.marks_s[0]
    time_s = instants(0.0, marks_s[-1] - SAMPLE_S)
    response_w = trace.mean_w(trace.marks_s[0] + time_s) - trace.level_w(0)
    step = marks_s.searchsorted(time_s + 1e-3) - 1
    called = np.array(shares)[step]
    either_way = (called == 0) & (min(shares) < 0)
    may_hold = step >= (may_hold_from or len(shares))

    def over(capacity_w: float) -> Floats:
        error = 100 * (response_w / capacity_w - called)
        error = np.where(either_way, np.abs(error), np.where(called < 0, -error, error))
        return np.asarray(np.where(may_hold, np.minimum(error, 0), error))

    left_s = np.minimum(marks_s[step + 1], marks_s[step] + longest_s) - time_s
    return Curve(time_s, over, (step > 0) & (left_s > 0) & (left_s <= 60))


def integral(time_s: Floats, values: Floats, from_s: float) -> Floats:
    """The running integral, by trapezoids."""
    areas = (values[1:] + values[:-1]) / 2 * SAMPLE_S * between(time_s[:-1], from_s, np.inf)
    return np.cumsum(np.insert(areas, 0, 0.0))
