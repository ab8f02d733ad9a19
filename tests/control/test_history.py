"""What the guard learns of one fridge, against closed forms."""

import math

import numpy as np
import pytest

from coldloop.control.estimate.cycles import CycleDetector
from coldloop.control.estimate.defrosts import Defrosts
from coldloop.control.estimate.learnt import Learnt
from coldloop.control.estimate.swing import fit_swing
from coldloop.control.estimate.tracker import Tracker
from coldloop.control.safety.doubts import why_unexplained
from coldloop.control.safety.limits import GuardSettings
from coldloop.control.safety.service_limits import service_limits
from coldloop.control.site import FridgeSpec
from coldloop.devices import Quantity
from tests.control.support import ROBUST

ON_S, OFF_S = 900, 1800
SPEC = FridgeSpec("fridge", "plug", "plug", "thermometer")
BLIND = FridgeSpec("fridge", "plug", "plug", None)


def air_c(time_s):
    """From 3 to 6 °C and back, beginning with an off period."""
    return np.interp(time_s % (ON_S + OFF_S), [0, OFF_S, OFF_S + ON_S], [3, 6, 3])


def readings(lag_s, step_c, cycles=6):
    read_c, samples = 4.5, []
    for time_s in range(cycles * (ON_S + OFF_S) + 1):
        read_c += (air_c(time_s) - read_c) * -math.expm1(-1 / lag_s)
        if time_s % 30 == 0:
            samples.append((time_s, step_c * round(read_c / step_c)))
    return samples


@pytest.mark.parametrize(("lag_s", "step_c"), [(30, 0.01), (300, 0.1), (900, 0.1), (120, 0.5)])
def test_the_airs_swing_is_recovered_from_a_slow_and_coarse_thermometer(lag_s, step_c):
    start_s = 5 * (ON_S + OFF_S)
    times_s = (start_s, start_s + OFF_S, start_s + OFF_S + ON_S)
    samples = zip(*readings(lag_s, step_c), strict=True)
    lower_c, upper_c, fitted_lag_s = fit_swing(*samples, *times_s, began_running=False)
    assert (lower_c, upper_c) == pytest.approx((3, 6), abs=0.1 + step_c / 2)
    assert fitted_lag_s == pytest.approx(lag_s, rel=0.1, abs=20)


def test_a_thermometer_that_warms_while_the_compressor_runs_has_no_swing():
    samples = [(time_s, 9 - value_c) for time_s, value_c in readings(30, 0.1)]
    assert (
        fit_swing(*zip(*samples, strict=True), 0, OFF_S, OFF_S + ON_S, began_running=False) is None
    )


