"""Giving every fridge of a bench its power back, with no controller."""

import asyncio
import contextlib
from collections import ChainMap
from collections.abc import Callable, Sequence

from coldloop.bench.devices import Bench, until
from coldloop.bench.relays import STAYS_CLOSED_S, why_open
from coldloop.bench.state import KeptState, hold
from coldloop.control.site import BATTERY, DUMP_LOAD, plug_of
from coldloop.devices import Clock, Device, Quantity, Role
from coldloop.errors import ColdloopError, InputError
from coldloop.site.addresses import by_link, link_of, sets_loads_together
from coldloop.site.build import real_devices, real_fridges
from coldloop.site.config import TrialConfig


async def release_bench(
    config: TrialConfig,
    timeout_s: float,
    warn: Callable[[str], None],
    close_tripped: bool = False,
) -> dict[str, str | None]:
    """Switch every plug on and the dump load off. Return, by fridge, why that failed or None.

    A plug that has tripped counts as failed, and is closed only with `close_tripped`.
    """
    devices = _devices_to_reach(config)
    fridges = real_fridges(config)
    if not fridges and devices:
        warn("this config has no real plug, so only its dump load is set to 0 W")
    elif not fridges:
        warn("NOTHING TO RELEASE: this config has no real plug. Is it the bench's site file?")
    with contextlib.ExitStack() as locks:
        try:
            locks.enter_context(hold(device.address for device in devices))
            held = True
        except (ColdloopError, OSError) as error:  # a frozen controller must not keep fridges off
            warn(f"{error}, or it may shed again. Releasing all the same")
            held = False
        links = [_Link(group, timeout_s) for group in by_link(devices)]
        await _release_links(links, close_tripped, warn)
        failures = ChainMap(*(link.failures for link in links))
        if why := failures.get(DUMP_LOAD):
            warn(f"the dump load may be on: {why}")
        by_fridge = {entry.name: failures[plug_of(entry.name)] for entry in fridges}
        if held:
            released = [name for name, failure in by_fridge.items() if not failure]
            KeptState(fridges).mark_unreleased(False, released)
    return by_fridge


def _devices_to_reach(config: TrialConfig) -> list[Device]:
    """The battery is among them only if its driver would otherwise set it to 0 W."""
    real = {device.name: device for device in real_devices(config)}
    devices = [one for one in real.values() if one.role is Role.PLUG or one.name == DUMP_LOAD]
    if BATTERY in real and DUMP_LOAD in real:
        link = link_of(real[BATTERY].address)
        if sets_loads_together(link) and link == link_of(real[DUMP_LOAD].address):
            devices.append(real[BATTERY])
    return devices


class _Link:
    """The release of the devices on one link."""

    def __init__(self, devices: Sequence[Device], timeout_s: float) -> None:
        """One device's wrong profile or missing password must not keep the other fridges off."""
        self.failures: dict[str, str | None] = {}
        if _refusal(devices):
            self.failures = {device.name: _refusal([device]) for device in devices}
            devices = [device for device in devices if not self.failures[device.name]]
        if why := _refusal(devices):
            self.failures |= {device.name: why for device in devices}
            devices = []
        self.bench, self._timeout_s = Bench(devices, Clock()), timeout_s

    async def restore(self, close_tripped: bool) -> None:
        names = [name for name in self.bench.devices if name != BATTERY]
        await asyncio.gather(*(self._restore(name, close_tripped) for name in names))

    async def _restore(self, name: str, close_tripped: bool) -> None:
        bench = self.bench
        if bench.devices[name].role is Role.LOAD:
            self.failures[name] = await bench.set_power(name, 0.0, self._timeout_s)
        else:
            self.failures[name] = await bench.restore(name, self._timeout_s, close_tripped)

    async def read_again(self) -> None:
        """Fail each plug that is no longer on. A driver reads every relay as it opens its link."""
        bench, now_s = self.bench, self.bench.clock.now()
        if not (plugs := self.confirmed()):
            return
        timeout_s = self._timeout_s + max(bench.devices[plug].period_s for plug in plugs)
        async with bench.links.running():
            await until(lambda: all(bench.has_read_relay(plug, now_s) for plug in plugs), timeout_s)
        for plug in plugs:
            if not bench.has_read_relay(plug, now_s):
                why = bench.why_missing(plug, Quantity.RELAY) or "no answer"
                self.failures[plug] = f"it confirmed its ON, but could not be read again: {why}"
            elif bench.is_open(plug):
                self.failures[plug] = why_open(bench, plug)

    def confirmed(self) -> list[str]:
        plugs = (name for name, one in self.bench.devices.items() if one.role is Role.PLUG)
        return [plug for plug in plugs if not self.failures[plug]]


async def _release_links(
    links: Sequence[_Link], close_tripped: bool, warn: Callable[[str], None]
) -> None:
    async with contextlib.AsyncExitStack() as running:
        for link in links:
            await running.enter_async_context(link.bench.links.running())
        await asyncio.gather(*(link.restore(close_tripped) for link in links))
        if not any(link.confirmed() for link in links):
            return
        warn(f"Waiting {STAYS_CLOSED_S:g} s to see that every relay stays closed.")
        await asyncio.sleep(STAYS_CLOSED_S)
    await asyncio.gather(*(link.read_again() for link in links))


def _refusal(devices: Sequence[Device]) -> str | None:
    """Why the driver does not accept these devices, if it does not."""
    try:
        Bench(devices, Clock())
    except InputError as error:
        return str(error)
    return None
