"""Devices that break the standard, answer slowly, or whose relays do not obey."""

import asyncio

import pytest

from coldloop.devices import Quantity
from coldloop.errors import DeviceError
from coldloop_drivers.modbus.frames import ModbusFrame, cut_tcp
from tests.drivers.virtual_time import in_virtual_time

RELAY = Quantity.RELAY


@pytest.fixture
def board(tmp_path):
    """Gives a function that writes the profile of a large board."""

    def write(channels, swap_bytes=False):
        relay = f"channels = {channels}, timed_on = 0x200, swap_bytes = {str(swap_bytes).lower()}"
        path = tmp_path / "board.toml"
        path.write_text(f'description = ""\nroles = ["plug"]\nrelay = {{ {relay} }}')
        return str(path)

    return write


@pytest.mark.parametrize(("channels", "reply"), [(16, "01 02 00 01"), (32, "01 04 00 00 00 01")])
@in_virtual_time
async def test_a_profile_can_swap_the_bytes_of_the_coils(bench, board, channels, reply):
    async with bench("modbus", plug=board(channels, swap_bytes=True)) as rig:
        replies = []
        rig.emulator.faults["plug"].tamper = lambda frame: replies.append(frame[7:]) or frame
        await rig.driver.switch_off("plug", 180)
        assert (await rig.value("plug", RELAY), replies[-1].hex(" ")) == (0, reply)


@pytest.mark.parametrize("channels", [16, 32])
@pytest.mark.parametrize(("swap_bytes", "remedy"), [(False, "true"), (True, "false")])
@in_virtual_time
async def test_swapped_bytes_are_named(bench, board, channels, swap_bytes, remedy):
    faults = {"plug": {"swaps_coil_bytes": True}}
    async with bench("modbus", faults=faults, plug=board(channels, swap_bytes)) as rig:
        with pytest.raises(DeviceError, match=f"^another channel's .* swap_bytes = {remedy}"):
            await rig.driver.switch_off("plug", 180)


@in_virtual_time
async def test_a_large_board_that_ignores_a_command_is_not_taken_to_swap_bytes(bench, board):
    async with bench("modbus", faults={"plug": {"ignores_writes": True}}, plug=board(16)) as rig:
        with pytest.raises(DeviceError, match=r"linkage mode, or the relay stuck\?$"):
            await rig.driver.switch_off("plug", 180)


@in_virtual_time
async def test_a_relay_that_opens_by_itself_and_ignores_on_is_reported_as_open(bench):
    async with bench("modbus", a="waveshare-relay") as rig:
        rig.terminals.switch("a", False)
        rig.terminals.switch = lambda name, on: None
        rig.emulator.relay_opened("a", "overload")
        assert await rig.value("a", RELAY) == 0
        rig.readings.clear()
        with pytest.raises(DeviceError, match="the relay stuck"):
            await rig.driver.switch_on("a")
        assert rig.values("a", RELAY) == {0}
        assert sum(frame.pdu[0] == 5 for frame in rig.emulator.requests) == 1


@in_virtual_time
async def test_a_relay_that_moves_with_another_is_reported_at_once(bench):
    plugs = dict.fromkeys("abc", "waveshare-relay")
    async with bench("modbus", period_s=60, **plugs) as rig:
        rig.readings.clear()
        rig.terminals.switch("b", False)
        await rig.driver.switch_on("a")
        assert [(one.device, one.value) for one in rig.readings] == [("a", 1), ("b", 0)]


@in_virtual_time
async def test_a_meter_that_miscounts_its_exceptions_is_read_value_by_value(bench):
    faults = {"meter": {"miscounts_exceptions": True, "holes": {0x4010}}}
    async with bench("modbus", faults=faults, meter="deif-mic2") as rig:
        assert [one.value for one in rig.readings[:2]] == pytest.approx([49.9, -979])
        assert rig.readings[0].time_s == 0  # on this clock, only a time-out would take time


@pytest.mark.parametrize("tail", ["02 01 83 03", "03 01 83 03", "04 01 83 03", "04 01 83 03 00"])
def test_an_exception_is_two_bytes_whatever_its_length_field_says(tail):
    buffer = bytearray.fromhex(f"18 58 00 00 00 {tail}")
    assert (cut_tcp(buffer), buffer) == ([ModbusFrame(1, 0x1858, b"\x83\x03")], b"")


def test_a_miscounted_exception_takes_no_byte_of_the_next_reply():
    buffer = bytearray.fromhex("0002 0000 0004 01 8303  0003 0000 0005 01 0302 0096")
    assert [frame.pdu.hex() for frame in cut_tcp(buffer)] == ["8303", "03020096"]


@pytest.mark.parametrize("name", ["meter", "probe"])
@pytest.mark.parametrize(("delay_s", "timeout_s"), [(1.05, 2), (1.25, 2), (1.8, 3)])
@in_virtual_time
async def test_slow_replies_get_the_time_out_that_would_do(bench, scheme, name, delay_s, timeout_s):
    faults, device = {name: {"delay_s": delay_s}}, {name: "deif-mic2"}
    async with bench(scheme, speed=1, period_s=1, faults=faults, **device) as rig:
        await asyncio.sleep(4)
        assert f"so set timeout_s={timeout_s} in its address" in rig.readings[-1].note
        assert "baud" not in rig.readings[-1].note
    async with bench(scheme, f"timeout_s={timeout_s}", 1, 1, faults, **device) as rig:
        assert rig.values(name, Quantity.POWER) == {-979}


@in_virtual_time
async def test_one_late_reply_is_not_blamed_for_a_later_silence(bench):
    async with bench("modbus", speed=1, period_s=1, meter="deif-mic2") as rig:
        faults = rig.emulator.faults["meter"]
        faults.delay_s = 1.05
        await rig.gap("meter", Quantity.POWER)
        faults.delay_s = 0
        await rig.value("meter", Quantity.POWER)
        faults.silent = True
        assert await rig.gap("meter", Quantity.POWER) == "no valid reply from unit 1 in 1 s"
