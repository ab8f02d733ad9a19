"""Devices, adapters and gateways that work, but not as the standard says."""

import asyncio
import struct

import pytest

from coldloop.devices import Quantity
from coldloop.errors import DeviceError
from coldloop_drivers.modbus.frames import WRITES, ModbusFrame
from tests.drivers.modbus.servers import MAPS, serve_words, sunspec
from tests.drivers.virtual_time import in_virtual_time

FREQUENCY, POWER, RELAY = Quantity.FREQUENCY, Quantity.POWER, Quantity.RELAY
GATEWAY = "modbus-rtu-tcp"
OUTPUTS = {"plug": "waveshare-relay", "dump": "plain-register", "battery": "sunspec-704"}


async def assert_commands_are_confirmed(rig):
    for power_w in (500, 700):
        for load in ("dump", "battery"):
            await rig.driver.set_power(load, power_w)
            assert rig.terminals.set_points[load] == power_w
    await rig.driver.switch_off("plug", 180)
    assert not rig.terminals.is_on("plug")
    await rig.driver.switch_off("plug", 180)
    await rig.driver.switch_on("plug")
    assert rig.terminals.switches == [("plug", False), ("plug", True)]


def on_write_replies(change):
    """A `tamper` for RTU. `change` returns another PDU, or None to lose the reply."""

    def tamper(frame):
        if frame[1] not in WRITES:
            return frame
        pdu = change(frame[1:-2])
        return ModbusFrame(frame[0], 0, pdu).encode(is_rtu=True) if pdu else b""

    return tamper


@pytest.mark.parametrize("scheme", ["modbus", GATEWAY])
@in_virtual_time
async def test_a_device_that_is_deaf_after_each_connection_is_read_and_switched(bench, scheme):
    devices = {"meter": "deif-mic2", "plug": "waveshare-relay"}
    faults = {name: {"deaf_after_connect_s": 1} for name in devices}
    async with bench(scheme, speed=1, period_s=1, faults=faults, **devices) as rig:
        assert await rig.value("meter", POWER) == -979
        await rig.driver.switch_off("plug", 180)
        rig.emulator.hang_up()
        await asyncio.sleep(0.01)
        with pytest.raises(DeviceError, match="no valid reply"):
            await rig.driver.switch_on("plug")
        await rig.driver.switch_on("plug")
        assert rig.terminals.is_on("plug")


@in_virtual_time
async def test_with_a_connect_delay_a_deaf_device_costs_no_reading(bench):
    faults = {"meter": {"deaf_after_connect_s": 4}}
    async with bench("modbus", "connect_delay_s=4.1", faults=faults, meter="deif-mic2") as rig:
        rig.emulator.hang_up()
        await rig.value("meter", POWER)
        assert not any(reading.note for reading in rig.readings)


@pytest.mark.parametrize("delay_s", [0.05, 0.6])
@in_virtual_time
async def test_a_written_value_that_shows_late_is_confirmed(bench, delay_s):
    faults = {name: {"write_delay_s": delay_s} for name in OUTPUTS}
    async with bench("modbus", speed=1, period_s=1, faults=faults, **OUTPUTS) as rig:
        await assert_commands_are_confirmed(rig)


@pytest.mark.parametrize(
    "tamper",
    [
        on_write_replies(lambda pdu: pdu[:1] + b"\x00\x63" + pdu[3:]),
        lambda frame: frame * 2,
    ],
    ids=["another address in the echo", "every reply twice"],
)
@in_virtual_time
async def test_commands_are_confirmed_behind_a_gateway_that_alters_replies(bench, tamper):
    faults = {name: {"tamper": tamper} for name in OUTPUTS}
    async with bench(GATEWAY, speed=1, period_s=1, faults=faults, **OUTPUTS) as rig:
        await assert_commands_are_confirmed(rig)


