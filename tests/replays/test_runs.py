import contextlib
import re
import shutil
import sqlite3
import subprocess
import sys
import time
import tracemalloc

import pytest

import coldloop
from coldloop.bench.operator import Operator
from coldloop.control.policies.syslab import SyslabPolicy
from coldloop.dashboard import player
from coldloop.records.trial import RecordedTrial
from coldloop.replays.comparison import compare
from coldloop.replays.cycles import recorded_controls, replay_cycles
from coldloop.trial.run import run_trial
from tests.trial.support import PATIENT, config, flags

pytestmark = pytest.mark.usefixtures("undrawn")

QUICK = {
    "script.disturb_at_s": 0,
    "script.disturb_for_s": 40,
    "script.control_at_s": 50,
    "script.control_for_s": 200,
    "script.settle_s": 0,
    "script.observe_max_s": 7200,
    "lab.fleet.count": 8,
    "lab.fleet.capacity_wh_per_k": [1.5, 2.0],
    "guard.service_margin_c": 4,
    "guard.min_off_s": 60,
    "policy.syslab.step_w": 100,
}


def record(folder, *layers, name="syslab", operator=None):
    return RecordedTrial(run_trial(config(name, QUICK, *layers), folder, operator=operator).run_dir)


def replayed(run, overrides={}):  # noqa: B006
    return [
        (
            status.snapshot.time_s,
            status.snapshot.fridges.names[fridge],
            action,
            "policy" if by_policy else "guard",
            verdict,
            reason,
        )
        for status in replay_cycles(run, recorded_controls(run, overrides))
        for fridge, action, by_policy, verdict, reason in status.rulings
    ]


def assert_replays_to_the_letter(run):
    recorded = list(run.rows("decisions"))
    assert any(row[2] == "shed" for row in recorded)
    assert replayed(run) == recorded


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return record(tmp_path_factory.mktemp("runs"))


@pytest.mark.slow
def test_a_run_replays_to_its_own_decisions(cli, run):
    assert_replays_to_the_letter(run)
    result = cli("replay", run.path.parent, "--json").json
    assert result["identical"] is True
    assert result["decisions"] == len(run.frame("decisions"))
    assert result["differences"] == result["notes"] == []
    assert result["prediction_error_pct"]["count"] > 0
    assert result["prediction_error_pct"]["median"] < 15


@pytest.mark.slow
def test_another_policy_replays_over_lossy_links(tmp_path):
    assert_replays_to_the_letter(
        record(tmp_path, {"policy.name": "adaptive", "lab.links.loss": 0.2})
    )


def test_the_operators_exclusions_replay(tmp_path):
    def exclude_the_shed(status):
        for fridge in status.snapshot.confirmed_off.nonzero()[0]:
            operator.exclude(status.snapshot.fridges.names[fridge])

    operator = Operator(exclude_the_shed)
    run = record(tmp_path, operator=operator)
    assert "the operator excluded it" in set(run.frame("decisions")["reason"])
    assert_replays_to_the_letter(run)


@pytest.mark.slow
def test_a_run_on_the_wall_clock_over_real_drivers_replays(tmp_path, program):
    program("mosquitto")
    fast = {"speed": 120, "lab.island.generator_w": 11_700, "script.control_for_s": 100}
    assert_replays_to_the_letter(record(tmp_path, PATIENT, fast, name="syslab-mqtt"))


@pytest.mark.slow
def test_a_killed_run_replays_as_far_as_it_got(tmp_path):
    endless = QUICK | PATIENT | {"script.until_restored": False, "script.control_for_s": 90_000}
    command = [sys.executable, "-m", "coldloop", "run", "syslab", *flags(endless)]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) as process:
        try:
            while process.poll() is None and not _has_decided(tmp_path):
                time.sleep(0.1)
        finally:
            process.kill()
    run = RecordedTrial(next(tmp_path.glob("logs/*")))
    assert "ending" not in run.meta
    assert_replays_to_the_letter(run)


def _has_decided(folder):
    with contextlib.suppress(coldloop.InputError):
        return any(any(RecordedTrial(run).rows("decisions")) for run in folder.glob("logs/*"))
    return False


