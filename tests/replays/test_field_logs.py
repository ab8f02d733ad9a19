import csv
import tomllib
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import coldloop
from coldloop.fleet.config import load_study
from coldloop.fleet.population import draw
from coldloop.replays import replay
from coldloop.replays.timeline import BEGINS_S
from tests.replays.support import MIDNIGHT, REST_S, RUN_S, cycling, dip_log, fridge_log, write_log
from tests.trial.support import SHORT, flags

RUNNING = timedelta(hours=5, seconds=300)
RESTING = timedelta(hours=5, seconds=1500)


@pytest.fixture
def against(tmp_path, undrawn):
    def replay_a_dip(start, *overrides, nominal_hz=50, **fridge):
        logs = [
            fridge_log(tmp_path / "a.csv", **fridge),
            dip_log(tmp_path / "f.csv", start, nominal_hz),
        ]
        return replay(logs, *overrides, out=tmp_path / "out")

    return replay_a_dip


@pytest.mark.slow
@pytest.mark.parametrize("days", [0, -400], ids=["own dates", "same time of day"])
def test_a_fridge_is_shed_if_its_log_has_it_running_at_the_dip(against, days):
    day = MIDNIGHT + timedelta(days=days)
    result = against(day + RUNNING)
    (shed,) = result.sheds
    assert (shed.fridge, shed.power_w) == ("a", 90)
    assert 100 <= shed.time_s <= 100 + 50 + 15  # the policy's next look, and the plug's next report
    assert 400 <= shed.time_s + shed.duration_s <= 400 + 15
    assert any("other dates" in note for note in result.notes) == bool(days)
    assert any("fitted" in note and "1 of 1" in note for note in result.notes)
    assert any("every compressor restarts at once" in note for note in result.notes)
    assert against(day + RESTING).sheds == []


def test_the_fleets_power_is_the_logs_to_within_a_report(against):
    result = against(MIDNIGHT + timedelta(hours=5, seconds=RUN_S - 500), {"guard.blind_share": 0})
    samples = pd.read_csv(result.run_dir / "reserve.csv")
    assert 500 <= samples["time_s"][samples["fridges_w"] < 30].min() <= 512
    assert (result.sheds, result.reserve_w.max) == ([], 0)


def test_a_60_hz_log_sheds_below_60_hz_and_a_logged_temperature_is_used(against):
    result = against(MIDNIGHT + RUNNING, nominal_hz=60, quantities=("power_w", "temperature_c"))
    assert result.sheds[0].shed_because.startswith("59.0")
    assert replay(result.run_dir, out=result.run_dir).identical
    readings = coldloop.open_run(result.run_dir).series("temperature")["a.thermometer"]
    assert (readings.min(), readings.max()) == pytest.approx((2, 5), abs=0.2)


def test_control_begins_with_the_logs(against):
    run = coldloop.open_run(against(MIDNIGHT + RESTING).run_dir)
    assert run.meta["script_start_s"] == pytest.approx(BEGINS_S, abs=1)


@pytest.mark.slow
def test_a_policy_with_nothing_to_do_says_why(against):
    result = against(MIDNIGHT + RUNNING, {"policy.name": "reserve"})
    assert any("nothing is requested" in note for note in result.notes)


def test_nothing_is_shed_before_the_controller_has_seen_a_cycle(against):
    assert against(MIDNIGHT + timedelta(seconds=300)).sheds == []


def test_reserve_is_the_running_power_after_the_minimum_on_time(tmp_path, undrawn):
    log = fridge_log(tmp_path / "a.csv")
    result = replay(log, start=MIDNIGHT + timedelta(hours=4), hours=2, out=tmp_path)
    assert (result.decisions, result.reserve_w.min, result.reserve_w.max) == (0, 0, 90)
    # Just after a start it is too warm to rest for the minimum off time and a late command.
    too_warm_s = max((180 + 30) * RUN_S / REST_S, 120)
    assert result.reserve_w.mean == pytest.approx(90 * (RUN_S - too_warm_s) / 3600, rel=0.03)


