"""The evaluator against units whose response is known."""

from dataclasses import replace

import numpy as np
import pytest

from coldloop.qualification.products import PRODUCTS
from coldloop.qualification.trace import SAMPLE_S
from coldloop.qualification.verdict import find_tests, judge
from tests.qualification.units import (
    CAPACITY_W,
    delay,
    failures,
    instant,
    lag,
    peak_hold,
    static,
    traces,
    values,
    verdict,
)

N, D, STATIC = "nordic-fcr-n", "nordic-fcr-d", "nordic-fcr-d-static"
FFR, CONTINENTAL, PJM = "nordic-ffr", "continental-fcr", "pjm-regulation"


# Worked out apart from this code, from the operators' equations, with no meter lag.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("product", "unit", "expected", "missed"),
    [
        (D, instant, {"R3": 6.67, "R4": 1.08, "R8": 1.62, "R9": 0.13}, set()),
        (D, lag(0.2), {"R3": 6.47, "R4": 1.18, "R8": 1.52, "R9": 0.13}, set()),
        (D, delay(1), {"R3": 5.67, "R4": 1.58, "R8": 1.09, "R9": 0.13}, set()),
        (D, delay(2), {"R3": 4.67, "R4": 2.05, "R8": 0.47, "R9": 0.14}, set()),
        (D, delay(3.5), {"R3": 3.17, "R4": 3.49}, {"R3", "R4", "R8"}),
        (D, peak_hold(5), {"R4": 3.59}, {"R4"}),
        (N, instant, {"R8": 2.29, "R9": 0.50}, set()),
        (N, lag(0.2), {"R8": 2.16, "R9": 0.50}, set()),
        (N, delay(1), {"R8": 1.69, "R9": 0.50}, set()),
        (N, delay(2), {"R8": 1.13, "R9": 0.50}, set()),
        (N, lag(60), {"R8": 0.41, "R9": 1.32}, {"R9", "R11"}),
    ],
)
def test_reference_values(product, unit, expected, missed):
    result = verdict(product, unit)
    measured = {name: values(result)[name] for name in expected}
    assert measured == pytest.approx(expected, rel=0.02, abs=0.005)  # they have two decimals
    assert failures(result) == missed
    assert (result.capacity_w > 0) == (not missed)


def test_a_curve_on_the_wrong_side_of_minus_one_has_no_margin():
    assert values(verdict(N, delay(3.5)))["R8"] == 0


def test_a_meter_lag_counts_like_the_units_own():
    product = PRODUCTS[D]
    behind = [replace(t, meter_lag_s=1.0) for t in traces(D, instant)]
    margin = values(judge(product, find_tests(product, behind), CAPACITY_W))["R8"]
    assert margin == pytest.approx(values(verdict(D, lag(1)))["R8"], rel=0.005)


def fading(after_s, to):
    """Has energy for only so long at full response."""
    return lambda called: called * np.where(np.cumsum(abs(called)) * SAMPLE_S > after_s, to, 1)


def then(first, second):
    return lambda called: second(first(called))


def rebounding(share, for_s):
    return lambda called: called - share * (peak_hold(for_s)(called) > 0) * (called == 0)


