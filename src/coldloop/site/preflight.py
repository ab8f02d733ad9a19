"""What can be said against a trial before any device is asked. `run` and `check` share it."""

from collections.abc import Iterable, Iterator, Mapping
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from coldloop.control.site import METER, plug_of, power_meter_of
from coldloop.devices import Device, Driver, Quantity, Role
from coldloop.errors import InputError, suggest
from coldloop.site.addresses import LOOPBACK, is_model, link_of
from coldloop.site.build import SIMULATED, Site, fridge_devices
from coldloop.site.config import TrialConfig

COARSEST_STEP_HZ = 0.01
"""In 0.1 Hz steps a meter looks frozen, and an island's drift takes many seconds to show."""
_NEEDED_OF = {
    Role.METER: Quantity.POWER,
    Role.THERMOMETER: Quantity.TEMPERATURE,
    Role.SIGNAL: Quantity.REQUEST,
}


def check_speed(config: TrialConfig, real: Iterable[Device]) -> None:
    """At another speed, a real compressor's minimum times would shrink with lab time."""
    if config.speed in (None, 1):
        return
    for device in real:
        if not config.bench.emulated:
            raise InputError("speed: real devices keep real time; remove speed and --speed")
        if not _may_be_emulated(device):
            raise InputError(
                f"bench.emulated: {device.name} is neither on loopback nor on a pty, so it is "
                "taken for real; remove speed and bench.emulated"
            )


def _may_be_emulated(device: Device) -> bool:
    link = link_of(device.address)
    if link.host:
        return link.host == LOOPBACK
    return link.path.startswith(("/dev/pts/", "/dev/ttys")) or not Path(link.path).exists()


def check_lab(config: TrialConfig, site: Site) -> None:
    """Refuse settings that do not fit the site's simulated, played or modelled parts."""
    _check_models(config)
    _check_grid(site)
    grid = config.grid
    if (
        grid.fridges == "emulated"
        and sum(one.rated_w or 0 for one in site.fridges) > grid.battery_w
    ):
        raise InputError("grid.battery_w: raise it to at least the sum of the fridges' ratings")
    if played := site.signals.get(METER):
        usual_hz = float(np.nanmedian(played.values))
        if abs(usual_hz - grid.nominal_hz) > config.guard.frequency_range_hz:
            raise InputError(
                f"grid.nominal_hz: the log is of a {usual_hz:.0f} Hz grid; set that value"
            )
    _check_faults(config, site)


def _check_faults(config: TrialConfig, site: Site) -> None:
    simulated = [device for device in site.devices if device.address == SIMULATED]
    for number, fault in enumerate(config.lab.fault, 1):
        if fault.opens_relay:
            what = "plug"
            names = [device.name for device in simulated if device.role is Role.PLUG]
        else:
            what = "device outside [lab.wire]"
            names = [device.name for device in simulated if device.name not in site.wired]
        if not any(fnmatchcase(name, fault.devices) for name in names):
            remedy = suggest(fault.devices, names[:60]) if names else "there is none"
            raise InputError(
                f"lab.fault.{number}.devices: {fault.devices!r} matches no simulated {what}; "
                f"{remedy}"
            )


def _check_grid(site: Site) -> None:
    grid = site.lab.settings.grid
    if grid and site.real and not grid.grid_class.in_process:
        raise InputError(
            f"lab.grid: waiting for {grid.name} would hold up the guard of real devices; use it "
            "with simulated ones only"
        )


def _check_models(config: TrialConfig) -> None:
    """The guard must never judge real food by a model's temperature or power."""
    for entry in config.fridge:
        devices = fridge_devices(entry, config)
        models = [device.name for device in devices if is_model(device.address)]
        real = [device.name for device in devices if device.name not in models]
        if models and real:
            raise InputError(
                f"fridge: {real[0]} is real and {models[0]} is a model; make all of a fridge's "
                "devices real, or all models"
            )


def absent_ports(devices: Iterable[Device]) -> dict[str, str]:
    """What to do about each device whose serial port is not there, by the device's name."""
    return {
        device.name: f"no such serial port as {device.address.path}; "
        "plug it in, or correct the address"
        for device in devices
        if not device.address.host and not Path(device.address.path).exists()
    }


def needed_quantity(device: Device, drivers: Mapping[str, Driver]) -> Quantity | None:
    """The quantity that the controller takes from a device, and cannot do without."""
    if device.name == METER:
        return Quantity.FREQUENCY
    if device.role is Role.PLUG:
        has_own_meter = power_meter_of(device.name.removesuffix(".plug")) in drivers
        return None if has_own_meter else Quantity.POWER
    return _NEEDED_OF.get(device.role)


def unfit(
    config: TrialConfig, drivers: Mapping[str, Driver], armed: bool
) -> Iterator[tuple[str, str]]:
    """Pairs of a device's name and why its driver or its profile cannot do the device's job."""
    accepted = {plug_of(name) for name in config.bench.accept_no_timer}
    real_fridges = {plug_of(entry.name): entry.name for entry in config.fridge}
    for name, driver in drivers.items():
        device = driver.devices[name]
        needed = needed_quantity(device, drivers)
        if needed and needed not in driver.quantities(name):
            if device.role is Role.PLUG:
                yield name, "it measures no power; give the fridge a power_meter"
            else:
                yield name, f"its profile has no {needed}; use another {device.role} or profile"
        elif name == METER:
            step_hz = driver.resolution(METER, Quantity.FREQUENCY) or 0
            if step_hz > COARSEST_STEP_HZ * 1.001:
                problem = f"its steps of {step_hz:g} Hz are too coarse for control"
                yield name, f"{problem}; use a finer meter"
        if not armed and not driver.is_model:
            continue
        if device.role is Role.LOAD and type(driver).set_power is Driver.set_power:
            yield name, "its driver takes no set-point; use another driver, or another load"
        needs_timer = name in real_fridges and name not in accepted and not driver.is_model
        if needs_timer and not driver.has_timer(name):
            problem = "it has no dead-man timer, so it would stay off if the controller died"
            remedy = f"use another plug, or add {real_fridges[name]!r} to bench.accept_no_timer"
            yield name, f"{problem}; {remedy}"
