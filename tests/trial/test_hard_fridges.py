"""Fridges that defeat a simple model, under a policy that sheds all that the guard allows.

Each must come to no harm, and must either be shed or be refused with its cause.
"""

import pytest

from benchmarks import harm
from benchmarks.fault_campaign import Greedy
from coldloop import plugins
from coldloop.trial.run import run_trial
from tests.trial.support import config

OBSERVED_S = 8 * 3600
BLIND = {"thermometer": {"present": False}}
HEATER = {"every_s": 4 * 3600, "first_s": 1800, "for_s": 900, "heater_w": 220, "heat_share": 0.05}
CLEANING = {"event": [{"what": "turned_off", "at_s": 3 * 3600, "for_s": 4 * 3600}]}
BRIEF = {"guard.brief_first_shed": True}
ROOM = {"restart_delay_s": 30, "true_restart_delay_s": 20}


@pytest.fixture
def sheds_and_warnings(tmp_path, monkeypatch):
    """Gives a function that runs one kind of fridge, and fails if that does harm."""
    monkeypatch.setattr("coldloop.trial.run.FAST_FORWARD_CYCLE_S", 180.0)

    def run(kind, overrides={}):  # noqa: B006
        quick = {
            "lab.fleet.kind": [{"restart_delay_s": 0, "doors_per_day": 0} | kind],
            "policy.name": plugins.name_of("policies", Greedy),
            "script.observe_min_s": OBSERVED_S,
            "script.observe_max_s": OBSERVED_S,
            "script.control_for_s": 7200,
            "script.settle_s": 0,
            "periods.cycle_s": 10,
            "periods.meter_s": 10,
            "guard.brief_first_shed": False,
            "guard.test_sheds": False,
            "guard.frequency_stale_s": 25,
            "guard.frequency_frozen_s": 60,
        }
        settings = config("real-fleet", quick, overrides)
        result = run_trial(settings, tmp_path)
        sheds = harm.judge(settings, result.run_dir)
        assert [shed for shed in sheds if shed.is_harm] == []
        return sheds, " ".join(result.warnings)

    return run


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind",
    [
        pytest.param({}, id="ordinary"),
        pytest.param(BLIND, id="no thermometer"),
        pytest.param({"thermometer": {"step_c": 0.5}}, id="steps of 0.5"),
        pytest.param({"thermometer": {"step_c": 1}}, id="steps of 1"),
        pytest.param({"thermometer": {"lag_s": 240}, "limit_c": 9}, id="a lag of 4 min"),
        pytest.param({"defrost": HEATER}, id="a timed defrost falls in the trial"),
        pytest.param({"defrost": HEATER | {"heater_w": 135, "heat_share": 0.15}}, id="weak heater"),
        pytest.param({"defrost": HEATER | {"heater_w": 0, "for_s": 2400}}, id="no heater"),
        pytest.param(CLEANING, id="turned off for cleaning"),
        pytest.param(CLEANING | BLIND, id="the same with no thermometer"),
        pytest.param(
            ROOM | {"cabinet": "freezer-room", "limit_c": -12, "thermometer": {"period_s": 15}},
            id="on periods of three minutes",
        ),
        pytest.param(
            ROOM | {"cabinet": "chiller-room", "limit_c": 14, "thermometer": {"period_s": 15}},
            id="on periods under two minutes",
        ),
        pytest.param({"air_j_per_k": 9000, "food_j_per_k": 500}, id="empty"),
        pytest.param({"cabinet": "display-case", "limit_c": 10, "count": 4}, id="display case"),
    ],
)
def test_it_is_shed_and_comes_to_no_harm(sheds_and_warnings, kind):
    sheds, warnings = sheds_and_warnings(kind)
    assert sheds
    assert "raise its restart_delay_s" not in warnings
    assert not any(shed.excess_c for shed in sheds)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "cause"),
    [
        ({"thermometer": {"lag_s": 1200}, "limit_c": 8}, "thermometer does not follow"),
        ({"event": [{"what": "thermostat_fails", "at_s": 0, "by_c": 6}]}, "may have failed"),
        (
            BLIND
            | {"compressor": "modulating", "low_speed": 0.2, "power_w": 60, "defrost": HEATER},
            "running_above_w",
        ),
        (
            BLIND | {"compressor": "two-speed", "power_w": 84, "low_speed": 0.44, "cooling_w": 48},
            "running_above_w",
        ),
        (
            {
                "power_w": 50,
                "second": {"cabinet": "freezer", "own_compressor": True, "power_w": 55},
            },
            "two compressors",
        ),
        (
            {"thermometer": {"lag_s": 400}, "limit_c": 8, "restart_delay_s": 1500},
            "a quicker thermometer",
        ),
        (ROOM | {"cabinet": "chiller-room", "limit_c": 5}, "it warms too quickly"),
    ],
)
def test_it_is_refused_with_its_cause(sheds_and_warnings, kind, cause):
    sheds, warnings = sheds_and_warnings(kind)
    assert not sheds
    assert "fridge-1" in warnings
    assert cause in warnings


