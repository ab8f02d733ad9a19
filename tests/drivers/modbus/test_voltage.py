"""A reading whose voltage is no mains voltage is a gap."""

import pytest

from coldloop.devices import Quantity
from tests.drivers.modbus.servers import MAPS, f32
from tests.drivers.virtual_time import in_virtual_time

FREQUENCY, POWER = Quantity.FREQUENCY, Quantity.POWER
SUNSPEC = 40070
WORDS_OF_2349_V = {
    "abb-b23": {0x5B00: [0, 23490]},
    "deif-mic": {0x131: [23490]},
    "deif-mic2": {0x4002: f32(2349)},
    "eastron-sdm120": {0: f32(2349)},
    "eastron-sdm630": {0: f32(2349)},
    "gavazzi-em24": {0: [23490, 0]},
    "gavazzi-em24-e1": {0: [23490, 0]},
    "gavazzi-em340": {0: [23490, 0]},
    "janitza-umg604": {19000: f32(2349)},
    "janitza-umg96rm": {19000: f32(2349)},
    "schneider-iem3000": {3027: f32(2349)},
    "siemens-pac": {1: f32(2349)},
    "sunspec-704": {SUNSPEC + 16: [23490], SUNSPEC + 114: [0xFFFF]},
    "sunspec-meter": {SUNSPEC + 8: [23490], SUNSPEC + 15: [0xFFFF]},
    "sunspec-meter-float": {SUNSPEC + 12: f32(2349)},
}
"""From the makers' maps, and not from our profiles."""


@pytest.mark.parametrize("profile", WORDS_OF_2349_V)
@in_virtual_time
async def test_a_voltage_that_is_ten_times_too_high_makes_every_reading_a_gap(read, profile):
    function, words = MAPS[profile]
    found = await read(profile, function, words | WORDS_OF_2349_V[profile])
    assert all("2349 V is no mains voltage" in str(note) for note in found.values())


@pytest.mark.parametrize(
    ("voltage", "options", "power_w"),
    [
        (f32(120), "", -979),
        (f32(0), "", -979),
        ([0x7FC0, 0], "", -979),
        (f32(57.7), "&power_scale=100", -97900),
        (f32(400), "&check_voltage=false", -979),
    ],
    ids=["120 V", "no neutral", "not measured", "behind transformers", "turned off"],
)
@in_virtual_time
async def test_a_meter_that_is_rightly_wired_is_read(read, voltage, options, power_w):
    function, words = MAPS["deif-mic2"]
    found = await read("deif-mic2", function, words | {0x4002: voltage}, options)
    assert found == pytest.approx({FREQUENCY: 49.9, POWER: power_w})


@in_virtual_time
async def test_a_meter_behind_an_open_relay_reads_no_power_but_no_more_than_that(read):
    dead = {0x4000: f32(50), 0x4002: f32(0.4)}
    found = await read("deif-mic2", 3, dead | {0x4022: f32(0.25)})
    assert found[POWER] == 0.25
    assert "no mains voltage" in str(found[FREQUENCY])
    assert "no mains voltage" in (await read("deif-mic2", 3, dead | {0x4022: f32(80)}))[POWER]


@in_virtual_time
async def test_a_meter_that_refuses_its_voltage_is_read(bench):
    async with bench("modbus", faults={"meter": {"holes": {0x4002}}}, meter="deif-mic2") as rig:
        assert rig.values("meter", POWER) == {-979}


@in_virtual_time
async def test_readings_are_gaps_for_as_long_as_the_voltage_is_wrong(bench):
    async with bench("modbus", meter="eastron-sdm630") as rig:
        rig.emulator.faults["meter"].voltage_v = 23
        await rig.gap("meter", POWER)
        assert [(await rig.readings.next("meter", POWER)).value for _ in range(50)] == [None] * 50
        rig.emulator.faults["meter"].voltage_v = 230
        assert await rig.value("meter", POWER) == -979
