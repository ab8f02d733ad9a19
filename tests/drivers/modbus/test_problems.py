"""What the driver tells `check`."""

import asyncio

import pytest

from coldloop.errors import DeviceError
from tests.drivers.modbus.servers import MAPS, serve_words, sunspec
from tests.drivers.virtual_time import in_virtual_time

GATEWAY = "modbus-rtu-tcp"
BENCH = {
    "meter": "deif-mic2",
    "battery": "sunspec-704",
    "dump": "plain-register",
    "plug": "waveshare-relay",
    "probe": "xy-md02",
}


@in_virtual_time
async def test_a_sound_bench_has_no_problem_and_no_output_moves(bench):
    faults = {name: {"delay_s": 0.05} for name in BENCH}
    async with bench(GATEWAY, speed=1, period_s=1, faults=faults, **BENCH) as rig:
        assert await asyncio.gather(*map(rig.driver.problems, BENCH)) == [[]] * len(BENCH)
        assert {frame.pdu[0] for frame in rig.emulator.requests} == {1, 3, 4}


@in_virtual_time
async def test_a_line_that_is_too_busy_is_the_meters_problem(bench):
    faults = {name: {"delay_s": 0.05} for name in BENCH}
    async with bench(GATEWAY, speed=1, period_s=0.25, faults=faults, **BENCH) as rig:
        (problem,) = await rig.driver.problems("meter")
        assert "too busy for a reading every 0.25 s" in problem
        # 247 bytes at 19200 baud, the reply's delay and the gap between frames
        assert "that of battery, with 196 ms" in problem
        assert await rig.driver.problems("battery") == []


@in_virtual_time
async def test_a_battery_with_model_701_and_no_704_cannot_take_a_set_point(drive):
    async with serve_words(*MAPS["sunspec-704"]) as at, drive(battery=(at, "sunspec-704")) as rig:
        cause = "models [1, 701], and the profile needs a whole one of [704]"
        (problem,) = await rig.driver.problems("battery")
        assert problem.startswith("it cannot take a set-point") and cause in problem
        with pytest.raises(DeviceError) as failure:
            await rig.driver.set_power("battery", 500)
        assert cause in str(failure.value)


@pytest.mark.parametrize(
    ("points", "cause"),
    [({31: [0xFFFF, 0xFFFF]}, "register 31 of its model is not"), ({55: [0x8000]}, "no scale")],
)
@in_virtual_time
async def test_a_battery_that_lacks_a_point_of_704_cannot_take_a_set_point(drive, points, cause):
    start = 40070 + 155
    words = sunspec(701, 153, {}) | {start: [704, 65], start + 67: [0xFFFF, 0]}
    words |= {start + offset: point for offset, point in points.items()}
    async with serve_words(3, words) as at, drive(battery=(at, "sunspec-704")) as rig:
        (problem,) = await rig.driver.problems("battery")
        assert cause in problem


@in_virtual_time
async def test_a_load_that_refuses_its_set_points_register_is_named(drive):
    async with serve_words(4, {}) as at, drive(dump=(at, "plain-register")) as rig:
        (problem,) = await rig.driver.problems("dump")
        assert "cannot take a set-point: unit 1 refused function 3" in problem


@in_virtual_time
async def test_a_fridge_on_the_normally_open_contact_is_a_problem(bench):
    async with bench(GATEWAY, "contact=no", plug="waveshare-relay") as rig:
        (problem,) = await rig.driver.problems("plug")
        assert "move the fridge to the normally closed contact" in problem


@in_virtual_time
async def test_a_relay_that_follows_its_input_is_a_problem(bench):
    faults = {"a": {"ignores_writes": True}}
    async with bench(GATEWAY, faults=faults, a="waveshare-relay", b="waveshare-relay") as rig:
        (problem,) = await rig.driver.problems("b")
        assert "in mode 1" in problem and "writing 0 to holding register 4097" in problem


@in_virtual_time
async def test_a_board_that_ignores_the_question_of_its_mode_has_no_problem(bench):
    plugs = {f"plug-{n}": "waveshare-relay" for n in range(8)}
    faults = {"plug-0": {"tamper": lambda frame: b"" if frame[1] == 3 else frame}}
    async with bench(GATEWAY, speed=1, period_s=10, faults=faults, **plugs) as rig:
        assert await asyncio.gather(*map(rig.driver.problems, plugs)) == [[]] * 8
        assert sum(frame.pdu[0] == 3 for frame in rig.emulator.requests) <= 3


@pytest.mark.parametrize("name", BENCH)
@in_virtual_time
async def test_a_silent_device_cannot_be_judged(bench, name):
    async with bench(GATEWAY, speed=1, period_s=1, **BENCH) as rig:
        rig.emulator.faults[name].silent = True
        with pytest.raises(DeviceError, match=r"no valid reply from unit \d in 1 s$"):
            await rig.driver.problems(name)


@in_virtual_time
async def test_a_serial_unit_that_never_answered_gets_the_settings_to_check(bench):
    faults = {"probe": {"silent": True}}
    async with bench("modbus-rtu", "timeout_s=0.05", faults=faults, probe="xy-md02") as rig:
        for hint in ("baud rate (19200)", "parity (N)", "unit number (1)", "wiring", "timeout_s"):
            assert hint in rig.readings[0].note
