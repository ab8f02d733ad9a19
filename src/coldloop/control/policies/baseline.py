"""What the fleet would have drawn, had it been left alone."""

import numpy as np

from coldloop.arrays import Flags, Floats
from coldloop.control.estimate.cycles import HEATER_TIMES, LONGEST_INRUSH_S, is_running
from coldloop.control.snapshot import Snapshot

_PERIODS_KEPT = 8
_FIRST_BLUR_S = 60.0
_BLUR_PER_S = 0.1
"""How fast a shadow's timing grows uncertain. Assumed: doors move a cycle by about this share."""


class Baseline:
    """A fridge that we have not touched is its own baseline. One that we have gets a shadow.

    The shadow goes on cycling from where the fridge was, with its mean on and off periods. It is
    blurred more and more, until it is the fridge's mean power. The periods are measured here, from
    power, since the slope model's are those with the door shut, which would put the baseline low.
    """

    def __init__(self, count: int) -> None:
        self._shadowed = np.zeros(count, dtype=bool)
        self._touched_s, self._phase_s, self._period_j = np.zeros((3, count))
        self._period_began_s = np.full(count, np.nan)
        self._period = np.full(count, -1)
        """0 in an off period, 1 in an on period, -1 if unknown or not the thermostat's doing."""
        self._periods, self._length_s, self._energy_j = np.zeros((3, 2, count))
        """Of the off periods and of the on periods: how many were seen, and their means."""
        self._on_s, self._on_j = np.zeros((2, count))
        self._ran_s: Floats = np.zeros(count)
        """How long each had run at the last update, and so before any OFF that followed it."""
        self._time_s = 0.0
        self._ordinary_at_s = np.zeros(count)
        """When each last drew no more than a compressor does."""

    def update(self, snapshot: Snapshot) -> None:
        fridges, time_s = snapshot.fridges, snapshot.time_s
        self._learn(snapshot)
        seen = self._periods > 0
        off_s, on_s = np.where(seen, self._length_s, (fridges.usual_rest_s, fridges.usual_run_s))
        off_j, on_j = np.where(
            seen, self._energy_j, (np.zeros_like(off_s), fridges.running_w * on_s)
        )
        # The power of a compressor that never stops rises after a shed, but its shadow's must not.
        on_j = self._on_j = np.where(self._shadowed, self._on_j, on_j)
        on_s = self._on_s = np.where(self._shadowed, self._on_s, on_s)
        self.mean_w: Floats = np.nan_to_num((off_j + on_j) / (off_s + on_s))
        """Each fridge's mean power; 0 until it is known."""

        touched = snapshot.held & ~self._shadowed & (self.mean_w > 0)
        if touched.any():
            self._phase_s[touched] = np.minimum(self._ran_s, on_s)[touched]
            self._touched_s[touched] = time_s
            self._shadowed |= touched
        self._ran_s = fridges.running_for_s

        measured_w = np.nan_to_num(fridges.power_w)
        self.reduction_w = 0.0
        self._ordinary_at_s[~(fridges.power_w > HEATER_TIMES * fridges.running_w)] = time_s
        is_defrosting = time_s - self._ordinary_at_s > LONGEST_INRUSH_S
        # A plug that has gone silent is in neither sum, so it never counts as a reduction. Nor does
        # a defrost heater count against one, since it would have come on anyway.
        own = self._shadowed & ~np.isnan(fridges.power_w) & ~is_defrosting
        self.is_counted: Flags = own
        """The fridges whose power the reduction rests on."""
        if own.any():
            elapsed_s, on_s, off_s = time_s - self._touched_s[own], on_s[own], off_s[own]
            share = _running_share(self._phase_s[own] + elapsed_s, elapsed_s, on_s, off_s)
            shadow_w = share * on_j[own] / on_s + (1 - share) * off_j[own] / off_s
            self.reduction_w = float(shadow_w.sum() - measured_w[own].sum())
        self.power_w = float(measured_w.sum()) + self.reduction_w

    def forget(self) -> None:
        """The fleet has recovered, and each fridge is its own baseline again."""
        self._shadowed[:] = False

    def _learn(self, snapshot: Snapshot) -> None:
        fridges, step_s = snapshot.fridges, snapshot.time_s - self._time_s
        self._time_s = snapshot.time_s
        unknown = self._shadowed | snapshot.held | np.isnan(fridges.power_w + fridges.running_w)
        period = np.where(unknown, -1, is_running(fridges.power_w, fridges.running_above_w))
        if (changed := period != self._period).any():
            natural = changed & (period >= 0) & (self._period >= 0)
            whole = np.flatnonzero(natural & ~np.isnan(self._period_began_s))
            cells = self._period[whole], whole
            self._periods[cells] = periods = np.minimum(self._periods[cells] + 1, _PERIODS_KEPT)
            length_s = snapshot.time_s - self._period_began_s[whole]
            self._length_s[cells] += (length_s - self._length_s[cells]) / periods
            self._energy_j[cells] += (self._period_j[whole] - self._energy_j[cells]) / periods
            self._period_began_s[changed] = np.where(natural, snapshot.time_s, np.nan)[changed]
            self._period_j[changed] = 0
        self._period = period
        self._period_j += np.nan_to_num(fridges.power_w) * step_s


def _running_share(phase_s: Floats, elapsed_s: Floats, on_s: Floats, off_s: Floats) -> Floats:
    """The share of the time around `phase_s` that falls in an on period, which begins at 0."""
    cycle_s = on_s + off_s
    blur_s = np.minimum(_FIRST_BLUR_S + _BLUR_PER_S * elapsed_s, cycle_s / 2)
    cycles, into_s = np.divmod((phase_s - blur_s, phase_s + blur_s), cycle_s)
    ran_s = cycles * on_s + np.minimum(into_s, on_s)
    share: Floats = (ran_s[1] - ran_s[0]) / (2 * blur_s)
    return share
