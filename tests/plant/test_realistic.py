"""The realistic fridges against closed forms."""

import dataclasses
import math
import random
from itertools import pairwise

import numpy as np
import pytest

from coldloop.errors import InputError
from coldloop.plant.cabinets import CABINETS
from coldloop.plant.kinds import FridgeKind
from coldloop.plant.realistic.events import Happening
from coldloop.plant.realistic.fleet import draw_kinds
from coldloop.plant.realistic.fridge import RealisticFridge
from coldloop.plant.realistic.network import AIR, PROBE, THERMOMETER, HeatNetwork, Transient
from coldloop.plant.settings import FleetSettings
from coldloop.settings import check

HOUR_S = 3600.0
FRIDGE = CABINETS["fridge"]


def watched(**keys):
    kind = FridgeKind(**{"spread": 0, "doors_per_day": 0, "idle_w": 0} | keys)
    fridge, states = RealisticFridge("it", kind, FleetSettings(inrush=1), random.Random(1)), []
    fridge.on_change = states.append
    return fridge, states


def powers_w(fridge, first_s, last_s, step_s=10.0):
    return np.array([fridge.power_w(time_s) for time_s in np.arange(first_s, last_s, step_s)])


def times_s(fridge, what):
    return [event.start_s for event in fridge.history if event.what is what]


@pytest.mark.parametrize("name", CABINETS)
@pytest.mark.parametrize(("door_open", "running"), [(False, True), (True, False)])
def test_the_closed_form_solves_the_heat_balances(name, door_open, running):
    box, lag_s, heat_w, direct_w = CABINETS[name], 300.0, -40.0, -15.0
    box = dataclasses.replace(box, thermostat_lag_s=box.thermostat_lag_s or 10.0)
    start_c = np.array([5.0, 3.0, -4.0, 4.0, 6.0])
    transient = Transient(
        HeatNetwork(box, lag_s, door_open, running), start_c, 22.0, heat_w, direct_w
    )
    assert transient.at(0) == pytest.approx(start_c)
    room = box.wall_w_per_k + box.door_w_per_k if door_open else box.wall_w_per_k
    coil = box.evaporator_w_per_k if running else box.evaporator_off_w_per_k
    for age_s in (10, 200, 3000):
        air, food, evaporator, probe, thermometer = transient.at(age_s)
        from_food_w, from_coil_w = box.food_w_per_k * (food - air), coil * (evaporator - air)
        slopes = [
            (room * (22 - air) + from_food_w + from_coil_w + direct_w) / box.air_j_per_k,
            -from_food_w / box.food_j_per_k,
            (heat_w - from_coil_w) / box.evaporator_j_per_k,
            (air - probe) / box.thermostat_lag_s,
            (air - thermometer) / lag_s,
        ]
        change = (transient.at(age_s + 0.01) - transient.at(age_s - 0.01)) / 0.02
        assert change == pytest.approx(slopes, rel=1e-5, abs=1e-9)


def test_with_no_food_or_evaporator_to_speak_of_it_cycles_as_one_heat_capacity():
    fridge, states = watched(food_j_per_k=10, evaporator_j_per_k=10, air_j_per_k=20_000,
                             thermostat_lag_s=0)  # fmt: skip
    fridge.state(12 * HOUR_S)
    switches = [now for before, now in pairwise(states) if now.running != before.running]
    lengths_s = {one.running: after.time_s - one.time_s for one, after in pairwise(switches)}
    tau_s, cold_c = 20_020 / 1.3, 22 - 65 / 1.3
    assert lengths_s[False] == pytest.approx(tau_s * math.log(19 / 16), rel=0.005)
    assert lengths_s[True] == pytest.approx(
        tau_s * math.log((6 - cold_c) / (3 - cold_c)), rel=0.005
    )


def test_the_compressor_takes_out_what_the_walls_let_in():
    days_s = np.arange(24 * HOUR_S, 240 * HOUR_S, 60)
    load_w = FRIDGE.wall_w_per_k * (22 - watched()[0].air_c(days_s).mean())
    duty = powers_w(watched()[0], days_s[0], days_s[-1], 60).mean() / FRIDGE.power_w
    assert duty * FRIDGE.cooling_w == pytest.approx(load_w, rel=0.005)


