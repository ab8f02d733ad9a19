"""Where a SunSpec device keeps its models."""

from collections.abc import Awaitable, Callable
from typing import NamedTuple

from coldloop.errors import DeviceError
from coldloop_drivers.modbus.bus import Refused
from coldloop_drivers.modbus.frames import unpack_words

MARK = unpack_words(b"SunS")
BASES = (40000, 0, 50000)
END = 0xFFFF
HEADER = 2
"""A model's ID and length."""
_MAX_MODELS = 100

Read = Callable[[int, int], Awaitable[tuple[int, ...]]]


class Model(NamedTuple):
    address: int
    """Of its ID register."""
    size: int
    """Header included."""


async def discover(read: Read) -> dict[int, Model]:
    """The first model of each ID. The device's own lengths count, not the standard's."""
    for base in BASES:
        if await _pair(read, base) == MARK:
            break
    else:
        raise DeviceError(f"no SunSpec mark at any of the addresses {BASES}; check the unit")
    models: dict[int, Model] = {}
    address = base + len(MARK)
    for _ in range(_MAX_MODELS):
        model_id, length = await _pair(read, address) or (END, 0)
        if model_id == END or address + HEADER + length > 0xFFFE:
            break
        models.setdefault(model_id, Model(address, HEADER + length))
        address += HEADER + length
    return models


async def _pair(read: Read, address: int) -> tuple[int, ...] | None:
    try:
        return await read(address, 2)
    except Refused as refusal:
        if refusal.is_about_the_request:
            return None
        raise
