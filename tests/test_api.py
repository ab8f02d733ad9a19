"""coldloop from Python, and plug-ins that are not installed."""

import asyncio
import copy
import signal
import subprocess
import sys
import threading
import tomllib
from pathlib import Path

import numpy as np
import pytest

import coldloop
from coldloop import InputError, plugins
from coldloop.control import Policy
from coldloop.control.policies.syslab import SyslabPolicy
from coldloop.settings import load_config
from coldloop.site.config import TrialConfig
from examples import own_policy
from examples.own_policy import OneByOne
from tests.trial.support import SMALL, flags

EXAMPLES = Path(own_policy.__file__).parent
OWN = f"{own_policy.__file__}:OneByOne"
TINY = SMALL | {"lab.fleet.count": 6, "script.control_for_s": 30}


@pytest.fixture(autouse=True)
def like_a_new_process(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(plugins._own_classes, "policies", {})
    monkeypatch.setattr(sys, "path", list(sys.path))


def decisions(result):
    return coldloop.open_run(result.run_dir).frame("decisions")


def test_the_version_is_the_packages():
    project = tomllib.loads((EXAMPLES.parent / "pyproject.toml").read_text())["project"]
    assert coldloop.__version__ == project["version"]


def test_a_config_may_be_a_dict_with_numpy_values_and_paths():
    config = {
        "seed": np.int64(4),
        "lab": {"fleet": {"capacity_wh_per_k": np.array([1.5, 2.0])}},
        "logs": {"fridges": {"path": Path("p.csv")}},
    }
    before = repr(copy.deepcopy(config))
    table = {"count": 3}
    overrides = {"script.island": np.False_, "lab.fleet.thermometers": False}
    loaded = load_config(TrialConfig, config, overrides)
    assert (loaded.seed, loaded.script.island, loaded.logs.fridges.path) == (4, False, "p.csv")
    assert loaded.lab.fleet.capacity_wh_per_k == (1.5, 2.0)
    load_config(TrialConfig, config, {"lab.fleet": table, "lab.fleet.thermometers": False})
    assert (repr(config), table) == (before, {"count": 3})


def test_the_results_are_a_list_that_shows_as_a_table():
    results = coldloop.run({}, TINY, trials=np.int64(2))
    assert isinstance(results, list)
    assert [result.seed for result in results] == [1, 2]
    assert results._repr_html_().partition("</table>")[0].count("<tr>") == 3


def test_a_policy_may_be_a_class_with_settings_under_its_name():
    overrides = TINY | {"lab.fleet.count": 12, "policy.OneByOne.pause_s": 7}
    (result,) = coldloop.run("syslab", overrides, policy=OneByOne)
    sheds_s = decisions(result).query("action == 'shed'")["time_s"]
    assert sheds_s.diff().min() == 7


def test_a_class_that_is_defined_again_replaces_the_first():
    for _ in range(2):
        latest = type("Mine", (OneByOne,), {})
        assert plugins.load("policies", plugins.name_of("policies", latest)) is latest
    assert plugins.is_own("policies", "Mine")


def test_an_installed_class_keeps_its_name():
    assert plugins.name_of("policies", SyslabPolicy) == "syslab"
    assert not plugins.is_own("policies", "syslab")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"policy": dict}, "must be a subclass of coldloop.control.Policy"),
        ({"policy": OneByOne(None, 1)}, "not an instance of OneByOne"),
        ({"policy": type("Empty", (Policy,), {})}, "Empty must define decide"),
        ({"policy": type("syslab", (OneByOne,), {})}, "rename your class"),
        ({"drivers": {"mylab": OneByOne}}, "must be a subclass of coldloop.devices.Driver"),
        ({"drivers": [OneByOne]}, "give each with its scheme"),
        ({"trials": 1.5}, "whole number"),
    ],
)
def test_a_wrong_argument_is_named(keywords, message):
    with pytest.raises(InputError, match=message):
        coldloop.run("syslab", **keywords)


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("absent.py:Mine", "absent.py: no such file"),
        ("broken.py", "name the class too"),
        ("broken.py:Mine", "broken.py, line 2: ZeroDivisionError"),
        (OWN[:-1], "did you mean 'OneByOne'"),
    ],
)
def test_a_wrong_policy_file_is_bad_input(cli, argument, message):
    Path("broken.py").write_text("\n1 / 0\n")
    assert message in cli("run", "syslab", "--policy", argument, status=2).stderr


