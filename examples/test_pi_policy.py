"""Unit tests of a policy. They run no trial. Each fridge of a test snapshot draws 100 W.

pytest examples/test_pi_policy.py
"""

import pytest
from pi_policy import PiPolicy

from coldloop.control import Action
from coldloop.testing import snapshot

ONLY_P = {"proportional_w_per_hz": 400, "integral_w_per_hz_s": 0}
ONLY_I = {"proportional_w_per_hz": 0, "integral_w_per_hz_s": 100}


def fridges_to(action, decisions):
    return [decision.fridge for decision in decisions if decision.action is action]


def test_it_does_nothing_at_nominal_frequency():
    assert PiPolicy().decide(snapshot(frequency_hz=50.0)) == []
    assert PiPolicy().decide(snapshot(frequency_hz=60.0, nominal_hz=60.0)) == []


@pytest.mark.parametrize(("frequency_hz", "count"), [(49.9, 0), (49.8, 1), (49.5, 2), (49.0, 4)])
def test_it_sheds_in_proportion_to_the_error(frequency_hz, count):
    decisions = PiPolicy(ONLY_P).decide(snapshot(frequency_hz, fridges=5))
    assert len(fridges_to(Action.SHED, decisions)) == count


def test_it_sheds_those_that_may_go_off_and_have_the_most_time():
    low = snapshot(49.5, fridges=4, spare_s=[600, 1500, 900, 1200], can_shed=[1, 0, 1, 1])
    assert fridges_to(Action.SHED, PiPolicy(ONLY_P).decide(low)) == [3, 2]


def test_it_restores_the_one_with_the_least_time_first():
    better = snapshot(49.75, shed=[True, True, False], spare_s=[900, 400, 1200])
    assert fridges_to(Action.RESTORE, PiPolicy(ONLY_P).decide(better)) == [1]


def test_a_small_error_that_lasts_sheds_a_fridge():
    policy = PiPolicy(ONLY_I)
    assert policy.decide(snapshot(49.9, time_s=0)) == []
    assert len(fridges_to(Action.SHED, policy.decide(snapshot(49.9, time_s=10)))) == 1


def test_the_integral_does_not_wind_up():
    policy = PiPolicy(ONLY_I)
    for time_s in (0, 1000):
        policy.decide(snapshot(49.0, time_s=time_s, shed=True))
    decisions = policy.decide(snapshot(50.5, time_s=1002, shed=True))
    assert len(fridges_to(Action.RESTORE, decisions)) == 1


def test_it_waits_for_control_and_for_a_frequency():
    assert PiPolicy().decide(snapshot(49.0, active=False, can_shed=True)) == []
    assert PiPolicy().decide(snapshot(None)) == []
