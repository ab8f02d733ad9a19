"""The emulator's own datagrams, read on a plain socket."""

import asyncio
import contextlib
import json

import pytest

from coldloop.devices import Clock, EmulatedDevice, Quantity, Role
from coldloop_drivers.villas.emulator import VillasEmulator
from tests.drivers.support import Readings, Terminals, running
from tests.drivers.villas.support import HOST, driver_of, opal_packet, udp_socket, values
from tests.drivers.virtual_time import in_virtual_time

pytestmark = pytest.mark.usefixtures("dates_from_the_loop")


@contextlib.asynccontextmanager
async def emulated(profile, integer_powers=False):
    lab = Terminals()
    lab.values = {
        ("meter", Quantity.FREQUENCY): 49.5,
        ("meter", Quantity.POWER): 50.0,
        ("battery", Quantity.POWER): 11_700.0,
    }
    roles = {"meter": Role.METER, "battery": Role.LOAD}
    devices = [EmulatedDevice(name, role, profile, 1) for name, role in roles.items()]
    emulator = VillasEmulator("villas", devices, lab, Clock(), None)
    emulator.integer_powers = integer_powers
    async with emulator.serve() as addresses:
        yield lab, addresses


def socket_of(addresses):
    return udp_socket(port=int(addresses["meter"].options["listen"]))


@pytest.mark.parametrize("integer_powers", [False, True])
@pytest.mark.parametrize("name", ["json", "raw", "raw-header", "gtnet", "opal", "typhoon"])
@in_virtual_time
async def test_the_driver_understands_it_in_each_format(name, integer_powers):
    async with emulated(f"villas-{name}", integer_powers) as (lab, addresses):
        readings = Readings()
        driver = driver_of(addresses, f"villas-{name}", readings.append)
        async with running(driver):
            await asyncio.sleep(0.1)
            await driver.set_power("battery", 700.25)
        assert lab.set_points == {"battery": 700 if integer_powers else 700.25}
        assert set(values(readings)) == {49.5, 50, 11_700}


@in_virtual_time
async def test_its_integers_are_those_of_a_gtnet_card():
    async with emulated("villas-gtnet", integer_powers=True) as (_, addresses):
        with socket_of(addresses) as udp:
            await asyncio.sleep(0.05)
            assert udp.recv(99) == bytes.fromhex("42460000 00000032 00002db4 00000000")


@in_virtual_time
async def test_it_leaves_a_nan_out_of_json_and_its_addresses_allow_for_that():
    async with emulated("villas-json") as (lab, addresses):
        del lab.values["meter", Quantity.FREQUENCY]
        with socket_of(addresses) as udp:
            await asyncio.sleep(0.05)
            assert json.loads(udp.recv(999))[0]["data"] == [50, 11_700, 0]
        readings = Readings()
        async with running(driver_of(addresses, publish=readings.append)):
            await asyncio.sleep(2)
        assert set(values(readings)) == {None}


@in_virtual_time
async def test_as_an_opal_rt_it_obeys_only_its_own_block():
    async with emulated("villas-opal") as (lab, addresses):
        with socket_of(addresses) as udp:
            for block_id, power_w in ((1, 700), (2, 800)):
                udp.sendto(opal_packet(block_id, 0, power_w), (HOST, addresses["meter"].port))
                await asyncio.sleep(0.05)
        assert lab.set_points == {"battery": 700}
