"""The fleet engine's entry points."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from coldloop import plugins
from coldloop.errors import InputError
from coldloop.fleet import closed_loop, open_loop, shards
from coldloop.fleet.config import Study, checked_overrides, load_study
from coldloop.fleet.kernel import PER_W
from coldloop.fleet.results import Result, fleet_series, result
from coldloop.fleet.signals import SignalSource, StudySignal, following, given_frequency, signal_for
from coldloop.settings import ConfigSource
from coldloop.work import Progress, part_of


def simulate(
    config: Study | ConfigSource,
    overrides: Mapping[str, Any] = {},
    *,
    controller: str | type | None = None,
    grid: str | type | None = None,
    frequency: SignalSource | None = None,
    reference: SignalSource | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Result:
    """Run a study, and the same fridges left alone for comparison.

    Args:
        config: A study: the name of a bundled one, a file's path, or a dict with a file's tables.
        overrides: Values that replace the config's, by dotted key, such as `{"reserve.share":
            0.1}`.
        controller: A name or a subclass of `Controller`, in place of the study's controller.
        grid: A name or a subclass of `Grid`, in place of the one that the study names.
        frequency: A frequency to follow in place of the study's signal and grid: a log's path, or a
            pandas frame or series with times. The study's `[signal]` says how to read it.
        reference: The same for a power reference, which is a multiple of the fleet's usual power.
        executor: Runs the shards of a fleet that has no grid. The default has a thread for each
            core.
        progress: Is called with the share of the work that is done, from 0 to 1.
    """
    if grid is not None:
        if frequency is not None or reference is not None:
            raise InputError("give a grid or a log to follow, not both")
        overrides = checked_overrides(overrides) | {"grid.name": plugins.name_of("grids", grid)}
    study, signal = following(load_study(config, overrides, controller), frequency, reference)
    names = [study.controller.name]
    (only,) = simulate_each(study, names, executor=executor, progress=progress, signal=signal)
    return only


def simulate_each(
    study: Study,
    controllers: Sequence[str],
    *,
    executor: Executor | None = None,
    progress: Progress | None = None,
    signal: StudySignal | None = None,
) -> Iterator[Result]:
    """Run a study under each controller in turn, with the same fridges, signal and random numbers.

    `signal` is the study's own, if that has been read already.
    """
    cases = [load_study(study, {"controller.name": name}) for name in controllers]
    if study.grid:
        for number, case in enumerate(cases):
            yield closed_loop.run(case, study.grid, part_of(progress, number, len(cases)))
        return
    signal, parts = signal or signal_for(study), len(cases) + 1
    alone = open_loop.left_alone(study, len(signal.values))
    uncontrolled = shards.run(alone, executor, part_of(progress, 0, parts))
    for number, case in enumerate(cases, 1):
        controlled, baseline_w, simulation_s, reported = open_loop.follow(
            case, signal, executor, part_of(progress, number, parts)
        )
        yield result(case, signal, controlled, uncontrolled, baseline_w, simulation_s, reported)


def respond(
    config: Study | ConfigSource,
    frequency_hz: ArrayLike,
    step_s: float,
    overrides: Mapping[str, Any] = {},
    *,
    controller: str | type | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """The response of a study's fleet, from the steady state, to frequencies of your own.

    Args:
        config: A study: the name of a bundled one, a file's path, or a dict with a file's tables.
            Its signal and grid are not used.
        frequency_hz: The frequency during each step, in Hz.
        step_s: The length of a step, in seconds. The fridges decide once in each.
        overrides: Values that replace the config's, by dotted key, such as `{"reserve.share":
            0.1}`.
        controller: A name or a subclass of `Controller`, in place of the study's controller.
        executor: Runs the shards of a fleet that has no grid. The default has a thread for each
            core.
        progress: Is called with the share of the work that is done, from 0 to 1.

    Returns:
        A frame with `power_w` and `baseline_w` for each step, beside the mean `temperature_c`,
        `duty`, `starts`, `locked_on` and `locked_off`. Its `attrs` hold `rated_w` and `reserve_w`.
    """
    try:
        step_s = float(step_s)
    except (TypeError, ValueError):
        raise InputError("step_s: give a number of seconds; the overrides come after it") from None
    try:
        values_hz = np.asarray(frequency_hz, float)
    except (TypeError, ValueError):
        raise InputError("frequency_hz: give a number in Hz for each step") from None
    changes = checked_overrides(overrides) | {"grid": None, "step_s": step_s}
    study = load_study(config, changes, controller)
    signal = given_frequency(study, values_hz, "frequency_hz")
    totals, baseline_w, _, _ = open_loop.follow(study, signal, executor, progress)
    frame = fleet_series(study, totals)
    frame.insert(1, "baseline_w", baseline_w)
    rated_w = totals.rated / PER_W
    frame.attrs = {"rated_w": rated_w, "reserve_w": rated_w * study.reserve.share}
    return frame
