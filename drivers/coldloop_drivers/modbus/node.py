"""One device of the site file: what it measures and what it can be told."""

import math

from coldloop.devices import Device, Quantity, Role
from coldloop.errors import DeviceError, InputError
from coldloop_drivers.modbus.address import DeviceOptions
from coldloop_drivers.modbus.bus import Bus
from coldloop_drivers.modbus.frames import COIL_OFF, COIL_ON, READ_COILS, WRITE_COIL, Request
from coldloop_drivers.modbus.profile import ModbusProfile, Register, Relay
from coldloop_drivers.modbus.registers import Content, Registers

PLAUSIBLE = {
    Quantity.FREQUENCY: (30.0, 80.0),
    Quantity.POWER: (-1e6, 1e6),
    Quantity.TEMPERATURE: (-60.0, 125.0),
}
"""Unless the profile gives a range."""


class Node:
    """A meter, a thermometer or a load."""

    def __init__(
        self, bus: Bus, device: Device, options: DeviceOptions, profile: ModbusProfile
    ) -> None:
        self.unit = options.unit
        self._profile, self._power_scale = profile, options.power_scale
        self._measured = profile.measured(device.role)
        self.quantities = frozenset(self._measured)
        self.is_urgent = Quantity.FREQUENCY in self.quantities
        self._set_point = profile.set_point if device.role is Role.LOAD else None
        self._registers = Registers(bus, options, profile, self.is_urgent)

    def resolution(self, quantity: Quantity) -> float | None:
        register = self._measured.get(quantity)
        if not register or register.is_float or register.scale_factor is not None:
            return None
        return abs(register.scale * self._scale(quantity))

    async def measure(self) -> dict[Quantity, float | DeviceError]:
        contents = await self._registers.read(self._measured.values())
        return {q: self._judge(q, contents[register]) for q, register in self._measured.items()}

    async def set_power(self, power_w: float) -> None:
        profile, set_point = self._profile, self._set_point
        if not set_point:
            raise DeviceError("it takes no set-point")
        low, high = set_point.range or (-math.inf, math.inf)
        if not low <= power_w <= high:
            raise DeviceError(f"{power_w:g} W is outside its range, {low:g} to {high:g} W")
        wanted: dict[Register, float] = {
            one: one.value for one in profile.constants if one is not profile.enable
        }
        wanted[set_point] = power_w / self._power_scale
        if profile.enable:
            wanted[profile.enable] = profile.enable.value
        if profile.constants or set_point.scale_factor is not None:
            before = await self._read(wanted)
        else:
            before = {set_point: Content(set_point, self._registers.order)}
        writes = {
            register: before[register].words_for(value)
            for register, value in wanted.items()
            if register is set_point or not before[register].holds(value)
        }
        for register, words in writes.items():
            await self._registers.write(register, words)
        after = await self._read(wanted)
        for register, value in wanted.items():
            if not after[register].holds(value):
                raise DeviceError(f"register {register.address} did not keep the value {value:g}")

    async def _read(self, wanted: dict[Register, float]) -> dict[Register, Content]:
        contents = {}
        for register, content in (await self._registers.read(wanted)).items():
            if isinstance(content, DeviceError):
                raise content
            contents[register] = content
        return contents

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
            "check the profile's address, type and word order"
        )


class Channel:
    """One relay of a board, as a plug."""

    quantities = frozenset({Quantity.RELAY})
    is_urgent = False

    def __init__(self, bus: Bus, device: Device, options: DeviceOptions, relay: Relay) -> None:
        if options.channel > relay.channels:
            raise InputError(f"{device.address}: channel: should be 1 to {relay.channels}")
        self.unit, self.index = options.unit, options.channel - 1
        self._bus, self._timeout_s, self._relay = bus, options.timeout_s, relay
        self._energised_is_on = options.contact == "no"
        self._timer = relay.timed_off if self._energised_is_on else relay.timed_on
        self.has_timer = self._timer is not None

    async def measure(self) -> dict[Quantity, float | DeviceError]:
        return {Quantity.RELAY: float(await self._is_on())}

    async def switch_off(self, lease_s: float) -> None:
        if self._timer is None:
            return await self._switch(self._relay.coil, self._coil_value(on=False), on=False)
        step_s = self._relay.timer_step_s
        steps = round(lease_s / step_s, 6)
        if not steps >= 1:
            raise DeviceError(f"a lease of {lease_s:g} s is below its timer's step of {step_s:g} s")
        return await self._switch(
            self._timer, int(min(steps, self._relay.timer_max_steps)), on=False
        )

    async def switch_on(self) -> None:
        """A timer that still runs can only end by giving power."""
        await self._switch(self._relay.coil, self._coil_value(on=True), on=True)

    def _coil_value(self, on: bool) -> int:
        return COIL_ON if on == self._energised_is_on else COIL_OFF

    async def _switch(self, first_coil: int, value: int, on: bool) -> None:
        await self._ask(Request(WRITE_COIL, first_coil + self.index, value))
        if await self._is_on() != on:
            raise DeviceError("the board echoed the command and ignored it; is it in linkage mode?")

    async def _is_on(self) -> bool:
        reply = await self._ask(Request(READ_COILS, self._relay.coil, self._relay.channels))
        return bool(int.from_bytes(reply[2:], "little") >> self.index & 1) == self._energised_is_on

    async def _ask(self, request: Request) -> bytes:
        return await self._bus.ask(self.unit, request, self._timeout_s, self.is_urgent)
