"""coldloop's commands, each in a process of its own, on a bench behind the real Zigbee2MQTT."""

import asyncio
import json
import math
import signal
import tomllib

import pytest
import tomli_w

import coldloop
from coldloop.settings import load_config
from coldloop.site.config import TrialConfig
from coldloop_drivers.zigbee import ids
from tests.drivers.support import until
from tests.outside.zigbee2mqtt import NOUS_A1Z, POLLED, Bridge, frame_name, time_left
from tests.trial.support import GIVE_UP_SOON, emulated_bench

pytestmark = [pytest.mark.realtime, pytest.mark.timeout(600)]
LEASE_S, SPEED = 180, 15
TIMEOUT_S = 2.4
"""A question can overtake its command in the bridge, and is repeated after a third of this. At
this speed a whole OFF has only 3 s, which two repeats at the default pace would use up."""
POWER_ON = ids.Attribute(ids.Cluster.ON_OFF, 0x8002, ids.DataType.ENUM8)
PROFILES = {"plug": "z2m-tuya-plug", "thermometer": "z2m-sensor"}
LAB = {
    "speed": SPEED,
    "lab.fleet.count": 4,
    "lab.wire.plug": {"scheme": "deconz", "profile": "tuya-ts011f"},
    "lab.wire.thermometer": {"scheme": "deconz", "profile": "aqara-sensor"},
}


@pytest.fixture
async def unpaired(tmp_path):
    """The site file names the bridge's topics. Fridges 1 and 3 have plugs that it polls."""
    async with emulated_bench("syslab-wire", tmp_path, LAB) as bench:
        stick = bench.emulators["deconz"]
        bench.plugs = [node for name, node in stick.nodes.items() if name.endswith(".plug")]
        for place, plug in enumerate(bench.plugs):
            plug.attributes |= NOUS_A1Z if place % 2 else POLLED
            plug.attributes[POWER_ON] = 1
        async with Bridge(stick, tmp_path).running() as bench.bridge:
            site = tomllib.loads(bench.site_file.read_text())
            for fridge in site["fridge"]:
                for role, profile in PROFILES.items():
                    address = bench.bridge.address(f"{fridge['name']}.{role}", timeout_s=TIMEOUT_S)
                    fridge[role] = {"address": str(address), "profile": profile}
            bench.site_file.write_text(tomli_w.dumps(site))
            bench.config = load_config(TrialConfig, bench.site_file)
            yield bench


@pytest.fixture
async def bench(unpaired):
    await unpaired.bridge.join()
    unpaired.teach()
    return unpaired


async def shedding(bench, *arguments, **options):
    """Start an armed run, and wait until a plug of each kind is off on its countdown."""
    process = await bench.start("run", "--arm", "--json", *arguments, **options)

    def both_kinds_are_off():
        return any(map(time_left, bench.plugs[::2])) and any(map(time_left, bench.plugs[1::2]))

    await until(lambda: both_kinds_are_off() or process.returncode is not None, 120)
    assert both_kinds_are_off(), await process.communicate()
    return process


def assert_safe(bench):
    assert bench.off == []
    assert [time_left(plug) for plug in bench.plugs] == [0] * len(bench.plugs)
    assert bench.too_warm() == []


async def assert_safe_a_lease_later(bench):
    """For a command that was cut short, and may have left a countdown or a frame on its way."""
    await asyncio.sleep((LEASE_S + 5) / SPEED)
    assert_safe(bench)


async def test_pair_lets_the_devices_join_and_prints_their_entries(unpaired):
    out, _ = await unpaired.run("pair", "--seconds", 15, "--json")
    found = {(one["address"], one["profile"]) for one in json.loads(out)["devices"]}
    entries = [at for one in unpaired.config.fridge for at in (one.plug, one.thermometer)]
    assert found == {(entry.address, entry.profile) for entry in entries}


