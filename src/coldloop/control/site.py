"""What the controller is told of the bench, as against what it measures."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FridgeSpec:
    """One fridge as the site file describes it. Its devices are given by name."""

    name: str
    plug: str
    power_meter: str
    """The plug itself, unless it measures nothing."""
    thermometer: str | None = None
    rated_w: float | None = None
    restart_delay_s: float = 0.0
    thermostat_c: tuple[float, float] | None = None
    limit_c: float | None = None
    floor_c: float | None = None
    running_above_w: float | None = None
    live: bool = True
    """False if commands do not reach the plug: the guard then only rehearses them."""


METER = "meter"
BATTERY = "battery"
DUMP_LOAD = "dump_load"
SIGNAL = "signal"

CONFIRMED = "confirmed"
FAILED = "failed"
"""The notes of the relay readings that tell the controller how a command to a plug ended."""


def plug_of(fridge: str) -> str:
    return f"{fridge}.plug"


def thermometer_of(fridge: str) -> str:
    return f"{fridge}.thermometer"
