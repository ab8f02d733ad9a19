"""Mosquitto's own clients in place of the devices; pairing; the emulator's broker."""

import asyncio
import json
import subprocess
import sys
from dataclasses import replace

import psutil
import pytest

from coldloop.devices import Address, Clock, EmulatedDevice, Quantity, Role
from coldloop.errors import ColdloopError, DeviceError
from coldloop_drivers.mqtt.driver import MqttDriver
from coldloop_drivers.mqtt.emulator import MqttEmulator
from tests.drivers.support import Terminals, until

pytestmark = pytest.mark.realtime


def client(program, lab, name, *arguments):
    return [program(name), "-h", "127.0.0.1", "-p", str(lab.emulator.broker.port), *arguments]


@pytest.mark.parametrize(
    ("profile", "topic", "payload"),
    [
        ("z2m-plug", "{}", '{"state":"ON","power":61,"energy":3.2,"linkquality":120}'),
        ("tasmota", "tele/{}/SENSOR", '{"Time":"2026-01-01T00:00:00","ENERGY":{"Power":61}}'),
        ("shelly", "{}/status/switch:0", '{"id":0,"output":true,"apower":61.0,"voltage":231.2}'),
    ],
)
async def test_mosquitto_pub_gives_a_reading(bench, program, profile, topic, payload):
    lab = await bench(profile)
    topic = topic.format(lab.node.topic)
    subprocess.run(client(program, lab, "mosquitto_pub", "-t", topic, "-m", payload), check=True)
    assert (await lab.readings.next("it", Quantity.POWER)).value == 61


@pytest.mark.parametrize(
    ("profile", "topic", "off", "on"),
    [
        # Never on_time, nor a countdown with ON: on a Tuya plug both end with the fridge off.
        ("z2m-tuya-plug", "{}/set", '{"countdown": 180}', '{"state": "ON"}'),
        ("tasmota", "cmnd/{}/+", "/TimedPower1 180950,0", "/POWER1 ON"),
        ("shelly", "{}/rpc", '{"id": 0, "on": false, "toggle_after": 180}}', '"on": true}}'),
    ],
)
async def test_mosquitto_sub_sees_the_commands(bench, program, profile, topic, off, on):
    lab = await bench(profile)
    lab.emulator.publish("hello", "there", retain=True)
    topics = ["-t", topic.format(lab.node.topic), "-t", "hello"]
    command = client(program, lab, "mosquitto_sub", *topics, "-v", "-W", "20")
    listener = await asyncio.create_subprocess_exec(*command, stdout=subprocess.PIPE)
    try:
        assert await listener.stdout.readline() == b"hello there\n"
        await lab.driver.switch_off("it", 180.99)
        await lab.driver.switch_on("it")
        lines = (line.decode().strip() async for line in listener.stdout)
        lines = (line async for line in lines if "GetStatus" not in line)
        if profile == "z2m-tuya-plug":
            assert (await anext(lines)).endswith('{"state": "OFF"}')
        assert (await anext(lines)).endswith(off)
        assert (await anext(lines)).endswith(on)
    finally:
        listener.kill()
        await listener.wait()


async def test_pairing_lists_what_is_on_the_bridge(tmp_path, program):
    devices = [
        EmulatedDevice("set", Role.PLUG, "z2m-tuya-plug", 10),
        EmulatedDevice("a/+/#", Role.PLUG, "z2m-plug", 10),
        EmulatedDevice("køl & frys", Role.PLUG, "z2m-switch", 10),
        EmulatedDevice("bridge", Role.THERMOMETER, "z2m-sensor", 10),
    ]
    emulator = MqttEmulator("mqtt", devices, Terminals(), Clock(), tmp_path)
    async with emulator.serve() as addresses:
        link = Address.parse(addresses["set"].link)
        found = await MqttDriver.pair(link, 0, tmp_path)
        assert found == [(d.role, addresses[d.name], d.profile) for d in devices]
        assert all(Address.parse(str(address)) == address for _, address, _ in found)

        plug = emulator.nodes["set"].describe()
        odd = [3, {"friendly_name": 3}, *({**plug, "friendly_name": n} for n in ("#", "a/set"))]
        emulator.publish("zigbee2mqtt/bridge/devices", json.dumps(odd), retain=True)
        assert await MqttDriver.pair(link, 0, tmp_path) == []

        elsewhere = replace(link, query=(("base", "other"), ("timeout_s", "0.05")))
        with pytest.raises(DeviceError, match="no Zigbee2MQTT answers under other/"):
            await MqttDriver.pair(elsewhere, 0, tmp_path)


async def test_the_emulator_says_that_mosquitto_is_missing(tmp_path, monkeypatch):
    monkeypatch.setattr("shutil.which", lambda *_, **__: None)
    with pytest.raises(ColdloopError, match="apt install mosquitto"):
        async with MqttEmulator("mqtt", [], Terminals(), Clock(), tmp_path).serve():
            pass


SERVE = """
import asyncio, pathlib
from coldloop_drivers.mqtt.broker import Broker
asyncio.run(Broker(pathlib.Path()).start())
print(flush=True)
input()
"""


async def test_mosquitto_dies_with_the_process_that_started_it(tmp_path, program):
    program("setpriv")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", SERVE], cwd=tmp_path, **pipes) as parent:
        parent.stdout.readline()
        [mosquitto] = psutil.Process(parent.pid).children()
        parent.kill()

    def is_dead():
        try:
            return mosquitto.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    await until(is_dead)
