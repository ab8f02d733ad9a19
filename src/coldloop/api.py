"""Trials from Python."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from coldloop import plugins
from coldloop.control import Policy
from coldloop.control.model import OffTimeModel
from coldloop.devices import Driver
from coldloop.grids import Grid
from coldloop.metrics.trial import TrialResult, unaudited_warnings
from coldloop.notebook import html_table
from coldloop.records.record import Record
from coldloop.settings import ConfigSource, config_name, load_config
from coldloop.site.config import TrialConfig
from coldloop.trial.series import run_trials

_COLUMNS = (
    *("seed", "restore_time_s", "nadir_hz", "overshoot_hz"),
    *("temperature_violations", "lockout_violations", "stopped_by"),
)


class TrialResults(list[TrialResult]):
    """A list of results, which a notebook shows as a table with a row for each trial."""

    def _repr_html_(self) -> str:
        rows = (
            [*(getattr(result, name) for name in _COLUMNS), ", ".join(result.unreleased) or None]
            for result in self
        )
        table = html_table([*_COLUMNS, "unreleased"], rows)
        notes = dict.fromkeys(text for one in self for text in (*one.notes, *one.warnings))
        notes |= dict.fromkeys(unaudited_warnings(self))
        if notes:
            table += html_table(["Notes and warnings"], [[text] for text in notes])
        return table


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
) -> list[TrialResult]:
    """Run trials one after another, and return a result for each.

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
    """
    if policy is not None:
        overrides = {**overrides, "policy.name": plugins.name_of("policies", policy)}
    if model is not None:
        overrides = {**overrides, "model.name": plugins.name_of("models", model)}
    if grid is not None:
        overrides = {**overrides, "lab.grid.name": plugins.name_of("grids", grid)}
    with plugins.using_drivers(drivers):
        settings = load_config(TrialConfig, config, overrides)
        results = run_trials(settings, out, label=config_name(config), trials=trials, arm=arm)
    return TrialResults(results)


def open_run(run_dir: str | Path) -> Record:
    """A run's record: `.meta` is a dict, and `.frame(name)` gives a table as a pandas frame.

    Args:
        run_dir: The run's folder, as a result's `run_dir` gives it.
    """
    return Record(run_dir)
