"""Sweeps on this machine's processes."""

import functools
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path

import pandas as pd
import psutil
import pytest

import coldloop
from coldloop.fleet.simulation import simulate, simulate_each
from coldloop.sweeps import outcome, run, workers
from coldloop.sweeps.run import sweep
from coldloop.trial.series import run_trials
from tests.trial.support import config


@pytest.fixture
def on_a_thread(monkeypatch):
    """Spares a test the seconds that a process takes to import the engine."""
    with ThreadPoolExecutor(1) as thread:
        pool = workers.Workers(thread, lambda: 1)
        monkeypatch.setattr(run, "local", lambda count: nullcontext(pool))
        yield


@pytest.mark.slow
def test_an_interrupted_sweep_resumes(write, tmp_path, on_a_thread):
    path = write("devices = [10, 20, 1_000_000_000]", fixed="hours = 0.2")
    command = [sys.executable, "-m", "coldloop", "sweep", path, "--workers", "1", "--out", tmp_path]
    # A shell's background job ignores Ctrl-C, and the command would inherit that.
    heed_ctrl_c = functools.partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, preexec_fn=heed_ctrl_c
    ) as process:
        try:
            while len(list(tmp_path.glob("sweep-cases/*.json"))) < 2:
                assert process.poll() is None, process.stderr.read()
                time.sleep(0.05)
            children = psutil.Process(process.pid).children()
            process.send_signal(signal.SIGINT)
            assert "Finished cases are kept" in process.communicate(timeout=100)[1]
        finally:
            process.kill()
    assert process.returncode == 130
    while any(child.is_running() and child.status() != "zombie" for child in children):
        time.sleep(0.05)

    table = sweep(path, {"vary.devices": [10, 20, 30]}, out=tmp_path)
    assert list(table["status"]) == ["kept", "kept", "done"]
    for row in table.itertuples():
        direct = simulate("tindemans", {"devices": row.devices, "hours": 0.2}).summary
        assert row.tracking_std_w == direct["tracking_std_w"]


def test_a_process_that_dies_fails_only_its_own_task():
    with workers.local(1) as pool:
        before, fatal, after = (
            pool.executor.submit(*task) for task in ([os.getpid], [os._exit, 1], [os.getpid])
        )
        with pytest.raises(coldloop.ColdloopError, match="its process died"):
            fatal.result()
        assert len({before.result(), after.result(), os.getpid()}) == 3


@pytest.mark.slow
def test_a_series_of_trials_is_the_same_in_processes(small_trial, tmp_path):
    first = config("syslab", small_trial)
    here, there = (run_trials(first, tmp_path, "mine", 4, workers=count) for count in (1, 2))
    assert len({trial.nadir_hz for trial in here}) == 4
    for ours, theirs in zip(here, there, strict=True):
        assert theirs.frame("readings").equals(ours.frame("readings"))


@pytest.mark.slow
def test_a_failed_case_loses_no_other_and_is_tried_again(write, cli, monkeypatch, on_a_thread):
    def unlucky(study, controllers, **how):
        if study.seed == 2:
            raise MemoryError("<b>full")
        return simulate_each(study, controllers, **how)

    path = write("seed = [1, 2, 3]", top="series = true")
    with monkeypatch.context() as patch:
        patch.setattr(outcome, "simulate_each", unlucky)
        result = cli("sweep", path, "--json", status=1)
    first, failed, last = result.json["cases"]
    assert (first["status"], failed["status"], last["status"]) == ("done", "failed", "done")
    assert failed["tracking_std_w"] is None
    assert "Failed with seed = 2: MemoryError" in result.stderr
    report = Path(result.json["report"]).read_text()
    assert "&lt;b&gt;full" in report and report.count("<img") == 2
    saved = pd.read_csv(result.json["csv"])
    assert saved["tracking_std_w"][2] == pytest.approx(last["tracking_std_w"])

    assert list(sweep(path)["status"]) == ["kept", "done", "kept"]
    Path(first["config"]).with_suffix(".json").write_text('{"figu')
    Path(last["series"]).unlink()
    assert list(sweep(path)["status"]) == ["done", "kept", "done"]
    assert set(sweep(path, fresh=True)["status"]) == {"done"}


def test_a_cases_own_config_repeats_its_trial(small_trial, tmp_path, on_a_thread):
    (row,) = sweep("syslab", small_trial | {"seed": 4}, out=tmp_path).to_dict("records")
    (trial,) = coldloop.run(row["config"], out=tmp_path)
    assert (row["seed"], row["nadir_hz"], row["steps"]) == (4, trial.nadir_hz, len(trial.steps))
    assert trial.nadir_hz < 49.5


def test_one_wrong_case_keeps_all_from_running(write, cli):
    assert "step_s = 0" in cli("sweep", write("step_s = [10, 0]"), status=2).stderr
    assert not Path("logs").exists()


def test_a_policy_with_unset_values_can_be_swept(small_trial, tmp_path, on_a_thread):
    table = sweep("reserve", small_trial, out=tmp_path)
    assert list(table["status"]) == ["done"]


@pytest.mark.slow
def test_a_trial_that_never_restores_is_told_from_one_with_nothing_to_restore(
    cli, small_trial, on_a_thread
):
    flags = [f"--set={key}={value}" for key, value in small_trial.items()]
    varied = "--set=vary.script.disturb_w=[0, 1000]"
    done = cli("sweep", "syslab", *flags, varied, "--policy", "none", "--workers", 1)
    calm, disturbed = done.stdout.splitlines()[2:4]
    assert ("never" in calm, "never" in disturbed) == (False, True)
    assert "1 of 2 cases never restored" in done.stderr
