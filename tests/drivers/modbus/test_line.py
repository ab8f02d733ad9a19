"""One transaction at a time on a two-wire line, and what the line does with a dead unit."""

import asyncio
import contextlib
import itertools
import random

import pytest

from coldloop.control.site import METER
from coldloop.devices import Quantity
from coldloop.errors import DeviceError
from coldloop_drivers.modbus.frames import WRITES, ModbusFrame, Request
from tests.drivers.modbus.servers import serve
from tests.drivers.support import until
from tests.drivers.virtual_time import in_virtual_time, now_s

FREQUENCY, POWER, RELAY = Quantity.FREQUENCY, Quantity.POWER, Quantity.RELAY
GATEWAY = "modbus-rtu-tcp"
FRIDGE_METERS = {f"fridge-{n}.meter": "eastron-sdm120" for n in range(4)}
BOARD = {f"plug-{n}": "waveshare-relay" for n in range(8)}
READ_TEMPERATURE = Request(4, 1, 1).pdu


def asked(rig, unit):
    return [frame for frame in rig.emulator.requests if frame.unit == unit]


def gaps(rig):
    return [reading for reading in rig.readings if reading.value is None]


def late_by(delay_s, names):
    return {name: {"delay_s": delay_s} for name in names}


@pytest.mark.parametrize(("second_after_s", "replies"), [(0.001, 2), (0.055, 0), (0.1, 2)])
@in_virtual_time
async def test_the_emulated_line_loses_both_frames_of_an_overlap(emulate, second_after_s, replies):
    """The first request ends at 4.6 ms, and its reply takes from 54.6 to 58.6 ms."""
    async with emulate(GATEWAY, a="xy-md02", b="xy-md02") as (emulator, at):
        emulator.faults["a"].delay_s = 0.05
        reader, writer = await asyncio.open_connection(at["a"].host, at["a"].port)
        writer.write(ModbusFrame(1, 0, READ_TEMPERATURE).encode(is_rtu=True))
        await asyncio.sleep(second_after_s)
        writer.write(ModbusFrame(2, 0, READ_TEMPERATURE).encode(is_rtu=True))
        await asyncio.sleep(1)
        writer.write_eof()
        assert len(await reader.read()) == 7 * replies
        assert emulator.collisions == (0 if replies else 1)
        writer.close()


@pytest.mark.parametrize("scheme", [GATEWAY, "modbus"])
@pytest.mark.parametrize("delay_s", [0.02, 0.05, 0.06, 0.15, 0.3])
@in_virtual_time
async def test_every_unit_is_read_with_no_collision(bench, scheme, delay_s):
    devices = {METER: "deif-mic2", "probe": "xy-md02", **FRIDGE_METERS}
    faults = late_by(delay_s, devices) | late_by(0.02, [METER])
    async with bench(scheme, speed=1, period_s=0.1, baud=9600, faults=faults, **devices) as rig:
        await asyncio.sleep(20)
    assert (rig.emulator.collisions, len(gaps(rig))) == (0, 0)
    assert all(len(rig.readings.of(name, POWER)) >= 4 for name in FRIDGE_METERS)
    assert rig.values("probe", Quantity.TEMPERATURE) == {-20.5}


@in_virtual_time
async def test_replies_of_varying_delay_commands_and_a_dead_unit_cause_no_collision(bench):
    devices = {METER: "deif-mic2", "dead": "xy-md02", "plug": "waveshare-relay", **FRIDGE_METERS}
    rng, faults = random.Random(1), {"dead": {"silent": True}}
    async with bench(GATEWAY, speed=1, period_s=1, baud=9600, faults=faults, **devices) as rig:
        for _ in range(30):
            for unit in rig.emulator.faults.values():
                unit.delay_s = rng.uniform(0.02, 0.3)
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(rig.driver.switch_off("plug", 180), rng.uniform(0, 1))
            await rig.driver.switch_on("plug")
    assert rig.emulator.collisions == 0
    assert {gap.device for gap in gaps(rig)} == {"dead"}
    assert all(rig.values(name, POWER) == {-979} for name in FRIDGE_METERS)


@in_virtual_time
async def test_slow_units_on_a_serial_port_cause_no_collision(bench):
    devices = {METER: "deif-mic2", **FRIDGE_METERS}
    faults = late_by(0.05, devices) | late_by(0.3, ["fridge-0.meter"])
    async with bench("modbus-rtu", speed=1, baud=9600, faults=faults, **devices) as rig:
        assert (rig.emulator.collisions, len(gaps(rig))) == (0, 0)


@in_virtual_time
async def test_a_gateway_that_hangs_up_is_not_talked_over(bench):
    faults = late_by(0.005, ["a"])
    async with bench(GATEWAY, speed=1, period_s=1, faults=faults, a="deif-mic2") as rig:
        await until(lambda: len(asked(rig, 1)) == 2)
        rig.emulator.hang_up()
        await rig.value("a", POWER)
        assert (rig.emulator.collisions, len(gaps(rig))) == (0, 0)


