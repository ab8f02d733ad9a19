"""What can be said against a trial before any device is asked."""

import os
from collections.abc import Collection, Iterable, Mapping
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from coldloop.control.site import METER, plug_of
from coldloop.devices import Device, Driver, Quantity
from coldloop.errors import InputError, suggest
from coldloop.trial.config import TrialConfig
from coldloop.trial.site import SIMULATED, Site

COARSEST_STEP_HZ = 0.01
"""In 0.1 Hz steps a meter looks frozen, and an island's drift takes many seconds to show."""
_LOOPBACK = ("127.0.0.1", "localhost", "::1")


def check_speed(config: TrialConfig, real: Iterable[Device]) -> None:
    """At another speed, a real compressor's minimum times would shrink with lab time."""
    if config.speed in (None, 1):
        return
    for device in real:
        if not config.bench.emulated:
            raise InputError("speed: real devices keep real time; remove speed and --speed")
        host, port = device.address.host, os.path.realpath(device.address.path)
        is_pty = port.startswith(("/dev/pts/", "/dev/ttys")) or not Path(port).exists()
        if not (host in _LOOPBACK if host else is_pty):
            raise InputError(
                f"bench.emulated: {device.name} is neither on loopback nor on a pty, so it is "
                "taken for real; remove speed and bench.emulated"
            )


def check_lab(config: TrialConfig, site: Site, wired: Collection[str]) -> None:
    grid = config.grid
    if (
        grid.fridges == "emulated"
        and sum(one.rated_w or 0 for one in site.fridges) > grid.battery_w
    ):
        raise InputError("grid.battery_w: raise it to at least the sum of the fridges' ratings")
    if played := site.signals.get(METER):
        usual_hz = float(np.nanmedian(played.values))
        if abs(usual_hz - grid.nominal_hz) > config.guard.frequency_range_hz:
            raise InputError(f"grid.nominal_hz: the log is of a {usual_hz:.0f} Hz grid; set it so")
    names = [one.name for one in site.devices if one.address == SIMULATED and one.name not in wired]
    for number, fault in enumerate(config.lab.fault, 1):
        if not any(fnmatchcase(name, fault.devices) for name in names):
            remedy = suggest(fault.devices, names[:60]) if names else "there is none"
            raise InputError(
                f"lab.fault.{number}.devices: {fault.devices!r} matches no simulated device "
                f"outside [lab.wire]; {remedy}"
            )


def absent_ports(devices: Iterable[Device]) -> list[tuple[str, str]]:
    """Pairs of a serial port that is not there and the remedy."""
    ports = {device.address.path: device.name for device in devices if not device.address.host}
    return [
        (port, f"no such serial port for {name}; plug it in, or correct the address")
        for port, name in ports.items()
        if not Path(port).exists()
    ]


def unfit(
    config: TrialConfig, drivers: Mapping[str, Driver], needs_timers: bool
) -> list[tuple[str, str]]:
    """Pairs of a real device's name and why it cannot do its job."""
    problems = []
    if meter := drivers.get(METER):
        step_hz = meter.resolution(METER, Quantity.FREQUENCY) or 0
        if Quantity.FREQUENCY not in meter.quantities(METER):
            problems.append((METER, "its profile has no frequency; use another meter or profile"))
        elif step_hz > COARSEST_STEP_HZ * 1.001:
            problems.append(
                (
                    METER,
                    f"its steps of {step_hz:g} Hz are too coarse for control; use a finer meter",
                )
            )
    accepted = set(config.bench.accept_no_timer)
    for entry in config.fridge:
        plug = plug_of(entry.name)
        if not entry.power_meter and Quantity.POWER not in drivers[plug].quantities(plug):
            problems.append((plug, "it measures no power; give the fridge a power_meter"))
        if needs_timers and not drivers[plug].has_timer(plug) and entry.name not in accepted:
            problems.append(
                (
                    plug,
                    "it has no dead-man timer, so it would stay off if the controller died; "
                    f"use another plug, or add {entry.name!r} to bench.accept_no_timer",
                )
            )
    return problems
