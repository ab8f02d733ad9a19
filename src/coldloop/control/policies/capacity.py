"""How many watts a fleet can give up for how long, from what the guard allows each fridge.

A fridge that is restored within the period must run for a while, and takes some of its saving back.
But it is then shed again, and its food and walls take up more heat the longer its air stays warm.
Net of both, the share of its mean power that it saves is a power of its spare time over the
period. docs/policy-method.md gives the fit.
"""

import math

import numpy as np

from coldloop.arrays import Floats
from coldloop.control.safety.doubts import LONGEST_PERIOD_S
from coldloop.control.snapshot import Snapshot

_FULL_SHARE, _EXPONENT = 0.45, 0.38
"""The saving if the spare time is as long as the period, and how it falls for a longer period.
Fitted, so as to state about two thirds of what simulated fleets can give."""
_MOST_SPARE_TIMES = 1.5
"""However long the period, a fridge rests for at most this many times its spare time. Assumed."""
_MOST_SHARE = 0.8
_WEAK_SPARE_TIMES = 0.25
"""A fridge with no thermometer, or one that never stops, makes up for each shed at once. Fitted."""
_ENDURANCES_S = (1.0, 1e6)


class Capacity:
    """Of a fleet whose fridges draw `mean_w`, and which the policy could shed for `left_s` now."""

    def __init__(self, snapshot: Snapshot, mean_w: Floats, left_s: Floats) -> None:
        fridges = snapshot.fridges
        at_coldest_s = left_s + np.maximum(fridges.usual_rest_s - fridges.off_time_s, 0.0)
        is_usable = fridges.trusted & (left_s > 0) & (at_coldest_s > 2 * snapshot.min_off_s)
        is_weak = np.isnan(fridges.limit_c) | (fridges.usual_run_s > LONGEST_PERIOD_S)
        self._spare_s = left_s[is_usable]
        self._running_w = fridges.running_w[is_usable]
        self._mean_w = mean_w[is_usable]
        self._spare_times = np.where(is_weak[is_usable], _WEAK_SPARE_TIMES, _MOST_SPARE_TIMES)
        # Each on period that begins within the period runs for its minimum time.
        shed_share = 1 - fridges.shortest_on_s / fridges.usual_run_s
        self._most_share = _MOST_SHARE * np.maximum(shed_share[is_usable], 0.25)

    def power_w(self, for_s: float) -> float:
        ratio = self._spare_s / for_s
        share = np.minimum(_FULL_SHARE * ratio**_EXPONENT, self._spare_times * ratio)
        saved_w = self._mean_w * np.minimum(share, self._most_share)
        # The policy passes over a compressor that draws more than the whole request.
        usual_w = 2 * np.median(self._running_w) if len(saved_w) else 0.0
        while (is_outsize := (saved_w > 0) & (self._running_w > max(saved_w.sum(), usual_w))).any():
            saved_w[is_outsize] = 0.0
        return float(saved_w.sum())

    def endurance_s(self, power_w: float) -> float:
        """The longest time for which the capacity is at least `power_w`, to within 1 %."""
        held_s, missed_s = _ENDURANCES_S
        if self.power_w(held_s) < power_w:
            return 0.0
        while missed_s > 1.01 * held_s:
            middle_s = math.sqrt(held_s * missed_s)
            if self.power_w(middle_s) >= power_w:
                held_s = middle_s
            else:
                missed_s = middle_s
        return held_s
