"""Register maps and the field faults that come of misreading them.

The words here are written out from the makers' maps and from fault reports, and not from our
profiles, so that a wrong profile cannot agree with itself.
"""

import struct

import pytest

from coldloop.devices import Quantity
from coldloop_drivers.modbus.profile import PROFILES
from coldloop_drivers.profiles import bundled_profiles
from tests.drivers.modbus.conftest import TRUTH
from tests.drivers.modbus.servers import MAPS, f32, serve_words, sunspec
from tests.drivers.virtual_time import in_virtual_time

FREQUENCY, POWER = Quantity.FREQUENCY, Quantity.POWER


def changed(tmp_path, profile, old, new):
    text = (PROFILES / f"{profile}.toml").read_text()
    assert old in text
    path = tmp_path / "changed.toml"
    path.write_text(text.replace(old, new))
    return str(path)


def test_every_bundled_profile_has_its_map_here():
    assert set(bundled_profiles(PROFILES)) == {*MAPS, "waveshare-relay"}


@pytest.mark.parametrize("profile", MAPS)
@in_virtual_time
async def test_a_profile_reads_its_makers_map_and_its_emulator(read, bench, profile):
    values = await read(profile, *MAPS[profile])
    assert values
    assert values == pytest.approx({quantity: TRUTH[quantity] for quantity in values})
    async with bench("modbus", device=profile) as rig:
        assert {r.quantity: r.value for r in rig.readings} == pytest.approx(values)


@in_virtual_time
async def test_fault_3_the_wrong_word_order_is_a_gap(read):
    words = {0x28: [0xFC2D, 0xFFFF], 0x33: [500]}
    assert (await read("gavazzi-em340", 4, words))[POWER] == -97.9
    assert "word order" in (await read("gavazzi-em340", 4, words, "&word_order=big"))[POWER]


@in_virtual_time
async def test_fault_3_swapped_floats_do_not_pass_for_zero(read):
    words = {0x34: f32(1500)[::-1], 0x46: f32(50)[::-1]}
    assert all("hold no" in note for note in (await read("eastron-sdm630", 4, words)).values())
    values = await read("eastron-sdm630", 4, words, "&word_order=little")
    assert values == {FREQUENCY: 50, POWER: 1500}


@in_virtual_time
async def test_fault_4_off_by_one_with_swapped_words_shows_in_the_frequency(read, tmp_path):
    words = {0x34: f32(1500) + f32(7) + f32(1700), 0x46: f32(49.9) + f32(8123.4)}
    assert (await read("eastron-sdm630", 4, words))[FREQUENCY] == pytest.approx(49.9)
    profile = changed(tmp_path, "eastron-sdm630", "0x0046", "0x0047")
    assert "outside 30 to 80" in (await read(profile, 4, words, "&word_order=little"))[FREQUENCY]


@in_virtual_time
async def test_fault_5_an_address_counted_from_1_is_a_gap_that_says_so(emulate, drive, tmp_path):
    profile = changed(tmp_path, "schneider-iem3000", "3109", "3110")
    async with (
        emulate("modbus", meter="schneider-iem3000") as (_, at),
        drive(meter=(str(at["meter"]), profile)) as rig,
    ):
        assert "count from 0" in await rig.gap("meter", FREQUENCY)
        assert not rig.values("meter", FREQUENCY)
        assert rig.values("meter", POWER) == {-979}


@in_virtual_time
async def test_fault_6_export_keeps_its_sign(read):
    assert (await read("gavazzi-em340", 4, {0x28: [64201, 0xFFFF]}))[POWER] == -133.5
    assert (await read("deif-mic", 3, {0x141: [64201]}))[POWER] == -1335


