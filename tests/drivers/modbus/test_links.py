"""Faults of the link, and the places where pymodbus's own client would go wrong."""

import asyncio
import random
import socket

import pytest

from coldloop.devices import Quantity
from coldloop.errors import DeviceError
from coldloop_drivers.modbus.frames import WRITES, ModbusFrame
from tests.drivers.modbus.servers import serve
from tests.drivers.support import until
from tests.drivers.virtual_time import in_virtual_time

FREQUENCY, POWER, RELAY = Quantity.FREQUENCY, Quantity.POWER, Quantity.RELAY
QUICK = "timeout_s=0.1"
TWO_READS = "eastron-sdm120"
"""Its frequency and power come in replies of the same size."""
LIKE_A_FREQUENCY_W = 55.0
"""So that no range check hides a mix-up."""


def writes(rig):
    return [frame for frame in rig.emulator.requests if frame.pdu[0] in WRITES]


async def assert_recovers(rig):
    await rig.value("meter", FREQUENCY)
    assert rig.values("meter", FREQUENCY) == {49.9}
    assert rig.values("meter", POWER) <= {-979, LIKE_A_FREQUENCY_W}


def once(change):
    changes = [change]
    return lambda frame: changes.pop()(frame) if changes else frame


def without_id(frame):
    return b"\0\0" + frame[2:]


@pytest.mark.parametrize("delay_s", [0.15, 0.35])
@in_virtual_time
async def test_fault_1_and_2_a_late_reply_answers_no_later_request(bench, scheme, delay_s):
    async with bench(scheme, QUICK, meter=TWO_READS) as rig:
        rig.terminals.values["meter", POWER] = LIKE_A_FREQUENCY_W
        rig.emulator.faults["meter"].delay_s = delay_s
        for _ in range(2):
            await rig.gap("meter", POWER)
        rig.emulator.faults["meter"].delay_s = 0
        await assert_recovers(rig)


@pytest.mark.parametrize("tamper", [None, without_id])
@in_virtual_time
async def test_fault_2_on_a_connection_that_stays_open(bench, tamper):
    faults = {"meter": {"tamper": tamper}}
    async with bench("modbus", QUICK, faults=faults, meter=TWO_READS, busy="deif-mic2") as rig:
        rig.terminals.values["meter", POWER] = LIKE_A_FREQUENCY_W
        rig.emulator.faults["meter"].delay_s = 0.15
        for _ in range(3):
            await rig.gap("meter", POWER)
        rig.emulator.faults["meter"].delay_s = 0
        await assert_recovers(rig)


@in_virtual_time
async def test_a_late_reply_to_the_same_request_is_not_new(bench):
    async with bench("modbus-rtu-tcp", QUICK, meter="deif-mic2") as rig:
        rig.emulator.faults["meter"].delay_s = 0.25
        await rig.gap("meter", POWER)
        rig.terminals.values["meter", POWER] = LIKE_A_FREQUENCY_W
        rig.emulator.faults["meter"].delay_s = 0
        assert await rig.value("meter", POWER) == LIKE_A_FREQUENCY_W


@in_virtual_time
async def test_a_reply_that_waited_out_a_frozen_process_is_not_new(bench):
    def freeze(frame):
        asyncio.get_running_loop().selector.now_s += 0.15
        return frame

    async with bench("modbus", QUICK, probe="xy-md02") as rig:
        rig.emulator.faults["probe"].tamper = once(freeze)
        assert "no valid reply" in await rig.gap("probe", Quantity.TEMPERATURE)


@in_virtual_time
async def test_a_unit_that_ignores_the_marker_is_believed_again_in_time(bench):
    async with bench("modbus-rtu-tcp", QUICK, meter="deif-mic2") as rig:
        lose_one = once(lambda frame: b"")
        rig.emulator.faults["meter"].tamper = lambda f: lose_one(f) if f[2] == 72 else b""
        await rig.gap("meter", POWER)
        await assert_recovers(rig)


@pytest.mark.parametrize(
    "change",
    [
        lambda f: f._replace(pdu=b"\x04\x02" + f.pdu[2:4]),
        lambda f: f._replace(pdu=b"\x03" + f.pdu[1:]),
        lambda f: f._replace(unit=2),
        lambda f: f._replace(pdu=b"\x84\x04"),
    ],
    ids=["one register for two", "other function", "other unit", "exception"],
)
@pytest.mark.parametrize("is_rtu", [False, True])
@in_virtual_time
async def test_a_reply_that_does_not_fit_is_a_gap(bench, is_rtu, change):
    def tamper(data):
        frame = (
            ModbusFrame(1, 0, data[1:-2])
            if is_rtu
            else ModbusFrame(1, int.from_bytes(data[:2]), data[7:])
        )
        return change(frame).encode(is_rtu)

    async with bench("modbus-rtu-tcp" if is_rtu else "modbus", QUICK, meter=TWO_READS) as rig:
        rig.emulator.faults["meter"].tamper = once(tamper)
        await rig.gap("meter", POWER)
        await assert_recovers(rig)


