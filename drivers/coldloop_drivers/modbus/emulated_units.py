"""Emulated Modbus units: a request's PDU in, a reply's PDU out."""

import asyncio
import contextlib
import math
import struct
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial

from coldloop.devices import Backing, Clock, EmulatedDevice, Quantity
from coldloop.errors import DeviceError
from coldloop_drivers.modbus import frames, sunspec
from coldloop_drivers.modbus.frames import Request, counted, pack_words, unpack_words
from coldloop_drivers.modbus.profile import (
    MAX_EXPONENT,
    ModbusProfile,
    Register,
    Relay,
    StateSource,
)

_COMMON_MODEL = (1, 66, *unpack_words(b"coldloop".ljust(32, b"\0") + b"emulator".ljust(100, b"\0")))
_MODELS = {
    **dict.fromkeys(range(201, 205), (105, 0x8000)),
    **dict.fromkeys(range(211, 215), (124, 0x7FC0)),
    701: (153, 0xFFFF),
    704: (65, 0xFFFF),
}
"""Each SunSpec model's length, and the word that marks most of its points as not implemented."""
_FINEST_EXPONENT, _SET_POINT_EXPONENT = -3, -1


@dataclass
class Faults:
    """What is wrong with one unit. Change the fields at any time."""

    silent: bool = False
    """It hears nothing and says nothing."""
    frozen: bool = False
    """It repeats its last measurements."""
    ignores_writes: bool = False
    """It confirms writes and does not act. A relay board also says that it is in linkage mode."""
    write_delay_s: float = 0.0
    """Real time from a write's arrival until it takes effect. It is confirmed at once."""
    keeps_timers: bool = False
    """A relay's timer runs on after a plain write to its coil."""
    swaps_coil_bytes: bool = False
    """A relay board sends the bytes of its coils in the other order than its profile says."""
    voltage_v: float | None = 230.0
    """What it measures from line to neutral."""
    delay_s: float = 0.0
    """Real time before each reply. Later replies queue behind it."""
    deaf_s: float = 0.0
    """Real time after any reply on the line in which it misses requests."""
    deaf_after_connect_s: float = 0.0
    """Real time after each new TCP connection in which it misses requests."""
    max_registers: int = frames.MAX_READ
    """It refuses longer reads."""
    long_read_exception: int | None = frames.ILLEGAL_ADDRESS
    """The code with which it refuses them. With None it does not answer them."""
    holes: set[int] = field(default_factory=set)
    """It refuses reads that touch these addresses."""
    miscounts_exceptions: bool = False
    """On Modbus TCP, the length field of its exception replies says 4, not 3."""
    tamper: Callable[[bytes], bytes] | None = None
    """Rewrites each reply frame on its way out."""


class _Refusal(Exception):
    """Carries the exception code, or None for no reply."""


class EmulatedUnit:
    def __init__(self) -> None:
        self.faults = Faults()
        self.set_point_read_s = -math.inf
        """When its set-point was last read, in lab time."""
        self.states: list[tuple[StateSource, Callable[[], float | None]]] = []
        """Where it shows each state of a fridge, and what measures that state."""
        self._timers: dict[int, asyncio.TimerHandle] = {}
        self._late_writes: list[asyncio.TimerHandle] = []

    def answer(self, pdu: bytes) -> bytes | None:
        try:
            request = _parse(pdu)
            if request.is_read:
                return pdu[:1] + counted(self._read_states(request) or self._read(request))
            act = self._accept_write(request)
        except _Refusal as refusal:
            (code,) = refusal.args
            return None if code is None else bytes([pdu[0] | frames.REFUSAL, code])
        if self.faults.ignores_writes:
            return request.reply_head
        if self.faults.write_delay_s:
            loop = asyncio.get_running_loop()
            self._late_writes.append(loop.call_later(self.faults.write_delay_s, act))
        else:
            act()
        return request.reply_head

    def stop(self) -> None:
        for timer in (*self._timers.values(), *self._late_writes):
            timer.cancel()

    def _set_timer(self, key: int, timer: asyncio.TimerHandle | None) -> None:
        if running := self._timers.pop(key, None):
            running.cancel()
        if timer:
            self._timers[key] = timer

    def _read_states(self, request: Request) -> bytes | None:
        """The lowest word that shows the states at this address, or None if it has none."""
        place = (request.function, request.address)
        here = [(source, measure()) for source, measure in self.states if source.place == place]
        if not here or request.operand != 1:
            return None
        known = [(source, bool(value)) for source, value in here if value is not None]
        _require(len(known) == len(here), frames.ILLEGAL_ADDRESS)
        for word in _words_to_try([source for source, _ in known]):
            with contextlib.suppress(DeviceError):
                if all(source.decode(word) == is_on for source, is_on in known):
                    is_bit = request.function in frames.BIT_READS
                    return bytes([word]) if is_bit else pack_words([word])
        raise _Refusal(frames.ILLEGAL_VALUE)

    def _read(self, request: Request) -> bytes:
        raise NotImplementedError

    def _accept_write(self, request: Request) -> Callable[[], None]:
        """Refuse the write, or return what carries it out."""
        raise NotImplementedError


