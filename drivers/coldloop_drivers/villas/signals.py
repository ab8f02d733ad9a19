"""One device's signals: where they are in a sample, and what they are worth. No I/O."""

import math
from dataclasses import dataclass

from coldloop.devices import Device, Quantity, Role
from coldloop.errors import DeviceError, InputError
from coldloop_drivers.villas.address import read_device_options
from coldloop_drivers.villas.formats import OPAL_MAX_SIGNALS, VillasSample
from coldloop_drivers.villas.profile import SignalUnit, read_profile
from coldloop_drivers.villas.values import Mistyped, Value

PLAUSIBLE_HZ = (30.0, 80.0)
PLAUSIBLE_W = (-1e12, 1e12)
"""Unless the profile gives a range. A simulated grid may be a continent's."""


@dataclass(frozen=True)
class VillasSignal:
    number: int
    unit: str
    scale: float
    range: tuple[float, float]

    def read(self, sample: VillasSample) -> float:
        """In Hz or W. Of a complex power, the real part is the active power."""
        count = len(sample.values)
        if self.number >= count:
            raise DeviceError(
                f"there is no signal {self.number}: the simulator sends {count}, counted from 0"
            )
        found = sample.values[self.number]
        if isinstance(found, Mistyped):
            raise DeviceError(self._why_mistyped(found))
        if isinstance(found, complex) and self.unit == "Hz":
            raise DeviceError(f"signal {self.number} is complex, so it is no frequency")
        if not math.isfinite(found.real):
            raise DeviceError(f"signal {self.number} is not a number")
        value, (low, high) = found.real * self.scale + 0.0, self.range  # no -0.0
        if not low <= value <= high:
            raise DeviceError(
                f"signal {self.number} gives {value:g} {self.unit}, outside {low:g} to {high:g}; "
                "check its number, its scale and the profile"
            )
        return value

    def _why_mistyped(self, found: Mistyped) -> str:
        if found.is_declared_integer:
            return (
                f"signal {self.number} reads as {found.as_integer}, which are the bits of the "
                f"float {found.as_float:g}; take it out of in_integers, or send it in a larger unit"
            )
        return (
            f"signal {self.number} reads as {found.as_float:.2g}, which are the bits of the "
            f"integer {found.as_integer}; declare it with in_integers={self.number}, or in the "
            "gateway if there is one, and check the profile's byte order"
        )

    def check_set_point(self, power_w: float) -> None:
        low, high = self.range
        if not low <= power_w <= high:
            raise DeviceError(f"{power_w:g} W is outside its range, {low:g} to {high:g} W")


def listed(number: int, value: Value) -> dict[str, float]:
    """A signal as `Driver.incoming_signals` gives it."""
    if isinstance(value, complex):
        return {"index": number, "value": value.real, "imag": value.imag}
    if not isinstance(value, Mistyped):
        return {"index": number, "value": value}
    if value.is_declared_integer:
        return {"index": number, "value": value.as_integer, "as_float": value.as_float}
    return {"index": number, "value": value.as_float, "as_integer": value.as_integer}


class DeviceSignals:
    def __init__(self, device: Device) -> None:
        self.profile = profile = read_profile(device.profile, device.role)
        self.options = options = read_device_options(device.address, device.role)
        self.measured: dict[Quantity, VillasSignal] = {}
        self.set_point: VillasSignal | None = None
        self.echo: VillasSignal | None = None
        if device.role is Role.METER:
            scale = profile.frequency.scale * options.frequency_scale
            self.measured[Quantity.FREQUENCY] = VillasSignal(
                options.signal, "Hz", scale, profile.frequency.range or PLAUSIBLE_HZ
            )
        elif device.role is Role.SIGNAL:
            self.measured[Quantity.REQUEST] = self._power(options.signal, profile.request)
        else:
            self.set_point = self._power(options.signal, profile.set_point)
        if options.power is not None:
            self.measured[Quantity.POWER] = self._power(options.power, profile.power)
        if options.echo is not None:
            self.echo = self._power(options.echo, profile.set_point)
        self._check_against_format(device)

    def _check_against_format(self, device: Device) -> None:
        options = self.options
        if self.profile.encoding != "opal.asyncip":
            if options.model_fields_set & {"in_id", "out_id"}:
                raise InputError(f"{device.address}: in_id and out_id are for villas-opal only")
        elif self.set_point and max(options.signal + 1, options.width) > OPAL_MAX_SIGNALS:
            raise InputError(
                f"{device.address}: OPAL-RT's packet holds {OPAL_MAX_SIGNALS} signals at most; "
                "lower signal or width"
            )

    def _power(self, number: int, unit: SignalUnit) -> VillasSignal:
        scale = unit.scale * self.options.power_scale
        return VillasSignal(number, "W", scale, unit.range or PLAUSIBLE_W)
