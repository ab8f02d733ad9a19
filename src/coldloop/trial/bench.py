"""A bench's devices with no controller: what `probe`, `release` and `pair` do."""

import asyncio
import contextlib
import tempfile
from collections import ChainMap
from collections.abc import AsyncIterator, Callable, Sequence
from pathlib import Path

from coldloop import plugins
from coldloop.control.site import DUMP_LOAD, plug_of
from coldloop.devices import Address, Clock, Device, Driver, Quantity, Reading, Role
from coldloop.errors import ColdloopError, DeviceError, InputError
from coldloop.trial import wire
from coldloop.trial.config import PeriodSettings, TrialConfig
from coldloop.trial.links import Links, describe, installed_driver
from coldloop.trial.playback import Logs
from coldloop.trial.preflight import check_speed
from coldloop.trial.site import SIMULATED, build_site, real_devices
from coldloop.trial.state import Memory, hold, link_dir

_POLL_S = 0.02
_RETRY_S = 0.3


class Bench:
    """Devices, their drivers, and the latest that each has said."""

    def __init__(
        self, devices: Sequence[Device], clock: Clock, scratch: Path | None = None
    ) -> None:
        """With `scratch`, drivers keep their state there instead of for good."""
        self.devices, self.clock = {device.name: device for device in devices}, clock
        self.latest: dict[tuple[str, Quantity], Reading] = {}
        self._scratch = scratch
        self.links = Links(devices, clock, self._publish, self._driver)

    def _driver(
        self, devices: Sequence[Device], clock: Clock, publish: Callable[[Reading], None]
    ) -> Driver:
        return installed_driver(devices, clock, publish, self.state_dir(devices[0].address))

    def state_dir(self, link: Address) -> Path:
        return self._scratch / link.scheme if self._scratch else link_dir(link)

    def _publish(self, reading: Reading) -> None:
        self.latest[reading.device, reading.quantity] = reading

    def value(self, name: str, quantity: Quantity) -> float | None:
        reading = self.latest.get((name, quantity))
        return reading.value if reading else None

    def values(self, name: str) -> dict[str, float]:
        """By name with unit."""
        values = {quantity.column: self.value(name, quantity) for quantity in Quantity}
        return {column: value for column, value in values.items() if value is not None}

    def missing(self, name: str) -> list[Quantity]:
        quantities = self.links.driver_of[name].quantities(name)
        return sorted(quantity for quantity in quantities if self.value(name, quantity) is None)

    def why_missing(self, name: str) -> str | None:
        """What the driver has said of it, if anything."""
        notes = (gap.note for q in self.missing(name) if (gap := self.latest.get((name, q))))
        return next(notes, self.links.failures.get(self.devices[name].address.link))

    async def restore(self, name: str, timeout_s: float) -> str | None:
        """Keep trying to switch a plug on, or a load off. Return why that failed, or None."""
        failure, driver = "no answer", self.links.driver_of[name]
        is_load = self.devices[name].role is Role.LOAD
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                while True:
                    try:
                        await (driver.set_power(name, 0.0) if is_load else driver.switch_on(name))
                        return None
                    except Exception as error:
                        failure = describe(error)
                    await asyncio.sleep(_RETRY_S)
        return self.links.failures.get(self.devices[name].address.link, failure)


async def until(condition: Callable[[], object], timeout_s: float) -> bool:
    """Wait for a condition for at most this much real time, and say whether it came."""
    deadline_s = asyncio.get_running_loop().time() + timeout_s
    while not condition() and asyncio.get_running_loop().time() < deadline_s:
        await asyncio.sleep(_POLL_S)
    return bool(condition())


@contextlib.asynccontextmanager
async def open_bench(config: TrialConfig) -> AsyncIterator[Bench]:
    """The config's real devices, and those of its [lab.wire] on emulators. No link runs yet."""
    site = build_site(config, Logs(), arm=False)
    check_speed(config, site.real)
    clock = Clock(config.speed or 1)
    site.lab.now = clock.now
    with tempfile.TemporaryDirectory() as scratch:
        emulators = wire.make_emulators(site.devices, site.lab, clock, Path(scratch))
        async with wire.serving(site.devices, emulators) as devices:
            reached = [d for d in devices if d.address != SIMULATED]
            yield Bench(reached, clock, None if site.real else Path(scratch))


