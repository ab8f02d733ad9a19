"""The Nordic sine tests: stability, performance and dynamic linearity (sections 3.2 to 3.4.1)."""

from dataclasses import dataclass

import numpy as np

from coldloop.arrays import Floats
from coldloop.qualification.products.following import MOST_STRAY
from coldloop.qualification.rule import Curve, Phasors, Rule
from coldloop.qualification.signals import Sine
from coldloop.qualification.trace import NOMINAL_HZ, SAMPLE_S, Trace, instants

_CYCLES = {
    10: (20, 5), 15: (15, 5), 25: (10, 5), 40: (7, 5), 50: (7, 5), 60: (7, 5), 70: (7, 5),
    90: (7, 5), 150: (4, 3), 300: (3, 2),
}  # fmt: skip
"""By period in seconds: the recommended number of cycles, and how many of them are judged."""
_MARGIN = 0.95
_POINTS_BETWEEN_PERIODS = 40


def _spread_w(test: Sine, trace: Trace) -> float:
    """The largest difference between two settled cycles, in the mean of the same quarter."""
    end_s = trace.marks_s[-1]
    time_s = instants(end_s - test.settled_cycles * test.period_s, end_s - SAMPLE_S)
    totals_w = trace.response_w(time_s).reshape(test.settled_cycles, -1).cumsum(axis=1)
    count = totals_w.shape[1] // 4
    means_w = (totals_w[:, count:] - totals_w[:, :-count]) / count
    return float(np.ptp(means_w, axis=0).max())


@dataclass(frozen=True)
class SineTests:
    """The sines of one product, and the grid that would hold only units like the one tested."""

    centre_hz: float
    longest_period_s: float
    volume_mw: float
    band_hz: float
    derating: float

    @property
    def tests(self) -> tuple[Sine, ...]:
        return tuple(
            Sine(f"sine-{period_s}", self.centre_hz, period_s, *cycles)
            for period_s, cycles in _CYCLES.items()
            if period_s <= self.longest_period_s
        )

    @property
    def rules(self) -> tuple[Rule, ...]:
        tests = self.tests
        return (
            Rule("R8", "Stability margin", tests, self._stability, low=0.43 * _MARGIN, unit=""),
            Rule(
                "R9", "Closed-loop gain over its limit", tests, self._performance,
                high=1, unit="", derating=self.derating,
            ),
            Rule("R10", "Misfit of a sine to the response", tests, self._misfit, high=1, unit=""),
            Rule(
                "sine cycles", "Largest difference between cycles", tests, self._unsteadiness,
                high=MOST_STRAY,
                indicative="The operators ask for stationary cycles; the tolerance is coldloop's.",
            ),
            Rule(
                "sine gain", "Largest swing, against the line's", tests, self._gain, high=150,
                unit="%", indicative="The operators give no upper limit; this one is coldloop's.",
            ),
        )  # fmt: skip

    @property
    def _periods_s(self) -> Floats:
        return np.array([test.period_s for test in self.tests], dtype=float)

    def _unit_w(self, traces: tuple[Trace, ...]) -> Phasors:
        """F(s) times the capacity, with the lag of a meter that the signal bypassed."""
        gains = []
        for test, trace in zip(self.tests, traces, strict=True):
            response_w, _ = test.fit(trace, trace.baseline_w - trace.power_w)
            error_hz, _ = test.fit(trace, self.centre_hz - trace.frequency_hz)
            meter = 1 + 2j * np.pi / test.period_s * trace.meter_lag_s
            gains.append(response_w / error_hz * self.band_hz / meter)
        return np.array(gains)

    def _grid(self, size_mw: float, energy_mws: float) -> Phasors:
        """G(s), equation 11."""
        s = 2j * np.pi / self._periods_s
        gain = self.volume_mw / self.band_hz * NOMINAL_HZ / size_mw
        return np.asarray(gain / (2 * energy_mws / size_mw * s + 0.01 * NOMINAL_HZ))

    def _stability(self, *traces: Trace) -> Curve:
        """The distance of the Nyquist curve from -1; zero if it passes on the wrong side."""
        loop_w = self._unit_w(traces) * self._grid(23_000, 120_000)
        tested = np.arange(len(loop_w))
        along = np.linspace(0, tested[-1], tested[-1] * _POINTS_BETWEEN_PERIODS + 1)
        curve_w = np.interp(along, tested, loop_w)

        def distance(capacity_w: float) -> Floats:
            from_critical = 1 + curve_w / capacity_w
            # Followed from the longest period, where the grid's own lag puts it near -90 degrees.
            angle = np.unwrap(np.angle(from_critical[::-1] * 1j)) - np.pi / 2
            return np.where(abs(angle[-1]) < np.pi, np.abs(from_critical), 0.0)

        periods_s = np.interp(along, tested, self._periods_s)
        return Curve(periods_s, distance, periods_s > 0, False, "Period, s", lambda c: loop_w / c)

    def _performance(self, *traces: Trace) -> Curve:
        unit_w, grid = self._unit_w(traces), self._grid(42_000, 190_000)
        allowed = np.abs(1 + 70 * 2j * np.pi / self._periods_s)
        return Curve(
            self._periods_s,
            lambda c: _MARGIN * np.abs(grid / (1 + unit_w / c * grid)) / allowed,
            self._periods_s > 0,
            x_label="Period, s",
        )

    def _gain(self, *traces: Trace) -> Curve:
        unit_w, periods_s = np.abs(self._unit_w(traces)), self._periods_s
        return Curve(periods_s, lambda c: 100 * unit_w / c, periods_s > 0, x_label="Period, s")

    def _unsteadiness(self, *traces: Trace) -> Curve:
        spreads_w = np.array([_spread_w(*pair) for pair in zip(self.tests, traces, strict=True)])
        periods_s = self._periods_s
        return Curve(periods_s, lambda c: 100 * spreads_w / c, periods_s > 0, x_label="Period, s")

    def _misfit(self, *traces: Trace) -> Curve:
        fits = [
            test.fit(trace, trace.baseline_w - trace.power_w)
            for test, trace in zip(self.tests, traces, strict=True)
        ]
        # A nanowatt on both sides makes no response at all a miss, and not a division by zero.
        ratios = np.array([(error + 2e-9) / (abs(sine) / 2**0.5 + 1e-9) for sine, error in fits])
        return Curve(self._periods_s, lambda c: ratios, self._periods_s > 0, x_label="Period, s")
