"""A scripted disturbance of a grid, and the figures of the frequency after it."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field

from coldloop.arrays import Floats
from coldloop.grids.grid import SYSTEM_DEVIATION, Grid
from coldloop.settings import NonNegative, Positive, Settings
from coldloop.work import Progress

_ROCOF_WINDOW_S = 0.5
_FINAL_SHARE = 0.1
"""The final frequency is the mean over this last share of the time after the event."""
_STEPS_AT_ONCE = 100


def _number_as_text(given: Any) -> Any:
    return str(given) if type(given) is int else given


BusName = Annotated[str, BeforeValidator(_number_as_text), Field(min_length=1, max_length=80)]


class GridEvent(Settings):
    """A loss of generation, a step of load, or both. With neither it only marks a time."""

    at_s: NonNegative = 10.0
    """When it happens. In a trial, the time counts from the start of the script."""
    trip: str | None = None
    """The generator that is disconnected."""
    load_w: Annotated[float, Field(ge=-(10**12), le=10**12)] = 0.0
    """The load that comes on and stays. It is not scaled."""
    bus: BusName | None = None
    """Where that load is. Left out, it is at the first fleet's bus, or the lab's."""
    settled_within_hz: Positive = 0.01
    """The frequency has settled once it stays this close to its final value."""
    without_fridges: bool = True
    """Whether the event is run a second time for comparison, with the fridges' load held."""

    def step_of_load_w(self, buses: Sequence[str]) -> list[float]:
        """What the event adds at each of `buses`."""
        return [self.load_w if bus == (self.bus or buses[0]) else 0.0 for bus in buses]


class EventFigures(NamedTuple):
    nadir_hz: float
    rocof_hz_per_s: float
    """The steepest change over half a second."""
    settling_s: float | None
    """From the event. None if the frequency still moved in the last tenth of the time."""
    final_hz: float


def event_figures(frequency_hz: Floats, step_s: float, within_hz: float) -> EventFigures:
    """The figures of a frequency that has a value for each step, from the moment of the event."""
    window = min(max(1, round(_ROCOF_WINDOW_S / step_s)), len(frequency_hz) - 1)
    slopes = (frequency_hz[window:] - frequency_hz[:-window]) / (window * step_s)
    last_part = int(len(frequency_hz) * (1 - _FINAL_SHARE))
    final_hz = float(frequency_hz[last_part:].mean())
    outside = np.flatnonzero(np.abs(frequency_hz - final_hz) > within_hz)
    settled = int(outside[-1]) + 1 if len(outside) else 0
    return EventFigures(
        nadir_hz=float(frequency_hz.min()),
        rocof_hz_per_s=float(slopes[np.abs(slopes).argmax()]),
        settling_s=round(settled * step_s, 9) if settled <= last_part else None,
        final_hz=final_hz,
    )


def system_deviation_hz(deviations_hz: Floats, gauges: Mapping[str, Floats]) -> Floats:
    """The deviation of the grid as a whole, from what `Grid.steps` gave."""
    if SYSTEM_DEVIATION in gauges:
        return gauges[SYSTEM_DEVIATION]
    return np.asarray(deviations_hz.mean(axis=1))


def without_fridges(
    grid: Grid,
    start_w: Sequence[float],
    event: GridEvent,
    event_step: int,
    steps: int,
    progress: Progress | None = None,
) -> Floats:
    """The system's frequency at the start and after each step, if only the event moves the load.

    Args:
        grid: One that has not been started.
        start_w: The load at each bus before the event.
        event: What happens.
        event_step: How many steps come before it.
        steps: How many there are in all.
        progress: Is called with the share of the steps that is done.
    """
    load_w = np.tile(np.array(start_w, float), (steps, 1))
    load_w[event_step:] += event.step_of_load_w(grid.buses)
    firsts = sorted({*range(0, steps, _STEPS_AT_ONCE), event_step})
    parts = [np.zeros(1)]
    with closing(grid):
        grid.start(start_w)
        for first, end in zip(firsts, [*firsts[1:], steps], strict=True):
            if first == event_step and event.trip:
                grid.trip(event.trip)
            parts.append(system_deviation_hz(*grid.steps(load_w[first:end])))
            if progress:
                progress(end / steps)
    return grid.nominal_hz + np.concatenate(parts)
