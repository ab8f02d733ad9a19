"""What a Modbus address says about its device and its link."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, field_validator

from coldloop.devices import Address
from coldloop.errors import InputError
from coldloop.settings import Positive
from coldloop_drivers.profiles import Options, read_options

TCP, RTU, RTU_OVER_TCP = "modbus", "modbus-rtu", "modbus-rtu-tcp"
MAX_RTU_UNIT = 247
LONGEST_TIMEOUT_S = 5
_DEFAULT_PORTS = {TCP: 502, RTU_OVER_TCP: 4196}
_BITS_PER_BYTE = 11
_FRAME_GAP_BYTES = 3.5
_SHORTEST_FRAME_GAP_S = 0.00175
"""The standard fixes the gap between frames at this above 19200 baud."""


class LinkOptions(Options):
    """One device's address may give these for all on its link."""

    baud: Annotated[int, Field(ge=300, le=4_000_000)] = 9600
    parity: Annotated[Literal["N", "E", "O"], BeforeValidator(str.upper)] = "N"
    stop_bits: Annotated[int, Field(ge=1, le=2)] = 1
    pause_s: Annotated[float, Field(ge=0, le=1)] = 0.0
    """Silence between a reply and the next request."""
    connect_delay_s: Annotated[float, Field(ge=0, le=10)] = 0.0
    """The wait between opening the link and the first request."""


class DeviceOptions(LinkOptions):
    unit: Annotated[int, Field(ge=0, le=255)] = 1
    timeout_s: Annotated[float, Field(ge=0.01, le=LONGEST_TIMEOUT_S)] = 1.0
    """How long the device may take to reply, in real time, on top of the time on the wire."""
    channel: Annotated[int, Field(ge=1)] = 1
    """A relay's number as printed on its board."""
    contact: Annotated[Literal["nc", "no"], BeforeValidator(str.lower)] = "nc"
    """Whether the fridge is on the relay's normally closed or normally open contact."""
    word_order: Literal["big", "little"] | None = None
    """Overrides the profile's, for a device where it is a setting."""
    power_scale: float = 1.0
    """Multiplies the profile's scale of power: a transformer ratio, or -1 to turn the sign."""
    check_voltage: bool | None = None
    """Whether the voltage must be a mains voltage. By default it must, unless `power_scale` is a
    transformer ratio."""
    instance: Annotated[int, Field(ge=1)] | None = None
    """Which one to use, where a unit has several of the profile's SunSpec model."""
    watchdog_s: Positive | None = None
    """Overrides the profile's: how long a load keeps a set-point that is not written again."""

    @field_validator("power_scale")
    @classmethod
    def _not_zero(cls, scale: float) -> float:
        if scale == 0:
            raise ValueError("would turn every reading into 0 W; leave it out")
        return scale


@dataclass(frozen=True)
class ModbusLink:
    address: Address
    options: LinkOptions

    @property
    def is_serial(self) -> bool:
        return self.address.scheme == RTU

    @property
    def is_rtu(self) -> bool:
        """Whether frames end in a CRC and carry no transaction id."""
        return self.address.scheme != TCP

    @property
    def port(self) -> int:
        return self.address.port or _DEFAULT_PORTS[self.address.scheme]

    def wire_s(self, size: float) -> float:
        """How long this many bytes take on the serial line, if there is one."""
        return size * _BITS_PER_BYTE / self.options.baud if self.is_rtu else 0.0

    @property
    def silence_s(self) -> float:
        """How long the line must have been silent before a request."""
        if not self.is_rtu:
            return self.options.pause_s
        return max(self.options.pause_s, self.wire_s(_FRAME_GAP_BYTES), _SHORTEST_FRAME_GAP_S)

    def settings_to_check(self, unit: int) -> str:
        """What can be wrong when a unit never answers."""
        number, wiring = f"the unit number ({unit})", "the wiring (A and B may be swapped)"
        if self.is_serial:
            return (
                f"the baud rate ({self.options.baud}), the parity ({self.options.parity}), "
                f"the stop bits ({self.options.stop_bits}), {number} and {wiring}"
            )
        gateway = f"the gateway's baud rate and parity, and {wiring}"
        if self.is_rtu:
            return f"{number}, {gateway}"
        return f"{number}; behind a gateway, also check {gateway}"


def read_device_options(address: Address) -> DeviceOptions:
    if len(address.options) < len(address.query):
        raise InputError(f"{address}: an option is given twice; keep one")
    options = read_options(DeviceOptions, address)
    if address.scheme != TCP and not 1 <= options.unit <= MAX_RTU_UNIT:
        raise InputError(f"{address}: unit: should be 1 to {MAX_RTU_UNIT} on a serial bus")
    return options


def read_link(addresses: Iterable[Address]) -> ModbusLink:
    """The link that these addresses share."""
    given: dict[str, Any] = {}
    for address in addresses:
        options = read_device_options(address)
        for key in address.options.keys() & LinkOptions.model_fields.keys():
            value = getattr(options, key)
            if given.setdefault(key, value) != value:
                raise InputError(
                    f"{address}: {key} is {given[key]} for another device on this link; "
                    "make them agree"
                )
    if address.scheme == RTU:
        if address.port or bool(address.host) == bool(address.path):
            raise InputError(f"{address}: name a serial port, as in {RTU}:///dev/ttyUSB0?unit=1")
    elif not address.host or address.path.strip("/"):
        raise InputError(f"{address}: write {address.scheme}://HOST:PORT?unit=1")
    return ModbusLink(address, LinkOptions(**given))
