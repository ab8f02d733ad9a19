"""The checks of the network that HELICS itself answers only with a time-out."""

import errno
import socket
import time

from coldloop.errors import ColdloopError, InputError

_RETRY_S = 0.2


def address_of(host: str) -> str:
    """The IPv4 address of a computer."""
    try:
        address = socket.gethostbyname(host)
    except (OSError, UnicodeError):
        raise InputError(f"helics.host: {host!r} is not known; give its IPv4 address") from None
    if address == "0.0.0.0":
        raise InputError("helics.host: give the one address at which all federates find the broker")
    return address


def check_free(address: str, port: int) -> None:
    """HELICS would only time out, or join the federation of whoever has the port."""
    for number in (port, port + 1):
        try:
            socket.create_server((address, number)).close()
        except OSError as error:
            if error.errno == errno.EADDRNOTAVAIL:
                raise InputError(
                    f"helics.host: {address} is another computer, so coldloop cannot start a "
                    "broker there; start one yourself, and set start_broker = false"
                ) from None
            raise ColdloopError(
                f"HELICS: port {number} is in use; choose another port, or set start_broker = "
                "false to join the broker there"
            ) from None


def wait_for_broker(address: str, port: int, wait_s: float) -> str:
    """Wait until a broker listens, and give this computer's address on the way to it."""
    end_s = time.monotonic() + wait_s
    while True:
        try:
            left_s = max(end_s - time.monotonic(), _RETRY_S)
            with socket.create_connection((address, port), left_s) as connection:
                return str(connection.getsockname()[0])
        except OSError as error:
            if time.monotonic() >= end_s:
                raise ColdloopError(
                    f"HELICS: no broker answered at {address}:{port} within {wait_s:g} s "
                    f"({error.strerror or error}). Start one there, check host and port, or set "
                    "start_broker = true. A broker on another computer needs --ipv4"
                ) from None
        time.sleep(_RETRY_S)
