"""Simulated devices served by emulators, so that the real drivers reach them."""

import contextlib
from collections.abc import AsyncIterator, Sequence
from dataclasses import replace
from pathlib import Path

from coldloop import plugins
from coldloop.devices import Clock, Device, EmulatedDevice, Emulator
from coldloop.site.build import Site


def make_emulators(site: Site, clock: Clock, folder: Path) -> list[Emulator]:
    """One emulator for each scheme that [lab.wire] uses, with `folder` for its scratch files."""
    groups: dict[str, list[EmulatedDevice]] = {}
    for device in site.devices:
        if how := site.wired.get(device.name):
            entry = EmulatedDevice(device.name, device.role, how.profile, device.period_s)
            groups.setdefault(how.scheme, []).append(entry)
    emulators = []
    for scheme, group in groups.items():
        emulator = plugins.load("emulators", scheme)(scheme, group, site.lab, clock, folder)
        site.lab.relay_faults.listeners |= dict.fromkeys(emulator.devices, emulator.relay_opened)
        emulators.append(emulator)
    return emulators


@contextlib.asynccontextmanager
async def serving(
    devices: Sequence[Device], emulators: Sequence[Emulator]
) -> AsyncIterator[list[Device]]:
    """Give `devices`, the emulated ones with their addresses and profiles."""
    served = {device.name: device for device in devices}
    async with contextlib.AsyncExitStack() as stack:
        for emulator in emulators:
            for name, address in (await stack.enter_async_context(emulator.serve())).items():
                profile = emulator.devices[name].profile
                served[name] = replace(served[name], address=address, profile=profile)
        yield list(served.values())
