"""Fleet studies and sweeps from Python."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import pandas as pd

from coldloop.fleet import delays, simulation
from coldloop.fleet.config import Study, load_study
from coldloop.fleet.results import Result
from coldloop.records.folders import new_result_dir
from coldloop.reports.results import ReportedFrame, with_report
from coldloop.settings import ConfigSource
from coldloop.sweeps import run as sweeps

P = ParamSpec("P")
R = TypeVar("R")


def _with_arguments_of(inner: Callable[P, Any]) -> Callable[[Callable[..., R]], Callable[P, R]]:
    """For a function that passes its arguments on to `inner`, so that `help()` explains them."""

    def decorate(outer: Callable[..., R]) -> Callable[P, R]:
        returns = inspect.signature(outer).return_annotation
        vars(outer)["__signature__"] = inspect.signature(inner).replace(return_annotation=returns)
        outer.__doc__ = inner.__doc__
        return outer

    return decorate


class SimulatedStudy(Result):
    """One study's results. docs/fleet-studies.md defines the figures of `summary`."""

    def report(self, out: str | Path = "logs", *, figures: str | None = None) -> Path:
        """Write the files that `coldloop simulate` writes, and return the HTML report's path.

        Args:
            out: The folder under which a new one is made for the files.
            figures: "svg" or "pdf", for a file of each plot. The path's `figures` lists them.
        """
        from coldloop.reports.study import write_study

        folder = new_result_dir(out, f"study-{self.study.controller.name}")
        return write_study(self, folder)(figures=figures)


@_with_arguments_of(simulation.simulate)
def simulate(*arguments: Any, **keywords: Any) -> SimulatedStudy:
    return SimulatedStudy(**vars(simulation.simulate(*arguments, **keywords)))


@_with_arguments_of(delays.delay_map)
def delay_map(
    config: Study | ConfigSource,
    overrides: Mapping[str, Any] = {},
    *,
    controller: str | type | None = None,
    **keywords: Any,
) -> ReportedFrame:
    study = load_study(config, overrides, controller)
    table = delays.delay_map(study, **keywords)
    return with_report(table, partial(_report_delays, study, table))


def _report_delays(
    study: Study, table: pd.DataFrame, out: str | Path = "logs", *, figures: str | None = None
) -> Path:
    from coldloop.reports.study import write_delay_map

    folder = new_result_dir(out, f"study-{study.controller.name}")
    return write_delay_map(study, table, folder)(figures=figures)


@_with_arguments_of(sweeps.sweep)
def sweep(*arguments: Any, **keywords: Any) -> ReportedFrame:
    table = sweeps.sweep(*arguments, **keywords)
    return with_report(table, partial(_report_sweep, table))


def _report_sweep(
    table: pd.DataFrame, out: str | Path | None = None, *, figures: str | None = None
) -> Path:
    from coldloop.reports.sweep import write_sweep_report

    return write_sweep_report(table)(out, figures=figures)
