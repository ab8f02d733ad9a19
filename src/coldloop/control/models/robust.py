"""A model that learns from many cycles, and allows for the thermometer's lag and step.

Timing is more exact than any thermometer, so the temperature follows the cycle, and readings move
it only where they clearly disagree. An off period is predicted from the earlier ones that began
most like it. With no thermometer it is as long as the last, unless that was an outlier: on recorded
household fridges a median does worse, because their load changes through the day.
"""

import math
from collections import deque
from statistics import median
from typing import Any

import numpy as np

from coldloop.control.estimate.history import History
from coldloop.control.estimate.model import Forecast, InColumns, OffTimeModel
from coldloop.control.estimate.rows import TableRow, with_fields

_REMEMBERED = 60
_MOST_ALIKE = 5
_AROUND_THE_STOP_S = np.array([-60.0, 0.0, 60.0])
_OUTLIER = 3.0
"""An off period of this many times the usual is not expected to repeat."""
_SHAPE_SHARE = 0.25
"""Real air leaves the straight line by up to this share of the band, with the door shut."""

Likeness = tuple[float, ...]


@with_fields
class _Line(TableRow):
    """The temperature as a straight line, and how far a reading may lie from it."""

    time_s: float
    level_c: float
    slope_c_per_s: float
    lag_s: float
    tolerance_c: float


def _level_at(line: _Line, time_s: float) -> float:
    return line.level_c + line.slope_c_per_s * (time_s - line.time_s)


def _level_of(line: _Line) -> tuple[float, float]:
    return line.time_s, line.level_c


def _add_temperature(line: _Line, time_s: float, temperature_c: float) -> bool:
    implied_c = temperature_c + line.lag_s * line.slope_c_per_s
    level_c = _level_at(line, time_s)
    if math.isnan(level_c):
        level_c = implied_c
    elif level_c < implied_c - line.tolerance_c:
        level_c = implied_c - line.tolerance_c
    elif level_c > implied_c + line.tolerance_c:
        level_c = implied_c + line.tolerance_c
    line.time_s, line.level_c = time_s, level_c
    return False


class RobustModel(OffTimeModel):
    in_columns = InColumns(_Line, _add_temperature, _level_of)

    def __init__(self, settings: Any, history: History) -> None:
        super().__init__(settings, history)
        self._line = history.slot.new(_Line)
        self._line.level_c = math.nan
        self._running: bool | None = None
        self._off_period_s = history.usual_off_s
        self._earlier: deque[tuple[Likeness, float]] = deque(maxlen=_REMEMBERED)
        """How earlier off periods began, and how long they lasted."""
        self._likeness: Likeness | None = None
        """How the present off period began, while it is one to learn from."""
        self._stopped_s = math.nan
        self._follow_history()

    def forecast(self) -> Forecast:
        history = self.history
        limits_c = (history.lower_c, history.upper_c)
        off_period_s = self._off_period_s if history.has_cycles else history.usual_off_s
        return Forecast(*_level_of(self._line), *limits_c, history.usual_on_s, off_period_s)

    def distrust_period(self) -> None:
        self._likeness = None
        self._follow_history()

    def begin_period(self, time_s: float, running: bool, natural: bool) -> None:
        history = self.history
        if natural and self._likeness and not history.defrosts.is_recovering:
            self._earlier.append((self._likeness, time_s - self._stopped_s))
        self._follow_history()
        level_c = _level_at(self._line, time_s)
        if natural and history.is_known and not history.defrosts.is_recovering:
            level_c = history.upper_c if running else history.lower_c
        self._line.time_s, self._line.level_c = time_s, level_c
        self._running, self._likeness = running, None
        self._off_period_s = self._like_the_last()
        times_s, temperatures_c = history.thermometer.samples()
        if natural and not running and times_s:
            self._likeness = tuple(np.interp(time_s + _AROUND_THE_STOP_S, times_s, temperatures_c))
            self._stopped_s = time_s
            if len(self._earlier) >= 3 * _MOST_ALIKE:
                self._off_period_s = self._like_the_most_alike(self._likeness)
        self._follow_history()

    def add_temperature(self, time_s: float, temperature_c: float) -> None:
        self._follow_history()
        _add_temperature(self._line, time_s, temperature_c)

    def _follow_history(self) -> None:
        history, line = self.history, self._line
        line.slope_c_per_s, line.lag_s = self._slope_c_per_s(), history.lag_s
        line.tolerance_c = history.thermometer.step_c / 2
        if history.natural:
            line.tolerance_c += _SHAPE_SHARE * (history.upper_c - history.lower_c)

    def _like_the_last(self) -> float:
        usual_s = self.history.usual_off_s
        if not self.history.learnt.off_periods_s:
            return usual_s
        last_s = self.history.learnt.off_periods_s[-1]
        return last_s if last_s <= _OUTLIER * usual_s else usual_s

    def _like_the_most_alike(self, likeness: Likeness) -> float:
        newest_first = reversed(self._earlier)  # of equally alike ones, the newest count
        by_likeness = sorted(newest_first, key=lambda earlier: math.dist(earlier[0], likeness))
        return median(length_s for _, length_s in by_likeness[:_MOST_ALIKE])

    def _slope_c_per_s(self) -> float:
        history = self.history
        if self._running is None:
            return math.nan
        band_c = history.upper_c - history.lower_c
        return -band_c / history.usual_on_s if self._running else band_c / self._off_period_s
