"""coldloop inspect"""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from coldloop.cli.log_options import (
    LogColumn,
    LogDayFirst,
    LogHold,
    LogNominal,
    LogPeriod,
    LogQuantity,
    LogTimezone,
    LogUnit,
    log_flags,
    log_settings,
)
from coldloop.cli.options import Json
from coldloop.cli.output import print_json, print_table, warn

if TYPE_CHECKING:
    from coldloop.records.logs import Series

_UNITS = {"frequency": "Hz", "power": "W", "temperature": "deg C", "relay": "on", "request": "W"}


def inspect(
    logs: Annotated[list[str], Argument(metavar="LOG...", help="Files, folders or globs.")],
    quantity: LogQuantity = None,
    column: LogColumn = None,
    unit: LogUnit = None,
    timezone: LogTimezone = None,
    day_first: LogDayFirst = None,
    period: LogPeriod = None,
    hold: LogHold = None,
    nominal: LogNominal = None,
    as_json: Json = False,
) -> None:
    """Say what a log holds, and what was assumed, dropped and doubted in reading it.

    Example: coldloop inspect history.csv --quantity power
    """
    from coldloop.records.logs import read_log

    flags = log_flags(quantity, column, unit, timezone, day_first, period, hold, nominal)
    log = read_log(logs, log_settings(flags))
    asked = quantity or column
    listed = [_facts(series) for series in log.series if asked or series.quantity != "relay"]
    for warning in log.warnings:
        warn(f"warning: {warning}")
    if as_json:
        print_json({"series": listed, "warnings": log.warnings})
    else:
        header = (
            "series",
            "quantity",
            "samples",
            "missing",
            "from, to",
            "min, mean, max",
            "cycles",
        )
        print_table(header, map(_row, listed))


def _facts(series: "Series") -> dict[str, Any]:
    """A log with no dates starts at 0 and ends at its length in seconds."""
    facts = {
        "name": series.name,
        "quantity": series.quantity,
        "samples": series.samples,
        "missing": series.missing,
        "distrusted": series.distrusted,
        "start": series.start.isoformat() if series.start else 0.0,
        "end": series.end.isoformat() if series.end else series.duration_s,
        "duration_s": series.duration_s,
        "period_s": series.period_s,
        "min": series.minimum,
        "mean": series.mean,
        "max": series.maximum,
    }
    return facts | ({"cycles": series.cycles} if series.quantity == "power" else {})


def _row(facts: dict[str, Any]) -> list[object]:
    ends = (facts["start"], facts["end"])
    digits = {"frequency": 3, "power": 1}.get(facts["quantity"], 2)
    return [
        facts["name"],
        f"{facts['quantity']} ({_UNITS[facts['quantity']]})",
        facts["samples"],
        facts["missing"],
        ", ".join(end if isinstance(end, str) else f"{end:.10g} s" for end in ends),
        ", ".join(f"{facts[key]:.{digits}f}" for key in ("min", "mean", "max")),
        facts.get("cycles", ""),
    ]
