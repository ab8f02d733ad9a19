"""Whether the frequency can be believed."""

import math

from coldloop.control.safety.limits import GuardSettings


class FrequencyWatch:
    """Passes on the meter's frequency unless it is stale, frozen or implausible."""

    def __init__(self, nominal_hz: float, limits: GuardSettings, may_hold_still: bool) -> None:
        """`may_hold_still` is for a signal that is played rather than measured."""
        self._nominal_hz = nominal_hz
        self._limits = limits
        self._frozen_s = math.inf if may_hold_still else limits.frequency_frozen_s
        self._frequency_hz = math.nan
        self._read_at_s = self._changed_at_s = -math.inf

    def add(self, time_s: float, frequency_hz: float) -> None:
        if frequency_hz != self._frequency_hz:
            self._changed_at_s = time_s
        self._frequency_hz, self._read_at_s = frequency_hz, time_s

    def problem(self, time_s: float) -> str | None:
        if time_s - self._read_at_s > self._limits.frequency_stale_s:
            return "the meter gives no frequency"
        if not abs(self._frequency_hz - self._nominal_hz) <= self._limits.frequency_range_hz:
            return f"the meter's {self._frequency_hz:.6g} Hz is implausible"
        if self._read_at_s - self._changed_at_s > self._frozen_s:
            return "the meter's frequency is frozen"
        return None

    def frequency_hz(self, time_s: float) -> float | None:
        return None if self.problem(time_s) else self._frequency_hz
