"""The stick comes and goes, and devices move; what is published stays right."""

import asyncio
import random
import sys
import threading

import pytest
from hypothesis import given
from hypothesis import strategies as st

from coldloop.errors import DeviceError
from coldloop_drivers.zigbee import backlog, ids, zcl
from tests.drivers.support import until
from tests.drivers.zigbee.bench import POWER, RELAY, TEMPERATURE

CONTROLLER = """
import asyncio, sys
from pathlib import Path
from coldloop.devices import Address, Clock, Device, Role
from coldloop_drivers.zigbee.driver import ZigbeeDriver

def forbid_network(event, arguments):
    if event in ("socket.connect", "socket.getaddrinfo", "socket.sendto"):
        print(event, flush=True)
        raise OSError("no network")

async def main(address, state_dir):
    sys.addaudithook(forbid_network)
    heard = asyncio.Event()
    plug = Device("plug", Role.PLUG, Address.parse(address), "zcl-plug", 10)
    driver = ZigbeeDriver([plug], Clock(), lambda reading: heard.set(), Path(state_dir))
    loaded = set(sys.modules)
    run = asyncio.create_task(driver.run())
    await heard.wait()
    late = set(sys.modules) - loaded
    assert len(late) < 10, f"importing these held up the event loop: {late}"
    await driver.switch_off("plug", 180)
    print("off", flush=True)
    await run

asyncio.run(main(*sys.argv[1:]))
"""


async def test_the_stick_drops_off_again_and_again(bench, scheme):
    lab = await bench(scheme, plug="develco-plug").start()
    for power_w in (90.0, 100.0):
        lab.emulator.unplug()
        assert "gone" in (await lab.shows("plug", POWER, None)).note
        with pytest.raises(DeviceError, match="not connected"):
            await lab.driver.switch_off("plug", 180)
        await until(lambda: lab.failures and "cannot start" in str(lab.failures[-1]))
        lab.terminals.values["plug", POWER] = power_w
        lab.emulator.plug_in()
        await lab.shows("plug", POWER, power_w)
    assert lab.values("plug", POWER) == [80, None, 90, None, 100]
    assert not lab.commands("plug")
    assert lab.driver._nodes["plug"]._stick.app.config["ota"]["enabled"] is False


async def test_a_hung_stick_ends_the_link(bench, scheme):
    lab = await bench(scheme, plug="zcl-plug").start()
    lab.emulator.hung = True
    assert "does not answer" in (await lab.shows("plug", POWER, None)).note
    lab.emulator.hung = False
    await lab.shows("plug", POWER, 80)


@pytest.mark.realtime
async def test_a_missing_port_leaves_no_thread_behind(bench):
    lab = await bench(plug="zcl-plug").start()
    await lab.stop()
    lab.emulator.unplug()
    with pytest.raises(DeviceError, match="cannot start the stick: No such file"):
        await lab.driver.run()
    assert not [t for t in threading.enumerate() if "_connection_worker" in t.name]


@pytest.mark.realtime
async def test_cancelling_at_any_moment_frees_the_port(bench):
    lab = await bench(plug="zcl-plug").start()
    await lab.stop()
    before = asyncio.all_tasks()
    for delay_s in (0, 0.002, 0.005, 0.01, 0.015, 0.02, 0.03, 0.05):
        run = asyncio.create_task(lab.driver.run())
        await asyncio.sleep(delay_s)
        run.cancel()
        with pytest.raises(asyncio.CancelledError):
            await run
    await until(lambda: asyncio.all_tasks() <= before)
    await lab.start()
    assert not lab.failures


@pytest.mark.realtime
async def test_a_new_driver_releases_what_a_killed_one_left_off(bench, scheme, caplog):
    lab = bench(scheme, plug="zcl-plug")
    await lab.serve()
    arguments = ("-c", CONTROLLER, str(lab.addresses["plug"]), str(lab.folder / "state"))
    first = await asyncio.create_subprocess_exec(sys.executable, *arguments, stdout=-1)
    try:
        assert await first.stdout.readline() == b"off\n"
        await lab.start(settle=False)
        await until(lambda: lab.failures)
        assert "locked" in str(lab.failures[0])
    finally:
        first.kill()
        await first.wait()
    await lab.shows("plug", RELAY, 0)
    await lab.driver.switch_on("plug")
    assert lab.terminals.switches == [("plug", False), ("plug", True)]
    assert not caplog.records


async def test_neither_the_database_nor_the_sticks_queue_revives_a_dead_sensor(bench, scheme):
    lab = await bench(scheme, sensor="zcl-sensor").start()
    await lab.stop()
    for _ in range(5):
        lab.nodes["sensor"].report(ids.TEMPERATURE)
    lab.nodes["sensor"].reachable = False
    await lab.start()
    assert lab.values("sensor", TEMPERATURE) == [None]


async def test_reports_that_queued_while_the_process_was_frozen_are_dropped(bench):
    lab = await bench(sensor="zcl-sensor").start()
    lab.terminals.values["sensor", TEMPERATURE] = 3.0
    lab.nodes["sensor"].report(ids.TEMPERATURE)
    asyncio.get_running_loop().selector.now_s += backlog.FRESH_S
    lab.terminals.values["sensor", TEMPERATURE] = 9.0
    lab.nodes["sensor"].announce()
    await lab.shows("sensor", TEMPERATURE, 9)
    assert lab.values("sensor", TEMPERATURE) == [4.5, 9]


