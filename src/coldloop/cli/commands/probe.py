"""coldloop probe"""

from typing import Annotated

from typer import Argument, Exit, Option

from coldloop.cli.options import Json
from coldloop.cli.output import print_json, say, warn
from coldloop.devices import Role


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

    Of a simulator it also lists every incoming signal, and the address needs no signal=N for that.

    The exit status is 1 if a value that its profile lists is missing.

    Example: coldloop probe 'modbus://127.0.0.1:5020?unit=1' --profile deif-mic2
    """
    import coldloop

    values, missing, signals = coldloop.probe(address, profile, timeout_s=timeout, role=role)
    if as_json:
        extras = {"missing": missing, "signals": signals}
        print_json(values | {key: found for key, found in extras.items() if found})
    else:
        for signal in signals:
            say(_signal_line(signal))
        for name, value in values.items():
            say(f"{name} = {value:.7g}")
    for name, reason in missing.items():
        warn(f"error: no {name}: {reason}")
    if missing:
        raise Exit(1)


def _signal_line(signal: dict[str, float]) -> str:
    """Such as "signal 1 = 1.639519e-41 (as integer: 11700)"."""
    texts = {
        key: str(number) if isinstance(number, int) else f"{number:.7g}"
        for key, number in signal.items()
    }
    line = f"signal {texts.pop('index')} = {texts.pop('value')}"
    return line + "".join(f" ({key.replace('_', ' ')}: {text})" for key, text in texts.items())
