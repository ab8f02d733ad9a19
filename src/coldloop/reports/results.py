"""How results that are a path or a pandas frame give their report, as `result.report()`."""

import shutil
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    _Path = Path
else:
    _Path = type(Path())  # before Python 3.12, Path itself cannot be subclassed


def placed(report: Path, out: str | Path | None) -> Path:
    """A written report as it is, or else a copy of it in `out`, named after its own folder."""
    if out is None:
        return Path(report)
    Path(out).mkdir(parents=True, exist_ok=True)
    return Path(shutil.copyfile(report, Path(out, f"{report.resolve().parent.name}.html")))


class ReportPath(_Path):
    """The path of a report that is written already. It may be called, like any result's report."""

    def __call__(self, out: str | Path | None = None) -> Path:
        """Give the report's path.

        Args:
            out: A folder for a copy of the report, whose path is then given.
        """
        return placed(self, out)


class ReportedFrame(pd.DataFrame):
    """A pandas frame that has a report. Frames that are derived from it are plain ones."""

    _metadata = ["report"]  # noqa: RUF012

    report: Callable[..., Path]
    """`report(out)` writes the files that the command writes, and gives the HTML report's path."""


def with_report(frame: pd.DataFrame, report: Callable[..., Path]) -> ReportedFrame:
    reported = ReportedFrame(frame)
    reported.attrs, reported.report = frame.attrs, report
    return reported
