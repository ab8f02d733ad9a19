"""What the meter's frequency did in a trial.

SQLite searches the readings. Only those of one event at a time are loaded, at 16 bytes each.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from coldloop.control.controller import Phase
from coldloop.control.site import METER
from coldloop.devices import Quantity
from coldloop.grids.event import COLLAPSE_SHARE
from coldloop.metrics.events import (
    COLLAPSE_GAUGE,
    LOW_HZ,
    RATE_GAUGE,
    EventResult,
    event_end_s,
    figures_of_event,
)
from coldloop.records.trial import RecordedTrial

_BEFORE_EVENT_S = 10.0
"""The rate of change begins at the last reading before an event."""
_EARLY_S = 1e-3
"""A cycle that falls on a scripted time may be recorded a little before it."""


@dataclass(frozen=True)
class ReleaseResult:
    """The frequency from the end of control to the end of the trial."""

    at_s: float
    """From the start of the script."""
    nadir_hz: float
    peak_hz: float


class FrequencyFigures(NamedTuple):
    """`TrialResult` describes each of these."""

    nadir_hz: float | None = None
    needed_restoring: bool | None = None
    restore_time_s: float | None = None
    overshoot_hz: float | None = None
    release: ReleaseResult | None = None
    collapsed_at_s: float | None = None
    strayed_in_control: bool = False


def measure_frequency(run: RecordedTrial) -> FrequencyFigures:
    """The figures of the meter's readings in `run`, from the start of its script."""
    if not run.script.island:
        return FrequencyFigures(_find(run, "min(value)"))
    nominal_hz, within_hz = run.setup.nominal_hz, run.script.restored_within_hz
    control_s, control_end_s = run.phase_starts_s.get(Phase.CONTROL), _control_end_s(run)
    figures = FrequencyFigures(
        nadir_hz=_find(run, "min(value)", "AND time_s < ?", control_end_s),
        release=_release(run),
        collapsed_at_s=_collapsed_at_s(run),
    )
    if control_s is None or _find(run, "value", "LIMIT 1") is None:
        return figures

    # Both sides of the start of control count, because the meter may have been silent on one.
    before_hz = _find(run, "value", "AND time_s <= ? ORDER BY rowid DESC LIMIT 1", control_s)
    after_hz = _find(run, "value", "AND time_s >= ? ORDER BY rowid LIMIT 1", control_s)
    low_hz = nominal_hz - max(LOW_HZ, within_hz)
    was_low = any(hz is not None and hz < low_hz for hz in (before_hz, after_hz))
    if run.script.event and run.script_events[0].at_s >= run.script.control_at_s:
        was_low = False  # no event has come yet, so a low reading is a compressor's start
    first_off = "AND time_s > ? AND time_s < ? AND abs(value - ?) > ? LIMIT 1"
    off_s = _find(run, "time_s", first_off, control_s, control_end_s, nominal_hz, LOW_HZ)
    figures = figures._replace(needed_restoring=was_low, strayed_in_control=off_s is not None)

    # A listed step may last for good, and its end with the trial restores nothing.
    last_s = run.script_end_s if run.script.event else math.inf
    first_at_nominal = "AND time_s BETWEEN ? AND ? AND value >= ? ORDER BY rowid LIMIT 1"
    nominal_s = _find(run, "time_s", first_at_nominal, control_s, last_s, nominal_hz - within_hz)
    if nominal_s is None or _is_by(figures.collapsed_at_s, nominal_s - run.script_start_s):
        return figures
    highest_hz = _find(run, "max(value)", "AND time_s BETWEEN ? AND ?", nominal_s, last_s)
    assert highest_hz is not None
    return figures._replace(
        restore_time_s=nominal_s - control_s if was_low else None,
        overshoot_hz=max(highest_hz - nominal_hz, 0.0),
    )