def test_only_the_part_of_the_frequency_that_the_fridges_cover_is_played(tmp_path, undrawn):
    frequency = dip_log(tmp_path / "f.csv", MIDNIGHT - timedelta(hours=1), length_s=3 * 3600)
    result = replay([fridge_log(tmp_path / "a.csv", hours=0.1), frequency], out=tmp_path)
    times = pd.read_csv(result.run_dir / "reserve.csv", parse_dates=["time"])["time"]
    assert MIDNIGHT <= times.min() < times.max() <= MIDNIGHT + timedelta(hours=0.1)


def test_a_replay_that_falls_in_a_gap_of_the_fridges_ends(tmp_path, undrawn):
    time_s = np.r_[0:3600:10, 7200:9000:10]
    fridge = write_log(tmp_path / "a.csv", time_s, {"power_w": 90 * cycling(time_s)[0]})
    frequency = dip_log(tmp_path / "f.csv", MIDNIGHT + timedelta(seconds=5000), length_s=120)
    result = replay([fridge, frequency], out=tmp_path)
    assert result.sheds == []
    assert "ended early" in result.notes[-1]


@pytest.mark.slow
def test_fitted_fleets_cycle_as_logged_and_run_in_a_trial_and_a_study(cli, tmp_path, undrawn):
    log = fridge_log(tmp_path / "a.csv", quantities=["temperature_c"])
    result = cli("replay", log, "--json").json
    assert (result["run_dir"], result["prediction_error_pct"]["count"]) == (None, 6)
    trial, study = (path for path in result["files"] if path.endswith(".toml"))
    run_s, rest_s = draw(load_study(study).fridges, range(1), None).cycle_s()
    assert (run_s[0], rest_s[0]) == pytest.approx((RUN_S, REST_S), abs=90)
    (outcome,) = cli("run", trial, "--json", *flags(SHORT)).json["trials"]
    assert outcome["steps"]
    assert cli("simulate", study, "--devices=100", "--hours=0.1", "--json").json["device_steps"]


def test_bound_coverage_is_the_share_of_off_periods_that_outlast_the_bound(cli, tmp_path, undrawn):
    log = fridge_log(tmp_path / "a.csv", hours=6, rests_s=(2400, 2400, 2400, 600, 2400, 2400))
    result = cli("replay", log, "--hours=0.01", "--model=slope", "--json").json
    (fridge,) = result["fridges"]
    # Of six whole off periods the first has no estimate, and the short one ends before its own.
    assert fridge["rests"] == 6
    assert result["bound_coverage_pct"] == fridge["bound_coverage_pct"] == 80
    assert coldloop.open_run(result["run_dir"]).meta["config"]["model"]["name"] == "slope"


def test_a_fridge_that_the_model_does_not_explain_is_named(tmp_path, undrawn):
    logs = [
        fridge_log(tmp_path / "steady.csv"),
        fridge_log(tmp_path / "erratic.csv", rests_s=(600, 3000)),
    ]
    result = replay(logs, hours=0.01, out=tmp_path)
    (note,) = [note for note in result.notes if "would not be shed" in note]
    assert note.startswith("erratic would not be shed, because its off periods are too irregular")
    assert "erratic would not be shed" in result.report.read_text()
    assert [one.name for one in result.fridges if one.unexplained] == ["erratic"]


def test_restart_delays_can_be_left_undeclared(tmp_path, undrawn):
    undeclared = {"lab.fleet.declare_restart_delays": False}
    result = replay(fridge_log(tmp_path / "a.csv", 1), undeclared, hours=0.01, out=tmp_path)
    (fridge,) = coldloop.open_run(result.run_dir).meta["setup"]["fridges"]
    assert fridge["restart_delay_s"] == 900
    assert not any("every compressor restarts at once" in note for note in result.notes)


