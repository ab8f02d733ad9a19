"""What the commands that run fleet studies share."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from coldloop.cli.log_options import LogFlags, in_table
from coldloop.cli.output import print_json, print_table, report_keys, report_lines, say, warn

Devices = Annotated[int | None, Option(metavar="N", help="How many fridges.")]
Hours = Annotated[float | None, Option(metavar="H", help="How long to simulate.")]
FrequencyLog = Annotated[
    Path | None, Option("--frequency", metavar="LOG", help="Follow the frequency in this log.")
]
ReferenceLog = Annotated[
    Path | None,
    Option("--reference", metavar="LOG", help="Track this multiple of the usual power."),
]


def study_flags(
    *,
    seed: int | None,
    devices: int | None,
    hours: float | None,
    frequency: Path | None,
    reference: Path | None,
    assignments: list[str] | None,
    log_flags: LogFlags,
) -> dict[str, Any]:
    """The flags as overrides of a study. A log takes the place of its signal and its grid."""
    from coldloop.cli.options import overrides
    from coldloop.errors import InputError

    if frequency and reference:
        raise InputError("give --frequency or --reference, not both")
    changes = overrides(assignments, {"seed": seed, "devices": devices, "hours": hours})
    if log := frequency or reference:
        kind = "frequency" if frequency else "reference"
        changes |= {"signal.kind": kind, "signal.path": str(log.expanduser().absolute())}
        changes["grid"] = None
    return changes | in_table("signal", log_flags)


def plugin_names(group: str, arguments: list[str] | None) -> list[str]:
    """The names of the controllers or policies given, each as a name or as FILE.py:CLASS."""
    from coldloop import plugins
    from coldloop.errors import InputError

    given: dict[str, str] = {}
    for argument in dict.fromkeys(arguments or ()):
        name = plugins.from_argument(group, argument)
        if name in given:
            raise InputError(f"{given[name]} and {argument} are both called {name!r}; rename one")
        given[name] = argument
    return list(given)


def print_results(
    *,
    found: dict[str, Any],
    header: Sequence[str],
    rows: Iterable[Sequence[Any]],
    report: Path,
    as_json: bool,
    title: str = "",
) -> None:
    """Print the warnings in `found`, and then either `found` as JSON or the table."""
    for warning in found.get("warnings", ()):
        warn(f"warning: {warning}")
    if as_json:
        print_json(found | report_keys(report))
        return
    if title:
        say(f"{title}\n")
    print_table(header, rows)
    say(f"\n{report_lines(report)}")


def check_out(out: Path) -> None:
    """Refuse an --out that cannot be written to before the work, rather than after it."""
    from coldloop.records.folders import new_result_dir

    new_result_dir(out, "check").rmdir()
