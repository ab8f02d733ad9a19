"""coldloop export"""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Option

from coldloop.cli.options import Json, RunDir
from coldloop.cli.output import print_json, say


class Format(StrEnum):
    CSV = "csv"
    PARQUET = "parquet"


def export(
    run_dir: RunDir,
    file_format: Annotated[
        Format,
        Option("--format", case_sensitive=False, help="Parquet needs coldloop's parquet extra."),
    ] = Format.CSV,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Write here instead of in the run's folder.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Write a run's tables as CSV or Parquet files.

    Example: coldloop export logs/20260114-093000-syslab --format parquet
    """
    import coldloop

    files = coldloop.export(run_dir, format=file_format, out=out)
    if as_json:
        print_json({"files": files})
    else:
        say("\n".join(map(str, files)))
