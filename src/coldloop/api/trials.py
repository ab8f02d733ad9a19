"""Trials from Python."""

import sys
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from coldloop import plugins
from coldloop.api import records
from coldloop.bench.operator import Operator, Status
from coldloop.control import OffTimeModel, Policy
from coldloop.devices import Driver
from coldloop.errors import InputError
from coldloop.grids import Grid
from coldloop.logs import LogSettings
from coldloop.metrics.trial import (
    TrialResult,
    alarm_sentences,
    collapse_sentences,
    unaudited_warnings,
)
from coldloop.notebook import html_table, html_texts
from coldloop.settings import ConfigSource, config_name, load_config
from coldloop.site.config import TrialConfig
from coldloop.trial.series import is_virtual, run_trials
from coldloop.work import Progress

_MOST_WORKERS = 512
_COLUMNS = (
    *("seed", "restore_time_s", "nadir_hz", "overshoot_hz"),
    *("temperature_violations", "lockout_violations", "stopped_by"),
)


class FinishedTrial(TrialResult):
    """A trial's figures. None stands for what did not happen, or does not apply."""

    def report(self, out: str | Path | None = None, *, figures: str | None = None) -> Path:
        """Write the trial's report, and give its path.

        Args:
            out: The folder to write in, instead of `run_dir`.
            figures: "svg" or "pdf", for a file of each plot. The path's `figures` lists them.
        """
        return records.report(self.run_dir, out=out, figures=figures)


class TrialResults(list[FinishedTrial]):
    """A list of results, which a notebook shows as a table with a row for each trial."""

    def _repr_html_(self) -> str:
        rows = (
            [*(getattr(result, name) for name in _COLUMNS), ", ".join(result.unreleased) or None]
            for result in self
        )
        table = html_table([*_COLUMNS, "unreleased"], rows)
        notes = dict.fromkeys(alarm_sentences(self) + collapse_sentences(self))
        notes |= dict.fromkeys(text for one in self for text in (*one.notes, *one.warnings))
        notes |= dict.fromkeys(unaudited_warnings(self))
        return table + html_texts("Notes and warnings", notes)


