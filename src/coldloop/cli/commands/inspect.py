"""coldloop inspect"""

from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from coldloop.cli.log_options import LogFlags, as_arguments, log_settings, with_log_flags
from coldloop.cli.options import Json
from coldloop.cli.output import command_line, print_json, say, warn

if TYPE_CHECKING:
    from coldloop.logs import Log, Series
    from coldloop.logs.series import StateColumn


@with_log_flags(fridges=True)
def inspect(
    logs: Annotated[list[str], Argument(metavar="LOG...", help="Log files, folders or globs.")],
    as_json: Json = False,
    *,
    log_flags: LogFlags,
) -> None:
    """Show what a log holds, and how it is read.

    Lists each series of frequency, power or temperature, and warns of anything that was assumed or
    left out. The format is worked out from the file, so give a flag only to correct a wrong guess.

    Example: coldloop inspect history.csv --quantity power
    """
    from coldloop.logs import read_log
    from coldloop.logs.cold_rooms import named_columns

    settings = log_settings(log_flags)
    found = read_log(logs, settings)
    # A compressor's state that was found by its name is listed as a series only when asked for.
    shown = {"frequency", "power", "temperature", "request"}
    if "quantity" in log_flags or "column" in log_flags:
        shown.add("relay")
    if settings.quantity:
        shown.add(settings.quantity)
    listed = [_facts(series) for series in found.series if series.quantity in shown]
    command = _suggested_command(logs, log_flags, found)
    for warning in found.warnings:
        warn(f"warning: {warning}")
    if as_json:
        print_json(
            {
                "series": listed,
                "states": [asdict(state) for state in found.state_columns],
                "suggested_command": command,
                "warnings": found.warnings,
            }
        )
        return
    paragraphs = [_lines(facts) for facts in listed]
    if found.state_columns:
        paragraphs.append(_state_lines(found.state_columns))
    if command:
        paragraphs.append(
            [
                "To replay it as one fridge, check that these are the right columns, and run:",
                f"  {command}",
                "If no power is logged, add the compressor's with --rated-power WATTS.",
            ]
        )
    elif any(state.starts for state in found.state_columns) and not named_columns(settings):
        paragraphs.append(
            [
                "To read it as one fridge, name its columns with --cabinet, --compressor, "
                "--defrost and --door."
            ]
        )
    say("\n\n".join("\n".join(lines) for lines in paragraphs))


def _suggested_command(logs: list[str], log_flags: LogFlags, found: "Log") -> str | None:
    if not found.suggested_flags:
        return None
    kept = {key: value for key, value in log_flags.items() if key not in ("quantity", "column")}
    return command_line("replay", *logs, *as_arguments(kept), *found.suggested_flags)


def _state_lines(states: "Sequence[StateColumn]") -> list[str]:
    lines = ["State columns"]
    several_logs = len({state.log for state in states}) > 1
    constant: dict[str, list[str]] = {"always on": [], "always off": []}
    for state in states:
        name = f"{state.log}: {state.column}" if several_logs else state.column
        if state.on_share == 1:
            constant["always on"].append(name)
        elif state.on_share == 0:
            constant["always off"].append(name)
        else:
            lines.append(
                f"  {name}: on in {state.on_share:.1%} of the rows, starts: {state.starts}"
            )
    return lines + [f"  {how}: {', '.join(names)}" for how, names in constant.items() if names]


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
    if series.quantity == "power":
        facts["cycles"] = series.cycles
    return facts


def _moment(moment: str | float) -> str:
    if isinstance(moment, str):
        return moment.replace("T", " ")
    return f"{moment:.10g} s"


def _lines(facts: dict[str, Any]) -> list[str]:
    from coldloop.logs.series import SHOWN_UNITS

    quantity = facts["quantity"]
    digits = {"frequency": 3, "power": 1}.get(quantity, 2)
    levels = ", ".join(f"{key} {facts[key]:.{digits}f}" for key in ("min", "mean", "max"))
    rows = {
        quantity: f"{levels} {SHOWN_UNITS[quantity]}",
        "time": f"{_moment(facts['start'])} to {_moment(facts['end'])}",
        "rows": f"{facts['samples']} valid ({facts['distrusted']} distrusted), "
        f"{facts['missing']} missing, usually {facts['period_s']:.4g} s apart",
    }
    if "cycles" in facts:
        rows["cycles"] = str(facts["cycles"])
    return [facts["name"], *(f"  {label:12} {text}" for label, text in rows.items())]
