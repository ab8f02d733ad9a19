"""Whole trials, smaller than the shipped ones, which benchmarks/policies.py runs."""

from pathlib import Path

import numpy as np
import pytest

from coldloop.api import run
from coldloop.metrics.delivery import reserve_gauges, window_means
from coldloop.plant.population import draw_fleet
from coldloop.plant.settings import FleetSettings
from coldloop.records.trial import RecordedTrial

QUICK = {"script.disturb_at_s": 0, "script.control_at_s": 120, "script.known_share": 0.9}
FLEET = {"count": 60, "capacity_wh_per_k": (1.5, 2.5), "declare_restart_delays": True}
TINY = ["--set=lab.fleet.count=10", "--set=lab.fleet.capacity_wh_per_k=[1,1.5]"]


def left_alone_w(fleet, times_s):
    """The counterfactual: the same seed's fridges and doors, seen as late as plugs report."""
    fridges = draw_fleet(FleetSettings(**fleet), fleet["count"], seed=1)
    return np.array([sum(fridge.power_w(at_s - 5) for fridge in fridges) for at_s in times_s])


@pytest.mark.slow
def test_adaptive_restores_the_island_sooner_than_syslab(tmp_path):
    (fixed,), (adaptive,) = (
        run("syslab", QUICK | {"policy.name": name}, out=tmp_path)
        for name in ("syslab", "adaptive")
    )
    assert adaptive.restore_time_s < 0.7 * fixed.restore_time_s
    assert adaptive.overshoot_hz <= 0.1
    assert (adaptive.violations, adaptive.overrides, adaptive.reserve) == ([], 0, None)


@pytest.mark.slow
def test_a_reserve_is_real_against_the_fleet_left_alone(tmp_path):
    overrides = {
        "lab.fleet": FLEET,
        "policy.reserve.schedule": [{"at_s": 0, "share": 0.4}, {"at_s": 1200, "share": 0}],
        "script.control_for_s": 9000,
        "script.settle_s": 300,
    }
    (result,) = run("reserve", overrides, out=tmp_path)
    own, gauges = result.reserve, reserve_gauges(RecordedTrial(result.run_dir))
    assert own.requested_s == pytest.approx(1200, abs=5)
    assert own.request_w == pytest.approx(0.4 * gauges["baseline_w"].mean(), rel=0.05)
    assert own.mean_error_pct < 7  # a compressor is 9 % of this request
    assert 15 < own.rebound_pct < 30
    assert own.most_sheds <= 3 * own.sheds / 60
    assert (own.cut_short, own.unmet_s, result.warnings, result.violations) == (False, 0, [], [])

    fleet_w = gauges["baseline_w"] - gauges["delivered_w"]
    gauges["share"] = (left_alone_w(FLEET, gauges.index) - fleet_w) / own.request_w
    during, *after = window_means(gauges, 1200)["share"]
    assert during == pytest.approx(1, abs=0.05)
    assert 0.1 < -np.mean(after[:3]) < 0.25


@pytest.mark.slow
def test_asked_for_too_much_it_says_so_and_protects_the_food(cli):
    Path("request.csv").write_text(
        "time_s,request_w\n" + "".join(f"{t},450\n" for t in range(0, 2401, 10))
    )
    done = cli("run", "reserve", *TINY, "--set=logs.request.path=request.csv", "--json")
    (trial,) = done.json["trials"]
    reserve = trial["reserve"]
    assert reserve["request_w"] == 450
    assert reserve["endurance_s"] < 1200 < reserve["unmet_s"]
    assert trial["violations"] == []
    report = Path(trial["run_dir"], "report.html").read_text()
    for text in (done.stderr, report):
        assert "cannot be met" in text
        assert "before the fridges had cooled" in text
    assert "Mean error" in report
    assert "Restored in" not in report


@pytest.mark.slow
def test_with_no_request_it_says_so_and_leaves_the_fleet_alone(cli):
    done = cli("run", "syslab", "--policy=reserve", *TINY, "--set=script.control_for_s=900")
    assert "nothing is requested" in done.stdout
    assert "W for 60 min" in done.stdout
    (run_dir,) = Path("logs").iterdir()
    gauges = reserve_gauges(RecordedTrial(run_dir))
    alone_w = left_alone_w({"count": 10, "capacity_wh_per_k": (1, 1.5)}, gauges.index)
    assert np.median(abs(gauges["baseline_w"] - alone_w)) < 5
    assert not gauges["delivered_w"].any()
