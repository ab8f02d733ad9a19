"""A fleet that follows a signal which it does not affect."""

import time
from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd

from coldloop import plugins
from coldloop.arrays import Floats
from coldloop.fleet import shards
from coldloop.fleet.batch import as_records, sample
from coldloop.fleet.config import Study
from coldloop.fleet.controller import Controller
from coldloop.fleet.kernel import PER_W, POWER
from coldloop.fleet.request_filter import RequestFilter
from coldloop.fleet.shards import Shard, Totals
from coldloop.fleet.signals import StudySignal
from coldloop.work import Progress, part_of

_SMOOTHING_S = 600


def controller_for(study: Study, name: str) -> Controller:
    kind: type[Controller] = plugins.load("controllers", name)
    return kind(study.controller.settings_of(name), study, sample(study))


def plan(
    study: Study, signal: StudySignal, door_duty: Floats | None = None
) -> tuple[Shard, dict[str, Any]]:
    """The whole fleet as one shard, and the columns that its controller reports."""
    controller = controller_for(study, study.controller.name)
    request = signal.request(study.reserve, controller.duty)
    delay_steps = round(study.reserve.delay_s / study.step_s)
    delayed = np.concatenate([np.zeros(delay_steps), request])[: len(request)]
    if door_duty is None:
        door_duty = np.zeros(len(request))
    columns = controller.orders(RequestFilter(study).apply(delayed), door_duty)
    shard = shards.whole(study, controller, as_records(study, columns, len(request)))
    return shard, {name: columns[name] for name in controller.reported}


def left_alone(study: Study, steps: int, day: int = 0) -> Shard:
    """The fleet under its thermostats alone."""
    controller = controller_for(study, "thermostat")
    columns = controller.orders(np.zeros(steps), np.zeros(steps))
    return shards.whole(study, controller, as_records(study, columns, steps), day)


def follow(
    study: Study, signal: StudySignal, executor: Executor | None, progress: Progress | None
) -> tuple[Totals, Floats, float, dict[str, Any]]:
    """The controlled fleet's totals, its baseline, the seconds it took and the reported columns."""
    steps, door_duty, door_w = len(signal.values), None, np.zeros(len(signal.values))
    if study.doors.openings_per_day:
        # The forecast comes from another day of the same fridges, as an aggregator's would.
        history = shards.run(left_alone(study, steps, day=1), executor, part_of(progress, 0, 2))
        window = max(1, round(_SMOOTHING_S / study.step_s))
        rise = pd.Series(history.sums[:, POWER] - history.mean)
        door_w = rise.rolling(window, center=True, min_periods=1).mean().to_numpy() / PER_W
        door_duty, progress = door_w * PER_W / history.rated, part_of(progress, 1, 2)
    first_step, _ = plan(study, StudySignal(signal.values[:1], "", signal.nominal_hz))
    first_step.compile()  # before the timing starts
    started = time.perf_counter()
    shard, reported = plan(study, signal, door_duty)
    totals = shards.run(shard, executor, progress)
    return totals, totals.mean / PER_W + door_w, time.perf_counter() - started, reported
