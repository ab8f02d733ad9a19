"""coldloop init"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from coldloop.cli.options import Json
from coldloop.cli.output import command_line, print_json, print_table, say
from coldloop.errors import InputError

_COMMANDS = {"trial": "run", "study": "simulate", "sweep": "sweep"}
_DEVICE_TABLES = {"meter", "battery", "dump_load", "signal", "fridge"}


def init(
    name: Annotated[str, Argument(metavar="[NAME]", help="The bundled config to copy.")] = "syslab",
    path: Annotated[
        Path | None,
        Argument(metavar="[PATH]", help="Where to put the copy. The default is NAME.toml."),
    ] = None,
    listing: Annotated[bool, Option("--list", help="List the bundled configs instead.")] = False,
    as_json: Json = False,
) -> None:
    """Copy a bundled config to edit.

    Example: coldloop init bench-example my-bench.toml
    """
    from coldloop.errors import suggest
    from coldloop.settings import bundled_configs, config_kind
    from coldloop.toml import read_toml

    bundled = bundled_configs()
    if listing:
        rows = [
            {
                "name": one,
                "command": _COMMANDS[config_kind(at)],
                "description": read_toml(at)["description"],
            }
            for one, at in bundled.items()
        ]
        if as_json:
            return print_json({"configs": rows})
        return print_table(["Name", "Command", "What it is"], [list(row.values()) for row in rows])
    if (name := name.removesuffix(".toml")) not in bundled:
        raise InputError(f"no bundled config is called {name!r}: {suggest(name, bundled)}")
    path = path or Path()
    path = path / f"{name}.toml" if path.is_dir() else path
    try:
        with path.open("xb") as copy:
            copy.write(bundled[name].read_bytes())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give another PATH") from None
    if as_json:
        return print_json({"config": path})
    return say(f"Edit {path}, then: {command_line(_first_command(path), path)}")


def _first_command(config: Path) -> str:
    """A site file is checked before it is run."""
    from coldloop.settings import config_kind
    from coldloop.toml import read_toml

    if read_toml(config).keys() & _DEVICE_TABLES:
        return "check"
    return _COMMANDS[config_kind(config)]
