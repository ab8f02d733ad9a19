"""Where the page listens, and whose requests it takes."""

import errno
import ipaddress
import secrets
import socket

from aiohttp import web

from coldloop.errors import InputError

LOOPBACK = "127.0.0.1"
DEFAULT_PORT = 8750

HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class PageAccess:
    """A listening socket, the names that it answers to, and a new token for the controls."""

    def __init__(self, host: str = LOOPBACK, port: int = DEFAULT_PORT) -> None:
        host = host.strip().strip("[]").lower()
        self.socket = _listen(host, port)
        address, port = self.socket.getsockname()[:2]
        self._hosts = {_in_url(name) for name in ("localhost", LOOPBACK, "::1", host, address)}
        self._token = secrets.token_urlsafe(18)
        self.link = f"http://{_in_url(host)}:{port}/#token={self._token}"
        """A browser sends the fragment nowhere, so the token is in no request line."""

    def check_origin(self, request: web.Request) -> None:
        """Refuse another site's page, also one whose name has been pointed at this machine."""
        host = request.headers.get("Host", "").lower()
        name, _, port = host.rpartition(":")
        if (name if port.isdecimal() else host) not in self._hosts:  # a tunnel has its own port
            raise web.HTTPForbidden(text="Unknown host. Open the link that coldloop printed.")
        if request.headers.get("Origin", f"http://{host}").lower() != f"http://{host}":
            raise web.HTTPForbidden(text="Requests from other sites are refused.")

    def check_token(self, request: web.Request) -> None:
        """Refuse a `request` that lacks the link's token."""
        given = request.headers.get("Authorization", "").encode(errors="replace")
        if not secrets.compare_digest(given, f"Bearer {self._token}".encode()):
            raise web.HTTPForbidden(text="The controls need the link that coldloop printed.")


def _listen(host: str, port: int) -> socket.socket:
    remedy = "give --host one address or name of this machine"
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        ipv4 = [one for one in found if one[0] == socket.AF_INET]
        family, *_, address = (ipv4 or found)[0]
        if ipaddress.ip_address(address[0]).is_unspecified:
            raise InputError(f"{host} is every network at once, and makes no link; {remedy}")
        return socket.create_server(address, family=family)
    except (socket.gaierror, UnicodeError):
        raise InputError(f"the live page cannot listen on {host!r}; {remedy}") from None
    except OSError as error:
        problem = {
            errno.EADDRINUSE: "the port is in use; choose another with --port, or 0 for a free one",
            errno.EACCES: "that port is not allowed; choose one above 1023 with --port",
        }.get(error.errno or 0, remedy)
        raise InputError(f"the live page cannot listen on {host}:{port}: {problem}") from None


def _in_url(host: str) -> str:
    return f"[{host}]" if ":" in host else host
