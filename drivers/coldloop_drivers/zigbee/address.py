"""What a Zigbee address says: the stick's port, its settings and the device."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from coldloop.devices import Address
from coldloop.errors import InputError
from coldloop_drivers.profiles import Options, read_options


def _normal_ieee(text: str) -> str:
    digits = re.sub(r"^0x|[-: ]", "", text.strip().lower())
    if not re.fullmatch(r"[0-9a-f]{16}", digits):
        raise ValueError("write 16 hex digits, such as 00:15:bc:00:2f:00:12:34")
    return bytes.fromhex(digits).hex(":")


class ZigbeeOptions(Options):
    ieee: Annotated[str, AfterValidator(_normal_ieee)] | None = None
    baud: Annotated[int, Field(ge=1200, le=4_000_000)] = 115200
    flow_control: Literal["hardware", "software"] | None = None
    channel: Annotated[int, Field(ge=11, le=26)] = 15
    """Used only when pairing forms a network on a blank stick."""


@dataclass(frozen=True)
class Port:
    scheme: str
    path: str
    options: ZigbeeOptions


def read_port(addresses: Sequence[Address]) -> Port:
    """The stick that these addresses share. A setting given on any of them holds for all."""
    first = addresses[0]
    on_windows = re.fullmatch(r"com\d+", first.host) and not first.path
    if first.port is not None or (first.host and not on_windows):
        raise InputError(
            f"{first}: a stick is on a serial port; write {first.scheme}:///dev/ttyACM0, "
            f"with three slashes, or {first.scheme}://COM3"
        )
    settings: dict[str, object] = {}
    for address in addresses:
        given = read_options(ZigbeeOptions, address).model_dump(exclude_unset=True)
        for key, value in given.items():
            if key != "ieee" and settings.setdefault(key, value) != value:
                raise InputError(f"{address}: {key} is {settings[key]} elsewhere on this stick")
    return Port(
        first.scheme, first.path or first.host.upper(), ZigbeeOptions.model_validate(settings)
    )


def read_ieee(address: Address) -> str:
    ieee = read_options(ZigbeeOptions, address).ieee
    if ieee is None:
        raise InputError(f"{address}: add ?ieee=..., as `coldloop pair` prints it")
    return ieee
