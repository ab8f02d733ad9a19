"""`coldloop.reproduce`."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from coldloop.papers.table import Reproduction, run_papers
from coldloop.records.folders import new_result_dir
from coldloop.reports.results import ReportedFrame, with_report
from coldloop.work import Progress


def reproduce(
    paper: str | None = None,
    seed: int = 1,
    *,
    frequency_logs: Sequence[str | Path] | str | Path = (),
    full: bool = False,
    progress: Progress | None = None,
) -> ReportedFrame:
    """A paper's published figures beside ours.

    Args:
        paper: "lakshmanan", "tindemans", "vrettos" or "ziras". The default is all four.
        seed: The seed of every simulation.
        frequency_logs: For Vrettos, the paths of logs to use in place of the synthetic days: a day
            with a mean at the nominal frequency, a biased day, or one of each.
        full: Whether to make the papers' plots from sweeps too, and check them. That takes several
            times as long.
        progress: Is called with the share of the work that is done, from 0 to 1.

    Returns:
        A frame with the columns `paper`, `figure`, `published`, `measured`, `holds`, `criterion`,
        `evidence` and `cause`. docs/papers.md describes them. Its `report()` writes the report.
    """
    reproduction = run_papers(paper, seed, frequency_logs, full=full, progress=progress)
    return with_report(reproduction.table, partial(_report, reproduction))


def _report(
    reproduction: Reproduction, out: str | Path = "logs", *, figures: str | None = None
) -> Path:
    from coldloop.papers.report import write_report  # matplotlib loads slowly

    return write_report(reproduction, new_result_dir(out, "reproduce"))(figures=figures)
