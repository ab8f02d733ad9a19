"""One thermometer: which of its readings to believe, and how finely and how often it reports."""

import math
from collections import deque

PLAUSIBLE_C = (-95.0, 50.0)
FINE_STEP_C = 0.1
"""A step up to this is part of `guard.sensor_error_c`."""
_FASTEST_FALL_C_PER_S = 0.02
_LARGEST_NOISE_C = 2.0
_COARSEST_STEP_C = 1.0
_LONGEST_SILENCE_S = 3900.0
"""A sensor that reports on change still reports each hour."""
_SAMPLE_SPACING_S = 10.0
_MOST_SAMPLES = 4096

Sample = tuple[float, float]
"""A time and a temperature."""


class Thermometer:
    def __init__(self) -> None:
        self.temperature_c, self.read_at_s = math.nan, -math.inf
        """The last reading that was believed."""
        self.is_plausible = True
        """Whether the very last reading was believed."""
        self.changed_at_s = 0.0
        self.step_c = 0.0
        """The smallest change that it has shown. 0 until it has changed."""
        self.usual_silence_s = 0.0
        """How long it may be silent and still be in order, if it reports only on a change."""
        self.samples: deque[Sample] = deque(maxlen=_MOST_SAMPLES)
        self._silences_s: deque[float] = deque(maxlen=20)

    @property
    def coarseness_c(self) -> float:
        """How far its step, or its threshold for a report, can hide a warmer temperature."""
        return max(self.step_c - FINE_STEP_C, 0.0)

    def add(self, time_s: float, temperature_c: float, longest_still_s: float) -> bool:
        """Take a reading, and say whether it is believed.

        A value that has not changed for `longest_still_s` is taken for stuck.
        """
        change_c, silence_s = temperature_c - self.temperature_c, time_s - self.read_at_s
        changed_at_s = self.changed_at_s if change_c == 0 else time_s
        falls_too_fast = -change_c > _LARGEST_NOISE_C + _FASTEST_FALL_C_PER_S * silence_s
        self.is_plausible = (
            PLAUSIBLE_C[0] <= temperature_c <= PLAUSIBLE_C[1]
            and not falls_too_fast
            and time_s - changed_at_s <= longest_still_s
        )
        if not self.is_plausible:
            return False
        if abs(change_c) > 0:
            self.step_c = min(self.step_c or _COARSEST_STEP_C, abs(change_c))
            self._note_silence(silence_s)
        self.temperature_c, self.read_at_s, self.changed_at_s = temperature_c, time_s, changed_at_s
        if not self.samples or time_s - self.samples[-1][0] >= _SAMPLE_SPACING_S:
            self.samples.append((time_s, temperature_c))
        return True

    def forget_before(self, time_s: float) -> None:
        """Drop the samples before this time, but for the last of them."""
        while len(self.samples) > 1 and self.samples[1][0] <= time_s:
            self.samples.popleft()

    def _note_silence(self, silence_s: float) -> None:
        self._silences_s.append(silence_s)
        if len(self._silences_s) >= 3:
            # The longest may have been an outage, so it takes two to set the habit.
            second_longest_s = sorted(self._silences_s)[-2]
            self.usual_silence_s = min(1.5 * second_longest_s, _LONGEST_SILENCE_S)
