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
    """Writes the report's plots into a folder, in a format. Only the path that was given has it."""

    def __call__(
        self, out: str | Path | None = None, *, figures: str | None = None
    ) -> "ReportPath":
        """Give the report's path.

        Args:
            out: A folder for a copy of the report, whose path is then given.
            figures: "svg" or "pdf", to write each plot as a file in a folder beside the report.
        """
        if figures not in (None, "svg", "pdf"):
            raise InputError(f'figures: give "svg" or "pdf", not {figures!r}')
        path = ReportPath(self)
        if out is not None:
            Path(out).mkdir(parents=True, exist_ok=True)
            path = ReportPath(out, f"{self.resolve().parent.name}.html")
            shutil.copyfile(self, path)
        path.save_plots = self.save_plots
        if figures:
            if self.save_plots is None:
                raise InputError("figures: this copy of a result has no plots; use the original")
            folder = Path(path).with_name(f"{path.stem}-figures")
            path.figures = self.save_plots(folder, str(figures))
        return path


class ReportedFrame(pd.DataFrame):
    """A pandas frame that has a report. Frames that are derived from it are plain ones."""

    _metadata = ["report"]  # noqa: RUF012

    report: Callable[..., ReportPath]
    """`report(out, figures=...)` writes the command's files, and gives the report's path."""


def with_report(frame: pd.DataFrame, report: Callable[..., ReportPath]) -> ReportedFrame:
    reported = ReportedFrame(frame)
    reported.attrs, reported.report = frame.attrs, report
    return reported
