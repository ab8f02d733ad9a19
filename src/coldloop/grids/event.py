"""A scripted disturbance of a grid, and the figures of the frequency after it."""

from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field

from coldloop.arrays import Floats
from coldloop.settings import NonNegative, Positive, Settings

_ROCOF_WINDOW_S = 0.5
_FINAL_SHARE = 0.1
"""The final frequency is the mean over this last share of the time after the event."""
_ROCOF_TOLERANCE = 0.05
"""The share by which values that a grid repeats may steepen a rate of change that is given."""
_NEGLIGIBLE_HZ = 1e-5

COLLAPSE_SHARE = 0.1
"""A grid has collapsed once its frequency is this share off nominal: any generator would trip."""

NO_ROCOF = (
    "The rate of change is not given, because the grid renews its frequency too seldom, or its "
    "first value may already hold the event. Have it give a new frequency at every step, and put "
    "the event after the first second."
)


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
    rocof_hz_per_s: float | None
    """The steepest change over half a second. None if the grid's values do not show it."""
    settling_s: float | None
    """From the event. None if the frequency still moved in the last tenth of the time."""
    final_hz: float


def event_figures(
    frequency_hz: Floats,
    step_s: float,
    within_hz: float,
    event_step: int = 0,
    disturbed: bool = True,
) -> EventFigures:
    """The figures of a frequency from an event on.

    Args:
        frequency_hz: The value at the start, and after each step. A run's first value is not the
            grid's: it is assumed to be nominal.
        step_s: The length of a step.
        within_hz: The frequency has settled once it stays this close to its final value.
        event_step: How many steps come before the event.
        disturbed: False if the event only marks a time.
    """
    window = min(max(1, round(_ROCOF_WINDOW_S / step_s)), len(frequency_hz) - event_step - 1)
    first = _first_true_value(frequency_hz) if event_step < window else 0
    frequency_hz = np.concatenate([np.full(first, frequency_hz[first]), frequency_hz[first:]])
    rocof_hz_per_s = None
    # An offset from the start cannot be told from a jump that the event has caused.
    if not (disturbed and first > event_step):
        rocof_hz_per_s = _rocof_hz_per_s(frequency_hz, step_s, window, event_step)
    after_hz = frequency_hz[event_step:]
    last_part = int(len(after_hz) * (1 - _FINAL_SHARE))
    final_hz = float(after_hz[last_part:].mean())
    outside = np.flatnonzero(np.abs(after_hz - final_hz) > within_hz)
    settled = int(outside[-1]) + 1 if len(outside) else 0
    return EventFigures(
        nadir_hz=float(after_hz.min()),
        rocof_hz_per_s=rocof_hz_per_s,
        settling_s=round(settled * step_s, 9) if settled <= last_part else None,
        final_hz=final_hz,
    )


def _new_values(frequency_hz: Floats) -> NDArray[np.intp]:
    """The places of the values that differ from the one before."""
    return np.flatnonzero(np.diff(frequency_hz)) + 1


def _first_true_value(frequency_hz: Floats) -> int:
    """0 if the grid began at the assumed first value, and otherwise the place of its own first.

    A grid began elsewhere if it seems to get there clearly faster than it then goes on.
    """
    places: list[int] = _new_values(frequency_hz)[:2].tolist()
    if not places or len(frequency_hz) == 2:
        return 0
    first, next_hz_per_step = places[0], 0.0
    if len(places) == 2:
        next_hz_per_step = abs(frequency_hz[places[1]] - frequency_hz[first]) / (places[1] - first)
    reachable_hz = 1.25 * next_hz_per_step * first + _NEGLIGIBLE_HZ
    return first if abs(frequency_hz[first] - frequency_hz[0]) > reachable_hz else 0


def _rocof_hz_per_s(
    frequency_hz: Floats, step_s: float, window: int, event_step: int
) -> float | None:
    """The steepest slope over `window` steps, unless it comes from values that were held.

    A grid that renews its frequency once a second gives stairs, and half a second across a stair
    is twice as steep as the truth. Straight lines between the new values show that.
    """
    change_hz = _largest_change_hz(frequency_hz[event_step:], window)
    places = np.insert(_new_values(frequency_hz), 0, 0)
    if event_step >= window and len(places) > 1 and places[1] == event_step + 1:
        places[0] = event_step  # it was at rest, and answered the event at once
    since = places[places <= event_step][-1]
    lines_hz = np.interp(np.arange(since, len(frequency_hz)), places, frequency_hz[places])
    most_hz = abs(_largest_change_hz(lines_hz, window)) * (1 + _ROCOF_TOLERANCE) + _NEGLIGIBLE_HZ
    return change_hz / (window * step_s) if abs(change_hz) <= most_hz else None


def _largest_change_hz(frequency_hz: Floats, window: int) -> float:
    changes_hz = frequency_hz[window:] - frequency_hz[:-window]
    return float(changes_hz[np.abs(changes_hz).argmax()])
