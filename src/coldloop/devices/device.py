"""What a device is, where it is, and what it says."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple, Self
from urllib.parse import parse_qsl, quote, unquote, urlencode, urlsplit

from coldloop.errors import InputError
from coldloop.masking import is_secret_name, mask_secrets


class Quantity(StrEnum):
    """What a reading measures. Consumption is positive."""

    FREQUENCY = "frequency"
    POWER = "power"
    TEMPERATURE = "temperature"
    RELAY = "relay"
    """1 while the fridge has power and 0 while it has none, however the contact is wired."""
    REQUEST = "request"
    """The reduction in consumption that an operator asks for."""
    COMPRESSOR = "compressor"
    """1 while a fridge's own controller runs the compressor, and 0 otherwise."""
    DEFROST = "defrost"
    """1 during a defrost, and 0 otherwise."""
    DOOR = "door"
    """1 while the door is open, and 0 while it is shut."""

    @property
    def column(self) -> str:
        """The name with its unit, as in frames and JSON."""
        return f"{self}_{_UNITS[self]}"


_UNITS = {
    "frequency": "hz",
    "power": "w",
    "temperature": "c",
    "relay": "on",
    "request": "w",
    "compressor": "on",
    "defrost": "on",
    "door": "open",
}


class Role(StrEnum):
    """What a device does for the controller, whatever its make."""

    METER = "meter"
    """Reports frequency and power, as it has them."""
    PLUG = "plug"
    """Switches a fridge. Reports its relay, and power if it measures it."""
    THERMOMETER = "thermometer"
    """Reports temperature."""
    LOAD = "load"
    """Follows a power set-point: the battery or the dump load. Reports power if it measures it."""
    SIGNAL = "signal"
    """Reports an operator's request."""


class Reading(NamedTuple):
    """One fresh value, or a marked gap: `value` is then None and `note` says why."""

    time_s: float
    device: str
    quantity: Quantity
    value: float | None
    note: str = ""


TRIPPED = "tripped: "
"""How the note of a relay reading begins if the plug's own protection has opened the relay."""


def trip_cause(note: str) -> str | None:
    """The cause that the note of a relay reading gives for a trip, if it tells of one."""
    return note.removeprefix(TRIPPED) if note.startswith(TRIPPED) else None


def _options(query: str) -> tuple[tuple[str, str], ...]:
    """A piece with no = that follows a secret is the rest of that secret, as in pass=a&b."""
    pieces: list[str] = []
    for piece in query.replace("+", "%2B").split("&"):
        if pieces and "=" not in piece and is_secret_name(unquote(pieces[-1].partition("=")[0])):
            pieces[-1] += f"%26{piece}"
        else:
            pieces.append(piece)
    return tuple(parse_qsl("&".join(pieces), keep_blank_values=True))


def _has_credentials(text: str) -> bool:
    """Whether an address has a `password` option, or a login before its host.

    A password may hold a / or a ?, so any @ that comes before the first option's value counts,
    except in the name of a file or a serial port.
    """
    link, _, query = text.partition("?")
    if any(key.lower() == "password" for key, _ in _options(query)):
        return True
    is_file = re.match(r"\s*[\w+.-]+:///[^/:]*/", link)
    return not is_file and "@" in link + query.partition("=")[0]


@dataclass(frozen=True)
class Address:
    """A URL whose scheme picks the driver, host or path the link, and query the device on it."""

    scheme: str
    host: str = ""
    port: int | None = None
    path: str = ""
    query: tuple[tuple[str, str], ...] = ()

    @classmethod
    def parse(cls, text: str) -> Self:
        """No error repeats the text, because a mistyped address may hold a password anywhere."""
        if _has_credentials(text):
            raise InputError(
                "an address holds no credentials, because it goes into the record; "
                "use ?username=NAME with password_env=VARIABLE or password_file=PATH"
            )
        try:
            url = urlsplit(text.strip(), allow_fragments=False)
            port = url.port
        except ValueError:
            raise InputError("the address has a malformed host or port") from None
        if "://" not in text or not url.scheme or not (url.hostname or url.path):
            raise InputError("that is no address; write one like modbus://HOST:502?unit=1")
        return cls(url.scheme, url.hostname or "", port, unquote(url.path), _options(url.query))

    @property
    def link(self) -> str:
        """The bus, stick or broker, as this address spells it."""
        host = f"[{self.host}]" if ":" in self.host else self.host
        port = "" if self.port is None else f":{self.port}"
        return f"{self.scheme}://{host}{port}{quote(self.path, safe='/:')}"

    @property
    def options(self) -> Mapping[str, str]:
        return dict(self.query)

    def __str__(self) -> str:
        query = urlencode(self.query, safe="/:", quote_via=quote)
        return f"{self.link}?{query}" if query else self.link

    def __repr__(self) -> str:
        return f"Address.parse({mask_secrets(str(self))!r})"


@dataclass(frozen=True)
class Device:
    """One entry of a site file."""

    name: str
    role: Role
    address: Address
    profile: str
    """The name of a bundled profile, or the path of a TOML file."""
    period_s: float
    """How often the controller needs a fresh reading, in lab time."""
    seed: int = 0
    """For a model's random numbers. It follows from the trial's seed and the device's name."""
