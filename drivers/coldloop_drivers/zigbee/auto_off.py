"""The makers' stored settings by which a plug switches a sound fridge off."""

import base64
import binascii

from coldloop_drivers.zigbee import zcl
from coldloop_drivers.zigbee.backlog import optional
from coldloop_drivers.zigbee.ids import (
    AQARA,
    AQARA_AUTO_OFF,
    SONOFF_LIMITS,
    TUYA_INCHING,
    Attribute,
    General,
)
from coldloop_drivers.zigbee.node import Node

_SONOFF_CURRENT, _SONOFF_POWER, _SONOFF_ALL = 1, 3, 4
_LOWER_LIMIT = 0b10
_REMEDY = "in Zigbee2MQTT or the maker's app, or reset the plug and pair it again"


async def problems(plug: Node) -> list[str]:
    """A plug that does not show a setting has no problem that can be named."""
    found = []
    if await _read(plug, AQARA_AUTO_OFF, AQARA) == b"\x01":
        found.append(
            "its auto_off switches the fridge off after 20 min under 2 W; "
            f"turn auto_off off {_REMEDY}"
        )
    if seconds := _inching_s(await _read(plug, TUYA_INCHING)):
        found.append(
            f"its inching switches the fridge off {seconds} s after each ON; "
            f"turn inching off {_REMEDY}"
        )
    if _has_lower_limit(await _read(plug, SONOFF_LIMITS)):
        found.append(
            "its overload protection has a minimum power or current, which switches an idle "
            f"fridge off; turn both minimums off {_REMEDY}"
        )
    return found


async def _read(plug: Node, attribute: Attribute, maker: int | None = None) -> bytes:
    if plug.endpoint(attribute.cluster):
        with optional():
            body = zcl.read_body([attribute.id])
            answer = await plug.send(
                attribute.cluster, General.READ, body, maker=maker, urgent=True
            )
            return zcl.raw_value(answer, attribute)
    return b""


def _inching_s(text: bytes) -> int:
    """0 if it is off. In base 64, Tuya sends 1 for on, and then the seconds in two bytes."""
    try:
        setting = base64.b64decode(text[:4])
    except binascii.Error:
        return 0
    return int.from_bytes(setting[1:], "big") if setting[:1] == b"\x01" else 0


def _has_lower_limit(limits: bytes) -> bool:
    """Sonoff sends which quantities follow, a length, a byte of flags for each, and the limits."""
    if len(limits) < 3:
        return False
    if limits[0] == _SONOFF_ALL:
        flags = limits[2:3] + limits[4:5]  # those of the voltage lie between
    elif limits[0] in (_SONOFF_CURRENT, _SONOFF_POWER):
        flags = limits[2:3]
    else:
        return False
    return any(flag & _LOWER_LIMIT for flag in flags)
