"""A bench of small devices whose faults a test chooses, behind a driver of its own."""

import asyncio
import math
from dataclasses import dataclass, field
from typing import ClassVar

from coldloop.devices import Driver, Quantity, Role
from coldloop.errors import DeviceError

_QUANTITIES = {
    "grid": {Quantity.FREQUENCY, Quantity.POWER},
    "power": {Quantity.POWER},
    "plug": {Quantity.POWER, Quantity.RELAY},
    "relay": {Quantity.RELAY},
    "probe": {Quantity.TEMPERATURE},
    "nothing": set(),
}
"""By profile."""


@dataclass
class Fridge:
    """A fridge and its plug. Times are lab time since the command began."""

    runs_from_s: float = 0.0
    runs_until_s: float = math.inf
    temperature_c: float = 4.0
    restart_delay_s: float = 0.0
    after_restart_w: float = 80.0
    returned_s: float = -math.inf
    welded: bool = False
    timer_works: bool = True
    on: bool = True
    trip: str | None = None
    """The cause that its plug shows while it is open."""
    opens_after_s: float | None = None
    """How long after each closing its relay opens again."""
    ignores_on: bool = False
    interlocked_with: str | None = None
    """The fridge whose relay opens when this one's closes."""
    commands: list = field(default_factory=list)
    """Pairs of the time and "on" or "off", for each command that has reached the plug."""
    timer: asyncio.TimerHandle | None = None

    def power_w(self, time_s):
        is_running = self.runs_from_s <= time_s < self.runs_until_s
        if not is_running or not (self.on or self.welded):
            return 0.0
        if self.returned_s <= time_s < self.returned_s + self.restart_delay_s:
            return 0.0
        return self.after_restart_w if time_s >= self.returned_s > 0 else 80.0

    @property
    def orders(self):
        return [order for _, order in self.commands]


class World:
    """What the driver reaches. A device's address names its fridge with `?fridge=NAME`."""

    def __init__(self):
        self.fridges = {"a": Fridge(), "b": Fridge()}
        self.frequency_hz = lambda time_s: 49.98 + int(time_s) % 5 / 1000
        self.set_points = []
        self.time_s = 0.0
        self.drivers = []
        self.link_failure = None
        self.announces = False
        """Whether a plug reports a move of its relay at once, or only at its next period."""
        self.before_command = lambda name, order: None
        self.before_report = lambda name, time_s: None
        # By device name:
        self.periods_s, self.gaps, self.refusals, self.problems = {}, {}, {}, {}


class ReadOnlyDriver(Driver):
    world: ClassVar[World]

    def quantities(self, name):
        return frozenset(_QUANTITIES[self.devices[name].profile])

    def fridge(self, name):
        return self.world.fridges[self.devices[name].address.options["fridge"]]

    async def run(self):
        self.world.drivers.append(self)
        if self.world.link_failure:
            raise DeviceError(self.world.link_failure)
        await asyncio.gather(*map(self._keep_reporting, self.devices))

    async def _keep_reporting(self, name):
        world = self.world
        while True:
            world.time_s = self.clock.now()
            world.before_report(name, world.time_s)
            for quantity in sorted(self.quantities(name)):
                if why := world.gaps.get(name) or world.gaps.get((name, quantity)):
                    self.report_gap(name, quantity, why)
                elif quantity is Quantity.RELAY:
                    self.report_relay(name)
                else:
                    self.report(name, quantity, self._measure(name, quantity))
            await self.clock.sleep(world.periods_s.get(name, self.devices[name].period_s))

    def report_relay(self, name):
        fridge = self.fridge(name)
        if fridge.trip and not fridge.on:
            self.report_trip(name, fridge.trip)
        else:
            self.report(name, Quantity.RELAY, float(fridge.on))

    def _measure(self, name, quantity):
        if quantity is Quantity.FREQUENCY:
            return self.world.frequency_hz(self.clock.now())
        if name == "meter" or self.devices[name].role is Role.LOAD:
            return 500.0
        if quantity is Quantity.TEMPERATURE:
            return self.fridge(name).temperature_c
        return self.fridge(name).power_w(self.clock.now())


class BenchDriver(ReadOnlyDriver):
    def has_timer(self, name):
        return True

    async def problems(self, name):
        problems = self.world.problems.get(name, [])
        if isinstance(problems, Exception):
            raise problems
        if problems is None:
            await asyncio.Event().wait()
        return problems

    async def switch_off(self, name, lease_s):
        fridge = self._switch(name, "off")
        if fridge.timer_works:
            fridge.returned_s = self.clock.now() + lease_s
            fridge.timer = self.clock.call_later(lease_s, self._move, fridge, True)

    async def switch_on(self, name):
        if not self._switch(name, "on").on:
            raise DeviceError("its relay stayed open")

    async def set_power(self, name, power_w):
        self._refuse(name)
        self.world.set_points.append((name, power_w))

    def _switch(self, name, order):
        self.world.before_command(name, order)
        self._refuse(name)
        fridge = self.fridge(name)
        if fridge.timer:
            fridge.timer.cancel()
        self._move(fridge, order == "on" and not fridge.ignores_on)
        fridge.commands.append((self.clock.now(), order))
        return fridge

    def _move(self, fridge, on):
        fridge.on = on
        if on and fridge.opens_after_s is not None:
            self.clock.call_later(fridge.opens_after_s, self._move, fridge, False)
        if on and fridge.interlocked_with:
            self._move(self.world.fridges[fridge.interlocked_with], False)
        for name, device in self.devices.items():
            if self.world.announces and device.role is Role.PLUG and self.fridge(name) is fridge:
                self.report_relay(name)

    def _refuse(self, name):
        if why := self.world.link_failure or self.world.refusals.get(name):
            raise DeviceError(why)


def endpoint(key, address, profile):
    return f'{key} = {{ address = "{address}", profile = "{profile}" }}\n'


def fridge(name, meter_on=None, thermometer=False, link="test://127.0.0.1"):
    """A fridge's entry. With `meter_on` it has a separate meter, wired to that fridge."""
    text = f'[[fridge]]\nname = "{name}"\nrestart_delay_s = 0\n'
    text += endpoint("plug", f"{link}?fridge={name}", "relay" if meter_on else "plug")
    if meter_on:
        text += endpoint("power_meter", f"{link}?fridge={meter_on}&meter={name}", "power")
    if thermometer:
        text += endpoint("thermometer", f"{link}?fridge={name}&probe=1", "probe")
    return text


METER = endpoint("meter", "test://127.0.0.1?unit=meter", "grid")
BATTERY = endpoint("battery", "test://127.0.0.1?unit=battery", "power")
DUMP_LOAD = endpoint("dump_load", "test://127.0.0.1?unit=dump", "power")
