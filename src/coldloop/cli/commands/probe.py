"""coldloop probe"""

from typing import Annotated

from typer import Argument, Exit, Option

from coldloop.cli.options import Json
from coldloop.cli.output import print_json, say, warn
from coldloop.devices import Address, Role


def probe(
    address: Annotated[
        str, Argument(metavar="ADDRESS", help="The device's address, as in a site file.")
    ],
    profile: Annotated[
        str,
        Option(metavar="NAME", help="The device's make: a bundled profile, or your own TOML file."),
    ],
    timeout: Annotated[
        float, Option(metavar="S", min=0.1, help="Seconds to wait for the readings.")
    ] = 15.0,
    role: Annotated[
        Role | None,
        Option(help="The role to read the device in, if its profile has several."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Read one device once, and print its values.

    The exit status is 1 if a value that its profile lists is missing.

    Example: coldloop probe 'modbus://127.0.0.1:5020?unit=1' --profile deif-mic2
    """
    import asyncio

    from coldloop.bench.probe import probe_device

    probing = probe_device(Address.parse(address), profile, timeout, role)
    values, missing = asyncio.run(probing)
    if as_json:
        print_json({**values, "missing": missing} if missing else values)
    else:
        for name, value in values.items():
            say(f"{name} = {value:.7g}")
    for name, reason in missing.items():
        warn(f"error: no {name}: {reason}")
    if missing:
        raise Exit(1)
