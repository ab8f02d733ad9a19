from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from coldloop.control import Action
from coldloop.control.policies.capacity import Capacity
from coldloop.control.policies.reserve import ReservePolicy, ReserveSettings
from coldloop.errors import InputError
from coldloop.settings import check
from tests.policies.rig import COMPRESSOR_W, Rig

MAINS = {"inertia_j_per_hz": 1e12}


def rig_with(*schedule):
    return Rig(ReservePolicy, 20, False, {"schedule": list(schedule)}, **MAINS)


def test_it_follows_a_schedule_in_watts_and_in_shares():
    rig = rig_with(
        {"at_s": 20, "share": 0.3}, {"at_s": 100, "power_w": 800}, {"at_s": 400, "share": 0}
    )
    rows = rig.run(480)
    assert rows["off_w"][[15, 90, 390, 470]].tolist() == [0, 300, 800, 0]  # of 1,000 W on average
    assert rows["delivered_w"].tolist() == pytest.approx(rows["off_w"].tolist(), abs=1e-6)
    assert rows["warning"].isna().all()


def test_commands_under_way_are_not_sent_twice():
    rig = rig_with({"at_s": 0, "power_w": 500})
    rig.run(150)
    assert [ruling.action for ruling in rig.rulings] == [Action.SHED] * 5


def test_a_signal_replaces_the_schedule_and_a_stale_one_asks_for_nothing():
    rig = rig_with({"at_s": 0, "power_w": 1000})
    rig.request_w = 400.0
    assert rig.run(200)["off_w"].iloc[-1] == 400
    rig.request_w = None
    last = rig.run(120).iloc[-1]
    assert last["off_w"] == 0
    assert "stale" in last["warning"]


def test_fridges_that_do_not_stop_are_replaced():
    rig = rig_with({"at_s": 0, "power_w": 500})
    rig.stuck_on = set(range(0, 20, 2))
    assert (rig.run(400)["off_w"][250:] == 500).all()
    assert any(ruling.reason == "it did not stop" for ruling in rig.rulings)


@pytest.mark.parametrize(
    ("request_w", "off_w", "words"),
    [
        (None, 0, "nothing is requested"),
        (-200.0, 0, "negative"),
        (3000.0, 20 * COMPRESSOR_W, "cannot be met"),
    ],
)
def test_it_says_what_it_cannot_do(request_w, off_w, words):
    rig = rig_with()
    rig.request_w = request_w
    last = rig.run(100).iloc[-1]
    assert last["off_w"] == off_w
    assert words in last["warning"]


@pytest.mark.parametrize(
    ("schedule", "words"),
    [
        ([{"at_s": 0}], "schedule.1: give either power_w or share"),
        ([{"at_s": 0, "share": 0.1, "power_w": 5}], "give either power_w or share"),
        ([{"at_s": 0, "share": 25}], "schedule.1.share"),
        ([{"at_s": 9, "share": 0.1}, {"at_s": 9, "share": 0}], "in order of at_s"),
    ],
)
def test_a_bad_schedule_is_refused(schedule, words):
    with pytest.raises(InputError, match=words):
        check(ReserveSettings, {"schedule": schedule}, "test")


def capacity_of(running_w, spare_s, has_thermometer=True):
    """Fridges that run for half the time, and are at their coldest."""
    each = np.ones(len(running_w))
    fridges = SimpleNamespace(
        running_w=np.array(running_w, float),
        usual_rest_s=1200 * each,
        usual_run_s=1200 * each,
        off_time_s=1200 * each,
        shortest_on_s=120 * each,
        trusted=each > 0,
        limit_c=each * (8 if has_thermometer else np.nan),
    )
    snapshot = SimpleNamespace(fridges=fridges, min_off_s=180)
    return Capacity(snapshot, fridges.running_w / 2, spare_s * each)


def test_capacity_counts_only_what_the_policy_could_use():
    usual_w = capacity_of([90] * 10, 900).power_w(900)
    assert 0 < usual_w < 450
    assert capacity_of([90] * 10, 1e9).power_w(900) < 450
    assert capacity_of([90] * 10, 200).power_w(900) == 0
    assert capacity_of([90] * 10, np.nan).power_w(900) == 0
    assert capacity_of([90] * 10, 900, has_thermometer=False).power_w(900) < usual_w
    assert capacity_of([90] * 10 + [1700], 900).power_w(900) == usual_w


@given(st.floats(400, 9000), st.floats(0.01, 0.7))
def test_endurance_is_the_inverse_of_capacity(spare_s, share):
    capacity, power_w = capacity_of([90] * 10, spare_s), share * 450
    lasts_s = capacity.endurance_s(power_w)
    assert capacity.power_w(lasts_s) >= power_w
    assert lasts_s > 0.98e6 or capacity.power_w(1.011 * lasts_s) < power_w
    assert capacity.endurance_s(451) == 0


def test_it_warns_of_a_script_that_would_cut_the_request_short():
    rig = Rig(ReservePolicy, settings={"schedule": [{"at_s": 0, "share": 0.2}]})
    assert "until_restored = false" in rig.run(1)["warning"][0]


def test_one_large_compressor_does_not_keep_the_small_ones_from_following():
    rig = Rig(ReservePolicy, until_restored=False, powers_w={0: 900.0}, **MAINS)
    rig.request_w = 300.0
    assert rig.run(100)["off_w"].iloc[-1] == 300


def test_a_defrost_heater_elsewhere_does_not_delay_a_shed():
    rig = rig_with()
    rig.controller.exclude("0", True)
    rig.heater_w, rig.request_w = {0: 1000.0}, 400.0
    rig.run(40)
    assert [ruling.action for ruling in rig.rulings] == [Action.SHED] * 4


def test_a_defrost_after_a_shed_does_not_count_against_the_reduction():
    rig = rig_with()
    rig.request_w = 400.0
    rig.run(200)
    rig.request_w = 300.0
    rig.run(60)
    (restored,) = [ruling.fridge for ruling in rig.rulings if ruling.action is Action.RESTORE]
    rig.controller.exclude(str(restored), True)
    rig.heater_w = {restored: 200.0}
    last = rig.run(80).iloc[-1]
    assert last["delivered_w"] == pytest.approx(last["off_w"] + 200)
