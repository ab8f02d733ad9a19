"""Rules of coldloop's own that watch a whole test, where the operators' look at a few moments.

An operator also looks at the plots, and would reject a unit that pauses or strays in between.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from coldloop.arrays import Floats
from coldloop.qualification.rule import Curve, Line, Rule
from coldloop.qualification.signals import ProductSignal, Regulation
from coldloop.qualification.trace import MEAN_S, SAMPLE_S, Trace, instants

MOST_STRAY = 25
"""In per cent of the capacity. It is wide, because these rules are for gross faults."""
_BASELINE_OVER_S = 45
_LEAST_CHANGE = 0.1
"""The baseline is looked at wherever the call has changed by this share in that time."""
_SECOND = round(1 / SAMPLE_S)


@dataclass(frozen=True)
class Band:
    """The responses that a product allows: from an instant unit's to the slowest unit's."""

    line: Line
    delay_s: int
    lag_s: float = 0.0
    """The slowest unit has this delay, and then a first-order lag with this time constant."""
    hold_s: int = 0
    """How long a response may outlast the call. Meanwhile it may fall, but not rise again."""
    may_rebound: bool = False
    """Whether it may meanwhile go as far above the baseline as it was below."""
    may_stop: bool = False
    """Whether it may end before the call does."""
    beyond: Line | None = None
    """The line of a unit that goes on beyond its full response, if that is allowed."""

    def rule(self, test: ProductSignal, optional: bool = False) -> Rule:
        return Rule(
            f"follows {test.name}",
            "Largest departure from the call",
            (test,),
            self._of_request if isinstance(test, Regulation) else self._of_frequency,
            high=MOST_STRAY,
            indicative="The response must last as long as the call, and not stray between the "
            "moments that the other rules look at. The band and its tolerance are coldloop's.",
            optional=optional,
        )

    def _of_frequency(self, trace: Trace) -> Curve:
        time_s, mean_w = _each_second(trace)
        mean_w = mean_w - trace.level_w(0)
        frequency_hz = np.interp(time_s, trace.time_s, trace.frequency_hz)
        low = self._lowest(np.interp(frequency_hz, *self.line))
        high = -self._lowest(-np.interp(frequency_hz, *(self.beyond or self.line)))
        risen_w = np.zeros_like(mean_w)
        if self.may_stop:
            low = np.zeros_like(low)
        if self.hold_s:
            is_called = high > 0
            left_w = pd.Series(mean_w.clip(0))
            risen_w = (left_w - left_w.groupby(is_called.cumsum()).cummin()).to_numpy()
            high = pd.Series(high).rolling(self.hold_s, min_periods=1).max().to_numpy()
            if self.may_rebound:
                low = np.where(is_called, low, -high)

        def departure(capacity_w: float) -> Floats:
            outside_w = mean_w - mean_w.clip(low * capacity_w, high * capacity_w)
            return np.asarray(100 * np.maximum(np.abs(outside_w), risen_w) / capacity_w)

        # The first level is the unit's time to settle.
        return Curve(time_s - time_s[0], departure, time_s >= trace.marks_s[1])

    def _of_request(self, trace: Trace) -> Curve:
        time_s, mean_w = _each_second(trace)
        request_w = np.interp(time_s, trace.time_s, np.nan_to_num(trace.request_w))
        outside_w = mean_w - mean_w.clip(self._lowest(request_w), -self._lowest(-request_w))
        return Curve.share(time_s - time_s[0], np.abs(outside_w), self.delay_s + MEAN_S, np.inf)

    def _lowest(self, called: Floats) -> Floats:
        """The least 10 s mean that an allowed unit can have, for a call given each second."""
        recent = pd.Series(called).rolling(self.delay_s + round(MEAN_S) + 1, min_periods=1).min()
        if not self.lag_s:
            return recent.to_numpy()
        lagged = recent.ewm(alpha=-np.expm1(-1 / self.lag_s), adjust=False).mean()
        return np.asarray(np.minimum(recent.to_numpy(), lagged.to_numpy()))


def _each_second(trace: Trace) -> tuple[Floats, Floats]:
    """Times, and the response's 10 s mean."""
    time_s = instants(trace.marks_s[0], trace.marks_s[-1] - SAMPLE_S)
    return time_s[::_SECOND], trace.mean_w(time_s)[::_SECOND]


def baseline_rule(test: ProductSignal, line: Line, name: str = "baseline") -> Rule:
    """A response is counted from the baseline, so a baseline that answers the call can fake one."""

    def curve(trace: Trace) -> Curve:
        """The baseline's changes, weighted so that their mean is their slope against the call's."""
        time_s = instants(trace.marks_s[0], trace.marks_s[-1])[::_SECOND]
        call = np.interp(trace.frequency_hz, *line)
        if isinstance(test, Regulation):
            call = np.nan_to_num(trace.request_w) / np.nanmax(np.abs(trace.request_w))
        both = np.array([np.interp(time_s, trace.time_s, one) for one in (call, trace.baseline_w)])
        called, moved_w = both[:, _BASELINE_OVER_S:] - both[:, :-_BASELINE_OVER_S]
        is_moving = np.abs(called) > _LEAST_CHANGE
        weights = called / np.mean(called[is_moving] ** 2) if is_moving.any() else called
        return Curve(
            time_s[_BASELINE_OVER_S:] - time_s[0],
            lambda c: 100 * weights * moved_w / c,
            is_moving,
            mean=True,
            scales=True,
        )

    return Rule(
        name,
        "Rise of the baseline with the call",
        (test,),
        curve,
        high=10,
        indicative="The operator must approve a baseline's method. This check is coldloop's.",
    )
