"""The coupling against TOPS itself."""

import json

import numpy as np
import pytest
from tops.dynamic import PowerSystemModel
from tops.ps_models import k2a
from tops.solvers import ModifiedEulerDAE

import coldloop
from benchmarks.tops_coupling import by_itself
from tests.grids.support import study

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:numpy.core is deprecated")]
PAST_THE_NADIR = {"hours": 20 / 3600, "grid.event": {"at_s": 1, "trip": "G3359-1"}}
ONCE = {"grid.event.without_fridges": False}


def on_kundur(case="k2a", seconds=6, **event):
    grid = {"name": "tops", "tops": {"case": case}, "fleet": [{"bus": "B7"}, {"bus": "B9"}]}
    return study(grid | {"event": {"at_s": 1, "bus": "B9"} | event}, seconds)


@pytest.fixture(scope="module")
def left_alone():
    return coldloop.simulate("nordic-44", PAST_THE_NADIR, controller="thermostat")


def test_fridges_left_alone_give_the_trace_of_tops_by_itself(left_alone):
    theirs_hz = by_itself("n44", 20, at_s=1, trip="G3359-1")[::10]
    assert theirs_hz.min() < 49.7
    assert left_alone.series["system_hz"].to_numpy() == pytest.approx(theirs_hz, abs=1e-3)
    without_hz = left_alone.series["without_fridges_system_hz"].to_numpy()
    assert without_hz == pytest.approx(theirs_hz, abs=1e-6)


def test_the_fridges_raise_the_nordic_nadir_whatever_the_coupling_step(left_alone):
    nadir_hz = coldloop.simulate("nordic-44", PAST_THE_NADIR | ONCE).summary["nadir_hz"]
    assert nadir_hz - left_alone.summary["nadir_hz"] >= 0.05
    finer = coldloop.simulate("nordic-44", PAST_THE_NADIR | ONCE | {"grid.tops.step_s": 0.01})
    assert finer.summary["nadir_hz"] == pytest.approx(nadir_hz, abs=2e-3)


def test_a_step_of_load_is_that_of_tops_own_dynamic_load():
    case = k2a.load()
    system = PowerSystemModel(case | {"loads": {"DynamicLoad": case["loads"]}})
    system.init_dyn_sim()
    solver = ModifiedEulerDAE(
        system.state_derivatives, system.solve_algebraic, 0, system.x0, dt=0.02
    )
    loads, machines = system.loads["DynamicLoad"], system.gen["GEN"]
    usual, speeds = loads.g_setp(None, None)[1], []
    for step in range(300):
        if step >= 50:
            loads.set_input("g_setp", usual + 100 / 900 / abs(solver.v[8]) ** 2, 1)
        speeds.append(machines.speed(solver.x, solver.v).copy())
        solver.step()
    speeds_hz = 50 * np.array(speeds)[::10]
    theirs_hz = 50 + np.average(speeds_hz, axis=1, weights=machines.par["H"])

    series = coldloop.simulate(on_kundur(load_w=100e6), ONCE, controller="thermostat").series
    assert theirs_hz.min() < 49.97
    assert series["system_hz"].to_numpy() == pytest.approx(theirs_hz, abs=1e-5)
    # B7 lies by the first two generators and B9 by the others, so the buses swing as they do.
    areas_hz = speeds_hz[:, :2].mean(axis=1) - speeds_hz[:, 2:].mean(axis=1)
    assert np.corrcoef(series["bus_B7_hz"] - series["bus_B9_hz"], areas_hz)[0, 1] > 0.9


def test_a_users_case_runs_as_the_shipped_one(tmp_path):
    path = tmp_path / "mine.json"
    path.write_text(json.dumps(k2a.load()), encoding="utf-16")
    ours, shipped = (coldloop.simulate(on_kundur(case, 4, load_w=1e8)) for case in (path, "k2a"))
    assert ours.summary["nadir_hz"] == shipped.summary["nadir_hz"] < 49.99


