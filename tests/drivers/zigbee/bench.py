"""A driver and an emulated stick, joined by a pty.

Tests run on the jumping loop, unless they are marked `realtime`.
"""

import asyncio
import contextlib
import math
from types import SimpleNamespace

from coldloop.devices import Clock, Device, EmulatedDevice, Quantity, Role
from coldloop.errors import DeviceError
from coldloop_drivers.zigbee import profile
from coldloop_drivers.zigbee.driver import ZigbeeDriver
from coldloop_drivers.zigbee.emulator import ZigbeeEmulator
from coldloop_drivers.zigbee.ids import Cluster, General, OnOff
from tests.drivers.support import Readings, Terminals, running, until

POWER, RELAY, TEMPERATURE = Quantity.POWER, Quantity.RELAY, Quantity.TEMPERATURE
NEVER_S = 60_000
"""A period so long that a test sees only the readings that it causes."""


class SteppedClock:
    """The devices' time, which passes only when the test says."""

    def __init__(self):
        self._now_s = 0.0
        self._timers = []

    def now(self):
        return self._now_s

    def call_later(self, delay_s, callback):
        timer = SimpleNamespace(at_s=self._now_s + delay_s, callback=callback)
        timer.cancel = lambda: setattr(timer, "at_s", math.inf)
        self._timers.append(timer)
        return timer

    def advance(self, duration_s):
        end_s = self._now_s + duration_s
        while due := [timer for timer in self._timers if timer.at_s <= end_s]:
            timer = min(due, key=lambda timer: timer.at_s)
            self._now_s = timer.at_s
            timer.cancel()
            timer.callback()
        self._now_s = end_s


class Bench:
    """Devices are given as name=profile. Fridges draw 80 W and are at 4.5 °C."""

    def __init__(
        self, folder, stack, scheme="deconz", stepped=False, period_s=NEVER_S, speed=100, **profiles
    ):
        self.folder, self.stack = folder, stack
        self.clock = Clock(speed)
        self.terminals = Terminals()
        self.readings = Readings()
        self.entries = [
            EmulatedDevice(name, profile.load(model).role, model, period_s)
            for name, model in profiles.items()
        ]
        for entry in self.entries:
            self.terminals.values |= {(entry.name, POWER): 80.0, (entry.name, TEMPERATURE): 4.5}
        clock = SteppedClock() if stepped else self.clock
        self.emulator = ZigbeeEmulator(scheme, self.entries, self.terminals, clock, folder)
        self.nodes = self.emulator.nodes
        self.addresses = None
        self._running = contextlib.AsyncExitStack()

    async def serve(self):
        self.addresses = self.addresses or await self.stack.enter_async_context(
            self.emulator.serve()
        )

    async def start(self, settle=True, **profiles):
        """Run a new driver, which may be told other profiles than the devices have."""
        await self.serve()
        devices = [
            Device(
                e.name, e.role, self.addresses[e.name], profiles.get(e.name, e.profile), e.period_s
            )
            for e in self.entries
        ]
        self.readings.clear()
        self.driver = ZigbeeDriver(devices, self.clock, self.readings.append, self.folder / "state")
        self.failures = await self._running.enter_async_context(running(self.driver))
        self.stack.push_async_callback(self.stop)
        if settle:
            await self.settle()
        return self

    async def stop(self):
        await self._running.aclose()

    async def settle(self):
        """Wait for a word on everything, and for the set-up of reporting."""
        for entry in self.entries:
            for quantity in self.driver.quantities(entry.name):
                await until(lambda e=entry, q=quantity: self.readings.of(e.name, q))
            if entry.role is Role.PLUG:
                await until(lambda e=entry: Cluster.ON_OFF in self.nodes[e.name].bound)

    async def finish_set_up(self):
        """Wait until each plug has heard the last frame of its set-up."""

        def is_set_up(node):
            if node.profile.power_on_attribute is None:
                asking = (f for f in node.received if f.endpoint and f.data[2] == General.CONFIGURE)
                return any(frame.cluster == Cluster.ELECTRICAL for frame in asking)
            return "write" in map(describe, node.received)

        await until(lambda: all(map(is_set_up, self.nodes.values())), timeout_s=60)

    async def keep_switching_on(self, name):
        async with asyncio.timeout(20):
            while True:
                with contextlib.suppress(DeviceError):
                    return await self.driver.switch_on(name)
                await asyncio.sleep(0.02)

    def values(self, name, quantity):
        return [reading.value for reading in self.readings.of(name, quantity)]

    async def shows(self, name, quantity, value):
        """Wait until a new reading has this value, which is None for a gap, and give it."""
        seen = len(self.values(name, quantity))
        await until(lambda: value in self.values(name, quantity)[seen:])
        return next(r for r in self.readings.of(name, quantity)[seen:] if r.value == value)

    def commands(self, name):
        """The On/Off commands that reached a plug, in hex, without their sequence numbers."""
        frames = [f.data for f in self.nodes[name].received if f.cluster == 6 and f.endpoint]
        return [
            (data[:3] + data[4:] if data[0] & 4 else data[:1] + data[2:]).hex(" ")
            for data in frames
            if data[0] & 1
        ]


def describe(frame):
    """A name for a frame of the On/Off cluster, in either direction. None for any other."""
    if frame.cluster != Cluster.ON_OFF or not frame.endpoint:
        return None
    is_general = not frame.data[0] & 1
    if frame.data[0] & 4:
        return "read safe mode" if is_general else "safe mode"
    if is_general:
        return General(frame.data[2]).name.lower()
    return {OnOff.OFF: "off", OnOff.ON: "on", OnOff.TIMED: "countdown"}[frame.data[2]]


def is_command(frame, command):
    return frame.cluster == Cluster.ON_OFF and frame.data[0] == 1 and frame.data[2] == command
