"""The `coldloop` program: its commands, and errors turned into exit statuses."""

import functools
import importlib
import pkgutil
from collections.abc import Callable
from typing import Any

import typer

from coldloop.cli import commands
from coldloop.cli.output import warn
from coldloop.errors import ColdloopError, InputError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


@app.callback()
def _main() -> None:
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


for _module in pkgutil.iter_modules(commands.__path__):
    _command = getattr(importlib.import_module(f"{commands.__name__}.{_module.name}"), _module.name)
    app.command()(_with_exit_status(_command))
