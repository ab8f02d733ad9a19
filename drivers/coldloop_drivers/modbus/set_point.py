"""A load's set-point, written as seldom as the device allows.

Some devices keep their registers in a memory that lasts for 100,000 writes, and the controller
repeats the set-point in every cycle. So a repeat only reads the registers back. It writes those
that the device has lost, and the set-point again when the watchdog needs it.
"""

import math
from collections.abc import Iterable
from functools import partial

from coldloop.errors import DeviceError
from coldloop_drivers.modbus.address import DeviceOptions
from coldloop_drivers.modbus.client import shows_in_time
from coldloop_drivers.modbus.errors import Refused
from coldloop_drivers.modbus.profile import ModbusProfile, Register
from coldloop_drivers.modbus.registers import Content, Registers
from coldloop_drivers.modbus.sunspec import WrongModels

_RENEWAL_SHARE = 0.5
"""Of the watchdog's time. The rest is for the controller's cycle, and for a write that is lost."""


class SetPoint:
    def __init__(
        self,
        registers: Registers,
        register: Register,
        options: DeviceOptions,
        profile: ModbusProfile,
    ) -> None:
        self._registers, self._register, self._profile = registers, register, profile
        self._power_scale = options.power_scale
        self._renewal_s = _RENEWAL_SHARE * (options.watchdog_s or profile.keeps_set_point_s)
        self._confirmed: tuple[int, ...] | None = None
        """The words of the latest write. None while that is unconfirmed: it may yet take effect."""
        self._written_s = -math.inf
        """When the watchdog last surely started again, in lab time."""

    async def keep_at(self, power_w: float, time_s: float) -> None:
        """Return once a read has shown that the device holds this set-point."""
        register = self._register
        low, high = register.range or (-math.inf, math.inf)
        if not low <= power_w <= high:
            raise DeviceError(f"{power_w:g} W is outside its range, {low:g} to {high:g} W")
        wanted = self._wanted(power_w / self._power_scale)
        writes = await self._needed_writes(wanted, time_s - self._written_s >= self._renewal_s)
        if not writes:
            return
        is_new = register in writes and writes[register] != self._confirmed
        for one, words in writes.items():
            if one is register and is_new:
                self._confirmed = None
            reply = await self._registers.write(one, words)
            # With no good reply, make sure of this write before the next, which depends on it.
            is_written = partial(self._holds, {one: wanted[one]})
            if isinstance(reply, DeviceError) and not await shows_in_time(is_written):
                raise reply
            # A renewal reads back the same whether it arrived or not. Only its reply tells.
            if one is register and (is_new or not isinstance(reply, DeviceError)):
                self._written_s = time_s
        await self._confirm(wanted)
        if is_new:
            self._confirmed = writes[register]

    def _wanted(self, value: float) -> dict[Register, float]:
        """The value of each register, in the order in which they are written."""
        profile = self._profile
        wanted: dict[Register, float] = {
            one: one.value for one in profile.constants if one is not profile.enable
        }
        wanted[self._register] = value
        if profile.enable:
            wanted[profile.enable] = profile.enable.value
        return wanted

    async def _needed_writes(
        self, wanted: dict[Register, float], is_due: bool
    ) -> dict[Register, tuple[int, ...]]:
        register = self._register
        if not self._profile.constants and register.scale_factor is None:
            words = register.encode(wanted[register], self._registers.order)
            if is_due or words != self._confirmed:  # no read could spare this write
                return {register: words}
        contents = await self._read(wanted)
        must_write = is_due or contents[register].words != self._confirmed
        return {
            one: contents[one].words_for(value)
            for one, value in wanted.items()
            if not contents[one].holds(value) or (one is register and must_write)
        }

    async def _confirm(self, wanted: dict[Register, float]) -> None:
        if await shows_in_time(partial(self._holds, wanted)):
            return
        after = await self._read(wanted)
        for register, value in wanted.items():
            if not after[register].holds(value):
                raise DeviceError(f"register {register.address} did not keep the value {value:g}")

    async def _holds(self, wanted: dict[Register, float]) -> bool:
        contents = await self._read(wanted)
        return all(contents[register].holds(value) for register, value in wanted.items())

    async def obstacle(self) -> str | None:
        """Why the device can take no set-point, if it cannot."""
        try:
            contents = await self._read([self._register, *self._profile.constants])
        except (WrongModels, Refused) as error:
            return str(error)
        remedy = "choose another profile or another load"
        for register, content in contents.items():
            if register.models and content.words == register.no_value(content.order):
                return f"register {register.address} of its model is not implemented; {remedy}"
        try:
            contents[self._register].words_for(0.0)
        except DeviceError as error:
            return f"{error}; {remedy}"
        return None

    async def _read(self, wanted: Iterable[Register]) -> dict[Register, Content]:
        contents = {}
        for register, content in (await self._registers.read(wanted)).items():
            if isinstance(content, DeviceError):
                raise content
            contents[register] = content
        return contents
