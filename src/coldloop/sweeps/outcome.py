"""Running one case, wherever that is, and what comes back."""

import tempfile
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import asdict
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import pandas as pd

from coldloop.errors import ColdloopError
from coldloop.fleet.config import Study
from coldloop.fleet.own_code import with_names
from coldloop.fleet.simulation import simulate_each
from coldloop.grids.choice import GridChoice
from coldloop.metrics.trial import alarm_sentences, event_columns, unaudited_warnings
from coldloop.site.config import TrialConfig
from coldloop.site.played import Logs
from coldloop.sweeps.cases import Case
from coldloop.sweeps.luggage import with_files
from coldloop.trial.run import run_trial
from coldloop.work import Progress


class Outcome(NamedTuple):
    figures: dict[str, Any]
    warnings: list[str]
    series: pd.DataFrame | None = None


def run_case(
    case: Case, executor: Executor | None = None, progress: Progress | None = None
) -> Outcome:
    """Run a case on one core, or an open-loop study in shards on `executor`."""
    with_names(case.own_classes)  # makes them known to this process
    with tempfile.TemporaryDirectory() as scratch:
        config = _with_grid_files(case, Path(scratch))
        if isinstance(config, TrialConfig):
            return _trial(config, case.logs, scratch)
        with ThreadPoolExecutor(1) as one_core:
            (found,) = simulate_each(
                config,
                [config.controller.name],
                executor=executor or one_core,
                progress=progress,
                signal=case.signal,
            )
    return Outcome(found.summary, list(found.warnings), found.series if case.keep_series else None)


def _with_grid_files(case: Case, folder: Path) -> TrialConfig | Study:
    """The case's config, with paths that hold on this computer."""
    config = case.config
    grid = config.lab.grid if isinstance(config, TrialConfig) else config.grid
    if not isinstance(grid, GridChoice) or not case.grid_files:
        return config
    table = with_files((grid.model_extra or {})[grid.name], case.grid_files, folder)
    moved = {"grid": grid.model_copy(update={grid.name: table})}
    if isinstance(config, TrialConfig):
        return config.model_copy(update={"lab": config.lab.model_copy(update=moved)})
    return config.model_copy(update=moved)


def _trial(config: TrialConfig, logs: Logs | None, scratch: str) -> Outcome:
    trial = run_trial(config, scratch, logs=logs)
    if trial.stopped_by:  # its figures are those of half a trial
        raise ColdloopError(f"stopped by {trial.stopped_by}")
    responses_s = [step.response_time_s for step in trial.steps if step.response_time_s is not None]
    figures = {
        "restore_time_s": trial.restore_time_s,
        "nadir_hz": trial.nadir_hz,
        "overshoot_hz": trial.overshoot_hz,
        "steps": len(trial.steps),
        "response_time_s": fmean(responses_s) if responses_s else None,
        "reduction_w": fmean(step.reduction_w for step in trial.steps) if trial.steps else None,
        "temperature_violations": trial.temperature_violations,
        "lockout_violations": trial.lockout_violations,
        "overrides": trial.overrides,
        "needed_restoring": trial.needed_restoring,
        **event_columns(trial.events),
        "release_nadir_hz": trial.release.nadir_hz if trial.release else None,
        "collapsed_at_s": trial.collapsed_at_s,
    }
    warnings = [*alarm_sentences([trial]), *trial.warnings, *unaudited_warnings([trial])]
    return Outcome(figures | (asdict(trial.reserve) if trial.reserve else {}), warnings)
