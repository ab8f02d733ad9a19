"""Two fleets that give the primary reserve of a two-area grid, as in Ziras, Vrettos and You."""

from dataclasses import replace

import numpy as np

from coldloop.arrays import Floats
from coldloop.fleet.config import ReserveAreas, Study
from coldloop.fleet.coupling import BusFleet, GridTrace, count_ticks, couple, stability
from coldloop.fleet.results import Result
from coldloop.fleet.signals import StudySignal, synthetic_deviation_hz
from coldloop.grids.run import GridRun
from coldloop.grids.two_area import TICK_S, TwoAreaSettings
from coldloop.grids.two_area_grid import AREAS, TwoAreaGrid, TwoAreaGridSettings
from coldloop.work import Progress


def run(study: Study, areas: ReserveAreas, progress: Progress | None) -> Result:
    """The result describes the first area's fleet, with the grid's columns and figures added."""
    nominal_hz, ticks = study.signal.nominal_hz or 50.0, count_ticks(study, TICK_S)
    second = {"step_s": areas.other_step_s or study.step_s, "seed": study.seed + 2**62}
    fleets = []
    for area, own_study in enumerate((study, study.model_copy(update=second))):
        fleet = BusFleet(own_study, TICK_S, ticks, areas.measurement_s)
        reserve_w = areas.primary_w[area] * areas.fleet_share[area]
        fleet.scale = reserve_w / (study.reserve.share * fleet.rated_w)
        fleets.append(fleet)
    physics = {key: getattr(areas, key) for key in TwoAreaSettings.model_fields}
    settings = TwoAreaGridSettings(**physics, full_hz=study.reserve.full_hz)
    grid = TwoAreaGrid(settings, AREAS, nominal_hz)
    other_w = _disturbance_w(study, areas, grid.constants.bias_w_per_hz, ticks)
    trace = couple(GridRun(grid), fleets, other_w, progress, less_mean=True)
    return _result(areas, fleets, trace, nominal_hz)


def _disturbance_w(study: Study, areas: ReserveAreas, bias_w_per_hz: Floats, ticks: int) -> Floats:
    """Swings of load that would give about the synthetic frequency, and the loss of generation."""
    time_s = np.arange(ticks, dtype=np.float64) * TICK_S
    load_w = -np.outer(synthetic_deviation_hz(study, time_s), bias_w_per_hz)
    load_w[time_s >= areas.loss_at_s, areas.loss_area - 1] += areas.loss_w
    return load_w


def _result(
    areas: ReserveAreas, fleets: list[BusFleet], trace: GridTrace, nominal_hz: float
) -> Result:
    first, second = fleets
    deviations_hz = trace.deviations_hz
    rows = deviations_hz[:: first.period]
    matching = np.arange(len(rows)) * first.period // second.period
    extra = {
        "other_frequency_hz": nominal_hz + rows[:, 1],
        "export_w": trace.gauges["export_w"][:: first.period],
        **first.reported,
        **{f"other_{name}": values[matching] for name, values in second.reported.items()},
    }
    signal = StudySignal(nominal_hz + rows[:, 0], "two-area grid", nominal_hz)
    outcome = first.result(signal, trace.simulation_s, extra)

    loss_tick = round(areas.loss_at_s / TICK_S) if areas.loss_w else len(deviations_hz)
    figures = {
        "device_steps": first.study.devices * (len(rows) + len(second.totals().sums)),
        "nadir_hz": nominal_hz + float(deviations_hz[:, 0].min()),
        "other_nadir_hz": nominal_hz + float(deviations_hz[:, 1].min()),
        **stability([deviations_hz[loss_tick:, 0] - deviations_hz[loss_tick:, 1]], TICK_S),
    }
    if "controllability" in second.reported:
        lowest = min(fleet.reported["controllability"].min() for fleet in fleets)
        figures["controllability"] = float(lowest)
    return replace(outcome, summary=outcome.summary | figures)