def test_a_run_whose_policy_crashed_replays_and_a_new_crash_is_told(tmp_path, monkeypatch, run):
    decide = SyslabPolicy.decide

    def crash_once_off(self, snapshot):
        if snapshot.confirmed_off.any():
            raise ZeroDivisionError("a bug")
        return decide(self, snapshot)

    monkeypatch.setattr(SyslabPolicy, "decide", crash_once_off)
    with pytest.raises(ZeroDivisionError):
        record(tmp_path)
    assert_replays_to_the_letter(RecordedTrial(next(tmp_path.iterdir())))
    with pytest.raises(coldloop.ColdloopError, match=r"policy syslab failed at \d+ s.*a bug"):
        replayed(run)


def test_the_first_difference_is_the_one_that_a_new_run_would_make(cli, tmp_path, run):
    larger = {"policy.syslab.step_w": 250}
    result = cli("replay", run.path.parent, "--json", *flags(larger)).json
    assert result["identical"] is False
    assert "open-loop" in result["notes"][0]
    recorded = set(run.rows("decisions"))
    truly = next(row for row in record(tmp_path, larger).rows("decisions") if row not in recorded)
    first = result["differences"][0]
    assert (first["time_s"], first["fridge"], first["only_in"]) == (*truly[:2], "replay")


def test_a_command_that_the_run_never_sent_is_not_left_unconfirmed(run):
    reasons = {row[-1] for row in replayed(run, {"policy.syslab.step_w": 250})}
    assert (
        "the frequency is back at nominal" in reasons
        or "the trial is in its release phase" in reasons
    )
    assert not re.search("did not confirm|nobody asked|implausible", " ".join(reasons))


def test_the_runs_own_sheds_are_not_taken_for_failed_plugs(run):
    assert replayed(run, {"policy.syslab.trigger_below_hz": 4}) == []


def test_a_setting_that_changes_nothing_is_identical(run):
    found = compare(run, {"guard.request_stale_s": 61, "seed": 1}, None, lambda status: None)
    assert (found.changed, found.differing) == (["guard.request_stale_s = 61.0"], 0)


def test_a_record_that_does_not_replay_fails(cli, tmp_path, run):
    copy = shutil.copytree(run.path.parent, tmp_path / "copy")
    with contextlib.closing(sqlite3.connect(copy / "run.sqlite")) as file, file:
        file.execute("UPDATE decisions SET fridge = '=<b>x' WHERE rowid = 1")
    result = cli("replay", copy, "--json", status=1).json
    assert [one["only_in"] for one in result["differences"]] == ["record", "replay"]
    assert "'=<b>x" in next(tmp_path.glob("logs/*/differences.csv")).read_text()


@pytest.mark.slow
def test_the_record_is_not_held_in_memory(run):
    cycles = replay_cycles(run, recorded_controls(run))
    tracemalloc.start()
    readings = sum(len(status.readings) for status in cycles)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert readings == len(run.frame("readings"))
    assert peak_bytes < 100 * readings  # a reading alone takes more


def test_the_live_page_is_given_the_changed_replay(cli, run, monkeypatch):
    def serve(start, first_s, last_s, announce, port):
        statuses = list(start())
        assert (first_s, last_s) == (run.script_start_s, statuses[-1].snapshot.time_s)
        assert statuses[-1].thresholds_hz == {"trigger": 46}
        assert len(statuses[-1].devices) == len(run.meta["devices"])
        announce(f"port {port}")

    monkeypatch.setattr(player, "serve_replay", serve)
    lower = "--set=policy.syslab.trigger_below_hz=4"
    assert "port 0" in cli("replay", run.path.parent, lower, "--dashboard", "--port=0").stderr


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--set=script.disturb_w=5", "only policy.*, model.*, guard.* and seed"),
        ("--policy=sislab", "did you mean 'syslab'"),
        ("--hours=1", "give it alone"),
        ("--speed=0", "above 0"),
    ],
)
def test_what_cannot_apply_to_a_run_is_refused(cli, run, flag, message):
    assert message in cli("replay", run.path.parent, flag, status=2).stderr


def test_a_folder_of_runs_is_told_from_a_folder_of_logs(cli, run):
    assert run.path.parent.name in cli("replay", run.path.parents[1], status=2).stderr
