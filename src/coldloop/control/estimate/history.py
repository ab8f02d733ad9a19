"""What many cycles say of one fridge, with outliers and defrosts set aside.

The guard's bound rests on this, whichever model ranks the fridges. Models may use it too.
"""

import math
from bisect import bisect_right
from statistics import median, median_low

from coldloop.control.estimate.defrosts import LONGEST_DEFROST_S, Defrosts
from coldloop.control.estimate.learnt import Learnt
from coldloop.control.estimate.rows import Slot
from coldloop.control.estimate.swing import fit_swing
from coldloop.control.estimate.thermometer import CLEAR_CHANGE_C, Thermometer
from coldloop.control.site import FridgeSpec

_PERIODS_KEPT = 20
_SWINGS_KEPT = 8
_USUAL_OF = 7
"""The usual period is the median of this many."""
_LONG_OFF = 1.5
_DEFROST_ABOVE_C = 1.0
"""An off period that outlasts the usual by that factor, and ends this far above the thermostat's
upper limit, was not the thermostat's doing."""
_SHORTEST_OF = 5
CAUTIOUS_SHARE = 0.6
"""An off period is rarely under this share of the shortest of the previous five. Fitted to the
recordings in docs/measurements.md."""
OVERDUE_AFTER_S = 180.0
"""A thermometer whose next change is this late may have frozen."""
_CHANGED = 1.5
"""With off periods this many times longer or shorter, what sheds have shown no longer holds."""
_STEEPEST_SHARE = 1.25
"""A rise that is so much steeper than an off period's comes from a door."""


