"""A sample that loses or gains a signal must never shift the others."""

import asyncio
import struct

import pytest

from coldloop.errors import DeviceError
from tests.drivers.villas.support import datagram, opal_packet, simulator, values
from tests.drivers.virtual_time import in_virtual_time


def floats(order, code):
    """With no header, the first signal must move to show that a sample is new."""
    return lambda number, first, *rest: struct.pack(
        f"{order}{1 + len(rest)}{code}", first + number, *rest
    )


def with_header(number, *signals):
    return struct.pack(f"<3I{len(signals)}f", number, 0, 0, *signals)


NUMBERED = {
    "villas-json": datagram,
    "villas-raw-header": with_header,
    "villas-opal": lambda number, *signals: opal_packet(1, number, *signals),
}
ALL = NUMBERED | {
    "villas-raw": floats("<", "f"),
    "villas-gtnet": floats(">", "f"),
    "villas-typhoon": floats("<", "d"),
}
WHOLE, SHORT, LONG = (700, 50.0, 49.25), (700, 49.25), (700, 48.5, 50.0, 49.25)


def stream(profile, first, count, signals):
    return [ALL[profile](number, *signals) for number in range(first, first + count)]


@pytest.mark.parametrize("changed", [SHORT, LONG], ids=["fewer", "more"])
@pytest.mark.parametrize("profile", ALL)
@in_virtual_time
async def test_another_width_is_a_gap_for_as_long_as_it_lasts(profile, changed):
    async with simulator(profile, meter="signal=1") as it:
        assert set(values(await it.send(*stream(profile, 0, 20, WHOLE)))) == {50}
        gaps = await it.send(*stream(profile, 20, 40, changed))
        assert set(values(gaps)) == {None}
        assert len(gaps) >= 40
        assert all(f"{len(changed)} signals after 3" in gap.note for gap in gaps)
        it.reply = lambda number: ALL[profile](60 + number, *WHOLE)
        await asyncio.sleep(0.1)
        assert it.readings[-1].value == 50


@pytest.mark.parametrize("first", [999, 1001, 5000], ids=["reordered", "next", "after a loss"])
@in_virtual_time
async def test_neither_a_silence_nor_a_late_sample_is_a_restart(first):
    async with simulator(meter="signal=1") as it:
        await it.send(datagram(1000, *WHOLE))
        await asyncio.sleep(3)
        assert set(values(await it.send(*stream("villas-json", first, 30, SHORT)))) == {None}


@pytest.mark.parametrize("last", [5, 9000])
@pytest.mark.parametrize("profile", NUMBERED)
@in_virtual_time
async def test_a_restarted_model_may_have_another_width(profile, last):
    async with simulator(profile, meter="signal=1") as it:
        await it.send(*stream(profile, last, 1, WHOLE))
        assert values(await it.send(*stream(profile, 0, 15, LONG)))[-1] == 48.5


@in_virtual_time
async def test_a_declared_width_holds_from_the_first_sample_and_across_a_restart():
    async with simulator(meter="signal=1&in_width=3") as it:
        for first in (1000, 0):
            gaps = await it.send(*stream("villas-json", first, 20, SHORT))
            assert set(values(gaps)) == {None}
            assert "sent 2 signals, and in_width is 3" in gaps[-1].note
            assert values(await it.send(*stream("villas-json", first + 20, 15, WHOLE)))[-1] == 50


@in_virtual_time
async def test_a_shifted_echo_confirms_nothing_and_check_hears_of_it():
    async with simulator(battery="signal=0&echo=1") as it:
        it.outputs = lambda inputs: [50.0, 0.0, 700.0]
        await it.driver.set_power("battery", 0)
        it.outputs = lambda inputs: [0.0, 700.0]
        await asyncio.sleep(0.1)
        assert "2 signals after 3" in (await it.driver.problems("battery"))[0]
        with pytest.raises(DeviceError, match="2 signals after 3"):
            await it.driver.set_power("battery", 700)
