"""What a replay gives back."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from coldloop.errors import InputError, suggest
from coldloop.notebook import html_figures, html_texts, html_top
from coldloop.records.trial import RecordedTrial
from coldloop.replays.comparison import Difference
from coldloop.replays.cycles import last_cycle_s, recorded_controls, replay_cycles
from coldloop.replays.field_logs import Shed, SheddablePower
from coldloop.replays.scoring import Errors, FridgeScore
from coldloop.replays.tables import TextTable, score_facts
from coldloop.reports.results import ReportPath
from coldloop.reports.trial.summary import zero_s

MOST_SHOWN_ROWS = 30
"""Of each table, in a terminal or a notebook."""


@dataclass(frozen=True, kw_only=True)
class Replay:
    """None stands for what does not apply to this kind of source."""

    report: ReportPath
    files: list[Path]
    """Tables as CSV, and fitted fleets as configs."""
    run_dir: Path | None
    """The record that was replayed, or the one that playing the logs made."""
    decisions: int
    identical: bool | None = None
    changed: list[str] = field(default_factory=list)
    """The settings in which a record's replay departs from the record."""
    differences: list[Difference] = field(default_factory=list)
    sheds: list[Shed] = field(default_factory=list)
    reserve_w: SheddablePower | None = None
    prediction_error_pct: Errors
    baseline_error_pct: Errors
    bound_coverage_pct: float
    """The share of the natural off periods that outlasted the guard's cautious estimate of them."""
    fridges: list[FridgeScore]
    notes: list[str]
    """What must be said beside the figures."""
    warnings: list[str] = field(default_factory=list)
    """What was assumed, dropped and doubted in the logs."""
    headline: list[tuple[str, str]] = field(repr=False)
    tables: list[TextTable] = field(repr=False)
    """The report's main figures and tables, as text."""
    _frames: dict[str, pd.DataFrame] = field(repr=False, compare=False)
    _overrides: dict[str, Any] = field(default_factory=dict, repr=False, compare=False)
    """What turns the settings in `run_dir` into those of this replay."""

    def frame(self, name: str) -> pd.DataFrame:
        """A copy of a table, with the columns of its CSV file but with no rounding.

        Args:
            name: `fridges` or `predictions`; `differences` for a record; `sheds` or `reserve` for
                logs that were played.
        """
        if name not in self._frames:
            raise InputError(f"this replay has no table {name!r}; {suggest(name, self._frames)}")
        return self._frames[name].copy()

    def serve(
        self,
        *,
        speed: float | None = None,
        host: str | None = None,
        port: int | None = None,
        tell: Callable[[str], None] = print,
    ) -> None:
        """Play the replay on the live page until it is interrupted, as `--dashboard` does.

        Args:
            speed: How many times faster than life it plays at first.
            host: The page's address, instead of loopback.
            port: The page's port, instead of 8750; 0 is any.
            tell: Is called with the page's link.
        """
        from coldloop.dashboard.player import serve_replay  # aiohttp loads slowly

        if self.run_dir is None:
            raise InputError("--dashboard: nothing was played; add a power log or --frequency")
        if speed is not None and not 0 < speed < math.inf:
            raise InputError("speed: give a number above 0")
        record = RecordedTrial(self.run_dir)
        controls = recorded_controls(record, self._overrides)
        given: dict[str, Any] = {"speed": speed, "host": host, "port": port}
        serve_replay(
            lambda: replay_cycles(record, controls),
            zero_s(record),
            last_cycle_s(record),
            lambda link: tell(f"Replay: {link} (Ctrl-C ends it)"),
            **{key: value for key, value in given.items() if value is not None},
        )

    def as_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "report": self.report,
            "files": list(self.files),
            "run_dir": self.run_dir,
            "decisions": self.decisions,
            "identical": self.identical,
            "changed": list(self.changed),
            "differences": [difference._asdict() for difference in self.differences],
            "sheds": [asdict(shed) for shed in self.sheds],
            "reserve_w": asdict(self.reserve_w) if self.reserve_w else None,
            "prediction_error_pct": asdict(self.prediction_error_pct),
            "baseline_error_pct": asdict(self.baseline_error_pct),
            "bound_coverage_pct": self.bound_coverage_pct,
            "fridges": [score_facts(score) for score in self.fridges],
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }

    def _repr_html_(self) -> str:
        parts = [html_figures("Replay", [*self.headline, ("Report", self.report)])]
        for table in self.tables:
            if table.rows:
                whole = f'frame("{table.name}") has them all'
                parts.append(html_top(table.header, table.rows, MOST_SHOWN_ROWS, whole))
        parts += [html_texts("Notes", self.notes), html_texts("Warnings", self.warnings)]
        return "".join(parts)
