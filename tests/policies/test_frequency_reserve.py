import numpy as np
import pytest

from coldloop.control import Action
from coldloop.control.policies.activation import TERMS, Activation
from coldloop.control.policies.forecast import BaselineForecast
from coldloop.control.policies.frequency_reserve import FrequencyReservePolicy
from coldloop.control.site import METER
from tests.policies.rig import Rig

STATIC = TERMS["nordic-fcr-d-static"]


class PlayedRig(Rig):
    """30 fridges of 100 W on the mains. The meter gives `frequency_hz`, or nothing if None."""

    frequency_hz = 50.0

    def __init__(self, **settings):
        super().__init__(FrequencyReservePolicy, 30, False, {"capacity_w": 2000} | settings)

    def _readings(self):
        for reading in super()._readings():
            if reading.device != METER:
                yield reading
            elif self.frequency_hz:
                yield reading._replace(value=self.frequency_hz + 1e-9 * self.time_s)

    def hold(self, frequency_hz, for_s):
        self.frequency_hz = frequency_hz
        return self.run(for_s)

    def sheds(self):
        return sum(ruling.action is Action.SHED for ruling in self.rulings)


def test_it_switches_nothing_until_the_reading_that_crosses_the_threshold():
    rig = PlayedRig()
    rows = rig.hold(49.9, 30)
    assert not rig.rulings
    assert rows["ready_w"].iloc[-1] == 3000
    assert rows["warning"].isna().all()
    rig.hold(49.5, 1)
    assert rig.sheds() == 18  # 85 % of 2,090 W
    assert rig.hold(49.5, 40)["off_w"].iloc[-1] == 2100
    assert rig.sheds() == 21


@pytest.mark.slow
def test_it_holds_the_deepest_call_and_then_releases_evenly():
    rig = PlayedRig()
    assert rig.hold(49.7, 40)["off_w"].iloc[-1] == 1100
    rig.hold(49.5, 200)
    assert rig.hold(49.8, 30)["off_w"].min() == 2100
    off_w = rig.hold(50.0, 420)["off_w"]
    assert off_w[:60].min() == 2100
    assert 0 < -off_w.diff(10).min() <= 0.25 * 2000
    assert off_w.iloc[-1] == 0


def test_a_short_event_is_not_released_in_a_rush_after_the_minimum_off_time():
    rig = PlayedRig()
    rig.hold(49.5, 10)
    off_w = rig.hold(50.0, 560)["off_w"]
    assert -off_w.diff(10).min() <= 0.25 * 2000
    assert off_w.iloc[-1] == 0


def test_a_fridge_that_does_not_stop_is_replaced():
    rig = PlayedRig()
    rig.hold(49.5, 1)
    rig.stuck_on = {rig.rulings[0].fridge}
    assert rig.hold(49.5, 90)["off_w"].iloc[[25, -1]].tolist() == [2000, 2100]


def test_the_baseline_does_not_follow_the_fleet_during_an_event():
    rig = PlayedRig()
    rig.hold(49.5, 30)
    rig.heater_w = dict.fromkeys(range(30), 10.0)
    rows = rig.hold(49.5, 40)
    assert rows["baseline_w"].tolist() == pytest.approx([rows["baseline_w"][0]] * 40, abs=10)
    assert rows["delivered_w"].iloc[-1] == pytest.approx(2090, abs=60)


def test_the_battery_covers_the_first_seconds_within_its_limit():
    rig = PlayedRig(battery_w=500)
    assert rig.policy.battery_support_w() == 0
    rig.hold(49.5, 1)
    assert rig.policy.battery_support_w() == 500
    rig.hold(49.5, 30)
    assert abs(rig.policy.battery_support_w()) < 50
    assert PlayedRig().policy.battery_support_w() is None


def test_with_no_frequency_it_asks_nothing_of_fridges_or_battery():
    rig = PlayedRig(battery_w=500)
    rig.hold(49.5, 20)
    sheds = rig.sheds()
    assert rig.hold(None, 260)["off_w"].iloc[-1] == 0
    assert (rig.sheds(), rig.policy.battery_support_w()) == (sheds, 0)


def test_it_warns_of_a_capacity_that_the_fleet_lacks():
    assert "lower capacity_w" in PlayedRig(capacity_w=4000).hold(50.0, 2)["warning"].iloc[-1]


def test_ffr_is_all_or_nothing():
    rig = PlayedRig(product="nordic-ffr")
    rig.hold(49.71, 5)
    assert not rig.rulings
    rig.hold(49.7, 1)
    assert rig.sheds() == 22
    assert rig.policy.thresholds_hz(60.0) == {"full response": 59.7}


def shares(activation, called, for_s):
    result = []
    for _ in range(for_s):
        activation.update(called, activation.share, 1.0)
        result.append(activation.share)
    return np.array(result)


def test_a_new_call_pauses_the_release():
    activation = Activation(STATIC)
    shares(activation, 1.0, 20)
    paused = shares(activation, 0.0, 150)[-1]
    assert paused == pytest.approx(1.045 - 90 / 300)
    assert shares(activation, 0.25, 30).tolist() == [paused] * 30
    assert shares(activation, 0.0, 61)[-2:] == pytest.approx([paused, paused - 1 / 300])


def test_the_rebound_is_over_in_time_and_then_creeps():
    activation = Activation(STATIC)
    shares(activation, 1.0, 20)
    after = shares(activation, 0.0, 870 + 3600)
    assert after.min() == -0.25
    assert after[[869, -1]] == pytest.approx([0, -0.05], abs=1e-6)
    assert activation.is_over


def test_the_baseline_goes_from_the_last_power_to_the_mean():
    baseline = BaselineForecast()
    for steady_w in [900.0] * 50 + [1100.0] * 50:
        baseline.watch(steady_w, 20.0, 10.0)
    assert baseline.power_w == pytest.approx(1120)
    baseline.advance(900)
    assert baseline.power_w == pytest.approx(1020 + 100 / np.e)
