"""The history of a fridge whose compressor slows down, and never stops."""

import math
from bisect import bisect_left
from statistics import median

from coldloop.control.estimate.history import History
from coldloop.control.estimate.thermometer import CLEAR_CHANGE_C

_ENDLESS_S = 30 * 86400.0
_STEADY_FOR_S = 1800.0
_WIDEST_STEADY_C = 1.0
_LEAST_RISE_C = 0.45
"""A shed that raises the readings by less shows too little."""
_LOOK_EVERY_S = 300.0


class PlateauHistory(History):
    """Its air rests at a plateau, and only sheds show how it warms.

    To models and policies it is in one endless on period, at the top of a band of 1 °C.
    """

    has_cycles = False
    _plateau_c = math.nan
    _next_look_s = -math.inf

    def begin_period(self, time_s: float, running: bool, natural: bool) -> None:
        if natural and not running:
            self.begin_defrost(time_s, after_restore=False)  # nothing else stops it
        self.thermometer.forget_before(self.start_s)
        self.running, self.start_s, self.natural = running, time_s, False

    def follow_air(self, time_s: float, cooling_since_s: float) -> None:
        if time_s < self._next_look_s:
            return
        self._next_look_s = time_s + _LOOK_EVERY_S
        since_s = max(self.start_s, cooling_since_s)
        self.natural = bool(self.running) and time_s > since_s + _STEADY_FOR_S
        if self.natural:
            times_s, temperatures_c = self.thermometer.samples()
            latest_c = temperatures_c[max(bisect_left(times_s, time_s - _STEADY_FOR_S) - 1, 0) :]
            self.natural = max(latest_c) - min(latest_c) <= _WIDEST_STEADY_C
            if self.natural:
                self._plateau_c = median(latest_c)
                self.defrosts.thermostat_stopped(time_s)
                self._derive()

    def learn_from_shed(self, cut_s: float, started_s: float) -> None:
        """A slow thermometer shows a low peak, but a late one. So the slope counts both."""
        rise = self.thermometer.rise_after(cut_s)
        if rise.by_c >= _LEAST_RISE_C + self.thermometer.coarseness_c:
            uncooled_s, lag_s = started_s - cut_s, max(rise.peak_s - started_s, 0.0)
            rise_c = rise.by_c + CLEAR_CHANGE_C + self.thermometer.coarseness_c
            slope = rise_c / max(uncooled_s - lag_s, uncooled_s / 2)
            self.learnt.lone_shed = (slope, lag_s, uncooled_s)
            self._derive()

    @property
    def longest_shed_s(self) -> float:
        return 2 * self.learnt.lone_shed[2] if self.learnt.lone_shed else 0.0

    def _derive(self) -> None:
        slope, self.lag_s, _ = self.learnt.lone_shed or (math.nan, 0.0, 0.0)
        self.peak_c = self.upper_c = self._plateau_c
        self.lower_c = self.upper_c - 1.0
        self.usual_on_s = _ENDLESS_S
        self.usual_off_s = self.lately_off_s = self.shortest_off_s = 1.0 / slope
        self.cautious_off_s = self.usual_off_s
