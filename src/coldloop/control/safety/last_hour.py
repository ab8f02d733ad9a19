"""Each fridge's sheds of the last hour: how many there were, and how long they lasted."""

from collections import deque

import numpy as np

HOUR_S = 3600.0


class LastHour:
    def __init__(self, fridges: int) -> None:
        self.sheds = np.zeros(fridges, dtype=np.int64)
        """Those that began in the last hour."""
        self.shed_for_s = np.zeros(fridges)
        """The length of those that ended in it."""
        self._begun: deque[tuple[float, int]] = deque()
        self._ended: deque[tuple[float, int, float]] = deque()

    def begin(self, fridge: int, time_s: float) -> None:
        self._begun.append((time_s, fridge))
        self.sheds[fridge] += 1

    def end(self, fridge: int, time_s: float, lasted_s: float) -> None:
        lasted_s = min(lasted_s, HOUR_S)
        self._ended.append((time_s, fridge, lasted_s))
        self.shed_for_s[fridge] += lasted_s

    def advance(self, time_s: float, command_timeout_s: float) -> None:
        """A shed counts for `command_timeout_s` longer, since its OFF may have been that late."""
        while self._begun and self._begun[0][0] < time_s - HOUR_S - command_timeout_s:
            self.sheds[self._begun.popleft()[1]] -= 1
        while self._ended and self._ended[0][0] < time_s - HOUR_S:
            _, fridge, lasted_s = self._ended.popleft()
            self.shed_for_s[fridge] -= lasted_s
