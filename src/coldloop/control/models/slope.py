"""The black-box model of Lakshmanan et al. (2016): temperature as two straight slopes.

The plug's power gives the compressor's on and off periods. The thermostat's limits are the
temperatures at which its recent periods began and ended. The warming slope is the band between the
limits divided by the length of the latest off period, and the cooling slope likewise. So the model
is exact for a fridge that repeats itself, whatever the thermometer's offset. With no thermometer
the limits are 0 and 1, and only times have a meaning.
"""

import math
from collections import deque
from itertools import groupby, islice, pairwise
from statistics import fmean, median
from typing import Any

from coldloop.control.estimate.history import History
from coldloop.control.estimate.model import Forecast, OffTimeModel
from coldloop.control.estimate.swing import NARROWEST_BAND_C
from coldloop.control.estimate.thermometer import Sample

DOOR_JUMP_C = 0.35
"""A rise of this much beyond the trend, from one reading to the next, is taken for a door."""
_DOOR_SETTLE_S = 240.0
_SAMPLE_SPACING_S = 60.0
_MOST_SAMPLES = 720
_SMOOTHED_SAMPLES = 5
_CYCLES_KEPT = 5
_MOST_STILL_SHARE = 0.3
"""A thermometer that stood still for more of a period may have frozen, which flattens a slope."""


class SlopeModel(OffTimeModel):
    """What it does not know is NaN."""

    def __init__(self, settings: Any, history: History) -> None:
        super().__init__(settings, history)
        self.learnt = history.learnt
        self.running: bool | None = None
        self.natural = False
        """Whether the thermostat began the present period, at a known time."""
        self.start_s = 0.0
        self.start_c = math.nan
        """The temperature at `start_s`, as known then."""
        self._has_thermometer = history.has_thermometer
        self._limits_c = history.thermostat_c if history.has_thermometer else (0.0, 1.0)
        self._samples: deque[Sample] = deque(maxlen=_MOST_SAMPLES)
        self._doors_s: deque[float] = deque(maxlen=_MOST_SAMPLES)
        self._read_c = math.nan
        self._anchor: Sample = (0.0, math.nan)
        """The last sign of life of the thermometer, or the period's start if that is later."""
        self._derive()

    def forecast(self) -> Forecast:
        periods_s = (self.learnt.run_s or math.nan, self.learnt.rest_s or math.nan)
        start_c = self.estimate_c(self.start_s)
        return Forecast(self.start_s, start_c, self.lower_c, self.upper_c, *periods_s)

    @property
    def known(self) -> bool:
        return math.isfinite(self.warming_c_per_s + self.cooling_c_per_s)

    @property
    def slope_c_per_s(self) -> float:
        if self.running is None:
            return math.nan
        return self.cooling_c_per_s if self.running else self.warming_c_per_s

    def add_temperature(self, time_s: float, temperature_c: float) -> None:
        samples = self._samples
        if temperature_c != self._read_c:
            self._read_c, self._anchor = temperature_c, (time_s, temperature_c)
        if samples:
            last_s, last_c = samples[-1]
            # While the slope is unknown this is NaN, and doors are found as the period is fitted.
            if temperature_c - last_c - self.slope_c_per_s * (time_s - last_s) > DOOR_JUMP_C:
                self.add_door(time_s)
            if len(samples) > 1 and last_s - samples[-2][0] < _SAMPLE_SPACING_S:
                samples.pop()  # a fast probe's newest reading replaces the one before
        samples.append((time_s, temperature_c))

    def add_door(self, time_s: float) -> None:
        """The door was open at this time, or just before."""
        self._doors_s.append(time_s)

    def distrust_period(self) -> None:
        """The present period may not be what it seems, so nothing is learnt from it."""
        self.natural = False

    def begin_period(self, time_s: float, running: bool, natural: bool) -> None:
        """The compressor started or stopped; `natural` if the thermostat did it, at this time."""
        start_c = self.estimate_c(time_s)
        # A thermometer that has frozen must not hide the warming of one shed from the next.
        anchor_s, anchor_c = self._anchor
        if (expected_c := anchor_c + self.slope_c_per_s * (time_s - anchor_s)) > start_c:
            start_c = expected_c
        if natural and self.natural:
            self._learn(time_s)
        if natural and self.known:
            start_c = self.upper_c if running else self.lower_c
        self.running, self.natural, self.start_s, self.start_c = running, natural, time_s, start_c
        if anchor_s <= time_s and self._has_thermometer:
            self._anchor = (time_s, start_c)
        while self._samples and self._samples[0][0] < time_s:
            self._samples.popleft()
        while self._doors_s and self._doors_s[0] < time_s:
            self._doors_s.popleft()

    def estimate_c(self, time_s: float) -> float:
        """The latest few readings since the door was last open, carried along the slope."""
        points = list(islice(reversed(self._samples), _SMOOTHED_SAMPLES))  # newest first
        if math.isfinite(self.start_c):
            points += [(self.start_s, self.start_c)] * min(2, _SMOOTHED_SAMPLES - len(points))
        if not points:
            return math.nan
        if self._doors_s:
            points = [point for point in points if point[0] >= self._doors_s[-1]] or points[:1]
        slope = self.slope_c_per_s
        return math.fsum([value + slope * (time_s - at_s) for at_s, value in points]) / len(points)

    def _learn(self, end_s: float) -> None:
        doors_s = [at_s for at_s in self._doors_s if at_s < end_s]
        length_s = end_s - self.start_s
        if self._has_thermometer:
            samples = [sample for sample in self._samples if sample[0] <= end_s]
            fit = _fit_period(samples, doors_s, self.start_s, end_s)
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


