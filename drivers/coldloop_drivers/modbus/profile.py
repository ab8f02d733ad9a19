"""A device's register map, and how a number is kept in registers."""

import math
import struct
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from coldloop.devices import Quantity, Role
from coldloop.errors import DeviceError
from coldloop.settings import Positive, Settings, Span
from coldloop_drivers.modbus.frames import BIT_READS, MAX_READ, READ_HOLDING
from coldloop_drivers.profiles import Profile, load_profile

PROFILES = Path(__file__).parent / "profiles"
MAX_EXPONENT = 10
"""Of a SunSpec scale factor."""

_FORMATS = {"u16": ">H", "s16": ">h", "u32": ">I", "s32": ">i", "f32": ">f", "f64": ">d"}
_TINIEST_FLOAT = 1e-20
"""A round float with its words swapped is smaller still, and would pass for zero."""
_MEASURED = {
    Role.METER: (Quantity.FREQUENCY, Quantity.POWER),
    Role.THERMOMETER: (Quantity.TEMPERATURE,),
    Role.LOAD: (Quantity.POWER,),
}
_STATES = (Quantity.COMPRESSOR, Quantity.DEFROST, Quantity.DOOR)
_ROLES_AT_A_FRIDGE = (Role.THERMOMETER, Role.PLUG, Role.METER)

Word = Annotated[int, Field(ge=0, le=0xFFFF)]
WordOrder = Literal["big", "little"]


class Register(Settings):
    """One number, in one or more 16-bit words."""

    address: Word
    """Counted from 0, as on the wire; with `models`, from the model's ID register."""
    type: Literal["u16", "s16", "u32", "s32", "f32", "f64"]
    function: Literal[3, 4] = 3
    """3 for a holding register, 4 for an input register."""
    scale: float = 1.0
    """What one count is worth in Hz, W, V or deg C. Negative if export counts as positive."""
    scale_factor: Word | None = None
    """The address of a power of ten that multiplies the value."""
    models: tuple[Word, ...] = ()
    """The SunSpec models that hold it; the first that the device has is used."""
    range: Span | None = None
    """The values that can be true, or that may be set."""

    @model_validator(mode="after")
    def _can_be_read(self) -> Self:
        if self.scale == 0:
            raise ValueError("a scale of 0 would turn every value into 0; leave it out")
        if self.end > 0x10000:
            raise ValueError("it runs past register 65535; check the address")
        if self.end - self.start > MAX_READ:
            raise ValueError(f"value and scale_factor must lie within {MAX_READ} registers")
        return self

    @property
    def size(self) -> int:
        return struct.calcsize(_FORMATS[self.type]) // 2

    @property
    def start(self) -> int:
        """The first word to read, scale factor included."""
        return self.address if self.scale_factor is None else min(self.address, self.scale_factor)

    @property
    def end(self) -> int:
        return max(self.address + self.size, (self.scale_factor or 0) + 1)

    @property
    def is_float(self) -> bool:
        return self.type.startswith("f")

    def decode(self, words: Sequence[int], order: WordOrder, exponent: int = 0) -> float:
        data = struct.pack(f">{self.size}H", *(words if order == "big" else words[::-1]))
        (raw,) = struct.unpack(_FORMATS[self.type], data)
        if not self._is_data(raw):
            raise DeviceError(f"the words {data.hex(' ', 2).upper()} hold no {self.type} value")
        value = raw * self.scale * 10.0**exponent
        return float(f"{value:.15g}") + 0.0  # no 49.980000000000004, and no -0.0

    def encode(self, value: float, order: WordOrder, exponent: int = 0) -> tuple[int, ...]:
        raw = value / self.scale / 10.0**exponent
        if math.isfinite(raw) and (not self.is_float or abs(raw) < _TINIEST_FLOAT):
            raw = round(raw)
        if not self._is_data(raw):
            raise DeviceError(f"{value:g} does not fit register {self.address}, an {self.type}")
        return self._words(raw, order)

    def no_value(self, order: WordOrder) -> tuple[int, ...]:
        """What a device sends when it has nothing to say."""
        low, high = self._markers()
        return self._words(
            math.nan if self.is_float else low if self.type[0] == "s" else high, order
        )

    def _words(self, raw: float, order: WordOrder) -> tuple[int, ...]:
        words = struct.unpack(f">{self.size}H", struct.pack(_FORMATS[self.type], raw))
        return words if order == "big" else words[::-1]

    def _markers(self) -> tuple[int, int]:
        """Makers use the ends of an integer's range for "no value" and "overflow"."""
        half = 1 << (16 * self.size - 1)
        return (-half, half - 1) if self.type[0] == "s" else (-1, 2 * half - 1)

    def _is_data(self, raw: float) -> bool:
        if self.is_float:
            return raw == 0 or _TINIEST_FLOAT <= abs(raw) <= 1 / _TINIEST_FLOAT
        low, high = self._markers()
        return low < raw < high


class Constant(Register):
    """A setting that a set-point depends on. It is written whenever it differs."""

    value: float