@in_virtual_time
async def test_only_the_grids_meter_gets_every_other_turn(bench):
    devices = {METER: "deif-mic2", "probe": "xy-md02"} | dict.fromkeys(FRIDGE_METERS, "deif-mic2")
    async with bench(GATEWAY, speed=1, period_s=0.001, **devices) as rig:
        await asyncio.sleep(5)
    shares = [len(asked(rig, unit)) / len(rig.emulator.requests) for unit in range(1, 7)]
    assert shares == pytest.approx([0.5, 0.1, 0.1, 0.1, 0.1, 0.1], abs=0.02)


@pytest.mark.slow
@in_virtual_time
async def test_a_dead_board_is_asked_once_in_10_s_for_all_its_relays_and_comes_back(bench):
    async with bench(GATEWAY, speed=1, period_s=1, meter="deif-mic2", **BOARD) as rig:
        rig.emulator.faults["plug-0"].silent = True
        await asyncio.sleep(30)
        rig.emulator.requests.clear()
        rig.readings.clear()
        await asyncio.sleep(110)
        assert 9 <= len(asked(rig, 2)) <= 11
        assert {gap.device for gap in gaps(rig)} == set(BOARD)
        assert len(rig.readings.of(METER, FREQUENCY)) >= 100
        rig.emulator.faults["plug-0"].silent = False
        assert await asyncio.gather(*(rig.value(name, RELAY) for name in BOARD)) == [1] * 8


@in_virtual_time
async def test_a_silent_unit_gets_every_on_and_every_0_w_but_no_other_set_point(bench):
    devices = {"plug": "waveshare-relay", "dump": "plain-register"}
    async with bench(GATEWAY, speed=1, period_s=1, **devices) as rig:
        for faults in rig.emulator.faults.values():
            faults.silent = True
        await asyncio.sleep(60)
        for _ in range(3):
            for command in (
                rig.driver.switch_on("plug"),
                rig.driver.set_power("dump", 0),
                rig.driver.set_power("dump", 500),
            ):
                with pytest.raises(DeviceError, match="no valid reply"):
                    await command
    writes = [frame.pdu.hex() for frame in rig.emulator.requests if frame.pdu[0] in WRITES]
    assert writes == ["0500000000", "1000000001020000"] * 3


@in_virtual_time
async def test_a_dead_meter_does_not_hold_up_the_release_of_every_fridge(bench):
    async with bench(GATEWAY, speed=1, period_s=1, meter="deif-mic2", **BOARD) as rig:
        rig.emulator.faults[METER].silent = True
        await asyncio.sleep(10)
        began_s = now_s()
        await asyncio.gather(*map(rig.driver.switch_on, BOARD))
        assert now_s() - began_s < 3  # in virtual time: it waited for two time-outs at most


@pytest.mark.parametrize(("baud", "gap_s"), [(9600, 0.00401), (38400, 0.00175), (115200, 0.00175)])
@in_virtual_time
async def test_the_gap_between_frames_is_the_standards(drive, baud, gap_s):
    times_s = []

    async def attend(reader, writer):
        while await reader.read(8):
            times_s.append(now_s())
            writer.write(ModbusFrame(1, 0, b"\x04\x02\x00\x28").encode(is_rtu=True))

    async with serve(attend) as at:
        address = f"{at.replace('modbus', GATEWAY)}&baud={baud}"
        async with drive(period_s=1e-4, probe=(address, "xy-md02")):
            await until(lambda: len(times_s) > 5)
    shortest_s = min(later - earlier for earlier, later in itertools.pairwise(times_s))
    assert shortest_s == pytest.approx(gap_s, abs=1e-5)


@in_virtual_time
async def test_endless_noise_does_not_keep_a_request_off_the_line(drive):
    requests = []

    async def attend(reader, writer):
        listening = asyncio.create_task(reader.read(8))
        while not listening.done():
            writer.write(b"\xff")
            await asyncio.sleep(0.001)
        requests.append(listening.result())

    async with serve(attend) as at, drive(probe=(at.replace("modbus", GATEWAY), "xy-md02")):
        await until(lambda: len(requests) > 2)
    assert requests[2][:2] == b"\x01\x04"


@in_virtual_time
async def test_a_pause_applies_between_two_requests_to_one_unit(bench):
    faults = {METER: {"deaf_s": 0.05}}
    async with bench(GATEWAY, "pause_s=0.06", faults=faults, meter="eastron-sdm120") as rig:
        await asyncio.sleep(5)
    assert not gaps(rig)
    assert rig.values(METER, FREQUENCY) == {49.9}
