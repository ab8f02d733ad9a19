"""GTNET, OPAL-RT and Typhoon, as bytes that are written out from their documented layouts."""

import asyncio
import contextlib
import math
import struct

import pytest

from coldloop.devices import Quantity
from coldloop.errors import DeviceError, InputError
from tests.drivers.villas.support import datagram, driver_of, opal_packet, simulator, values
from tests.drivers.virtual_time import in_virtual_time

hexed = bytes.fromhex
FIFTY_HZ = {
    "villas-gtnet": "42480000",
    "villas-raw": "00004842",
    "villas-raw-header": "07000000 00000000 00000000 00004842",
    "villas-typhoon": "0000000000004940",
}
INTEGERS = [
    ("villas-gtnet", "00002db4", 11_700),
    ("villas-gtnet", "ffffd24c", -11_700),
    ("villas-gtnet", "00000001", 1),
    ("villas-gtnet", "05f5e100", 100_000_000),
    ("villas-gtnet", "ffb3b4c0", -5_000_000),
    ("villas-gtnet", "fa0a1f00", -100_000_000),
    ("villas-raw", "b42d0000", 11_700),
    ("villas-raw-header", "b42d0000", 11_700),
    ("villas-typhoon", "b42d000000000000", 11_700),
    ("villas-typhoon", "4cd2ffffffffffff", -11_700),
]


async def sent_for(it, name, power_w):
    """The last datagram of a set-point, whether or not it was confirmed."""
    with contextlib.suppress(DeviceError):
        await it.driver.set_power(name, power_w)
    await asyncio.sleep(0.1)
    return it.received[-1]


@pytest.mark.parametrize(("profile", "word", "power_w"), INTEGERS)
@in_virtual_time
async def test_an_integers_bits_are_no_float(profile, word, power_w):
    async with simulator(profile, meter="signal=0&power=1") as it:
        frequency, gap = await it.send(hexed(FIFTY_HZ[profile] + word))
    assert (frequency.value, gap.value) == (50, None)
    assert f"the integer {power_w}; declare it with in_integers=1" in gap.note


@pytest.mark.parametrize(("profile", "word", "power_w"), INTEGERS)
@in_virtual_time
async def test_a_declared_integer_is_read(profile, word, power_w):
    async with simulator(profile, meter="signal=0&power=1&in_integers=1,7") as it:
        assert values(await it.send(hexed(FIFTY_HZ[profile] + word))) == [50, power_w]
        steps = [it.driver.resolution("meter", one) for one in (Quantity.FREQUENCY, Quantity.POWER)]
        assert steps == [None, 1]


@pytest.mark.parametrize("tiny", [1.639519203260036e-41, 1.63952e-41, 5.7806e-320])
@pytest.mark.parametrize("profile", ["villas-json", "villas-opal"])
@in_virtual_time
async def test_an_integers_bits_that_a_gateway_passes_on_are_refused(profile, tiny):
    async with simulator(profile, signal="signal=0") as it:
        sample = datagram(1, tiny) if profile == "villas-json" else opal_packet(1, 1, tiny)
        [gap] = await it.send(sample)
    assert gap.value is None
    assert "the bits of the integer 11700" in gap.note


@pytest.mark.parametrize("power_w", [0.0, -0.0, 1e-17, 3.3e-33, -1e-41, 1e-200])
@in_virtual_time
async def test_a_models_rounding_error_is_no_integer(power_w):
    async with simulator("villas-typhoon", signal="signal=0") as it:
        assert values(await it.send(struct.pack("<d", power_w))) == [power_w]


@pytest.mark.parametrize("word", ["7fc00000", "ffc00000", "ff800000"])
@in_virtual_time
async def test_a_true_nan_or_infinity_is_no_integer(word):
    async with simulator("villas-gtnet", signal="signal=0") as it:
        [gap] = await it.send(hexed(word))
    assert gap.note == "signal 0 is not a number"


@pytest.mark.parametrize("profile", FIFTY_HZ)
@in_virtual_time
async def test_a_float_that_is_declared_as_an_integer_is_refused(profile):
    async with simulator(profile, signal="signal=0&in_integers=0") as it:
        [gap] = await it.send(hexed(FIFTY_HZ[profile]))
    assert gap.value is None
    assert "the bits of the float 50; take it out of in_integers" in gap.note


@pytest.mark.parametrize(
    ("profile", "words"),
    [
        ("villas-gtnet", "447a0000 ffffd24c 00000000"),
        ("villas-raw", "00007a44 4cd2ffff 00000000"),
        ("villas-typhoon", "0000000000408f40 4cd2ffffffffffff 0000000000000000"),
    ],
)
@in_virtual_time
async def test_each_set_point_goes_out_in_its_own_type(profile, words):
    loads = {
        "dump_load": "signal=0&out_integers=1",
        "battery": "signal=1&out_integers=1&power_scale=-1&width=3",
    }
    async with simulator(profile, **loads) as it:
        it.reply = lambda number: number.to_bytes(8)
        await it.driver.set_power("dump_load", 1000)
        assert await sent_for(it, "battery", 11_699.7) == hexed(words)


