"""coldloop report"""

from pathlib import Path
from typing import Annotated

from typer import Option

from coldloop.cli.options import Figures, Json, RunDir
from coldloop.cli.output import print_json, report_keys, report_lines, say


def report(
    run_dir: RunDir,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Write here instead of in the run's folder.")
    ] = None,
    figures: Figures = None,
    as_json: Json = False,
) -> None:
    """Write a run's report as one self-contained HTML file.

    Example: coldloop report logs/20260114-093000-syslab
    """
    import coldloop

    path = coldloop.report(run_dir, out=out, figures=figures)
    if as_json:
        print_json(report_keys(path) | {"report": path.resolve()})
    else:
        say(report_lines(path))
