"""One device's registers, read in as few requests as it allows."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import NamedTuple

from coldloop.errors import DeviceError
from coldloop_drivers.modbus import sunspec
from coldloop_drivers.modbus.address import DeviceOptions
from coldloop_drivers.modbus.bus import Bus, Refused
from coldloop_drivers.modbus.frames import READ_HOLDING, Request, unpack_words
from coldloop_drivers.modbus.profile import MAX_EXPONENT, ModbusProfile, Register, WordOrder


class Content(NamedTuple):
    """What a register held, with the scale factor from the same reply."""

    register: Register
    order: WordOrder
    words: tuple[int, ...] = ()
    scale_word: int = 0

    @property
    def value(self) -> float:
        return self.register.decode(self.words, self.order, self._exponent)

    def words_for(self, value: float) -> tuple[int, ...]:
        return self.register.encode(value, self.order, self._exponent)

    def holds(self, value: float) -> bool:
        return self.words == self.words_for(value)

    @property
    def _exponent(self) -> int:
        exponent = (self.scale_word ^ 0x8000) - 0x8000
        if abs(exponent) > MAX_EXPONENT:
            raise DeviceError(f"the device gives no scale factor ({self.scale_word:04X})")
        return exponent


class Registers:
    def __init__(
        self, bus: Bus, options: DeviceOptions, profile: ModbusProfile, urgent: bool
    ) -> None:
        self.ask = partial(bus.ask, options.unit, timeout_s=options.timeout_s, urgent=urgent)
        self.order = options.word_order or profile.word_order
        self._write_function = profile.write_function
        self._max_registers = profile.max_registers
        self._models: dict[int, sunspec.Model] = {}

    async def read(self, registers: Iterable[Register]) -> dict[Register, Content | DeviceError]:
        """A register that the device refuses has the refusal in place of its content."""
        wanted = set(registers)
        ids = {Register(address=0, type="u16", models=one.models) for one in wanted if one.models}
        contents: dict[Register, Content | DeviceError] = {}
        for group in self._groups(wanted | ids):
            contents |= await self._read_group(group)
        for register in ids:
            found = contents[register]
            if not isinstance(found, Content) or found.words[0] not in register.models:
                self._models = {}
                raise DeviceError("its SunSpec models have moved")
        return contents

    async def write(self, register: Register, words: Sequence[int]) -> None:
        address = await self._origin(register) + register.address
        await self.ask(Request.write(address, words, self._write_function))

    def _groups(self, registers: Iterable[Register]) -> list[list[Register]]:
        groups: list[list[Register]] = []
        for one in sorted(registers, key=lambda one: (one.models, one.function, one.start)):
            if (
                groups
                and ((first := groups[-1][0]).models, first.function) == (one.models, one.function)
                and one.end - first.start <= self._max_registers
            ):
                groups[-1].append(one)
            else:
                groups.append([one])
        return groups

    async def _read_group(self, group: list[Register]) -> dict[Register, Content | DeviceError]:
        last = max(group, key=lambda one: one.end)
        start, origin = group[0].start, await self._origin(last)
        try:
            words = await self._words(last.function, origin + start, last.end - start)
        except Refused as refusal:
            if not refusal.is_about_the_request:
                raise
            if len(group) == 1:
                return {last: refusal}
            self._max_registers = 1  # a hole in its map, or a lower limit than its manual's
            return {one: (await self._read_group([one]))[one] for one in group}
        return {
            one: Content(
                one,
                self.order,
                words[one.address - start :][: one.size],
                0 if one.scale_factor is None else words[one.scale_factor - start],
            )
            for one in group
        }

    async def _words(self, function: int, address: int, count: int) -> tuple[int, ...]:
        return unpack_words((await self.ask(Request(function, address, count)))[2:])

    async def _origin(self, register: Register) -> int:
        """What the register's address counts from."""
        if not register.models:
            return 0
        if self._models.keys().isdisjoint(register.models):
            self._models = await sunspec.discover(partial(self._words, READ_HOLDING))
        for model_id in register.models:
            if (model := self._models.get(model_id)) and register.end <= model.size:
                return model.address
        raise DeviceError(
            f"it has the SunSpec models {list(self._models)}, and the profile needs a whole one "
            f"of {list(register.models)}; choose another profile"
        )
