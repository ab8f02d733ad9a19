"""What `check` learns by asking a device for its settings."""

import asyncio
import json
from dataclasses import replace

import pytest

from coldloop.devices import Quantity, Role
from coldloop_drivers.mqtt.driver import MqttDriver
from coldloop_drivers.mqtt.profile import PROFILES
from coldloop_drivers.profiles import bundled_profiles
from tests.drivers.support import until


@pytest.mark.parametrize("profile", bundled_profiles(PROFILES))
async def test_a_device_that_is_set_up_well_has_no_problem(bench, profile):
    lab = await bench(profile)
    assert await lab.driver.problems("it") == []
    assert lab.terminals.switches == []


@pytest.mark.parametrize(
    ("profile", "settings", "remedy"),
    [
        *(("tasmota", {"power_on_state": n}, "set PowerOnState 1") for n in (0, 2, 3, 4, 5)),
        ("tasmota", {"power_on_state": 0, "answers_by_command": True}, "set PowerOnState 1"),
        ("tasmota", {"power_on_state": 5, "pulse_time": 700}, None),
        ("tasmota", {"pulse_time": 700}, "set PulseTime1 0"),
        ("tasmota", {"timer_works": False}, "tasmota-no-timer"),
        ("tasmota", {"timer_works": False, "answers_by_command": True}, "tasmota-no-timer"),
        ("shelly", {"initial_state": "off"}, 'set initial_state to "on"'),
        ("shelly", {"initial_state": "restore_last"}, 'set initial_state to "on"'),
        ("shelly", {"auto_off_s": 60.0}, "turn auto_off off"),
        ("z2m-tuya-plug", {"power_outage_memory": "off"}, 'set power_outage_memory to "on"'),
        ("z2m-tuya-plug", {"power_outage_memory": "restore"}, 'set power_outage_memory to "on"'),
    ],
)
async def test_a_setting_that_loses_a_fridge_is_named_with_its_remedy(
    bench, profile, settings, remedy
):
    lab = await bench(profile)
    vars(lab.node).update(settings)
    problems = await lab.driver.problems("it")
    assert [remedy in problem for problem in problems] == ([True] if remedy else [])


async def test_a_countdown_that_runs_while_the_relay_is_closed(bench):
    lab = await bench("z2m-tuya-plug")
    await lab.hear(Quantity.RELAY, '{"countdown":600}', topic=f"{lab.node.topic}/set")
    [problem] = await lab.driver.problems("it")
    assert "will open its relay" in problem
    await lab.driver.switch_on("it")
    assert await lab.driver.problems("it") == []


@pytest.mark.parametrize("profile", ["z2m-tuya-plug", "z2m-sensor"])
async def test_a_bridge_that_caches(bench, profile):
    lab = await bench(profile)
    lab.emulator.restart_bridge(cache_state=True)
    await lab.settle()
    [problem] = await lab.driver.problems("it")
    assert "cache_state" in problem


@pytest.mark.parametrize("option", [{"debounce": 1}, {"throttle": 10}, {"optimistic": False}])
@pytest.mark.parametrize("for_all", [True, False])
async def test_an_option_of_the_bridge_that_hides_answers(bench, option, for_all):
    lab = await bench("z2m-tuya-plug")
    config = {"advanced": {"cache_state": False}}
    if for_all:
        config["device_options"] = option
    else:
        config["devices"] = {"0x01": {"friendly_name": "lab-it", **option}}
    await lab.hear(Quantity.RELAY, json.dumps({"config": config}), topic="zigbee2mqtt/bridge/info")
    [problem] = await lab.driver.problems("it")
    assert next(iter(option)) in problem


async def test_a_plug_that_lacks_what_its_profile_needs(bench):
    lab = await bench("z2m-tuya-plug")
    listing = {"friendly_name": "lab-it", "definition": {"exposes": [{"property": "power"}]}}
    await lab.hear(Quantity.RELAY, json.dumps([listing]), topic="zigbee2mqtt/bridge/devices")
    power, countdown = await lab.driver.problems("it")
    assert "power_meter" in power
    assert "no countdown" in countdown


async def test_a_name_that_the_bridge_does_not_know(bench):
    lab = await bench("z2m-plug", speed=200, period_s=10, timeout_s=0.1)
    lab.node.silent = True
    lab.emulator.publish("zigbee2mqtt/bridge/devices", '[{"friendly_name":"other"}]')
    await until(lambda: any("lists no device 'lab-it'" in r.note for r in lab.readings))


async def test_a_retained_command(bench):
    lab = await bench("tasmota", connect=False)
    lab.emulator.publish(f"cmnd/{lab.node.topic}/POWER", "OFF", retain=True)
    await until(lambda: not lab.terminals.is_on("it"))
    await lab.connect()
    await lab.settle()
    [problem] = await lab.driver.problems("it")
    assert "retains a command" in problem


async def test_a_group_is_no_plug(bench):
    lab = await bench("z2m-plug")
    config = {"advanced": {"cache_state": False}, "groups": {"1": {"friendly_name": "lab-it"}}}
    await lab.hear(Quantity.RELAY, json.dumps({"config": config}), topic="zigbee2mqtt/bridge/info")
    [problem] = await lab.driver.problems("it")
    assert "is a group" in problem


async def test_two_entries_for_one_tasmota_do_not_take_each_others_answers(bench, tmp_path):
    lab = await bench("tasmota", connect=False)
    plug = lab.driver.devices["it"]
    probe = replace(plug, name="probe", role=Role.THERMOMETER, profile="tasmota-ds18b20")
    lab.driver = MqttDriver([plug, probe], lab.driver.clock, lab.readings.append, tmp_path)
    await lab.connect()
    assert await asyncio.gather(*map(lab.driver.problems, ["it", "probe"])) == [[], []]


@pytest.mark.parametrize("profile", ["z2m-sensor", "mqtt-thermometer"])
async def test_a_value_under_another_key_is_named(bench, profile):
    lab = await bench(profile, connect=False)
    lab.node.silent = True
    await lab.connect()
    exposes = [{"property": "temperature_c1"}]
    listing = [{"friendly_name": "lab-it", "definition": {"exposes": exposes}}]
    lab.emulator.publish("zigbee2mqtt/bridge/devices", json.dumps(listing))
    [gap] = await lab.hear(Quantity.TEMPERATURE, '{"battery":90,"temperature_c1":4}')
    assert "key = 'temperature_c1'" in gap.note
