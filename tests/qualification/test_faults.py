"""An ideal unit with one gross fault, anywhere in any test, must fail. No recording may crash."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from coldloop.errors import InputError
from coldloop.qualification import run
from coldloop.qualification.products import PRODUCTS
from coldloop.qualification.recorded import RecordedTests
from coldloop.qualification.signals import Regulation, Sine
from coldloop.qualification.trace import SAMPLE_S
from coldloop.qualification.verdict import find_tests, judge
from tests.qualification.units import (
    BASELINE_W,
    CAPACITY_W,
    delay,
    failures,
    instant,
    static,
    traces,
    verdict,
)

N, D, STATIC = "nordic-fcr-n", "nordic-fcr-d", "nordic-fcr-d-static"
FFR, CONTINENTAL, PJM = "nordic-ffr", "continental-fcr", "pjm-regulation"
CASES = 12
"""For each product and kind of fault."""
GROSS = 0.45
"""A fault is gross if it puts the response out by this share of the capacity, for long enough."""
LONG_ENOUGH_S = {N: 120, D: 30, STATIC: 30, FFR: 30, CONTINENTAL: 60, PJM: 150}
"""Longer than the product gives a unit to answer."""


@cache
def ideal(product):
    unit = static() if product == STATIC else instant
    return find_tests(PRODUCTS[product], traces(product, unit))


def pause(rng, share, since_s):
    return 0 * share


def sag(rng, share, since_s):
    return rng.uniform(0.1, 0.5) * share


def excess(rng, share, since_s):
    return rng.uniform(1.5, 4) * share


def late(rng, share, since_s):
    """Stands still for a while, and then goes on that much behind."""
    behind_s = np.clip(since_s, 0, rng.uniform(30, 400))
    return np.interp(since_s - behind_s, since_s, share)


def drift(rng, share, since_s):
    return share + rng.choice([-1, 1]) * since_s / rng.uniform(60, 900)


def with_fault(rng, product, fault):
    """A test's name and its trace with the fault, or None if the fault came out harmless."""
    test = rng.choice(PRODUCTS[product].tests)
    trace = ideal(product)[test.name]
    share = (trace.baseline_w - trace.power_w) / CAPACITY_W
    # The first level and the first cycles of a sine are the unit's time to settle.
    first_s = trace.marks_s[0 if isinstance(test, Regulation) else 1]
    since_s = trace.time_s - rng.uniform(first_s, trace.marks_s[-1])
    lasts_s = np.inf if fault in (late, drift) else rng.uniform(10, 600)
    faulty = np.where((since_s >= 0) & (since_s < lasts_s), fault(rng, share, since_s), share)

    is_out = np.abs(faulty - share) >= GROSS
    needed_s = LONG_ENOUGH_S[product]
    if isinstance(test, Sine):
        # One that is the same in most cycles is a gain or a phase, which R8 and R9 may allow.
        is_out &= (since_s.clip(0, lasts_s).max() < test.period_s * test.settled_cycles / 2) or (
            fault is drift
        )
        needed_s = test.period_s / 4
    elif product in (STATIC, FFR):
        # These may give anything from the call to the most that the event called for.
        called = PRODUCTS[product].called(test, trace.time_s)
        is_short = (called > 0) & (faulty <= called - GROSS)
        is_out &= is_short | (faulty >= np.maximum.accumulate(called) + GROSS)
    edges = np.flatnonzero(np.diff(is_out, prepend=False, append=False))
    if np.diff(edges)[::2].max(initial=0) * SAMPLE_S < needed_s:
        return None
    return test.name, replace(trace, power_w=trace.baseline_w - CAPACITY_W * faulty)


@pytest.mark.parametrize("product", PRODUCTS)
def test_the_ideal_unit_passes(product):
    assert judge(PRODUCTS[product], ideal(product), CAPACITY_W).passed
    assert judge(PRODUCTS[product], ideal(product)).capacity_w >= CAPACITY_W * 0.998


