"""The driver's commands through the real bridge, with the real time-outs."""

import asyncio

import pytest

from coldloop.devices import Clock, Device, EmulatedDevice, Quantity, Role
from coldloop.errors import DeviceError
from coldloop_drivers.mqtt.driver import MqttDriver
from coldloop_drivers.zigbee import ids
from coldloop_drivers.zigbee.emulator import ZigbeeEmulator
from tests.drivers.mqtt import interruptions
from tests.drivers.support import Readings, Terminals, running, until
from tests.outside.zigbee2mqtt import NOUS_A1Z, POLLED, Bridge, frame_name, time_left

pytestmark = [pytest.mark.realtime, pytest.mark.timeout(600)]
LATE_S = 6
POWER = Quantity.POWER


class RadioPlug:
    def __init__(self, node, address):
        self.node, self.address = node, address

    def time_left(self):
        return time_left(self.node)

    def intercept(self, hook):
        answers_s = {}

        def hears_late(frame):
            if (name := frame_name(frame)) is None:
                return 0
            there_s, answers_s[frame.data[1]] = hook(name)
            return there_s

        self.node.hears_late = hears_late
        self.node.speaks_late = lambda frame: answers_s.pop(frame.data[1], 0)


def plugs_on_a_stick(names, clock, folder):
    """Every other one is polled by the bridge."""
    terminals = Terminals()
    terminals.values = {(name, POWER): 80.0 for name in names}
    devices = [EmulatedDevice(name, Role.PLUG, "tuya-ts011f", 10) for name in names]
    stick = ZigbeeEmulator("deconz", devices, terminals, clock, folder)
    for place, node in enumerate(stick.nodes.values()):
        node.attributes |= NOUS_A1Z if place % 2 else POLLED
    return stick, terminals


@pytest.mark.parametrize(
    ("command", "points"),
    # An OFF and a renewal begin with two reads, which change nothing.
    [("off", range(2, 9)), ("renewal", range(2, 6)), ("on", range(5))],
)
async def test_every_point_of_a_command(tmp_path, command, points):
    cases = interruptions.make_cases({command: points})
    clock, turn = Clock(8), asyncio.Semaphore(4)
    stick, terminals = plugs_on_a_stick([case.name for case in cases], clock, tmp_path)
    async with stick.serve(), Bridge(stick, tmp_path).running() as bridge:
        await bridge.join()
        async with asyncio.TaskGroup() as group:
            for case in cases:
                plug = RadioPlug(stick.nodes[case.name], bridge.address(case.name))
                arguments = (case, plug, "z2m-tuya-plug", terminals, clock, LATE_S, turn)
                group.create_task(interruptions.interrupt(*arguments))
    interruptions.assert_every_point_was_met(cases)
    harmed = [case for case in cases if case.harm]
    assert harmed == [case for case in cases if interruptions.is_in_the_window(case)]


@pytest.fixture
async def two_plugs(tmp_path):
    clock, readings = Clock(5), Readings()
    stick, terminals = plugs_on_a_stick(["polled", "a1z"], clock, tmp_path)
    async with stick.serve(), Bridge(stick, tmp_path).running() as bridge:
        await bridge.join()
        devices = [
            Device(name, Role.PLUG, bridge.address(name), "z2m-tuya-plug", 10)
            for name in stick.nodes
        ]
        driver = MqttDriver(devices, clock, readings.append, tmp_path)
        async with running(driver):
            await until(lambda: all(readings.of(name, Quantity.RELAY) for name in stick.nodes))
            yield bridge, driver, terminals, readings


async def test_power_is_read_each_period_at_rest_and_behind_welded_contacts(two_plugs):
    _, driver, terminals, readings = two_plugs

    async def reads(power_w):
        readings.clear()
        terminals.values |= {(name, POWER): power_w for name in driver.devices}
        for name in driver.devices:
            await until(lambda n=name: [r.value for r in readings.of(n, POWER)].count(power_w) > 3)

    await reads(80)
    await reads(0)
    for name in driver.devices:
        await driver.switch_off(name, 900)
    await reads(35)
    assert 0 not in [reading.value for reading in readings.of("a1z", POWER)[2:]]


async def test_the_examples_from_the_field_leave_no_countdown(two_plugs):
    bridge, driver, terminals, _ = two_plugs
    late, cancelled = bridge.stick.nodes.values()
    RadioPlug(late, None).intercept(lambda frame: (0, LATE_S if frame == "off" else 0))
    await asyncio.gather(driver.switch_off("polled", 120), return_exceptions=True)
    await driver.switch_on("polled")

    bridge.stick.network.delay_s = 0.15
    command = asyncio.create_task(driver.switch_off("a1z", 120))

    def cancel_soon(frame):
        if frame == "off":
            asyncio.get_running_loop().call_later(0.05, command.cancel)
        return 0, 0

    RadioPlug(cancelled, None).intercept(cancel_soon)
    await asyncio.wait([command])
    await driver.switch_on("a1z")
    await asyncio.sleep(LATE_S + 1)
    assert command.cancelled()
    assert [time_left(late), time_left(cancelled)] == [0, 0]
    assert all(terminals.is_on(name) for name in driver.devices)


async def test_firmware_whose_timer_ends_in_off_is_refused_and_left_on(two_plugs):
    bridge, driver, terminals, _ = two_plugs
    node = bridge.stick.nodes["a1z"]
    node.firmware = "none"
    with pytest.raises(DeviceError, match="timer"):
        await driver.switch_off("a1z", 9000)
    await driver.switch_on("a1z")
    assert (terminals.is_on("a1z"), time_left(node)) == (True, 0)


async def test_a_bridge_killed_between_the_off_and_the_countdown(two_plugs):
    bridge, driver, terminals, _ = two_plugs
    node = bridge.stick.nodes["a1z"]

    def kill_at_the_off(frame):
        if frame_name(frame) == "off":
            bridge.kill()
        return 0

    node.hears_late = kill_at_the_off
    with pytest.raises(DeviceError):
        await driver.switch_off("a1z", 180)
    assert (terminals.is_on("a1z"), time_left(node)) == (False, 0)
    await bridge.start()
    await until(lambda: terminals.is_on("a1z"))


async def test_the_bridges_echo_does_not_confirm_an_on_that_the_plug_ignores(two_plugs):
    _, driver, terminals, readings = two_plugs
    await driver.switch_off("a1z", 900)
    terminals.switch = lambda name, on: None
    readings.clear()
    with pytest.raises(DeviceError, match="did not confirm ON"):
        await driver.switch_on("a1z")
    assert {reading.value for reading in readings.of("a1z", Quantity.RELAY)} == {0}


async def test_a_plug_that_boots_off_is_named(two_plugs):
    bridge, driver, _, _ = two_plugs
    power_on = ids.Attribute(ids.Cluster.ON_OFF, 0x8002, ids.DataType.ENUM8)
    bridge.stick.nodes["a1z"].attributes[power_on] = 0
    bridge.stick.nodes["polled"].attributes[power_on] = 1
    [problem] = await driver.problems("a1z")
    assert "power_outage_memory" in problem
    assert await driver.problems("polled") == []
    assert "transaction" in bridge.latest["bridge/response/health_check"]