def test_a_config_never_imports_a_file(cli):
    Path("mine.py").write_text("open('imported', 'w').close()\n")
    Path("trial.toml").write_text('policy.name = "mine.py:Mine"\n')
    for arguments in (["trial.toml"], ["syslab", "--set=policy.name=mine.py:Mine"]):
        assert "--policy FILE.py:Mine" in cli("run", *arguments, status=2).stderr
    assert not Path("imported").exists()


@pytest.mark.slow
def test_a_policy_from_a_file_runs_several_trials_and_its_record_says_how_to_replay(
    cli, monkeypatch
):
    monkeypatch.setattr("coldloop.trial.series.cores", lambda: 2)
    arguments = ["--policy", OWN, "--trials=4", *flags(TINY), "--no-report", "--json"]
    trials = cli("run", "syslab", *arguments).json["trials"]
    assert [trial["seed"] for trial in trials] == [1, 2, 3, 4]
    plugins._own_classes["policies"].clear()
    run_dir = trials[0]["run_dir"]
    assert "--policy FILE.py:OneByOne" in cli("replay", run_dir, status=2).stderr
    assert cli("replay", run_dir, "--policy", OWN, "--json").json["identical"]


def test_a_release_needs_no_policy(cli):
    Path("site.toml").write_text('policy.name = "NotAtHand"\n')
    assert cli("release", "site.toml", "--json").json["failed"] == []


def in_a_running_loop(work):
    async def call():
        return work()

    return asyncio.run(call())


def test_a_running_loop_changes_no_decision():
    (inside,) = in_a_running_loop(lambda: coldloop.run("syslab", TINY))
    (outside,) = coldloop.run("syslab", TINY)
    assert len(decisions(inside))
    assert decisions(inside).equals(decisions(outside))


@pytest.mark.slow
def test_a_sweep_of_trials_runs_in_a_running_loop():
    table = in_a_running_loop(lambda: coldloop.sweep("syslab", TINY, workers=1))
    assert table["nadir_hz"][0] == pytest.approx(49, abs=0.1)


@pytest.mark.parametrize("caller", [in_a_running_loop, lambda work: work()], ids=["loop", "plain"])
def test_two_interrupts_end_in_one_whole_release(caller, monkeypatch):
    from coldloop.bench.operator import Operator
    from coldloop.plant.driver import SimulatedDriver

    handled, stop, switch_on = threading.Semaphore(0), Operator.stop, SimulatedDriver.switch_on
    interrupts = []

    def interrupt():
        interrupts.append(signal.SIGINT)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        assert handled.acquire(timeout=60)

    def stop_and_tell(self, reason):
        stop(self, reason)
        handled.release()

    async def interrupt_the_release(self, name):
        interrupt()
        await switch_on(self, name)

    class Interrupting(OneByOne):
        def decide(self, snapshot):
            if snapshot.confirmed_off.any():
                interrupt()
            return super().decide(snapshot)

    monkeypatch.setattr(Operator, "stop", stop_and_tell)
    monkeypatch.setattr(SimulatedDriver, "switch_on", interrupt_the_release)
    (result,) = caller(lambda: coldloop.run("syslab", TINY, policy=Interrupting, trials=3))
    assert len(interrupts) >= 2
    assert (result.stopped_by, result.unreleased) == ("SIGINT", [])
    truth = coldloop.open_run(result.run_dir).frame("truth")
    assert not truth["powered"].all()
    assert truth.groupby("fridge")["powered"].last().all()


def test_an_exception_in_the_waiting_thread_is_raised_only_after_the_work_has_ended():
    from coldloop.trial.loops import outside_running_loop

    stopped, ended = threading.Event(), []

    def give_up(*_):
        raise TimeoutError

    def work():
        signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR1)
        ended.append(stopped.wait(60))

    before = signal.signal(signal.SIGUSR1, give_up)
    try:
        with pytest.raises(TimeoutError):
            in_a_running_loop(lambda: outside_running_loop(work, lambda reason: stopped.set()))
    finally:
        signal.signal(signal.SIGUSR1, before)
    assert ended == [True]


def example(name, *arguments):
    command = [sys.executable, EXAMPLES / name, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
def test_the_example_of_a_policy():
    assert "OneByOne restored the frequency in" in example("own_policy.py")


@pytest.mark.slow
def test_the_example_of_a_fridge_model():
    assert "There were 0 violations" in example("own_fridge_model.py")


@pytest.mark.slow
def test_the_example_of_a_field_log():
    assert "power" in example("field_log_to_figure.py")
    assert Path("field_log.png").read_bytes().startswith(b"\x89PNG")
