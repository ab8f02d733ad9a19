"""The black-box model of Lakshmanan et al. (2016): temperature as two straight slopes.

The plug's power gives the compressor's on and off periods. The thermostat's limits are the
temperatures at which its recent periods began and ended. The warming slope is the band between the
limits divided by the length of the latest off period, and the cooling slope likewise. So the model
is exact for a fridge that repeats itself, whatever the thermometer's offset. With no thermometer
the limits are 0 and 1, and only times have a meaning.
"""

import math
from bisect import bisect_left, bisect_right
from statistics import median
from typing import Annotated, Any

from coldloop.control.estimate.history import History
from coldloop.control.estimate.model import Forecast, InColumns, OffTimeModel
from coldloop.control.estimate.rows import Buffer, TableRow, with_fields
from coldloop.control.estimate.swing import NARROWEST_BAND_C
from coldloop.control.models.slope_fit import DOOR_JUMP_C, fit_period

_SAMPLE_SPACING_S = 60.0
_MOST_SAMPLES = 384
"""Enough for the longest period of a fridge that may be shed, which is 6 h."""
_MOST_DOORS = 720
_SMOOTHED_SAMPLES = 5
_CYCLES_KEPT = 5


@with_fields
class _Period(TableRow):
    """The present period's samples, and the slope that they should follow."""

    start_s: float
    start_c: float
    """The temperature at `start_s`, as known then."""
    slope_c_per_s: float
    door_s: float
    """When the door was last open, if that was in this period."""
    read_c: float
    anchor_s: float
    anchor_c: float
    """The last sign of life of the thermometer, or the period's start if that is later."""
    samples: int
    times_s: Annotated[Buffer, _MOST_SAMPLES]
    temperatures_c: Annotated[Buffer, _MOST_SAMPLES]

    def __init__(self) -> None:
        self.start_c = self.read_c = self.anchor_c = math.nan
        self.door_s = -math.inf


def _add_temperature(period: _Period, time_s: float, temperature_c: float) -> bool:
    """Take a reading, and say whether it shows a door."""
    if temperature_c != period.read_c:
        period.read_c = period.anchor_c = temperature_c
        period.anchor_s = time_s
    times_s, temperatures_c, count = period.times_s, period.temperatures_c, period.samples
    is_door = False
    if count:
        last_s, last_c = times_s[count - 1], temperatures_c[count - 1]
        # While the slope is unknown this is NaN, and doors are found as the period is fitted.
        is_door = temperature_c - last_c - period.slope_c_per_s * (time_s - last_s) > DOOR_JUMP_C
        if count > 1 and last_s - times_s[count - 2] < _SAMPLE_SPACING_S:
            count -= 1  # a fast probe's newest reading replaces the one before
    if count == _MOST_SAMPLES:
        _drop_samples(period, 1)
        count -= 1
    times_s[count], temperatures_c[count] = time_s, temperature_c
    period.samples = count + 1
    if is_door:
        period.door_s = time_s
    return is_door


def _drop_samples(period: _Period, oldest: int) -> None:
    times_s, temperatures_c = period.times_s, period.temperatures_c
    period.samples -= oldest
    for place in range(period.samples):
        times_s[place] = times_s[place + oldest]
        temperatures_c[place] = temperatures_c[place + oldest]


def _estimate_c(period: _Period, time_s: float) -> float:
    """The mean of the latest few readings since the door was open, each carried along the slope."""
    times_s, temperatures_c, count = period.times_s, period.temperatures_c, period.samples
    slope, door_s = period.slope_c_per_s, period.door_s
    latest, total_c, points = min(count, _SMOOTHED_SAMPLES), 0.0, 0
    for place in range(count - latest, count):
        if times_s[place] >= door_s:
            total_c += temperatures_c[place] + slope * (time_s - times_s[place])
            points += 1
    from_start_c = period.start_c + slope * (time_s - period.start_s)
    if math.isfinite(period.start_c) and period.start_s >= door_s:
        weight = min(2, _SMOOTHED_SAMPLES - latest)
        total_c, points = total_c + weight * from_start_c, points + weight
    if points:
        return total_c / points
    if count:
        return temperatures_c[count - 1] + slope * (time_s - times_s[count - 1])
    return from_start_c


def _level_of(period: _Period) -> tuple[float, float]:
    return period.start_s, _estimate_c(period, period.start_s)


