"""The numbers of the Zigbee specifications that driver and emulator share."""

from enum import IntEnum
from typing import NamedTuple

HOME_AUTOMATION = 0x0104
LIGHT_LINK = 0xC05E
COORDINATOR = 0x0000
FIRST_BROADCAST_ADDRESS = 0xFFF8
DEVELCO = 0x1015
AQARA = 0x115F
ALARM_COMMAND = 0x00
"""What a device sends on the Alarms cluster: a code, and the cluster that defines it."""


class Cluster(IntEnum):
    BASIC = 0x0000
    DEVICE_TEMPERATURE = 0x0002
    ON_OFF = 0x0006
    ALARMS = 0x0009
    TEMPERATURE = 0x0402
    METERING = 0x0702
    ELECTRICAL = 0x0B04
    TUYA_COMMON = 0xE000
    TUYA_ELECTRICIAN = 0xE001
    SONOFF = 0xFC11
    AQARA = 0xFCC0


class General(IntEnum):
    """The commands that every cluster has."""

    READ = 0x00
    READ_RESPONSE = 0x01
    WRITE = 0x02
    WRITE_RESPONSE = 0x04
    CONFIGURE = 0x06
    CONFIGURE_RESPONSE = 0x07
    REPORT = 0x0A
    DEFAULT_RESPONSE = 0x0B


class OnOff(IntEnum):
    """The commands of the On/Off cluster."""

    OFF = 0x00
    ON = 0x01
    TIMED = 0x42


class Zdo(IntEnum):
    """Requests to a device's endpoint 0. A response has `RESPONSE` added."""

    SHORT_ADDRESS = 0x0000
    IEEE_ADDRESS = 0x0001
    NODE = 0x0002
    ENDPOINT = 0x0004
    ENDPOINTS = 0x0005
    ANNOUNCE = 0x0013
    BIND = 0x0021
    NEIGHBOURS = 0x0031
    PERMIT_JOINING = 0x0036
    RESPONSE = 0x8000


class DataType(IntEnum):
    """Data types."""

    BOOL = 0x10
    BITMAP16 = 0x19
    UINT8 = 0x20
    UINT16 = 0x21
    UINT24 = 0x22
    UINT32 = 0x23
    UINT48 = 0x25
    INT16 = 0x29
    INT24 = 0x2A
    ENUM8 = 0x30
    TEXT = 0x42


class Attribute(NamedTuple):
    cluster: Cluster
    id: int
    kind: DataType


FIRMWARE_VERSION = Attribute(Cluster.BASIC, 0x0001, DataType.UINT8)
POWER_SOURCE = Attribute(Cluster.BASIC, 0x0007, DataType.ENUM8)
MAKER = Attribute(Cluster.BASIC, 0x0004, DataType.TEXT)
MODEL = Attribute(Cluster.BASIC, 0x0005, DataType.TEXT)
RELAY = Attribute(Cluster.ON_OFF, 0x0000, DataType.BOOL)
TIME_LEFT = Attribute(Cluster.ON_OFF, 0x4001, DataType.UINT16)
POWER_ON = Attribute(Cluster.ON_OFF, 0x4003, DataType.ENUM8)
SAFE_MINUTES = Attribute(Cluster.ON_OFF, 0x8100, DataType.UINT8)
SAFE_STATE = Attribute(Cluster.ON_OFF, 0x8101, DataType.BOOL)
"""Under Develco's code: the state to which safe mode returns the relay after SAFE_MINUTES.

That meaning is assumed. The quirk that docs/zigbee.md cites calls the two attributes "mode value"
and "return to state".
"""
AQARA_MEMORY = Attribute(Cluster.AQARA, 0x0201, DataType.BOOL)
"""Under Aqara's code: whether the relay comes back as it was after a power cut, or else open."""
AQARA_AUTO_OFF = Attribute(Cluster.AQARA, 0x0202, DataType.BOOL)
TUYA_INCHING = Attribute(Cluster.TUYA_COMMON, 0xD003, DataType.TEXT)
TUYA_FAULT = Attribute(Cluster.TUYA_ELECTRICIAN, 0xD001, DataType.UINT32)
TUYA_OVERCURRENT = Attribute(Cluster.ON_OFF, 0x8003, DataType.BOOL)
SONOFF_FAULT = Attribute(Cluster.SONOFF, 0x0010, DataType.UINT32)
SONOFF_LIMITS = Attribute(Cluster.SONOFF, 0x7003, DataType.TEXT)
ALARM_COUNT = Attribute(Cluster.ALARMS, 0x0000, DataType.UINT16)
ALARM_MASK = Attribute(Cluster.ELECTRICAL, 0x0800, DataType.BITMAP16)
"""Which electrical alarms the plug sends."""
TEMPERATURE = Attribute(Cluster.TEMPERATURE, 0x0000, DataType.INT16)
POWER = Attribute(Cluster.ELECTRICAL, 0x050B, DataType.INT16)
VOLTAGE = Attribute(Cluster.ELECTRICAL, 0x0505, DataType.UINT16)
CURRENT = Attribute(Cluster.ELECTRICAL, 0x0508, DataType.UINT16)
ENERGY = Attribute(Cluster.METERING, 0x0000, DataType.UINT48)
DEMAND = Attribute(Cluster.METERING, 0x0400, DataType.INT24)


def _pair(cluster: Cluster, first: int, kind: DataType) -> tuple[Attribute, Attribute]:
    return Attribute(cluster, first, kind), Attribute(cluster, first + 1, kind)


FACTORS = {
    VOLTAGE: _pair(Cluster.ELECTRICAL, 0x0600, DataType.UINT16),
    CURRENT: _pair(Cluster.ELECTRICAL, 0x0602, DataType.UINT16),
    POWER: _pair(Cluster.ELECTRICAL, 0x0604, DataType.UINT16),
    DEMAND: _pair(Cluster.METERING, 0x0301, DataType.UINT24),
}
"""The multiplier and divisor that turn counts into V, A and W, and demand into kW."""


class Frame(NamedTuple):
    """A message to or from a device: the address and endpoint are the device's either way."""

    short_address: int
    endpoint: int
    cluster: int
    data: bytes
