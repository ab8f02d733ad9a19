"""Whether a fridge that draws power really cools. A heater can draw as much as a compressor."""

import math

from coldloop.control.estimate.defrosts import SHORTEST_DEFROST_S
from coldloop.control.estimate.history import History

CLEAR_CHANGE_C = 0.15
"""A thermometer's noise changes a reading by less."""


class CoolingWatch:
    """Follows the thermometer while power is drawn, from the moment at which its lag has passed."""

    def __init__(self, history: History) -> None:
        self._history = history
        self.is_awaited = False
        """From an OFF until the fridge is seen to cool. It is not shed again before that."""
        self._from_s = -math.inf
        """Earlier readings may still show the cooling from before the last OFF."""
        self._first_s, self._first_c = -math.inf, math.nan
        self._highest_c = math.nan
        self._rises = 0
        self._has_fallen = False

    @property
    def is_heating(self) -> bool:
        """Whether the air has only warmed, in several steps and for as long as a defrost takes."""
        thermometer = self._history.thermometer
        return (
            not self._has_fallen
            and self._rises >= 2
            and thermometer.read_at_s - self._first_s >= SHORTEST_DEFROST_S
            and thermometer.temperature_c - self._first_c > 2 * CLEAR_CHANGE_C
        )

    def expect(self, from_s: float) -> None:
        self.is_awaited, self._from_s = True, from_s

    def add_temperature(self, time_s: float, temperature_c: float, drawing_since_s: float) -> None:
        """`drawing_since_s` is infinite while the fridge draws no power."""
        if self._first_s < max(drawing_since_s, self._from_s) + self._history.lag_s:
            self._first_s, self._first_c, self._highest_c = time_s, temperature_c, temperature_c
            self._rises, self._has_fallen = 0, False
        elif temperature_c > self._highest_c:
            self._highest_c = temperature_c
            self._rises += 1
        elif temperature_c < self._highest_c - CLEAR_CHANGE_C:
            self._has_fallen, self.is_awaited = True, False