def _words_to_try(sources: Sequence[StateSource]) -> list[int]:
    """Each listed value, one that is not listed, and each of them with any of the bits set."""
    listed = {value for source in sources for value in source.values or ()}
    words = {0, 1, min(set(range(len(listed) + 1)) - listed), *listed}
    for source in sources:
        if source.bit is not None:
            words |= {word | 1 << source.bit for word in words}
    return sorted(words)


def _parse(pdu: bytes) -> Request:
    _require(pdu[0] in frames.READS + frames.WRITES, frames.ILLEGAL_FUNCTION)
    _require(len(pdu) == frames.request_size(pdu), frames.ILLEGAL_VALUE)
    function, address, operand = struct.unpack_from(">BHH", pdu)
    if function == frames.WRITE_REGISTERS:
        _require(0 < 2 * operand == len(pdu) - 6, frames.ILLEGAL_VALUE)
    elif function in frames.READS:
        _require(1 <= operand <= frames.MAX_READ, frames.ILLEGAL_VALUE)
    return Request(function, address, operand, unpack_words(pdu[6:]))


def _require(condition: bool, code: int | None) -> None:
    if not condition:
        raise _Refusal(code)


class EmulatedBoard(EmulatedUnit):
    """A relay board with a fridge on the normally closed contact of each channel in use."""

    def __init__(self, relay: Relay, backing: Backing, clock: Clock) -> None:
        super().__init__()
        self.plugs: list[str] = []
        self._relay, self._backing, self._clock = relay, backing, clock

    def _read(self, request: Request) -> bytes:
        if request.function == frames.READ_HOLDING and self._relay.mode is not None:
            first = request.address - self._relay.mode
            _require(0 <= first <= self._relay.channels - request.operand, frames.ILLEGAL_ADDRESS)
            return pack_words([int(self.faults.ignores_writes)] * request.operand)
        _require(request.function == frames.READ_COILS, frames.ILLEGAL_FUNCTION)
        first = request.address - self._relay.coil
        _require(0 <= first <= self._relay.channels - request.operand, frames.ILLEGAL_ADDRESS)
        plugs = self.plugs[first : first + request.operand]
        bits = sum(
            1 << bit
            for bit, plug in enumerate(plugs)
            if self._backing.measure(plug, Quantity.RELAY) == 0
        )
        is_swapped = self._relay.swap_bytes != self.faults.swaps_coil_bytes
        return bits.to_bytes(request.reply_head[1], "big" if is_swapped else "little")

    def _accept_write(self, request: Request) -> Callable[[], None]:
        _require(request.function == frames.WRITE_COIL, frames.ILLEGAL_FUNCTION)
        relay, value = self._relay, request.operand
        for first in (relay.coil, relay.timed_on, relay.timed_off):
            if first is not None and 0 <= (index := request.address - first) < relay.channels:
                break
        else:
            raise _Refusal(frames.ILLEGAL_ADDRESS)
        if first == relay.coil:
            _require(value in (frames.COIL_ON, frames.COIL_OFF), frames.ILLEGAL_VALUE)
            return partial(self._switch, index, value == frames.COIL_ON)
        _require(1 <= value <= relay.timer_max_steps, frames.ILLEGAL_VALUE)
        return partial(self._switch_for, index, first == relay.timed_on, value * relay.timer_step_s)

    def _switch(self, index: int, energised: bool) -> None:
        if not self.faults.keeps_timers:
            self._set_timer(index, None)
        self._move(index, energised)

    def _switch_for(self, index: int, energised: bool, duration_s: float) -> None:
        self._set_timer(index, self._clock.call_later(duration_s, self._move, index, not energised))
        self._move(index, energised)

    def _move(self, index: int, energised: bool) -> None:
        if index < len(self.plugs):
            self._backing.switch(self.plugs[index], not energised)


