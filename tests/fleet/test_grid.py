import numpy as np
import pytest

from coldloop.fleet.compiled import compiled
from coldloop.fleet.config import load_study
from coldloop.fleet.delays import delay_map, without_constraints
from coldloop.fleet.simulation import simulate
from coldloop.grids import two_area

SHORT = {"devices": 10_000, "hours": 0.06, "grid.loss_at_s": 10, "signal.std_hz": 0}
HALVED = {"fridges.1.lock_on_s": 45, "fridges.1.lock_off_s": 140, "step_s": 0.6}


def after_loss(seconds, nominal_hz=50, **settings):
    grid = two_area.constants(two_area.TwoAreaSettings(**settings), nominal_hz, 0.2)
    ticks = round(seconds / two_area.TICK_S)
    trace = np.zeros((ticks, 3))
    compiled(two_area.advance)(grid, two_area.balanced(), 0, np.tile([0, 1e9], (ticks, 1)), trace)
    return trace


@pytest.mark.parametrize("nominal_hz", [50, 60])
def test_inertia_sets_the_first_slope_and_droop_the_final_deviation(nominal_hz):
    trace = after_loss(400, nominal_hz, fleet_share=0, secondary_w=0, reheat_share=0.7)
    assert trace[9, 1] / 0.1 == pytest.approx(-1e9 * nominal_hz / (2 * 6 * 240e9), rel=0.01)
    assert trace[-1] == pytest.approx([-1e9 / 18_720e6] * 2 + [1e9 * 475 / 18_720], rel=0.01)


def test_secondary_control_restores_frequency_and_the_tie_line():
    assert after_loss(3000, fleet_share=0)[-1] / [0.05, 0.05, 25e6] == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize(
    ("inertia_s", "step_s", "ramp_s", "stable"),
    [(6, 0.8, 0, True), (6, 0.9, 0, False), (3, 0.5, 0, True), (3, 0.6, 0, False), (6, 1, 3, True)],
)
def test_the_papers_stability_limits(inertia_s, step_s, ramp_s, stable):
    changes = {"grid.inertia_s": inertia_s, "step_s": step_s, "reserve.ramp_s": ramp_s}
    summary = simulate(without_constraints(load_study("ziras", SHORT | changes))).summary
    assert summary["stable"] is stable


def test_the_supervisor_rescues_control_and_the_estimate_follows_the_fleet():
    assert simulate("ziras", SHORT | HALVED).summary["controllability"] == 0
    rescued = simulate("ziras", SHORT | HALVED | {"controller.ziras.supervisor": True})
    series = rescued.series
    assert rescued.summary["controllability"] >= 0.04
    assert series["unlock_on"].any()
    assert (series["duty"] - series["locked_on"]).min() > 0.03
    assert (series["estimated_on"] - series["locked_on"].shift()).abs().median() < 0.005


@pytest.mark.slow
def test_the_regression_removes_the_offset_of_the_locked_share():
    offsets = []
    for regression in (False, True):
        changes = {"grid": None, "hours": 5, "step_s": 1, "devices": 4000}
        series = simulate("ziras", changes | {"controller.ziras.regression": regression}).series
        offsets.append((series["estimated_off"] - series["locked_off"]).mean())
    assert abs(offsets[1]) < offsets[0] / 3


def test_each_area_has_its_own_step_and_any_controller_closes_the_loop():
    changes = {"step_s": 0.3, "grid.other_step_s": 0.5, "controller.name": "vrettos"}
    summary = simulate("ziras", SHORT | changes).summary
    assert summary["device_steps"] == 10_000 * (720 + 432)
    assert summary["nadir_hz"] == pytest.approx(49.84, abs=0.02)


@pytest.mark.slow
def test_a_delay_map_finds_the_limit():
    table = delay_map("ziras", SHORT, inertias_s=[3], ramps_s=[0])
    assert table["stable_s"].tolist() == [0.5]
    assert table["safe_s"].iloc[0] < 0.5
