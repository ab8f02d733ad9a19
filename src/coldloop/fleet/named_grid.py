"""Fleets at the buses of a grid that the study names, and an event with and without them."""

from dataclasses import replace
from typing import Any

import numpy as np

from coldloop.arrays import Floats
from coldloop.errors import InputError
from coldloop.fleet.config import MAX_STEPS, Study, StudyGrid
from coldloop.fleet.coupling import MAX_DEVICES, BusFleet, GridTrace, count_ticks, couple, stability
from coldloop.fleet.kernel import PER_W, POWER
from coldloop.fleet.results import Result
from coldloop.fleet.signals import StudySignal
from coldloop.grids.event import NO_ROCOF
from coldloop.grids.grid import SYSTEM_DEVIATION, Grid
from coldloop.grids.run import NO_EVENT, GridRun
from coldloop.work import Progress, part_of

WITHOUT = "without_fridges_"
"""Begins the name of each figure and column of the event without the fridges."""
_PREFIXES = {"with": "", "without": WITHOUT}


def prepare(study: Study, choice: StudyGrid) -> tuple[Grid, int]:
    """The study's grid, and how many steps it takes. Whatever does not fit is refused."""
    grid = choice.build([fleet.bus for fleet in choice.fleet], study.signal.nominal_hz or 50.0)
    period = study.step_s / grid.step_s
    if round(period) < 1 or abs(period - round(period)) > 1e-6:
        raise InputError(
            f"step_s: make {study.step_s:.12g} s a multiple of the grid's step, "
            f"{grid.step_s:.12g} s. Give a fraction such as 1/60 to ten digits"
        )
    ticks, fleets = count_ticks(study, grid.step_s), len(choice.fleet)
    if fleets * study.devices > 2 * MAX_DEVICES or fleets * ticks > 2 * MAX_STEPS:
        raise InputError(
            f"grid.fleet: all fleets together may have {2 * MAX_DEVICES:,} devices and "
            f"{2 * MAX_STEPS:,} steps of the grid; lower devices or hours"
        )
    if choice.event and round(choice.event.at_s / grid.step_s) >= ticks:
        raise InputError(
            f"grid.event.at_s: the study ends after {ticks * grid.step_s:g} s; lengthen hours"
        )
    return grid, ticks


def run(study: Study, choice: StudyGrid, progress: Progress | None) -> Result:
    """The result describes the first fleet, with the grid's columns and figures added."""
    grid, ticks = prepare(study, choice)
    event = choice.event or NO_EVENT
    event_tick = round(event.at_s / grid.step_s)
    grid_run = GridRun(grid, event, event_tick, kept=range(ticks + 1))
    runs = 2 if grid_run.is_repeated else 1
    fleets = []
    for number, entry in enumerate(choice.fleet):
        own_study = study.model_copy(update={"seed": study.seed + number * 2**62})
        fleet = BusFleet(own_study, grid.step_s, ticks, choice.measurement_s)
        fleet.scale = (entry.fridges or study.devices) / study.devices
        fleets.append(fleet)
    other_w = np.zeros((ticks, len(grid.buses)))
    trace = couple(grid_run, fleets, other_w, part_of(progress, 0, runs))
    traces = grid_run.traces(lambda: prepare(study, choice)[0], part_of(progress, 1, runs))

    fleets_w = np.column_stack([one.totals().sums[:, POWER] / PER_W * one.scale for one in fleets])
    system_hz = {_PREFIXES[name]: one.frequency_hz for name, one in traces.items()}
    outcome = _first_fleets_result(choice, grid, fleets, trace, system_hz, fleets_w.sum(axis=1))
    figures = _size(fleets, len(outcome.series))
    for name, one in traces.items():
        figures |= {_PREFIXES[name] + key: value for key, value in one.figures._asdict().items()}
    if event.trip or event.load_w:
        swing_hz = grid_run.kept_deviation_hz[event_tick + 1 :]
        slips_hz = trace.deviations_hz - trace.deviations_hz[:, :1]
        figures |= stability([swing_hz, slips_hz[event_tick:]], grid.step_s)
    warnings = [*outcome.warnings, *grid_run.warnings]
    if figures["rocof_hz_per_s"] is None:
        warnings.append(NO_ROCOF)
    return replace(
        outcome,
        summary=outcome.summary | figures,
        warnings=tuple(warnings),
        notes=tuple(grid.notes),
    )


def _from_rest(deviations_hz: Floats) -> Floats:
    """Values at the ends of the ticks, preceded by the start's. Row n is then n ticks on."""
    return np.insert(deviations_hz, 0, 0.0, axis=0)


def _first_fleets_result(
    choice: StudyGrid,
    grid: Grid,
    fleets: list[BusFleet],
    trace: GridTrace,
    system_hz: dict[str, Floats],
    all_fleets_w: Floats,
) -> Result:
    first = fleets[0]
    starts = slice(None, -1, first.period)
    local_hz = grid.nominal_hz + _from_rest(trace.deviations_hz)[starts]
    extra = {f"{prefix}system_hz": values[starts] for prefix, values in system_hz.items()}
    extra |= {f"bus_{bus}_hz": local_hz[:, number] for number, bus in enumerate(grid.buses)}
    extra["all_fleets_w"] = all_fleets_w
    for name, values in trace.gauges.items():
        if name != SYSTEM_DEVIATION:
            extra[f"grid_{name}"] = values[:: first.period]
    signal = StudySignal(local_hz[:, 0], f"the grid {choice.name}", grid.nominal_hz)
    return first.result(signal, trace.simulation_s, extra | first.reported)


def _size(fleets: list[BusFleet], steps: int) -> dict[str, Any]:
    """The figures of all fleets together, as the grid feels them."""
    study = fleets[0].study
    figures: dict[str, Any] = {
        "device_steps": study.devices * steps * len(fleets),
        "all_fridges": round(sum(study.devices * fleet.scale for fleet in fleets)),
        "all_reserve_w": study.reserve.share
        * float(sum(one.rated_w * one.scale for one in fleets)),
    }
    if "controllability" in fleets[0].reported:
        lowest = min(fleet.reported["controllability"].min() for fleet in fleets)
        figures["controllability"] = float(lowest)
    return figures
