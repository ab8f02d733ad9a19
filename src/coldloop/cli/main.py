"""The `coldloop` program: its commands, and errors turned into exit statuses."""

import functools
import importlib
from collections.abc import Callable
from typing import Annotated, Any

import typer

from coldloop.cli.output import say, warn
from coldloop.errors import ColdloopError, InputError

COMMANDS = (
    *("run", "init", "report", "export"),
    *("check", "probe", "pair", "release", "emulate"),
    *("inspect", "replay"),
    *("simulate", "compare", "sweep", "qualify", "reproduce"),
)
"""In the order of --help. Each is the function of its name in the module of its name."""

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        say(f"coldloop {version('coldloop')}")
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Grid frequency control with fridges. Start with: coldloop run syslab"""


def _with_exit_status(command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    def guarded(**arguments: Any) -> None:
        try:
            command(**arguments)
        except (ColdloopError, OSError) as error:
            warn(f"error: {error}")
            raise typer.Exit(2 if isinstance(error, InputError) else 1) from None

    return guarded


for _name in COMMANDS:
    _command = getattr(importlib.import_module(f"coldloop.cli.commands.{_name}"), _name)
    # Left to itself, the list of commands cuts a summary that a narrow terminal has no room for.
    app.command(short_help=_command.__doc__.partition("\n")[0])(_with_exit_status(_command))
