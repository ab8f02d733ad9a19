"""Giving every fridge of a bench its power back, with no controller."""

import asyncio
import contextlib
from collections import ChainMap
from collections.abc import Callable, Sequence

from coldloop.bench.devices import Bench
from coldloop.bench.state import KeptState, hold
from coldloop.control.site import BATTERY, DUMP_LOAD, plug_of
from coldloop.devices import Clock, Device, Role
from coldloop.errors import ColdloopError, InputError
from coldloop.site.addresses import by_link, link_of, sets_loads_together
from coldloop.site.build import real_devices, real_fridges
from coldloop.site.config import TrialConfig


async def release_bench(
    config: TrialConfig, timeout_s: float, warn: Callable[[str], None]
) -> dict[str, str | None]:
    """Switch every plug on and the dump load off. Return, by fridge, why that failed or None."""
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
        on_links = (_release_link(group, timeout_s) for group in by_link(devices))
        failures = ChainMap(*await asyncio.gather(*on_links))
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


async def _release_link(devices: Sequence[Device], timeout_s: float) -> dict[str, str | None]:
    """One device's wrong profile or missing password must not keep the other fridges off."""
    failures: dict[str, str | None] = {}
    if _refusal(devices):
        failures = {device.name: _refusal([device]) for device in devices}
        devices = [device for device in devices if not failures[device.name]]
    names = [device.name for device in devices if device.name != BATTERY]
    try:
        bench = Bench(devices, Clock())
    except InputError as error:
        return failures | dict.fromkeys(names, str(error))
    async with bench.links.running():
        found = await asyncio.gather(*(bench.restore(name, timeout_s) for name in names))
    return failures | dict(zip(names, found, strict=True))


def _refusal(devices: Sequence[Device]) -> str | None:
    """Why the driver does not accept these devices, if it does not."""
    try:
        Bench(devices, Clock())
    except InputError as error:
        return str(error)
    return None
