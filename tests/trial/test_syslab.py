"""The whole trial on the virtual clock."""

import json
import sqlite3
from statistics import fmean

import pandas as pd
import pytest

import coldloop
from coldloop.control.controller import Phase
from coldloop.errors import InputError
from coldloop.papers.lakshmanan import off_time_errors_pct
from coldloop.records.trial import RecordedTrial
from coldloop.trial.run import run_trial
from tests.trial.support import SHORT, SMALL, config, flags


@pytest.fixture
def result(small_trial):
    return small_trial


@pytest.mark.slow
def test_the_papers_figures_come_out(cli):
    trials = cli("run", "syslab", "--trials", 8, "--json").json["trials"]
    steps = [step for trial in trials for step in trial["steps"]]
    assert 20 <= fmean(step["response_time_s"] for step in steps) <= 28
    assert 280 <= fmean(step["reduction_w"] for step in steps) <= 360
    assert 105 <= fmean(trial["restore_time_s"] for trial in trials) <= 135
    assert [trial["nadir_hz"] for trial in trials] == pytest.approx([49] * 8, abs=0.02)
    assert not any(t["temperature_violations"] or t["lockout_violations"] for t in trials)


def test_the_response_time_follows_from_the_delays(tmp_path):
    quick = {"periods.power_s": 2, "lab.links.delay_s": 0.01, "lab.island.battery_lag_s": 0.1}
    steps = run_trial(config("syslab", SMALL, quick), tmp_path).steps
    assert steps
    assert all(2 <= step.response_time_s <= 2 + 2 + 1 + 1 for step in steps)


def test_the_same_seed_gives_the_same_record(result, tmp_path):
    again = run_trial(config("syslab", SMALL), tmp_path)
    other = run_trial(config("syslab", SMALL, seed=2), tmp_path)
    readings = [coldloop.open_run(one.run_dir).frame("readings") for one in (result, again, other)]
    assert readings[0].equals(readings[1])
    assert not readings[0].equals(readings[2])


@pytest.mark.slow
def test_the_predicted_off_time_is_within_5_percent():
    errors = off_time_errors_pct(seed=1, hours=5)
    assert len(errors) > 100
    assert pd.Series(errors).median() <= 5


def test_the_base_load_balances_except_during_control(result):
    run = RecordedTrial(result.run_dir)
    set_point_w = (
        run.frame("gauges").query("name == 'battery_set_point_w'").set_index("time_s")["value"]
    )
    control_s, release_s = (run.phase_starts_s[phase] for phase in (Phase.CONTROL, Phase.RELEASE))
    assert (
        set(set_point_w[: control_s - 2].round(6))
        == set(set_point_w[release_s:].round(6))
        == {11_700}
    )
    assert set_point_w[control_s:release_s].min() < 11_700 - 200


def test_the_record_has_each_decision_with_its_reason_and_each_command_with_its_outcome(result):
    run = coldloop.open_run(result.run_dir)
    assert (run.meta["seed"], run.meta["config"]["policy"]["syslab"]["step_w"]) == (1, 300)
    decisions, commands = run.frame("decisions"), run.frame("commands").query("command != 'set'")
    shed = set(decisions.query("action == 'shed'")["fridge"])
    assert shed == set(decisions.query("action == 'restore'")["fridge"]) != set()
    assert decisions["reason"].str.len().min() > 10
    last = commands.groupby("device").last()
    assert set(last.index) == {f"{name}.plug" for name in shed}
    assert set(zip(last["command"], last["outcome"], strict=True)) == {("on", "confirmed")}
    assert [path.name for path in result.run_dir.glob("run.*")] == ["run.sqlite"]


@pytest.mark.parametrize(("kind", "read"), [("csv", pd.read_csv), ("parquet", pd.read_parquet)])
def test_export_gives_the_records_tables(cli, result, kind, read):
    files = cli("export", result.run_dir, "--format", kind, "--out", "here", "--json").json["files"]
    exported = read(next(path for path in files if path.endswith(f"readings.{kind}")))
    recorded = coldloop.open_run(result.run_dir).frame("readings")
    assert exported["value"].tolist() == pytest.approx(recorded["value"].tolist())
    utc = pd.to_datetime(exported["utc"], format="ISO8601")
    assert (utc.iloc[-1] - utc.iloc[0]).total_seconds() == pytest.approx(
        recorded["time_s"].iloc[-1] - recorded["time_s"].iloc[0], abs=0.01
    )


@pytest.mark.slow
def test_names_stay_text_in_exports_and_reports(cli, result, tmp_path):
    with sqlite3.connect(tmp_path / "run.sqlite") as copy:
        sqlite3.connect(result.run_dir / "run.sqlite").backup(copy)
        copy.execute("UPDATE decisions SET reason = '=HYPERLINK(1)<script>alert(1)</script>'")
    cli("export", tmp_path)
    assert pd.read_csv(tmp_path / "export/decisions.csv")["reason"][0].startswith("'=HYPERLINK")
    cli("report", tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;" in page
    assert "<script" not in page
    assert 'src="http' not in page


@pytest.mark.parametrize(
    ("sql", "message"),
    [
        ("PRAGMA user_version = 2", "newer coldloop"),
        ("PRAGMA application_id = 0", "not a coldloop"),
    ],
)
def test_a_record_that_is_not_ours_to_read_is_refused(result, tmp_path, sql, message):
    with sqlite3.connect(tmp_path / "run.sqlite") as copy:
        sqlite3.connect(result.run_dir / "run.sqlite").backup(copy)
        copy.execute(sql)
    with pytest.raises(InputError, match=message):
        coldloop.open_run(tmp_path)


def test_a_damaged_or_absent_record_is_named(cli, tmp_path):
    assert "holds no run.sqlite" in cli("report", tmp_path, status=2).stderr
    (tmp_path / "run.sqlite").write_bytes(b"not a database" * 100)
    assert "cannot be read as a run record" in cli("export", tmp_path, status=2).stderr


@pytest.mark.slow
def test_shedding_brings_a_60_hz_island_back_from_its_droop(cli):
    short = {"lab.fleet.capacity_wh_per_k": [1.5, 2.0], "script.control_for_s": 300}
    (trial,) = cli("run", "island-60hz", "--json", *flags(short)).json["trials"]
    assert trial["nadir_hz"] < 60 - 300 / 2070 * 0.8
    assert trial["restore_time_s"] is not None
    assert trial["steps"]


@pytest.mark.slow
def test_recordings_restore_the_frequency_and_the_freezer_that_never_stops_is_left_alone(
    cli, shared
):
    logs = shared / "data/fridges/tracebase_*"
    outcome = cli("run", "syslab", "--fridges", logs, "--trials", 2, "--json", *flags(SHORT))
    assert "Temperatures are modelled" in outcome.stderr
    for trial in outcome.json["trials"]:
        assert trial["restore_time_s"] is not None
        run = coldloop.open_run(trial["run_dir"])
        freezers = {name for name, log in run.meta["recordings"].items() if "4BA15B" in log}
        assert freezers
        assert not freezers & set(run.frame("decisions")["fridge"])


@pytest.mark.slow
def test_json_is_alone_on_standard_output(cli):
    outcome = cli("run", "syslab", "--json", *flags(SMALL))
    assert json.loads(outcome.stdout)["trials"][0]["run_dir"].startswith("logs")
    assert "Report: " in outcome.stderr