@pytest.mark.parametrize(
    ("product", "unit", "missed"),
    [
        (N, lambda called: np.round(called * 2) / 2, {"R11"}),
        (
            N,
            lambda called: np.maximum(called, 0.9 * called),
            {"R1 down", "R11", "R12 down", "2 h down"},
        ),
        (N, fading(1500, 0.8), {"R1 down", "R12 down", "2 h up", "2 h down"}),
        (D, lambda called: np.round(called * 3) / 3, {"R11"}),
        (STATIC, static(), set()),
        (STATIC, instant, {"R6 wait", "R7 10 s", "R7 1 s"}),
        (STATIC, static(wait_s=20), {"R6 wait"}),
        (STATIC, static(release_s=30), {"R7 10 s"}),
        (STATIC, static(release_s=1100), {"R6 end", "R6 ready"}),
        (STATIC, then(static(), delay(3)), {"R5 start"}),
        (STATIC, then(np.ceil, static()), {"R11", "follows linearity"}),
        (STATIC, then(static(), fading(1850, 0.9)), {"R6 wait", "R6 ready"}),
        (FFR, delay(1.2), set()),
        (FFR, delay(1.5), {"speed", "support", "ready", "support again"}),
        (
            FFR,
            lambda called: 1.3 * called,
            {"over-delivery", "over-delivery again", "follows events"},
        ),
        (FFR, rebounding(0.3, 5), {"recovery"}),
        (FFR, fading(10, 0), {"support", "ready", "support again"}),
        (CONTINENTAL, delay(10), set()),
        (CONTINENTAL, delay(20), {"ramp up", "ramp down"}),
        (CONTINENTAL, fading(600, 0.8), {"endurance up", "endurance down"}),
        (CONTINENTAL, lambda c: c * (abs(c) > 0.11), {"deadband up", "deadband down"}),
        (PJM, delay(10), set()),
        (PJM, delay(120), {"score", "precision", "follows regulation"}),
        (PJM, lambda called: 0.5 * called, {"precision", "follows regulation"}),
    ],
)
def test_a_unit_misses_exactly_the_rules_that_it_breaks(product, unit, missed):
    assert failures(verdict(product, unit)) == missed


@pytest.mark.parametrize("product", PRODUCTS)
@pytest.mark.parametrize("gain", [0, -1])
def test_no_response_and_the_wrong_one_have_no_capacity(product, gain):
    result = verdict(product, lambda called: gain * called, None)
    assert (result.passed, result.capacity_w) == (False, 0)
    assert result.limited_by in failures(result)


def test_short_support_will_do_if_the_release_is_gentle():
    def short(called):
        since_s = (
            np.arange(len(called)) - np.maximum.accumulate((called == 0) * np.arange(len(called)))
        ) * SAMPLE_S
        return called * np.clip(1 - (since_s - 7) / 10, 0, 1)

    assert verdict(FFR, short).passed


def test_the_largest_capacity_uses_the_allowed_under_delivery():
    result = verdict(D, instant, None)
    assert result.passed
    assert result.capacity_w == pytest.approx(CAPACITY_W / 0.95, rel=0.002)
    assert failures(verdict(D, instant, 1.003 * result.capacity_w)) == {"R1", "R11", "R12", "2 h"}


def test_a_slow_unit_is_derated_but_only_so_far():
    def slow(tau_s):
        return then(static(), lambda held: np.minimum(held, lag(tau_s)(held)))

    derated = verdict(STATIC, slow(4.6), None)
    after_7_5_s_w = values(verdict(STATIC, slow(4.6)))["R2"] / 100 * CAPACITY_W
    assert derated.passed
    assert derated.capacity_w == pytest.approx(after_7_5_s_w / 0.86, rel=0.002)
    assert derated.capacity_w < CAPACITY_W / 1.1  # less than R1 alone would let it declare
    assert derated.limited_by == "R2"
    assert verdict(STATIC, slow(8), None).capacity_w == 0


def test_the_pjm_score_of_a_halved_response():
    score = values(verdict(PJM, lambda called: 0.5 * called))["score"]
    assert score == pytest.approx((1 + 1 + 0.5) / 3, abs=0.002)


def test_the_ramps_are_the_operators():
    ramps = PRODUCTS[D].tests[0]
    times_s = np.array([30, 31, 34.9, 39.9, 91, 989, 991, 1291, 1294, 1351, 1355])
    expected_hz = [49.9, 49.76, 49.45, 49.9, 49.66, 49.5, 49.74, 49.66, 49.0, 49.24, 50.0]
    assert ramps.frequency_hz(times_s) == pytest.approx(expected_hz, abs=1e-4)