@pytest.mark.parametrize("obstacle", ["state", "state/zigpy.db"])
async def test_an_unusable_database_does_not_stop_a_release(bench, obstacle, caplog):
    lab = bench(plug="zcl-plug")
    (lab.folder / obstacle).parent.mkdir(exist_ok=True)
    (lab.folder / obstacle).write_bytes(b"not a database" * 100)
    lab.nodes["plug"].set_relay(False)
    await lab.start()
    await lab.driver.switch_on("plug")
    assert lab.terminals.is_on("plug")
    assert "going on without" in caplog.text


async def test_devices_are_found_behind_routers_and_by_calling_out(bench):
    lab = bench(near="zcl-plug", far="zcl-plug", sensor="zcl-sensor", unlisted="zcl-plug")
    lab.nodes["far"].parent = lab.nodes["near"]
    lab.nodes["sensor"].parent = lab.nodes["far"]
    lab.nodes["unlisted"].parent = lab.nodes["unlisted"]
    await lab.start()
    await until(lambda: len({r.device for r in lab.readings if r.value}) == 4)
    called = [n for n, node in lab.nodes.items() if any(f[1:3] == (0, 0) for f in node.received)]
    assert "unlisted" in called


@pytest.mark.parametrize("announced", [True, False])
async def test_a_plug_is_followed_to_a_new_short_address(bench, announced):
    lab = await bench(period_s=10, plug="zcl-plug").start()
    plug = lab.nodes["plug"]
    plug.reports = False
    plug.move(0x1234)
    lab.terminals.values["plug", POWER] = 120.0
    if announced:
        plug.announce()
    await lab.shows("plug", POWER, 120)
    await lab.driver.switch_off("plug", 180)
    assert not lab.terminals.is_on("plug")


async def test_plugs_that_swapped_addresses_between_runs_are_not_mixed_up(bench):
    lab = await bench(a="zcl-plug", b="zcl-plug").start()
    await lab.stop()
    a, b = lab.nodes.values()
    was_a, was_b = a.short_address, b.short_address
    a.move(0x1234)
    b.move(was_a)
    a.move(was_b)
    lab.terminals.values["b", POWER] = 200.0
    await lab.start()
    await until(lambda: 80 in lab.values("a", POWER) and 200 in lab.values("b", POWER))
    await lab.driver.switch_off("a", 180)
    assert lab.terminals.switches == [("a", False)]
    assert 200 not in lab.values("a", POWER)


async def test_noise_on_the_cable_gives_no_wrong_value(bench, scheme):
    lab = await bench(scheme, period_s=5, plug="zcl-plug", sensor="zcl-sensor").start()
    noise = random.Random(1)
    for _ in range(40):
        lab.emulator.line.send(noise.randbytes(noise.randrange(1, 200)))
        await asyncio.sleep(0.005)
    lab.terminals.values["plug", POWER] = 90.0
    await lab.shows("plug", POWER, 90)
    assert {r.value for r in lab.readings} <= {80, 90, 1, 4.5, None}


async def test_arbitrary_payloads_do_not_disturb_the_link(bench, scheme, caplog):
    lab = await bench(scheme, plug="zcl-plug", sensor="zcl-sensor", bystander="zcl-sensor").start()
    noise = random.Random(2)
    for _ in range(300):
        name, cluster = noise.choice([("plug", 6), ("plug", 0xB04), ("sensor", 0x402), ("plug", 0)])
        head = noise.choice(
            [b"", b"\x18\x01\x0a", b"\x18\x02\x0a\x00\x00", b"\x18\x03\x0a\x0b\x05"]
        )
        endpoint = noise.choice([0, 1, 1, 1, 242])
        cluster = cluster if endpoint else noise.choice([0x13, 0x8000, 0x8001, 0x8031, 0x06, 0x77])
        lab.nodes[name].send(endpoint, cluster, head + noise.randbytes(noise.randrange(14)))
        if noise.random() < 0.1:
            lab.nodes["bystander"].report(ids.TEMPERATURE)
            await lab.shows("bystander", TEMPERATURE, 4.5)
    await lab.driver.switch_off("plug", 180)
    assert not lab.failures
    assert set(lab.values("plug", POWER)) <= {80, None}
    assert not [record for record in caplog.records if record.levelname == "ERROR"]


@given(st.sampled_from([b"", b"\x18\x00\x0a", b"\x18\x00\x01"]), st.integers(0, 255), st.binary())
def test_any_frame_parses_to_plain_values_or_nothing(head, kind, tail):
    for data in (
        head + tail,
        head + bytes([0, 0, kind]) + tail,
        head + bytes([0, 0, 0, kind]) + tail,
    ):
        if message := zcl.parse(data):
            assert all(type(v) in (int, str, type(None)) for v in zcl.values(message).values())
            assert isinstance(zcl.refusal(message), str | None)


async def test_the_emulated_stick_survives_noise_from_the_host(bench, scheme):
    lab = bench(scheme, plug="zcl-plug")
    lab.emulator.stick.receive(random.Random(3).randbytes(20_000) + bytes(300))
    await lab.start()
    assert lab.values("plug", POWER) == [80]
