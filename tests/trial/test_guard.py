"""The guard against arbitrary policies and faults, judged by the simulated fridges' true state."""

import random
import tempfile
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.fault_campaign import Greedy, trial
from coldloop.bench.operator import Operator
from coldloop.control import Action, Decision, Policy
from coldloop.control.safety.guard import Guard
from coldloop.errors import ColdloopError
from coldloop.records.trial import RecordedTrial
from coldloop.site.config import PolicySettings
from coldloop.trial.run import run_trial
from tests.trial.support import config

LONG_CONTROL = {
    "script.island": False,
    "script.disturb_w": 0,
    "script.control_at_s": 0,
    "script.control_for_s": 2400,
    "script.until_restored": False,
    "script.settle_s": 0,
    "grid.fridges": "direct",
    "periods.cycle_s": 4,
    "periods.meter_s": 4,
    "lab.fleet.count": 6,
    "lab.fleet.capacity_wh_per_k": [1.5, 2.5],
    "lab.fleet.doors_per_day": 0,
}


class Arbitrary(Policy):
    """Ignores all that the snapshot says."""

    def __init__(self, seed, shed_rate, restore_rate):
        super().__init__(None, seed)
        self._rng = random.Random(seed)
        self._rates = {Action.SHED: shed_rate, Action.RESTORE: restore_rate}

    def decide(self, snapshot):
        for fridge in range(len(snapshot.held)):
            for action, rate in self._rates.items():
                if self._rng.random() < rate:
                    yield Decision(fridge, action, "a whim")


def run_with(policy, out, *layers, operator=None):
    with mock.patch.object(PolicySettings, "make", lambda *_: policy):
        return run_trial(config("syslab", LONG_CONTROL, *layers), out, operator=operator)


def fault(kind, devices, at_s=900):
    return {"lab.fault": [{"kind": kind, "devices": devices, "at_s": at_s, "for_s": 9000}]}


def powerless_at(result, time_s):
    run = RecordedTrial(result.run_dir)
    truth = run.frame("truth").query(f"time_s <= {run.script_start_s + time_s}")
    return int((~truth.groupby("fridge")["powered"].last()).sum())


rates = st.sampled_from([0, 0.002, 0.05, 1])


@pytest.mark.slow
@settings(max_examples=16)
@given(st.integers(0, 10**6), rates.filter(bool), rates, st.booleans(), st.sampled_from([0, 0.3]))
def test_no_policy_breaks_a_rule(seed, shed_rate, restore_rate, thermometers, loss):
    lab = {"seed": seed, "lab.fleet.thermometers": thermometers, "lab.links.loss": loss}
    with tempfile.TemporaryDirectory() as out:
        result = run_with(Arbitrary(seed, shed_rate, restore_rate), out, lab)
        run = RecordedTrial(result.run_dir)
        commands, decisions = run.frame("commands"), run.frame("decisions")
        assert powerless_at(result, 1e9) == 0
    assert result.violations == []
    firsts = commands[commands["command"] != commands.groupby("device")["command"].shift()]
    overrides_s = decisions.query("verdict == 'override'")["time_s"]
    staggered_s = firsts.query("command == 'on' and time_s not in @overrides_s")["time_s"]
    assert (staggered_s.diff().dropna() >= run.guard.restart_gap_s).all()
    assert len(overrides_s) == result.overrides


def test_the_audit_sees_what_a_missing_guard_would_do(tmp_path):
    review = Guard.review

    def careless(guard, time_s, outlook, *rest):
        endless_s = dict.fromkeys(["air_s", "safe_s", "running_for_s"], np.full(6, 1e6))
        return review(guard, time_s, outlook._replace(**endless_s), *rest)

    with mock.patch.object(Guard, "review", careless):
        result = run_with(Greedy(None, 0), tmp_path, {"script.control_for_s": 4000})
    assert result.temperature_violations > 0
    assert result.lockout_violations > 0