def test_a_lagging_thermometer_trails_a_steady_rise_by_its_lag():
    box = FridgeKind(air_j_per_k=1e7).parameters()
    transient = Transient(HeatNetwork(box, 1200.0, False, False), np.full(5, 4.0), 22.0, 0.0)
    assert transient.at(20_000)[THERMOMETER] == pytest.approx(transient.at(18_800)[AIR], abs=1e-5)
    assert transient.at(20_000)[AIR] - transient.at(20_000)[THERMOMETER] > 2e-3
    age_s = transient.probe_passes_s(4.003, rising=True)
    assert transient.at(age_s)[PROBE] == pytest.approx(4.003, abs=1e-9)


@pytest.mark.parametrize("name", CABINETS)
def test_its_states_hold_every_peak_of_the_air(name):
    keys = {"cabinet": name, "doors_per_day": 50, "defrost": {"every_s": 7200, "for_s": 600}}
    fridge, states = watched(**keys)
    grid_s = np.arange(0, 6 * HOUR_S, 0.5)
    (air_c,) = fridge.air_c(grid_s)
    for before, after in pairwise(states):
        between_c = air_c[slice(*grid_s.searchsorted([before.time_s, after.time_s]))]
        ends_c = sorted([before.temperature_c, after.temperature_c])
        assert np.all((between_c > ends_c[0] - 1e-4) & (between_c < ends_c[1] + 1e-4))
    assert len(states) > 40


def test_reading_it_changes_nothing_and_a_shed_leaves_its_events_alone():
    keys = {"doors_per_day": 40, "warm_food_per_day": 9, "turned_off_per_day": 2, "room_swing_c": 3}
    read, unread, shed = (watched(**keys)[0] for _ in range(3))
    powers_w(read, 0, 30 * HOUR_S, 77)
    shed.switch(HOUR_S, on=False)
    shed.switch(2 * HOUR_S, on=True)
    ends = [fridge.state(30 * HOUR_S) for fridge in (read, unread, shed)]
    assert ends[0] == ends[1] != ends[2]
    for what in (Happening.DOOR, Happening.WARM_FOOD, Happening.TURNED_OFF, Happening.ROOM_WARMS):
        assert times_s(shed, what) == times_s(read, what) != []


def test_the_air_goes_on_warming_after_the_restore():
    fridge, _ = watched(true_restart_delay_s=300, defrost={"at_power_up": True, "for_s": 600})
    fridge.switch(0, on=False)
    assert fridge.power_w(100) == 0
    fridge.switch(HOUR_S, on=True)
    restored = fridge.state(HOUR_S + 299)
    assert restored.held_back
    assert [fridge.power_w(HOUR_S + age_s) for age_s in (599, 601)] == [220, 90]
    assert fridge.temperature_c(HOUR_S + 630) > restored.temperature_c + 0.5
    assert fridge.recover(HOUR_S + 630) == times_s(fridge, Happening.COLD_ENOUGH)[-1]


def test_a_timed_defrost_that_falls_due_without_power_waits_for_it():
    fridge, _ = watched(defrost={"every_s": 6 * HOUR_S, "first_s": HOUR_S})
    fridge.switch(6.9 * HOUR_S, on=False)
    fridge.switch(7.5 * HOUR_S, on=True)
    fridge.state(14 * HOUR_S)
    assert times_s(fridge, Happening.TIMED_DEFROST) == [HOUR_S, 7.5 * HOUR_S, 13 * HOUR_S]


def test_a_two_speed_compressor_has_two_levels():
    fridge, _ = watched(compressor="two-speed", low_speed=0.3)
    assert set(powers_w(fridge, 0, 12 * HOUR_S)) == {27, 90}


def test_a_modulating_compressor_settles_where_its_speed_meets_the_load():
    fridge, _ = watched(compressor="modulating", low_speed=0.2)
    assert powers_w(fridge, 0, 48 * HOUR_S, 60).min() > 0
    # 65 W * (T - 3) / 3 = 1.3 W/K * (22 - T)
    assert fridge.temperature_c(48 * HOUR_S) == pytest.approx((65 + 1.3 * 22) / (65 / 3 + 1.3))


def test_two_compressors_add_up_and_a_shed_warms_the_unseen_compartment():
    second = {"cabinet": "freezer", "own_compressor": True}
    assert set(powers_w(watched(second=second)[0], 0, 24 * HOUR_S)) == {0, 90, 120, 210}
    fridge, _ = watched(second={"cabinet": "freezer"})
    usual_c = fridge.air_c(np.arange(0, 24 * HOUR_S, 60))[1]
    assert usual_c.mean() == pytest.approx(-19.5, abs=1)
    fridge.switch(24 * HOUR_S, on=False)
    assert fridge.air_c(np.array([25 * HOUR_S]))[1, 0] > usual_c.max() + 1