def to_stderr(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def run(
    config: ConfigSource,
    overrides: Mapping[str, Any] = {},
    *,
    policy: str | type[Policy] | None = None,
    model: str | type[OffTimeModel] | None = None,
    grid: str | type[Grid] | None = None,
    drivers: Mapping[str, str | type[Driver]] = {},
    trials: int = 1,
    out: str | Path = "logs",
    arm: bool = False,
    fridges: str | Path | None = None,
    frequency: str | Path | None = None,
    log_settings: LogSettings | None = None,
    workers: int | None = 1,
    dashboard: bool = False,
    host: str | None = None,
    port: int | None = None,
    tell: Callable[[str], None] = to_stderr,
    watch: Callable[[Status], None] | None = None,
    progress: Progress | None = None,
) -> list[FinishedTrial]:
    """Run trials, and return a result for each.

    An interrupt releases the fridges and ends the series. The last result's `stopped_by` says so.

    Args:
        config: The name of a bundled config, the path of a file, or a dict with the same tables.
        overrides: Values that replace the config's, by dotted key, as `--set` gives them.
        policy: Replaces the config's policy: a subclass of `Policy`, or an installed one's name.
            A class's settings go under its name, as in `{"policy.MyPolicy.pause_s": 3}`.
        model: Replaces the OFF-time model in the same way: a subclass of `OffTimeModel`, or a name.
        grid: Replaces the simulated lab's grid in the same way: a subclass of `Grid`, or a name.
        drivers: For this call, the driver of each scheme: a subclass of `Driver`, or an installed
            one's name. With `{"mylab": MyDriver}`, addresses may begin with `mylab://`.
        trials: How many trials to run. Each has the next seed.
        out: The folder in which each trial's record gets a folder of its own.
        arm: Whether real outputs may move. Simulated devices and models move without it.
        fridges: Power logs for the simulated fridges to play: a file, a folder or a glob.
        frequency: A log of the frequency, to play instead of the meter's.
        log_settings: How to read `fridges`, or `frequency` if that is the only log.
        workers: How many processes simulated trials may use. None is one for each core. With more
            than one, a script needs `if __name__ == "__main__":`.
        dashboard: Whether to serve the live page while the trials run.
        host: The page's address, instead of loopback.
        port: The page's port, instead of 8750; 0 is any.
        tell: Is called with the page's link. By default that is printed.
        watch: Is called with each control cycle, unless several trials run at full speed.
        progress: Is called in its place if they do, with the share that is done, from 0 to 1.
    """
    changes = with_plugins(overrides, policy=policy, model=model, grid=grid)
    for key, path in (("logs.fridges.path", fridges), ("logs.frequency.path", frequency)):
        if path is not None:
            changes[key] = path
    address: dict[str, Any] = {"host": host, "port": port}
    address = {key: value for key, value in address.items() if value is not None}
    if address and not dashboard:
        raise InputError(f"{min(address)} is for the live page; add dashboard=True")

    with plugins.using_drivers(drivers), ExitStack() as serving:
        frequency_alone = frequency is not None and fridges is None
        settings = _load(config, changes, log_settings, frequency_alone)
        operator, page = Operator(), None
        if dashboard:
            from coldloop.dashboard.live import live_page, watchable  # aiohttp loads slowly

            settings = watchable(settings)
            page = serving.enter_context(live_page(operator, settings, arm, **address))
            tell(f"Live page: {page.link}")
        is_batch = trials != 1 and is_virtual(settings)
        if watch and not is_batch:
            operator.watchers.append(watch)
        results = run_trials(
            settings,
            out,
            label=config_name(config),
            trials=trials,
            arm=arm,
            operator=operator,
            progress=progress if is_batch else None,
            workers=checked_workers(workers),
        )
        if page:
            page.end(results)
    return TrialResults(FinishedTrial(**vars(result)) for result in results)


def with_plugins(
    overrides: Mapping[str, Any],
    *,
    policy: str | type[Policy] | None = None,
    model: str | type[OffTimeModel] | None = None,
    grid: str | type[Grid] | None = None,
) -> dict[str, Any]:
    """A copy of `overrides` that also chooses each plug-in that is given."""
    changes = dict(overrides)
    for key, group, plugin in (
        ("policy.name", "policies", policy),
        ("model.name", "models", model),
        ("lab.grid.name", "grids", grid),
    ):
        if plugin is not None:
            changes[key] = plugins.name_of(group, plugin)
    return changes


def checked_workers(workers: int | None) -> int | None:
    if workers is not None and workers not in range(1, _MOST_WORKERS + 1):
        raise InputError(f"workers: give None, or a whole number from 1 to {_MOST_WORKERS}")
    return None if workers is None else int(workers)


def _load(
    config: ConfigSource,
    overrides: dict[str, Any],
    log_settings: LogSettings | None,
    frequency_alone: bool,
) -> TrialConfig:
    """The trial, with `log_settings` applied to a log that it has."""
    trial = load_config(TrialConfig, config, overrides)
    if log_settings is None:
        return trial
    if not isinstance(log_settings, LogSettings):
        raise InputError(f"log_settings: give a LogSettings, not a {type(log_settings).__name__}")
    given, logs = log_settings.model_dump(mode="json", exclude_unset=True), trial.logs
    table = "frequency" if frequency_alone or (logs.frequency and not logs.fridges) else "fridges"
    if given and not getattr(logs, table):
        raise InputError(
            "the flags from --quantity on say how to read a log, and this trial has none; add "
            "--fridges or --frequency. The grid's own frequency is --set grid.nominal_hz=HZ"
        )
    changes = {f"logs.{table}.{key}": value for key, value in given.items()}
    if logs.frequency and "logs.fridges.nominal_hz" in changes:
        changes["logs.frequency.nominal_hz"] = changes.pop("logs.fridges.nominal_hz")
    return load_config(TrialConfig, config, overrides | changes)
