"""Nordic FCR-N, and dynamic and static FCR-D upwards. Rules have the operators' own numbers."""

from functools import partial
from typing import Any

import numpy as np

from coldloop.arrays import Floats
from coldloop.qualification.products.curves import (
    change,
    endurance,
    integral,
    length_s,
    linearity,
    steady,
)
from coldloop.qualification.products.following import Band, baseline_rule
from coldloop.qualification.products.sines import SineTests
from coldloop.qualification.rule import Curve, Product, Rule, between
from coldloop.qualification.signals import SignalStep, Steps
from coldloop.qualification.trace import SAMPLE_S, Trace

_SOURCE = (
    "the Nordic TSOs' Technical Requirements for Frequency Containment Reserve Provision in the "
    "Nordic Synchronous Area, version 1.1 of 28 March 2025"
)
_NOT_CHECKED = (
    "energy management of energy-limited units, other loads and droops, the number of steps of a "
    "relay-switched unit, the accuracy of the meters, and an hour of normal operation"
)
_OUR_TOLERANCE = "The operators give no tolerance; this one is coldloop's."
_N_LINE = ((49.9, 50.1), (1, -1))
_D_LINE = ((49.5, 49.9), (1, 0))
_FAST = 0.24
_GRACE_S = 60 + 900
_UNLIMITED_S = 7200
"""A unit that cannot give its full response for this long is energy-limited (section 3.5)."""
# A lag of 60 s fails R9 of FCR-N, and FCR-D's slowest unit is well short of R2.
_N_BAND = Band(_N_LINE, delay_s=5, lag_s=60)
_D_BAND = Band(_D_LINE, delay_s=5, lag_s=10, beyond=((49.0, 49.9), (2.25, 0)))
_STATIC_BAND = Band(_D_LINE, delay_s=10, hold_s=_GRACE_S, may_rebound=True)


def _linearity_rules(
    levels_hz: list[float], band: Band, indicative: str = "", **leeway: Any
) -> tuple[Rule, Rule]:
    test = Steps("linearity", tuple(SignalStep(round(level_hz, 2), 120) for level_hz in levels_hz))
    shares = np.interp(levels_hz, *band.line).round(6).tolist()
    curve = partial(linearity, shares=shares, **leeway)
    title = "Linearity: over-delivery at each step"
    return Rule("R11", title, (test,), curve, -5, 10, indicative=indicative), band.rule(test)


def _hold_rules(
    way: str, from_hz: float, to_hz: float, band: Band, steady_s: float, derating: float
) -> tuple[Rule, Rule]:
    """Two hours at the full response. `way` is "up", "down" or empty."""
    steps = (SignalStep(from_hz, 120, least_s=30), SignalStep(to_hz, _UNLIMITED_S, _FAST))
    test, sign = Steps(f"hold-{way}".rstrip("-"), steps), 1 if to_hz < from_hz else -1
    lasts = Rule(
        f"2 h {way}".rstrip(), "Least 10 s mean for 2 h", (test,),
        lambda t: endurance(t, 1, steady_s, t.level_w(0), sign), low=95, derating=derating,
        indicative="The other tests are those for a unit that can hold its full response for 2 h. "
        "The operators take that from the application; this test is coldloop's.",
        optional=True,
    )  # fmt: skip
    return lasts, band.rule(test, optional=True)


def _speed_rules(test: Steps, ramp: int, derating: float) -> tuple[Rule, ...]:
    def power(trace: Trace) -> Curve:
        return Curve.share(*change(trace, ramp, 15), 7.5, 7.5)

    def dip(trace: Trace) -> Curve:
        time_s, response_w = change(trace, ramp, length_s(trace, ramp))
        return Curve.share(time_s, np.interp(7.5, time_s, response_w) - response_w, 7.5, np.inf)

    def energy(trace: Trace) -> Curve:
        time_s, response_w = change(trace, ramp, 10)
        energy_j = integral(time_s, response_w, 0)
        return Curve(time_s, lambda c: energy_j / c, between(time_s, 7.5, 7.5))

    return (
        Rule("R2", "Response after 7.5 s", (test,), power, low=86, derating=derating),
        Rule("R2 hold", "Dip below that", (test,), dip, high=5, indicative=_OUR_TOLERANCE),
        Rule("R3", "Energy in 7.5 s", (test,), energy, low=3.2, unit="s x C", derating=derating),
    )


