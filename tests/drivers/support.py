"""Stand-ins for the lab and the controller on either side of an emulator and its driver."""

import asyncio
import contextlib

from coldloop.devices import Quantity
from coldloop.errors import DeviceError


class Terminals:
    """A backing whose values the test sets. Relays start closed."""

    def __init__(self):
        self.values = {}
        self.switches = []
        self.set_points = {}

    def measure(self, name, quantity):
        return self.values.get((name, quantity), 1.0 if quantity is Quantity.RELAY else None)

    def switch(self, name, on):
        if on != self.is_on(name):
            self.switches.append((name, on))
        self.values[name, Quantity.RELAY] = float(on)

    def set_power(self, name, power_w):
        self.set_points[name] = power_w

    def is_on(self, name):
        return bool(self.measure(name, Quantity.RELAY))


class Readings(list):
    """Collects what a driver publishes: pass its `append`."""

    def of(self, name, quantity):
        return [r for r in self if (r.device, r.quantity) == (name, quantity)]

    async def next(self, name, quantity):
        seen = len(self.of(name, quantity))
        await until(lambda: len(self.of(name, quantity)) > seen)
        return self.of(name, quantity)[seen]


async def until(condition, timeout_s=20):
    async with asyncio.timeout(timeout_s):
        while not condition():
            await asyncio.sleep(0.005)


@contextlib.asynccontextmanager
async def running(driver):
    """Keep a driver running as the controller would. Gives the list of its link failures."""
    failures = []

    async def supervise():
        while True:
            try:
                await driver.run()
            except DeviceError as error:
                failures.append(error)
            await asyncio.sleep(0.05)

    task = asyncio.create_task(supervise())
    try:
        yield failures
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task
