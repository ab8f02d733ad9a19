"""Nordic fast frequency reserve, with the trigger at 49.7 Hz: the slowest of its three options."""

from functools import partial

import numpy as np

from coldloop.arrays import Floats
from coldloop.qualification.products.curves import change, length_s
from coldloop.qualification.products.following import Band, baseline_rule
from coldloop.qualification.rule import Curve, Product, Rule, between
from coldloop.qualification.signals import SignalStep, Steps
from coldloop.qualification.trace import SAMPLE_S, Trace

_FULL_S = 1.3
_SHORT_S, _LONG_S, _REST_S = 5.0, 30.0, 900.0
_SECOND_HAND = "The limit is from a summary of the operators' requirements."
_LINE = ((49.7, 49.7001), (1, 0))
_BAND = Band(_LINE, delay_s=2, hold_s=round(_REST_S) - 60, may_stop=True)
_DIP = SignalStep(49.65, 35)
_EVENTS = Steps(
    "events",
    (SignalStep(50, 60, least_s=10), _DIP, SignalStep(50, _REST_S), _DIP, SignalStep(50, 60)),
)


def _delivery(trace: Trace, step: int = 1) -> Curve:
    return Curve.share(*change(trace, step, 10), _FULL_S, _FULL_S + _SHORT_S)


def _ready_again(trace: Trace) -> Curve | None:
    return _delivery(trace, 3) if length_s(trace, 2) <= _REST_S + 2 * trace.interval_s else None


def _support(trace: Trace, step: int = 1) -> Curve:
    """The response for 30 s, of which only the first 5 count if the release is gentle."""
    time_s, response_w = change(trace, step, min(120, trace.marks_s[-1] - trace.marks_s[step]))
    second = round(1 / SAMPLE_S)
    fastest_w_per_s = np.max(response_w[:-second] - response_w[second:])
    may_release = time_s > _FULL_S + _SHORT_S

    def support(capacity_w: float) -> Floats:
        gentle = fastest_w_per_s <= 0.2 * capacity_w
        share = 100 * response_w / capacity_w
        return np.where(gentle & may_release, np.maximum(share, 100), share)

    return Curve(time_s, support, between(time_s, _FULL_S, _FULL_S + _LONG_S))


def _largest(trace: Trace, step: int = 1) -> Curve:
    return Curve.share(*change(trace, step, 60), 0, 60)


def _rebound(trace: Trace) -> Curve:
    time_s, response_w = change(trace, 1, length_s(trace, 1) + length_s(trace, 2))
    return Curve.share(time_s, -response_w, 0, np.inf)


NORDIC_FFR = Product(
    "nordic-ffr",
    "Nordic FFR",
    "Fingrid's published terms and a summary of the Nordic FFR requirements, version 1.1. The "
    "test signal is coldloop's",
    _LINE,
    (
        Rule("speed", "Least response for 5 s from 1.3 s", (_EVENTS,), _delivery, low=100),
        Rule("support", "Least response for 30 s, or slow release", (_EVENTS,), _support, low=100),
        Rule(
            "over-delivery", "Largest response", (_EVENTS,),
            _largest, high=120, indicative=_SECOND_HAND,
        ),
        Rule("recovery", "Largest rebound", (_EVENTS,), _rebound, high=25, indicative=_SECOND_HAND),
        Rule("ready", "Speed at the second event", (_EVENTS,), _ready_again, low=100),
        Rule(
            "support again", "Support at the second event", (_EVENTS,),
            partial(_support, step=3), low=100,
        ),
        Rule(
            "over-delivery again", "Largest response at the second event", (_EVENTS,),
            partial(_largest, step=3), high=120, indicative=_SECOND_HAND,
        ),
        _BAND.rule(_EVENTS),
        baseline_rule(_EVENTS, _LINE),
    ),
    "the accuracy of the trigger, and the wait before recovery after short support",
    log_interval_s=0.1,
    coarsest_log_s=0.2,
)  # fmt: skip