def changed(**tables):
    return json.dumps(k2a.load() | tables)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{'f': 50}", "is not JSON"),
        ("[]", "base_mva is missing"),
        (changed(base_mva="900"), "base_mva: give a number"),
        (changed().replace("967", '"n/a"'), "loads, row 1: P should be a number, not 'n/a'"),
        (changed(f=60), "is a 60 Hz grid"),
        (changed(buses=[["name", "V_n"]] + [["B", 20]] * 501), "up to 500 rows"),
        (changed(gov={"MINE": [["name"], ["x"]]}), "gov:MINE not found"),
        (changed(lines=[["name"], ["x"]]), "TOPS cannot set this case up"),
        (changed(loads=[["name", "bus", "P", "Q"], ["L", "B7", 9e4, 0]]), "did not converge"),
        (changed().replace("0.02, 0, 1, 0.1", "0.02, 0, 0.5, 0.1"), "does not start at rest"),
        (changed().replace('"B9"', '"Z9"'), "no bus 'B9'"),
    ],
    ids=range(11),
)
def test_a_wrong_case_is_refused(tmp_path, capsys, text, message):
    path = tmp_path / "mine.json"
    path.write_text(text, encoding="utf-8")
    with pytest.raises(coldloop.InputError, match=message):
        coldloop.simulate(on_kundur(path))
    assert capsys.readouterr().out == ""


def test_a_case_in_python_is_not_run():
    with pytest.raises(coldloop.InputError, match="never runs code"):
        coldloop.simulate(on_kundur("mine.py"))


def test_a_grid_that_collapses_says_so():
    with pytest.raises(coldloop.ColdloopError, match="the grid collapsed"):
        coldloop.simulate(on_kundur(seconds=60, load_w=-4e9))


def test_the_kundur_trial_restores_the_frequency(cli):
    short = ["--set=script.control_for_s=80", "--set=lab.grid.watch_s=85"]
    short += ["--set=guard.min_off_s=10", "--no-report", "--json"]
    (trial,) = cli("run", "kundur", *short).json["trials"]
    runs = coldloop.open_run(trial["run_dir"]).meta["grid_event"]["runs"]
    assert runs["without"]["final_hz"] < 49.965
    assert runs["with"]["final_hz"] > 49.98
    assert trial["restore_time_s"] is not None
    assert trial["violations"] == []


def with_cell(key, model, column, value):
    """Kundur's case, with another value in the last row of one table."""
    case = k2a.load()
    table = case[key][model] if model else case[key]
    table[-1][table[0].index(column)] = value
    return json.dumps(case)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (with_cell("gov", "TGOV1", "gen", "G44"), "gov TGOV1, row 4: .* 'G44'; did you mean 'G4'"),
        (with_cell("avr", "SEXS", "gen", "G5"), "avr SEXS, row 4: the case has no generator 'G5'"),
        (with_cell("pss", "STAB1", "gen", "G5"), "pss STAB1, row 4: the case has no generator"),
        (with_cell("gov", "TGOV1", "gen", "G1"), "row 4: gen is 'G1', as in gov TGOV1, row 1"),
        (with_cell("generators", "GEN", "name", "G1"), "GEN, row 4: name is 'G1', as in"),
        (with_cell("generators", "GEN", "bus", "B0"), "GEN, row 4: the case has no bus 'B0'"),
        (with_cell("loads", "", "bus", "B0"), "loads, row 2: the case has no bus 'B0'"),
        (with_cell("shunts", "", "bus", "B0"), "shunts, row 2: the case has no bus 'B0'"),
        (with_cell("lines", "", "to_bus", "B0"), "lines, row 8: the case has no bus 'B0'"),
        (with_cell("transformers", "", "from_bus", "B0"), "transformers, row 4: .* no bus 'B0'"),
        (changed(slack_bus="B0"), "slack_bus: the case has no bus 'B0'"),
        (changed(gov=k2a.load()["gov"]["TGOV1"]), "gov: TOPS would ignore this table"),
        (changed().replace('"shunts"', '"shunt"'), "ignore this table; did you mean 'shunts'"),
    ],
    ids=range(13),
)
def test_what_tops_would_leave_out_is_named(tmp_path, text, message):
    path = tmp_path / "mine.json"
    path.write_text(text, encoding="utf-8")
    with pytest.raises(coldloop.InputError, match=message):
        coldloop.simulate(on_kundur(path, 2))
    with pytest.raises(coldloop.InputError, match=message):
        coldloop.run("kundur", {"lab.grid.tops.case": path}, out=tmp_path)


def test_ieee68_rests_until_its_event_though_some_of_its_loads_are_zero():
    grid = {"name": "tops", "tops": {"case": "ieee68"}, "fleet": [{"bus": "17"}]}
    grid["event"] = {"at_s": 1, "trip": "03", "without_fridges": False}
    result = coldloop.simulate(study(grid, 2, devices=100, signal={"nominal_hz": 60}))
    assert result.series["system_hz"][:1.0].to_numpy() == pytest.approx(60, abs=1e-6)
    assert result.summary["nadir_hz"] < 59.95
    assert "no voltage regulators" in result.notes[-1]
