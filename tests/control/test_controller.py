import numpy as np
import pytest

from benchmarks.fault_campaign import Greedy
from coldloop.control.controller import Phase, Setup, TrialController
from coldloop.control.estimate.learnt import Learnt
from coldloop.control.policies.decentralised import Decentralised, DecentralisedSettings
from coldloop.control.safety.limits import GuardSettings
from coldloop.control.site import FridgeSpec
from coldloop.devices import Quantity, Reading
from coldloop.devices.columns import Readings, Sources
from tests.control.support import ROBUST


@pytest.mark.parametrize(("read_c", "is_shed"), [(4.0, True), (6.4, False), (7.02, False)])
def test_a_compressor_that_runs_and_does_not_cool_is_judged_by_its_thermometer(read_c, is_shed):
    spec = FridgeSpec("fridge", "plug", "plug", "thermometer", limit_c=7.0)
    setup = Setup(50, [spec], {"fridge": Learnt(3600, 1100, [3.0], [6.0])})
    controller, switches = TrialController(setup, GuardSettings(), Greedy(None, 0), ROBUST), []
    sources = Sources()
    for time_s in range(0, 1500, 2):
        readings = [Reading(time_s, "meter", Quantity.FREQUENCY, 49.5 + np.sin(time_s) / 100)]
        if time_s % 10 == 0:
            readings.append(Reading(time_s, "plug", Quantity.POWER, 90.0 * (time_s >= 100)))
        if time_s % 120 == 0:
            value_c = read_c + time_s % 240 / 12_000
            readings.append(Reading(time_s, "thermometer", Quantity.TEMPERATURE, value_c))
        switches += controller.step(time_s, Phase.CONTROL, Readings.of(readings, sources)).switches
    assert bool(switches) == is_shed


class Watching(Decentralised):
    def begin(self, thermal, snapshot):
        self.running = []

    def step(self, running, *_):
        self.running = running.tolist()
        return self.running


def test_a_law_is_told_that_a_fridge_runs_by_its_own_threshold():
    specs = [
        FridgeSpec(name, name, name, f"{name}.thermometer", running_above_w=above_w)
        for name, above_w in (("plain", 30), ("with fans", 60))
    ]
    learnt = {spec.name: Learnt(3600, 1100, [3.0], [6.0]) for spec in specs}
    policy = Watching(DecentralisedSettings(), 0)
    controller = TrialController(Setup(50, specs, learnt), GuardSettings(), policy, ROBUST)
    sources = Sources()
    for time_s in range(0, 400, 10):
        readings = [Reading(time_s, "meter", Quantity.FREQUENCY, 50 + np.sin(time_s) / 100)]
        for spec in specs:
            readings.append(Reading(time_s, spec.plug, Quantity.POWER, 130 if time_s < 200 else 45))
            readings.append(Reading(time_s, spec.thermometer, Quantity.TEMPERATURE, 4.5))
        controller.step(
            time_s, Phase.CONTROL if time_s > 300 else Phase.OBSERVE, Readings.of(readings, sources)
        )
    assert policy.running == [True, False]


def test_a_relay_that_is_read_closed_before_its_off_arrives_does_not_end_the_shed():
    spec = FridgeSpec("fridge", "plug", "plug", "thermometer", limit_c=7.0)
    setup = Setup(50, [spec], {"fridge": Learnt(3600, 1100, [3.0], [6.0])})
    controller, sources = (
        TrialController(setup, GuardSettings(), Greedy(None, 0), ROBUST),
        Sources(),
    )
    shed_s, actions = np.inf, []
    for time_s in range(0, 400, 2):
        readings = [Reading(time_s, "meter", Quantity.FREQUENCY, 49.5 + np.sin(time_s) / 100)]
        power_w = 90.0 * (100 <= time_s <= shed_s + 10)
        readings.append(Reading(time_s, "plug", Quantity.POWER, power_w))
        if time_s == shed_s + 2:
            readings.append(Reading(time_s, "plug", Quantity.RELAY, 1.0))
        if time_s == shed_s + 10:
            readings.append(Reading(time_s, "plug", Quantity.RELAY, 0.0, "confirmed"))
        readings.append(Reading(time_s, "thermometer", Quantity.TEMPERATURE, 4 + time_s % 4 / 100))
        cycle = controller.step(time_s, Phase.CONTROL, Readings.of(readings, sources))
        actions += [ruling.action for ruling in cycle.rulings if ruling.verdict != "refused"]
        shed_s = min(shed_s, time_s) if actions else shed_s
        if time_s > shed_s + 30:
            break
    assert actions == ["shed"]