async def test_check_proves_the_timers(bench):
    report = json.loads((await bench.run("check", "--arm", "--json"))[0])
    assert [one["timer"] for one in report["devices"] if one["timer"]] == ["proven"] * 4
    assert bench.cuts >= 4
    assert_safe(bench)


async def test_check_fails_firmware_whose_timer_ends_in_off_and_leaves_it_on(bench):
    bench.plugs[1].firmware = "none"
    report = json.loads((await bench.run("check", "--arm", "--json", status=1))[0])
    assert [one["name"] for one in report["devices"] if one["problems"]] == ["fridge-2.plug"]
    await assert_safe_a_lease_later(bench)


async def test_a_run_sheds_renews_and_restores(bench):
    process = await shedding(bench, "--set", "script.control_for_s=300")
    (trial,) = json.loads((await bench.finish(process))[0])["trials"]
    assert (trial["unreleased"], trial["lockout_violations"]) == ([], 0)
    assert max(step["reduction_w"] for step in trial["steps"]) > 150
    commands = coldloop.open_run(bench.folder / trial["run_dir"]).frame("commands")
    leases = commands.query("command == 'off' and outcome == 'confirmed'").groupby("device").size()
    assert leases.min() >= 4
    for plug in bench.plugs:
        assert list(map(frame_name, plug.received)).count("off") <= 1
    assert_safe(bench)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL], ids=lambda n: n.name)
async def test_a_signal_while_fridges_are_shed(bench, number):
    process = await shedding(bench)
    process.send_signal(number)
    await bench.finish(process, status=0 if number == signal.SIGINT else -number)
    await assert_safe_a_lease_later(bench)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL], ids=lambda n: n.name)
async def test_a_signal_between_the_off_and_the_countdown_on_a_slow_radio(bench, number):
    process = await bench.start("run", "--arm")
    signalled = []

    def signal_at_the_first_off(frame):
        if frame_name(frame) == "off" and not signalled:
            signalled.append(frame)
            process.send_signal(number)
        return 0

    bench.emulators["deconz"].network.delay_s = 0.15
    for plug in bench.plugs:
        plug.hears_late = signal_at_the_first_off
    await bench.finish(process, status=0 if number == signal.SIGINT else -number)
    await assert_safe_a_lease_later(bench)
    assert bench.cuts >= 1


async def test_ctrl_c_while_the_answers_to_the_offs_are_six_seconds_late(bench):
    def hold_back_the_answer_to_an_off(frame):
        return 6 if frame.data[2:4] == bytes([ids.General.DEFAULT_RESPONSE, ids.OnOff.OFF]) else 0

    for plug in bench.plugs:
        plug.speaks_late = hold_back_the_answer_to_an_off
    process = await bench.start("run", "--arm")
    await until(lambda: len(bench.off) >= 2, 120)
    process.send_signal(signal.SIGINT)
    await bench.finish(process)
    await assert_safe_a_lease_later(bench)


async def test_ctrl_c_before_an_off_is_seen_to_arrive(bench):
    """The driver then waits 12 s of real time for that frame, however fast the bench runs."""
    process = await bench.start("run", "--arm")
    frames = []

    def signal_at_the_first_off_and_lose_it(frame):
        frames.append(frame_name(frame))
        if frames[-1] == "off" and frames.count("off") == 1:
            process.send_signal(signal.SIGINT)
            return math.inf
        return 0

    for plug in bench.plugs:
        plug.hears_late = signal_at_the_first_off_and_lose_it
    await bench.finish(process)
    await assert_safe_a_lease_later(bench)


async def test_a_killed_bridge(bench):
    process = await shedding(bench, prelude=GIVE_UP_SOON)
    await asyncio.sleep(3)  # a kill between an Off and its countdown has a test of its own
    await until(lambda: sum(map(bool, map(time_left, bench.plugs))) == len(bench.off))
    bench.bridge.kill()
    await asyncio.sleep(1)
    process.send_signal(signal.SIGINT)
    _, errors = await bench.finish(process, status=1)
    assert "No confirmation that these have power" in errors
    await assert_safe_a_lease_later(bench)
