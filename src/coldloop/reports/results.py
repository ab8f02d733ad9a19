"""How results that are a path or a pandas frame give their report, as `result.report()`."""

import shutil
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from coldloop.errors import InputError

if TYPE_CHECKING:
    _Path = Path
else:
    _Path = type(Path())  # before Python 3.12, Path itself cannot be subclassed


class ReportPath(_Path):
    """The path of a report that is written already. It may be called, like any result's report."""

    figures: Sequence[Path] = ()
    """A file for each plot, if `figures` was asked for."""
    save_plots: Callable[[Path, str], list[Path]] | None = None
    """Writes the report's plots into a folder, in a format. A path made from this one lacks it."""

    def __call__(self, out: str | Path | None = None, *, figures: str | None = None) -> Path:
        """Give the report's path.

        Args:
            out: A folder for a copy of the report, whose path is then given.
            figures: "svg" or "pdf", to write each plot as a file in a folder beside the report.
                The path that is given then lists them as its `figures`.
        """
        if figures not in (None, "svg", "pdf"):
            raise InputError(f'figures: give "svg" or "pdf", not {figures!r}')
        path = Path(self)
        if out is not None:
            Path(out).mkdir(parents=True, exist_ok=True)
            path = Path(shutil.copyfile(self, Path(out, f"{self.resolve().parent.name}.html")))
        if figures is None:
            return path
        if self.save_plots is None:
            raise InputError("figures: this copy of a result has no plots; use the original")
        with_figures = ReportPath(path)
        with_figures.figures = self.save_plots(path.with_name(f"{path.stem}-figures"), str(figures))
        return with_figures


class ReportedFrame(pd.DataFrame):
    """A pandas frame that has a report. Frames that are derived from it are plain ones."""

    _metadata = ["report"]  # noqa: RUF012

    report: Callable[..., Path]
    """`report(out, figures=...)` writes the command's files, and gives the report's path."""


def with_report(frame: pd.DataFrame, report: Callable[..., Path]) -> ReportedFrame:
    reported = ReportedFrame(frame)
    reported.attrs, reported.report = frame.attrs, report
    return reported
