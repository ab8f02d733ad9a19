"""Run records from Python."""

from pathlib import Path

from coldloop.errors import InputError
from coldloop.records.export import export_record
from coldloop.records.record import Record


class OpenedRun(Record):
    """One run, finished, killed or still going, as pandas frames."""

    def report(self, out: str | Path | None = None, *, figures: str | None = None) -> Path:
        """Write the run's report, and give its path.

        Args:
            out: The folder to write in, instead of the run's own.
            figures: "svg" or "pdf", for a file of each plot. The path's `figures` lists them.
        """
        return report(self.path.parent, out=out, figures=figures)


def open_run(run_dir: str | Path) -> OpenedRun:
    """A run's record: `.meta` is a dict, and `.frame(name)` gives a table as a pandas frame.

    Args:
        run_dir: The run's folder, as a result's `run_dir` gives it.
    """
    return OpenedRun(run_dir)


def report(
    run_dir: str | Path, *, out: str | Path | None = None, figures: str | None = None
) -> Path:
    """Write a run's report as one self-contained HTML file, and give its path.

    Args:
        run_dir: The run's folder.
        out: The folder to write in, instead of the run's own.
        figures: "svg" or "pdf", for a file of each plot. The path's `figures` lists them.
    """
    from coldloop.reports.trial.report import write_trial_report

    run_dir = Path(run_dir)
    path = None if out is None else Path(out, f"{run_dir.resolve().name}.html")
    return write_trial_report(run_dir, path)(figures=figures)


def export(
    run_dir: str | Path, *, format: str = "csv", out: str | Path | None = None
) -> list[Path]:
    """Write a run's tables as files, and give their paths.

    Args:
        run_dir: The run's folder.
        format: "csv", or "parquet", which needs coldloop's parquet extra.
        out: The folder in which one of the run's name is made for the files. By default they go
            to `export` in the run's own.
    """
    kind = str(format).lower()
    if kind not in ("csv", "parquet"):
        raise InputError(f'format: give "csv" or "parquet", not {format!r}')
    record = Record(run_dir)
    record_dir = record.path.resolve().parent
    folder = record_dir / "export" if out is None else Path(out, record_dir.name)
    return export_record(record, folder, parquet=kind == "parquet")
