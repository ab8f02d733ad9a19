import math

import pytest

from coldloop.control.estimate.tracker import Tracker
from coldloop.control.site import FridgeSpec
from tests.control.support import SLOPE

RUN_S, REST_S, LOWER_C, UPPER_C = 1200, 2400, 3.0, 6.0
WARMING = (UPPER_C - LOWER_C) / REST_S


class SawTooth:
    """A fridge with straight slopes, read as at SYSLAB."""

    def __init__(self, **spec):
        spec = {"thermometer": "thermometer"} | spec
        self.tracker = Tracker(FridgeSpec("fridge", "plug", "plug", **spec), SLOPE)
        self.model = self.tracker.model
        self.time_s, self.temperature_c, self.running = 0, 4.5, False

    def go(self, duration_s, powered=True):
        self.tracker.add_relay(self.time_s, powered)
        for self.time_s in range(self.time_s + 1, self.time_s + duration_s + 1):  # noqa: B020
            cooling = self.running and powered
            self.temperature_c += (LOWER_C - UPPER_C) / RUN_S if cooling else WARMING
            if not LOWER_C < self.temperature_c < UPPER_C:
                self.running = self.temperature_c >= UPPER_C
            if self.time_s % 10 == 0:
                self.tracker.add_power(self.time_s, 100.0 * cooling)
            if self.time_s % 120 == 0:
                self.tracker.add_temperature(self.time_s, round(self.temperature_c, 1))
        return self


def test_it_says_unknown_until_it_has_seen_a_whole_cycle():
    fridge = SawTooth().go(4700)  # half a rest, a run, and nearly all of a rest
    assert not fridge.model.known
    assert fridge.go(300).model.known


def test_it_learns_the_limits_and_the_slopes():
    model = SawTooth().go(9000).model
    assert (model.lower_c, model.upper_c) == pytest.approx((LOWER_C, UPPER_C), abs=0.1)
    assert model.warming_c_per_s == pytest.approx(WARMING, rel=0.04)
    assert model.cooling_c_per_s == pytest.approx(-2 * WARMING, rel=0.04)


def test_configured_limits_are_kept():
    model = SawTooth(thermostat_c=(2.5, 6.5)).go(9000).model
    assert (model.lower_c, model.upper_c) == (2.5, 6.5)


def test_a_door_opening_does_not_change_the_slope():
    fridge = SawTooth().go(6900)
    fridge.temperature_c += 1.0  # this rest now ends a third early
    assert fridge.go(1200).running
    assert fridge.model.warming_c_per_s == pytest.approx(WARMING, rel=0.06)


def test_our_own_shedding_teaches_nothing():
    fridge = SawTooth().go(9000)
    before = (fridge.model.learnt.rest_s, fridge.model.learnt.run_s, fridge.model.upper_c)
    fridge.go(600, powered=False).go(2000)
    assert (fridge.model.learnt.rest_s, fridge.model.learnt.run_s, fridge.model.upper_c) == before


def test_with_no_thermometer_it_learns_the_times():
    learnt = SawTooth(thermometer=None).go(9000).model.learnt
    assert (learnt.run_s, learnt.rest_s) == pytest.approx((RUN_S, REST_S), abs=12)


@pytest.mark.parametrize("value_c", [-127.0, 85.0, 327.67, -20.0, math.nan])
def test_an_implausible_temperature_is_kept_from_the_model(value_c):
    fridge = SawTooth().go(9000)
    expected_c = fridge.model.estimate_c(9001)
    fridge.tracker.add_temperature(9001, value_c)
    assert not fridge.tracker.history.thermometer.is_plausible
    assert fridge.model.estimate_c(9001) == expected_c


def test_a_frozen_thermometer_does_not_hide_a_shed_from_the_next():
    fridge = SawTooth().go(9000)
    add = fridge.tracker.add_temperature
    frozen_c = fridge.tracker.history.thermometer.temperature_c
    fridge.tracker.add_temperature = lambda time_s, _: add(time_s, frozen_c)
    true_c = fridge.go(1100, powered=False).temperature_c
    assert fridge.go(100).model.period.start_c > true_c - 0.2 > frozen_c + 0.5


def test_a_rest_in_which_the_thermometer_froze_teaches_nothing():
    fridge = SawTooth().go(7000)
    uppers_c, add = fridge.model.learnt.uppers_c, fridge.tracker.add_temperature
    frozen_c = fridge.tracker.history.thermometer.temperature_c
    fridge.tracker.add_temperature = lambda time_s, _: add(time_s, frozen_c)
    assert fridge.go(1600).model.running
    assert fridge.model.learnt.uppers_c == uppers_c
