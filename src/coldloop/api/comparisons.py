"""Policies on the same trials, or fleet controllers on one study."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from coldloop import plugins
from coldloop.api.studies import SimulatedStudy
from coldloop.api.trials import checked_workers
from coldloop.devices import Driver
from coldloop.errors import InputError
from coldloop.fleet.compare import compare as compare_controllers
from coldloop.fleet.config import Study, checked_overrides, kind_of
from coldloop.fleet.own_code import with_names
from coldloop.fleet.results import Comparison
from coldloop.fleet.signals import SignalSource
from coldloop.notebook import html_table, html_texts
from coldloop.records.folders import new_result_dir
from coldloop.settings import ConfigSource, config_name
from coldloop.sweeps.policies import PolicyComparison, compare_policies
from coldloop.work import Progress

_DEFAULT_TRIALS = 10

Plugins: TypeAlias = Iterable[str | type] | type


class ComparedControllers(Comparison):
    """One study's results under several controllers."""

    def report(self, out: str | Path = "logs", *, figures: str | None = None) -> Path:
        """Write the files that `coldloop compare` writes, and return the HTML report's path.

        Args:
            out: The folder under which a new one is made for the files.
            figures: "svg" or "pdf", for a file of each plot. The path's `figures` lists them.
        """
        from coldloop.reports.study import write_comparison

        return write_comparison(self, new_result_dir(out, "compare"))(figures=figures)


@dataclass(frozen=True)
class ComparedPolicies(PolicyComparison):
    """Several policies' results on the same trials."""

    folder: Path
    """It holds each trial's record, under `trials`."""

    @property
    def table(self) -> pd.DataFrame:
        """Each policy's figures, as a row under its name."""
        table = pd.DataFrame(self.summary()["policies"]).set_index("policy")
        return table.drop(columns=["intervals", "against_first", "events"], errors="ignore")

    @property
    def results(self) -> dict[str, pd.DataFrame]:
        """For each policy, a row for each trial under its seed."""
        return {policy.name: policy.figures for policy in self.policies}

    def report(self, out: str | Path | None = None, *, figures: str | None = None) -> Path:
        """Write the files that `coldloop compare` writes, and return the HTML report's path.

        Args:
            out: A folder for a copy of the report, whose path is then returned.
            figures: "svg" or "pdf", for a file of each plot. The path's `figures` lists them.
        """
        from coldloop.reports.policies import write_policy_comparison

        return write_policy_comparison(self, self.folder)(out, figures=figures)

    def _repr_html_(self) -> str:
        table = self.table.reset_index()
        figures = html_table(table.columns, table.itertuples(index=False))
        return figures + html_texts("Warnings", self.warnings())


def compare(
    config: Study | ConfigSource,
    controllers: Plugins | Mapping[str, Any] = (),
    overrides: Mapping[str, Any] = {},
    *,
    policies: Plugins = (),
    trials: int | None = None,
    drivers: Mapping[str, str | type[Driver]] = {},
    out: str | Path | None = None,
    workers: int | None = 1,
    frequency: SignalSource | None = None,
    reference: SignalSource | None = None,
    progress: Progress | None = None,
) -> ComparedControllers | ComparedPolicies:
    """Run a trial's seeds under each of several policies, or a study under several controllers.

    Args:
        config: A simulated trial or a study: the name of a bundled one, a file's path, or a dict
            with a file's tables.
        controllers: For a study, names or subclasses of `Controller`. The default is every
            installed one. For a trial, `policies` may stand in this place. A dict of dotted keys
            in this place is taken as `overrides`.
        overrides: Values that replace the config's, by dotted key, such as `{"seed": 3}`.
        policies: For a trial, names or subclasses of `Policy`. The default is the config's own,
            `none` and `shed-all`.
        trials: For a trial, how many seeds. The default is 10.
        drivers: For a trial, the driver of each scheme, as `run` takes them.
        out: For a trial, the folder under which a new one is made for the records. The default is
            `logs`. A study writes nothing until its `report` is called.
        workers: For a trial, how many processes to use, as in `run`.
        frequency: For a study, a frequency to follow in place of its signal and grid: a log's path,
            or a pandas frame or series with times. The study's `[signal]` says how to read it.
        reference: The same for a power reference, which is a multiple of the fleet's usual power.
        progress: Is called with the share of the work that is done, from 0 to 1.
    """
    if isinstance(config, Study) or kind_of(config) != "trial":
        if _names("policies", policies) or trials is not None or drivers or out is not None:
            raise InputError(
                "policies, trials, drivers and out are for a trial, and this is none; compare a "
                "study's controllers, and give the folder to the result's report(out)"
            )
        names, changes = _told_apart("controllers", controllers, overrides)
        table, results = compare_controllers(
            config, names, changes, frequency=frequency, reference=reference, progress=progress
        )
        studies = {name: SimulatedStudy(**vars(result)) for name, result in results.items()}
        return ComparedControllers(table, dict(studies))

    if frequency is not None or reference is not None:
        raise InputError(
            f"{config_name(config)} is a trial, and frequency and reference are for a study; a "
            'trial plays a log with the override "logs.frequency.path"'
        )
    names, changes = _told_apart("policies", controllers, overrides)
    if by_keyword := _names("policies", policies):
        if names:
            raise InputError("give the policies once: in second place, or as policies=")
        names = by_keyword
    folder = new_result_dir("logs" if out is None else out, "compare")
    try:
        with plugins.using_drivers(drivers):
            compared = compare_policies(
                with_names(config),
                names,
                changes,
                trials=_DEFAULT_TRIALS if trials is None else trials,
                out=folder / "trials",
                progress=progress,
                workers=checked_workers(workers),
            )
    finally:
        if not any(folder.iterdir()):
            folder.rmdir()
    return ComparedPolicies(**vars(compared), folder=folder)


def _told_apart(group: str, second: Any, third: Any) -> tuple[list[str], dict[str, Any]]:
    """The names of the policies or controllers, and the overrides, given in either order.

    The other functions take their overrides second. A dict whose keys are all such names, such as
    the `results` of an earlier comparison, still stands for those.
    """
    known = plugins.names(group)
    if not isinstance(second, Mapping) or (second and all(key in known for key in second)):
        return _names(group, second), checked_overrides(third)
    if isinstance(third, Mapping):
        return [], checked_overrides(second) | checked_overrides(third)
    return _names(group, third), checked_overrides(second)


def _names(group: str, given: Any) -> list[str]:
    """Each policy's or controller's name, once."""
    if given is None:
        return []
    if isinstance(given, str | type) or not isinstance(given, Iterable):
        given = [given]
    names, classes = [], dict[str, type]()
    for plugin in given:
        name = str(plugins.name_of(group, plugin))
        if isinstance(plugin, type) and classes.setdefault(name, plugin) is not plugin:
            raise InputError(f"two different {group} are called {name!r}; rename one class")
        names.append(name)
    return list(dict.fromkeys(names))