@in_virtual_time
async def test_noise_around_an_rtu_reply_is_skipped(bench):
    faults = {"meter": {"tamper": lambda frame: b"\x00\x01\x03\xf0" + frame + b"\xff"}}
    async with bench("modbus-rtu", faults=faults, meter="deif-mic2") as rig:
        await assert_recovers(rig)
        assert not any(reading.note for reading in rig.readings)


@in_virtual_time
async def test_arbitrary_bytes_give_gaps_and_end_nothing(bench, scheme):
    rng = random.Random(1)

    def garble(frame):
        at = rng.randrange(6 if scheme == "modbus" else len(frame))  # TCP guards its own payload
        flipped = frame[:at] + bytes([frame[at] ^ rng.randrange(1, 256)]) + frame[at + 1 :]
        return rng.choice([rng.randbytes(rng.randrange(600)), frame[:at], flipped, frame * 2])

    devices = {"meter": TWO_READS, "b": "sunspec-meter", "c": "waveshare-relay"}
    async with bench(scheme, "timeout_s=0.02", period_s=0.001, **devices) as rig:
        for faults in rig.emulator.faults.values():
            faults.tamper = garble
        await until(lambda: sum(bool(reading.note) for reading in rig.readings) > 30)
        for faults in rig.emulator.faults.values():
            faults.tamper = None
        await assert_recovers(rig)
        assert rig.values("b", POWER) <= {-979}
        assert rig.values("c", RELAY) <= {1}
        assert not rig.failures


@in_virtual_time
async def test_a_reply_in_pieces_is_put_together(drive):
    async def attend(reader, writer):
        while True:
            request = await reader.readexactly(12)
            for byte in request[:4] + bytes.fromhex("0007 01 04 04 42480000"):
                writer.write(bytes([byte]))
                await asyncio.sleep(0.001)

    async with serve(attend) as at, drive(meter=(f"{at}&check_voltage=false", TWO_READS)) as rig:
        assert rig.values("meter", FREQUENCY) == {50}


@in_virtual_time
async def test_fault_9_a_pause_lets_a_slow_unit_hear_its_request(bench):
    devices = {"meter": "deif-mic2", "slow": "abb-b23", "faults": {"slow": {"deaf_s": 0.03}}}
    async with bench("modbus-rtu", "pause_s=0.04", period_s=0.15, **devices) as rig:
        await rig.value("slow", POWER)
        assert not any(reading.note for reading in rig.readings)
    devices["faults"]["slow"]["deaf_s"] = 60
    async with bench("modbus-rtu", QUICK, **devices) as rig:
        assert "no valid reply from unit 2" in await rig.gap("slow", POWER)


@in_virtual_time
async def test_fault_10_an_idle_connection_that_is_closed_costs_no_reading(bench):
    async with bench("modbus", meter="deif-mic2") as rig:
        for _ in range(3):
            rig.emulator.hang_up()
            await assert_recovers(rig)
        assert not any(reading.note for reading in rig.readings)
        assert not rig.failures


@in_virtual_time
async def test_fault_10_a_close_during_a_read_does_not_cost_the_time_out(bench):
    async with bench("modbus", "timeout_s=5", meter="deif-mic2") as rig:
        rig.emulator.faults["meter"].tamper = once(lambda frame: rig.emulator.hang_up() or b"")
        await assert_recovers(rig)
        assert not any(reading.note for reading in rig.readings)


@pytest.mark.realtime
async def test_fault_11_the_link_comes_back_after_a_reboot_or_an_unplug(bench, scheme):
    async with bench(scheme, meter="deif-mic2", a="waveshare-relay") as rig:
        rig.emulator.unplug()
        await until(lambda: len(rig.failures) > 1)
        assert "cannot" in str(rig.failures[-1])
        with pytest.raises(DeviceError, match="link is down"):
            await rig.driver.switch_off("a", 180)
        await rig.emulator.plug_in()
        await assert_recovers(rig)
        assert await rig.value("a", RELAY) == 1
        assert not writes(rig)


@in_virtual_time
async def test_fault_11_a_connection_that_went_dead_is_made_anew(drive):
    endings = []

    async def attend(reader, writer):
        endings.append(await reader.read())

    async with serve(attend) as at, drive(meter=(f"{at}&{QUICK}", "deif-mic2")) as rig:
        await until(lambda: len(endings) > 1)
        assert not rig.failures