@pytest.mark.slow
def test_hostile_names_stay_text(tmp_path):
    name = '=HYPERLINK("x")<script>$\\frac$'
    log = pd.read_csv(fridge_log(tmp_path / "a.csv"))
    log = log.rename(columns={"time": "last_changed", "power_w": "state"}).assign(entity_id=name)
    log.to_csv(tmp_path / "a.csv", index=False)
    result = replay(
        tmp_path / "a.csv",
        frequency=dip_log(tmp_path / "<script>.csv", MIDNIGHT + RUNNING),
        log_settings=coldloop.LogSettings(quantity="power"),
        out=tmp_path,
    )
    assert result.sheds[0].fridge.startswith("=")
    html = result.report.read_text()
    assert "<script>" not in html
    assert "&lt;script&gt;" in html
    for table in ("fridges.csv", "predictions.csv", "sheds.csv"):
        cells = np.ravel(list(csv.reader((result.run_dir / table).read_text().splitlines())))
        assert f"'{result.sheds[0].fridge}" in cells
        assert not any(cell.startswith("=") for cell in cells)
    fitted = tomllib.loads((result.run_dir / "fitted-study.toml").read_text())
    assert fitted["fridges"][0]["name"] == result.sheds[0].fridge


def test_the_frequencys_log_has_settings_of_its_own(cli, tmp_path, undrawn):
    (tmp_path / "f.csv").write_text("\n".join(str(-900 - second % 7) for second in range(90)))
    settings = ["--set=logs.frequency.period_s=1", "--set=logs.frequency.unit=mHz"]
    result = cli("replay", "--frequency=f.csv", "--set=lab.fleet.count=6", "--json", *settings).json
    assert result["sheds"][0]["shed_because"].startswith("49.")
    assert any("simulated" in note for note in result["notes"])


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--start=noon", "write the time like"),
        ("--start=2020-01-01", "runs from 2024-03-14 00:00:00"),
        ("--hours=nan", "above 0"),
        ("--set=meter.address=x", "takes only policy"),
        ("--frequency=a.csv", "a.csv"),
        ("--port=1", "add --dashboard"),
    ],
)
def test_bad_flags_are_refused_before_anything_is_written(cli, tmp_path, flag, message):
    assert message in cli("replay", fridge_log(tmp_path / "a.csv", 1), flag, status=2).stderr
    assert not (tmp_path / "logs").exists()


@pytest.mark.slow
def test_the_gb_event_sheds_tracebase_fridges(cli, shared, undrawn):
    event = shared / "data/frequency/gb_neso_2019-08-09_event.csv"
    logs = shared / "data/fridges/tracebase_*"
    result = cli("replay", logs, "--frequency", event, "--json").json
    assert len(result["sheds"]) >= 2
    html = Path(result["report"]).read_text()
    for shed in result["sheds"]:
        assert 153 < shed["time_s"] < 300  # generation was lost at 15:52:33
        assert shed["duration_s"] >= 180
        at = datetime(2019, 8, 9, 15, 50) + timedelta(seconds=round(shed["time_s"]))
        assert f"<td>{at}</td><td>{shed['fridge']}</td>" in html


@pytest.mark.slow
def test_the_toledo_meters_false_ramp_sheds_nothing(cli, shared, undrawn):
    blackout = shared / "data/frequency/iberia_toledo_2025-04-28_blackout.csv"
    fleet = shared / "data/fridges/tracebase_fridge_[BD][13][C23]*"
    window = ("--start=2025-04-28T12:28", "--hours=0.25", "--set=policy.syslab.interval_s=1")
    result = cli("replay", fleet, blackout, "--json", *window).json
    assert any("blackout" in warning for warning in result["warnings"])
    assert result["reserve_w"]["max"] > 0
    assert (result["decisions"], result["sheds"]) == (0, [])
