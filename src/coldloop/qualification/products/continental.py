"""Frequency containment reserve in Continental Europe and DK1."""

from functools import partial

import numpy as np

from coldloop.qualification.products.curves import change, endurance, length_s, linearity, steady
from coldloop.qualification.products.following import Band, baseline_rule
from coldloop.qualification.rule import Curve, Product, Rule, between
from coldloop.qualification.signals import SignalStep, Steps
from coldloop.qualification.trace import Trace

_UNCONFIRMED = "The rule could not be confirmed from the regulation's text."
_LINE = ((49.8, 50.2), (1, -1))
_BAND = Band(_LINE, delay_s=30)
_LEVELS_HZ = (50, 49.98, 49.9, 50, 50.02, 50.1, 50)
_STAIRS = Steps("linearity", tuple(SignalStep(level_hz, 120) for level_hz in _LEVELS_HZ))


def _rules(way: str, sign: int) -> tuple[Rule, ...]:
    full = SignalStep(50 - sign * 0.2, 900, least_s=60)
    tests = (Steps(way, (SignalStep(50, 120, least_s=10), full, SignalStep(50, 120, least_s=5))),)
    small = _LEVELS_HZ.index(round(50 - sign * 0.02, 2))

    def activation(trace: Trace) -> Curve:
        time_s, response_w = change(trace, 1, 45)
        return Curve.share(time_s, sign * response_w, 30, 30)

    def lead(trace: Trace) -> Curve:
        time_s, response_w = change(trace, 1, 45)
        line = np.clip(time_s / 30, 0, 1)
        return Curve(
            time_s, lambda c: 100 * (sign * response_w / c - line), between(time_s, 15, 30)
        )

    def largest(trace: Trace) -> Curve:
        time_s, response_w = change(trace, 1, length_s(trace, 1), smooth=True)
        return Curve.share(time_s, sign * response_w, 0, np.inf)

    return (
        Rule(f"full {way}", f"Response {way}wards after 30 s", tests, activation, low=100),
        Rule(
            f"ramp {way}", "Lead over a line from 50 % at 15 s", tests, lead,
            low=0, indicative=_UNCONFIRMED,
        ),
        Rule(
            f"endurance {way}", "Least 10 s mean for 15 min", tests,
            lambda t: endurance(t, 1, 40, t.level_w(0), sign), low=100, indicative=_UNCONFIRMED,
        ),
        Rule(
            f"excess {way}", "Largest 10 s mean", tests, largest, high=120,
            indicative="The regulation gives no upper limit; this is the Nordic one.",
        ),
        _BAND.rule(*tests),
        baseline_rule(*tests, _LINE, f"baseline {way}"),
        Rule(
            f"deadband {way}", "Response to 20 mHz", (_STAIRS,),
            lambda t: steady(t, small, t.level_w(small - 1), sign), low=5,
            indicative="A deadband of 10 mHz leaves this much; the test is coldloop's.",
        ),
    )  # fmt: skip


CONTINENTAL_FCR = Product(
    "continental-fcr",
    "Continental FCR",
    "annex V of Regulation (EU) 2017/1485. The test signals are coldloop's",
    _LINE,
    (
        *_rules("up", 1),
        *_rules("down", -1),
        Rule(
            "proportional", "Over-delivery at each step", (_STAIRS,),
            partial(linearity, shares=np.interp(_LEVELS_HZ, *_LINE).round(6).tolist()), -10, 10,
            indicative="The regulation gives no tolerance; this one is coldloop's.",
        ),
        _BAND.rule(_STAIRS),
    ),
    "each operator's own test sequence and tolerances, and a hold of up to 30 min",
    log_interval_s=1.0,
    coarsest_log_s=2.0,
)  # fmt: skip