@pytest.mark.parametrize("scheme", ["modbus", "modbus-rtu-tcp"])
@in_virtual_time
async def test_a_silent_device_gets_a_write_once(bench, scheme):
    async with bench(scheme, QUICK, a="waveshare-relay") as rig:
        rig.emulator.faults["a"].silent = True
        with pytest.raises(DeviceError, match="no valid reply"):
            await rig.driver.switch_off("a", 180)
        rig.emulator.faults["a"].silent = False
        assert await rig.value("a", RELAY) == 1
        assert len(writes(rig)) == 1


@in_virtual_time
async def test_a_write_is_not_repeated_on_a_new_connection(bench):
    async with bench("modbus", period_s=60, dump="plain-register") as rig:
        rig.emulator.faults["dump"].tamper = once(lambda frame: rig.emulator.hang_up() or b"")
        await rig.driver.set_power("dump", 100)
        assert rig.terminals.set_points == {"dump": 100}
        assert len(writes(rig)) == 1


@in_virtual_time
async def test_a_command_cancelled_in_the_queue_is_never_sent(bench):
    async with bench(
        "modbus-rtu-tcp", period_s=60, a="waveshare-relay", dump="plain-register"
    ) as rig:
        rig.emulator.faults["dump"].delay_s = 0.1
        slow = asyncio.create_task(rig.driver.set_power("dump", 100))
        off = asyncio.create_task(rig.driver.switch_off("a", 180))
        await until(lambda: writes(rig))
        off.cancel()
        await slow
        await rig.driver.switch_on("a")
        assert rig.terminals.switches == []


@in_virtual_time
async def test_a_command_cancelled_on_the_wire_does_not_confirm_or_outlast_the_next(bench):
    async with bench("modbus-rtu-tcp", period_s=60, a="waveshare-relay") as rig:
        rig.emulator.faults["a"].delay_s = 0.05
        off = asyncio.create_task(rig.driver.switch_off("a", 180))
        await until(lambda: writes(rig))
        off.cancel()
        await rig.driver.switch_on("a")
        assert rig.terminals.switches == [("a", False), ("a", True)]


@in_virtual_time
async def test_units_take_turns(bench):
    order = []
    faults = {name: {"delay_s": 0.02, "tamper": lambda f: order.append(f[0]) or f} for name in "ab"}
    async with bench("modbus-rtu", period_s=0.001, faults=faults, a="xy-md02", b="xy-md02") as rig:
        while len(order) < 8:
            assert len(order) - len(rig.readings) <= 1
            await asyncio.sleep(0.002)
        assert order[:8] == [1, 2] * 4


@in_virtual_time
async def test_a_gateway_that_reports_a_dead_unit_gives_a_gap(bench):
    faults = {"meter": {"tamper": lambda frame: frame[:4] + b"\0\3\1\x83\x0b"}}
    async with bench("modbus", faults=faults, meter="sunspec-meter") as rig:
        assert "does not answer the gateway" in rig.readings[0].note


@in_virtual_time
async def test_a_port_that_speaks_something_else_says_so(drive):
    async def attend(reader, writer):
        writer.write(b"HTTP/1.1 400 Bad Request\r\n\r\n" * bool(await reader.read(12)))
        await reader.read()

    async with serve(attend) as at, drive(meter=(at, "deif-mic2")) as rig:
        assert "not Modbus TCP" in rig.readings[0].note


@in_virtual_time
async def test_a_device_with_no_connection_to_spare_is_not_hammered(drive):
    calls = []

    async def attend(reader, writer):
        calls.append(writer)

    async with serve(attend) as at, drive(period_s=60, meter=(at, "deif-mic2")) as rig:
        assert "hung up" in rig.readings[0].note
        await asyncio.sleep(0.5)
        assert len(calls) == 1 + 2 * 2  # the opening, and two tries of a long and of a short read


@pytest.mark.realtime
async def test_a_link_that_cannot_be_opened_says_why(drive, tmp_path):
    (tmp_path / "file").touch()
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        for at, why in {
            f"modbus://127.0.0.1:{closed.getsockname()[1]}": "cannot connect: Connection refused",
            f"modbus-rtu://{tmp_path}/none": "serial port: No such file",
            f"modbus-rtu://{tmp_path}/file": "serial port: Could not configure",
        }.items():
            async with drive(meter=(at, "deif-mic2")) as rig:
                assert why in str(rig.failures[0])


@in_virtual_time
async def test_a_serial_port_serves_one_driver(bench, drive):
    async with (
        bench("modbus-rtu", meter="deif-mic2") as rig,
        drive(meter=(str(rig.addresses["meter"]), "deif-mic2")) as second,
    ):
        assert "another program has it open" in str(second.failures[0])
        await assert_recovers(rig)


@in_virtual_time
async def test_parity_on_a_pty_works_or_is_named_as_the_cause(bench):
    async with bench("modbus-rtu", "parity=E", meter="deif-mic2") as rig:
        assert rig.values("meter", FREQUENCY) == {49.9} or "no parity" in str(rig.failures[0])
