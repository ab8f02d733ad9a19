"""The two baselines that any other policy is measured against."""

from collections.abc import Iterator, Mapping

import numpy as np

from coldloop.control.policy import Policy
from coldloop.control.snapshot import Action, Decision, Snapshot
from coldloop.settings import Positive, Settings


class NoPolicy(Policy):
    """Shed nothing, which shows what the grid and the fridges do by themselves."""

    def decide(self, snapshot: Snapshot) -> list[Decision]:
        return []


class ShedAllSettings(Settings):
    """A baseline that sheds every fridge as soon as the guard allows it."""

    trigger_below_hz: Positive = 0.05
    """How far below nominal the frequency must fall for shedding to begin."""


class ShedAllPolicy(Policy):
    """From the trigger until nominal frequency, shed every fridge that the guard lets go off."""

    settings_model = ShedAllSettings
    settings: ShedAllSettings
    _shedding = False

    def decide(self, snapshot: Snapshot) -> Iterator[Decision]:
        frequency_hz = snapshot.frequency_hz
        if not snapshot.active or frequency_hz is None:
            return
        if frequency_hz < snapshot.nominal_hz - self.settings.trigger_below_hz:
            self._shedding = True
        elif frequency_hz >= snapshot.nominal_hz:
            self._shedding = False

        if self._shedding:
            for fridge in np.flatnonzero(snapshot.can_shed).tolist():
                yield Decision(fridge, Action.SHED, f"{frequency_hz:.2f} Hz; all fridges are shed")
        else:
            for fridge in np.flatnonzero(snapshot.shed).tolist():
                yield Decision(fridge, Action.RESTORE, "the frequency is back at nominal")

    def thresholds_hz(self, nominal_hz: float) -> Mapping[str, float]:
        return {"trigger": nominal_hz - self.settings.trigger_below_hz}