def _longest_still_s(samples: list[Sample]) -> float:
    stills = (list(same) for _, same in groupby(samples, key=lambda sample: sample[1]))
    return max(still[-1][0] - still[0][0] for still in stills)


def _fit_period(
    samples: list[Sample], doors_s: list[float], start_s: float, end_s: float
) -> tuple[float, float, float] | None:
    """A period's first and last temperature, and how long it would have been with the door shut.

    Parallel lines are fitted to the stretches between door openings.
    """
    if len(samples) < 3 or _longest_still_s(samples) > _MOST_STILL_SHARE * (end_s - start_s):
        return None
    trend = median((c1 - c0) / (s1 - s0 or 1) for (s0, c0), (s1, c1) in pairwise(samples))
    doors_s = doors_s + [
        s1 for (s0, c0), (s1, c1) in pairwise(samples) if c1 - c0 - trend * (s1 - s0) > DOOR_JUMP_C
    ]
    stretches: dict[int, list[Sample]] = {}
    for at_s, value in samples:
        earlier_s = [door_s for door_s in doors_s if door_s <= at_s]
        if not earlier_s or at_s - max(earlier_s) >= _DOOR_SETTLE_S:
            stretches.setdefault(len(earlier_s), []).append((at_s, value))
    if 0 not in stretches or len(doors_s) not in stretches:
        return None  # a door hides one of the period's ends
    pieces = list(stretches.values())
    if sum(piece[-1][0] - piece[0][0] for piece in pieces) < (end_s - start_s) / 2:
        return None
    slope, centres = _fit_parallel_lines(pieces)
    (first_s, first_c), (last_s, last_c) = centres[0], centres[-1]
    first_c, last_c = first_c + slope * (start_s - first_s), last_c + slope * (end_s - last_s)
    if slope * (last_c - first_c) <= 0:
        return None
    return first_c, last_c, (last_c - first_c) / slope


def _fit_parallel_lines(pieces: list[list[Sample]]) -> tuple[float, list[Sample]]:
    """The slope that fits all the pieces by least squares, and the mean point of each."""
    centres, products, squares = [], 0.0, 0.0
    for piece in pieces:
        mean_s, mean_c = map(fmean, zip(*piece, strict=True))
        centres.append((mean_s, mean_c))
        for at_s, value_c in piece:
            products += (at_s - mean_s) * (value_c - mean_c)
            squares += (at_s - mean_s) ** 2
    return products / squares, centres