def measure_events(
    run: RecordedTrial, collapsed_at_s: float | None, until_s: float | None = None
) -> list[EventResult]:
    """The figures of each event of `run`.

    Args:
        run: The trial's record.
        collapsed_at_s: When the island collapsed, after which nothing counts as restored.
        until_s: The lab time at which the last event's figures end, in place of the end of control.
    """
    zero_s, events = run.script_start_s, run.script_events
    if not math.isfinite(zero_s):
        return [EventResult(**event.model_dump()) for event in events]
    last_s, results = (until_s or _control_end_s(run)) - zero_s, []
    for event in events:
        end_s = min(event_end_s(event, events, last_s), run.script_end_s - zero_s)
        between = (zero_s + event.at_s - _BEFORE_EVENT_S, zero_s + end_s)
        query = _query(run, "time_s, value", "AND time_s BETWEEN ? AND ? ORDER BY rowid", *between)
        time_s, frequency_hz = np.fromiter(run.select(*query), np.dtype((float, 2))).T
        result = figures_of_event(
            event,
            time_s - zero_s,
            frequency_hz,
            nominal_hz=run.setup.nominal_hz,
            within_hz=run.script.restored_within_hz,
            end_s=end_s,
        )
        if event.load_w and (rate := _true_rate_hz_per_s(run, zero_s + event.at_s)) is not None:
            result = replace(result, rocof_hz_per_s=rate)
        if _is_by(collapsed_at_s, end_s):
            result = replace(result, restore_time_s=None, settled_hz=None)
        results.append(result)
    return results


def _true_rate_hz_per_s(run: RecordedTrial, at_s: float) -> float | None:
    """What a simulated island told of a step at the lab time `at_s`, which a meter would smooth.

    The first cycle from then on makes the step, and one of the next two has the gauge.
    """
    sql = "SELECT time_s FROM cycles WHERE time_s >= ? ORDER BY rowid LIMIT 3"
    cycles_s = [time_s for (time_s,) in run.select(sql, [at_s - _EARLY_S])]
    if not cycles_s:
        return None
    rate: float | None = run.select_value(
        "SELECT value FROM gauges WHERE name = ? AND time_s > ? AND time_s <= ? ORDER BY rowid",
        (RATE_GAUGE, cycles_s[0], cycles_s[-1]),
    )
    return rate


def _release(run: RecordedTrial) -> ReleaseResult | None:
    if (from_s := run.phase_starts_s.get(Phase.RELEASE)) is None:
        return None
    during = "AND time_s >= ? AND time_s < ?"
    nadir_hz = _find(run, "min(value)", during, from_s, run.script_end_s)
    peak_hz = _find(run, "max(value)", during, from_s, run.script_end_s)
    if nadir_hz is None or peak_hz is None:
        return None
    return ReleaseResult(from_s - run.script_start_s, nadir_hz, peak_hz)


def _collapsed_at_s(run: RecordedTrial) -> float | None:
    """By the meter, or by a simulated grid, which may pass the meter's range between readings."""
    nominal_hz, stop_s = run.setup.nominal_hz, run.script_end_s
    first_beyond = "AND time_s < ? AND abs(value - ?) > ? ORDER BY rowid LIMIT 1"
    read_s = _find(run, "time_s", first_beyond, stop_s, nominal_hz, COLLAPSE_SHARE * nominal_hz)
    told_s = run.select_value(
        "SELECT time_s FROM gauges WHERE name = ? AND time_s <= ?", (COLLAPSE_GAUGE, stop_s)
    )
    times_s = [time_s - run.script_start_s for time_s in (read_s, told_s) if time_s is not None]
    return min(times_s, default=None)


def _is_by(time_s: float | None, latest_s: float) -> bool:
    return time_s is not None and time_s <= latest_s


def _control_end_s(run: RecordedTrial) -> float:
    return run.phase_starts_s.get(Phase.RELEASE, run.script_end_s)


def _find(run: RecordedTrial, what: str, condition: str = "", *values: float) -> float | None:
    found: float | None = run.select_value(*_query(run, what, condition, *values))
    return found


def _query(
    run: RecordedTrial, what: str, condition: str, *values: float
) -> tuple[str, tuple[object, ...]]:
    """A search of the meter's readings since the script began, and the values for its marks.

    The range is wider than the guard's, so that a collapse shows and garbage does not.
    """
    nominal_hz = run.setup.nominal_hz
    return (
        f"SELECT {what} FROM readings WHERE rowid > {run.observed_rows} "
        f"AND device = ? AND quantity = ? AND time_s >= ? AND abs(value - ?) <= ? {condition}",
        (METER, Quantity.FREQUENCY, run.script_start_s, nominal_hz, nominal_hz / 2, *values),
    )
