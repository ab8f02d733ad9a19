"""A baseline that is fixed as an event begins, so that nothing done afterwards can move it."""

import math

_MEMORY_S = 4 * 3600.0
_PERSISTENCE_S = 900.0
"""How long a fleet stays above or below its mean power. Assumed: a third of an on period."""


class BaselineForecast:
    """The fleet's own power between events, and from there a curve to its mean power."""

    def __init__(self) -> None:
        self.power_w = 0.0
        self.inrush_w = 0.0
        """The part of the mean power that compressors draw as they start."""
        self._mean_w = self._watched_s = 0.0

    def watch(self, steady_w: float, inrush_w: float, step_s: float) -> None:
        """Take the power of a fleet that is left alone, in its two parts."""
        self._watched_s = min(self._watched_s + step_s, _MEMORY_S)
        weight = min(step_s / self._watched_s, 1.0) if self._watched_s else 1.0
        self._mean_w += weight * (steady_w + inrush_w - self._mean_w)
        self.inrush_w += weight * (inrush_w - self.inrush_w)
        self.power_w = steady_w + self.inrush_w

    def advance(self, step_s: float) -> None:
        """Move on without looking at the fleet."""
        self.power_w += (self.power_w - self._mean_w) * math.expm1(-step_s / _PERSISTENCE_S)