@pytest.mark.slow
def test_a_thermometer_that_lags_by_7_min_does_no_harm(sheds_and_warnings):
    sheds, _ = sheds_and_warnings({"thermometer": {"lag_s": 400}, "limit_c": 8})
    assert sheds
    assert not any(shed.excess_c for shed in sheds)


def test_swapped_thermometers_are_found_out(sheds_and_warnings):
    kind = {"count": 2, "spread": 0.3, "doors_per_day": 12, "thermometer": {"swapped": True}}
    _, warnings = sheds_and_warnings(kind)
    assert "thermometer does not follow its compressor" in warnings


def test_with_no_thermometer_it_is_left_to_cool_after_being_turned_off(sheds_and_warnings):
    off = {"what": "turned_off", "at_s": OBSERVED_S - 3 * 3600, "for_s": 3 * 3600 + 300}
    sheds, _ = sheds_and_warnings(BLIND | {"event": [off]})
    assert min(shed.start_s for shed in sheds) > OBSERVED_S + 1800


def test_a_limit_for_fridges_does_not_thaw_a_freezer(sheds_and_warnings):
    shared = {"guard.limit_c": 8, "guard.most_above_thermostat_c": 2}
    sheds, warnings = sheds_and_warnings({"cabinet": "freezer"}, shared)
    assert sheds
    assert "guard.limit_c is far above its thermostat" in warnings


@pytest.mark.slow
@pytest.mark.parametrize("heater_w", [90, 150, 220])
def test_a_defrost_at_power_up_surprises_only_once(sheds_and_warnings, heater_w):
    defrost = {"at_power_up": True, "for_s": 900, "heater_w": heater_w, "heat_share": 15 / heater_w}
    sheds, warnings = sheds_and_warnings({"defrost": defrost})
    assert sheds
    assert not any(shed.excess_c for shed in sheds[1:])
    assert "it seems to defrost when power returns" in warnings


def test_a_restart_delay_that_is_longer_than_declared_is_measured(sheds_and_warnings):
    _, warnings = sheds_and_warnings({"restart_delay_s": 60, "true_restart_delay_s": 420})
    assert "raise its restart_delay_s from 60" in warnings


def test_a_sensor_that_reports_on_change_does_not_end_a_slow_fridges_shed(sheds_and_warnings):
    thermometer = {"change_c": 0.5, "heartbeat_s": 3600}
    sheds, _ = sheds_and_warnings({"air_j_per_k": 12_000, "thermometer": thermometer})
    assert max(shed.off_for_s for shed in sheds) > 900


def test_with_no_thermometer_a_slow_fridge_is_capped(sheds_and_warnings):
    caps = {"guard.blind_longest_s": 600, "script.observe_min_s": 0, "script.known_share": 1}
    sheds, _ = sheds_and_warnings(BLIND | {"air_j_per_k": 16_000}, caps)
    assert 400 < max(shed.off_for_s for shed in sheds) <= 600


def test_the_unseen_freezer_of_a_fridge_freezer_stays_frozen(sheds_and_warnings):
    sheds, _ = sheds_and_warnings({"power_w": 140, "second": {"cabinet": "freezer"}})
    assert sheds
    assert not any(shed.excess_c for shed in sheds)


@pytest.mark.slow
def test_a_first_shed_is_brief_and_late_in_an_on_period(sheds_and_warnings):
    kind = {"air_j_per_k": 9000, "limit_c": 10}
    (first, *later), _ = sheds_and_warnings(kind, BRIEF)
    (unchecked, *_), _ = sheds_and_warnings(kind)
    assert first.off_for_s < 150 < 600 < min(unchecked.off_for_s, later[0].off_for_s)
    assert first.start_s > unchecked.start_s


@pytest.mark.slow
def test_a_brief_first_shed_leaves_room_for_a_defrost_at_power_up(sheds_and_warnings):
    kind = {"defrost": {"at_power_up": True, "for_s": 900, "heater_w": 150, "heat_share": 0.1}}
    (brief, *_), _ = sheds_and_warnings(kind, BRIEF)
    (unchecked, *_), _ = sheds_and_warnings(kind)
    assert brief.excess_c == 0 < unchecked.excess_c
