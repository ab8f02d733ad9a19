"""The flags that say how to read a log, shared by the commands that read one."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

if TYPE_CHECKING:
    from coldloop.records.logs import LogSettings

LogQuantity = Annotated[
    str | None,
    Option("--quantity", metavar="Q", help="Read only frequency, power or temperature."),
]
LogColumn = Annotated[
    list[str] | None,
    Option(
        "--column",
        metavar="NAME",
        help="Read this column or entity: a name, glob or number from 1.",
    ),
]
LogUnit = Annotated[
    str | None,
    Option("--unit", metavar="UNIT", help="The log's unit: Hz, mHz, pu, W, mW, kW, MW, C, F or K."),
]
LogTimezone = Annotated[
    str | None,
    Option("--timezone", metavar="ZONE", help="The zone of the log's stamps, as Europe/Berlin."),
]
LogDayFirst = Annotated[
    bool | None, Option("--day-first/--month-first", help="How to read a date like 01/02/2024.")
]
LogPeriod = Annotated[
    float | None,
    Option("--period", metavar="SECONDS", help="The time between rows of a log with no times."),
]
LogHold = Annotated[
    float | None,
    Option("--hold", metavar="SECONDS", help="How long a row stands in a log of changes only."),
]
LogNominal = Annotated[
    float | None,
    Option("--nominal", metavar="HZ", help="What a logged deviation or per-unit value refers to."),
]


def log_flags(
    quantity: str | None = None,
    column: list[str] | None = None,
    unit: str | None = None,
    timezone: str | None = None,
    day_first: bool | None = None,
    period_s: float | None = None,
    hold_s: float | None = None,
    nominal_hz: float | None = None,
    *,
    table: str = "",
) -> dict[str, Any]:
    """The flags that were given, by setting. With `table`, as overrides of that config table."""
    flags = {
        "quantity": quantity,
        "column": column or None,
        "unit": unit,
        "timezone": timezone,
        "day_first": day_first,
        "period_s": period_s,
        "hold_s": hold_s,
        "nominal_hz": nominal_hz,
    }
    prefix = f"{table}." if table else ""
    return {prefix + key: value for key, value in flags.items() if value is not None}


def log_settings(flags: dict[str, Any]) -> "LogSettings":
    """Check what `log_flags` gave."""
    from coldloop.records.logs import LogSettings
    from coldloop.settings import check

    return check(LogSettings, flags, "the log's flags")
