"""The fleet engine's entry points."""

from collections.abc import Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from coldloop.fleet import closed_loop, open_loop, shards
from coldloop.fleet.config import Study, load_study
from coldloop.fleet.kernel import PER_W
from coldloop.fleet.results import Result, fleet_series, result
from coldloop.fleet.shards import Progress
from coldloop.fleet.signals import given_frequency, signal_for


def simulate(
    config: Study | str | Path,
    overrides: Mapping[str, Any] = {},
    *,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Result:
    """Run a study, and the same fridges left alone for comparison.

    `overrides` maps dotted keys to values. An open-loop fleet runs in shards on `executor`, by
    default on a thread for each core. `progress` is called with the share done.
    """
    study = load_study(config, overrides)
    if study.grid:
        return closed_loop.run(study, study.grid, progress)
    signal = signal_for(study)
    controlled, baseline_w, simulation_s, reported = open_loop.follow(
        study, signal, executor, shards.part_of(progress, 0, 2)
    )
    alone = open_loop.left_alone(study, len(signal.values))
    uncontrolled = shards.run(alone, executor, shards.part_of(progress, 1, 2))
    return result(study, signal, controlled, uncontrolled, baseline_w, simulation_s, reported)


def respond(
    config: Study | str | Path,
    frequency_hz: ArrayLike,
    step_s: float,
    *,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """A study's fleet under a frequency that is held for `step_s` at each of its values.

    The fleet starts in the steady state and decides every `step_s`; the study's own signal and
    grid are not used. The frame has `power_w` and `baseline_w` for each step, beside the mean
    `temperature_c`, `duty`, `starts`, `locked_on` and `locked_off`. Its `attrs` hold `rated_w`
    and `reserve_w`.
    """
    study = load_study(config, {"grid": None, "step_s": float(step_s)})
    signal = given_frequency(study, np.asarray(frequency_hz, float), "frequency_hz")
    totals, baseline_w, _, _ = open_loop.follow(study, signal, executor, progress)
    frame = fleet_series(study, totals)
    frame.insert(1, "baseline_w", baseline_w)
    rated_w = totals.rated / PER_W
    frame.attrs = {"rated_w": rated_w, "reserve_w": rated_w * study.reserve.share}
    return frame
