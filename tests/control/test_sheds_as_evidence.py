"""What a shed teaches of a fridge, and what it must not be taken for."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.fault_campaign import Greedy
from coldloop.control.controller import Phase, Setup, TrialController
from coldloop.control.estimate.learnt import Learnt
from coldloop.control.estimate.tracker import Tracker
from coldloop.control.safety.doubts import why_unexplained
from coldloop.control.safety.limits import GuardSettings
from coldloop.control.safety.restarts import WhichTests, restart_delay_s
from coldloop.control.safety.rulings import Reason, Verdict
from coldloop.control.site import CONFIRMED, FridgeSpec
from coldloop.devices import Quantity, Reading
from coldloop.devices.columns import Readings, Sources
from tests.control.support import ROBUST

ON_S, OFF_S, POWER_W = 900, 1800, 45
SPEC = FridgeSpec("fridge", "plug", "plug", "thermometer")
CUT_S = 3 * (ON_S + OFF_S) + OFF_S + 200


def after_a_shed(air_c, for_s=1200, lamp_s=()):
    """A fridge that cycles from 3 to 6 °C is shed. `air_c` takes the time since the cut."""
    tracker = Tracker(SPEC, ROBUST)
    for time_s in range(0, CUT_S + 1, 10):
        phase_s = time_s % (ON_S + OFF_S)
        tracker.add_power(time_s, POWER_W if phase_s >= OFF_S else 1)
        tracker.add_temperature(time_s, np.interp(phase_s, [0, OFF_S, OFF_S + ON_S], [3, 6, 3]))
    tracker.add_relay(CUT_S, False)
    for age_s in range(10, for_s + 600, 10):
        if age_s == for_s:
            tracker.add_relay(CUT_S + age_s, True)
        tracker.add_power(CUT_S + age_s, POWER_W * (age_s >= for_s) + 25 * (age_s in lamp_s))
        tracker.add_temperature(CUT_S + age_s, air_c(age_s))
    return tracker


def rising_by(rise_c):
    return lambda age_s: np.interp(age_s, [0, 1200, 1800], [5.33, 5.33 + rise_c, 4])


@pytest.mark.parametrize(("rise_c", "share"), [(2, 1), (1.2, 0.75), (0.1, 0.5), (4, 1.25)])
def test_a_shed_shows_the_slope_above_the_thermostat_but_can_at_most_halve_it(rise_c, share):
    """An off period would have risen by 2 °C. The later half's rise gets 0.15 °C for noise."""
    assert after_a_shed(rising_by(rise_c)).history.share_above == pytest.approx(share, abs=0.03)


def test_a_thermometer_that_freezes_in_a_shed_does_not_show_a_gentler_slope():
    for frozen_s in (500, 700, 900):

        def read_c(age_s, frozen_s=frozen_s):
            return rising_by(2)(age_s if age_s > 1400 else min(age_s, frozen_s))

        assert after_a_shed(read_c).history.share_above == pytest.approx(1, abs=0.03)


def test_a_start_that_a_frozen_plug_showed_late_does_not_show_a_gentler_slope():
    tracker = Tracker(SPEC, ROBUST, Learnt(OFF_S, ON_S, [3.0], [6.0]))
    for time_s in range(0, 4000, 10):
        air_c = np.interp(time_s, [0, 1000, 2000, 3600, 4000], [5, 7, 3, 3.8, 3])
        tracker.history.thermometer.add(time_s, air_c)
    tracker.history.learn_from_shed(cut_s=0, started_s=3600)
    assert tracker.history.share_above == 1


def test_what_sheds_have_shown_is_kept_until_the_fridge_changes():
    learnt = after_a_shed(rising_by(0.1)).learnt()
    assert Tracker(SPEC, ROBUST, learnt).history.share_above == 0.5
    warmer = replace(learnt, off_periods_s=[*learnt.off_periods_s, OFF_S / 2])
    assert Tracker(SPEC, ROBUST, warmer).history.share_above == 1


@pytest.mark.parametrize("read_c", [[5.33, 4.3, 3.3], [3, 6, 4]], ids=["at once", "after a rise"])
def test_a_thermometer_that_falls_without_power_is_another_fridges(read_c):
    tracker = after_a_shed(lambda age_s: np.interp(age_s, [0, 600, 1200], read_c))
    assert "does not follow its compressor" in why_unexplained(SPEC, tracker, GuardSettings())
    assert not why_unexplained(SPEC, after_a_shed(rising_by(1)), GuardSettings())