class History:
    """NaN stands for what is not known yet. With no thermometer the limits are 0 and 1."""

    has_cycles = True

    def __init__(self, spec: FridgeSpec, learnt: Learnt, slot: Slot) -> None:
        self.learnt, self.slot = learnt, slot
        self._fit_swing = slot.tables.function(fit_swing)
        self.has_thermometer = spec.thermometer is not None
        self.thermometer = slot.new(Thermometer)
        self.defrosts = Defrosts(learnt)
        self.running: bool | None = None
        self.start_s = 0.0
        """When the present period began."""
        self.natural = False
        """Whether the thermostat began the present period, at a known time."""
        self.is_catching_up = False
        """Whether this is an on period after an off period that was far longer than usual."""
        self.thermostat_c = spec.thermostat_c
        """The thermostat's limits, if the site file gives them."""
        self._previous_start_s: float | None = None
        """When the period before began, if it was one to learn from."""
        if not learnt.off_periods_s:
            _seed_from_slopes(learnt)
        self._derive()

    @property
    def is_known(self) -> bool:
        return math.isfinite(self.usual_off_s + self.usual_on_s + self.upper_c)

    @property
    def band_c(self) -> float:
        return self.upper_c - self.lower_c

    @property
    def warming_c_per_s(self) -> float:
        return self.band_c / self.lately_off_s

    @property
    def knee_c(self) -> float:
        """Above this, sheds show how fast the air warms. It is a little below the thermostat."""
        return self.peak_c - self.band_c / 4

    @property
    def share_above(self) -> float:
        """How fast the air warms above `knee_c`, as a share of `warming_c_per_s`."""
        if self.learnt.shed_warming:
            share, off_s = self.learnt.shed_warming
            if off_s / _CHANGED < self.lately_off_s < off_s * _CHANGED:
                return share
        return 1.0

    @property
    def next_change_s(self) -> float:
        """After how much time without cooling the thermometer should have changed."""
        return self.lag_s + self.thermometer.step_c / (self.warming_c_per_s * self.share_above)

    @property
    def longest_shed_s(self) -> float:
        return math.inf

    def follow_air(self, time_s: float, cooling_since_s: float) -> None:
        """A temperature has come. Only a compressor that never stops learns from that alone."""

    def learn_from_shed(self, cut_s: float, started_s: float) -> None:
        """The air has passed its peak after a shed. One shed can at most halve the slope.

        Only the later half of the shed counts. Air warms ever more slowly, so that slope bounds
        those to come, once the evaporator has stopped cooling.
        """
        settled_s = cut_s + 2 * self.lag_s
        rise = self.thermometer.rise_after(max(settled_s, (cut_s + started_s) / 2))
        # Air that rises for longer after the start than the lag explains counts as steeper.
        # The rise ends at its highest reading, because the thermometer may have frozen there.
        until_s = min(rise.peak_s, started_s + self.lag_s)
        expected_c = self.warming_c_per_s * (until_s - max(rise.from_s, settled_s))
        # If the readings turned before the compressor was seen to start, one of the two is wrong.
        highest_c = self.thermometer.rise_after(settled_s).peak_c
        has_turned = self.thermometer.rise_after(started_s).peak_c < highest_c - 2 * CLEAR_CHANGE_C
        may_have_missed_peak = rise.still_s > max(
            self.next_change_s + OVERDUE_AFTER_S, self.thermometer.usual_silence_s
        )
        if settled_s < started_s and expected_c > 0 and not (has_turned or may_have_missed_peak):
            coarseness_c = self.thermometer.coarseness_c
            at_most = (rise.by_c + CLEAR_CHANGE_C + coarseness_c / 2) / expected_c
            at_least = min((rise.by_c - coarseness_c) / expected_c, _STEEPEST_SHARE)
            share = max(min(self.share_above, at_most), self.share_above / 2, at_least)
            self.learnt.shed_warming = (share, self.lately_off_s)

    def warm_up(self) -> None:
        """Call what may have to be compiled."""
        self._fit_swing(*self.thermometer.samples(), 0.0, 1.0, 2.0, False)

    def distrust_period(self) -> None:
        self.natural = False

    def distrust_thermometer(self) -> None:
        """It has shown another fridge's air, and must prove itself again over several cycles."""
        self.learnt.swings = [*self.learnt.swings, *[None] * 3][-_SWINGS_KEPT:]
        self.learnt.shed_warming = None

    def begin_period(self, time_s: float, running: bool, natural: bool) -> None:
        """The compressor started or stopped; `natural` if the thermostat did it, at this time."""
        is_whole = natural and self.natural
        self.is_catching_up = running and time_s - self.start_s > _LONG_OFF * self.usual_off_s
        if is_whole and running and self._was_a_defrost(time_s):
            self.begin_defrost(self.start_s, after_restore=False)
        if is_whole and not self.defrosts.is_recovering:
            self._learn(time_s)
            self._previous_start_s = self.start_s
        else:
            self._previous_start_s = None
        if natural and not running:
            self.defrosts.thermostat_stopped(time_s)
        self.thermometer.forget_before(self.start_s)
        self.running, self.start_s, self.natural = running, time_s, natural

    def begin_defrost(self, time_s: float, after_restore: bool) -> None:
        times_s, temperatures_c = self.thermometer.samples()
        before = bisect_right(times_s, time_s)
        start_c = temperatures_c[before - 1] if before else math.nan
        self.defrosts.begin(time_s, start_c, after_restore)
        for value_c in temperatures_c[before:]:
            self.defrosts.add_temperature(value_c)

    def _was_a_defrost(self, end_s: float) -> bool:
        """Whether the off period that ends now was a defrost with no heater that the plug sees."""
        length_s = end_s - self.start_s
        if not _LONG_OFF * self.usual_off_s < length_s <= LONGEST_DEFROST_S:
            return False
        above_c = self.thermometer.temperature_c - self.upper_c
        return above_c > _DEFROST_ABOVE_C + self.thermometer.coarseness_c

    def _learn(self, end_s: float) -> None:
        learnt, length_s = self.learnt, end_s - self.start_s
        if self.running:
            learnt.on_periods_s = [*learnt.on_periods_s, length_s][-_PERIODS_KEPT:]
        else:
            learnt.off_periods_s = [*learnt.off_periods_s, length_s][-_PERIODS_KEPT:]
        if self.has_thermometer and self._previous_start_s is not None:
            times_s = (self._previous_start_s, self.start_s, end_s)
            swing = self._fit_swing(*self.thermometer.samples(), *times_s, not self.running)
            learnt.swings = [*learnt.swings, swing][-_SWINGS_KEPT:]
            if swing:
                peak_c = max(self.thermometer.samples().temperatures_c)
                learnt.peaks_c = [*learnt.peaks_c, peak_c][-_SWINGS_KEPT:]
        self._derive()

    def _derive(self) -> None:
        learnt = self.learnt
        off_s = learnt.off_periods_s or [math.nan]
        self.usual_off_s = median_low(off_s[-_USUAL_OF:])
        self.usual_on_s = median((learnt.on_periods_s or [math.nan])[-_USUAL_OF:])
        self.lately_off_s = min(self.usual_off_s, off_s[-1])
        """The usual off period, or the last if that was shorter, as after warm food."""
        self.shortest_off_s = min(off_s[-_SHORTEST_OF:])
        self.cautious_off_s = CAUTIOUS_SHARE * self.shortest_off_s

        swings = [swing for swing in learnt.swings if swing] or [(math.nan, math.nan, 0.0)]
        lowers_c, uppers_c, lags_s = zip(*swings, strict=True)
        self.lower_c: float = median(lowers_c)
        self.upper_c: float = median(uppers_c)
        self.lag_s: float = median(lags_s)
        lag_c = self.lag_s * (self.upper_c - self.lower_c) / self.usual_off_s
        read_c = median_low(learnt.peaks_c or [math.inf]) + self.thermometer.coarseness_c / 2
        self.peak_c: float = min(self.upper_c - lag_c, read_c)
        """The thermostat's upper limit as the thermometer reads it, with no allowance for lag."""
        if not self.has_thermometer or self.thermostat_c:
            limits_c = self.thermostat_c if self.has_thermometer else None
            self.lower_c, self.upper_c = limits_c or (0.0, 1.0)
            self.peak_c = self.upper_c
        longest_s = max(self.usual_on_s, self.usual_off_s) if self.is_known else math.inf
        self.thermometer.longest_still_s = longest_s


def _seed_from_slopes(learnt: Learnt) -> None:
    """What the slope model has learnt counts as one cycle."""
    if learnt.rest_s and learnt.run_s:
        learnt.off_periods_s, learnt.on_periods_s = [learnt.rest_s], [learnt.run_s]
        if learnt.lowers_c and learnt.uppers_c:
            learnt.swings = [(median(learnt.lowers_c), median(learnt.uppers_c), 0.0)]