@pytest.mark.parametrize("fault", [pause, sag, excess, late, drift])
@pytest.mark.parametrize("product", PRODUCTS)
def test_a_gross_fault_fails_wherever_it_is(product, fault):
    rng = np.random.default_rng([14, *f"{product} {fault.__name__}".encode()])
    cases = filter(None, (with_fault(rng, product, fault) for _ in range(100_000)))
    for number in range(CASES):
        name, trace = next(cases)
        found = ideal(product) | {name: trace}
        # Only the rules that look at this test can have changed.
        rules = [rule for rule in PRODUCTS[product].rules if name in (t.name for t in rule.tests)]
        looks = ((rule, rule.look(found)) for rule in rules)
        is_missed = (rule.excess(rule.value(curve, CAPACITY_W)) > 0 for rule, curve in looks)
        assert any(is_missed), f"case {number}, in the {name} test"


def in_long_activations(change):
    """A unit that is changed by how long the full response has been called for."""

    def respond(called):
        samples = np.arange(len(called))
        is_new = (np.abs(called) < 1) | (np.diff(called, prepend=0) != 0)
        for_s = (samples - np.maximum.accumulate(is_new * samples)) * SAMPLE_S
        return change(called, for_s)

    return respond


@pytest.mark.slow
@pytest.mark.parametrize("left", [0, 0.85])
@pytest.mark.parametrize(("product", "rule"), [(N, "R12 up"), (N, "R12 down"), (D, "R12")])
def test_a_response_must_last_through_its_first_minutes(product, rule, left):
    unit = in_long_activations(lambda c, s: np.where((s > 125) & (s < 285), left * c, c))
    assert rule in failures(verdict(product, unit))


@pytest.mark.parametrize("product", [N, D])
def test_no_smaller_declaration_saves_a_unit_that_pauses(product):
    unit = in_long_activations(lambda c, s: np.where((s > 65) & (s < 285), 0, c))
    result = verdict(product, unit, None)
    assert (result.passed, result.capacity_w) == (False, 0)


@pytest.mark.parametrize(("product", "missed"), [(N, {"2 h up", "2 h down"}), (D, {"2 h"})])
def test_a_unit_that_tires_within_two_hours_fails(product, missed):
    unit = in_long_activations(lambda c, s: c * np.interp(s, [1000, 7200], [1, 0.77]))
    assert failures(verdict(product, unit)) == missed


@pytest.mark.parametrize("declared_w", [None, CAPACITY_W, 3 * CAPACITY_W])
def test_continental_fcr_has_an_upper_limit(declared_w):
    result = verdict(CONTINENTAL, lambda c: np.where(abs(c) > 0.9, 3 * c, c), declared_w)
    assert (result.passed, result.capacity_w) == (False, 0)


def test_a_pass_is_for_at_least_the_declared_capacity():
    result = verdict(FFR, instant)
    assert (result.passed, result.capacity_w) == (True, pytest.approx(CAPACITY_W))
    assert result.limited_by


@pytest.mark.parametrize("product", PRODUCTS)
def test_a_baseline_cannot_stand_in_for_the_response(product):
    faked = {
        name: replace(t, baseline_w=2 * BASELINE_W - t.power_w, power_w=t.baseline_w)
        for name, t in ideal(product).items()
    }
    missed = failures(judge(PRODUCTS[product], faked, CAPACITY_W))
    assert {name.split()[0] for name in missed} == {"baseline"}


def test_ignoring_the_first_ramp_is_no_way_to_meet_r4():
    ramps = ideal(D)["ramps"]
    deaf = replace(ramps, power_w=np.where(ramps.time_s < 60, BASELINE_W, ramps.power_w))
    assert failures(judge(PRODUCTS[D], ideal(D) | {"ramps": deaf}, CAPACITY_W)) == {"R4 start"}


def test_a_swing_of_three_times_the_line_fails():
    sine = ideal(N)["sine-60"]
    loud = replace(sine, power_w=BASELINE_W + 3 * (sine.power_w - BASELINE_W))
    assert failures(judge(PRODUCTS[N], ideal(N) | {"sine-60": loud}, CAPACITY_W)) == {"sine gain"}


def test_a_unit_may_not_start_again_unasked():
    events = ideal(FFR)["events"]
    again = replace(events, power_w=events.power_w - CAPACITY_W * (abs(events.time_s - 400) < 20))
    assert failures(judge(PRODUCTS[FFR], {"events": again}, CAPACITY_W)) == {"follows events"}