class EmulatedRegisters(EmulatedUnit):
    """A meter, a thermometer or a load. Registers between those of its profile read 0."""

    def __init__(
        self, device: EmulatedDevice, profile: ModbusProfile, backing: Backing, clock: Clock
    ) -> None:
        super().__init__()
        self._name, self._profile, self._backing, self._clock = device.name, profile, backing, clock
        self._measured = profile.measured(device.role)
        self._writable = [one for one in (profile.set_point, *profile.constants) if one]
        self._registers = [*self._measured.values(), *self._writable]
        if profile.voltage:
            self._registers.append(profile.voltage)
        self._tables: dict[int, dict[int, int]] = {frames.READ_HOLDING: {}, frames.READ_INPUT: {}}
        self._origins = {(): 0} | self._lay_out_models()
        for function, table in self._tables.items():
            if plain := [r for r in self._registers if r.function == function and not r.models]:
                span = range(min(r.start for r in plain), max(r.end for r in plain))
                table |= dict.fromkeys(span, 0)
        for register in self._measured.values():
            self._store(register, None, [])
        for register in self._writable:
            self._store(register, 0, [_SET_POINT_EXPONENT])

    def _lay_out_models(self) -> dict[tuple[int, ...], int]:
        origins, words = {}, [*sunspec.MARK, *_COMMON_MODEL]
        for models in sorted({one.models for one in self._registers if one.models}):
            needed = max(one.end for one in self._registers if one.models == models)
            length, blank = _MODELS.get(models[0], (needed, 0xFFFF))
            origins[models] = sunspec.BASES[0] + len(words)
            words += [models[0], length, *[blank] * length]
        if origins:
            table = self._tables[frames.READ_HOLDING]
            table.update(enumerate([*words, sunspec.END, 0], sunspec.BASES[0]))
        return origins

    def _place(self, register: Register) -> range:
        first = self._origins[register.models] + register.address
        return range(first, first + register.size)

    def _store(self, register: Register, value: float | None, exponents: Iterable[int]) -> None:
        """With the first of the exponents that lets the value fit."""
        order, table = self._profile.word_order, self._tables[register.function]
        words, exponent = register.no_value(order), 0
        for tried in [0] if register.scale_factor is None else exponents:
            with contextlib.suppress(DeviceError):
                if value is not None:
                    words, exponent = register.encode(value, order, tried), tried
                    break
        table.update(zip(self._place(register), words, strict=True))
        if register.scale_factor is not None:
            table[self._origins[register.models] + register.scale_factor] = exponent & 0xFFFF

    def _load(self, register: Register) -> float | None:
        words = [self._tables[register.function][address] for address in self._place(register)]
        exponent = 0 if register.scale_factor is None else _SET_POINT_EXPONENT
        with contextlib.suppress(DeviceError):
            return register.decode(words, self._profile.word_order, exponent)
        return None

    def _read(self, request: Request) -> bytes:
        _require(request.function in self._tables, frames.ILLEGAL_FUNCTION)
        table = self._tables[request.function]
        span = range(request.address, request.address + request.operand)
        here = [one for one in self._registers if one.function == request.function]
        _require(len(span) <= self.faults.max_registers, self.faults.long_read_exception)
        _require(
            all(address in table and address not in self.faults.holes for address in span)
            and not any(span.start in self._place(one)[1:] for one in here),
            frames.ILLEGAL_ADDRESS,
        )
        for quantity, register in self._measured.items():
            if register in here and self._place(register).start in span and not self.faults.frozen:
                value = self._backing.measure(self._name, quantity)
                self._store(register, value, range(_FINEST_EXPONENT, MAX_EXPONENT))
        set_point = self._profile.set_point
        if set_point and set_point in here and self._place(set_point).start in span:
            self.set_point_read_s = self._clock.now()
        if voltage := self._profile.voltage:
            self._store(voltage, self.faults.voltage_v, range(_FINEST_EXPONENT, MAX_EXPONENT))
        return pack_words([table[address] for address in span])

    def _accept_write(self, request: Request) -> Callable[[], None]:
        set_point = self._profile.set_point
        if not set_point or request.function == frames.WRITE_COIL:
            raise _Refusal(frames.ILLEGAL_FUNCTION)
        words: Sequence[int] = request.words or [request.operand]
        written = dict(enumerate(words, request.address))
        writable = {address for one in self._writable for address in self._place(one)}
        _require(written.keys() <= writable, frames.ILLEGAL_ADDRESS)
        return partial(self._write, set_point, written)

    def _write(self, set_point: Register, written: dict[int, int]) -> None:
        self._tables[frames.READ_HOLDING] |= written
        timer = self._profile.revert_timer
        duration_s = (self._load(timer) if timer else None) or self._profile.watchdog_s
        revert = self._clock.call_later(duration_s, self._revert, set_point) if duration_s else None
        self._set_timer(0, revert)
        self._follow(set_point)

    def _revert(self, set_point: Register) -> None:
        for register in filter(None, (set_point, self._profile.enable)):
            self._store(register, 0, [_SET_POINT_EXPONENT])
        self._follow(set_point)

    def _follow(self, set_point: Register) -> None:
        conditions = filter(None, (*self._profile.setup, self._profile.enable))
        is_active = all(self._load(one) == one.value for one in conditions)
        self._backing.set_power(self._name, (self._load(set_point) or 0.0) if is_active else 0.0)