@pytest.mark.parametrize(
    ("event", "settles_c"),
    [
        ({"what": "turned_off"}, 22),
        ({"what": "thermostat_fails", "by_c": 6}, 10.3),
    ],
)
def test_a_lasting_event_moves_where_it_settles(event, settles_c):
    fridge, _ = watched(event=[event | {"at_s": 0}])
    air_c = fridge.air_c(np.arange(150 * HOUR_S, 170 * HOUR_S, 60))
    assert air_c.mean() == pytest.approx(settles_c, abs=0.3)
    assert fridge.model.upper_c == 6


@pytest.mark.parametrize(
    ("event", "extra_j"),
    [
        ({"what": "warm_food", "by_c": 10}, 10 * FRIDGE.food_j_per_k),
        ({"what": "room_warms", "by_c": 5, "for_s": 36_000}, 5 * FRIDGE.wall_w_per_k * 36_000),
        ({"what": "door", "for_s": 30}, 30 * FRIDGE.door_w_per_k * 17.3),
    ],
)
def test_the_heat_of_an_event_leaves_through_the_compressor_or_the_walls(event, extra_j):
    def removed_j(events):
        keys = {"compressor": "modulating", "low_speed": 0.05, "event": events}
        grid_s = np.arange(31 * HOUR_S, 70 * HOUR_S, 40)
        cooling_w = powers_w(watched(**keys)[0], grid_s[0], 70 * HOUR_S, 40) * 65 / 90
        return 40 * np.sum(cooling_w + FRIDGE.wall_w_per_k * watched(**keys)[0].air_c(grid_s))

    with_it_j = removed_j([event | {"at_s": 31 * HOUR_S + 1}])
    assert with_it_j - removed_j([]) == pytest.approx(extra_j, rel=0.02)


@pytest.mark.parametrize(
    ("name", "on_s", "off_s"), [("chiller-room", 105, 180), ("freezer-room", 180, 360)]
)
def test_a_cold_room_cycles_as_the_recorded_one(name, on_s, off_s):
    """The medians of the recordings, to within two of their rows of 15 s."""
    fridge, states = watched(cabinet=name)
    fridge.state(12 * HOUR_S)
    switches = [now for before, now in pairwise(states) if now.running != before.running]
    lengths_s = {one.running: after.time_s - one.time_s for one, after in pairwise(switches)}
    assert lengths_s == pytest.approx({True: on_s, False: off_s}, abs=30)


def test_a_count_is_shared_among_the_kinds():
    fleet = FleetSettings(kind=[{"name": "a", "count": 2}, {"name": "b"}])
    assert fleet.count == 3
    names = [fridge.name for fridge in draw_kinds(fleet, 6, seed=1)]
    assert names == ["a-1", "a-2", "a-3", "a-4", "b-1", "b-2"]


@pytest.mark.parametrize(
    ("fleet", "message"),
    [
        ({"kind": [{}, {}]}, "two kinds are called 'fridge'"),
        ({"kind": [{"thermometer": {"swapped": True}}]}, "even count"),
        ({"kind": [{"defrost": {"every_s": 600}}]}, "for_s below every_s"),
        ({"kind": [{"thermostat_c": [21, 25]}]}, "room_c at least 1 above"),
        ({"kind": [{"count": 0}], "count": 3}, "every kind has a count of 0"),
        ({"kind": [{}], "types": [{"power_w": 9, "run_s": 60, "rest_s": 60}]}, "not both"),
    ],
)
def test_an_impossible_fleet_is_refused(fleet, message):
    with pytest.raises(InputError, match=message):
        check(FleetSettings, fleet, "a config")


def test_a_defrost_follows_every_so_many_doors():
    fridge, _ = watched(doors_per_day=55, defrost={"after_doors": 24, "for_s": 600})
    fridge.state(3 * 86400)
    doors_s, defrosts_s = times_s(fridge, Happening.DOOR), times_s(fridge, Happening.TIMED_DEFROST)
    assert len(defrosts_s) > 3
    assert set(np.diff(np.searchsorted(doors_s, np.array(defrosts_s) - 29.99))) == {24}
