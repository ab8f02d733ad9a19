"""Replay as a notebook or a script uses it."""

import json
import shutil
import sqlite3
from contextlib import closing
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

import coldloop
from coldloop import plugins
from coldloop.control import Policy
from tests.replays.support import MIDNIGHT, dip_log, fridge_log
from tests.replays.test_runs import QUICK

pytestmark = pytest.mark.usefixtures("undrawn")

OWN_POLICY = """
from coldloop.control import Action, Decision, Policy, Settings


class ShedAllSettings(Settings):
    below_hz: float = 49.0


class ShedAll(Policy):
    settings_model = ShedAllSettings

    def decide(self, snapshot):
        if snapshot.active and (snapshot.frequency_hz or 50) < self.settings.below_hz:
            for fridge in snapshot.can_shed.nonzero()[0]:
                yield Decision(fridge, Action.SHED, "the frequency is low")
"""


class Idle(Policy):
    def decide(self, snapshot):
        return []


@pytest.fixture(autouse=True)
def no_own_policies(monkeypatch):
    """Each test begins as a new process does."""
    monkeypatch.setitem(plugins._own_classes, "policies", {})


@pytest.fixture(scope="module")
def own_trial(tmp_path_factory):
    """The result of a trial with a policy from a file, and the argument that names it."""
    folder = tmp_path_factory.mktemp("own")
    (folder / "mine.py").write_text(OWN_POLICY)
    argument = f"{folder / 'mine.py'}:ShedAll"
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(plugins._own_classes, "policies", {})
        name = plugins.from_argument("policies", argument)
        own = {"policy.name": name, "policy.ShedAll.below_hz": 49.9}
        (trial,) = coldloop.run("syslab", QUICK | own, out=folder)
    return trial, argument


def test_the_record_of_ones_own_policy_replays_once_its_file_is_named(cli, own_trial):
    trial, argument = own_trial
    assert "--policy FILE.py:ShedAll" in cli("replay", trial.run_dir, status=2).stderr
    result = cli("replay", trial.run_dir, "--policy", argument, "--json").json
    assert (result["identical"], result["changed"]) == (True, [])
    assert result["decisions"] > 0


def test_a_record_that_names_a_file_does_not_import_it(cli, tmp_path, own_trial):
    (tmp_path / "other.py").write_text(f"open({str(tmp_path / 'imported')!r}, 'w').close()")
    copy = shutil.copytree(own_trial[0].run_dir, tmp_path / "copy")
    config = coldloop.open_run(copy).meta["config"]
    config["policy"] = {"name": f"{tmp_path / 'other.py'}:ShedAll"}
    with closing(sqlite3.connect(copy / "run.sqlite")) as file, file:
        file.execute("UPDATE meta SET value = ? WHERE key = 'config'", [json.dumps(config)])
    assert "not among the installed policies" in cli("replay", copy, status=2).stderr
    assert not (tmp_path / "imported").exists()


def test_a_result_or_an_opened_record_stands_for_its_folder(tmp_path, own_trial):
    trial, _ = own_trial
    record = coldloop.open_run(trial.run_dir)
    for source, policy in (([trial], Idle), (record, "Idle")):
        result = coldloop.replay(source, policy=policy, out=tmp_path)
        assert (result.run_dir, result.changed) == (trial.run_dir, ["policy.name = Idle"])
        differences = result.frame("differences")
        assert len(differences) == len(record.frame("decisions"))
        assert set(differences["only_in"]) == {"record"}
    assert 'frame("' not in result._repr_html_()
    with pytest.raises(coldloop.InputError, match=r"no table 'sheds'.*differences"):
        result.frame("sheds")
    with pytest.raises(coldloop.InputError, match="give it alone"):
        coldloop.replay(trial, frequency=pd.Series([50.0, 50.1]))


@pytest.mark.slow
def test_frames_replay_as_their_files_do(tmp_path):
    fridge = fridge_log(tmp_path / "<b>power_w.csv", hours=3)
    grid = dip_log(tmp_path / "grid.csv", MIDNIGHT + timedelta(hours=2, minutes=5))
    from_files = coldloop.replay(fridge, frequency=grid, hours=0.125, out=tmp_path)
    power = pd.read_csv(fridge, index_col="time", parse_dates=True)["power_w"]
    result = coldloop.replay(
        power.rename("<b>power_w"),
        {"policy.syslab.trigger_below_hz": np.float32(0.5)},
        frequency=pd.read_csv(grid),
        hours=np.float32(0.125),
        out=tmp_path,
    )
    assert result.sheds
    for name in ("fridges", "predictions", "sheds", "reserve"):
        frame, other = result.frame(name), from_files.frame(name)
        assert list(frame) == list(pd.read_csv(result.report.parent / f"{name}.csv"))
        pd.testing.assert_frame_equal(frame, other)
    result.frame("sheds").pop("fridge")
    assert result.frame("sheds")["fridge"][0] == "<b>power_w"
    assert "&lt;b&gt;power_w" in result._repr_html_()
    assert "<b>" not in result._repr_html_()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"policy": dict}, "must be a subclass of"),
        ({"hours": "2"}, "hours: give a number"),
        ({"frequency": 50.0}, "cannot read a value of type float"),
    ],
)
def test_a_wrong_argument_is_refused(tmp_path, arguments, message):
    with pytest.raises(coldloop.InputError, match=message):
        coldloop.replay(fridge_log(tmp_path / "fridge.csv", hours=1), **arguments)
