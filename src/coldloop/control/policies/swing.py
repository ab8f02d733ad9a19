"""The grid as the fridges see it: M df/dt + K df = supply - the fridges' power.

M is the inertia, K the stiffness (damping and droop together), df the frequency's deviation, and
the supply whatever the rest of the grid leaves for the fridges at nominal frequency.
"""

import math
from collections import deque

import numpy as np

from coldloop.control.snapshot import Floats

_WINDOW_S = 20.0
"""Twice the usual reporting period, so that the age of a report matters little."""
_LAG_S = 2.0
"""How late a load emulator follows the reports. With none, M comes out low, which is safe."""
_MEMORY_S = 600.0
_SLICES = 7
_SLICE_S = 5.0
_FEWEST_SAMPLES = 4
_LEAST_EXPLAINED = 0.6
_PRICE_OF_A_TERM = 0.02


class SwingEstimator:
    """Fits M and K to how the frequency answers the fridges, and then tracks the supply."""

    def __init__(self) -> None:
        self.inertia_j_per_hz = self.stiffness_w_per_hz = math.nan
        self.rate_hz_per_s = self.steepest_hz_per_s = 0.0
        """How fast the frequency moves, and its fastest fall of the last minutes."""
        self._history: deque[tuple[float, float, float, float]] = deque()
        """Time, deviation, and the integrals of deviation and of power."""
        self._power_w = 0.0
        self._moments = np.zeros((3, 3))
        self._samples = 0

    @property
    def known(self) -> bool:
        return not math.isnan(self.inertia_j_per_hz)

    def add(self, time_s: float, deviation_hz: float, power_w: float, felt: bool) -> None:
        """Until the grid is known to have `felt` the fridges, their power is taken as steady."""
        history = self._history
        if history and time_s - history[-1][0] > _SLICE_S * 2:
            history.clear()
        last_s, last_hz, area, energy_j = history[-1] if history else (time_s, 0.0, 0.0, 0.0)
        step_s = time_s - last_s
        if not felt or not history:
            self._steady_w, self._power_w = power_w, power_w
        area += step_s * (deviation_hz + last_hz) / 2
        energy_j += step_s * (self._power_w - self._steady_w)
        history.append((time_s, deviation_hz, area, energy_j))
        self._power_w = power_w
        while len(history) > 1 and history[1][0] < time_s - 2 * _WINDOW_S - _LAG_S:
            history.popleft()
        then_s, then_hz, *_ = next(
            (row for row in reversed(history) if row[0] <= time_s - _SLICE_S), history[-1]
        )
        self.rate_hz_per_s = (deviation_hz - then_hz) / (time_s - then_s or 1)
        faded_hz_per_s = self.steepest_hz_per_s * math.exp(-step_s / _MEMORY_S)
        self.steepest_hz_per_s = max(faded_hz_per_s, -self.rate_hz_per_s)

    def learn(self) -> None:
        """Use the last two windows. Call it after a step of ours: the supply is then the same."""
        if self._history[-1][0] - self._history[0][0] < 2 * _WINDOW_S:
            return
        before, after = self._means(2, _WINDOW_S).T
        change = (after - before) * (1, 1, -1)
        step_s = self._history[-1][0] - self._history[-2][0]
        self._moments *= math.exp(-step_s / _MEMORY_S)
        self._moments += np.outer(change, change)
        self._samples += abs(change[2]) > 1
        if self._samples >= _FEWEST_SAMPLES and (fit := _fit(self._moments)):
            self.inertia_j_per_hz, self.stiffness_w_per_hz = fit

    def supply_w(self) -> float:
        """The median over half a minute, which an inrush or a late report does not move."""
        span_s = self._history[-1][0] - self._history[0][0]
        slices = min(max(int(span_s / _SLICE_S), 1), _SLICES)
        weights = np.array([self.inertia_j_per_hz, self.stiffness_w_per_hz, 1])
        return self._steady_w + float(np.median(weights @ self._means(slices, _SLICE_S)))

    def surplus_w(self, from_hz: float, to_hz: float, within_s: float) -> float:
        """The steady surplus that takes the deviation from one value to another in this time."""
        inertia, stiffness = self.inertia_j_per_hz, self.stiffness_w_per_hz
        if stiffness * within_s < 1e-6 * inertia:
            return inertia * (to_hz - from_hz) / within_s
        share = -math.expm1(-stiffness * within_s / inertia) if inertia else 1.0
        return stiffness * (from_hz + (to_hz - from_hz) / share)

    def _means(self, count: int, length_s: float) -> Floats:
        """Rows of df/dt, deviation and power, a column for each of the last `count` stretches."""
        time_s, deviation_hz, area, energy_j = np.array(self._history).T
        edges_s = time_s[-1] - length_s * np.arange(count, -1, -1)
        integrals = [
            np.interp(edges_s, time_s, deviation_hz),
            np.interp(edges_s, time_s, area),
            np.interp(edges_s - _LAG_S, time_s, energy_j),
        ]
        return np.diff(integrals) / length_s


def _fit(moments: Floats) -> tuple[float, float] | None:
    """Least squares with neither M nor K negative, or None if that explains too little.

    A slightly wrong lag passes for a large K, so a term is kept only if it earns its place.
    """
    square, cross, total = moments[:2, :2], moments[:2, 2], moments[2, 2]
    if np.linalg.det(square) <= 1e-9 * square.diagonal().prod():
        return None
    fits = [*np.diag(cross / square.diagonal()), np.linalg.solve(square, cross)]
    best = max(
        (fit for fit in fits if fit.min() >= 0),
        key=lambda fit: fit @ cross - _PRICE_OF_A_TERM * total * np.count_nonzero(fit),
        default=np.zeros(2),
    )
    return (float(best[0]), float(best[1])) if best @ cross > _LEAST_EXPLAINED * total else None