@pytest.mark.parametrize(
    ("kind", "devices", "within_s"),
    [
        ("silent", "meter", 180 + 60),
        ("frozen", "meter", 180 + 60),
        ("garbage", "meter", 180 + 60),
        ("silent", "*.thermometer", 400 + 20),
        ("garbage", "*.thermometer", 120 + 20),
        ("garbage", "*.plug", 30),
        ("silent", "*.plug", 180 + 5),
        ("deaf", "*.plug", 180 + 5),
    ],
)
def test_a_fault_ends_all_shedding(tmp_path, kind, devices, within_s):
    slow = {"lab.fleet.types": [{"power_w": 100, "run_s": 2400, "rest_s": 2400}]}
    short = {"script.control_for_s": 600, "guard.service_margin_c": 3}
    result = run_with(Greedy(None, 0), tmp_path, slow, short, fault(kind, devices, at_s=60))
    assert powerless_at(result, 60) > 0
    assert powerless_at(result, 60 + within_s) == powerless_at(result, 599) == 0
    assert result.violations == []


@pytest.mark.slow
@pytest.mark.parametrize("thermometers", [True, False])
@pytest.mark.parametrize("at_s", [1, 300])
def test_readings_that_freeze_at_a_plausible_value_prolong_no_shed(tmp_path, thermometers, at_s):
    lab = {"lab.fleet.thermometers": thermometers, "script.control_at_s": 150}
    result = run_with(Greedy(None, 0), tmp_path, lab, fault("frozen", "fridge-*", at_s))
    assert result.steps
    assert result.violations == []


def test_a_fridge_with_no_thermometer_is_shed_for_a_bounded_share_of_its_rest(tmp_path):
    blind = {"lab.fleet.thermometers": False, "guard.blind_share": 0.3}
    blind["lab.fleet.types"] = [{"power_w": 100, "run_s": 1500, "rest_s": 3000}]
    truth = RecordedTrial(run_with(Arbitrary(1, 0.01, 0), tmp_path, blind).run_dir).frame("truth")
    truth["lasts_s"] = -truth.groupby("fridge")["time_s"].diff(-1)
    assert 300 < truth.query("not powered")["lasts_s"].max() <= 0.3 * 3000


def test_a_policy_that_raises_ends_in_release(tmp_path):
    class Broken(Greedy):
        def decide(self, snapshot):
            if snapshot.confirmed_off.any():
                raise ZeroDivisionError
            return super().decide(snapshot)

    with pytest.raises(ZeroDivisionError, match="all released"):
        run_with(Broken(None, 0), tmp_path)
    run = RecordedTrial(next(tmp_path.iterdir()))
    powered = run.frame("truth").groupby("fridge")["powered"]
    assert not powered.min().all()
    assert powered.last().all()
    assert run.meta["ending"] == {"stopped_by": "failure: ZeroDivisionError()", "unreleased": []}


def test_an_excluded_fridge_is_given_back_and_left_alone(tmp_path):
    excluded = []

    def exclude_the_first_shed(status):
        if status.snapshot.confirmed_off.any() and not excluded:
            excluded.append(status.snapshot.fridges.names[status.snapshot.confirmed_off.argmax()])
            operator.exclude(excluded[0])

    operator = Operator(exclude_the_first_shed)
    run = RecordedTrial(run_with(Greedy(None, 0), tmp_path, operator=operator).run_dir)
    own = run.frame("decisions").query("fridge in @excluded")
    assert own["reason"].tolist()[:2] == ["greed", "the operator excluded it"]
    assert own["action"].tolist().count("shed") == 1
    assert run.frame("events").query("kind == 'exclude'")["detail"].tolist() == excluded


def test_a_trial_says_what_it_waits_for_and_a_simulated_one_gives_up(tmp_path):
    said = set()
    operator = Operator(lambda status: said.add(status.waiting))
    lost = {"script.observe_max_s": 300, "lab.links.loss": 1}
    with pytest.raises(ColdloopError, match="an hour of waiting for fresh readings"):
        run_with(Greedy(None, 0), tmp_path, lost, operator=operator)
    assert "a whole cycle of each fridge: 0 of 6 known, 6 needed" in said


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_few_trials_of_the_fault_campaign(seed):
    result, _ = trial(seed)
    assert result.violations == []
