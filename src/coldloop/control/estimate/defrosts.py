"""One fridge's defrosts: when the next may come, and how far it will warm the air."""

import math

from coldloop.control.estimate.learnt import Learnt

SHORTEST_DEFROST_S = 240.0
LONGEST_DEFROST_S = 4500.0
"""A compressor that stays off for longer while the air is warm has been turned off."""
SHORTEST_INTERVAL_S = 3 * 3600.0
"""Assumed until the intervals show a timer. Timers are seldom set below 4 h."""
_AGREE_SHARE = 0.03
"""A timer's intervals differ by less. Those of a count of doors or of running hours seldom do."""
_EARLY_SHARE = 0.9
"""The next defrost is expected from this share of the shortest interval on."""
_FORGET_AFTER_S = 26 * 3600.0
_KEPT = 4
_LEAST_RISE_SHARE = 0.5
"""What peaks lower than the last defrost, by this share of its rise, may be a false alarm."""


class Defrosts:
    def __init__(self, learnt: Learnt) -> None:
        self._learnt = learnt
        self.is_recovering = False
        """From the start of a defrost until the thermostat next stops the compressor."""
        self.too_frequent = 0
        """How many in a row have followed the one before too soon to be defrosts."""
        self._last_s: float | None = None
        self._before_last_s: float | None = None
        self._start_c = self._peak_c = math.nan
        self._least_peak_c = -math.inf

    @property
    def next_s(self) -> float:
        """The earliest time of the next defrost. Infinite for a fridge that has shown none."""
        learnt = self._learnt
        if learnt.defrosts_at_power_up:
            return -math.inf
        if not learnt.has_defrost:
            return math.inf
        if self._last_s is None:  # an earlier run saw it, and its timer has run on since
            return -math.inf
        return self._next_timed_s(self._last_s)

    @property
    def rise_c(self) -> float:
        """The most that a defrost has warmed the thermometer. Infinite if that is unknown."""
        return max(self._learnt.defrost_rises_c, default=math.inf)

    def begin(self, time_s: float, temperature_c: float, after_restore: bool) -> None:
        """A defrost began at this time and temperature; `after_restore` if as power returned."""
        learnt = self._learnt
        if self.is_recovering and time_s - (self._last_s or 0.0) < LONGEST_DEFROST_S:
            return  # the same one, seen in another way
        was_due = self._last_s is not None and time_s >= self._next_timed_s(self._last_s)
        if after_restore and not was_due:
            learnt.defrosts_at_power_up = True
        elif self._last_s is not None:
            interval_s = time_s - self._last_s
            self.too_frequent = self.too_frequent + 1 if interval_s < SHORTEST_INTERVAL_S else 0
            learnt.defrost_intervals_s = [*learnt.defrost_intervals_s, interval_s][-_KEPT:]
        learnt.has_defrost = self.is_recovering = True
        self._before_last_s, self._last_s = self._last_s, time_s
        self._start_c = self._peak_c = temperature_c

    def add_temperature(self, temperature_c: float) -> None:
        if self.is_recovering:
            self._peak_c = max(self._peak_c, temperature_c)

    def thermostat_stopped(self, time_s: float) -> None:
        learnt = self._learnt
        if self.is_recovering:
            self.is_recovering = False
            if math.isfinite(rise_c := self._peak_c - self._start_c):
                if self._peak_c < self._least_peak_c:
                    self._last_s = self._before_last_s  # so the true one is still expected
                else:
                    self._least_peak_c = self._peak_c - _LEAST_RISE_SHARE * rise_c
                learnt.defrost_rises_c = [*learnt.defrost_rises_c, rise_c][-_KEPT:]
        elif learnt.has_defrost and not learnt.defrosts_at_power_up:
            longest_s = max(learnt.defrost_intervals_s, default=0.0)
            if time_s - (self._last_s or 0.0) > max(_FORGET_AFTER_S, 2.5 * longest_s):
                learnt.has_defrost, self._last_s, self.too_frequent = False, None, 0
                learnt.defrost_intervals_s, learnt.defrost_rises_c = [], []
                self._least_peak_c = -math.inf

    def _next_timed_s(self, last_s: float) -> float:
        intervals_s = sorted(self._learnt.defrost_intervals_s)
        earliest_s = _EARLY_SHARE * min(intervals_s, default=math.inf)
        # Most must agree with the shortest. A longer one may have waited for power, or be two.
        agreeing = sum(one_s <= (1 + _AGREE_SHARE) * intervals_s[0] for one_s in intervals_s)
        is_timer = agreeing >= 2 and agreeing > len(intervals_s) / 2
        return last_s + (earliest_s if is_timer else min(earliest_s, SHORTEST_INTERVAL_S))