def _fcr_n() -> Product:
    steps = Steps(
        "steps",
        (
            SignalStep(50.0, 30, least_s=5),
            SignalStep(49.95, 30),
            SignalStep(50.0, 300),
            SignalStep(49.9, 900, least_s=300),
            SignalStep(50.1, 900, least_s=300),
            SignalStep(50.0, 300),
        ),
    )

    def zero_w(trace: Trace) -> float:
        return (trace.level_w(2) + trace.level_w(5)) / 2

    def rules(way: str, step: int, sign: int) -> tuple[Rule, Rule]:
        return (
            Rule(
                f"R1 {way}", f"Steady response {way}wards", (steps,),
                lambda t: steady(t, step, zero_w(t), sign), 95, 120, derating=0.9,
            ),
            Rule(
                f"R12 {way}", f"Endurance {way}wards: least 10 s mean", (steps,),
                lambda t: endurance(t, step, 300, zero_w(t), sign), low=95, derating=0.9,
                indicative=_OUR_TOLERANCE,
            ),
        )  # fmt: skip

    (steady_up, lasts_up), (steady_down, lasts_down) = rules("up", 3, 1), rules("down", 4, -1)
    levels_hz = [50 + 0.02 * n for n in (*range(0, -5, -1), *range(-5, 5), *range(5, -1, -1))]
    return Product(
        "nordic-fcr-n",
        "Nordic FCR-N",
        _SOURCE,
        _N_LINE,
        (
            steady_up,
            steady_down,
            *SineTests(50.0, 300, volume_mw=600, band_hz=0.1, derating=0.9).rules,
            *_linearity_rules(levels_hz, _N_BAND, longest_s=300),
            lasts_up,
            lasts_down,
            _N_BAND.rule(steps),
            baseline_rule(steps, _N_LINE),
            *_hold_rules("up", 50.0, 49.9, _N_BAND, steady_s=300, derating=0.9),
            *_hold_rules("down", 50.0, 50.1, _N_BAND, steady_s=300, derating=0.9),
        ),
        _NOT_CHECKED,
        log_interval_s=0.2,
        coarsest_log_s=1.0,
        nordic_service="Fcrn",
    )


_D_LEVELS_HZ = [49.9, 49.8, 49.7, 49.6, 49.5, 49.6, 49.7, 49.8, 49.91]


def _overshoot(trace: Trace) -> Curve:
    """The energy delivered after the nadir of ramp 1, beyond what was called for at the nadir."""
    nadir_s = 4.4
    time_s, response_w = change(trace, 1, nadir_s + 40)
    at_nadir_w = abs(float(np.interp(nadir_s, time_s, response_w)))

    def energy_s(capacity_w: float) -> Floats:
        return integral(time_s, response_w - min(at_nadir_w, capacity_w / 2), nadir_s) / capacity_w

    return Curve(time_s, energy_s, between(time_s, nadir_s, np.inf))


def _first_ramp(trace: Trace) -> Curve:
    """The highest response to ramp 1. A unit that gave none would meet R4 without being tested."""
    time_s, response_w = change(trace, 1, 15)
    peak_s = time_s[np.where(between(time_s, 0, 10), response_w, -np.inf).argmax()]
    return Curve.share(time_s, response_w, peak_s, peak_s)


def _fcr_d() -> Product:
    ramps = Steps(
        "ramps",
        (
            SignalStep(49.9, 30, least_s=10),
            SignalStep(49.45, 4.9, 0.14),
            SignalStep(49.9, 55.1, 0.09),
            SignalStep(49.5, 900, _FAST, least_s=300),
            SignalStep(49.9, 300, _FAST),
            SignalStep(49.0, 60, _FAST),
            SignalStep(50.0, 300, _FAST, least_s=10),
        ),
    )
    return Product(
        "nordic-fcr-d",
        "Nordic dynamic FCR-D upwards",
        _SOURCE,
        _D_LINE,
        (
            Rule(
                "R1", "Steady response", (ramps,),
                lambda t: steady(t, 3, t.level_w(4)), 95, 120, derating=0.75,
            ),
            *_speed_rules(ramps, 5, derating=0.75),
            Rule("R4", "Energy overshoot", (ramps,), _overshoot, high=2.5, unit="s x C"),
            Rule(
                "R4 start", "Largest response to that ramp", (ramps,), _first_ramp, low=20,
                indicative="R4 says nothing of a unit that ignores its ramp; this is coldloop's.",
            ),
            *SineTests(49.7, 70, volume_mw=1450, band_hz=0.4, derating=0.75).rules,
            *_linearity_rules(_D_LEVELS_HZ, _D_BAND),
            Rule(
                "R12", "Endurance: least 10 s mean", (ramps,),
                lambda t: endurance(t, 3, 60, t.level_w(4)), low=95, derating=0.75,
                indicative=_OUR_TOLERANCE,
            ),
            _D_BAND.rule(ramps),
            baseline_rule(ramps, _D_LINE),
            *_hold_rules("", 49.9, 49.5, _D_BAND, steady_s=60, derating=0.75),
        ),
        f"delivery together with FCR-N, mode shifting, {_NOT_CHECKED}",
        coarsest_log_s=1.0,
        log_interval_s=0.1,
        nordic_service="FcrdUp",
    )  # fmt: skip


