"""Readings taken in columns give what a tracker gives that is called for each of them."""

import math
import random
import sys

import numpy as np
import pytest

from coldloop.control import Forecast, OffTimeModel
from coldloop.control.estimate import rows
from coldloop.control.estimate.facts import Facts, FactsRow, note_power, note_state
from coldloop.control.estimate.intake import Intake
from coldloop.control.estimate.tracker import Tracker
from coldloop.control.models.slope import SlopeModel
from coldloop.control.site import FridgeSpec
from coldloop.devices import Quantity, Reading
from coldloop.devices.columns import Readings, Sources
from tests.control.support import ROBUST, SLOPE


def specs(count):
    return [FridgeSpec(f"{n}", f"{n}.plug", f"{n}.plug", f"{n}.probe") for n in range(count)]


def unruly(spec, rng):
    """Cycles with doors, heaters, gaps, garbage and sheds. A temperature follows each relay."""
    time_s, level_w, air_c, readings = rng.random(), 1.0, 4.0, []
    for step in range(2500):
        time_s += rng.choices([10, 70, 400], [600, 3, 1])[0]
        air_c += -0.04 if level_w == 90 else 0.02
        if not 3 < air_c < 6:
            level_w = 90 if air_c > 5 else 1
        elif rng.random() < 0.004:
            level_w = rng.choice([1, 90, 15, 120, 220, 9000])
        is_switched = rng.random() < 0.002
        for on in (0.0, 1.0) if is_switched else ():
            readings.append(Reading(time_s, spec.plug, Quantity.RELAY, on, "confirmed"))
        power_w = None if rng.random() < 0.01 else level_w + rng.gauss(0, 1)
        readings.append(Reading(time_s, spec.plug, Quantity.POWER, power_w))
        if is_switched or step % 7 == 0:
            read_c = round(air_c, 1) + rng.choices([0, 0.8, -127], [60, 1, 1])[0]
            readings.append(Reading(time_s, spec.thermometer, Quantity.TEMPERATURE, read_c))
            readings.append(Reading(time_s, spec.plug, Quantity.TEMPERATURE, 41.0))
    return readings


def tell(tracker, reading):
    time_s, device, quantity, value, _ = reading
    if quantity is Quantity.RELAY:
        tracker.add_relay(time_s, bool(value))
    elif quantity is Quantity.POWER and value is not None:
        tracker.add_power(time_s, value)
    elif device.endswith("probe"):
        tracker.add_temperature(time_s, value)


def facts_of(tracker):
    facts = FactsRow()
    note_power(facts, tracker.cycles)
    note_state(facts, tracker)
    facts.power_is_plausible = tracker.power_plausible
    return {name: getattr(facts, name) for name in Facts._fields}


class Warmer(SlopeModel):
    def add_temperature(self, time_s, temperature_c):
        super().add_temperature(time_s, temperature_c + 1)


class Counting(OffTimeModel):
    total_c = 0.0

    def add_temperature(self, time_s, temperature_c):
        self.total_c = 0.9 * self.total_c + temperature_c

    def forecast(self):
        return Forecast(self.history.start_s, self.total_c, *[math.nan] * 4)


MODELS = {
    "robust": ROBUST,
    "slope": SLOPE,
    "a subclass": lambda history: Warmer(None, history),
    "the user's": lambda history: Counting(None, history),
}


@pytest.mark.parametrize("fewest_compiled", [100, pytest.param(1, marks=pytest.mark.slow)])
@pytest.mark.parametrize("model", MODELS)
def test_columns_give_the_same_facts_as_single_readings(model, fewest_compiled, monkeypatch):
    rng, fleet, sources = random.Random(model), specs(3), Sources()
    alone = [Tracker(spec, MODELS[model]) for spec in fleet]
    monkeypatch.setattr(rows, "FEWEST_COMPILED", fewest_compiled)
    intake = Intake(fleet, {}, MODELS[model])
    readings = sorted((one for spec in fleet for one in unruly(spec, rng)), key=lambda r: r.time_s)
    done = 0
    while done < len(readings):
        until = min(done + rng.choice([1, 10, 400]), len(readings))
        while until < len(readings) and readings[until].time_s == readings[until - 1].time_s:
            until += 1
        intake.take(Readings.of(readings[done:until], sources))
        for reading in readings[done:until]:
            tell(alone[int(reading.device[0])], reading)
        done, facts = until, intake.facts()._asdict()
        for fridge, tracker in enumerate(alone):
            if math.isfinite(tracker.power_at_s):
                own = {name: column[fridge] for name, column in facts.items()}
                assert own == pytest.approx(facts_of(tracker), nan_ok=True, rel=1e-12)
    assert any(tracker.history.is_known for tracker in alone)
    assert [len(one.learnt().swings) for one in alone] == [
        len(one.learnt().swings) for one in intake.trackers
    ]


@pytest.mark.slow
def test_in_a_large_fleet_a_steady_reading_costs_no_python_call():
    fleet, sources = specs(rows.FEWEST_COMPILED), Sources()
    intake = Intake(fleet, {}, ROBUST)

    def minutes(first, last):
        readings = []
        for time_s in range(60 * first, 60 * last, 10):
            for spec in fleet:
                readings.append(Reading(time_s, spec.plug, Quantity.POWER, 1.0))
                if time_s % 60 == 0:
                    value_c = 3 + time_s / 60 / 8
                    readings.append(
                        Reading(time_s, spec.thermometer, Quantity.TEMPERATURE, value_c)
                    )
        return Readings.of(readings, sources)

    intake.take(minutes(0, 5))
    intake.facts()
    steady, calls = minutes(5, 25), []
    sys.setprofile(lambda frame, event, _: event == "call" and calls.append(frame.f_code.co_name))
    try:
        intake.take(steady)
        facts = intake.facts()
    finally:
        sys.setprofile(None)
    assert len(calls) < 50 < len(steady) / 500
    assert np.all(facts.temperature_c == 6)
