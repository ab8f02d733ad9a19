"""The guard's bound by itself, against times worked out by hand."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from coldloop.control.estimate.facts import Facts
from coldloop.control.safety import bound

NOW_S = 10_000.0
JUST_STOPPED = {
    "running": 0,
    "cools_by_cycle": 0,
    "period_start_s": NOW_S,
    "period_start_c": 3,
    "changed_c": 3,
    "changed_s": NOW_S,
    "unseen_from_s": NOW_S,
    "uncooled_s": 0,
    "uncooled_from_s": NOW_S,
    "uncooled_until_s": math.inf,
    "lag_s": 0,
    "usual_silence_s": 90,
    "next_change_s": 0,
    "lower_c": 3,
    "knee_c": 5,
    "peak_c": 6,
    "on_period_s": 1000,
    "off_period_s": 3000,
    "shortest_off_s": 2500,
    "cooling_c_per_s": 0.003,
    "warming_c_per_s": 0.001,
    "warming_above_c_per_s": 0.001,
    "next_defrost_s": math.inf,
    "defrost_rise_c": math.inf,
}
"""It warms by 1 °C in 1000 s, and may get 4 °C warmer."""
RUNNING = {
    "running": 1,
    "cools_by_cycle": 1,
    "period_start_c": 6,
    "uncooled_from_s": NOW_S - 3000,
    "uncooled_until_s": NOW_S,
}
BLIND = {"lower_c": 0, "period_start_c": 0, "changed_c": math.nan, "cooling_c_per_s": 0.001}


def facts_of(**changes):
    """What a test does not name is unknown, the model's forecast included."""
    values = dict.fromkeys(Facts._fields, math.nan) | JUST_STOPPED | changes
    return Facts(**{name: np.array([value], float) for name, value in values.items()})


def bound_s(after_s=0, top_c=7, **changes):
    facts, time_s = facts_of(**changes), NOW_S + after_s
    top_c = np.array([top_c], float)
    return bound.defrost_time_s(facts, time_s, bound.air_time_s(facts, time_s, top_c), top_c).item()


@pytest.mark.parametrize(
    ("case", "expected_s"),
    [
        ({}, 4000),
        ({"changed_c": 5}, 2000),
        ({"changed_c": 7.5}, -500),
        # Sheds have shown half the slope above the knee.
        ({"warming_above_c_per_s": 0.0005}, 6000),
        ({"warming_above_c_per_s": 0.0005, "changed_c": 6}, 2000),
        ({"warming_above_c_per_s": 0.0005, "top_c": 4}, 1000),
        ({"after_s": 100}, 3900),
        # The 300 s for which the thermometer is overdue count as 500 s.
        ({"after_s": 480}, 3320),
        # A rising reading trails the air by its lag, but not back beyond the cut.
        ({"lag_s": 120, "unseen_from_s": NOW_S - 120, "uncooled_from_s": NOW_S - 900}, 3880),
        ({"lag_s": 120, "unseen_from_s": NOW_S - 120, "uncooled_from_s": NOW_S - 50}, 3950),
        # A frozen thermometer does not hide an earlier shed.
        ({"uncooled_s": 150}, 3850),
        # Halfway through an on period, a thermometer that reads too cold is overruled.
        (RUNNING | {"after_s": 500}, 2500),
        # An on period that is 500 s overdue may be a frozen reading.
        (RUNNING | {"after_s": 1500}, 3500),
        # Cooling that the thermometer has not shown earns nothing.
        (RUNNING | {"changed_c": 6, "after_s": 900}, 1000),
        ({"next_defrost_s": -math.inf, "defrost_rise_c": 1}, 3000),
        ({"next_defrost_s": -math.inf, "defrost_rise_c": 2}, -math.inf),
        ({"next_defrost_s": -math.inf}, -math.inf),
        # 1500 s off, 500 s to make up for that and two on periods end just before the defrost.
        ({"next_defrost_s": NOW_S + 4000}, 1500),
    ],
)
def test_it_gives_the_time_worked_out_by_hand(case, expected_s):
    assert bound_s(**case) == pytest.approx(expected_s)


@pytest.mark.parametrize(
    ("after_s", "case", "expected_s"),
    [(0, {}, 1250), (1000, {}, 250), (0, {"period_start_c": 0.9}, 300)],
)
def test_with_no_thermometer_it_is_a_share_of_the_shortest_off_period(after_s, case, expected_s):
    time_s = bound.blind_time_s(facts_of(**BLIND | case), NOW_S + after_s, share=0.5)
    assert time_s.item() == pytest.approx(expected_s)


def test_later_readings_can_add_only_the_cooling_that_was_unseen_at_the_cut():
    facts = facts_of(**RUNNING, lag_s=100)
    assert bound.head_start_s(facts, 0, NOW_S + 50) == pytest.approx(3 * 150)
    assert bound.head_start_s(facts, 0, NOW_S + 5000) == pytest.approx(3 * 280)


@pytest.mark.parametrize("name", ["changed_c", "warming_c_per_s", "knee_c", "top_c"])
def test_it_is_unknown_if_what_it_rests_on_is(name):
    assert math.isnan(bound_s(**{name: math.nan}))


cases = st.fixed_dictionaries(
    {
        "after_s": st.floats(0, 4000),
        "changed_c": st.floats(0, 8),
        "uncooled_s": st.floats(0, 1000),
        "defrost_rise_c": st.floats(0, 4),
        "next_defrost_s": st.floats(0, 3 * NOW_S),
    }
)


@given(cases, st.sampled_from(["after_s", "changed_c", "uncooled_s", "defrost_rise_c"]))
def test_worse_news_never_gives_more_time(case, worse):
    assert bound_s(**case | {worse: 1.2 * case[worse] + 0.1}) <= bound_s(**case) + 1e-6


@given(cases)
def test_air_that_warms_as_usual_is_at_most_at_its_top_when_the_time_is_up(case):
    uncooled_s = case["uncooled_s"] + case["after_s"] + bound_s(**case)
    assert case["changed_c"] + uncooled_s / 1000 <= 7 + 1e-9
