"""Each kind of device, through the driver and the emulator."""

import asyncio
import math

import pytest

from coldloop.devices import Quantity
from coldloop.errors import DeviceError
from coldloop_drivers.modbus.frames import WRITES
from tests.drivers.support import until
from tests.drivers.virtual_time import in_virtual_time

FREQUENCY, POWER, RELAY = Quantity.FREQUENCY, Quantity.POWER, Quantity.RELAY


def writes(rig):
    return [frame.pdu.hex(" ") for frame in rig.emulator.requests if frame.pdu[0] in WRITES]


@in_virtual_time
async def test_every_role_shares_one_link(bench, scheme):
    devices = {"a": "waveshare-relay", "t": "xy-md02", "dump": "plain-register"}
    async with bench(scheme, meter="deif-mic2", battery="sunspec-704", **devices) as rig:
        await asyncio.gather(
            rig.driver.set_power("battery", 15000),
            rig.driver.set_power("dump", 1000),
            rig.driver.switch_off("a", 3000),
        )
        assert rig.terminals.set_points == {"battery": 15000, "dump": 1000}
        assert rig.terminals.switches == [("a", False)]
        assert rig.values("meter", FREQUENCY) == {49.9}
        assert rig.values("battery", POWER) == rig.values("dump", POWER) == {-979}
        assert rig.values("t", Quantity.TEMPERATURE) == {-20.5}
        assert not rig.failures


@pytest.mark.parametrize("profile", ["deif-mic2", "abb-b23", "sunspec-meter", "gavazzi-em340"])
@in_virtual_time
async def test_a_missing_value_is_a_gap_and_spares_the_other(bench, profile):
    async with bench("modbus", meter=profile) as rig:
        rig.terminals.values["meter", POWER] = None
        rig.terminals.values["meter", FREQUENCY] = 60.1
        assert "hold no" in await rig.gap("meter", POWER)
        assert await rig.value("meter", FREQUENCY) == pytest.approx(60.1)
        assert rig.values("meter", POWER) == {-979}


@in_virtual_time
async def test_a_frozen_meter_is_passed_on_for_the_controller_to_judge(bench):
    async with bench("modbus", meter="deif-mic2") as rig:
        rig.emulator.faults["meter"].frozen = True
        rig.terminals.values["meter", POWER] = 5.0
        assert [await rig.value("meter", POWER) for _ in range(3)] == [-979] * 3


@in_virtual_time
async def test_the_profile_gives_the_step_of_an_integer_register(bench):
    async with bench("modbus", "power_scale=-20", a="gavazzi-em24", b="deif-mic2") as rig:
        assert rig.driver.resolution("a", FREQUENCY) == 0.1
        assert rig.driver.resolution("a", POWER) == 2
        assert rig.driver.resolution("b", FREQUENCY) is None
        assert rig.values("a", POWER) == {19580}
        assert rig.values("a", FREQUENCY) == {49.9}


@in_virtual_time
async def test_the_boards_timer_ends_the_lease_with_the_link_gone(bench, scheme):
    async with bench(scheme, speed=600, a="waveshare-relay") as rig:
        assert rig.driver.has_timer("a")
        began_s = rig.driver.clock.now()
        await rig.driver.switch_off("a", 180)
        rig.emulator.unplug()
        await until(lambda: rig.terminals.switches == [("a", False), ("a", True)])
        assert rig.driver.clock.now() - began_s >= 180


@in_virtual_time
async def test_a_renewal_replaces_the_timer_without_closing_the_relay(bench):
    async with bench("modbus", speed=1, a="waveshare-relay") as rig:
        await rig.driver.switch_off("a", 0.5)
        await rig.driver.switch_off("a", 3000)
        await rig.driver.clock.sleep(0.55)
        assert rig.terminals.switches == [("a", False)]
        await rig.driver.switch_on("a")
        assert rig.terminals.is_on("a")
        assert rig.readings.of("a", RELAY)[-1].value == 1


@in_virtual_time
async def test_the_lease_goes_out_as_a_duration_rounded_down(bench):
    async with bench("modbus", speed=0.01, a="waveshare-relay") as rig:
        for lease_s in (0.7, 180.09, 1e6):
            await rig.driver.switch_off("a", lease_s)
        with pytest.raises(DeviceError, match="below its timer's step"):
            await rig.driver.switch_off("a", 0.09)
        assert writes(rig) == ["05 02 00 00 07", "05 02 00 07 08", "05 02 00 7f ff"]


