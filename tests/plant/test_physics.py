"""The simulated lab against closed forms."""

import math
import random
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from coldloop.devices import Quantity
from coldloop.fleet.population import FridgeType, draw, type_table
from coldloop.grids.island import Island
from coldloop.plant.fridge import Fridge
from coldloop.plant.lab import Lab
from coldloop.plant.parameters import FridgeParameters, cold_c_for
from coldloop.plant.population import draw_fleet, parameters_of
from coldloop.plant.settings import FleetSettings, FridgeByCycle, IslandSettings, LabSettings

COLD_C = cold_c_for(on_s=1500, lower_c=3, upper_c=6, tau_s=10_000)
MODEL = FridgeParameters(
    power_w=100, room_c=22, cold_c=COLD_C, lower_c=3, upper_c=6, tau_s=10_000, inrush=5
)


def watched(model, temperature_c, running):
    fridge, states = Fridge("fridge", model, random.Random(1), temperature_c, running), []
    fridge.on_change = states.append
    return fridge, states


def test_a_fridge_runs_and_rests_as_long_as_its_exponentials_say():
    fridge, states = watched(MODEL, 3.0, False)
    fridge.state(20_000)
    lengths_s = [after.time_s - before.time_s for before, after in pairwise(states)]
    assert lengths_s[:4] == pytest.approx([1500, 10_000 * math.log(19 / 16)] * 2)
    assert [state.temperature_c for state in states[:4]] == pytest.approx([6, 3, 6, 3])


def test_without_power_it_warms_towards_the_room_and_then_waits_out_its_delay():
    fridge, _ = watched(replace(MODEL, restart_delay_s=300), 5.0, True)
    fridge.switch(0, on=False)
    assert fridge.temperature_c(1000) == pytest.approx(22 - 17 * math.exp(-0.1))
    fridge.switch(1000, on=True)
    assert fridge.state(1299).held_back
    assert [fridge.power_w(time_s) for time_s in (1299, 1301, 1310)] == [0, 500, 100]


def test_power_falls_over_a_run():
    fridge, _ = watched(replace(MODEL, power_fall=0.3), 6.0, True)
    assert [fridge.power_w(0), fridge.power_w(1499.9)] == pytest.approx([100, 70], abs=0.1)


def test_doors_raise_the_duty():
    def duty(doors_per_day):
        fridge, _ = watched(replace(MODEL, doors_per_day=doors_per_day), 4.0, False)
        return sum(fridge.state(time_s).running for time_s in range(0, 3_000_000, 300)) / 10_000

    # Each opening lets in nine times the usual heat for 17.5 s on average.
    assert duty(100) / duty(0) == pytest.approx(1 + 100 * 17.5 * 9 / 86400, rel=0.03)


def test_the_default_fleet_is_the_papers():
    models = [fridge.model for fridge in draw_fleet(FleetSettings(), 25, seed=7)]
    assert sum(model.power_w for model in models) == pytest.approx(2500)
    assert all(1.3 * 3600 <= model.tau_s <= 1.98 * 5 * 3600 for model in models)


def test_a_fridge_type_keeps_its_cycle():
    fleet = FleetSettings(types=(FridgeByCycle(power_w=80, run_s=600, rest_s=2000),))
    (fridge,) = draw_fleet(fleet, 1, seed=1)
    assert fridge.model.cycle_s() == pytest.approx((600, 2000))


def test_a_trial_and_a_study_describe_the_same_fridge_alike():
    in_trial = parameters_of(FridgeByCycle(power_w=80, run_s=600, rest_s=2000), room_c=22)
    in_study = draw([FridgeType(**type_table("mine", in_trial))], range(2), rng=None)
    assert (len(in_trial), len(in_study)) == (1, 2)
    assert in_study.mean_power_w() == pytest.approx([80 * 600 / 2600] * 2)
    temperature_c, running, age_s = in_study.at_phase(np.array([300, 1600]) / 2600)
    assert list(running) == [True, False]
    assert age_s == pytest.approx([300, 1000])
    fridge, _ = watched(in_trial, 6.0, True)
    assert temperature_c == pytest.approx([fridge.temperature_c(300), fridge.temperature_c(1600)])


def overloaded(duration_s, **settings):
    island = Island(IslandSettings(**settings))
    island.open_breaker(10_000)
    for _ in range(duration_s * 10):
        island.step(0.1, 11_000)
    return island


def test_1_kw_for_60_s_costs_the_island_1_hz():
    expected_hz = -1000 / 115 * (1 - math.exp(-60 * 115 / 56_500))
    assert overloaded(60).deviation_hz == pytest.approx(expected_hz)
    assert expected_hz == pytest.approx(-1, abs=0.005)


def test_with_no_damping_the_frequency_falls_in_a_straight_line():
    assert overloaded(30, damping_w_per_hz=0).deviation_hz == pytest.approx(-30_000 / 56_500)


def test_droop_and_damping_share_a_lasting_overload():
    assert overloaded(400, droop_w_per_hz=1885).deviation_hz == pytest.approx(-0.5, rel=1e-3)


def test_the_generator_keeps_to_its_ramp():
    island = overloaded(20, droop_w_per_hz=1e6, ramp_w_per_s=10)
    assert island.generator_w - 10_300 == pytest.approx(200, abs=2)


def test_the_battery_lags_and_the_mains_holds_the_frequency_until_the_breaker_opens():
    lab = Lab(LabSettings(), [], nominal_hz=60, direct=False, seed=1)
    lab.set_power("battery", 1000)
    lab.now = lambda: 1.5
    assert lab.measure("battery", Quantity.POWER) == round(1000 * (1 - 1 / math.e))
    assert lab.measure("meter", Quantity.FREQUENCY) == pytest.approx(60, abs=0.005)
    lab.now = lambda: 100.0
    lab.open_breaker()
    lab.set_power("dump_load", 1000)
    lab.now = lambda: 160.0
    assert lab.measure("meter", Quantity.FREQUENCY) == pytest.approx(59, abs=0.01)
