"""One fridge's sheds, each followed from the cut until its air is colder than it then was."""

import math
from dataclasses import dataclass

from coldloop.plant.fridge import FridgeState

_LONGEST_WARMING_S = 3600.0
"""A run that its thermostat ends this long after the restore shows that a fridge has cooled."""


@dataclass
class FollowedShed:
    """What is known so far of one shed and the warming after it."""

    cut_s: float
    restored_s: float = math.inf
    freed_s: float = math.inf
    """When it was no longer held back."""
    was_too_warm: bool = False
    was_read: bool = False
    """Whether a temperature is known from near its end, when the fridge was warmest."""
    is_over: bool = False
    _read_s: float = -math.inf
    _has_run: bool = False
    _was_running: bool = False
    _has_fallen: bool = False
    _cut_c: float = math.nan
    _peak_c: float = -math.inf
    """The highest temperature since the compressor started again."""

    def is_long_past(self, time_s: float) -> bool:
        """Whether it has cooled, and so long ago that later warming has causes of its own."""
        return self._has_fallen and time_s > self.restored_s + _LONGEST_WARMING_S

    def follow(self, state: FridgeState, least_fall_c: float, stale_s: float) -> None:
        """Take the next state.

        Args:
            state: Its temperature is NaN if none was read at that time.
            least_fall_c: A fall up to this may be noise.
            stale_s: How far from the shed's end a temperature still tells of it.
        """
        time_s, is_read = state.time_s, not math.isnan(state.temperature_c)
        if not state.held_back:
            self.freed_s = min(self.freed_s, time_s)
        if state.powered:
            self.restored_s = min(self.restored_s, time_s)
        if is_read and self.cut_s < time_s <= self.freed_s + stale_s:
            self._read_s = time_s
        self.was_read = self._read_s >= min(self.restored_s, time_s) - stale_s

        self._has_run = self._has_run or state.running
        if self._has_run and is_read:
            self._peak_c = max(self._peak_c, state.temperature_c)
        if math.isnan(self._cut_c):
            self._cut_c = state.temperature_c
        self._has_fallen |= state.temperature_c < self._peak_c - least_fall_c
        has_recovered = self._has_fallen and state.temperature_c < self._cut_c
        has_stopped = self._was_running and not state.running
        is_late = time_s > self.restored_s + _LONGEST_WARMING_S
        self.is_over = has_recovered or (has_stopped and is_late)
        self._was_running = state.running
