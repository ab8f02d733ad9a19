"""Whether a frequency meter keeps 10 Hz on a Modbus link, with live and with dead neighbours.

Driver and emulator share one process. The serial line is emulated at 19200 baud.
"""

import asyncio
import contextlib
import tempfile
from pathlib import Path

import numpy as np

from coldloop.devices import Clock, Device, EmulatedDevice, Quantity, Reading, Role
from coldloop_drivers.modbus.driver import ModbusDriver
from coldloop_drivers.modbus.emulator import ModbusEmulator

DURATION_S = 10.0
METER = EmulatedDevice("meter", Role.METER, "deif-mic2", 0.1)
PROBES = [EmulatedDevice(f"probe{n}", Role.THERMOMETER, "xy-md02", 1.0) for n in range(4)]


class Steady:
    def measure(self, name: str, quantity: Quantity) -> float:
        return 50.0

    def switch(self, name: str, on: bool) -> None: ...

    def set_power(self, name: str, power_w: float) -> None: ...


async def intervals_s(scheme: str, probes_die: bool, folder: Path) -> np.ndarray:
    clock, readings, emulated = Clock(), list[Reading](), [METER, *PROBES]
    emulator = ModbusEmulator(scheme, emulated, Steady(), clock, folder)
    async with emulator.serve() as at:
        devices = [Device(d.name, d.role, at[d.name], d.profile, d.period_s) for d in emulated]
        task = asyncio.create_task(ModbusDriver(devices, clock, readings.append, folder).run())
        await asyncio.sleep(DURATION_S / 5)
        for probe in PROBES:
            emulator.faults[probe.name].silent = probes_die
        await asyncio.sleep(DURATION_S * 4 / 5)
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task
    return np.diff([r.time_s for r in readings if r.quantity is Quantity.FREQUENCY and r.value])


async def main() -> None:
    print("Target: 10 readings a second, and no interval near the time-out of 1,000 ms")
    with tempfile.TemporaryDirectory() as folder:
        for scheme in ("modbus", "modbus-rtu", "modbus-rtu-tcp"):
            for probes_die in (False, True):
                found_s = await intervals_s(scheme, probes_die, Path(folder))
                print(
                    f"{scheme:15} 4 probes {'dead ' if probes_die else 'alive'} "
                    f"{1 / found_s.mean():5.2f} Hz, longest interval {1e3 * found_s.max():4.0f} ms"
                )


if __name__ == "__main__":
    asyncio.run(main())
