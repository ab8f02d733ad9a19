"""How often a load's registers are written, while the controller repeats its set-point."""

import asyncio
from collections import Counter

import pytest

from coldloop.bench.emulate import serve_lab
from coldloop.errors import DeviceError
from coldloop.settings import load_config
from coldloop.site.config import TrialConfig
from coldloop_drivers.modbus.frames import WRITE_REGISTERS, WRITES, Request
from tests.drivers.virtual_time import in_virtual_time

DAY_S = 86400
MODEL_704 = 40225
ENABLE, MODE, SET_POINT, REVERT_TIME = (MODEL_704 + offset for offset in (22, 23, 24, 31))
WITH_WATCHDOG = """
description = "A load that drops its set-point after 20 s"
roles = ["load"]
watchdog_s = 20
set_point = { address = 0, type = "s16" }
power = { address = 0, type = "s16", function = 4 }
"""


def writes(rig):
    """How often each address has been written."""
    pdus = (frame.pdu for frame in rig.emulator.requests)
    return Counter(int.from_bytes(pdu[1:3]) for pdu in pdus if pdu[0] in WRITES)


def overwrite(rig, address, *words):
    """As another program, or the device's own restart, would."""
    rig.emulator._units[1].answer(Request.write(address, words, WRITE_REGISTERS).pdu)


async def hold(rig, power_w, for_s, cycle_s=5):
    """Repeat a set-point, and see that the load follows it throughout."""
    for _ in range(for_s // cycle_s):
        await rig.driver.set_power("load", power_w)
        await rig.driver.clock.sleep(cycle_s)
        assert rig.terminals.set_points == {"load": power_w}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("profile", "expected"),
    [
        ("plain-register", {0: 1}),
        ("sunspec-704", {REVERT_TIME: 1, MODE: 1, SET_POINT: DAY_S // 30, ENABLE: 1}),
    ],
)
@in_virtual_time
async def test_a_day_at_a_steady_set_point_writes_only_what_the_watchdog_needs(
    bench, profile, expected
):
    async with bench("modbus", speed=1, period_s=3600, load=profile) as rig:
        await hold(rig, 1500, DAY_S)
        assert writes(rig) == expected


@pytest.mark.parametrize("speed", [1, 60])
@pytest.mark.parametrize(("options", "count"), [("", 10), ("watchdog_s=10", 20)])
@in_virtual_time
async def test_a_profile_or_an_address_can_give_a_watchdog(bench, tmp_path, speed, options, count):
    (path := tmp_path / "load.toml").write_text(WITH_WATCHDOG)
    async with bench("modbus", options, speed, period_s=60, load=str(path)) as rig:
        await hold(rig, 1500, 117, cycle_s=3)
        assert writes(rig) == {0: count}
        await rig.driver.clock.sleep(20)
        assert rig.terminals.set_points == {"load": 0}


@pytest.mark.parametrize(
    ("profile", "address"), [("plain-register", 0), ("sunspec-704", SET_POINT)]
)
@in_virtual_time
async def test_only_a_change_of_the_registers_value_is_written(bench, profile, address):
    async with bench("modbus", speed=1, load=profile) as rig:
        for power_w in (0, 0, 1500, 1500.01, 1499.99, 1501, 1501):
            await rig.driver.set_power("load", power_w)
        assert writes(rig)[address] == 3


@pytest.mark.parametrize(
    ("profile", "address", "words"),
    [
        ("plain-register", 0, [0]),
        ("sunspec-704", SET_POINT, [0, 0]),
        ("sunspec-704", ENABLE, [0]),
        ("sunspec-704", MODE, [0]),
        ("sunspec-704", REVERT_TIME, [0, 0]),
    ],
)
@in_virtual_time
async def test_a_register_that_the_device_has_lost_is_written_again(bench, profile, address, words):
    async with bench("modbus", speed=1, period_s=60, load=profile) as rig:
        await hold(rig, 1500, 5)
        overwrite(rig, address, *words)
        rig.emulator.requests.clear()
        await hold(rig, 1500, 15)
        assert writes(rig) == {address: 1}


@in_virtual_time
async def test_a_repeat_is_not_confirmed_by_a_silent_device(bench):
    async with bench("modbus", speed=1, period_s=60, load="plain-register") as rig:
        await hold(rig, 1500, 5)
        rig.emulator.faults["load"].silent = True
        with pytest.raises(DeviceError, match="no valid reply"):
            await rig.driver.set_power("load", 1500)


@in_virtual_time
async def test_a_write_that_may_yet_take_effect_is_overwritten(bench):
    async with bench("modbus", speed=1, period_s=60, load="plain-register") as rig:
        await hold(rig, 0, 5)
        rig.emulator.faults["load"].write_delay_s = 0.6
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(rig.driver.set_power("load", 1500), 0.1)
        await hold(rig, 0, 5)


@in_virtual_time
async def test_a_renewal_with_no_reply_is_repeated_in_the_next_cycle(bench):
    async with bench("modbus", speed=1, period_s=600, load="sunspec-704") as rig:
        await hold(rig, 1500, 30)
        rig.emulator.faults["load"].tamper = lambda frame: b"" if frame[7] in WRITES else frame
        await hold(rig, 1500, 5)
        rig.emulator.faults["load"].tamper = None
        await hold(rig, 1500, 15)
        assert writes(rig)[SET_POINT] == 3


@in_virtual_time
async def test_an_emulated_island_lasts_as_long_as_a_steady_set_point_is_repeated(drive, tmp_path):
    wire = {"dump_load": {"scheme": "modbus", "profile": "plain-register"}}
    config = load_config(TrialConfig, "syslab", {"lab.wire": wire, "lab.fleet.count": 1})
    async with serve_lab(config, tmp_path) as served:
        (load,) = served.endpoints
        async with drive(period_s=5, load=(str(load.address), load.profile)) as rig:
            for _ in range(30):
                await rig.driver.set_power("load", 500)
                await asyncio.sleep(5)
                assert served.lab.island.islanded
            await asyncio.sleep(65)  # in which the load's power is still read
            assert not served.lab.island.islanded
