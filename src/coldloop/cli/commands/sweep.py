"""coldloop sweep"""

from typing import Annotated

from typer import Exit, Option

from coldloop.cli.options import (
    DEFAULT_OUT,
    Assignments,
    ConfigName,
    Figures,
    Json,
    Out,
    Seed,
    overrides,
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
from coldloop.cli.study_options import plugin_names

_MOST_ROWS = 50


def sweep(
    config: ConfigName,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler: tcp://HOST:8786.")
    ] = None,
    workers: Annotated[
        int | None, Option(metavar="N", help="How many local processes; by default one a core.")
    ] = None,
    fresh: Annotated[bool, Option("--fresh", help="Run finished cases again.")] = False,
    controllers: Annotated[
        list[str] | None,
        Option("--controller", metavar="NAME", help="A name, or FILE.py:CLASS. Repeat to vary it."),
    ] = None,
    policies: Annotated[
        list[str] | None,
        Option("--policy", metavar="NAME", help="A name, or FILE.py:CLASS. Repeat to vary it."),
    ] = None,
    seed: Seed = None,
    out: Out = DEFAULT_OUT,
    assignments: Assignments = None,
    figures: Figures = None,
    as_json: Json = False,
) -> None:
    """Run a grid of simulated trials or studies, here or on a cluster.

    Finished cases are kept under --out, so the same command resumes an interrupted sweep. A study
    given as CONFIG is split over the workers. The exit status is 1 if a case failed, or its
    island collapsed.

    Example: coldloop sweep sweep-syslab --set repeats=3
    """
    import coldloop
    from coldloop.reports.sweep import caveats, event_tables, summary_table

    changes = overrides(assignments, {"seed": seed})
    for key, names in (
        ("controller.name", plugin_names("controllers", controllers)),
        ("policy.name", plugin_names("policies", policies)),
    ):
        if len(names) == 1:
            changes[key] = names[0]
        elif names:
            changes[f"vary.{key}"] = names
    try:
        with progress("Sweeping") as done:
            table = coldloop.sweep(
                config,
                changes,
                out=out,
                scheduler=scheduler,
                workers=workers,
                fresh=fresh,
                progress=done,
            )
    except KeyboardInterrupt:
        warn("Interrupted. Finished cases are kept: the same command, without --fresh, resumes.")
        raise Exit(130) from None
    report = table.report(figures=figures)
    csv = report.with_name("cases.csv")
    for text in caveats(table):
        warn(text)
    if as_json:
        print_json({"cases": table.to_dict("records"), "csv": csv} | report_keys(report))
    else:
        print_table(*summary_table(table, _MOST_ROWS))
        for of_event in event_tables(table, _MOST_ROWS):
            say("")
            print_table(*of_event)
        if len(table) > _MOST_ROWS:
            say(f"and {len(table) - _MOST_ROWS:,} more")
        say(f"\nTable:  {csv}\n{report_lines(report)}")
    has_collapsed = "collapsed_at_s" in table and table["collapsed_at_s"].notna().any()
    if has_collapsed or (table["status"] == "failed").any():
        raise Exit(1)
