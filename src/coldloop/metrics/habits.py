"""What one fridge does by itself before control, and how many more starts its sheds cost."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import pairwise
from statistics import median

from coldloop.plant.fridge import FridgeState

_STARTS_KEPT = 20


class Habits:
    def __init__(self, control_s: float) -> None:
        self.peak_c = -math.inf
        """Its highest temperature before control."""
        self._control_s = control_s
        self._own_starts_s: deque[float] = deque(maxlen=_STARTS_KEPT)
        """Those before its first shed in control."""
        self._later_starts, self._last_start_s = 0, math.nan

    def watch(self, states: Iterable[FridgeState]) -> Iterator[FridgeState]:
        """Pass `states` on, so that one reading of the record serves the audit too."""
        was_running, was_shed = True, False
        for state in states:
            if state.time_s >= self._control_s:
                was_shed = was_shed or not state.powered
            elif state.temperature_c > self.peak_c:
                self.peak_c = state.temperature_c
            if state.running and not was_running:
                self._last_start_s = state.time_s
                if was_shed:
                    self._later_starts += 1
                else:
                    self._own_starts_s.append(state.time_s)
            was_running = state.running
            yield state

    @property
    def extra_starts(self) -> int:
        """Its starts since its first shed, less those that its usual cycle has in that time."""
        if not self._later_starts or len(self._own_starts_s) < 2:
            return self._later_starts
        cycle_s = median(later - earlier for earlier, later in pairwise(self._own_starts_s))
        usual = (self._last_start_s - self._own_starts_s[-1]) / cycle_s
        return max(round(self._later_starts - usual), 0)
