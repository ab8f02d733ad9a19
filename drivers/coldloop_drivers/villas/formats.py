"""VILLASnode's json and raw formats. No I/O.

Reading raises ValueError, with words that complete "the simulator sent ...".
"""

import json
import struct
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

_NS_PER_S = 1_000_000_000
_HEADER_WORDS = 3


class VillasSample(NamedTuple):
    """All signals of one direction at one moment."""

    values: tuple[float | complex, ...]
    sequence: int | None = None
    origin_ns: int | None = None
    """When it was taken, by the sender's clock."""


@dataclass(frozen=True)
class JsonFormat:
    """A datagram is a list of samples."""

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
        # VILLASnode takes 0 for an integer, and refuses it for a signal of type float.
        data = [float(value) for value in values]
        origin = divmod(origin_ns, _NS_PER_S)
        return json.dumps([{"ts": {"origin": origin}, "sequence": sequence, "data": data}]).encode()


@dataclass(frozen=True)
class RawFormat:
    """A datagram is one sample: floats, after a header of three integers if there is one."""

    bits: Literal[32, 64]
    byte_order: Literal["little", "big"]
    header: bool

    def read(self, datagram: bytes) -> list[VillasSample]:
        if datagram.startswith(b'[{"ts"'):  # its letters could pass for small numbers
            raise ValueError("JSON")
        words, rest = divmod(len(datagram), self.bits // 8)
        count = words - _HEADER_WORDS if self.header else words
        if rest or count < 1:
            raise ValueError(f"{len(datagram)} bytes, which are no sample of {self.bits}-bit words")
        numbers = struct.unpack(self._layout(count), datagram)
        if not self.header:
            return [VillasSample(numbers)]
        sequence, seconds, nanoseconds = numbers[:_HEADER_WORDS]
        if nanoseconds >= _NS_PER_S:
            raise ValueError("a sample with no header, or in another byte order")
        return [VillasSample(numbers[_HEADER_WORDS:], sequence, seconds * _NS_PER_S + nanoseconds)]

    def write(self, values: list[float], sequence: int, origin_ns: int) -> bytes:
        header = (sequence % 2**self.bits, *divmod(origin_ns, _NS_PER_S)) if self.header else ()
        return struct.pack(self._layout(len(values)), *header, *values)

    def _layout(self, count: int) -> str:
        order = "<" if self.byte_order == "little" else ">"
        integer, real = ("I", "f") if self.bits == 32 else ("Q", "d")
        header = f"{_HEADER_WORDS}{integer}" if self.header else ""
        return f"{order}{header}{count}{real}"


SampleFormat = JsonFormat | RawFormat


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


def _json_value(value: Any) -> float | complex:
    if isinstance(value, dict):
        return complex(_real_number(value["real"]), _real_number(value["imag"]))
    return _real_number(value)


def _real_number(value: Any) -> float:
    if not isinstance(value, int | float):
        raise TypeError
    return float(value)