@pytest.mark.parametrize(
    ("profile", "function", "words", "quantity"),
    [
        ("abb-b23", 3, {0x5B14: [0x7FFF, 0xFFFF]}, POWER),
        ("abb-b23", 3, {0x5B2C: [0xFFFF]}, FREQUENCY),
        ("deif-mic", 3, {0x141: [0x7FFF]}, POWER),
        ("gavazzi-em340", 4, {0x28: [0xFFFF, 0x7FFF]}, POWER),
        ("deif-mic2", 3, {0x4022: [0x7FC0, 0]}, POWER),
        ("deif-mic2", 3, {0x4022: [0x7F80, 0]}, POWER),
        ("sunspec-meter", 3, sunspec(203, 105, {18: [0x8000]}), POWER),
        ("sunspec-meter", 3, sunspec(203, 105, {16: [50, 0x8000]}), FREQUENCY),
    ],
)
@in_virtual_time
async def test_fault_7_a_sentinel_is_a_gap(read, profile, function, words, quantity):
    assert " no " in (await read(profile, function, words))[quantity]


@in_virtual_time
async def test_fault_8_a_scale_factor_is_read_with_its_value(drive):
    states = [sunspec(203, 105, {18: [w], 22: [f & 0xFFFF]}) for w, f in ((1500, -1), (15000, -2))]
    words = dict(states[0])

    def change_scale():
        states.reverse()
        words.update(states[0])

    async with (
        serve_words(3, words, after_each=change_scale) as at,
        drive(meter=(at, "sunspec-meter")) as rig,
    ):
        assert [await rig.value("meter", POWER) for _ in range(4)] == [150] * 4


@pytest.mark.parametrize(
    "fault", [{"max_registers": 4}, {"holes": {0x40}}], ids=["12-read-limit", "13-hole"]
)
@in_virtual_time
async def test_fault_12_and_13_a_refused_read_is_split_for_good(bench, fault):
    async with bench("modbus-rtu", faults={"meter": fault}, meter="eastron-sdm630") as rig:
        for _ in range(3):
            await rig.value("meter", POWER)
        assert {round(r.value, 3) for r in rig.readings} == {49.9, -979}
        counts = [frame.pdu[4] for frame in rig.emulator.requests]
        assert [count for count in counts if count != 2] == [20]


@in_virtual_time
async def test_fault_14_the_other_em24_map_is_a_gap(read):
    words = {0x33: [950], 0x37: [500]}
    assert (await read("gavazzi-em24", 4, words))[FREQUENCY] == 50
    assert "outside" in (await read("gavazzi-em24-e1", 4, words))[FREQUENCY]


@pytest.mark.parametrize(("base", "common_length"), [(0, 66), (40000, 65), (50000, 66)])
@in_virtual_time
async def test_sunspec_is_found_at_each_base_by_the_devices_own_lengths(read, base, common_length):
    words = sunspec(201, 105, {16: [4998, 0xFFFE, 12], 22: [2]}, base, common_length)
    assert await read("sunspec-meter", 3, words) == {FREQUENCY: 49.98, POWER: 1200}


@pytest.mark.parametrize(
    ("words", "note"),
    [
        ({}, "no SunSpec mark"),
        (sunspec(213, 124, {}), "models [1, 213]"),
        (sunspec(203, 19, {16: [50]}), "needs a whole one"),
        ({40000: list(struct.unpack(">2H", b"SunS"))}, "models [0]"),
    ],
)
@in_virtual_time
async def test_a_device_without_the_sunspec_model_says_what_it_has(read, words, note):
    assert note in (await read("sunspec-meter", 3, words))[FREQUENCY]


@in_virtual_time
async def test_sunspec_models_that_move_are_found_again(drive):
    points = {16: [50, 0, 700, 1, 2, 3]}
    words = sunspec(203, 105, points)
    async with serve_words(3, words) as at, drive(meter=(at, "sunspec-meter")) as rig:
        words.clear()
        words.update(sunspec(203, 105, points, common_length=65))
        assert "moved" in await rig.gap("meter", POWER)
        await rig.value("meter", POWER)
        assert rig.values("meter", POWER) == {700}


@in_virtual_time
async def test_the_emulator_keeps_holding_and_input_registers_apart(emulate, drive, tmp_path):
    profile = changed(tmp_path, "eastron-sdm630", "function = 4", "function = 3")
    async with (
        emulate("modbus", meter="eastron-sdm630") as (_, at),
        drive(meter=(str(at["meter"]), profile)) as rig,
    ):
        assert all("exception 2" in reading.note for reading in rig.readings)
