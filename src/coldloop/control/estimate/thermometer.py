"""One thermometer: which of its readings to believe, and how finely and how often it reports."""

import math
from array import array
from bisect import bisect_right
from typing import Annotated, NamedTuple

from coldloop.control.estimate.rows import Buffer, TableRow, with_fields

PLAUSIBLE_C = (-95.0, 50.0)
CLEAR_CHANGE_C = 0.15
"""A thermometer's noise changes a reading by less."""
FINE_STEP_C = 0.1
"""A step up to this is part of `guard.sensor_error_c`."""
_FASTEST_FALL_C_PER_S = 0.02
_LARGEST_NOISE_C = 2.0
_COARSEST_STEP_C = 1.0
_LONGEST_SILENCE_S = 3900.0
"""A sensor that reports on change still reports each hour."""
_SAMPLE_SPACING_S = 10.0
_MOST_SAMPLES = 4096
_SILENCES_KEPT = 20
_MOST_NEW_SAMPLES = 32


class Samples(NamedTuple):
    times_s: "array[float]"
    temperatures_c: "array[float]"


class Rise(NamedTuple):
    from_s: float
    peak_s: float
    peak_c: float
    by_c: float
    still_s: float
    """How long the reading before the highest one stood unchanged."""


@with_fields
class Thermometer(TableRow):
    temperature_c: float
    read_at_s: float
    """The last reading that was believed."""
    is_plausible: bool
    """Whether the very last reading was believed."""
    changed_at_s: float
    longest_still_s: float
    """A value that has not changed for this long is taken for stuck."""
    step_c: float
    """The smallest change that it has shown. 0 until it has changed."""
    usual_silence_s: float
    """How long it may be silent and still be in order, if it reports only on a change."""
    silences: int
    silences_s: Annotated[Buffer, _SILENCES_KEPT]
    sampled_at_s: float
    new_samples: int
    new_times_s: Annotated[Buffer, _MOST_NEW_SAMPLES]
    new_temperatures_c: Annotated[Buffer, _MOST_NEW_SAMPLES]
    """The samples that `samples` has yet to collect."""

    def __init__(self) -> None:
        self.temperature_c, self.is_plausible = math.nan, True
        self.read_at_s = self.sampled_at_s = -math.inf
        self.longest_still_s = math.inf
        self._samples = Samples(array("d"), array("d"))

    @property
    def coarseness_c(self) -> float:
        """How far its step, or its threshold for a report, can hide a warmer temperature."""
        return max(self.step_c - FINE_STEP_C, 0.0)

    def samples(self) -> Samples:
        """The believed readings of the last two periods, at least 10 s apart."""
        if count := self.new_samples:
            times_s, temperatures_c = self._samples
            times_s.extend(self.new_times_s[:count])
            temperatures_c.extend(self.new_temperatures_c[:count])
            del times_s[:-_MOST_SAMPLES], temperatures_c[:-_MOST_SAMPLES]
            self.new_samples = 0
        return self._samples

    def add(self, time_s: float, temperature_c: float) -> bool:
        """Take a reading, and say whether it is believed."""
        if self.new_samples == _MOST_NEW_SAMPLES:
            self.samples()
        self.is_plausible = _is_plausible(self, time_s, temperature_c)
        if self.is_plausible:
            change_c = abs(temperature_c - self.temperature_c)
            if change_c > 0:
                self.step_c = min(self.step_c or _COARSEST_STEP_C, change_c)
            _believe(self, time_s, temperature_c)
        return self.is_plausible

    def rise_after(self, time_s: float) -> Rise:
        """From the last sample before this time to the highest since."""
        times_s, temperatures_c = self.samples()
        first = max(bisect_right(times_s, time_s) - 1, 0)
        peak = max(range(first, len(times_s)), key=temperatures_c.__getitem__)
        peak_c, still = temperatures_c[peak], max(peak - 1, 0)
        while still and temperatures_c[still - 1] == temperatures_c[still]:
            still -= 1
        return Rise(
            from_s=times_s[first],
            peak_s=times_s[peak],
            peak_c=peak_c,
            by_c=peak_c - temperatures_c[first],
            still_s=times_s[peak] - times_s[still],
        )

    def forget_before(self, time_s: float) -> None:
        """Drop the samples before this time, but for the last of them."""
        times_s, temperatures_c = self.samples()
        count = max(bisect_right(times_s, time_s) - 1, 0)
        del times_s[:count], temperatures_c[:count]


def add_if_usual(thermometer: Thermometer, time_s: float, temperature_c: float) -> bool:
    """As `Thermometer.add`, but only for a plausible reading that shows no finer step."""
    change_c = abs(temperature_c - thermometer.temperature_c)
    is_usual = (
        (change_c == 0 or change_c >= thermometer.step_c > 0)
        and thermometer.is_plausible
        and thermometer.new_samples < _MOST_NEW_SAMPLES
        and _is_plausible(thermometer, time_s, temperature_c)
    )
    if is_usual:
        _believe(thermometer, time_s, temperature_c)
    return is_usual


def _is_plausible(thermometer: Thermometer, time_s: float, temperature_c: float) -> bool:
    fall_c, silence_s = thermometer.temperature_c - temperature_c, time_s - thermometer.read_at_s
    if fall_c > _LARGEST_NOISE_C + _FASTEST_FALL_C_PER_S * silence_s:
        return False
    if fall_c == 0 and time_s - thermometer.changed_at_s > thermometer.longest_still_s:
        return False
    return PLAUSIBLE_C[0] <= temperature_c <= PLAUSIBLE_C[1]


def _believe(thermometer: Thermometer, time_s: float, temperature_c: float) -> None:
    if temperature_c != thermometer.temperature_c:
        thermometer.changed_at_s = time_s
        if not math.isnan(thermometer.temperature_c):
            _note_silence(thermometer, time_s - thermometer.read_at_s)
    thermometer.temperature_c, thermometer.read_at_s = temperature_c, time_s
    if time_s - thermometer.sampled_at_s >= _SAMPLE_SPACING_S:
        place = thermometer.new_samples
        thermometer.new_times_s[place] = thermometer.sampled_at_s = time_s
        thermometer.new_temperatures_c[place] = temperature_c
        thermometer.new_samples = place + 1


def _note_silence(thermometer: Thermometer, silence_s: float) -> None:
    """Go by the second-longest of the latest silences, because the longest may be an outage."""
    silences_s = thermometer.silences_s
    silences_s[thermometer.silences % _SILENCES_KEPT] = silence_s
    thermometer.silences += 1
    if thermometer.silences >= 3:
        longest_s = second_longest_s = 0.0
        for kept_s in silences_s[:]:
            if kept_s > second_longest_s:
                longest_s, second_longest_s = max(longest_s, kept_s), min(longest_s, kept_s)
        thermometer.usual_silence_s = min(1.5 * second_longest_s, _LONGEST_SILENCE_S)
