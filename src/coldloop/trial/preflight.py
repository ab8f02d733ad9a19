"""What the profiles alone say against a bench."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from coldloop.control.site import METER, plug_of
from coldloop.devices import Device, Driver, Quantity
from coldloop.trial.config import TrialConfig

COARSEST_STEP_HZ = 0.01
"""In 0.1 Hz steps a meter looks frozen, and an island's drift takes many seconds to show."""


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
