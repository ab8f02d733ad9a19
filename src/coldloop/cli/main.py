"""The `coldloop` program: its commands, and errors turned into exit statuses."""

import contextlib
import functools
import importlib
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from coldloop.cli.driver_options import with_driver_flag
from coldloop.cli.output import only_json, printable, say, warn
from coldloop.errors import ColdloopError, InputError
from coldloop.masking import mask_secrets, mask_value

COMMANDS = (
    *("run", "init", "report", "export"),
    *("check", "probe", "pair", "release", "emulate"),
    *("inspect", "replay"),
    *("simulate", "compare", "sweep", "qualify", "reproduce"),
)
"""In the order of --help. Each is the function of its name in the module of its name."""
_WITH_DRIVERS = ("run", "check", "probe", "pair", "release", "emulate", "compare", "qualify")

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        from coldloop import __version__

        say(f"coldloop {__version__}")
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Grid frequency control with fridges. Start with: coldloop run syslab"""


class _Command(TyperCommand):
    """Surplus arguments mostly come from a pattern that the shell has expanded."""

    allow_extra_args = True

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        if extra := super().parse_args(ctx, args):
            more = f" and {len(extra) - 1} more" if len(extra) > 1 else ""
            first = printable(mask_value(extra[0]))
            ctx.fail(
                f"unexpected argument {first}{more}. Give one path; a pattern for "
                "logs, or a path with spaces, goes in quotes."
            )
        return []


def _with_exit_status(command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    def guarded(**arguments: Any) -> None:
        try:
            with only_json() if arguments.get("as_json") else contextlib.nullcontext():
                command(**arguments)
        except (ColdloopError, OSError) as error:
            warn(f"error: {mask_secrets(str(error))}")
            raise typer.Exit(2 if isinstance(error, InputError) else 1) from None

    return guarded


for _name in COMMANDS:
    _command = getattr(importlib.import_module(f"coldloop.cli.commands.{_name}"), _name)
    # Left to itself, the list of commands cuts a summary that a narrow terminal has no room for.
    _summary = _command.__doc__.partition("\n")[0]
    if _name in _WITH_DRIVERS:
        _command = with_driver_flag(_command)
    app.command(cls=_Command, short_help=_summary)(_with_exit_status(_command))