@in_virtual_time
async def test_the_normally_open_contact_takes_the_other_timer(bench):
    async with bench("modbus", "contact=no", a="waveshare-relay") as rig:
        assert rig.values("a", RELAY) == {0}
        await rig.driver.switch_on("a")
        await rig.driver.switch_off("a", 3000)
        assert writes(rig) == ["05 00 00 ff 00", "05 04 00 75 30"]


@in_virtual_time
async def test_a_board_with_no_timer_says_so(bench, tmp_path):
    path = tmp_path / "board.toml"
    path.write_text('description = ""\nroles = ["plug"]\nrelay = {coil = 16, channels = 2}')
    async with bench("modbus", plug=str(path)) as rig:
        assert not rig.driver.has_timer("plug")
        await rig.driver.switch_off("plug", 180)
        assert writes(rig) == ["05 00 10 ff 00"]


@in_virtual_time
async def test_each_plug_has_its_own_channel(bench):
    plugs = {f"p{n}": "waveshare-relay" for n in range(10)}
    async with bench("modbus", **plugs) as rig:
        assert rig.addresses["p9"].options == {"unit": "2", "channel": "2"}
        await asyncio.gather(*(rig.driver.switch_off(name, 3000) for name in ("p2", "p9")))
        assert sorted(rig.terminals.switches) == [("p2", False), ("p9", False)]
        relays = await asyncio.gather(*(rig.value(name, RELAY) for name in plugs))
        assert relays == [1, 1, 0, 1, 1, 1, 1, 1, 1, 0]


@in_virtual_time
async def test_a_write_that_is_echoed_and_ignored_is_not_confirmed(bench):
    faults = {name: {"ignores_writes": True} for name in "abc"}
    devices = {"a": "waveshare-relay", "b": "sunspec-704", "c": "plain-register"}
    async with bench("modbus", faults=faults, **devices) as rig:
        with pytest.raises(DeviceError, match="linkage mode"):
            await rig.driver.switch_off("a", 180)
        for load in "bc":
            with pytest.raises(DeviceError, match="did not keep"):
                await rig.driver.set_power(load, 500)
        assert rig.values("a", RELAY) == {1}


@in_virtual_time
async def test_the_battery_is_armed_before_it_is_enabled_and_only_once(bench):
    async with bench("modbus", speed=1, battery="sunspec-704") as rig:
        await rig.driver.set_power("battery", 1500)
        await rig.driver.set_power("battery", -2000)
        model = 40002 + 68 + 155
        offsets = [int.from_bytes(bytes.fromhex(pdu)[1:3]) - model for pdu in writes(rig)]
        assert offsets == [31, 23, 24, 22, 24]
        assert rig.terminals.set_points == {"battery": -2000}


@in_virtual_time
async def test_the_battery_reverts_when_left_alone_and_can_be_taken_up_again(bench):
    async with bench("modbus", speed=100, battery="sunspec-704") as rig:
        await rig.driver.set_power("battery", 1500)
        assert rig.terminals.set_points == {"battery": 1500}
        await until(lambda: rig.terminals.set_points == {"battery": 0})
        await rig.driver.set_power("battery", 700)
        assert rig.terminals.set_points == {"battery": 700}


@pytest.mark.parametrize("power_w", [40000, -40000, math.nan, math.inf])
@in_virtual_time
async def test_a_set_point_that_does_not_fit_never_wraps_round(bench, power_w):
    async with bench("modbus", dump="plain-register") as rig:
        with pytest.raises(DeviceError, match=r"does not fit|outside"):
            await rig.driver.set_power("dump", power_w)
        assert not writes(rig)


@in_virtual_time
async def test_a_profile_can_bound_the_set_point_and_ask_for_function_6(bench, tmp_path):
    path = tmp_path / "heater.toml"
    path.write_text(
        'description = ""\nroles = ["load"]\nwrite_function = 6\n'
        'set_point = {address = 7, type = "u16", scale = 10, range = [0, 2000]}\n'
        'power = {address = 9, type = "u16"}'
    )
    async with bench("modbus-rtu", load=str(path)) as rig:
        await rig.driver.set_power("load", 1004)
        with pytest.raises(DeviceError, match="outside its range"):
            await rig.driver.set_power("load", 2001)
        assert writes(rig) == ["06 00 07 00 64"]
        assert rig.terminals.set_points == {"load": 1000}


@in_virtual_time
async def test_a_command_for_another_role_is_refused(bench):
    async with bench("modbus", meter="deif-mic2", a="waveshare-relay") as rig:
        driver = rig.driver
        for command in driver.switch_on("meter"), *(driver.set_power(n, 1) for n in ("meter", "a")):
            with pytest.raises(DeviceError, match=r"cannot be switched|no set-point"):
                await command
