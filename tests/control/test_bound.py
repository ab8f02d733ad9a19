"""The guard's bound by itself, against times worked out by hand."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from coldloop.control.estimate.facts import Facts
from coldloop.control.safety.bound import safe_time_s
from coldloop.control.safety.limits import GuardSettings

NOW_S = 10_000.0
JUST_STOPPED = {
    "running": 0,
    "is_cooling": 0,
    "period_start_s": NOW_S,
    "period_start_c": 3,
    "warmest_s": NOW_S,
    "warmest_c": 3,
    "hidden_c": 0,
    "usual_silence_s": 180,
    "lower_c": 3,
    "band_c": 3,
    "on_period_s": 1000,
    "off_period_s": 3000,
    "cautious_off_s": 1500,
    "next_defrost_s": math.inf,
    "defrost_rise_c": math.inf,
    "may_be_warm": 0,
}
"""It warms by 1 °C in 1000 s, or twice as fast at worst. Its limit is 4 °C above its air."""
BLIND = {"blind": True, "lower_c": 0, "band_c": 1, "period_start_c": 0, "warmest_c": math.nan}


def bound_s(after_s=0, limit_c=7, is_learnt=False, reserve_s=200, blind=False, **changes):
    """What a test does not name is unknown, the model's forecast included."""
    values = dict.fromkeys(Facts._fields, math.nan) | JUST_STOPPED | changes
    facts = Facts(**{name: np.array([value], float) for name, value in values.items()})
    return safe_time_s(
        facts,
        NOW_S + after_s,
        limit_c=np.array([limit_c], float),
        limit_is_learnt=np.array([is_learnt]),
        reserve_s=np.array([reserve_s], float),
        blind=np.array([blind]),
        limits=GuardSettings(sensor_error_c=0.5),
    ).item()


@pytest.mark.parametrize(
    ("case", "expected_s"),
    [
        # 4 °C, less the sensor's 0.5 and the 0.2 by which it may warm faster in the reserve
        ({}, 3300),
        ({"is_learnt": True}, 3500),
        ({"is_learnt": True, "reserve_s": 900}, 3100),
        ({"hidden_c": 0.4}, 2900),
        ({"warmest_c": 5}, 1300),
        # A thermometer that reads too cold is overruled by the cycle.
        ({"warmest_c": 1}, 3300),
        ({"after_s": 100}, 3200),
        # The 300 s for which the thermometer is overdue count double.
        ({"after_s": 480}, 2520),
        ({"warmest_c": 6.5}, 0),
        ({"may_be_warm": 1}, 0),
        # Halfway through an on period that began at 6 °C
        ({"running": 1, "is_cooling": 1, "period_start_c": 6, "after_s": 500}, 1800),
        # An on period that is 500 s overdue may be a frozen reading.
        ({"running": 1, "is_cooling": 1, "period_start_c": 6, "after_s": 1500}, 2800),
        # Cooling that the thermometer has not shown earns nothing.
        ({"running": 1, "is_cooling": 1, "warmest_c": 6, "after_s": 900}, 300),
        ({"next_defrost_s": -math.inf, "defrost_rise_c": 2}, 1300),
        ({"next_defrost_s": -math.inf}, 0),
        # 1500 s off, 500 s to make up for that and an on period end just before the defrost.
        ({"next_defrost_s": NOW_S + 3000}, 1500),
        # Half of the shortest off period, which is 2500 s
        (BLIND, 1250),
        (BLIND | {"after_s": 1000}, 250),
        (BLIND | {"period_start_c": 0.9}, 300),
    ],
)
def test_it_gives_the_time_worked_out_by_hand(case, expected_s):
    assert bound_s(**case) == pytest.approx(expected_s)


@pytest.mark.parametrize("name", ["warmest_c", "band_c", "off_period_s", "on_period_s", "limit_c"])
def test_it_is_unknown_if_what_it_rests_on_is(name):
    assert math.isnan(bound_s(**{name: math.nan}))


cases = st.fixed_dictionaries(
    {
        "after_s": st.floats(0, 4000),
        "warmest_c": st.floats(0, 8),
        "hidden_c": st.floats(0, 1),
        "reserve_s": st.floats(0, 1200),
        "defrost_rise_c": st.floats(0, 4),
        "next_defrost_s": st.floats(0, 3 * NOW_S),
        "is_learnt": st.booleans(),
    }
)


@given(cases, st.sampled_from(["after_s", "warmest_c", "hidden_c", "reserve_s", "defrost_rise_c"]))
def test_worse_news_never_gives_more_time(case, worse):
    assert bound_s(**case | {worse: 1.2 * case[worse] + 0.1}) <= bound_s(**case) + 1e-9


@given(cases)
def test_air_that_warms_as_usual_is_below_its_limit_when_the_time_is_up(case):
    if time_s := bound_s(**case):
        assert (
            case["warmest_c"] + case["hidden_c"] + (case["after_s"] + time_s) / 1000 <= 6.5 + 1e-9
        )
