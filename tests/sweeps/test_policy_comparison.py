import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import coldloop
from coldloop.reports.policies import figures_table
from coldloop.sweeps.policies import PolicyComparison, PolicyTrials, compare_policies

SMALL = {
    "lab.fleet.count": 8,
    "lab.fleet.capacity_wh_per_k": [1, 1.5],
    "lab.fleet.delayed_share": 0,
    "script.disturb_at_s": 0,
    "script.disturb_w": 300,
    "script.control_at_s": 70,
    "script.control_for_s": 150,
    "script.settle_s": 0,
}
FLAGS = [f"--set={key}={value}" for key, value in SMALL.items()]


@pytest.mark.slow
def test_a_policy_is_set_beside_both_baselines_over_one_window(cli):
    found = cli("compare", "syslab", *FLAGS, "--trials", 2, "--json").json
    own, none, shed_all = found["policies"]
    assert [one["policy"] for one in found["policies"]] == ["syslab", "none", "shed-all"]
    assert (found["window_s"], found["seeds"]) == (150, [1, 2])
    assert (none["switchings"], none["energy_shed_wh"]) == (0, 0)
    assert (none["needed_restoring"], none["restored"]) == (2, 0)
    assert none["median_restore_time_s"] is None
    assert shed_all["restored"] == 2
    low, high = shed_all["intervals"]["rms_error_hz"]
    assert low < shed_all["rms_error_hz"] < min(high, none["rms_error_hz"])
    gain_hz = shed_all["against_first"]["rms_error_hz"]["value"]
    assert gain_hz == pytest.approx(shed_all["rms_error_hz"] - own["rms_error_hz"])

    trials = pd.read_csv(Path(found["report"]).with_name("trials.csv"))
    trial = trials.query("policy == 'shed-all' and seed == 2").iloc[0]
    (alone,) = coldloop.run("syslab", SMALL | {"seed": 2, "policy.name": "shed-all"})
    assert trial["restore_time_s"] == pytest.approx(alone.restore_time_s)

    record = coldloop.open_run(trial["run_dir"])
    start_s = record.meta["script_start_s"] + 70
    frequency_hz = record.series("frequency")["meter"].loc[start_s : start_s + 150]
    assert frequency_hz.index[-1] > start_s + 148  # although control ended long before
    assert trial["rms_error_hz"] == pytest.approx(np.sqrt(((frequency_hz - 50) ** 2).mean()), 0.01)
    assert trial["switchings"] == sum(step.fridges for step in alone.steps) > 0
    # Each shed takes effect within 10 s, and its minimum off time outlasts the window.
    shed_wh = sum(step.reduction_w * (145 - step.time_s) for step in alone.steps) / 3600
    assert trial["energy_shed_wh"] == pytest.approx(shed_wh, rel=0.1)
    truth = record.frame("truth")
    within_c = truth.loc[truth["time_s"].between(start_s, start_s + 150), "temperature_c"]
    assert within_c.max() <= trial["warmest_c"] <= truth["temperature_c"].max()


def test_shed_all_leaves_an_undisturbed_island_alone(tmp_path):
    calm = SMALL | {"script.disturb_w": 0}
    comparison = compare_policies("syslab", ["shed-all"], calm, trials=1, out=tmp_path)
    assert comparison.policies[0].estimates()["switchings"].value == 0
    header, (row,) = figures_table(comparison)
    assert row[:2] == ["shed-all", "nothing to restore"]
    assert "Restore time (s)" not in header


@pytest.mark.slow
def test_shed_all_gives_the_fridges_back_at_nominal_frequency(tmp_path):
    lasting = {"script.until_restored": False, "script.control_for_s": 300}
    (result,) = coldloop.run("syslab", SMALL | lasting, policy="shed-all", out=tmp_path)
    decisions = result.frame("decisions").query("source == 'policy' and verdict == 'accepted'")
    sheds, restores = (decisions[decisions["action"] == one] for one in ("shed", "restore"))
    assert set(restores["fridge"]) == set(sheds["fridge"]) != set()
    waited_s = restores["time_s"].min() - sheds["time_s"].min()
    assert waited_s == pytest.approx(result.restore_time_s, abs=2)


def policy_with(name, restore_times_s):
    figures = pd.DataFrame({"restore_time_s": restore_times_s})
    figures["needed_restoring"] = figures["restore_time_s"].notna()
    others = ("rms_error_hz", "energy_shed_wh", "switchings", "warmest_c", "violations")
    return PolicyTrials(name, figures.assign(**dict.fromkeys(others, 0), warnings=""), [])


def test_a_trial_that_never_restores_counts_and_one_with_nothing_to_restore_does_not():
    quick = policy_with("quick", [10, 20, math.inf, math.nan, math.nan])
    slow = policy_with("slow", [40, math.inf, math.inf, math.nan, math.nan])
    comparison = PolicyComparison(None, 100, [quick, slow])
    rows = figures_table(comparison)[1]
    assert [row[1:3] for row in rows] == [["2 of 3", "20.0"], ["1 of 3", "never"]]
    assert slow.differences_from(quick)["restore_time_s"].value == 30


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("syslab", "--policy", "none", "--policy", "shedall"), "did you mean 'shed-all'"),
        (("syslab", "--trials", 0), "from 1 to 1000"),
        (("syslab", "--controller", "short"), "is a trial"),
        (("syslab", "--hours", 1), "is a trial"),
        (("syslab", "--set", "speed=1"), "only on simulated trials"),
        (("vrettos", "--policy", "none"), "is not a trial"),
        (("vrettos", "--trials", 3), "is not a trial"),
    ],
)
def test_bad_input_is_refused_before_any_trial(cli, arguments, message):
    assert message in cli("compare", *arguments, status=2).stderr
    assert not list(Path().glob("logs/*"))