@pytest.mark.usefixtures("no_plots")
@pytest.mark.parametrize(("every", "gap_s", "missed"), [(50, 0, "sampling"), (1, 1.8, "speed")])
def test_missing_samples_cannot_hide_a_delay(tmp_path, monkeypatch, every, gap_s, missed):
    (trace,) = traces(FFR, delay(1.7))
    rows = np.arange(len(trace.time_s))[every // 2 :: every]
    for step_s in (60, 995):
        rows = rows[(trace.time_s[rows] < step_s - 0.05) | (trace.time_s[rows] >= step_s + gap_s)]
    monkeypatch.setattr(run, "read_recording", lambda *_: RecordedTests([trace.take(rows)]))
    result = run.qualify(tmp_path, FFR, capacity_w=CAPACITY_W, out=tmp_path)
    assert missed in failures(result)
    assert result.capacity_w == 0


def spoilt(rng, product):
    """The log of one test, with one to three things wrong with it."""
    test = rng.choice([test for test in PRODUCTS[product].tests if test.duration_s < 4000])
    frame = pd.DataFrame(ideal(product)[test.name].columns)
    if not isinstance(test, Regulation):
        frame = frame.drop(columns="request_w")
    frame = frame[:: rng.choice([10, 20, 50, 110, 290, 900])].reset_index(drop=True)
    for _ in range(rng.integers(1, 4)):
        column = rng.choice(frame.columns[1:])
        first, last = np.sort(rng.integers(0, len(frame) + 1, 2))
        match rng.integers(8):
            case 0:
                frame.loc[first:last, column] = rng.choice([np.nan, np.inf, 0, -1e4, 1e300])
            case 1:
                frame[column] = rng.choice([0.0, 1e-300, 50.0, BASELINE_W])
            case 2:
                frame["power_w"] = BASELINE_W + rng.choice([-3, 0, 3]) * (
                    frame["power_w"] - BASELINE_W
                )
            case 3:
                frame = frame[: max(last, 1)].copy()
            case 4:
                frame = frame.drop(columns="baseline_w", errors="ignore")
            case 5:
                frame.loc[first:, "time_s"] += rng.choice([-50, 3, 1e7])
            case 6:
                frame["power_w"] += rng.normal(0, CAPACITY_W, len(frame))
            case 7:
                frame["time_s"] *= rng.choice([0.5, 1.1, 30])
    return frame


@pytest.mark.slow
@pytest.mark.usefixtures("no_plots")
@pytest.mark.parametrize("product", PRODUCTS)
def test_any_recording_gets_a_verdict_or_a_clear_error(tmp_path, product):
    rng, verdicts = np.random.default_rng([14, *product.encode()]), 0
    for _ in range(CASES):
        spoilt(rng, product).to_csv(tmp_path / "log.csv", index=False)
        capacity_w = rng.choice([None, 1e-3, CAPACITY_W / 3, CAPACITY_W, 1e12])
        try:
            result = run.qualify(tmp_path / "log.csv", product, capacity_w=capacity_w, out=tmp_path)
        except InputError:
            continue
        verdicts += 1
        assert result.limited_by
        assert result.capacity_w > 0 or not result.passed
        json.dumps([vars(one) for one in result.requirements], allow_nan=False)
    assert verdicts


@pytest.mark.usefixtures("no_plots")
def test_a_capacity_far_below_the_response_is_reported(cli, tmp_path):
    for name, trace in ideal(CONTINENTAL).items():
        frame = pd.DataFrame(trace.columns).drop(columns="request_w")[::10]
        frame["power_w"] -= 2 * (BASELINE_W - frame["power_w"]) * (name != "linearity")
        frame.to_csv(tmp_path / f"{name}.csv", index=False)
    arguments = ("--product", CONTINENTAL, "--capacity", CAPACITY_W, "--json")
    result = cli("qualify", tmp_path, *arguments, status=1).json
    assert (result["capacity_w"], result["limited_by"].split()[0]) == (0, "excess")
