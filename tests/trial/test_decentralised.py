"""The published laws on plugs, with the fridges' own thermostats set cold."""

import numpy as np
import pytest

import coldloop
from coldloop.control import Action, Decision, Policy
from coldloop.metrics.audit import audit_floor
from coldloop.plant.fridge import FridgeState
from coldloop.records.trial import RecordedTrial
from coldloop.trial.run import run_trial
from tests.trial.support import config

LEAD_IN_S, DISTURBED_S = 2700, 400
SMALL = {
    "lab.fleet.count": 16,
    "lab.fleet.capacity_wh_per_k": [1.2, 1.8],
    "lab.fleet.doors_per_day": 0,
    "lab.island.droop_w_per_hz": 3000,
    "script.disturb_at_s": LEAD_IN_S + 100,
    "script.disturb_for_s": DISTURBED_S,
    "script.control_for_s": LEAD_IN_S + 100 + DISTURBED_S,
    "script.settle_s": 0,
}


def power_w_while_disturbed(policy, folder, lead_in_s, seed):
    own = {"policy.name": policy, f"policy.{policy}.lead_in_s": lead_in_s}
    own |= {"seed": seed, "lab.fleet.count": 48}
    result = run_trial(config("decentralised", SMALL, own), folder)
    run = RecordedTrial(result.run_dir)
    began_s = run.script_start_s + SMALL["script.disturb_at_s"]
    during = f"{began_s + 60} < time_s < {began_s + DISTURBED_S}"
    assert result.violations == []
    kept = f"{began_s - 1200} < time_s < {began_s + DISTURBED_S}"
    assert run.frame("truth").query(kept)["temperature_c"].min() > 2.5
    return run.frame("gauges").query(f"name == 'fridges_w' and {during}")["value"].mean()


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["tindemans", "vrettos"])
def test_the_law_keeps_the_band_and_answers_a_low_frequency(policy, tmp_path):
    """In one trial, the fleet's own swings are as large as its answer."""
    thermostat_only_w, answering_w = (
        sum(power_w_while_disturbed(policy, tmp_path, lead_in_s, seed) for seed in (1, 2, 3))
        for lead_in_s in (10**6, LEAD_IN_S)
    )
    assert answering_w < 0.85 * thermostat_only_w


@pytest.mark.slow
def test_the_guard_holds_the_floor_against_a_band_that_is_below_it(tmp_path):
    too_cold = {"policy.tindemans.band_c": [1.0, 5.0], "guard.floor_c": 3}
    result = run_trial(config("decentralised", SMALL, too_cold), tmp_path)
    run = RecordedTrial(result.run_dir)
    late = f"{run.script_start_s + LEAD_IN_S} < time_s < {run.phase_starts_s['release']}"
    assert run.frame("truth").query(late)["temperature_c"].min() >= 3
    assert "it is at its lower limit" in set(run.frame("decisions")["reason"])
    assert "not set colder" in " ".join(run.frame("events")["detail"])
    assert result.violations == []


@pytest.mark.slow
def test_the_guard_holds_the_floor_against_a_policy_that_restores_whenever_it_may(tmp_path):
    class RestoreAll(Policy):
        def decide(self, snapshot):
            return [Decision(one, Action.RESTORE, "") for one in np.flatnonzero(snapshot.shed)]

    (result,) = coldloop.run("decentralised", SMALL, policy=RestoreAll, out=tmp_path)
    restores = result.frame("decisions").query("source == 'policy' and verdict == 'accepted'")
    assert len(restores) > SMALL["lab.fleet.count"]
    assert result.violations == []


def test_the_audit_counts_a_fall_through_the_floor_only_while_coldloop_is_the_thermostat():
    course = [(1.0, False), (6.0, True), (2.0, False), (6.0, True), (2.0, False)]
    states = [
        FridgeState(100 * i, "fridge", c, not held, not held, held)
        for i, (c, held) in enumerate(course)
    ]
    assert [one.time_s for one in audit_floor(states, floor_c=3, until_s=300)] == [200]


def test_the_audit_counts_a_fridge_that_is_left_to_cool_below_its_floor():
    def cooled_for(run_s):
        course = [(0, 2.5, True), (1000 + run_s, 0.3, False)]
        states = [FridgeState(at_s, "fridge", c, runs, True, False) for at_s, c, runs in course]
        return audit_floor(states, floor_c=3, until_s=9000, control_s=1000, grace_s=500)

    assert (len(cooled_for(400)), len(cooled_for(600))) == (0, 1)
