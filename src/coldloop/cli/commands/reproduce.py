"""coldloop reproduce"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from coldloop.cli.options import DEFAULT_OUT, Figures, Json, Out
from coldloop.cli.output import print_json, print_table, progress, report_keys, report_lines, say
from coldloop.cli.study_options import check_out


def reproduce(
    paper: Annotated[
        str | None,
        Argument(metavar="[PAPER]", help="lakshmanan, tindemans, vrettos or ziras. Default: all."),
    ] = None,
    frequency: Annotated[
        list[Path] | None,
        Option(metavar="LOG", help="A recorded day for vrettos: zero-mean, biased or one of each."),
    ] = None,
    full: Annotated[
        bool, Option("--full", help="Also make the papers' plots from sweeps, and check them.")
    ] = False,
    strict: Annotated[
        bool, Option("--strict", help="Exit with status 1 if an independent row fails.")
    ] = False,
    seed: Annotated[int, Option(metavar="N", min=0, help="The seed of every simulation.")] = 1,
    out: Out = DEFAULT_OUT,
    figures: Figures = None,
    as_json: Json = False,
) -> None:
    """List a paper's published figures beside ours.

    Each row says what it is evidence of. All four papers take a few minutes, and several times as
    long with --full.

    Example: coldloop reproduce ziras
    """
    import coldloop
    from coldloop.papers import report as reports
    from coldloop.papers.row import Worth
    from coldloop.papers.table import PAPERS

    check_out(out)
    with progress("Reproducing") as done:
        table = coldloop.reproduce(
            paper, seed, frequency_logs=frequency or (), full=full, progress=done
        )
        report = table.report(out, figures=figures)
    tally = reports.tally(table)
    if as_json:
        print_json({"rows": table.to_dict("records"), "summary": tally} | report_keys(report))
    else:
        for name in table["paper"].unique():
            rows = reports.rows_of(table, name)
            print_table([PAPERS[name], *reports.COLUMNS], reports.cells(rows))
            say("")
        say(f"{reports.summary(table)}\n{report_lines(report)}")
    independent = tally[Worth.INDEPENDENT]
    if strict and independent["hold"] < independent["rows"]:
        raise Exit(1)
