"""The flags of the commands that serve the live page."""

from typing import Annotated, Any

from typer import Option

from coldloop.errors import InputError

Dashboard = Annotated[bool, Option("--dashboard", help="Serve the live page, and print its link.")]
Host = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="Serve the page on this address, instead of on loopback."),
]
Port = Annotated[
    int | None,
    Option(metavar="N", min=0, max=65535, help="The page's port, instead of 8750; 0 is any."),
]


def page_address(dashboard: bool, host: str | None, port: int | None) -> dict[str, Any]:
    """The flags that were given, as arguments for the page."""
    given = {key: value for key, value in {"host": host, "port": port}.items() if value is not None}
    if given and not dashboard:
        raise InputError(f"--{min(given)} is for the live page; add --dashboard")
    return given
