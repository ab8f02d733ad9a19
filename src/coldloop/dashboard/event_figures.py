"""The figures of a script's events while the trial runs. The report's come from the record."""

import copy
import math
from array import array
from dataclasses import replace
from typing import Any, Self

import numpy as np

from coldloop.bench.operator import Status
from coldloop.control.controller import Phase
from coldloop.control.site import METER
from coldloop.devices import Quantity
from coldloop.grids.event import COLLAPSE_SHARE
from coldloop.metrics.events import (
    COLLAPSE_GAUGE,
    RATE_GAUGE,
    EventResult,
    event_end_s,
    figures_of_event,
)
from coldloop.reports.trial.events import event_name

MOST_READINGS = 100_000
"""The page keeps this many of the meter's. An event that outlasts them is left to the report."""
_EARLY_S = 1e-3
"""A cycle that falls on a scripted time may come a little before it."""


class EventTally:
    """Collects what the figures need from each cycle. All its times are times of the script."""

    def __init__(self) -> None:
        self._times_s, self._frequencies_hz = array("d"), array("d")
        self._true_rates_hz_per_s: dict[float, float] = {}
        """What a simulated island told of its steps, by the time of their events."""
        self._last_cycles_s = (-math.inf,) * 3
        self._control_end_s = self._script_end_s = self._collapsed_s = self._full_s = math.inf

    def watch(self, status: Status) -> None:
        timetable = status.timetable
        time_s = status.snapshot.time_s - timetable.start_s
        if not timetable.events or time_s < -_EARLY_S:
            return
        if status.phase is Phase.STOP:  # it switches the dump load off, which is no event
            self._script_end_s = self._last_cycles_s[-1]
            return
        if status.phase is Phase.RELEASE:
            self._control_end_s = min(self._control_end_s, time_s)
        self._take_readings(status)
        if COLLAPSE_GAUGE in status.gauges:
            self._collapsed_s = min(self._collapsed_s, time_s)
        if (rate := status.gauges.get(RATE_GAUGE)) is not None:
            # One of the two cycles before this one made the step.
            after_s, _, by_s = self._last_cycles_s
            for event in timetable.events:
                if event.load_w and after_s < event.at_s - _EARLY_S <= by_s:
                    self._true_rates_hz_per_s.setdefault(event.at_s, rate)
        self._last_cycles_s = (*self._last_cycles_s[1:], time_s)

    def _take_readings(self, status: Status) -> None:
        nominal_hz = status.snapshot.nominal_hz
        for reading in status.readings:
            is_frequency = reading.device == METER and reading.quantity is Quantity.FREQUENCY
            time_s = reading.time_s - status.timetable.start_s
            if not is_frequency or reading.value is None or time_s < 0:
                continue
            error_hz = abs(reading.value - nominal_hz)
            if not error_hz <= nominal_hz / 2:  # garbage, which even a collapse does not give
                continue
            if error_hz > COLLAPSE_SHARE * nominal_hz:
                self._collapsed_s = min(self._collapsed_s, time_s)
            if len(self._times_s) < MOST_READINGS:
                self._times_s.append(time_s)
                self._frequencies_hz.append(reading.value)
            else:
                self._full_s = min(self._full_s, time_s)

    def copy(self) -> Self:
        copied = copy.copy(self)
        copied._times_s, copied._frequencies_hz = self._times_s[:], self._frequencies_hz[:]
        copied._true_rates_hz_per_s = self._true_rates_hz_per_s.copy()
        return copied

    def rows(self, status: Status) -> list[dict[str, Any]]:
        """Each event's name, state and figures, ready for JSON. `status` is the latest cycle."""
        timetable, rows = status.timetable, []
        times_s, frequencies_hz = np.array(self._times_s), np.array(self._frequencies_hz)
        now_s = min(status.snapshot.time_s - timetable.start_s, self._script_end_s)
        for number, event in enumerate(timetable.events, 1):
            end_s = event_end_s(event, timetable.events, self._control_end_s)
            end_s = min(end_s, self._script_end_s)
            result = figures_of_event(
                event,
                times_s,
                frequencies_hz,
                nominal_hz=status.snapshot.nominal_hz,
                within_hz=timetable.restored_within_hz,
                end_s=end_s,
            )
            if event.load_w and event.at_s in self._true_rates_hz_per_s:
                result = replace(result, rocof_hz_per_s=self._true_rates_hz_per_s[event.at_s])
            if now_s < event.at_s:
                state = "not reached" if status.phase is Phase.STOP else "to come"
            elif self._collapsed_s <= min(end_s, now_s):
                state, result = "collapsed", replace(result, restore_time_s=None, settled_hz=None)
            elif self._full_s < end_s:
                state, result = "see the report", EventResult(**event.model_dump())
            else:
                state = "so far" if now_s < end_s else "over"
            rows.append({"name": event_name(number, result), "state": state, **vars(result)})
        return rows
