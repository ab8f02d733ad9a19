"""What a VILLAS address says about the simulator and about a device's signals."""

import ipaddress
from collections.abc import Iterable
from typing import Annotated, NamedTuple

from pydantic import Field, field_validator

from coldloop.devices import Address, Role
from coldloop.errors import InputError
from coldloop_drivers.profiles import Options, read_options
from coldloop_drivers.villas.formats import Layout

LOOPBACK = "127.0.0.1"
MAX_SIGNALS = 300
"""As many as a GTNET card has points."""
_EXAMPLE = "villas://HOST:PORT?listen=PORT&signal=N"
_ROLES_OF_OPTION = {
    "power": (Role.METER, Role.LOAD),
    "frequency_scale": (Role.METER,),
    "echo": (Role.LOAD,),
    "width": (Role.LOAD,),
}

SignalNumber = Annotated[int, Field(ge=0, lt=MAX_SIGNALS)]
BlockId = Annotated[int, Field(ge=0, lt=2**15)]


class VillasOptions(Options):
    listen: str
    """The port on which samples arrive, or IP:PORT to listen elsewhere than on loopback."""
    any_source_port: bool = False
    """For a simulator that does not send from the port on which it receives."""
    signal: SignalNumber
    """A meter's frequency or an operator's request, coming in; or a load's set-point, going out."""
    power: SignalNumber | None = None
    """The incoming signal with the power that a meter or a load measures."""
    echo: SignalNumber | None = None
    """The incoming signal in which the simulator repeats a load's set-point."""
    width: Annotated[int, Field(ge=1, le=MAX_SIGNALS)] = 1
    """The least number of signals in an outgoing sample."""
    in_width: Annotated[int, Field(ge=1)] | None = None
    """The number of signals in an incoming sample. Without it, the first sample sets it."""
    in_integers: frozenset[SignalNumber] = frozenset()
    """The incoming signals that are integers."""
    out_integers: frozenset[SignalNumber] = frozenset()
    """The outgoing signals that are integers."""
    in_id: BlockId | None = None
    """The ID of the OPAL-RT block whose packets are read, if the model has several that send."""
    out_id: BlockId = 1
    """The ID of the OPAL-RT block that receives the set-points."""
    frequency_scale: Annotated[float, Field(gt=0)] = 1.0
    """Multiplies the profile's scale of frequency: 50 for a signal in per unit of 50 Hz."""
    power_scale: float = 1.0
    """Multiplies the profile's scales of power: 1000 for signals in kW, or -1 to turn the sign."""
    timeout_s: Annotated[float, Field(ge=0.05, le=60)] = 2.0
    """How long to wait for a fresh sample or an echo, in real time."""

    @field_validator("in_integers", "out_integers", mode="before")
    @classmethod
    def _split(cls, text: str) -> list[str]:
        numbers = [number.strip() for number in text.split(",")]
        if not all(number.isdecimal() for number in numbers):
            raise ValueError("should be signal numbers with commas between them, such as 0,2,3")
        return numbers

    @field_validator("power_scale")
    @classmethod
    def _not_zero(cls, scale: float) -> float:
        if scale == 0:
            raise ValueError("would turn every reading into 0 W; leave it out")
        return scale


class UdpEnds(NamedTuple):
    """Hosts and ports."""

    peer: tuple[str, int]
    listen: tuple[str, int]
    any_source_port: bool = False


def read_device_options(address: Address, role: Role) -> VillasOptions:
    if len(address.options) < len(address.query):
        raise InputError(f"{address}: an option is given twice; keep one")
    options = read_options(VillasOptions, address)
    for key, roles in _ROLES_OF_OPTION.items():
        if key in address.options and role not in roles:
            raise InputError(f"{address}: {key} is for a {' or '.join(roles)}, not a {role}")
    return options


def shared_layout(devices: Iterable[VillasOptions]) -> Layout:
    """Each address must give the whole layout, because `release` and `probe` read only some."""
    first, *others = devices
    for key in Layout._fields:
        if any(getattr(options, key) != getattr(first, key) for options in others):
            raise InputError(f"its devices differ in {key}; write the same in all their addresses")
    return Layout(**{key: getattr(first, key) for key in Layout._fields})


def read_ends(addresses: Iterable[Address]) -> UdpEnds:
    """The two ends of the link that these addresses share."""
    first, *others = map(_ends, addresses)
    if any(ends != first for ends in others):
        raise InputError("listen and any_source_port must be the same for all of its devices")
    return first


def _ends(address: Address) -> UdpEnds:
    if not address.host or not address.port or address.path.strip("/"):
        raise InputError(f"{address}: write {_EXAMPLE}")
    if ":" in address.host:
        raise InputError(f"{address}: IPv6 is not supported; give the simulator's IPv4 address")
    options = read_options(VillasOptions, address)
    peer_host = LOOPBACK if address.host == "localhost" else address.host
    host, _, port = options.listen.rpartition(":")
    if host in ("", "localhost"):
        host = LOOPBACK
    if not (_ip(host) and port.isdecimal() and len(port) <= 5 and 0 < int(port) < 65536):
        raise InputError(
            f"{address}: listen: should be a port from 1 to 65535, or this computer's IPv4 "
            "address and a port, such as 192.0.2.5:12001"
        )
    if _is_loopback(host) and not _is_loopback(peer_host):
        raise InputError(
            f"{address}: a simulator on another computer cannot reach loopback; write "
            f"listen=IP:{port}, with this computer's address on the simulator's network"
        )
    ends = UdpEnds((peer_host, address.port), (host, int(port)), options.any_source_port)
    if ends.listen[1] == address.port and (host == peer_host or _is_loopback(peer_host)):
        raise InputError(f"{address}: listen is the simulator's own port; give the one it sends to")
    return ends


def _ip(host: str) -> ipaddress.IPv4Address | None:
    try:
        return ipaddress.IPv4Address(host)
    except ValueError:
        return None


def _is_loopback(host: str) -> bool:
    ip = _ip(host)
    return ip is not None and ip.is_loopback
