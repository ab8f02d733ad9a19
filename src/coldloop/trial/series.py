"""Several trials of one config, each with the next seed."""

from functools import partial
from pathlib import Path

from coldloop import plugins
from coldloop.bench.operator import Operator
from coldloop.control.site import METER, SIGNAL
from coldloop.errors import InputError
from coldloop.metrics.trial import TrialResult
from coldloop.processes import Processes
from coldloop.site.build import speed_of
from coldloop.site.config import TrialConfig
from coldloop.site.played import Logs, load_logs
from coldloop.trial.run import run_trial
from coldloop.work import Progress, cores, unwatched

MOST_TRIALS = 100_000
_FEWEST_FOR_PROCESSES = 4


def is_virtual(config: TrialConfig) -> bool:
    """Whether a trial, with the logs that its config names, runs as fast as it can."""
    logs = {METER: config.logs.frequency, SIGNAL: config.logs.request}
    return speed_of(config, played=[name for name, log in logs.items() if log]) is None


def run_trials(
    config: TrialConfig,
    out: str | Path,
    label: str,
    trials: int = 1,
    arm: bool = False,
    operator: Operator | None = None,
    progress: Progress | None = None,
    workers: int | None = 1,
) -> list[TrialResult]:
    """Run trials, each with the next seed. A stop ends the series, as does any failure if armed.

    Args:
        config: The first trial.
        out: The folder in which each record gets a folder of its own.
        label: Part of those folders' names.
        trials: How many to run.
        arm: Whether real outputs may move.
        operator: Who watches the trials and may stop them.
        progress: Called with the share done after each trial.
        workers: How many processes virtual trials may use. None is one for each core.
    """
    if trials not in range(1, MOST_TRIALS + 1):
        raise InputError(f"trials: give a whole number from 1 to {MOST_TRIALS}")
    trials = int(trials)
    logs = load_logs(config.logs)
    operator = operator or Operator()
    progress = progress or unwatched
    configs = [config.model_copy(update={"seed": config.seed + trial}) for trial in range(trials)]
    labels = [f"{label}-seed{one.seed}" if trials > 1 else label for one in configs]
    workers = min(workers or cores(), trials)
    results: list[TrialResult] = []
    if workers == 1 or trials < _FEWEST_FOR_PROCESSES or _needs_this_process(config, operator):
        for one, name in zip(configs, labels, strict=True):
            result = run_trial(one, out, label=name, arm=arm, operator=operator, logs=logs)
            results.append(result)
            progress(len(results) / trials)
            if result.stopped_by or result.unreleased or (arm and result.has_failed):
                break
        return results

    with operator.taking_signals(), Processes(workers, partial(_keep_logs, logs)) as pool:
        try:
            for result in pool.map(_run, configs, [out] * trials, labels):
                results.append(result)
                progress(len(results) / trials)
                if operator.stop_reason:
                    break
        finally:
            pool.shutdown(cancel_futures=True)  # the trials that have begun finish their records
    return results


def _needs_this_process(config: TrialConfig, operator: Operator) -> bool:
    """A worker has no watchers, and none of the classes that were handed to this process.

    In place of a model that stands in for an installed driver, it would even use the real one.
    """
    grid = config.lab.grid
    if grid and (plugins.is_own("grids", grid.name) or not grid.grid_class.in_process):
        return True
    return (
        bool(operator.watchers)
        or not is_virtual(config)
        or plugins.is_own("policies", config.policy.name)
        or any(plugins.is_own("drivers", scheme) for scheme in plugins.names("drivers"))
    )


_logs = Logs()
"""In a worker: sent once, rather than with each trial."""


def _keep_logs(logs: Logs) -> None:
    global _logs
    _logs = logs


def _run(config: TrialConfig, out: str | Path, label: str) -> TrialResult:
    return run_trial(config, out, label, logs=_logs)
