"""However a command is interrupted, the fridge has power a lease later, and keeps it."""

import asyncio
import math
from dataclasses import replace

import pytest

from coldloop.devices import Clock, EmulatedDevice, Role
from coldloop.errors import DeviceError
from coldloop_drivers.mqtt.emulator import MqttEmulator
from tests.drivers.mqtt import interruptions
from tests.drivers.support import Terminals, until

TIMEOUT_S, LATE_S = 1.0, 1.3


@pytest.fixture
def short_lived_frames(monkeypatch):
    monkeypatch.setattr("coldloop_drivers.mqtt.zigbee2mqtt.plug.FRAME_LIFETIME_S", 4)


class BridgedPlug:
    def __init__(self, node, address):
        self.node = node
        self.address = replace(address, query=(*address.query, ("timeout_s", str(TIMEOUT_S))))

    def time_left(self):
        return self.node.time_left_s

    def intercept(self, hook):
        self.node.holds_up = hook


class NetworkedPlug(BridgedPlug):
    """Its messages go over TCP, so those behind a late one wait for it."""

    def intercept(self, hook):
        obey, send, loop = self.node.obey, self.node._send, asyncio.get_running_loop()
        free_s = {"in": 0, "out": 0}

        def in_order(way, delay_s, action, *arguments):
            if delay_s != math.inf:
                free_s[way] = max(free_s[way] + 1e-6, loop.time() + delay_s)
                loop.call_at(free_s[way], action, *arguments)

        def answer(leaf, payload, back_s):
            self.node._send = lambda message: in_order("out", back_s, send, message)
            obey(leaf, payload)
            self.node._send = lambda message: in_order("out", 0, send, message)

        def hear(leaf, payload):
            there_s, back_s = hook(leaf)
            in_order("in", there_s, answer, leaf, payload, back_s)

        self.node.obey = hear


POINTS = {
    "z2m-tuya-plug": {"off": 9, "renewal": 6, "on": 5},
    "z2m-plug": {"off": 5, "renewal": 2, "on": 4},
    "tasmota": {"off": 2, "renewal": 2, "on": 2},
    "tasmota-no-timer": {"off": 2, "renewal": 2, "on": 2},
    "shelly": {"off": 3, "renewal": 3, "on": 3},
}
"""At how many frames each command is interrupted."""


@pytest.mark.slow
@pytest.mark.parametrize(
    "profile",
    [pytest.param(one, marks=pytest.mark.slow) if "tuya" in one else one for one in POINTS],
)
@pytest.mark.parametrize("command", ["off", "renewal", "on"])
async def test_every_point_of_every_command(tmp_path, short_lived_frames, profile, command):
    has_timer = profile not in ("z2m-plug", "tasmota-no-timer")
    cases = interruptions.make_cases({command: range(POINTS[profile][command])}, has_timer)
    clock, terminals, turn = Clock(30), Terminals(), asyncio.Semaphore()
    kind = BridgedPlug if profile.startswith("z2m") else NetworkedPlug
    for case in cases:
        devices = [EmulatedDevice(case.name, Role.PLUG, profile, 1e6)]
        emulator = MqttEmulator("mqtt", devices, terminals, clock, tmp_path)
        async with emulator.serve() as addresses:
            plug = kind(emulator.nodes[case.name], addresses[case.name])
            await interruptions.interrupt(case, plug, profile, terminals, clock, LATE_S, turn)
    interruptions.assert_every_point_was_met(cases)
    harmed = [case for case in cases if case.harm]
    assert harmed == [case for case in cases if interruptions.is_in_the_window(case)]
    assert bool(harmed) == ((profile, command) == ("z2m-tuya-plug", "off"))


async def test_a_countdown_goes_only_to_an_open_relay_and_a_renewal_sends_no_off(bench):
    lab = await bench("z2m-tuya-plug", speed=10)
    await lab.driver.switch_off("it", 180)
    await lab.driver.clock.sleep(4)
    await lab.driver.switch_off("it", 180)
    await lab.driver.switch_on("it")
    assert lab.node.received == ["off", "countdown", "countdown", "on"]


async def test_a_lease_that_is_about_to_end_is_not_renewed_but_begun_anew(bench):
    lab = await bench("z2m-tuya-plug")
    await lab.driver.switch_off("it", 14)
    await lab.driver.switch_off("it", 180)
    assert lab.node.received == ["off", "countdown", "off", "countdown"]
    assert lab.terminals.switches == [("it", False)]


async def test_a_late_answer_to_the_off_lets_no_countdown_follow_the_on(bench):
    lab = await bench("z2m-tuya-plug", timeout_s=TIMEOUT_S)
    lab.node.holds_up = lambda frame: (0, LATE_S if frame == "off" else 0)
    await asyncio.gather(lab.driver.switch_off("it", 120), return_exceptions=True)
    await interruptions.until_confirmed(lambda: lab.driver.switch_on("it"))
    await lab.settle()
    assert (lab.terminals.is_on("it"), lab.node.time_left_s) == (True, 0)


