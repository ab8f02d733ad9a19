"""Start-up, command time and processor load for 25 plugs and 25 sensors on an emulated stick.

Driver and emulator share one event loop at speed 20. A pty has no baud rate and no radio delay.
Last, the stick is stalled and then slow to serve the host, which on deCONZ fetches each report.
"""

import asyncio
import contextlib
import statistics
import tempfile
import time
from pathlib import Path

from coldloop.devices import Clock, Device, EmulatedDevice, Quantity, Reading, Role
from coldloop.errors import DeviceError
from coldloop_drivers.zigbee.driver import ZigbeeDriver
from coldloop_drivers.zigbee.emulator import ZigbeeEmulator

FRIDGES = 25
SPEED = 20
LOAD_WINDOW_S = 3.0
SLOW_REQUEST_S = 0.008
STALL_S = 1.0
RECOVERY_S = 8.0
VALUES = {Quantity.POWER: 80.0, Quantity.TEMPERATURE: 4.5, Quantity.RELAY: 1.0}


class SteadyLab:
    def measure(self, name: str, quantity: Quantity) -> float | None:
        return VALUES[quantity]

    def switch(self, name: str, on: bool) -> None:
        """The values stay as they are."""

    def set_power(self, name: str, power_w: float) -> None:
        """There are no loads."""


async def congest(emulator: ZigbeeEmulator, driver: ZigbeeDriver) -> str:
    loop, deliver = asyncio.get_running_loop(), emulator.stick.receive
    free_at = loop.time() + STALL_S

    def enqueue(data: bytes) -> None:
        nonlocal free_at
        free_at = max(free_at, loop.time()) + SLOW_REQUEST_S
        loop.call_at(free_at, deliver, data)

    emulator.stick.receive = enqueue  # type: ignore[method-assign]
    await asyncio.sleep(RECOVERY_S)
    began = loop.time()
    try:
        await driver.switch_off("plug0", 180)
    except DeviceError as error:
        return f"failed: {error}"
    return f"confirmed in {1000 * (loop.time() - began):.0f} ms"


async def measure(scheme: str, folder: Path) -> None:
    clock = Clock(SPEED)
    plugs = [EmulatedDevice(f"plug{n}", Role.PLUG, "develco-plug", 10) for n in range(FRIDGES)]
    entries = plugs + [
        EmulatedDevice(f"sensor{n}", Role.THERMOMETER, "develco-sensor", 120)
        for n in range(FRIDGES)
    ]
    readings: list[Reading] = []
    emulator = ZigbeeEmulator(scheme, entries, SteadyLab(), clock, folder)
    async with emulator.serve() as addresses:
        devices = [
            Device(e.name, e.role, addresses[e.name], e.profile, e.period_s) for e in entries
        ]
        driver = ZigbeeDriver(devices, clock, readings.append, folder / "state")
        began = time.perf_counter()
        run = asyncio.create_task(driver.run())
        while len({r[1:3] for r in readings if r.value is not None}) < 3 * FRIDGES:
            await asyncio.wait([run], timeout=0.01)
            if run.done():
                run.result()
        start_s = time.perf_counter() - began

        await asyncio.sleep(2)  # until reporting is set up
        used = time.process_time()
        await asyncio.sleep(LOAD_WINDOW_S)
        load = (time.process_time() - used) / LOAD_WINDOW_S

        commands_s = []
        for plug in plugs:
            began = time.perf_counter()
            await driver.switch_off(plug.name, 180)
            commands_s.append(time.perf_counter() - began)
        congested = await congest(emulator, driver)
        run.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await run
    print(
        f"{scheme}: all read after {start_s:.1f} s (target: under 5 s); "
        f"OFF confirmed in {1000 * statistics.median(commands_s):.0f} ms, median "
        f"(target: under 100 ms); {load:.0%} of a core; "
        f"on a slow stick, {RECOVERY_S:g} s after a stall, OFF {congested} (target: under 1.5 s); "
        f"{sum(r.value is None for r in readings)} gaps"
    )


if __name__ == "__main__":
    for kind in ("deconz", "znp"):
        with tempfile.TemporaryDirectory() as scratch:
            asyncio.run(measure(kind, Path(scratch)))