@pytest.mark.parametrize(
    "change",
    [lambda pdu: None, lambda pdu: bytes([pdu[0] | 0x80, 6]), lambda p: bytes([p[0] | 0x80, 11])],
    ids=["lost", "busy", "the gateway gave up"],
)
@in_virtual_time
async def test_a_write_that_acts_is_confirmed_whatever_its_reply(bench, change):
    faults = {name: {"tamper": on_write_replies(change)} for name in OUTPUTS}
    async with bench(GATEWAY, speed=1, period_s=1, faults=faults, **OUTPUTS) as rig:
        for load in ("dump", "battery"):
            await rig.driver.set_power(load, 500)
        await rig.driver.switch_off("plug", 180)
        with pytest.raises(DeviceError, match="it is off, but its lease may not be renewed"):
            await rig.driver.switch_off("plug", 180)
        await rig.driver.switch_on("plug")
        assert rig.terminals.set_points == {"dump": 500, "battery": 500}
        assert rig.terminals.switches == [("plug", False), ("plug", True)]


@in_virtual_time
async def test_a_battery_is_not_enabled_if_its_timer_was_not_written(bench):
    faults = {"battery": {"ignores_writes": True, "tamper": on_write_replies(lambda pdu: None)}}
    async with bench(GATEWAY, speed=1, period_s=1, faults=faults, battery="sunspec-704") as rig:
        with pytest.raises(DeviceError, match="no valid reply"):
            await rig.driver.set_power("battery", 500)
        assert sum(frame.pdu[0] in WRITES for frame in rig.emulator.requests) == 1


@in_virtual_time
async def test_an_off_whose_duration_comes_back_changed_is_undone(bench):
    faults = {"plug": {"tamper": on_write_replies(lambda pdu: pdu[:3] + b"\xff\x00")}}
    async with bench(GATEWAY, speed=1, period_s=1, faults=faults, plug="waveshare-relay") as rig:
        with pytest.raises(DeviceError) as failure:
            await rig.driver.switch_off("plug", 180)
        assert rig.terminals.is_on("plug")
        assert "another duration" in str(failure.value)


@pytest.mark.parametrize("delay_s", [0.002, 0.008, 0.02])
@in_virtual_time
async def test_an_adapter_that_echoes_requests_causes_no_collision(bench, delay_s):
    faults = {name: {"delay_s": delay_s} for name in OUTPUTS}
    async with bench(GATEWAY, speed=1, period_s=1, faults=faults, **OUTPUTS) as rig:
        rig.emulator.has_echo = True
        await rig.value("dump", POWER)
        await assert_commands_are_confirmed(rig)
        assert rig.emulator.collisions == 0


@in_virtual_time
async def test_a_second_copy_of_a_reply_is_not_the_answer_to_the_next_read(bench):
    async with bench(GATEWAY, speed=1, meter="eastron-sdm120") as rig:
        rig.terminals.values["meter", POWER] = 55.0  # which would pass for a frequency
        deliver = rig.emulator._deliver

        def deliver_twice(reply, send, time_s):
            deliver(reply, send, time_s)
            asyncio.get_running_loop().call_later(0.006, send, reply)

        rig.emulator._deliver = deliver_twice
        await asyncio.sleep(3)
        assert rig.values("meter", FREQUENCY) == {49.9}
        assert await rig.value("meter", POWER) == 55


@in_virtual_time
async def test_two_values_that_are_truly_equal_are_both_read(bench):
    async with bench(GATEWAY, speed=1, meter="eastron-sdm120") as rig:
        rig.terminals.values["meter", POWER] = rig.terminals.values["meter", FREQUENCY] = 50.0
        await asyncio.sleep(3)
        assert [await rig.value("meter", quantity) for quantity in (POWER, FREQUENCY)] == [50, 50]
        assert not any(reading.note for reading in rig.readings)


@pytest.mark.parametrize("scheme", ["modbus", GATEWAY])
@pytest.mark.parametrize("exception", [2, 4, 11, 0x42, None])
@in_virtual_time
async def test_any_refusal_of_a_long_read_leads_to_short_ones(bench, scheme, exception):
    devices = {"battery": "sunspec-704", "meter": "deif-mic2"}
    faults = {name: {"max_registers": 8, "long_read_exception": exception} for name in devices}
    async with bench(scheme, speed=1, period_s=1, faults=faults, **devices) as rig:
        assert await rig.value("battery", POWER) == await rig.value("meter", POWER) == -979
        for power_w in (500, 700):
            await rig.driver.set_power("battery", power_w)
        await asyncio.sleep(10)
        rig.emulator.requests.clear()
        await rig.driver.set_power("battery", 900)
        await asyncio.sleep(10)
        assert max(frame.pdu[4] for frame in rig.emulator.requests) <= 8
        assert rig.terminals.set_points == {"battery": 900}


