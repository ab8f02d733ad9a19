"""A meter, a thermometer or a load: what it measures and what it can be told."""

import contextlib
import math

from coldloop.devices import Device, Quantity, Role
from coldloop.errors import DeviceError
from coldloop_drivers.modbus.address import DeviceOptions
from coldloop_drivers.modbus.bus import now_s
from coldloop_drivers.modbus.client import Client
from coldloop_drivers.modbus.profile import ModbusProfile
from coldloop_drivers.modbus.registers import Content, Registers
from coldloop_drivers.modbus.set_point import SetPoint
from coldloop_drivers.modbus.sunspec import WrongModels
from coldloop_drivers.plausibility import MAINS_V, MAX_STANDBY_OFFSET_W, doubt_voltage

PLAUSIBLE = {
    Quantity.FREQUENCY: (30.0, 80.0),
    Quantity.POWER: (-1e6, 1e6),
    Quantity.TEMPERATURE: (-60.0, 125.0),
}
"""Unless the profile gives a range."""
_VOLTAGE_PERIOD_S = 0.5
"""In real time. A good voltage is read no more often, because it can take a request of its own."""


class RegisterDevice:
    def __init__(
        self, client: Client, device: Device, options: DeviceOptions, profile: ModbusProfile
    ) -> None:
        self.client = client
        self._power_scale = options.power_scale
        self._measured = profile.measured(device.role)
        self.quantities = frozenset(self._measured)
        self._registers = Registers(client, options, profile)
        self._set_point = None
        if device.role is Role.LOAD and profile.set_point:
            self._set_point = SetPoint(self._registers, profile.set_point, options, profile)
        checks_voltage = options.check_voltage
        if checks_voltage is None:  # behind transformers, the voltage can be anything
            checks_voltage = abs(options.power_scale) == 1
        self._voltage = profile.voltage if checks_voltage else None
        self._voltage_due_s = -math.inf

    def resolution(self, quantity: Quantity) -> float | None:
        register = self._measured.get(quantity)
        if not register or register.is_float or register.scale_factor is not None:
            return None
        return abs(register.scale * self._scale(quantity))

    async def measure(self) -> dict[Quantity, float | DeviceError]:
        registers = list(self._measured.values())
        voltage = self._voltage if now_s() >= self._voltage_due_s else None
        contents = await self._registers.read([*registers, voltage] if voltage else registers)
        outcomes = {q: self._judge(q, contents[register]) for q, register in self._measured.items()}
        if voltage:
            voltage_v = _voltage_v(contents[voltage])
            if voltage_v is not None and (doubt := doubt_voltage(voltage_v)):
                return _distrust(outcomes, voltage_v, doubt)
            self._voltage_due_s = now_s() + _VOLTAGE_PERIOD_S
        return outcomes

    async def problems(self) -> list[str]:
        try:
            await self.measure()
        except WrongModels as error:
            return [str(error)]
        if self._set_point and (why := await self._set_point.obstacle()):
            return [f"it cannot take a set-point: {why}"]
        return []

    async def set_power(self, power_w: float, time_s: float) -> None:
        """`time_s` is the lab time, in which a watchdog runs."""
        if not self._set_point:
            raise DeviceError("it takes no set-point")
        # Switching a load off is part of a release, so it is tried even on a silent unit.
        with self.client.insisting() if power_w == 0 else contextlib.nullcontext():
            await self._set_point.keep_at(power_w, time_s)

    def _scale(self, quantity: Quantity) -> float:
        return self._power_scale if quantity is Quantity.POWER else 1.0

    def _judge(self, quantity: Quantity, content: Content | DeviceError) -> float | DeviceError:
        if isinstance(content, DeviceError):
            return content
        try:
            value = content.value * self._scale(quantity)
        except DeviceError as error:
            return error
        low, high = content.register.range or PLAUSIBLE[quantity]
        if low <= value <= high:
            return value
        return DeviceError(
            f"{quantity.column} = {value:g} is outside {low:g} to {high:g}; "
            "check the profile's scale, address, type and word order"
        )


def _voltage_v(content: Content | DeviceError) -> float | None:
    """None if the device has none to give. Meters wired without a neutral give exactly 0."""
    if isinstance(content, Content):
        with contextlib.suppress(DeviceError):
            return content.value or None
    return None


def _distrust(
    outcomes: dict[Quantity, float | DeviceError], voltage_v: float, doubt: str
) -> dict[Quantity, float | DeviceError]:
    """Turn the values into gaps. But a meter behind an open relay rightly reads no power."""
    gap = DeviceError(f"{doubt}, or add check_voltage=false to the address if it is right")
    distrusted: dict[Quantity, float | DeviceError] = dict.fromkeys(outcomes, gap)
    power_w, is_dead = outcomes.get(Quantity.POWER), abs(voltage_v) < MAINS_V[0] / 10
    if is_dead and isinstance(power_w, float) and abs(power_w) <= MAX_STANDBY_OFFSET_W:
        distrusted[Quantity.POWER] = power_w
    return distrusted