def test_a_doors_lamp_soon_after_a_restore_is_no_heater():
    tracker = after_a_shed(lambda age_s: 5.4 - age_s / 9000 % 0.1, lamp_s=(1530, 1540))
    assert tracker.has_yet_to_cool
    assert not tracker.learnt().has_defrost


@pytest.mark.parametrize(
    ("is_assumed", "longest_s", "soonest_s", "delay_s"),
    [(True, 0, None, 900), (True, 132, 132, 132), (True, 0, 400, 400), (False, 132, 132, 900)],
)
def test_a_measured_delay_replaces_only_an_assumed_one(is_assumed, longest_s, soonest_s, delay_s):
    spec = replace(SPEC, restart_delay_s=900, delay_is_assumed=is_assumed)
    learnt = Learnt(restart_delay_s=longest_s, restart_within_s=soonest_s)
    assert restart_delay_s(spec, learnt) == delay_s


@pytest.mark.parametrize(
    ("state", "reason"), [(Quantity.DEFROST, Reason.DEFROST), (Quantity.DOOR, Reason.DOOR)]
)
def test_a_shed_with_room_keeps_its_minimum_off_time_and_ends_for_its_true_reason(state, reason):
    setup = Setup(50, [replace(SPEC, limit_c=11.4)], {"fridge": Learnt(3600, 1100, [3.0], [6.0])})
    controller, sources = (
        TrialController(setup, GuardSettings(), Greedy(None, 0), ROBUST),
        Sources(),
    )
    answers, rulings, switched_s = [], [], {}
    for time_s in range(0, 500, 2):
        readings, answers = answers, []
        readings.append(Reading(time_s, "meter", Quantity.FREQUENCY, 49.5 + np.sin(time_s) / 100))
        readings.append(Reading(time_s, "plug", Quantity.POWER, 0.0 if switched_s else 90.0))
        readings.append(Reading(time_s, "thermometer", Quantity.TEMPERATURE, 5 + time_s / 1e4))
        if switched_s and time_s >= switched_s[False] + 10:
            readings.append(Reading(time_s, "thermometer", state, 1.0))
        cycle = controller.step(time_s, Phase.CONTROL, Readings.of(readings, sources))
        rulings += cycle.rulings
        for switch in cycle.switches:
            switched_s.setdefault(switch.on, time_s)
            answers.append(Reading(time_s, "plug", Quantity.RELAY, float(switch.on), CONFIRMED))
    assert 180 <= switched_s[True] - switched_s[False] < 190
    assert [(one.verdict, one.reason) for one in rulings[1:]] == [(Verdict.ACCEPTED, reason)]


def test_a_heater_is_seen_though_it_is_reported_before_the_relay_is():
    tracker = Tracker(SPEC, ROBUST)
    for time_s in range(0, 2000, 10):
        if time_s in (1000, 1280):
            tracker.add_relay(time_s, on=time_s == 1280)
        power_w = 151 if time_s >= 1180 else 90 * (400 <= time_s < 1000)
        tracker.add_power(time_s, power_w)
    assert tracker.learnt().defrosts_at_power_up


def restarted(heard_open, heard_closed_s):
    """The plug's timer ends a shed after 180 s, and the compressor waits for 600 s more."""
    tracker = Tracker(SPEC, ROBUST)
    for time_s in range(0, 1000, 10):
        tracker.add_power(time_s, 90 * (time_s >= 700))
    tracker.expect_relay_open(1000)
    tracker.expect_timer(1210)
    for time_s in range(1010, 2000, 10):
        if time_s == 1010 and heard_open:
            tracker.add_relay(time_s, False)
        if time_s == heard_closed_s:
            tracker.expect_restore(1180)
            tracker.add_relay(time_s, True)
        tracker.add_power(time_s, 90 * (time_s >= 1780))
    return tracker.learnt()


@pytest.mark.parametrize("heard_open", [True, False])
@pytest.mark.parametrize("heard_closed_s", [1180, 1700])
def test_a_restart_delay_is_measured_though_the_plugs_answers_are_lost(heard_open, heard_closed_s):
    learnt = restarted(heard_open, heard_closed_s)
    assert 560 <= learnt.restart_delay_s <= learnt.restart_within_s == 595


def test_a_late_start_in_a_test_casts_doubt_on_a_declared_delay_until_one_is_prompt():
    late = Learnt(restart_within_s=1700)
    assert restart_delay_s(SPEC, late, WhichTests.ALL) == 900
    assert (
        restart_delay_s(SPEC, Learnt(restart_within_s=5, has_restarted=True), WhichTests.ALL) == 0
    )
    assert restart_delay_s(SPEC, late) == 0
