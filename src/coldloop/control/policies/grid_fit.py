"""The grid as the fridges see it: M dx/dt + K x = supply - the fridges' power.

x is the frequency's deviation, M the inertia, K the stiffness (damping and droop together), and the
supply whatever the rest of the grid leaves for the fridges at nominal frequency.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from coldloop.arrays import Floats

_WINDOW_S = 20.0
"""Twice the usual reporting period, so that the age of a report matters little."""
_LAG_S = 2.0
"""How late a load emulator follows the reports. With none, M comes out low, which is safe."""
_SMOOTHING_S = 2.0
"""Frequency and power pass the same filter, which takes out noise and leaves the equation true."""
_MEMORY_S = 600.0
_SLICES = 7
_SLICE_S = 5.0
_LONGEST_GAP_S = 15.0
_LEAST_CHANGE_W = 4.0
_LEAST_EXPLAINED = 0.6
_PRICE_OF_A_TERM = 0.04


class _Point(NamedTuple):
    time_s: float
    deviation_hz: float
    power_w: float
    """Counted from the steady power."""
    area_hz_s: float = 0.0
    energy_j: float = 0.0


class SwingEstimator:
    """Fits M and K to how the frequency answers the fridges, and then tracks the supply."""

    def __init__(self) -> None:
        self.inertia_j_per_hz = self.stiffness_w_per_hz = math.nan
        self.rate_hz_per_s = self.steepest_hz_per_s = 0.0
        """How fast the frequency moves, and its fastest fall of the last minutes."""
        self._history: deque[_Point] = deque()
        self._steady_w = self._power_w = self._answered_s = 0.0
        self._moments = np.zeros((3, 3))
        self._event_s = -math.inf

    @property
    def known(self) -> bool:
        return not math.isnan(self.inertia_j_per_hz)

    def add(self, time_s: float, deviation_hz: float, power_w: float, felt: bool) -> None:
        """Until the grid is known to have `felt` the fridges, their power is taken as steady."""
        history = self._history
        if not history or not 0 < (step_s := time_s - history[-1].time_s) <= _LONGEST_GAP_S:
            self._history = deque([_Point(time_s, deviation_hz, 0.0)])
            self._steady_w = self._power_w = power_w
            return
        last, share = history[-1], -math.expm1(-step_s / _SMOOTHING_S)
        smooth_hz = last.deviation_hz + share * (deviation_hz - last.deviation_hz)
        smooth_w = last.power_w + share * (self._power_w - self._steady_w - last.power_w)
        area_hz_s = last.area_hz_s + step_s * (smooth_hz + last.deviation_hz) / 2
        energy_j = last.energy_j + step_s * smooth_w
        history.append(_Point(time_s, smooth_hz, smooth_w, area_hz_s, energy_j))
        while history[1].time_s < time_s - 2 * _WINDOW_S - _LAG_S:
            history.popleft()
        self._power_w = power_w
        if not felt:
            self._steady_w = power_w

        self.rate_hz_per_s = float(self._means(1, _SLICE_S)[0, 0])
        faded_hz_per_s = self.steepest_hz_per_s * math.exp(-step_s / _MEMORY_S)
        self.steepest_hz_per_s = max(faded_hz_per_s, -self.rate_hz_per_s)

    def note_event(self, time_s: float) -> None:
        """The supply changed at this time, so nothing is learnt from windows that span it.

        They must also begin after the reports of a step that answered it at once.
        """
        self._event_s = time_s

    def learn(self, least_s: float) -> None:
        """Compare the last two windows, between which the supply is taken not to have changed.

        There is no estimate until the fleet's power has differed between them for `least_s`.
        """
        before, after = self._means(2, _WINDOW_S).T
        change = (after - before) * (1, 1, -1)
        if self._span_s < 2 * _WINDOW_S or abs(change[2]) < _LEAST_CHANGE_W:
            return
        if self._history[-1].time_s - self._event_s < 2.5 * _WINDOW_S:
            return
        step_s = self._history[-1].time_s - self._history[-2].time_s
        self._moments = self._moments * math.exp(-step_s / _MEMORY_S) + np.outer(change, change)
        self._answered_s += step_s
        if self._answered_s >= least_s and (fit := _fit(self._moments)):
            self.inertia_j_per_hz, self.stiffness_w_per_hz = fit

    def supply_w(self) -> float:
        """The median over half a minute, which an inrush or a late report does not move."""
        slices = min(max(int(self._span_s / _SLICE_S), 1), _SLICES)
        weights = np.array([self.inertia_j_per_hz, self.stiffness_w_per_hz, 1])
        return self._steady_w + float(np.median(weights @ self._means(slices, _SLICE_S)))

    def surplus_w(self, from_hz: float, to_hz: float, within_s: float) -> float:
        """The steady surplus that takes the deviation from one value to another in this time."""
        inertia, stiffness = self.inertia_j_per_hz, self.stiffness_w_per_hz
        if not stiffness:
            return inertia * (to_hz - from_hz) / within_s
        share = -math.expm1(-stiffness * within_s / inertia) if inertia else 1.0
        return stiffness * (from_hz + (to_hz - from_hz) / share)

    @property
    def _span_s(self) -> float:
        return self._history[-1].time_s - self._history[0].time_s

    def _means(self, count: int, length_s: float) -> Floats:
        """Rows of dx/dt, x and power, with a column for each of the last `count` stretches."""
        time_s, deviation_hz, _, area_hz_s, energy_j = np.array(self._history).T
        edges_s = time_s[-1] - length_s * np.arange(count, -1, -1)
        integrals = [
            np.interp(edges_s, time_s, deviation_hz),
            np.interp(edges_s, time_s, area_hz_s),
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
