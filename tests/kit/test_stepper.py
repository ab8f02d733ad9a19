"""A trial that is stepped by hand is the trial that `run` runs."""

import gc
import subprocess
import sys
import threading

import pandas as pd
import pytest

import coldloop
from coldloop import ColdloopError, InputError, Stepper, plugins
from coldloop.control import Action, Decision
from coldloop.control.policies.simplest import NoPolicy
from examples.own_policy import OneByOne
from tests.trial.support import SMALL

BRIEF = SMALL | {"script.control_for_s": 60, "lab.links.loss": 0.1}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(plugins._own_classes, "policies", {})


def trial_threads():
    return [thread for thread in threading.enumerate() if thread.name == "coldloop-stepper"]


def step_to_the_end(trial, policy, snapshot):
    """Gives the time and the frequency of each snapshot, and what was shed in it."""
    seen = []
    while snapshot is not None:
        seen.append((snapshot.time_s, snapshot.frequency_hz, snapshot.shed.tolist()))
        snapshot = trial.step(policy.decide(snapshot))
    return seen


def assert_same_trial(stepped, ran):
    assert (ran.frame("decisions")["source"] == "policy").any()
    for table in ("decisions", "commands", "readings", "gauges", "truth"):
        pd.testing.assert_frame_equal(stepped.frame(table), ran.frame(table), check_exact=True)
    assert stepped.stopped_by is None


@pytest.mark.slow
def test_stepping_gives_the_decisions_of_run_with_or_without_a_record(tmp_path):
    with Stepper("syslab", BRIEF) as trial:
        unrecorded = step_to_the_end(trial, OneByOne(), trial.reset(seed=3))
        assert trial.result is None and not trial.snapshot.active
    assert list(tmp_path.iterdir()) == []
    with Stepper("syslab", BRIEF, out="logs") as trial:
        assert step_to_the_end(trial, OneByOne(), trial.reset(seed=3)) == unrecorded
    (ran,) = coldloop.run("syslab", BRIEF | {"seed": 3}, policy=OneByOne)
    assert_same_trial(trial.result, ran)
    assert "by-hand" in trial.result.report().read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["adaptive", "syslab"])
def test_a_policy_that_acts_outside_control_is_stepped_as_in_run_and_replays(name):
    policy = plugins.load("policies", name)(seed=2)
    with Stepper("syslab", BRIEF, out="logs") as trial:
        step_to_the_end(trial, policy, trial.reset(seed=2, policy=policy))
    defaults = {"seed": 2, f"policy.{name}": {}}
    (ran,) = coldloop.run("syslab", BRIEF | defaults, policy=name)
    assert_same_trial(trial.result, ran)
    assert coldloop.replay(trial.result.run_dir).identical


@pytest.mark.slow
def test_the_guard_rules_and_leaving_early_releases_every_fridge():
    everything = [Decision(fridge, Action.SHED, "all") for fridge in range(12)]
    with Stepper("syslab", BRIEF, out="logs") as trial:
        allowed = trial.reset().can_shed
        assert 0 < allowed.sum() < 12
        assert trial.step(everything).shed.tolist() == allowed.tolist()
    decisions = trial.result.frame("decisions")
    assert (decisions["verdict"] == "refused").sum() == 12 - allowed.sum()
    assert "before control had ended" in trial.result.stopped_by
    assert trial.result.unreleased == [] and trial_threads() == []


@pytest.mark.slow
def test_bad_decisions_are_refused_and_the_trial_goes_on():
    shed = Decision(0, Action.SHED, "")
    with Stepper("syslab", BRIEF) as trial:
        began_s = trial.reset().time_s
        for decisions, message in [
            (None, "give a list of decisions"),
            (shed, "give a list of decisions"),
            ([0, 1], "is not a decision"),
            ([(0, "off", "")], "is not a decision"),
            ([(0.5, "shed", "")], "is not a decision"),
            ([shed, Decision(12, Action.SHED, "")], "no fridge 12; give 0 to 11"),
        ]:
            with pytest.raises(InputError, match=message):
                trial.step(decisions)
        after = trial.step([])
        assert after.time_s == pytest.approx(began_s + 1) and not after.shed.any()


def test_a_fault_in_the_trial_reaches_the_caller():
    class Broken(NoPolicy):
        def decide(self, snapshot):
            raise ZeroDivisionError

    with Stepper("syslab", BRIEF) as trial, pytest.raises(ZeroDivisionError):
        trial.reset(policy=Broken())
    assert trial_threads() == []


@pytest.mark.slow
def test_a_stepper_that_is_never_closed_leaves_nothing_running():
    trial = Stepper("syslab", BRIEF)
    trial.reset()
    assert len(trial_threads()) == 1
    del trial
    gc.collect()
    assert trial_threads() == []
    script = f"import coldloop; trial = coldloop.Stepper('syslab', {BRIEF}); trial.reset()"
    ended = subprocess.run([sys.executable, "-W", "error", "-c", script], capture_output=True)
    assert (ended.returncode, ended.stderr) == (0, b"")


@pytest.mark.parametrize(
    ("config", "overrides"), [("bench-example", {}), ("syslab-wire", {}), ("syslab", {"speed": 5})]
)
def test_a_trial_on_the_wall_clock_is_refused(config, overrides):
    with pytest.raises(InputError, match=r"clock stands still.*coldloop\.run"):
        Stepper(config, overrides)


def test_misuse_is_explained():
    with Stepper("syslab") as trial:
        with pytest.raises(ColdloopError, match=r"call reset\(\)"):
            trial.step([])
        with pytest.raises(InputError, match="seed"):
            trial.reset(seed=-1)
        with pytest.raises(InputError, match="give a policy object"):
            trial.reset(policy=OneByOne)
