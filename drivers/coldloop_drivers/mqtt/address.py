"""What an MQTT address says: the broker, how to log in to it, and the device's topic."""

import os
import re
import secrets
import ssl
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, Field

from coldloop.devices import Address
from coldloop.errors import InputError
from coldloop.settings import Positive
from coldloop.text import detect_encoding
from coldloop_drivers.profiles import Options

MAX_TOPIC_CHARACTERS = 256
MAX_PASSWORD_BYTES = 4096
_LOGIN_KEYS = ("username", "password_env", "password_file", "ca_file")


def is_literal(topic: str) -> bool:
    """Whether a topic names one place: it is no filter and none of the broker's own."""
    special = re.search(r"[+#]|^\$", topic)
    return 0 < len(topic) <= MAX_TOPIC_CHARACTERS and topic.isprintable() and not special


def _literal(topic: str) -> str:
    if not is_literal(topic):
        raise ValueError(
            f"write one topic of 1 to {MAX_TOPIC_CHARACTERS} printable characters, "
            "with no + or # and no leading $"
        )
    return topic


Topic = Annotated[str, AfterValidator(_literal)]


class MqttOptions(Options):
    topic: Topic | None = None
    base: Topic | None = None
    """Zigbee2MQTT's base topic, if that is more than the first level of `topic`."""
    channel: Annotated[int, Field(ge=0, le=32)] | None = None
    """Which relay, as the device counts them. The first by default."""
    timeout_s: Positive = 5.0
    """How long the device may take to answer, in real time."""
    username: str | None = None
    password_env: str | None = None
    password_file: str | None = None
    ca_file: str | None = None


def new_client_id() -> str:
    return f"coldloop-{secrets.token_hex(6)}"


@dataclass(frozen=True)
class Login:
    """All that it takes to connect to one broker."""

    host: str
    port: int
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None
    client_id: str = field(default_factory=new_client_id)
    """Kept across connections, so that the broker drops an old one when a new one comes."""


def read_login(link: Address, options: Iterable[MqttOptions]) -> Login:
    """The login that the addresses on one broker give between them."""
    given: dict[str, str] = {}
    for one in options:
        for key in _LOGIN_KEYS:
            if (value := getattr(one, key)) and given.setdefault(key, value) != value:
                raise InputError(f"{link.link}: its devices differ in {key}; give them the same")
    if not link.host or link.path or link.port == 0:
        raise InputError(f"{link.link}: write the address as {link.scheme}://HOST:PORT?topic=TOPIC")
    secure = link.scheme == "mqtts"
    if "ca_file" in given and not secure:
        raise InputError(f"{link.link}: ca_file needs TLS; write mqtts:// in place of mqtt://")
    return Login(
        link.host,
        link.port or (8883 if secure else 1883),
        given.get("username"),
        _password(link.link, given),
        _tls(link.link, given.get("ca_file")) if secure else None,
    )


def _password(link: str, given: dict[str, str]) -> str | None:
    # No message repeats these two options: someone may have typed the password itself there.
    variable, path = given.get("password_env"), given.get("password_file")
    if variable and path:
        raise InputError(f"{link}: give password_env or password_file, not both")
    if (variable or path) and "username" not in given:
        raise InputError(f"{link}: a password needs a user; add username=NAME")
    if variable:
        if not os.environ.get(variable):
            raise InputError(f"{link}: the variable that password_env names is not set; export it")
        return os.environ[variable]
    if not path:
        return None
    try:
        with Path(path).expanduser().open("rb") as file:
            data = file.read(MAX_PASSWORD_BYTES + 1)
        lines = [line for line in data.decode(detect_encoding(data)).splitlines() if line.strip()]
    except OSError as error:
        raise InputError(f"{link}: password_file cannot be read: {error.strerror}") from None
    except ValueError:
        lines = []
    if len(lines) != 1 or len(data) > MAX_PASSWORD_BYTES:
        raise InputError(f"{link}: password_file must hold the password alone, on one line of text")
    return lines[0].strip()


class _TlsSocket(ssl.SSLSocket):
    """The client library leaves its socket open if the handshake fails."""

    def do_handshake(self, block: bool = False) -> None:
        try:
            super().do_handshake(block)
        except OSError:
            self.close()
            raise


def _tls(link: str, ca_file: str | None) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=Path(ca_file).expanduser() if ca_file else None)
    except (OSError, ValueError) as error:
        raise InputError(
            f"{link}: ca_file {ca_file}: {error}; name a file of PEM certificates"
        ) from None
    context.sslsocket_class = _TlsSocket
    return context
