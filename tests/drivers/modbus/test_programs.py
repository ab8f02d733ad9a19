"""Programs that we did not write agree with the driver and the emulator."""

import asyncio
import contextlib
import re
import subprocess

import pytest
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from coldloop.devices import Quantity
from coldloop_drivers.serial_line import SerialLine

pytestmark = pytest.mark.realtime


@pytest.fixture
def mbpoll(program):
    async def run(address, options, *values):
        if address.host:
            link = ["-m", "tcp", "-p", str(address.port), address.host]
        else:
            link = ["-m", "rtu", "-b", address.options["baud"], "-P", "none", address.path]
        command = [program("mbpoll"), "-1", "-0", "-o", "10", "-a", address.options["unit"]]
        command += [*options.split(), *link, *values]
        done = await asyncio.to_thread(subprocess.run, command, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return [float(value) for value in re.findall(r"^\[\d+\]:\s+(\S+)", done.stdout, re.M)]

    return run


@pytest.mark.parametrize("scheme", ["modbus", "modbus-rtu"])
async def test_mbpoll_reads_and_writes_the_emulator(emulate, mbpoll, scheme):
    devices = {"a": "deif-mic2", "b": "eastron-sdm630", "c": "gavazzi-em340"}
    devices |= {"dump": "plain-register", "plug": "waveshare-relay"}
    async with emulate(scheme, **devices) as (emulator, at):
        assert await mbpoll(at["a"], "-B -t 4:float -r 16384") == [49.9]
        assert await mbpoll(at["b"], "-B -t 3:float -r 52") == [-979]
        assert await mbpoll(at["c"], "-t 3:int -r 40") == [-9790]
        await mbpoll(at["dump"], "-t 4 -r 0", "1000")
        await mbpoll(at["plug"], "-t 0 -r 0", "1")
        assert await mbpoll(at["plug"], "-t 0 -r 0 -c 2") == [1, 0]
        assert emulator.backing.set_points == {"dump": 1000}
        assert emulator.backing.switches == [("plug", False)]


async def scan(address):
    unit = int(address.options["unit"])
    device = SunSpecModbusClientDeviceTCP(unit, address.host, address.port, timeout=10)
    await asyncio.to_thread(device.scan)
    return device


@pytest.mark.parametrize(
    ("profile", "model"), [("sunspec-meter", 203), ("sunspec-meter-float", 213)]
)
async def test_pysunspec2_reads_the_emulated_meters(emulate, profile, model):
    async with emulate("modbus", meter=profile) as (_, at):
        device = await scan(at["meter"])
    (meter,) = device.models[model]
    assert device.models[1][0].Mn.value == "coldloop"
    assert (meter.Hz.cvalue, meter.W.cvalue) == pytest.approx((49.9, -979))


async def test_pysunspec2_sees_the_set_point_and_the_timer_that_the_driver_wrote(bench):
    async with bench("modbus", "timeout_s=5", speed=1, battery="sunspec-704") as rig:
        await rig.driver.set_power("battery", 15000)
        device = await scan(rig.addresses["battery"])
    (controls,) = device.models[704]
    points = ("WSet", "WSetEna", "WSetMod", "WSetRvrtTms", "WSetEnaRvrt")
    assert [controls.points[name].cvalue for name in points] == [-15000, 1, 1, 60, 0]
    assert device.models[701][0].W.cvalue == 979


@contextlib.contextmanager
def null_modem(folder):
    near = SerialLine(folder / "near", lambda data: far.send(data))
    far = SerialLine(folder / "far", near.send)
    with contextlib.ExitStack() as stack:
        for end in (near, far):
            end.plug_in()
            stack.callback(end.unplug)
        yield near.path, far.path


@pytest.mark.parametrize("is_rtu", [False, True])
async def test_the_driver_reads_and_commands_libmodbus(libmodbus_server, drive, tmp_path, is_rtu):
    board = tmp_path / "board.toml"
    board.write_text('description = ""\nroles = ["plug"]\nrelay = {channels = 8}')
    with null_modem(tmp_path) as (near, far):
        server = await asyncio.create_subprocess_exec(
            libmodbus_server, *[far] * is_rtu, stdout=subprocess.PIPE
        )
        try:
            port = int(await server.stdout.readline())
            at = (
                f"modbus-rtu://{near}?baud=19200" if is_rtu else f"modbus://127.0.0.1:{port}?unit=1"
            )
            at += "&timeout_s=5"
            places = {"meter": (at, "deif-mic2"), "dump": (at, "plain-register")}
            async with drive(plug=(f"{at}&channel=3", str(board)), **places) as rig:
                await rig.driver.set_power("dump", -1234)
                await rig.driver.switch_off("plug", 180)
                assert await rig.value("plug", Quantity.RELAY) == 0
                assert await rig.value("dump", Quantity.POWER) == -1234
                assert rig.values("meter", Quantity.FREQUENCY) == {49.9}
                assert rig.values("meter", Quantity.POWER) == {-979}
        finally:
            with contextlib.suppress(ProcessLookupError):
                server.kill()
            await server.wait()
