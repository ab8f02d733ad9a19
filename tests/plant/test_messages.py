"""Readings taken as arrays: each still has its own time, delay, loss and fault."""

import random

import numpy as np
import pytest

from coldloop.devices import Quantity, Role
from coldloop.devices.columns import Readings
from coldloop.plant.faults import DeviceFaults
from coldloop.plant.messages import Messages, first_report_s
from coldloop.site.build import build_site
from coldloop.site.played import Logs
from tests.trial.support import config

EXACT = {"temperature_bias_c": 0, "temperature_noise_c": 0}
FINE = EXACT | {"temperature_step_c": 1e-6, "power_step_w": 1e-6}


def site_of(**lab):
    overrides = {f"lab.{key}": value for key, value in ({"fleet": {"count": 5}} | lab).items()}
    return build_site(config("syslab", overrides), Logs(), arm=False)


def heard(site, until_s, every_s=20):
    devices = [device for device in site.devices if device.role in (Role.PLUG, Role.THERMOMETER)]
    faults = DeviceFaults(site.lab, [device.name for device in devices], random.Random(1))
    messages, readings = Messages(devices, site.lab, faults, 0.0), []
    for time_s in range(every_s, until_s + 1, every_s):
        messages.measure(time_s)
        parts = messages.take(time_s)
        arrived = list(Readings.joined(parts).by_time()) if parts else []
        assert all(time_s - every_s < reading.time_s <= time_s for reading in arrived)
        readings += arrived
    return readings


def of(readings, device, quantity=None):
    return [one for one in readings if one.device == device and quantity in (None, one.quantity)]


@pytest.mark.parametrize(
    "fleet",
    [
        {"count": 5, "doors_per_day": 300},
        {"kind": [{"cabinet": "chiller-room", "thermometer": {"lag_s": 0}}, {"name": "b"}]},
    ],
)
def test_each_value_is_what_its_fridge_gives_when_asked_alone(fleet):
    lab = {"fleet": fleet, "sensors": FINE, "links": {"delay_s": 0}}
    readings = heard(site_of(**lab), 24_000, every_s=600)
    fridge = site_of(**lab).lab.fridges[0]
    own = [reading for reading in readings if reading.device.startswith(f"{fridge.name}.")]
    asked = {Quantity.POWER: fridge.power_w, Quantity.TEMPERATURE: fridge.temperature_c}
    expected = [asked[reading.quantity](reading.time_s) for reading in own]
    assert [reading.value for reading in own] == pytest.approx(expected, abs=1e-3)
    assert len(own) == 2400 + 200


def test_the_readings_do_not_depend_on_how_often_they_are_fetched():
    links = {"delay_s": 15, "loss": 0.2}
    often, seldom = (heard(site_of(links=links), 9000, every_s) for every_s in (3, 900))
    assert often == seldom == sorted(often)


def test_each_message_keeps_its_phase_and_has_its_own_delay_and_loss():
    site = site_of(links={"delay_s": 4, "loss": 0.25})
    plug = next(device for device in site.devices if device.role is Role.PLUG)
    times_s = np.array([one.time_s for one in of(heard(site, 40_000, 1000), plug.name)])
    delays_s = (times_s - first_report_s(plug, site.lab.seed, 0.0)) % 10
    assert len(times_s) == pytest.approx(3000, abs=4 * np.sqrt(4000 * 0.25 * 0.75))
    assert np.percentile(delays_s, [0, 50, 100]) == pytest.approx([0, 2, 4], abs=0.15)


def test_a_fault_touches_only_the_messages_within_it():
    faults = [
        {"kind": kind, "devices": "fridge-1.thermometer", "at_s": at_s, "for_s": 1200}
        for kind, at_s in (("silent", 1200), ("frozen", 3600), ("garbage", 6000))
    ]
    site = site_of(fault=faults, links={"delay_s": 0}, sensors=FINE)
    site.lab.script_start_s = 0.0
    readings = of(heard(site, 8400, every_s=8400), "fridge-1.thermometer")
    parts = [[one.value for one in readings if one.time_s // 1200 == part] for part in range(7)]
    assert [len(part) for part in parts] == [10, 0, 10, 10, 10, 10, 10]
    assert set(parts[3]) == {parts[2][-1]}
    assert all(abs(value) > 100 for value in parts[5])
    assert all(0 < value < 10 for part in parts[::2] for value in part)


def test_a_thermometer_may_be_coarse_offset_or_report_only_changes():
    kinds = [
        {"name": "coarse", "thermometer": {"step_c": 0.5, "offset_c": 10, "period_s": 30}},
        {"name": "quiet", "thermometer": {"change_c": 0.5, "period_s": 10}},
        {"name": "still", "thermometer": {"change_c": 50, "heartbeat_s": 3600}},
    ]
    readings = heard(site_of(fleet={"kind": kinds, "doors_per_day": 0}, sensors=EXACT), 10_000)
    coarse_c = [one.value for one in of(readings, "coarse-1.thermometer")]
    assert len(coarse_c) > 330
    assert all(value % 0.5 == 0 and 12 <= value <= 16.5 for value in coarse_c)
    steps_c = np.abs(np.diff([one.value for one in of(readings, "quiet-1.thermometer")]))
    assert set(steps_c.round(6)) == {0.5}
    still_s = [one.time_s for one in of(readings, "still-1.thermometer")]
    assert np.diff(still_s) == pytest.approx([3600, 3600], abs=122)


def test_swapped_thermometers_read_each_others_fridges():
    def values(swapped, name):
        thermometer = {"swapped": swapped, "period_s": 2}
        fleet = {"kind": [{"count": 2, "thermometer": thermometer}]}
        readings = heard(site_of(fleet=fleet, sensors=FINE, links={"delay_s": 0}), 1000, 1000)
        return [one.value for one in of(readings, f"{name}.thermometer")]

    assert values(True, "fridge-1") == pytest.approx(values(False, "fridge-2"), abs=0.1)
    assert values(True, "fridge-1") != pytest.approx(values(False, "fridge-1"), abs=0.1)


def test_a_refrigeration_controller_reports_its_states():
    kind = {
        "doors_per_day": 0,
        "thermometer": {"states": ["compressor", "defrost", "door"], "period_s": 10},
        "defrost": {"first_s": 1000, "for_s": 600},
        "event": [{"what": "door", "at_s": 300, "for_s": 100}],
    }
    readings = heard(site_of(fleet={"kind": [kind]}, links={"delay_s": 0}), 3000, 1000)

    def on_s(quantity):
        return [one.time_s for one in of(readings, "fridge-1.thermometer", quantity) if one.value]

    assert [time_s // 10 for time_s in on_s(Quantity.DOOR)] == list(range(30, 40))
    assert [time_s // 10 for time_s in on_s(Quantity.DEFROST)] == list(range(100, 160))
    running_s = on_s(Quantity.COMPRESSOR)
    assert running_s
    assert not any(1000 < time_s < 1600 for time_s in running_s)