async def probe(address: Address, profile: str, timeout_s: float) -> dict[str, float]:
    """One value of all that a device reports, by name with unit."""
    periods, refusals = PeriodSettings(), []
    periods_s = {Role.PLUG: periods.power_s, Role.THERMOMETER: periods.temperature_s}
    for role in (Role.PLUG, Role.METER, Role.THERMOMETER, Role.LOAD, Role.SIGNAL):
        device = Device("device", role, address, profile, periods_s.get(role, periods.meter_s))
        try:
            bench = Bench([device], Clock())
            break
        except InputError as error:
            refusals.append(error)
    else:  # the profile's own role got furthest, and has the error that matters
        raise next((error for error in refusals if ", not a " not in str(error)), refusals[0])
    # Two programs can share a broker or a TCP server, but not a serial port.
    with hold([] if address.host else [address]):
        async with bench.links.running():
            await until(lambda: bench.links.failures or not bench.missing(device.name), timeout_s)
    if not (values := bench.values(device.name)):
        why = bench.why_missing(device.name) or f"no reading in {timeout_s:g} s"
        raise DeviceError(f"{address}: {why}")
    return values


async def release(
    config: TrialConfig, timeout_s: float, warn: Callable[[str], None]
) -> dict[str, str | None]:
    """Switch every plug on and the dump load off. Return, by fridge, why that failed or None."""
    links: dict[str, list[Device]] = {}
    for device in real_devices(config):
        if device.role is Role.PLUG or device.name == DUMP_LOAD:
            links.setdefault(device.address.link, []).append(device)
    if not config.fridge:
        warn("NOTHING TO RELEASE: this config has no real plug. Is it the bench's site file?")

    async def on_link(devices: list[Device]) -> dict[str, str | None]:
        names = [device.name for device in devices]
        try:
            bench = Bench(devices, Clock())
        except InputError as error:  # one link's missing password must not keep the others off
            return dict.fromkeys(names, str(error))
        async with bench.links.running():
            found = await asyncio.gather(*(bench.restore(name, timeout_s) for name in names))
        return dict(zip(names, found, strict=True))

    with contextlib.ExitStack() as locks:
        try:
            locks.enter_context(hold(devices[0].address for devices in links.values()))
            held = True
        except (ColdloopError, OSError) as error:  # a frozen controller must not keep fridges off
            warn(f"{error}, or it may shed again. Releasing all the same")
            held = False
        failures = ChainMap(*await asyncio.gather(*map(on_link, links.values())))
        if why := failures.get(DUMP_LOAD):
            warn(f"the dump load may be on: {why}")
        by_fridge = {entry.name: failures[plug_of(entry.name)] for entry in config.fridge}
        if held and not any(by_fridge.values()):
            Memory(config.fridge).mark_unreleased(False)
    return by_fridge


async def pair(
    config: TrialConfig, links: Sequence[Address], duration_s: float
) -> list[tuple[Role, Address, str]]:
    """Let devices join on `links`, or else on each of the config's links that has pairing."""
    async with open_bench(config) as bench:
        configured = {device.address.link: device.address for device in bench.devices.values()}
        drivers = {at: plugins.load("drivers", at.scheme) for at in links or configured.values()}
        if not links:
            drivers = {
                at: kind for at, kind in drivers.items() if kind.pair.__func__ is not _NO_PAIRING
            }
        if not drivers:
            raise InputError("the config has no Zigbee link; add --link deconz:///dev/ttyACM0")
        with hold(drivers):
            found = await asyncio.gather(
                *(kind.pair(at, duration_s, bench.state_dir(at)) for at, kind in drivers.items())
            )
    return [device for on_link in found for device in on_link]


_NO_PAIRING = vars(Driver)["pair"].__func__