class StateSource(Settings):
    """Where a fridge's own controller shows that something is on or off."""

    address: Word
    function: Literal[1, 2, 3, 4]
    """1 for a coil, 2 for a discrete input, 3 for a holding register, 4 for an input register."""
    bit: Annotated[int, Field(ge=0, le=15)] | None = None
    """The register's bit that holds it. 0 is the lowest."""
    values: Annotated[tuple[Word, ...], Field(min_length=1)] | None = None
    """The register's values that mean on."""
    invert: bool = False
    """Whether on and off change places, as with a contact that is closed while the door is shut."""

    @model_validator(mode="after")
    def _is_read_one_way(self) -> Self:
        if self.bit is not None and self.values:
            raise ValueError("give bit or values, not both")
        if self.function in BIT_READS and (self.bit is not None or self.values):
            raise ValueError("a coil or a discrete input is one bit; remove bit and values")
        return self

    @property
    def place(self) -> tuple[int, int]:
        return self.function, self.address

    def decode(self, word: int) -> bool:
        if self.bit is not None:
            is_set = bool(word >> self.bit & 1)
        elif self.values:
            is_set = word in self.values
        elif word in (0, 1):
            is_set = bool(word)
        else:
            raise DeviceError(
                f"register {self.address} holds {word}, not 0 or 1; check the profile's address, "
                "or give it the bit or the values that mean on"
            )
        return is_set != self.invert


class Relay(Settings):
    """A board of relays, one coil each."""

    coil: Word = 0
    """That of channel 1."""
    channels: Annotated[int, Field(ge=1, le=64)]
    timed_on: Word | None = None
    """Channel 1's coil that takes a duration, and energises the relay for that long."""
    timed_off: Word | None = None
    """The same, to de-energise it."""
    timer_step_s: Positive = 0.1
    timer_max_steps: Annotated[int, Field(ge=1, le=0x7FFF)] = 0x7FFF
    mode: Word | None = None
    """Channel 1's holding register that reads 0 while only commands can move the relay."""
    swap_bytes: bool = False
    """Whether the board sends the bytes of its coils in reverse order, highest channels first."""

    @model_validator(mode="after")
    def _coils_exist(self) -> Self:
        firsts = (self.coil, self.timed_on or 0, self.timed_off or 0, self.mode or 0)
        if max(firsts) + self.channels > 0x10000:
            raise ValueError("its channels run past coil 65535; check the addresses")
        return self


class ModbusProfile(Profile):
    word_order: WordOrder = "big"
    """Whether the high word of a number comes first ("big") or last."""
    max_registers: Annotated[int, Field(ge=1, le=MAX_READ)] = 40
    """Values that lie within this many registers are read in one request."""
    write_function: Literal[6, 16] = 16
    """For a single register. Longer values always take 16."""
    frequency: Register | None = None
    power: Register | None = None
    voltage: Register | None = None
    """From line to neutral. It is not reported, and only tells whether to trust the rest."""
    temperature: Register | None = None
    compressor: StateSource | None = None
    defrost: StateSource | None = None
    door: StateSource | None = None
    set_point: Register | None = None
    setup: tuple[Constant, ...] = ()
    """Written before the set-point."""
    revert_timer: Constant | None = None
    """Seconds after which the device drops a set-point that was not repeated. Written first."""
    watchdog_s: Positive | None = None
    """The same time, for a device in which it is fixed or is set by other means."""
    enable: Constant | None = None
    """Written after the set-point, so that an old one never takes effect."""
    relay: Relay | None = None

    @model_validator(mode="after")
    def _fills_its_roles(self) -> Self:
        needs = {
            "meter": ("[frequency] or [power]", self.frequency or self.power),
            "thermometer": ("[temperature]", self.temperature),
            "load": ("[set_point]", self.set_point),
            "plug": ("[relay]", self.relay),
        }
        for role in self.roles:
            if role not in needs:
                raise ValueError(f"roles: no Modbus device can be a {role}; remove it")
            if not needs[role][1]:
                raise ValueError(f"a {role} needs a {needs[role][0]} table; add it")
        if any(getattr(self, state) for state in _STATES) and set(self.roles) == {Role.LOAD}:
            raise ValueError("a load reports no compressor, defrost or door; remove those tables")
        if any(one and one.function != READ_HOLDING for one in (self.set_point, *self.constants)):
            raise ValueError("only holding registers can be written; remove their function = 4")
        return self

    @property
    def constants(self) -> list[Constant]:
        return [one for one in (self.revert_timer, *self.setup, self.enable) if one]

    @property
    def keeps_set_point_s(self) -> float:
        """How long the device keeps a set-point that is not written again."""
        revert_s = self.revert_timer.value if self.revert_timer else None
        return min(revert_s or math.inf, self.watchdog_s or math.inf)

    def measured(self, role: Role) -> dict[Quantity, Register]:
        return {q: register for q in _MEASURED.get(role, ()) if (register := getattr(self, q))}

    def states(self, role: Role) -> dict[Quantity, StateSource]:
        if role not in _ROLES_AT_A_FRIDGE:
            return {}
        return {state: source for state in _STATES if (source := getattr(self, state))}


def read_profile(name: str, role: Role) -> ModbusProfile:
    return load_profile(ModbusProfile, PROFILES, name, role)
