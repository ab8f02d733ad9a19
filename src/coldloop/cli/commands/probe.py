"""coldloop probe"""

from typing import Annotated

from typer import Argument, Option

from coldloop.cli.options import Json
from coldloop.cli.output import print_json, say


def probe(
    address: Annotated[str, Argument(metavar="ADDRESS", help="As in a config.")],
    profile: Annotated[str, Option(metavar="NAME", help="A bundled profile, or a TOML file.")],
    timeout: Annotated[float, Option(metavar="S", min=0.1, help="How long to wait.")] = 15.0,
    as_json: Json = False,
) -> None:
    """Read one device once.

    Example: coldloop probe 'modbus://127.0.0.1:5020?unit=1' --profile deif-mic2
    """
    import asyncio

    from coldloop.devices import Address
    from coldloop.trial import bench

    values = asyncio.run(bench.probe(Address.parse(address), profile, timeout))
    print_json(values) if as_json else say("\n".join(f"{k} = {v:.7g}" for k, v in values.items()))
