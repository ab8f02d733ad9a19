"""Plugs that open their own relay: they are reported soon, and the driver never closes them."""

import asyncio
import json
import math

import pytest

from coldloop.devices import Quantity
from coldloop.errors import DeviceError
from coldloop_drivers.mqtt.driver import MqttDriver
from tests.drivers.support import Readings, running, until

RELAY = Quantity.RELAY
NAME_A_CAUSE = ["shelly", "tasmota", "z2m-plug"]
PLUGS = [*NAME_A_CAUSE, "z2m-tuya-plug"]


def open_relay(lab, cause=None):
    lab.terminals.switch("it", False)
    lab.emulator.relay_opened("it", cause)


def latest(readings):
    return readings.of("it", RELAY)[-1][3:]


@pytest.mark.parametrize("profile", NAME_A_CAUSE)
@pytest.mark.parametrize("cause", ["overload", "overheating"])
@pytest.mark.parametrize("reports", [True, False])
async def test_a_trip_is_named_until_the_relay_is_closed(bench, profile, cause, reports):
    lab = await bench(profile, period_s=10)
    lab.node.reports = reports
    open_relay(lab, cause)
    for _ in range(2):
        await asyncio.sleep(40)
        value, note = latest(lab.readings)
        assert (value, note.startswith(f"tripped: {cause}")) == (0, True)
    with pytest.raises(DeviceError, match="has tripped"):
        await lab.driver.switch_off("it", 180)
    await asyncio.sleep(200)
    assert lab.terminals.switches == [("it", False)]
    await lab.driver.switch_on("it")
    await lab.driver.switch_off("it", 180)
    assert latest(lab.readings) == (0, "")


@pytest.mark.parametrize(
    ("profile", "topic", "message", "cause"),
    [
        ("shelly", "{}/status/switch:0", {"errors": ["overpower"]}, "overload: overpower"),
        ("shelly", "{}/status/switch:0", {"source": "overtemp"}, "overheating: overtemp"),
        ("shelly", "{}/status/switch:0", {"errors": ["undervoltage"]}, "undervoltage"),
        ("shelly", "{}/status/switch:0", {"source": "button", "errors": []}, None),
        ("tasmota", "stat/{}/WARNING", {"MaxPowerReached": "916"}, "overload: MaxPowerReached"),
        ("tasmota", "stat/{}/WARNING", {"MaxPowerReached1": 23}, "overload: MaxPowerReached"),
        ("tasmota", "stat/{}/WARNING", {"MaxPowerReached2": 23}, None),
        ("tasmota", "stat/{}/WARNING", {"MaxEnergyReached": 1.2}, "energy limit: MaxEnergyReached"),
        ("tasmota", "tele/{}/SENSOR", {"ANALOG": {"Temperature": 120}, "TempUnit": "F"}, None),
        ("z2m-plug", "{}", {"emergency_overvoltage": True}, "overvoltage"),
        ("z2m-plug", "{}", {"fault": "over_current_threshold"}, "overload"),
        ("z2m-plug", "{}", {"faults": ["leakage_current"]}, "leakage current"),
        ("z2m-plug", "{}", {"fault": "clear", "overload_protection": 2300}, None),
    ],
)
@pytest.mark.parametrize("cause_comes_first", [True, False])
async def test_each_way_to_tell_a_cause(bench, profile, topic, message, cause, cause_comes_first):
    lab = await bench(profile)
    if not cause_comes_first:
        open_relay(lab)
    await lab.hear(RELAY, json.dumps(message), topic=topic.format(lab.node.topic))
    open_relay(lab)
    await lab.settle()
    assert latest(lab.readings) == (0, f"tripped: {cause}" if cause else "")


async def test_a_warning_that_is_sent_once_is_known_to_the_next_process(bench, tmp_path):
    lab = await bench("tasmota")
    open_relay(lab, "overload")
    await lab.settle()
    readings = Readings()
    devices = list(lab.driver.devices.values())
    async with running(MqttDriver(devices, lab.driver.clock, readings.append, tmp_path)):
        await until(lambda: readings.of("it", RELAY))
    assert latest(readings) == (0, "tripped: overload: MaxPowerReached")


async def test_an_alarm_during_a_shed_is_no_trip(bench):
    lab = await bench("z2m-plug")
    await lab.driver.switch_off("it", 180)
    heard = await lab.hear(RELAY, '{"emergency_undervoltage":true}', '{"state":"OFF"}')
    assert [reading[3:] for reading in heard] == [(0, "")]