def _released(trace: Trace, start_s: float, end_s: float) -> Curve:
    """The 10 s mean after the frequency is back."""
    until_s = min(end_s + 60, length_s(trace, 2))
    return Curve.share(*change(trace, 2, until_s, trace.level_w(0), smooth=True), start_s, end_s)


def _release_in(window_s: float, trace: Trace) -> Curve:
    time_s, response_w = change(trace, 2, length_s(trace, 2))
    earlier_w = trace.response_w(trace.marks_s[2] + time_s - window_s) - trace.level_w(1)
    return Curve.share(time_s, earlier_w - response_w, 0, np.inf)


def _ready_again(trace: Trace) -> Curve | None:
    if length_s(trace, 2) > _GRACE_S + 2 * trace.interval_s + SAMPLE_S:
        return None
    return steady(trace, 3, trace.level_w(2))


def _fcr_d_static() -> Product:
    event = (SignalStep(49.9, 180, least_s=30), SignalStep(49.5, 1800, _FAST, least_s=60))
    ramp = Steps("ramp", (*event, SignalStep(49.9, 1200, _FAST)))
    repeat = Steps(
        "repeat", (*event, SignalStep(49.9, _GRACE_S, _FAST), SignalStep(49.5, 60, _FAST))
    )
    return Product(
        "nordic-fcr-d-static",
        "Nordic static FCR-D upwards",
        _SOURCE,
        _D_LINE,
        (
            Rule("R1", "Steady response", (ramp,), lambda t: steady(t, 1, t.level_w(0)), 95, 110),
            *_speed_rules(ramp, 1, derating=0.84),
            Rule(
                "R5 peak", "Largest response", (ramp,),
                lambda t: Curve.share(*change(t, 1, length_s(t, 1)), 0, np.inf), high=120,
            ),
            Rule(
                "R5 start", "Least response from 2.5 s", (ramp,),
                lambda t: Curve.share(*change(t, 1, 15), 2.5, 7.5), low=1,
                indicative="The operators ask for more than nothing; the 1 % is coldloop's.",
            ),
            Rule(
                "R6 wait", "Response for 60 s after the event", (ramp,),
                lambda t: _released(t, 0, 60), low=95, indicative=_OUR_TOLERANCE,
            ),
            Rule(
                "R6 end", "Response left 15 min later", (ramp,),
                lambda t: _released(t, _GRACE_S, np.inf), -5, 10, indicative=_OUR_TOLERANCE,
            ),
            Rule(
                "R6 ready", "Response to a second event", (repeat,), _ready_again, 95, 110,
                indicative="The operators' sequence has no second event.", optional=True,
            ),
            Rule("R7 10 s", "Release in any 10 s", (ramp,), partial(_release_in, 10), high=25),
            Rule("R7 1 s", "Release in any 1 s", (ramp,), partial(_release_in, 1), high=20),
            *_linearity_rules(
                _D_LEVELS_HZ, _STATIC_BAND, may_hold_from=5,
                indicative="On the way back only under-delivery counts here, because R6 and R12 "
                "keep a static unit active until the frequency is restored.",
            ),
            Rule(
                "R12", "Endurance: least 10 s mean", (ramp,),
                lambda t: endurance(t, 1, 60, t.level_w(0)), low=95, indicative=_OUR_TOLERANCE,
            ),
            _STATIC_BAND.rule(ramp),
            _STATIC_BAND.rule(repeat, optional=True),
            baseline_rule(ramp, _D_LINE),
        ),
        f"the pause of a release at 49.8 Hz, {_NOT_CHECKED}",
        coarsest_log_s=1.0,
        log_interval_s=0.1,
        nordic_service="FcrdUp",
    )  # fmt: skip


FCR_N, FCR_D, FCR_D_STATIC = _fcr_n(), _fcr_d(), _fcr_d_static()
