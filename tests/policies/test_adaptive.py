import numpy as np
import pytest

from coldloop.control import Action
from coldloop.control.controller import Phase
from coldloop.control.policies.adaptive import AdaptivePolicy
from coldloop.control.policies.grid_fit import SwingEstimator
from coldloop.grids.island import Island
from coldloop.plant.settings import IslandSettings
from tests.policies.rig import COMPRESSOR_W, Rig

INERTIAS = [56_500 / 3, 56_500.0, 56_500 * 3.0]
DROOP = {"inertia_j_per_hz": 8000, "droop_w_per_hz": 2000, "governor_lag_s": 1}


def restored(row):
    return row["deviation_hz"] >= 0


@pytest.mark.slow
@pytest.mark.parametrize("inertia", INERTIAS)
def test_it_learns_the_inertia_and_arrives_gently(inertia):
    rig = Rig(AdaptivePolicy, inertia_j_per_hz=inertia)
    rig.disturb(1000, 60)
    rows = rig.run(300, until=restored)
    assert len(rows) < 100
    assert rows["inertia_j_per_hz"].iloc[-1] == pytest.approx(inertia, rel=0.25)
    assert rows["deviation_hz"].diff().iloc[-1] < 0.1 / 3


@pytest.mark.slow
@pytest.mark.parametrize("inertia", INERTIAS)
def test_left_in_charge_it_releases_without_overshoot(inertia):
    rig = Rig(AdaptivePolicy, until_restored=False, inertia_j_per_hz=inertia)
    rig.disturb(1000, 60)
    rows = rig.run(900)
    assert rows["deviation_hz"].max() < 0.1
    assert abs(rows["deviation_hz"].iloc[-1]) < 0.1
    assert rows["off_w"].iloc[-1] == 0
    assert rows["off_w"].diff().min() >= -COMPRESSOR_W


@pytest.mark.slow
@pytest.mark.parametrize("overload_w", [170, 300, 640])
def test_with_droop_it_sheds_the_overload_and_no_more(overload_w):
    rig = Rig(AdaptivePolicy, until_restored=False, **DROOP)
    rig.other_load_w = overload_w
    rig.run(60, Phase.DISTURB)
    settled = rig.run(500)[150:]
    assert (settled["off_w"] - overload_w).abs().max() < COMPRESSOR_W
    assert settled["imbalance_w"].mean() == pytest.approx(overload_w, abs=30)
    sheds = sum(ruling.action is Action.SHED for ruling in rig.rulings)
    assert sheds == settled["off_w"].max() / COMPRESSOR_W, "it hunts"

    rig.other_load_w = 0
    assert rig.run(180)["off_w"].iloc[-1] == 0


def test_a_small_dip_gets_a_small_step():
    rig = Rig(AdaptivePolicy)
    rig.disturb(150, 60)
    rows = rig.run(200, until=restored)
    assert restored(rows.iloc[-1])
    assert rows["off_w"].max() <= 6 * COMPRESSOR_W


def test_nothing_is_shed_above_the_trigger():
    rig = Rig(AdaptivePolicy)
    rig.disturb(40, 60)
    rig.run(100)
    assert rig.rulings == []


@pytest.mark.slow
def test_fridges_that_do_not_stop_are_replaced_and_then_left_alone():
    rig = Rig(AdaptivePolicy, until_restored=False, **DROOP)
    rig.stuck_on, rig.other_load_w = set(range(0, 12, 2)), 300
    rig.run(60, Phase.DISTURB)
    assert (rig.run(700)["off_w"][400:] == 300).all()
    tried = [r.fridge for r in rig.rulings if r.action is Action.SHED and r.fridge in rig.stuck_on]
    assert len(tried) == len(set(tried)) > 0


def test_it_warns_when_the_fleet_is_too_small():
    rig = Rig(AdaptivePolicy)
    rig.other_load_w = 1500
    rig.run(50, Phase.DISTURB)
    last = rig.run(120).iloc[-1]
    assert last["off_w"] == 12 * COMPRESSOR_W
    assert "no fridge is left" in last["warning"]


def test_a_frequency_that_ignores_the_fridges_teaches_nothing():
    grid, noise = SwingEstimator(), np.random.default_rng(1)
    for time_s in range(200):
        grid.add(time_s, noise.normal(-0.2, 0.001), 1000 - 300 * (time_s > 60), felt=True)
        grid.learn(4)
    assert not grid.known


@pytest.mark.parametrize(("inertia", "stiffness"), [(56_500, 0), (56_500, 900), (100, 2000)])
def test_the_planned_surplus_arrives_on_time(inertia, stiffness):
    grid = SwingEstimator()
    grid.inertia_j_per_hz, grid.stiffness_w_per_hz = inertia, stiffness
    island = Island(IslandSettings(inertia_j_per_hz=inertia, damping_w_per_hz=stiffness))
    island.open_breaker(1000)
    island.deviation_hz = -0.7
    island.step(90, 1000 - grid.surplus_w(-0.7, 0.04, 90))
    assert island.deviation_hz == pytest.approx(0.04)
