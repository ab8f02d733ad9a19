"""What a plug says when its protection opens the relay."""

import struct

from coldloop_drivers.zigbee import zcl
from coldloop_drivers.zigbee.ids import (
    ALARM_COMMAND,
    SONOFF_FAULT,
    TUYA_FAULT,
    TUYA_OVERCURRENT,
    Attribute,
    Cluster,
)

OVERLOAD_ALARMS = 0b110
"""The bits of the mask of electrical alarms that stand for too much current and too much power."""

FAULT_ATTRIBUTES = {
    Cluster.TUYA_ELECTRICIAN: (TUYA_FAULT, TUYA_OVERCURRENT),
    Cluster.SONOFF: (SONOFF_FAULT,),
}
"""Where a plug shows why it tripped, by the maker's cluster that it has."""

# Tuya's bit for undervoltage is left out. Some TS011F set it, and open, after a false reading of
# 0 V. Such a fridge should get its power back.
_FAULT_BITS = {
    TUYA_FAULT: {0b001: "overload", 0b010: "overvoltage", 0b100: "overload"},
    TUYA_OVERCURRENT: {1: "overload"},
    SONOFF_FAULT: {0b001: "overheating", 0b100: "overload"},
}
_ELECTRICAL_ALARMS = {
    **dict.fromkeys((1, 2, 3), "overload"),
    **dict.fromkeys((0, 4, 6, 9), "overvoltage"),
    **dict.fromkeys((5, 7, 8), "undervoltage"),
}
"""By code, which is taken to be the number of the alarm's bit in the mask."""
_TOO_HOT = 1


def cause_in_alarm(data: bytes) -> str | None:
    """The protective cause that a frame of the Alarms cluster gives, if any."""
    body = zcl.command_from_device(data, ALARM_COMMAND)
    if body is None or len(body) < 3:
        return None
    code, cluster = struct.unpack_from("<BH", body)
    if cluster == Cluster.ELECTRICAL:
        return _ELECTRICAL_ALARMS.get(code, f"electrical alarm {code}")
    if cluster == Cluster.DEVICE_TEMPERATURE and code == _TOO_HOT:
        return "overheating"
    return None


def cause_in_values(attribute: Attribute, values: zcl.Values) -> str | None:
    """The protective cause that one of FAULT_ATTRIBUTES shows, if any."""
    bits = zcl.number(values, attribute) or 0
    return next((cause for bit, cause in _FAULT_BITS[attribute].items() if bits & bit), None)
