import sys

import numpy as np
import pytest

import coldloop
from coldloop.grids import Grid
from coldloop.grids.event import event_figures
from tests.grids.support import Stiff, study


def test_the_figures_of_a_known_event():
    time_s = np.arange(6001) * 0.01
    frequency_hz = np.interp(time_s, [0, 2, 12, 60], [50, 49.6, 49.9, 49.9])
    assert event_figures(frequency_hz, 0.01, 0.03) == pytest.approx(
        (49.6, -0.2, 11, 49.9), abs=0.011
    )
    assert event_figures(50 - time_s / 60, 0.01, 0.03).settling_s is None


def test_each_fleet_is_scaled_and_answers_the_frequency_at_its_own_bus():
    grid = {
        "fleet": [{"bus": "north", "fridges": 8000}, {"bus": 7, "fridges": 40_000}],
        "event": {"at_s": 4, "bus": "7", "load_w": 2e6},
        "Stiff": {"w_per_hz": 2e7},
    }
    result = coldloop.simulate(study(grid), grid=Stiff)
    run, without = Stiff.runs[-2:]
    north_w, seven_w = np.array(run.loads_w[-1]) - run.start_w - [0, 2e6]
    assert run.start_w == pytest.approx([8000 * 20, 40_000 * 20], rel=0.1)
    # The fleet gives 480 kW for 0.2 Hz, in parallel with the grid's 20 MW/Hz.
    assert seven_w == pytest.approx(-2e6 * 2.4 / 22.4, rel=0.1)
    assert abs(north_w) < 2000
    assert without.loads_w[39:41] == [run.start_w, [run.start_w[0], run.start_w[1] + 2e6]]
    assert result.summary["without_fridges_nadir_hz"] == pytest.approx(49.95)
    assert result.summary["all_fridges"] == 48_000
    assert result.series["bus_7_hz"].iloc[-1] == pytest.approx(50 - 2 / 22.4, abs=0.002)
    assert (run.closed, without.closed, result.notes) == (True, True, ("The grid is stiff.",))


def test_a_generator_trips_at_its_time_also_within_a_fleets_step():
    grid = {"name": Stiff, "event": {"at_s": 1.1, "trip": "diesel"}, "Stiff": {"w_per_hz": 1e12}}
    series = coldloop.simulate(study(grid, 2)).series
    for column in ("system_hz", "without_fridges_system_hz"):
        assert series[column].tolist() == pytest.approx([50] * 6 + [49.9] * 4)


def test_the_island_carries_a_study():
    island = {"inertia_j_per_hz": 1e6, "damping_w_per_hz": 0}
    grid = {"name": "island", "island": island, "event": {"at_s": 0, "load_w": 10_000}}
    summary = coldloop.simulate(study(grid)).summary
    assert summary["without_fridges_nadir_hz"] == pytest.approx(49.8)
    assert summary["without_fridges_rocof_hz_per_s"] == pytest.approx(-0.01)
    assert summary["nadir_hz"] > 49.9


def test_the_named_two_area_grid_is_that_of_the_ziras_study():
    loss = {"signal.std_hz": 0, "grid.fleet_share": 0, "grid.loss_at_s": 2, "devices": 100}
    plain = coldloop.simulate(study({}), loss).series
    grid = {"name": "two-area", "event": {"at_s": 2, "bus": 2, "load_w": 3e9}}
    named = coldloop.simulate(study(grid, devices=100)).series
    assert named["bus_2_hz"].min() < 49.8
    assert named["bus_2_hz"].to_numpy() == pytest.approx(plain["other_frequency_hz"], abs=0.001)
    assert named["grid_export_w"].to_numpy() == pytest.approx(plain["export_w"], abs=1e4)


@pytest.mark.slow
def test_the_command_takes_a_file_and_its_report_and_saved_study_hold(cli, tmp_path):
    (tmp_path / "mine.py").write_text("from tests.grids.support import Stiff\n")
    flags = ["--grid", "mine.py:Stiff", "--json"]
    small = ["--devices=500", "--hours=0.005", "--set=grid.event.load_w=1e4"]
    found = cli("simulate", "vrettos", *flags, *small).json
    report = tmp_path / found["report"]
    assert "Without them" in report.read_text(encoding="utf-8")
    again = cli("simulate", report.with_name("study.toml"), *flags).json
    assert again["nadir_hz"] == found["nadir_hz"] < 49.995


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"name": "top"}, "did you mean 'tops'"),
        ({"name": "island", "flet": 3}, "flet is an unknown key.*did you mean 'fleet'"),
        ({"name": "island", "event": {"at": 3}}, r"grid\.event\.at: unknown key"),
        ({"name": "island", "island": {"losses_w": -1}}, r"\[grid.island\]: losses_w"),
        ({"name": "island", "fleet": [{}, {}]}, "2 fleets are at the bus '1'"),
        ({"name": "island", "event": {"at_s": 20}}, "the study ends after 20 s"),
        ({"name": "island", "event": {"trip": "G1"}}, "give the loss as load_w"),
        ({"name": Stiff, "event": {"trip": "diesl"}}, "did you mean 'diesel'"),
        ({"name": "two-area", "fleet": [{"bus": 3}]}, "no bus '3'; choose from 1, 2"),
        ({"name": "helics", "helics": {"step_s": 0.3}}, "a multiple of the grid's step, 0.3 s"),
        ({"inertia_s": "six"}, r"^config: grid\.inertia_s\.1: should be a number"),
    ],
)
def test_a_wrong_grid_is_refused(grid, message):
    with pytest.raises(coldloop.InputError, match=message):
        coldloop.simulate(study(grid))


def test_a_grid_that_answers_with_one_number_is_told_so():
    class Bare(Grid):
        def step(self, duration_s, load_w):
            return 0.0

    with pytest.raises(coldloop.InputError, match=r"Bare\.step must return a list"):
        coldloop.simulate(study({"name": Bare}))


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [("tops", "tops.ps_models", "grid"), ("helics", "helics", "helics")],
)
def test_a_missing_extra_gives_its_command(cli, monkeypatch, name, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    for command in (("simulate", "vrettos"), ("run", "syslab")):
        output = cli(*command, "--grid", name, status=2).output
        assert f"pip install 'coldloop[{extra}]'" in output