@in_virtual_time
async def test_json_spells_an_integer_with_no_point_even_if_it_is_unused():
    async with simulator(battery="signal=1&out_integers=1,2&width=3") as it:
        it.outputs = lambda inputs: [50.0]
        assert b'"data": [0.0, 11700, 0]' in await sent_for(it, "battery", 11_700.2)


@in_virtual_time
async def test_a_set_point_that_no_integer_can_hold_is_not_sent():
    async with simulator("villas-gtnet", battery="signal=0&out_integers=0") as it:
        it.reply = lambda number: number.to_bytes(4)
        with pytest.raises(DeviceError, match="too large for the format"):
            await it.driver.set_power("battery", 2**31)
        await asyncio.sleep(0.1)
        assert it.received == []


@pytest.mark.parametrize(
    ("option", "echo_kw", "is_confirmed"),
    [
        ("out_integers=0", 12, True),
        ("out_integers=0&in_integers=0", 11, False),
        ("in_integers=0", 11, True),
        ("in_integers=0", 12, True),
        ("in_integers=0", 13, False),
    ],
)
@in_virtual_time
async def test_an_echo_may_differ_by_the_rounding_to_an_integer(option, echo_kw, is_confirmed):
    async with simulator(battery=f"signal=0&echo=0&power_scale=1000&{option}") as it:
        it.outputs = lambda inputs: [echo_kw]
        with contextlib.nullcontext() if is_confirmed else pytest.raises(DeviceError, match="echo"):
            await it.driver.set_power("battery", 11_700)


@in_virtual_time
async def test_all_300_points_of_a_gtnet_card_go_both_ways():
    async with simulator("villas-gtnet", meter="signal=299", battery="signal=299&width=300") as it:
        it.reply = lambda number: number.to_bytes(4 * 299) + hexed("42480000")
        assert await sent_for(it, "battery", 1000) == bytes(4 * 299) + hexed("447a0000")
        assert it.readings[-1].value == 50


OPAL_SAMPLE = hexed("6300 07000000 1000 0000000000c04840 0000000000dac640")
"""From block 99, number 7, with 16 bytes: 49.5 and 11,700."""


@pytest.mark.parametrize(("option", "block"), [("", "0100"), ("&out_id=258", "0201")])
@in_virtual_time
async def test_opal_rts_packet_goes_both_ways(option, block):
    async with simulator(
        "villas-opal", meter="signal=0&power=1" + option, battery="signal=1" + option
    ) as it:
        assert values(await it.send(OPAL_SAMPLE, OPAL_SAMPLE)) == [49.5, 11_700]
        it.reply = lambda number: opal_packet(99, 7 + number, 49.5, 11_700)
        sent = await sent_for(it, "battery", 1000)
    assert sent == hexed(block + "01000000 1000 0000000000000000 0000000000408f40")


@in_virtual_time
async def test_opal_packets_may_be_joined_and_their_signed_count_may_overflow():
    joined = opal_packet(1, 2**31 - 1, 49.0) + opal_packet(1, -(2**31), 49.5)
    async with simulator("villas-opal", meter="signal=0") as it:
        assert values(await it.send(joined)) == [49.5]


@pytest.mark.parametrize(
    "bad",
    [
        b"",
        OPAL_SAMPLE[:-8],
        OPAL_SAMPLE + b"\0",
        hexed("0100 01000000 0000"),
        hexed("0100 01000000 0400 00004842"),
        hexed("0000000000004940 0000000000004940"),
        datagram(1, 50.0),
    ],
)
@in_virtual_time
async def test_what_is_no_opal_packet_is_a_gap(bad):
    async with simulator("villas-opal", meter="signal=0") as it:
        gaps = await it.send(*[bad] * 22)
    assert set(values(gaps)) == {None}
    assert "check that the profile is its format" in gaps[-1].note


@pytest.mark.parametrize(("option", "read"), [("", None), ("&in_id=2", 49), ("&in_id=3", None)])
@in_virtual_time
async def test_the_packets_of_two_opal_blocks_are_never_mixed(option, read):
    async with simulator("villas-opal", meter="signal=0" + option) as it:
        it.reply = lambda number: opal_packet(1 + number % 2, number, 50 - number % 2)
        await asyncio.sleep(0.1)
        it.readings.clear()
        await asyncio.sleep(3)
    assert set(values(it.readings)) == {read}
    assert read or "in_id" in it.readings[-1].note


@in_virtual_time
async def test_an_opal_header_does_not_pass_for_a_typhoon_signal():
    async with simulator("villas-typhoon", meter="signal=1") as it:
        gaps = await it.send(*(opal_packet(1, number, 49.0, 50.0) for number in range(22)))
    assert set(values(gaps)) == {None}
    assert "villas-opal" in gaps[-1].note


@in_virtual_time
async def test_a_nan_keeps_its_place_in_an_opal_packet():
    async with simulator("villas-opal", meter="signal=1&power=0") as it:
        assert values(await it.send(opal_packet(1, 1, math.nan, 50))) == [50, None]


@pytest.mark.parametrize("option", ["signal=64", "signal=0&width=65"])
async def test_an_opal_packet_holds_64_set_points(option):
    with pytest.raises(InputError, match="64 signals at most"):
        driver_of({"battery": f"villas://127.0.0.1:1?listen=2&{option}"}, "villas-opal")