@pytest.mark.parametrize("profile", [*PLUGS, "z2m-switch"])
@pytest.mark.parametrize("period_s", [10, 30])
async def test_a_relay_that_opens_without_a_word_is_soon_read(bench, profile, period_s):
    lab = await bench(profile, period_s=period_s)
    count = len(lab.values(RELAY))
    await until(lambda: len(lab.values(RELAY)) > count, 300)  # the next is now a whole wait away
    lab.terminals.switch("it", False)
    await asyncio.sleep(40)
    assert latest(lab.readings) == (0, "")


@pytest.mark.parametrize("profile", PLUGS)
async def test_an_on_that_is_ignored_is_not_confirmed_and_not_repeated(bench, profile):
    lab = await bench(profile, period_s=10)
    open_relay(lab, "overload")
    attempts = []
    lab.terminals.switch = lambda name, on: attempts.append(on)
    await lab.settle()
    lab.readings.clear()
    with pytest.raises(DeviceError, match="confirm ON" if "tuya" in profile else "has tripped"):
        await lab.driver.switch_on("it")
    await asyncio.sleep(200)
    assert (attempts, set(lab.values(RELAY))) == ([True], {0})


async def test_an_echo_that_the_cache_repeats_does_not_confirm_an_on(bench):
    lab = await bench("z2m-plug")
    lab.emulator.restart_bridge(cache_state=True)
    open_relay(lab)
    lab.node.stuck = True
    lab.node.holds_up = lambda frame: (0.2 if frame == "read state" else 0, 0)
    await lab.settle()
    asyncio.get_running_loop().call_later(0.1, lab.node.report)
    with pytest.raises(DeviceError, match="did not confirm ON"):
        await lab.driver.switch_on("it")


async def test_a_failed_off_is_not_followed_by_ons_without_end(bench):
    lab = await bench("z2m-tuya-plug")
    lab.node.holds_up = lambda frame: (math.inf if frame == "countdown" else 0, 0)
    lab.terminals.switch = lambda name, on: lab.terminals.values.update({(name, RELAY): 0.0})
    with pytest.raises(DeviceError, match="timer"):
        await lab.driver.switch_off("it", 180)
    await asyncio.sleep(600)
    assert 1 <= lab.node.received.count("on") <= 4


@pytest.mark.parametrize("profile", ["shelly", "tasmota"])
async def test_the_timer_of_an_ended_lease_does_not_close_a_tripped_plug(bench, profile):
    lab = await bench(profile)
    await lab.driver.switch_off("it", 180)
    await lab.driver.switch_on("it")
    await asyncio.sleep(1)
    open_relay(lab, "overload")
    await asyncio.sleep(200)
    assert not lab.terminals.is_on("it")


async def test_an_off_that_finds_a_shelly_tripped_leaves_no_timer(bench):
    lab = await bench("shelly")
    lab.node.reports = False
    open_relay(lab, "overload")
    with pytest.raises(DeviceError, match="overpower"):
        await lab.driver.switch_off("it", 180)
    await asyncio.sleep(200)
    assert not lab.terminals.is_on("it")


async def test_an_error_that_a_shelly_shows_during_a_shed_leaves_it_its_timer(bench):
    lab = await bench("shelly")
    await lab.driver.switch_off("it", 180)
    lab.node.reports, lab.node.trip = False, "undervoltage"
    await lab.driver.switch_off("it", 180)
    assert latest(lab.readings) == (0, "tripped: undervoltage")
    assert lab.node.time_left_s > 0


@pytest.mark.parametrize(
    ("profile", "settings", "after_s"),
    [
        ("z2m-plug", {"settings": {"auto_off": True}}, 1200),
        ("tasmota", {"pulse_time": 200}, 100),
        ("tasmota", {"pulse_time": 110}, 11),
    ],
)
async def test_an_emulated_setting_ends_an_on(bench, profile, settings, after_s):
    lab = await bench(profile, period_s=10)
    vars(lab.node).update(settings)
    lab.terminals.values["it", Quantity.POWER] = 0.0
    await lab.driver.switch_on("it")
    await asyncio.sleep(after_s - 1)
    assert latest(lab.readings) == (1, "")
    await asyncio.sleep(12)
    assert latest(lab.readings) == (0, "")
