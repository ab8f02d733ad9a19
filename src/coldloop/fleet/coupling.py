"""Fleets and a grid in a closed loop, step by step."""

import math
import time
from collections.abc import Sequence
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np

from coldloop.arrays import Floats
from coldloop.errors import InputError
from coldloop.fleet import shards
from coldloop.fleet.batch import Batch, as_records, batch_count
from coldloop.fleet.config import MAX_STEPS, Study
from coldloop.fleet.kernel import COLUMNS, PER_W, POWER
from coldloop.fleet.open_loop import controller_for, left_alone, plan
from coldloop.fleet.request_filter import RequestFilter
from coldloop.fleet.results import Result, result
from coldloop.fleet.shards import Totals
from coldloop.fleet.signals import StudySignal, droop, step_times_s
from coldloop.grids.run import GridRun
from coldloop.work import Progress

MAX_DEVICES = 2_000_000
_SWING_S = 30


class BusFleet:
    """The fridges at one bus, stepped as its frequency becomes known.

    A tick is one step of the grid. A fleet's own step lasts `period` ticks.
    """

    def __init__(self, study: Study, tick_s: float, ticks: int, measurement_s: float) -> None:
        self.study, self.period = study, round(study.step_s / tick_s)
        plan(study, StudySignal(np.ones(1), "", None))[0].compile()
        self._controller = controller_for(study, study.controller.name)
        self._batch = Batch(study, self._controller, range(batch_count(study)))
        self.rated_w, self.mean_w = self._batch.rated_w, self._batch.mean_w
        self.scale = 1.0
        """How many fridges the grid feels for each one that is simulated."""
        self._delay_ticks = self.period + round(study.reserve.delay_s / tick_s)
        self._window_ticks = max(1, round(measurement_s / tick_s))
        steps = math.ceil(ticks / self.period)
        self._sums = np.zeros((steps, len(COLUMNS)), np.int64)
        self._traces = np.empty((steps, min(study.sampled, study.devices), 2), np.float32)
        self.reported = {name: np.empty(steps) for name in self._controller.reported}
        self._filter = RequestFilter(study)

    def step(self, tick: int, deviation_hz: Floats) -> float:
        """Act on what was measured one step ago. Returns the simulated fridges' power."""
        step, end = tick // self.period, max(0, tick - self._delay_ticks)
        measured_hz = deviation_hz[max(0, end - self._window_ticks) : end].sum(keepdims=True)
        wanted = droop(measured_hz / self._window_ticks, self.study.reserve)
        columns = self._controller.orders(self._filter.apply(wanted), np.zeros(1))
        for name, values in self.reported.items():
            values[step : step + 1] = columns[name]
        orders, sums = as_records(self.study, columns, 1), self._sums[step : step + 1]
        self._traces[step] = self._batch.advance(orders, np.zeros(1), sums, self.study.sampled)[0]
        return float(sums[0, POWER] / PER_W)

    def totals(self) -> Totals:
        return Totals.of(self._batch, self._sums, self._traces)

    def result(self, signal: StudySignal, simulation_s: float, extra: dict[str, Any]) -> Result:
        """This fleet beside the same fridges left alone. `extra` holds further columns."""
        totals, steps = self.totals(), len(signal.values)
        alone = shards.run(left_alone(self.study, steps), None, None)
        baseline_w = np.full(steps, totals.mean / PER_W)
        return result(self.study, signal, totals, alone, baseline_w, simulation_s, extra)


class GridTrace(NamedTuple):
    """What the grid gave at the end of each tick."""

    deviations_hz: Floats
    """A column for each bus."""
    gauges: dict[str, Floats]
    simulation_s: float


def count_ticks(study: Study, tick_s: float) -> int:
    """How many steps the grid takes. A study that is too large is refused."""
    ticks = len(step_times_s(study, 1 / 6)) * round(study.step_s / tick_s)
    if ticks > MAX_STEPS or study.devices > MAX_DEVICES:
        raise InputError(
            f"a study with a grid takes at most {MAX_STEPS * tick_s / 3600:.1f} hours and "
            f"{MAX_DEVICES:,} devices; lower hours or devices (the fleet is scaled up to "
            "its full size anyway)"
        )
    return ticks


def couple(
    run: GridRun,
    fleets: Sequence[BusFleet],
    other_w: Floats,
    progress: Progress | None,
    *,
    less_mean: bool = False,
) -> GridTrace:
    """Start the grid, run it with the fleets, and close it.

    Args:
        run: Its grid's first buses are those of the fleets, in the same order.
        fleets: Each sees the frequency at its own bus.
        other_w: The load besides the fleets and the event, with a row for each tick and a column
            for each bus.
        progress: Is called with the share of the ticks that is done.
        less_mean: Whether the grid starts in balance with the fleets' mean power, and is given only
            the difference from that. Otherwise it starts in balance with their first step.
    """
    ticks, deviations_hz = len(other_w), np.zeros(other_w.shape)
    gauges: dict[str, Floats] = {}
    started, tick, fleet_w = time.perf_counter(), 0, np.zeros(len(run.grid.buses))
    with closing(run):
        while tick < ticks:
            for bus, fleet in enumerate(fleets):
                if tick % fleet.period == 0:
                    power_w = fleet.step(tick, deviations_hz[:, bus])
                    fleet_w[bus] = (power_w - fleet.mean_w if less_mean else power_w) * fleet.scale
            if tick == 0:
                run.start([0.0] * len(fleet_w) if less_mean else fleet_w.tolist())
            end = min(ticks, *((tick // fleet.period + 1) * fleet.period for fleet in fleets))
            deviations_hz[tick:end], latest = run.steps(other_w[tick:end] + fleet_w)
            if tick == 0:
                gauges = {name: np.empty(ticks) for name in latest}
            for name, values in latest.items():
                gauges[name][tick:end] = values
            tick = end
            if progress:
                progress(tick / ticks)
    return GridTrace(deviations_hz, gauges, time.perf_counter() - started)


def stability(swings_hz: Sequence[Floats], tick_s: float) -> dict[str, float | bool | None]:
    """Whether each swing, given from a disturbance on, has at least halved by its end.

    A swing with several columns is as large as the largest. Under two minutes give no verdict.
    """
    window, ratios = round(_SWING_S / tick_s), []
    for swing_hz in swings_hz:
        if len(swing_hz) >= 4 * window and (first_hz := swing_hz[:window].std(axis=0).max()):
            ratios.append(float(swing_hz[-window:].std(axis=0).max() / first_hz))
    if not ratios:
        return {"swing_ratio": None, "stable": None}
    return {"swing_ratio": max(ratios), "stable": max(ratios) < 0.5}
