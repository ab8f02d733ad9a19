"""What the controller is told of the bench, as against what it measures."""

from dataclasses import dataclass

ASSUMED_DELAY_S = 900.0
"""The longest restart delay that the SYSLAB paper reports."""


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
    delay_is_assumed: bool = False
    """True if the site file declares no restart delay, so that a measured one takes its place."""
    never_stops: bool = False


METER = "meter"
BATTERY = "battery"
DUMP_LOAD = "dump_load"
SIGNAL = "signal"

CONFIRMED = "confirmed"
FAILED = "failed"
NOT_SENT = "not sent"
"""The notes of the relay readings that tell the controller how a command to a plug ended.

A command to a real plug is not sent while simulated fridges are observed on the virtual clock.
"""


def still_drawing(spec: FridgeSpec, power_w: float) -> str:
    """What to tell the operator of a fridge that draws power while its plug says that it is off."""
    problem = f"{power_w:.0f} W still flowed while the plug said off"
    if spec.power_meter == spec.plug:
        return f"{problem}: its relay may be welded, or its reading frozen; replace the plug"
    return (
        f"{problem}: the relay may be welded or bypassed, or {spec.power_meter} measures another "
        "fridge; check the wiring and both addresses"
    )


def plug_of(fridge: str) -> str:
    return f"{fridge}.plug"


def power_meter_of(fridge: str) -> str:
    return f"{fridge}.meter"


def thermometer_of(fridge: str) -> str:
    return f"{fridge}.thermometer"
