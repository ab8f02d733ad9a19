"""coldloop replay"""

from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from coldloop.cli.log_options import LogFlags, log_settings, with_log_flags
from coldloop.cli.options import (
    DEFAULT_OUT,
    Assignments,
    Figures,
    Json,
    ModelName,
    Out,
    Seed,
    model_name,
    overrides,
    policy_name,
)
from coldloop.cli.output import (
    print_json,
    print_table,
    progress,
    report_keys,
    report_lines,
    say,
    warn,
)
from coldloop.cli.page_options import Dashboard, Host, Port, page_address

if TYPE_CHECKING:
    from coldloop.replays.result import Replay


@with_log_flags(fridges=True)
def replay(
    sources: Annotated[
        list[str] | None,
        Argument(
            metavar="RUN_DIR_OR_LOGS...",
            help="One run's folder, or logs as files, folders or globs.",
        ),
    ] = None,
    frequency: Annotated[
        str | None,
        Option(metavar="LOG", help="A log of the grid frequency, to play against the fridges."),
    ] = None,
    policy: Annotated[
        str | None,
        Option(metavar="NAME", help="The policy that decides: a name, or my_file.py:MyPolicy."),
    ] = None,
    model: ModelName = None,
    start: Annotated[
        str | None,
        Option(metavar="TIME", help="Start at this time in the logs, such as 2025-04-28T10:00."),
    ] = None,
    hours: Annotated[
        float | None, Option(metavar="H", help="Play this many hours of the logs.")
    ] = None,
    speed: Annotated[
        float | None,
        Option(
            metavar="X", help="Play X times faster than real time. By default, as fast as possible."
        ),
    ] = None,
    dashboard: Dashboard = False,
    host: Host = None,
    port: Port = None,
    seed: Seed = None,
    out: Out = DEFAULT_OUT,
    assignments: Assignments = None,
    figures: Figures = None,
    as_json: Json = False,
    *,
    log_flags: LogFlags,
) -> None:
    """Show what a policy would have done, on field logs or a run's record.

    With logs, it reports which fridges would have been shed, the fleet's reserve, and how well off
    periods are predicted. Flags such as --unit do not apply to the log of --frequency. For that
    one, write --set logs.frequency.unit=mHz.

    With a record, it lists the decisions that come out differently. The exit status is 1 if any do
    although you changed no setting.

    Example: coldloop replay fridges/ --frequency event.csv
    """
    from coldloop import replays
    from coldloop.cli.live import live_status

    address = page_address(dashboard, host, port)
    plugin_names = {"policy.name": policy_name(policy), "model.name": model_name(model)}
    given = overrides(assignments, {"seed": seed} | plugin_names)
    paced = speed is not None and not dashboard
    with live_status() as show, progress("replay") as advance:
        result = replays.replay(
            sources or [],
            given,
            frequency=frequency,
            log_settings=log_settings(log_flags),
            start=start,
            hours=hours,
            speed=speed if paced else None,
            out=out,
            watch=lambda status, done: show(status) if paced else advance(done),
        )
    _print(result, figures, as_json)
    if dashboard:
        result.serve(speed=speed, tell=warn, **address)
    if result.identical is False and not result.changed:
        raise Exit(1)


def _print(result: "Replay", figures: str | None, as_json: bool) -> None:
    from coldloop.replays.result import MOST_SHOWN_ROWS

    report = result.report(figures=figures)
    for warning in result.warnings:
        warn(f"warning: {warning}")
    tell = warn if as_json else say
    if as_json:
        print_json(result.as_dict() | report_keys(report))
    else:
        for table in result.tables:
            if not table.rows:
                continue
            print_table(table.header, table.rows[:MOST_SHOWN_ROWS])
            if (more := len(table.rows) - MOST_SHOWN_ROWS) > 0:
                say(f"and {more} more in {table.name}.csv")
            say("")
        for label, value in result.headline:
            say(f"{label}: {value}")
    for note in result.notes:
        tell(note)
    for path in result.files:
        if path.suffix == ".toml":
            tell(f"Fitted fleet: {path.resolve()}")
    tell(report_lines(report))