class SlopeModel(OffTimeModel):
    """What it does not know is NaN."""

    in_columns = InColumns(_Period, _add_temperature, _level_of)

    def __init__(self, settings: Any, history: History) -> None:
        super().__init__(settings, history)
        self.learnt = history.learnt
        self.running: bool | None = None
        self.natural = False
        """Whether the thermostat began the present period, at a known time."""
        self.period = history.slot.new(_Period)
        self._limits_c = history.thermostat_c if history.has_thermometer else (0.0, 1.0)
        self._doors_s: list[float] = []
        self._derive()
        self.period.slope_c_per_s = math.nan

    def forecast(self) -> Forecast:
        periods_s = (self.learnt.run_s or math.nan, self.learnt.rest_s or math.nan)
        return Forecast(*_level_of(self.period), self.lower_c, self.upper_c, *periods_s)

    @property
    def known(self) -> bool:
        return math.isfinite(self.warming_c_per_s + self.cooling_c_per_s)

    def estimate_c(self, time_s: float) -> float:
        return _estimate_c(self.period, time_s)

    def add_temperature(self, time_s: float, temperature_c: float) -> None:
        if _add_temperature(self.period, time_s, temperature_c):
            self.add_door(time_s)

    def add_door(self, time_s: float) -> None:
        """The door was open at this time, or just before."""
        self.period.door_s = time_s
        self._doors_s.append(time_s)
        del self._doors_s[:-_MOST_DOORS]

    def distrust_period(self) -> None:
        """The present period may not be what it seems, so nothing is learnt from it."""
        self.natural = False

    def begin_period(self, time_s: float, running: bool, natural: bool) -> None:
        """The compressor started or stopped; `natural` if the thermostat did it, at this time."""
        period = self.period
        start_c = _estimate_c(period, time_s)
        # A thermometer that has frozen must not hide the warming of one shed from the next.
        expected_c = period.anchor_c + period.slope_c_per_s * (time_s - period.anchor_s)
        if expected_c > start_c:
            start_c = expected_c
        times_s = period.times_s[: period.samples]
        if natural and self.natural:
            self._learn(time_s, bisect_right(times_s, time_s))
        if natural and self.known:
            start_c = self.upper_c if running else self.lower_c
        self.running, self.natural = running, natural
        period.start_s, period.start_c = time_s, start_c
        period.slope_c_per_s = self.cooling_c_per_s if running else self.warming_c_per_s
        if period.anchor_s <= time_s and self.history.has_thermometer:
            period.anchor_s, period.anchor_c = time_s, start_c
        _drop_samples(period, bisect_left(times_s, time_s))
        del self._doors_s[: bisect_left(self._doors_s, time_s)]
        if not self._doors_s:
            period.door_s = -math.inf

    def _learn(self, end_s: float, samples: int) -> None:
        """Learn from the period that ends now, which has this many samples."""
        period = self.period
        length_s = end_s - period.start_s
        if self.history.has_thermometer:
            doors_s = [at_s for at_s in self._doors_s if at_s < end_s]
            times_s, temperatures_c = period.times_s[:samples], period.temperatures_c[:samples]
            fit = fit_period(times_s, temperatures_c, doors_s, period.start_s, end_s)
            if fit is None:
                return
            first_c, last_c, length_s = fit
            lower_c, upper_c = (last_c, first_c) if self.running else (first_c, last_c)
            if upper_c - lower_c < NARROWEST_BAND_C:  # a stuck sensor, or one outside the fridge
                return
            self.learnt.lowers_c = [*self.learnt.lowers_c, lower_c][-2 * _CYCLES_KEPT :]
            self.learnt.uppers_c = [*self.learnt.uppers_c, upper_c][-2 * _CYCLES_KEPT :]
        # With no thermometer, an off period that a door cut short counts as it is. The model then
        # errs on the short side, whereas an older period would be too long for a busy evening.
        if self.running:
            self.learnt.run_s = length_s
        else:
            self.learnt.rest_s = length_s
        self._derive()

    def _derive(self) -> None:
        learnt = self.learnt
        self.lower_c, self.upper_c = self._limits_c or (
            median(learnt.lowers_c or [math.nan]),
            median(learnt.uppers_c or [math.nan]),
        )
        band_c = self.upper_c - self.lower_c
        self.warming_c_per_s = band_c / (learnt.rest_s or math.nan)
        self.cooling_c_per_s = -band_c / (learnt.run_s or math.nan)
