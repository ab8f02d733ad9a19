"""VILLASnode's json, raw and opal.asyncip formats. No I/O.

Reading raises ValueError, with words that complete "the simulator sent ...".
"""

import json
import math
import struct
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from coldloop_drivers.villas.values import Value, float_value, word_value

OPAL_MAX_SIGNALS = 64
_NS_PER_S = 1_000_000_000
_HEADER_WORDS = 3
_OPAL_HEADER = struct.Struct("<hIH")
"""The ID of the model's block, the sequence number, and the length of the data in bytes."""


class VillasSample(NamedTuple):
    """All signals of one direction at one moment."""

    values: tuple[Value, ...]
    sequence: int | None = None
    origin_ns: int | None = None
    """When it was taken, by the sender's clock."""


class Layout(NamedTuple):
    """What the addresses say about a link's samples. `VillasOptions` explains each field."""

    in_width: int | None = None
    in_integers: frozenset[int] = frozenset()
    out_integers: frozenset[int] = frozenset()
    in_id: int | None = None
    out_id: int = 1

    def typed(self, values: list[float]) -> list[float]:
        """Outgoing values, each as a float or rounded to an integer."""
        return [
            round(value) if number in self.out_integers else float(value)
            for number, value in enumerate(values)
        ]


class MixedBlocksError(ValueError):
    """Samples come from several blocks of a model, so a number names no one signal."""


@dataclass(frozen=True)
class JsonFormat:
    """A datagram is a list of samples."""

    layout: Layout = field(default_factory=Layout)

    def read(self, datagram: bytes) -> list[VillasSample]:
        try:
            entries = json.loads(datagram.decode())
        except (ValueError, RecursionError):
            raise ValueError("a datagram that is not JSON") from None
        if not isinstance(entries, list) or not entries:
            raise ValueError("JSON that is not a list of samples")
        try:
            return [_json_sample(entry) for entry in entries]
        except (AttributeError, KeyError, OverflowError, TypeError, ValueError):
            raise ValueError("a sample whose data, sequence or ts is malformed") from None

    def write(self, values: list[float], sequence: int, origin_ns: int) -> bytes:
        """Like VILLASnode, it leaves out a NaN or an infinity, which JSON cannot hold."""
        # VILLASnode refuses 0 for a signal of type float, and 0.0 for one of type integer.
        data = [value for value in self.layout.typed(values) if math.isfinite(value)]
        origin = divmod(origin_ns, _NS_PER_S)
        return json.dumps([{"ts": {"origin": origin}, "sequence": sequence, "data": data}]).encode()


