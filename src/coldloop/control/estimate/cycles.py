"""Compressor cycles from a plug's power readings."""

import math
from collections.abc import Iterable
from typing import Annotated, NamedTuple, overload

from coldloop.arrays import Flags, Floats
from coldloop.control.estimate.median import add_to_median, median_of
from coldloop.control.estimate.rows import Buffer, TableRow, with_fields

PLAUSIBLE_W = (-5.0, 5000.0)
RUNNING_ABOVE_W = 30.0
"""Lakshmanan et al. (2016): lamps and electronics draw less than this, and compressors more."""
SHORTEST_RUN_S = 60.0
"""Anything shorter is a spike, a pulse or a dropout."""
LONGEST_GAP_S = 180.0
"""A longer silence can hide a start or a stop."""
_HIGHEST_IDLE_W = 60.0
_IDLE_CLEARANCE_W = 20.0
_LAMP_W = 8.0
HEATER_TIMES, _HEATER_MORE_W = 1.6, 40.0
"""A defrost heater draws this many times the compressor's usual power, and this much more."""
_HEATER_SAG = 0.9
"""Hysteresis: the heater counts as on until the power falls to this share of its threshold."""
LONGEST_INRUSH_S = 45.0
_MOST_IN_WINDOW = 128
"""A window's median is of its first readings alone, if a plug sends over two a second."""


@overload
def is_running(power_w: float, above_w: float | None = None) -> bool: ...
@overload
def is_running(power_w: Floats, above_w: float | Floats | None = None) -> Flags: ...
def is_running(power_w: float | Floats, above_w: float | Floats | None = None) -> bool | Flags:
    """Whether a fridge that draws this power is running.

    `above_w` is the fridge's own threshold, from the site file or as `CycleDetector` has learnt it.
    """
    return power_w > (RUNNING_ABOVE_W if above_w is None else above_w)


class Change(NamedTuple):
    """The compressor started or stopped."""

    time_s: float
    running: bool
    timed: bool
    """False if only the new state is known: the change came before the data, or in a gap."""


class Run(NamedTuple):
    """An on period or an off period of the compressor."""

    start_s: float
    end_s: float
    running: bool
    complete: bool
    """Whether both its beginning and its end were seen."""


@with_fields
class CycleDetector(TableRow):
    """Follows one compressor. A change counts once it has lasted, and is then dated back.

    It learns the levels of power from windows of readings, each a minute long.
    """

    is_settled: bool
    """Whether `add_if_steady` may take readings. Whoever calls `update` sets it."""
    is_drawing: bool
    """Whether the last reading was a running compressor's."""
    lamp_on: bool
    learns_threshold: bool
    knows_heaters: bool
    last_s: float
    last_w: float
    candidate_s: float
    """The time of `candidate`; infinite if there is none."""
    drawing_since_s: float
    """When the present unbroken series of high readings began; infinite after a low one."""
    heating_since_s: float
    """When the heater came on; infinite while it is off."""
    above_since_s: float
    """Since when the power has been a heater's, which may yet prove to be inrush."""
    running_w: float
    """The usual power in an on period, free of inrush."""
    idle_w: float
    highest_w: float
    """The lowest power and the highest that have been held for a whole window."""
    threshold_w: float
    heater_above_w: float
    window_start_s: float
    window_lowest_w: float
    window_highest_w: float
    in_window: int
    running_levels: int
    high_levels: int
    window_w: Annotated[Buffer, _MOST_IN_WINDOW]
    running_in_turn_w: Annotated[Buffer, 15]
    running_in_order_w: Annotated[Buffer, 15]
    high_in_turn_w: Annotated[Buffer, 120]
    high_in_order_w: Annotated[Buffer, 120]
    """All high levels, the heater's included, so that a bad first estimate gets corrected."""

    def __init__(self, running_above_w: float | None = None, knows_heaters: bool = False) -> None:
        """With `knows_heaters`, a steady power far above the usual is not the compressor's."""
        self.running: bool | None = None
        self.candidate: Change | None = None
        """A change that has not yet lasted long enough to count."""
        self.last_s, self.last_w, self.running_w = -math.inf, math.nan, math.nan
        self.candidate_s = self.drawing_since_s = self.heating_since_s = math.inf
        self.idle_w = self.heater_above_w = self.above_since_s = math.inf
        self.threshold_w = running_above_w or RUNNING_ABOVE_W
        self.learns_threshold, self.knows_heaters = running_above_w is None, knows_heaters

    def update(
        self, time_s: float, power_w: float, powered: bool = True, reported: bool | None = None
    ) -> Change | None:
        """Take a reading, and return a change once it has lasted.

        `powered` is false while the plug may be off, since that power is no idle level. `reported`
        is whether the compressor runs, if the fridge's own controller says.
        """
        if reported is not None:
            high = reported and power_w > _LAMP_W
        else:
            high = power_w > self.threshold_w
            if power_w > self.heater_above_w or self.above_since_s < math.inf:
                high &= not self._is_heating(time_s, power_w)
        self.is_drawing = high
        timed = time_s - self.last_s <= LONGEST_GAP_S
        edge_s = (self.last_s + time_s) / 2 if timed else time_s
        self.last_s, self.last_w = time_s, power_w
        if not high:
            self.drawing_since_s = math.inf
        elif not timed or time_s < self.drawing_since_s:
            self.drawing_since_s = time_s
        self.lamp_on = self.idle_w + _LAMP_W < power_w <= self.threshold_w
        if powered:
            _add_to_window(self, time_s, power_w)
        else:
            self.in_window = 0

        change = None
        if high == self.running:
            self.candidate = None
        elif self.candidate is None or self.candidate.running != high:
            self.candidate = Change(edge_s, high, timed and self.running is not None)
        elif time_s - self.candidate.time_s >= SHORTEST_RUN_S:
            change, self.candidate, self.running = self.candidate, None, high
        self.candidate_s = self.candidate.time_s if self.candidate else math.inf
        return change

    def _is_heating(self, time_s: float, power_w: float) -> bool:
        if power_w <= _HEATER_SAG * self.heater_above_w:
            self.above_since_s = self.heating_since_s = math.inf
            return False
        self.above_since_s = min(self.above_since_s, time_s)
        if time_s - self.above_since_s >= LONGEST_INRUSH_S:
            self.heating_since_s = self.above_since_s
        return self.heating_since_s < math.inf


