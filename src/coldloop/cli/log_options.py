"""The flags that say how to read a log, shared by the commands that read one."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from typer import Option

if TYPE_CHECKING:
    from coldloop.logs import LogSettings

Command = Callable[..., None]
LogFlags = Mapping[str, Any]
"""The flags that were given, by setting."""


class _LogFlag(NamedTuple):
    kind: Any
    spelling: str
    metavar: str | None
    help: str


_FLAGS = {
    "quantity": _LogFlag(
        str, "--quantity", "Q", "Read only this: frequency, power or temperature."
    ),
    "column": _LogFlag(
        list[str],
        "--column",
        "NAME",
        "Read only this column: a name, a glob or a number from 1. May be repeated.",
    ),
    "unit": _LogFlag(
        str, "--unit", "UNIT", "The log's unit, such as Hz, mHz, pu, W, kW, Wh, kWh, C or F."
    ),
    "timezone": _LogFlag(str, "--timezone", "ZONE", "The log's time zone, such as Europe/Berlin."),
    "day_first": _LogFlag(
        bool, "--day-first/--month-first", None, "How to read a date like 01/02/2024."
    ),
    "year_first": _LogFlag(bool, "--year-first", None, "Read 24.02.01 as 1 February 2024."),
    "energy": _LogFlag(
        str,
        "--energy",
        "KIND",
        "Whether energy is logged as a counter or per interval: counter or interval.",
    ),
    "period_s": _LogFlag(
        float, "--period", "SECONDS", "The time between rows, if the log has no times."
    ),
    "hold_s": _LogFlag(
        float, "--hold", "SECONDS", "How long a value may hold, if only changes are logged."
    ),
    "nominal_hz": _LogFlag(
        float,
        "--nominal",
        "HZ",
        "The nominal frequency, if the log has deviations or per-unit values.",
    ),
}
_FRIDGE_FLAGS = {
    "cabinet": _LogFlag(str, "--cabinet", "NAME", "The column of the cabinet's temperature."),
    "compressor": _LogFlag(str, "--compressor", "NAME", "The column of the compressor's state."),
    "defrost": _LogFlag(str, "--defrost", "NAME", "The column that is on during a defrost."),
    "door": _LogFlag(str, "--door", "NAME", "The column that is on while the door is open."),
    "rated_power_w": _LogFlag(
        float, "--rated-power", "WATTS", "What the compressor draws, if no power is logged."
    ),
}


def with_log_flags(
    *, without: tuple[str, ...] = (), fridges: bool = False
) -> Callable[[Command], Command]:
    """Give a command the flags, which reach it together as its last argument, `log_flags`.

    A command that reads the logs of `fridges` also gets the flags that name a fridge's columns.
    """
    keys = [key for key in _FLAGS if key not in without]
    if fridges:
        keys += _FRIDGE_FLAGS

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def gathered(**arguments: Any) -> None:
            flags = {key: arguments.pop(key) for key in keys}
            given = {key: value for key, value in flags.items() if value not in (None, [])}
            command(**arguments, log_flags=given)

        # typer reads a command's options from its signature, where the flags replace `log_flags`.
        *own, _ = inspect.signature(command).parameters.values()
        vars(gathered)["__signature__"] = inspect.Signature([*own, *map(_parameter, keys)])
        return gathered

    return decorate


def _parameter(key: str) -> inspect.Parameter:
    flag = (_FLAGS | _FRIDGE_FLAGS)[key]
    option = Option(flag.spelling, metavar=flag.metavar, help=flag.help)
    annotation: Any = Annotated[flag.kind | None, option]
    return inspect.Parameter(
        key, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def as_arguments(flags: LogFlags) -> list[str]:
    """The flags as they are typed."""
    arguments = []
    for key, value in flags.items():
        spelling, _, opposite = (_FLAGS | _FRIDGE_FLAGS)[key].spelling.partition("/")
        if isinstance(value, bool):
            arguments.append(spelling if value else opposite)
        else:
            for one in value if isinstance(value, list) else [value]:
                arguments += [spelling, str(one)]
    return arguments


def in_table(table: str, flags: LogFlags) -> dict[str, Any]:
    """The flags as overrides of a config's table."""
    return {f"{table}.{key}": value for key, value in flags.items()}


def log_settings(flags: LogFlags) -> "LogSettings":
    from coldloop.logs import LogSettings
    from coldloop.settings import check

    return check(LogSettings, flags, "the log's flags")
