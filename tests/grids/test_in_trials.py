import numpy as np
import pytest

import coldloop
from coldloop import plugins
from coldloop.plant.connection import GridConnection
from coldloop.site.build import build_site
from coldloop.site.notes import site_notes
from coldloop.site.played import Logs
from coldloop.site.preflight import check_lab
from tests.grids.support import Stiff
from tests.trial.support import SMALL, config

BRIEF = SMALL | {"lab.fleet.count": 6, "script.control_for_s": 40, "guard.min_off_s": 10}


@pytest.fixture(autouse=True)
def stiff_is_known():
    plugins.name_of("grids", Stiff)


def test_the_grid_gets_the_scaled_energy_of_uneven_steps():
    lab = config("syslab", {"lab.grid": {"name": "Stiff", "scale": 1000}}).lab
    connection = GridConnection(lab, 50)
    connection.open_breaker(100)
    for duration_s, load_w in ((0.03, 100), (0.12, 200), (0.15, 400), (0.09, 800)):
        connection.step(duration_s, load_w)
    assert np.ravel(connection.grid.loads_w) == pytest.approx([170e3, 300e3, 400e3])
    assert connection.deviation_hz == pytest.approx(-0.3)


def test_a_scaled_lab_on_a_scaled_island_is_the_same_trial(tmp_path):
    (plain,) = coldloop.run("syslab", BRIEF, out=tmp_path)
    island = {"generator_w": 12e6, "losses_w": 3e5, "inertia_j_per_hz": 56.5e6}
    scaled = {"lab.grid.scale": 1000, "lab.island": island | {"damping_w_per_hz": 115e3}}
    (large,) = coldloop.run("syslab", BRIEF | scaled, out=tmp_path)
    assert plain.nadir_hz == pytest.approx(49, abs=0.02)
    assert large.nadir_hz == pytest.approx(plain.nadir_hz, abs=0.002)
    assert "The grid feels the lab's load 1,000 times over." in large.notes


@pytest.mark.slow
def test_an_event_keeps_the_scripts_time_and_is_run_again_without_the_fridges(tmp_path):
    changes = BRIEF | {
        "script.disturb_w": 0,
        "script.control_at_s": 20,
        "policy.syslab.trigger_below_hz": 0.02,
        "lab.grid": {"scale": 100, "watch_s": 45, "event": {"at_s": 10, "trip": "diesel"}},
    }
    (trial,) = coldloop.run("syslab", changes, grid=Stiff, out=tmp_path)
    record = coldloop.open_run(trial.run_dir)
    meter = record.frame("readings").query("quantity == 'frequency' and value < 49.95")
    assert 10 <= meter["time_s"].iloc[0] - record.meta["script_start_s"] <= 11.1
    runs = record.meta["grid_event"]["runs"]
    assert runs["without"]["final_hz"] == pytest.approx(49.9)
    shed_w = trial.steps[0].reduction_w
    assert shed_w > 50
    assert runs["with"]["final_hz"] == pytest.approx(49.9 + 100 * shed_w / 1e6, abs=0.002)
    assert "Without them" in trial.report().read_text(encoding="utf-8")
    assert all(run.closed for run in Stiff.runs[-2:])


def test_a_grid_that_fails_ends_the_trial_and_the_fridges_are_released(tmp_path):
    grid = {"Stiff": {"w_per_hz": 1000, "fails_after_s": 50}}
    changes = BRIEF | {"script.control_at_s": 10, "script.control_for_s": 100, "lab.grid": grid}
    with pytest.raises(coldloop.ColdloopError, match=r"not finite.*\(all released\)"):
        coldloop.run("syslab", changes, grid=Stiff, out=tmp_path)
    record = coldloop.open_run(next(tmp_path.iterdir()))
    assert {"off", "on"} <= set(record.frame("commands")["command"])
    meter = record.frame("readings").query("quantity == 'frequency'")
    assert meter["time_s"].max() < record.meta["script_start_s"] + 50
    assert Stiff.runs[-1].closed


def test_the_two_area_grid_carries_a_trial(tmp_path):
    grid = {"bus": 2, "scale": 1e6, "two-area": {"secondary_w": 0, "primary_ramp_s": 0.1}}
    (trial,) = coldloop.run("syslab", BRIEF | {"lab.grid": grid}, grid="two-area", out=tmp_path)
    assert trial.nadir_hz == pytest.approx(50 - 1e9 / 18_720e6, abs=0.005)


def test_a_grid_that_nothing_reads_is_left_out_and_the_notes_say_so():
    settings = config("kundur", {"script.island": False})
    site = build_site(settings, Logs(), arm=False)
    assert site.lab.settings.grid is None
    assert "[lab.grid] was not used" in site_notes(settings, site, Logs(), arm=False)[-1]


def test_real_devices_never_wait_for_another_program():
    dump_load = {"address": "modbus://127.0.0.1:1?unit=1", "profile": "plain-register"}
    settings = config("syslab", {"lab.grid.name": "helics", "dump_load": dump_load})
    with pytest.raises(coldloop.InputError, match="hold up the guard"):
        check_lab(settings, build_site(settings, Logs(), arm=False))


def test_a_trials_island_has_one_table():
    with pytest.raises(coldloop.InputError, match=r"settings in \[lab.island\]"):
        config("syslab", {"lab.grid.island.losses_w": 0})
