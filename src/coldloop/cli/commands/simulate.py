"""coldloop simulate"""

from typing import Annotated, Any

from typer import Option

from coldloop.cli.log_options import LogFlags, with_log_flags
from coldloop.cli.options import DEFAULT_OUT, Assignments, ConfigName, Figures, Json, Out, Seed
from coldloop.cli.output import progress, warn
from coldloop.cli.study_options import (
    Devices,
    FrequencyLog,
    Hours,
    ReferenceLog,
    check_out,
    print_results,
    study_flags,
)
from coldloop.errors import InputError


@with_log_flags(without=("quantity",))
def simulate(
    config: ConfigName,
    devices: Devices = None,
    hours: Hours = None,
    controller: Annotated[
        str | None,
        Option(metavar="NAME", help="Replace the study's controller: a name, or FILE.py:CLASS."),
    ] = None,
    grid: Annotated[
        str | None,
        Option(
            metavar="NAME", help="Put the fleet on this simulated grid: a name, or FILE.py:CLASS."
        ),
    ] = None,
    frequency: FrequencyLog = None,
    reference: ReferenceLog = None,
    delay_map: Annotated[
        bool,
        Option(
            "--delay-map",
            help="Find how slowly the fridges may respond before they upset the two-area grid.",
        ),
    ] = False,
    seed: Seed = None,
    out: Out = DEFAULT_OUT,
    assignments: Assignments = None,
    figures: Figures = None,
    as_json: Json = False,
    *,
    log_flags: LogFlags,
) -> None:
    """Simulate a fleet of fridges under a controller.

    The fleet follows a synthetic signal or a log, or acts on a simulated grid. `coldloop init
    --list` shows the bundled configs. Flags such as --unit say how to read the log of --frequency
    or --reference.

    Example: coldloop simulate vrettos --devices 10000 --hours 2
    """
    import coldloop
    from coldloop import plugins
    from coldloop.reports import study as reports

    changes = study_flags(
        seed=seed,
        devices=devices,
        hours=hours,
        frequency=frequency,
        reference=reference,
        assignments=assignments,
        log_flags=log_flags,
    )
    if grid and (frequency or reference):
        raise InputError("give --grid or a log to follow, not both")
    if grid:
        changes["grid.name"] = plugins.from_argument("grids", grid)
    name = plugins.from_argument("controllers", controller) if controller else None
    check_out(out)
    found: dict[str, Any]
    rows: list[Any]
    with progress("Simulating") as done:
        if delay_map:
            table = coldloop.delay_map(config, changes, controller=name, progress=done)
            report = table.report(out, figures=figures)
            found = {"delays": table.to_dict("records")}
            header, rows = list(table.columns), table.to_numpy().tolist()
        else:
            result = coldloop.simulate(config, changes, controller=name, progress=done)
            report = result.report(out, figures=figures)
            found = result.summary | {"warnings": result.warnings}
            for note in result.notes:
                warn(note)
            header = [result.study.controller.name, reports.describe(result.summary)]
            rows = reports.figures(result.summary)
    print_results(found=found, header=header, rows=rows, report=report, as_json=as_json)