async def test_a_slow_answer_does_not_pass_the_old_countdown_for_a_late_renewal(
    bench, short_lived_frames
):
    lab = await bench("z2m-tuya-plug", speed=30, timeout_s=TIMEOUT_S)
    await interruptions.until_confirmed(lambda: lab.driver.switch_off("it", 1800))
    await lab.driver.clock.sleep(4)
    frames = []

    def hold_up_the_countdown_and_the_next_answer(frame):
        frames.append(frame)
        if frame == "countdown":
            return 2 * LATE_S, 0
        return 0, 0.6 if frames[-2:] == ["countdown", "read countdown"] else 0

    lab.node.holds_up = hold_up_the_countdown_and_the_next_answer
    await asyncio.gather(lab.driver.switch_off("it", 1800), return_exceptions=True)
    await interruptions.until_confirmed(lambda: lab.driver.switch_on("it"))
    await lab.settle()
    assert lab.node.received.count("countdown") == 2
    assert (lab.terminals.is_on("it"), lab.node.time_left_s) == (True, 0)


async def test_a_longer_countdown_is_not_renewed_but_begun_anew(bench):
    lab = await bench("z2m-tuya-plug")
    await lab.driver.switch_off("it", 900)
    await lab.driver.switch_off("it", 180)
    assert lab.node.received == ["off", "countdown", "off", "countdown"]
    assert 0 < lab.node.time_left_s <= 180


async def test_a_cancelled_off_on_a_slow_radio_lets_no_countdown_follow_the_on(bench):
    lab = await bench("z2m-tuya-plug")
    lab.node.radio_delay_s = 0.15
    command = asyncio.create_task(lab.driver.switch_off("it", 120))
    await until(lambda: "off" in lab.node.received)
    command.cancel()
    await asyncio.wait([command])
    await lab.driver.switch_on("it")
    await lab.settle()
    assert (lab.terminals.is_on("it"), lab.node.time_left_s) == (True, 0)


async def test_an_echo_does_not_show_that_an_off_has_arrived(bench):
    lab = await bench("z2m-tuya-plug", timeout_s=TIMEOUT_S)
    held = asyncio.Event()

    def hold_up_the_off(frame):
        if frame != "off":
            return 0, 0
        held.set()
        return 2 * LATE_S, 0

    lab.node.holds_up = hold_up_the_off
    command = asyncio.create_task(lab.driver.switch_off("it", 120))
    await held.wait()
    lab.emulator.publish(lab.node.topic, '{"state":"OFF","countdown":0}')
    await asyncio.gather(command, return_exceptions=True)
    await interruptions.until_confirmed(lambda: lab.driver.switch_on("it"))
    assert lab.terminals.switches == [("it", False), ("it", True)]


async def test_a_radio_that_dies_during_a_renewal_leaves_the_old_countdown(bench):
    lab = await bench("z2m-tuya-plug", speed=10, timeout_s=TIMEOUT_S)
    await interruptions.until_confirmed(lambda: lab.driver.switch_off("it", 1800))
    await lab.driver.clock.sleep(4)
    frames = []

    def die_at_the_countdown(frame):
        frames.append(frame)
        return (math.inf if "countdown" in frames else 0), 0

    lab.node.holds_up = die_at_the_countdown
    with pytest.raises(DeviceError):
        await lab.driver.switch_off("it", 1800)
    assert lab.node.time_left_s > 0
    assert lab.terminals.switches == [("it", False)]


async def test_firmware_whose_timer_ends_in_off_is_refused_and_left_on(bench):
    lab = await bench("z2m-tuya-plug", timeout_s=2)
    lab.node.follows_the_standard = True
    with pytest.raises(DeviceError, match="timer"):
        await lab.driver.switch_off("it", 1800)
    await lab.driver.switch_on("it")
    with pytest.raises(DeviceError, match="timer ends in OFF"):
        await lab.driver.switch_off("it", 1800)
    assert (lab.terminals.switches, lab.node.time_left_s) == ([("it", False), ("it", True)], 0)


async def test_a_plug_left_without_a_timer_gets_its_power_when_the_radio_is_back(bench):
    lab = await bench("z2m-tuya-plug", timeout_s=TIMEOUT_S)
    lab.node.holds_up = lambda frame: (math.inf if "off" in lab.node.received else 0, 0)
    with pytest.raises(DeviceError):
        await lab.driver.switch_off("it", 180)
    await asyncio.sleep(0.1)
    lab.node.holds_up = lambda frame: (0, 0)
    await until(lambda: lab.terminals.switches == [("it", False), ("it", True)])