@in_virtual_time
async def test_a_unit_that_was_dead_at_first_is_still_read_in_one_request(bench):
    async with bench("modbus", faults={"meter": {"silent": True}}, meter="deif-mic2") as rig:
        await asyncio.sleep(10)
        rig.emulator.faults["meter"].silent = False
        for _ in range(3):
            await rig.value("meter", POWER)
        assert rig.emulator.requests[-1].pdu[4] == 36


@in_virtual_time
async def test_a_scale_factor_that_changes_between_short_reads_gives_no_wrong_value(drive):
    states = [sunspec(701, 153, {10: [w], 116: [f & 0xFFFF]}) for w, f in ((1500, -1), (150, 0))]
    words, requests = dict(states[0]), []

    def change_scale():
        requests.append(None)
        words.update(states[len(requests) // 7 % 2])

    async with (
        serve_words(3, words, after_each=change_scale, max_registers=8) as at,
        drive(battery=(at, "sunspec-704")) as rig,
    ):
        assert "scale factor changed" in await rig.gap("battery", POWER)
        await asyncio.sleep(1)
        assert rig.values("battery", POWER) == {-150}


@pytest.mark.parametrize("profile", ["gavazzi-em24", "gavazzi-em24-e1"])
@in_virtual_time
async def test_an_em24_is_asked_for_11_registers_at_most(bench, profile):
    async with bench("modbus", meter=profile) as rig:
        assert max(frame.pdu[4] for frame in rig.emulator.requests) <= 11


@pytest.mark.parametrize("base", [50000, 0])
@in_virtual_time
async def test_sunspec_is_found_on_a_device_that_is_silent_at_the_other_bases(drive, base):
    words = sunspec(201, 105, {16: [4998, 0xFFFE]}, base)
    async with (
        serve_words(3, words, answers=range(base, base + 1000)) as at,
        drive(meter=(at, "sunspec-meter")) as rig,
    ):
        assert await rig.value("meter", FREQUENCY) == 49.98


@in_virtual_time
async def test_a_sunspec_list_may_end_in_silence(drive):
    words = sunspec(201, 105, {16: [4998, 0xFFFE]})
    async with (
        serve_words(3, words, answers=range(40000, max(words))) as at,
        drive(meter=(at, "sunspec-meter")) as rig,
    ):
        assert await rig.value("meter", FREQUENCY) == 49.98


def inverter_with_meters(*models):
    """Each meter follows a common model of its own. The first reads 100 W, the second 200 W."""
    words, address = {40000: list(struct.unpack(">2H", b"SunS"))}, 40002
    for number, ids in enumerate(models, 1):
        words[address] = [1, 65]
        address += 67
        for model in ids:
            words |= {address: [model, 105], address + 16: [50, 0, 100 * number]}
            address += 107
    return words | {address: [0xFFFF, 0]}


@pytest.mark.parametrize("models", [([203], [203]), ([201], [203]), ([203, 203],)])
@in_virtual_time
async def test_two_sunspec_meters_behind_one_unit_are_named_as_ambiguous(drive, models):
    async with (
        serve_words(3, inverter_with_meters(*models)) as at,
        drive(meter=(at, "sunspec-meter")) as rig,
    ):
        assert not rig.values("meter", POWER)
        (problem,) = await rig.driver.problems("meter")
        assert problem == rig.readings[0].note
        assert "ambiguous" in problem and "instance=1 to instance=2" in problem


@in_virtual_time
async def test_the_address_chooses_among_sunspec_meters(read):
    words = inverter_with_meters([201, 203], [203])
    found = [(await read("sunspec-meter", 3, words, f"&instance={n}"))[POWER] for n in (1, 2, 3)]
    assert found[:2] == [100, 200]
    assert "lower the address's instance" in found[2]
    assert (await read("sunspec-meter", 3, inverter_with_meters([201, 203])))[POWER] == 100


@in_virtual_time
async def test_a_frequency_with_no_scale_is_a_gap_that_says_so(read, tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text('description = ""\nroles = ["meter"]\nfrequency = {address=0x5B2C, type="u16"}')
    note = (await read(str(path), *MAPS["abb-b23"]))[FREQUENCY]
    assert "4990 is outside 30 to 80; check the profile's scale" in note