def add_if_steady(cycles: CycleDetector, time_s: float, power_w: float) -> bool:
    """As `CycleDetector.update`, but only for a plausible reading that changes no state."""
    if cycles.is_drawing:
        is_level = cycles.threshold_w < power_w <= cycles.heater_above_w
    else:
        is_level = cycles.threshold_w >= power_w and cycles.idle_w + _LAMP_W >= power_w
    is_steady = (
        is_level
        and cycles.is_settled
        and PLAUSIBLE_W[0] <= power_w <= PLAUSIBLE_W[1]
        and time_s - cycles.last_s <= LONGEST_GAP_S
        and time_s - cycles.candidate_s < SHORTEST_RUN_S
    )
    if is_steady:
        cycles.last_s, cycles.last_w = time_s, power_w
        _add_to_window(cycles, time_s, power_w)
    return is_steady


def _add_to_window(cycles: CycleDetector, time_s: float, power_w: float) -> None:
    count = cycles.in_window
    if count == 0:
        cycles.window_start_s = time_s
        cycles.window_lowest_w = cycles.window_highest_w = power_w
    elif power_w < cycles.window_lowest_w:
        cycles.window_lowest_w = power_w
    elif power_w > cycles.window_highest_w:
        cycles.window_highest_w = power_w
    if count < _MOST_IN_WINDOW:
        cycles.window_w[count] = power_w
        cycles.in_window = count + 1
    if time_s - cycles.window_start_s >= SHORTEST_RUN_S:
        _learn_levels(cycles)
        cycles.in_window = 0


def _learn_levels(cycles: CycleDetector) -> None:
    """Learn from a full window of readings."""
    if cycles.window_highest_w < cycles.idle_w:
        cycles.idle_w = cycles.window_highest_w
    if cycles.window_lowest_w > cycles.highest_w:
        cycles.highest_w = cycles.window_lowest_w
    # A steady level is only known to be idle once a far higher one has been held too.
    # Otherwise a compressor that never stops would pass for a fridge at rest.
    if cycles.learns_threshold and cycles.idle_w <= min(_HIGHEST_IDLE_W, cycles.highest_w / 2):
        cycles.threshold_w = max(RUNNING_ABOVE_W, cycles.idle_w + _IDLE_CLEARANCE_W)
    if cycles.window_lowest_w > cycles.threshold_w:
        _learn_high_level(cycles, median_of(cycles.window_w, cycles.in_window))


def _learn_high_level(cycles: CycleDetector, level_w: float) -> None:
    if level_w <= cycles.heater_above_w:
        cycles.running_w = add_to_median(
            cycles.running_in_turn_w, cycles.running_in_order_w, cycles.running_levels, level_w
        )
        cycles.running_levels += 1
    # Until the compressor has been seen to stop, the usual level may be that of fans.
    if cycles.knows_heaters and cycles.idle_w <= cycles.threshold_w:
        usual_w = add_to_median(
            cycles.high_in_turn_w, cycles.high_in_order_w, cycles.high_levels, level_w
        )
        cycles.high_levels += 1
        if cycles.high_levels >= 3:
            cycles.heater_above_w = max(HEATER_TIMES * usual_w, usual_w + _HEATER_MORE_W)


def find_runs(time_s: Iterable[float], power_w: Iterable[float]) -> list[Run]:
    """A log's on and off periods in turn, skipping NaN. An on period that does not lead is a start:

    >>> starts = sum(run.running for run in find_runs(time_s, power_w)[1:])
    """
    detector, changes, last_s = CycleDetector(), [], 0.0
    detector.is_settled = True
    for time, power in zip(map(float, time_s), map(float, power_w), strict=True):
        if not math.isnan(power):
            last_s = time
            if add_if_steady(detector, time, power):
                continue
            if change := detector.update(time, power):
                changes.append(change)
    if detector.candidate:  # the log's end cut it short, so it is not known to be a pulse
        changes.append(detector.candidate._replace(timed=False))
    ends = [*changes[1:], Change(last_s, False, timed=False)]
    return [
        Run(start.time_s, end.time_s, start.running, start.timed and end.timed)
        for start, end in zip(changes, ends, strict=False)
    ]
