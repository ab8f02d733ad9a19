"""Telling floats from integers. A raw word does not say which it is. No I/O."""

import math
import struct
from typing import NamedTuple

_INTEGER_LIMITS = {32: 2**28, 64: 2**48}
"""By width. An integer below this reads as a float under 1e-28, or over 1e28, or as a NaN."""
_TRUE_NAN_AND_INFINITY = (0xFFC00000 - 2**32, 0xFF800000 - 2**32)
"""What 32-bit arithmetic gives for 0/0 and -1/0, read as integers."""
_ORDINARY_FLOATS = (1e-3, 1e9)
_LEAST_NORMAL_FLOAT32 = 2.0**-126
_TINY = 1e-28


class Mistyped(NamedTuple):
    """A signal whose bits are plainly of the other type: an integer's, or a float's."""

    as_float: float
    as_integer: int
    is_declared_integer: bool = False


Value = float | complex | Mistyped


def word_value(as_float: float, as_integer: int, bits: int, is_declared_integer: bool) -> Value:
    """The value of a raw word, from both of its readings."""
    if is_declared_integer:
        low, high = _ORDINARY_FLOATS
        return Mistyped(as_float, as_integer, True) if low <= abs(as_float) <= high else as_integer
    is_small = 0 < abs(as_integer) < _INTEGER_LIMITS[bits]
    if is_small and (bits == 64 or as_integer not in _TRUE_NAN_AND_INFINITY):
        return Mistyped(as_float, as_integer)
    return float_value(as_float)


def float_value(value: float) -> Value:
    """A gateway that takes an integer for a float passes the tiny result on, in any format."""
    if not 0 < value < _TINY:
        return value
    [wide] = struct.unpack("q", struct.pack("d", value))
    if wide < _INTEGER_LIMITS[64]:
        return Mistyped(value, wide)
    packed = struct.pack("f", value)
    [narrow], [rounded] = struct.unpack("i", packed), struct.unpack("f", packed)
    was_32_bits = value < _LEAST_NORMAL_FLOAT32 or math.isclose(value, rounded, rel_tol=1e-15)
    return Mistyped(value, narrow) if was_32_bits and 0 < narrow < _INTEGER_LIMITS[32] else value
