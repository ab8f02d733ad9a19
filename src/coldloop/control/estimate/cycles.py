"""Compressor cycles from a plug's power readings."""

import math
from collections.abc import Iterable
from typing import NamedTuple, overload

from coldloop.arrays import Flags, Floats
from coldloop.control.estimate.median import RunningMedian, median_of_sorted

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
"""It is still on at this share of that power, so that noise cannot hide it."""
LONGEST_INRUSH_S = 45.0
_NOT_STEADY = (math.inf, -math.inf)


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


class CycleDetector:
    """Follows one compressor. A change counts once it has lasted, and is then dated back."""

    def __init__(self, running_above_w: float | None = None, knows_heaters: bool = False) -> None:
        """With `knows_heaters`, a steady power far above the usual is not the compressor's."""
        self.running: bool | None = None
        self.candidate: Change | None = None
        """A change that has not yet lasted long enough to count."""
        self.drawing_since_s = math.inf
        """When the present unbroken series of high readings began; infinite after a low one."""
        self.is_drawing = False
        """Whether the last reading was a running compressor's."""
        self.heating_since_s = math.inf
        """When the heater came on; infinite while it is off."""
        self.running_w = math.nan
        """The usual power in an on period, free of inrush."""
        self.idle_w = math.inf
        self.lamp_on = False
        self.threshold_w = running_above_w or RUNNING_ABOVE_W
        self._learns_threshold = running_above_w is None
        self.last_s, self.last_w = -math.inf, math.nan
        self._steady_w = _NOT_STEADY
        """The powers that would change nothing, from above the first up to the second."""
        self._window: list[float] = []
        self._window_start_s = -math.inf
        self._running_levels = RunningMedian(15)
        self._highest_w = 0.0
        self._knows_heaters = knows_heaters
        self._heater_above_w = self._above_since_s = math.inf
        self._high_levels = RunningMedian(120)
        """Those of the heater too, so that a wrong first impression is outvoted."""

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
            high = is_running(power_w, self.threshold_w)
            if power_w > self._heater_above_w or self._above_since_s < math.inf:
                high &= not self._is_heating(time_s, power_w)
        self.is_drawing = high
        timed = time_s - self.last_s <= LONGEST_GAP_S
        edge_s = (self.last_s + time_s) / 2 if timed else time_s
        self.last_s, self.last_w, self._steady_w = time_s, power_w, _NOT_STEADY
        if not high:
            self.drawing_since_s = math.inf
        elif not timed or time_s < self.drawing_since_s:
            self.drawing_since_s = time_s
        self.lamp_on = self.idle_w + _LAMP_W < power_w <= self.threshold_w
        self._add_to_window(time_s, power_w, powered)

        if high == self.running:
            self.candidate = None
        elif self.candidate is None or self.candidate.running != high:
            self.candidate = Change(edge_s, high, timed and self.running is not None)
        elif time_s - self.candidate.time_s >= SHORTEST_RUN_S:
            change, self.candidate, self.running = self.candidate, None, high
            return change
        return None

    def settle(self) -> None:
        """Let `add_if_steady` take plausible readings, unless a change is under way."""
        if self.candidate or self.lamp_on or self._above_since_s < math.inf:
            return
        lowest_w, highest_w = PLAUSIBLE_W
        if self.running:
            self._steady_w = (self.threshold_w, min(self._heater_above_w, highest_w))
        else:
            self._steady_w = (lowest_w, min(self.threshold_w, self.idle_w + _LAMP_W))

    def unsettle(self) -> None:
        self._steady_w = _NOT_STEADY

    def add_if_steady(self, time_s: float, power_w: float) -> bool:
        """A quick `update` for a reading that changes no state, as most do. False if it might."""
        above_w, up_to_w = self._steady_w
        if not above_w < power_w <= up_to_w or time_s - self.last_s > LONGEST_GAP_S:
            return False
        self.last_s, self.last_w = time_s, power_w
        window = self._window
        if not window:
            self._window_start_s = time_s
        window.append(power_w)
        if time_s - self._window_start_s >= SHORTEST_RUN_S:
            self._learn_levels()
            self.settle()
        return True

    def _is_heating(self, time_s: float, power_w: float) -> bool:
        if power_w <= _HEATER_SAG * self._heater_above_w:
            self._above_since_s = self.heating_since_s = math.inf
            return False
        self._above_since_s = min(self._above_since_s, time_s)
        if time_s - self._above_since_s >= LONGEST_INRUSH_S:
            self.heating_since_s = self._above_since_s
        return self.heating_since_s < math.inf

    def _add_to_window(self, time_s: float, power_w: float, powered: bool) -> None:
        window = self._window
        if not powered:
            window.clear()
            return
        if not window:
            self._window_start_s = time_s
        window.append(power_w)
        if time_s - self._window_start_s >= SHORTEST_RUN_S:
            self._learn_levels()

    def _learn_levels(self) -> None:
        """Learn from a full window of readings, and begin the next."""
        window = self._window
        window.sort()
        lowest_w, highest_w = window[0], window[-1]
        if highest_w < self.idle_w:
            self.idle_w = highest_w
        if lowest_w > self._highest_w:
            self._highest_w = lowest_w
        # A steady level is only known to be idle once a far higher one has been held too.
        # Otherwise a compressor that never stops would pass for a fridge at rest.
        if self._learns_threshold and self.idle_w <= min(_HIGHEST_IDLE_W, self._highest_w / 2):
            self.threshold_w = max(RUNNING_ABOVE_W, self.idle_w + _IDLE_CLEARANCE_W)
        if lowest_w > self.threshold_w:
            self._learn_high_level(median_of_sorted(window))
        window.clear()

    def _learn_high_level(self, level_w: float) -> None:
        if level_w <= self._heater_above_w:
            self.running_w = self._running_levels.add(level_w)
        # Until the compressor has been seen to stop, the usual level may be that of fans.
        if self._knows_heaters and self.idle_w <= self.threshold_w:
            usual_w = self._high_levels.add(level_w)
            if len(self._high_levels) >= 3:
                self._heater_above_w = max(HEATER_TIMES * usual_w, usual_w + _HEATER_MORE_W)


def find_runs(time_s: Iterable[float], power_w: Iterable[float]) -> list[Run]:
    """A log's on and off periods in turn, skipping NaN. An on period that does not lead is a start:

    >>> starts = sum(run.running for run in find_runs(time_s, power_w)[1:])
    """
    detector, changes, last_s = CycleDetector(), [], 0.0
    for time, power in zip(map(float, time_s), map(float, power_w), strict=True):
        if not math.isnan(power):
            last_s = time
            if change := detector.update(time, power):
                changes.append(change)
    if detector.candidate:  # the log's end cut it short, so it is not known to be a pulse
        changes.append(detector.candidate._replace(timed=False))
    ends = [*changes[1:], Change(last_s, False, timed=False)]
    return [
        Run(start.time_s, end.time_s, start.running, start.timed and end.timed)
        for start, end in zip(changes, ends, strict=False)
    ]