def tracked(*stretches):
    """A fridge with no thermometer that draws each power for its time."""
    tracker, time_s = Tracker(BLIND, ROBUST), 0
    for power_w, for_s in stretches:
        for _ in range(for_s // 10):
            tracker.add_power(time_s := time_s + 10, power_w)
    return tracker


CYCLE = [(90, ON_S), (1, OFF_S)]


def test_one_long_off_period_changes_neither_the_prediction_nor_the_bound():
    tracker = tracked(*CYCLE * 4, (90, ON_S), (1, 4 * 3600), (90, ON_S), (1, 100))
    assert tracker.model.forecast().off_period_s == OFF_S
    assert tracker.history.cautious_off_s == pytest.approx(0.6 * OFF_S)


def test_one_short_off_period_shortens_the_bound_at_once():
    tracker = tracked(*CYCLE * 4, (90, ON_S), (1, 600), (90, ON_S))
    assert tracker.history.cautious_off_s == pytest.approx(0.6 * 600)


def test_a_heater_is_a_defrost_and_no_on_period():
    defrost = [(220, 1200), (90, 2 * ON_S), (1, OFF_S)]
    tracker = tracked(*CYCLE * 4, *defrost, *CYCLE * 4, *defrost, *CYCLE)
    learnt = tracker.learnt()
    assert set(learnt.on_periods_s) == {ON_S}
    assert tracker.cycles.running_w == 90
    interval_s = 4 * (ON_S + OFF_S) + 1200 + 2 * ON_S + OFF_S
    assert learnt.defrost_intervals_s == [interval_s]


def test_doors_do_not_make_a_modulating_compressor_pass_for_one_that_cycles():
    defrost, door = [(220, 1200), (60, 800)], [(40, 200)]
    slow = [*defrost, (14, 19_000), *defrost, (14, 12_000), *door, (14, 1500), *door, (14, 4800)]
    tracker = tracked((14, 2000), *slow, (220, 1000))
    assert "defrost heater" in why_unexplained(BLIND, tracker, GuardSettings())


def test_an_inrush_is_no_heater():
    detector = CycleDetector(knows_heaters=True)
    for time_s in range(0, 9000, 5):
        age_s = time_s % 1800
        detector.update(time_s, 700 if age_s < 20 else 90 if age_s < 900 else 1)
        assert detector.heating_since_s == math.inf


def test_a_reported_state_overrules_the_power():
    tracker = Tracker(SPEC, ROBUST, Learnt())
    for time_s in range(0, 4 * (ON_S + OFF_S), 10):
        running = time_s % (ON_S + OFF_S) >= OFF_S
        tracker.add_state(time_s, Quantity.COMPRESSOR, running)
        tracker.add_power(time_s, 400 + 90 * running)  # fans and lights draw most of it
    assert (tracker.history.usual_on_s, tracker.history.usual_off_s) == (ON_S, OFF_S)
    tracker.add_state(time_s, Quantity.DEFROST, 1)
    assert tracker.history.defrosts.is_recovering


@pytest.mark.parametrize(
    ("silent", "power_w", "rise_c"),
    [(False, 90, -2), (True, 90, -2), (True, 90, 2), (True, 200, 2)],
)
def test_what_a_restart_shows_if_the_plug_falls_silent(silent, power_w, rise_c):
    tracker, cut_s = Tracker(SPEC, ROBUST), 3 * (ON_S + OFF_S) + OFF_S + 500
    for time_s in range(0, cut_s + 1, 10):
        tracker.add_power(time_s, 90 if time_s % (ON_S + OFF_S) >= OFF_S else 1)
        tracker.add_temperature(time_s, round(air_c(time_s), 1))
    tracker.add_relay(cut_s, False)
    for age_s in range(10, 1100, 10):
        if age_s == 180:
            tracker.add_relay(cut_s + age_s, True)
        if age_s < 280 or not silent:
            tracker.add_power(cut_s + age_s, power_w if age_s > 180 else 0)
        tracker.add_temperature(cut_s + age_s, round(3.5 + rise_c * max(age_s - 400, 0) / 700, 1))
    assert tracker.learnt().has_restarted == (not silent)
    assert tracker.learnt().defrosts_at_power_up == (rise_c > 0)


def test_a_heater_after_a_restore_is_recognised_across_a_gap():
    tracker = tracked(*CYCLE * 3, (90, 200))
    cut_s = tracker.power_at_s
    tracker.add_relay(cut_s, False)
    tracker.add_power(cut_s + 10, 0)
    tracker.add_relay(cut_s + 180, True)
    for age_s in [*range(190, 350, 10), *range(700, 850, 10)]:
        tracker.add_power(cut_s + age_s, 135)
    assert tracker.learnt().defrosts_at_power_up


@pytest.mark.parametrize("garbage", [-127.0, 65535.0, 0.5])
def test_a_state_that_is_neither_on_nor_off_is_ignored(garbage):
    tracker = Tracker(SPEC, ROBUST)
    tracker.add_state(0, Quantity.DEFROST, garbage)
    assert not tracker.learnt().has_defrost


@pytest.mark.parametrize(("rise_c", "last_s"), [(1, 20_000), (7, 40_000)])
def test_a_false_alarm_does_not_put_off_the_next_defrost(rise_c, last_s):
    defrosts = Defrosts(Learnt())
    for time_s, warmer_c in [(0, 8), (20_000, 8), (40_000, rise_c)]:
        defrosts.begin(time_s, -18, after_restore=False)
        defrosts.add_temperature(-18 + warmer_c)
        defrosts.thermostat_stopped(time_s + 1000)
    assert defrosts.next_s == last_s + 0.9 * 20_000


@pytest.mark.parametrize(
    ("intervals_h", "next_h"),
    [([12.8], 3), ([12.8, 8], 3), ([8, 9, 8.1, 11], 3), ([6, 6.02], 5.4), ([6, 12, 6], 5.4)],
)
def test_a_defrost_may_come_early_until_several_intervals_agree(intervals_h, next_h):
    defrosts, times_s = Defrosts(Learnt()), 3600 * np.cumsum([0, *intervals_h])
    for time_s in times_s:
        defrosts.begin(time_s, 4, after_restore=False)
        defrosts.thermostat_stopped(time_s + 3000)
    assert defrosts.next_s == pytest.approx(times_s[-1] + 3600 * next_h)


@pytest.mark.parametrize(
    ("own", "shared", "upper_c", "limit_c", "warns"),
    [
        ({}, {}, 5, 6, False),
        ({}, {}, 12, 8, False),
        ({"thermostat_c": (10, 12)}, {}, 12, 13, False),
        ({}, {"limit_c": 8}, 6, 8, False),
        ({}, {"limit_c": 8}, -18, -15, True),
        ({"limit_c": -10}, {"limit_c": 8}, -18, -10, False),
        ({}, {"limit_c": 8, "floor_c": 2}, 3, 8, False),
        ({}, {"limit_c": 8, "floor_c": 2}, -18, -15, True),
    ],
)
def test_a_limit_stays_near_the_thermostat_unless_it_is_the_fridges_own(
    own, shared, upper_c, limit_c, warns
):
    spec = FridgeSpec("fridge", "plug", "plug", "thermometer", **own)
    limits = service_limits(spec, upper_c, GuardSettings(**shared))
    assert (limits.limit_c, bool(limits.warning)) == (limit_c, warns)
    assert not limits.floor_c > upper_c + 3


@pytest.mark.parametrize(("shed_s", "waits_s", "delay_s"), [(300, 400, 400), (20, 0, 0)])
def test_a_restart_delay_is_measured_and_an_off_period_is_not_taken_for_one(
    shed_s, waits_s, delay_s
):
    tracker = tracked(*CYCLE * 3, (90, 200))
    time_s = tracker.power_at_s
    for power_w, for_s, relay in [(0, shed_s, False), (1, waits_s, True), (90, 900, True)]:
        tracker.add_relay(time_s, relay)
        for _ in range(for_s // 10):
            tracker.add_power(time_s := time_s + 10, power_w)
    for power_w in [1] * 180 + [90] * 30:
        tracker.add_power(time_s := time_s + 10, power_w)
    assert tracker.learnt().restart_delay_s == pytest.approx(delay_s, abs=10)