@dataclass(frozen=True)
class RawFormat:
    """A datagram is one sample: its signals, after a header of three integers if there is one."""

    bits: Literal[32, 64]
    byte_order: Literal["little", "big"]
    header: bool
    layout: Layout = field(default_factory=Layout)

    def read(self, datagram: bytes) -> list[VillasSample]:
        if datagram.startswith(b'[{"ts"'):  # its letters could pass for small numbers
            raise ValueError("JSON")
        words, rest = divmod(len(datagram), self.bits // 8)
        count = words - _HEADER_WORDS if self.header else words
        if rest or count < 1:
            raise ValueError(f"{len(datagram)} bytes, which are no sample of {self.bits}-bit words")
        if self._is_opal_packet(datagram):
            raise ValueError("OPAL-RT's packet, whose profile is villas-opal")
        values = self._values(datagram[-count * self.bits // 8 :], count)
        if not self.header:
            return [VillasSample(values)]
        sequence, seconds, nanoseconds = struct.unpack_from(self._header_codes, datagram)
        if nanoseconds >= _NS_PER_S:
            raise ValueError("a sample with no header, or in another byte order")
        return [VillasSample(values, sequence, seconds * _NS_PER_S + nanoseconds)]

    def write(self, values: list[float], sequence: int, origin_ns: int) -> bytes:
        header = (sequence % 2**self.bits, *divmod(origin_ns, _NS_PER_S)) if self.header else ()
        integer, real = self._word_codes
        typed = self.layout.typed(values)
        codes = "".join(integer if isinstance(value, int) else real for value in typed)
        return struct.pack(self._header_codes + codes, *header, *typed)

    def _is_opal_packet(self, datagram: bytes) -> bool:
        """Its header could pass for a 64-bit signal, and would shift all others by one."""
        if (self.bits, self.byte_order, self.header) != (64, "little", False):
            return False
        length: int = _OPAL_HEADER.unpack_from(datagram)[-1]
        return 0 < length == len(datagram) - _OPAL_HEADER.size

    def _values(self, data: bytes, count: int) -> tuple[Value, ...]:
        integers, floats = (
            struct.unpack(f"{self._order_code}{count}{code}", data) for code in self._word_codes
        )
        return tuple(
            word_value(
                floats[number], integers[number], self.bits, number in self.layout.in_integers
            )
            for number in range(count)
        )

    @property
    def _order_code(self) -> str:
        return "<" if self.byte_order == "little" else ">"

    @property
    def _word_codes(self) -> tuple[str, str]:
        """How `struct` spells a signed integer and a float."""
        return ("i", "f") if self.bits == 32 else ("q", "d")

    @property
    def _header_codes(self) -> str:
        unsigned = "I" if self.bits == 32 else "Q"
        return self._order_code + (unsigned * _HEADER_WORDS if self.header else "")


@dataclass(frozen=True)
class OpalFormat:
    """A sample is a header and then 64-bit floats, little-endian. A gateway may join several."""

    layout: Layout = field(default_factory=Layout)
    _ids_heard: set[int] = field(default_factory=set, init=False, compare=False)

    def read(self, datagram: bytes) -> list[VillasSample]:
        packets: list[tuple[int, VillasSample]] = []
        start = 0
        while start < len(datagram) or not packets:
            data_start = start + _OPAL_HEADER.size
            if data_start > len(datagram):
                raise ValueError(f"{len(datagram)} bytes, which are no OPAL-RT packet")
            block_id, sequence, length = _OPAL_HEADER.unpack_from(datagram, start)
            start = data_start + length
            if length == 0 or length % 8 or start > len(datagram):
                raise ValueError(f"{len(datagram)} bytes, with a header that announces {length}")
            floats = struct.unpack(f"<{length // 8}d", datagram[data_start:start])
            packets.append((block_id, VillasSample(tuple(map(float_value, floats)), sequence)))
        for block_id, _ in packets:
            self._check_block(block_id)
        return [sample for _, sample in packets]

    def _check_block(self, block_id: int) -> None:
        if self.layout.in_id is None:
            self._ids_heard.add(block_id)
            if len(self._ids_heard) > 1:
                ids = ", ".join(map(str, sorted(self._ids_heard)[:10]))
                raise MixedBlocksError(f"packets with the IDs {ids}; choose one with in_id")
        elif block_id != self.layout.in_id:
            raise ValueError(f"packets with the ID {block_id}, and in_id is {self.layout.in_id}")

    def write(self, values: list[float], sequence: int, origin_ns: int) -> bytes:
        data = struct.pack(f"<{len(values)}d", *self.layout.typed(values))
        return _OPAL_HEADER.pack(self.layout.out_id, sequence % 2**32, len(data)) + data


SampleFormat = JsonFormat | RawFormat | OpalFormat


def _json_sample(entry: Any) -> VillasSample:
    """Only `data` is required, as in VILLASnode."""
    if not isinstance(entry["data"], list):
        raise TypeError
    sequence = _whole_number(entry["sequence"]) if "sequence" in entry else None
    origin_ns = None
    if "origin" in entry.get("ts", {}):
        seconds, nanoseconds = map(_whole_number, entry["ts"]["origin"])
        origin_ns = seconds * _NS_PER_S + nanoseconds
    return VillasSample(tuple(map(_json_value, entry["data"])), sequence, origin_ns)


def _whole_number(value: Any) -> int:
    if type(value) is not int or abs(value) >= 2**64:
        raise TypeError
    return value


def _json_value(value: Any) -> Value:
    if isinstance(value, dict):
        return complex(_real_number(value["real"]), _real_number(value["imag"]))
    return float_value(_real_number(value))


def _real_number(value: Any) -> float:
    if not isinstance(value, int | float):
        raise TypeError
    return float(value)
