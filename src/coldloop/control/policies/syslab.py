"""Algorithm 1 of Lakshmanan, Marinelli, Hu and Bindner (2016), Applied Energy.

The paper gives both 30 s and 50 s for the interval; its results were got with 50 s. Its text takes
a step below 49.5 Hz, and its algorithm below 50 Hz. Here an event begins below 49.5 Hz. Between the
two, a step is taken only if the recovery has stalled, which it did in none of the paper's trials.
"""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from coldloop.control.heap import Heap
from coldloop.control.policy import Policy
from coldloop.control.snapshot import Action, Decision, Snapshot
from coldloop.settings import Positive, Settings


class SyslabSettings(Settings):
    """The SYSLAB paper's policy, which sheds in fixed steps at a fixed interval."""

    step_w: Positive = 300.0
    """The rated power that one step sheds."""
    interval_s: Positive = 50.0
    """The time between looks at the frequency. The paper gives both 30 s and 50 s."""
    trigger_below_hz: Positive = 0.5
    """How far below nominal the frequency must be for a step."""
    step_when_stalled: bool = True
    """Not in the paper: also step above the trigger if the recovery will outlast the next look.

    Without this, compressors that start during the recovery can hold it up for many minutes.
    """


class SyslabPolicy(Policy):
    """Shed running fridges, longest OFF time first, and give all back at nominal frequency."""

    settings_model = SyslabSettings
    settings: SyslabSettings
    waits_for_report = True
    learns_in_observation = False
    _next_look_s = -math.inf
    _last_look_hz = math.nan
    """NaN while there is no event."""

    def decide(self, snapshot: Snapshot) -> Iterator[Decision]:
        frequency_hz, fridges = snapshot.frequency_hz, snapshot.fridges
        if not snapshot.active or frequency_hz is None:
            return
        if frequency_hz >= snapshot.nominal_hz:
            self._last_look_hz = math.nan
            for fridge in np.flatnonzero(snapshot.shed).tolist():
                yield Decision(fridge, Action.RESTORE, "the frequency is back at nominal")
        else:
            for fridge in np.flatnonzero(snapshot.shed & (fridges.off_time_s <= 0)).tolist():
                yield Decision(fridge, Action.RESTORE, "it reached its thermostat's upper limit")
        if snapshot.time_s >= self._next_look_s:
            self._next_look_s = snapshot.time_s + self.settings.interval_s
            lacking_hz = snapshot.nominal_hz - frequency_hz
            triggered = lacking_hz > self.settings.trigger_below_hz
            stalled = frequency_hz - self._last_look_hz < lacking_hz
            if triggered or not math.isnan(self._last_look_hz):
                self._last_look_hz = frequency_hz
            if triggered or (stalled and self.settings.step_when_stalled):
                yield from self._step(snapshot, frequency_hz)

    def _step(self, snapshot: Snapshot, frequency_hz: float) -> Iterator[Decision]:
        off_time_s = snapshot.fridges.off_time_s
        queue = Heap(np.where(snapshot.can_shed & (off_time_s > 0), off_time_s, np.nan))
        for fridge in queue.take(snapshot.fridges.rated_w, self.settings.step_w):
            minutes = off_time_s[fridge] / 60
            reason = f"{frequency_hz:.2f} Hz; its predicted OFF time is {minutes:.0f} min"
            yield Decision(fridge, Action.SHED, reason)

    def thresholds_hz(self, nominal_hz: float) -> Mapping[str, float]:
        return {"trigger": nominal_hz - self.settings.trigger_below_hz}
