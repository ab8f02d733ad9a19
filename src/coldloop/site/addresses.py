"""Which addresses mean the same link or the same device, however they are spelt.

No host name is looked up, so a name and its IP address count as two hosts.
"""

import contextlib
import ipaddress
import os
import re
from collections.abc import Iterable

from coldloop import plugins
from coldloop.devices import Address, Device

USUAL_PORTS = {"modbus": 502, "modbus-rtu-tcp": 4196, "mqtt": 1883, "mqtts": 8883}
LOOPBACK = "127.0.0.1"

_ZIGBEE = ("deconz", "znp", "bellows")
_MODBUS_DEFAULTS = {"unit": "1", "channel": "1"}
_HOW_TO_TALK = frozenset(
    {
        *("username", "password_env", "password_file", "ca_file", "base"),
        *("baud", "parity", "stop_bits", "flow_control"),
        *("contact", "word_order", "power_scale", "check_voltage"),
    }
)
"""Options that say how to talk to a device and not which one it is. So do all times, in `_s`."""


def is_model(address: Address) -> bool:
    """Whether the address's driver says that it is a model, so that nothing real is behind it."""
    scheme = address.scheme
    if scheme not in plugins.installed("drivers") and not plugins.is_own("drivers", scheme):
        return False
    return plugins.load("drivers", scheme).is_model is True


def link_of(address: Address) -> Address:
    """The address's bus, stick or broker, in one spelling. Its devices share one driver."""
    if not address.host:
        return Address(address.scheme, path=os.path.realpath(address.path))
    port = address.port or USUAL_PORTS.get(address.scheme)
    return Address(address.scheme, _plain_host(address.host), port, address.path.rstrip("/"))


def _plain_host(host: str) -> str:
    host = host.lower().removesuffix(".")
    with contextlib.suppress(ValueError):
        host = str(ipaddress.ip_address(host))
    return LOOPBACK if host in ("localhost", "::1") else host


def by_link(devices: Iterable[Device]) -> list[list[Device]]:
    """The devices in groups that share a link."""
    groups: dict[Address, list[Device]] = {}
    for device in devices:
        groups.setdefault(link_of(device.address), []).append(device)
    return list(groups.values())


def exclusive_port(address: Address) -> Address | None:
    """The port behind an address, whatever its protocol, if that port takes one client only.

    A serial port does, and so does a Zigbee coordinator or a gateway that passes the bytes of one
    over the network. A simulator sends its samples to one client. A broker and a Modbus TCP server
    take several.
    """
    link = link_of(address)
    if not link.host or re.fullmatch(r"com\d+", link.host):
        return Address("serial", link.host, path=link.path)
    if link.scheme in ("modbus-rtu-tcp", "villas"):
        return link
    if link.scheme in _ZIGBEE:
        return Address("coordinator", link.host, link.port)
    return None


def sets_loads_together(address: Address) -> bool:
    """Whether a set-point on this link travels with those of all other loads on it."""
    return address.scheme == "villas"


def place_on_link(address: Address) -> tuple[tuple[str, str], ...]:
    """The options that tell a device from the others on its link, in one spelling."""
    options = {
        key: value
        for key, value in address.query
        if key not in _HOW_TO_TALK and not key.endswith("_s")
    }
    if address.scheme in _ZIGBEE:
        return (("ieee", re.sub(r"^0x|[-: ]", "", options.get("ieee", "").lower())),)
    if address.scheme.startswith("modbus"):
        options = {key: value.lstrip("0") for key, value in (_MODBUS_DEFAULTS | options).items()}
    return tuple(sorted(options.items()))


def device_of(address: Address) -> Address:
    """An address that is equal for all spellings of one device. It is not for connecting."""
    link = link_of(address)
    if link.scheme in _ZIGBEE:  # an IEEE address is the device's own, on whichever coordinator
        link = Address("zigbee")
    if (link.scheme, link.port) == ("mqtts", USUAL_PORTS["mqtts"]):  # one broker serves both
        link = Address("mqtt", link.host, USUAL_PORTS["mqtt"])
    return Address(link.scheme, link.host, link.port, link.path, place_on_link(address))
