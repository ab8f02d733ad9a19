"""The whole fleet's readings, kept as arrays so that a cycle costs little however large it is."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from coldloop.arrays import Floats
from coldloop.control.estimate.facts import Facts
from coldloop.control.estimate.intake import Intake
from coldloop.control.estimate.learnt import Learnt
from coldloop.control.estimate.model import predict_off_time_s
from coldloop.control.estimate.tracker import MakeModel
from coldloop.control.safety.doubts import LONGEST_PERIOD_S
from coldloop.control.safety.limits import GuardSettings
from coldloop.control.safety.outlook import Cautions, FleetOutlook, outlook_at
from coldloop.control.safety.restarts import WhichTests
from coldloop.control.site import FridgeSpec
from coldloop.control.snapshot import Fridges

_REVIEW_EVERY_S = 600.0


class Observer:
    """Tracks every fridge, and gives their state at any moment."""

    def __init__(
        self,
        specs: Sequence[FridgeSpec],
        limits: GuardSettings,
        learnt: Mapping[str, Learnt],
        make_model: MakeModel,
        tests: WhichTests = WhichTests.NONE,
    ) -> None:
        count = len(specs)
        self.intake = Intake(specs, learnt, make_model)
        self.trackers = self.intake.trackers
        self.cautions = Cautions(specs, limits, tests)
        self.blind = self.cautions.blind
        self.reported_w: Floats = np.full(count, np.nan)
        """Each fridge's last reported power at the last view, however old; NaN before the first."""
        self.warnings: dict[int, list[str]] = {}
        """What the operator should know of each fridge reviewed since this was cleared."""
        self._limits = limits
        self._names = tuple(spec.name for spec in specs)
        self._has_blind = bool(self.blind.any())
        self._rated_w = np.array([spec.rated_w for spec in specs], dtype=float)
        self._is_rated = ~np.isnan(self._rated_w)
        self._threshold_w, self._idle_w = np.full((2, count), np.nan)
        self._review_at_s = np.full(count, -np.inf)
        self._reviewed: dict[str, Any] = {}
        """The fields of `Fridges` that change only at a review."""

    def _review_those_due(self, time_s: float, facts: Facts) -> None:
        """A fridge is reviewed at each change of its state, and else every few minutes."""
        intake, cautions, limits = self.intake, self.cautions, self._limits
        if intake.turned:
            self._review_at_s[list(intake.turned)] = -np.inf
            intake.turned.clear()
        due = (self._review_at_s <= time_s).nonzero()[0]
        if not len(due):
            return
        # Steady readings can change a review only through these powers, or a period's length.
        has_news = intake.eventful | (facts.power_at_s - facts.turned_at_s > LONGEST_PERIOD_S)
        has_news |= (facts.threshold_w != self._threshold_w) | (facts.idle_w != self._idle_w)
        for fridge in due[has_news[due]].tolist():
            self.warnings[fridge] = cautions.review(fridge, self.trackers[fridge])
        self._review_at_s[due], intake.eventful[due] = time_s + _REVIEW_EVERY_S, False
        self._threshold_w[due], self._idle_w[due] = facts.threshold_w[due], facts.idle_w[due]
        silence_s = np.minimum(facts.usual_silence_s[due], limits.temperature_stale_s)
        cautions.shortest_on_s[due] = limits.min_on_s + silence_s
        self._reviewed = {
            "restart_delay_s": cautions.restart_delay_s.copy(),
            "limit_c": cautions.limit_c.copy(),
            "floor_c": cautions.floor_c.copy(),
            "running_above_w": self._threshold_w.copy(),
            "unexplained": tuple(cautions.unexplained),
            "shortest_on_s": cautions.shortest_on_s.copy(),
        }

    def view(self, time_s: float) -> tuple[Fridges, FleetOutlook]:
        """What a policy is shown, and what the guard goes by."""
        limits, facts = self._limits, self.intake.facts()
        self._review_those_due(time_s, facts)
        self.reported_w = facts.power_w

        is_recent = facts.power_at_s >= time_s - limits.power_stale_s
        power_fresh = np.logical_and(facts.power_is_plausible, is_recent)
        fresh_for_s = np.maximum(facts.usual_silence_s, limits.temperature_stale_s)
        temperature_fresh = facts.temperature_at_s + fresh_for_s >= time_s
        outlook = outlook_at(
            time_s,
            facts,
            self.cautions,
            limits,
            trusted=power_fresh & (temperature_fresh | self.blind),
            running=power_fresh & (facts.running_since_s <= time_s),
        )

        lower_c, upper_c = facts.forecast_lower_c, facts.forecast_upper_c
        band_c = upper_c - lower_c
        warming, cooling = band_c / facts.forecast_off_s, -band_c / facts.forecast_on_s
        slope = cooling * facts.running + warming * (1.0 - facts.running)  # NaN if any is unknown
        forecast_c = facts.forecast_c + slope * (time_s - facts.forecast_s)
        level_c = np.where(temperature_fresh, forecast_c, np.nan)
        shown_c = np.where(np.isnan(level_c) & temperature_fresh, facts.temperature_c, level_c)
        if self._has_blind:
            level_c = np.where(self.blind, np.maximum(forecast_c, 0.0), level_c)
        off_time_s = predict_off_time_s(level_c, upper_c, warming)
        if self._has_blind:  # their levels run from 0 to 1, and are no temperatures to show
            shown = np.where(self.blind, np.nan, [lower_c, upper_c, warming, cooling])
            lower_c, upper_c, warming, cooling = shown

        fridges = Fridges(
            names=self._names,
            rated_w=np.where(self._is_rated, self._rated_w, facts.running_w),
            power_w=np.where(power_fresh, facts.power_w, np.nan),
            running_w=facts.running_w,
            running=outlook.running,
            running_for_s=outlook.running_for_s,
            temperature_c=shown_c,
            lower_c=lower_c,
            upper_c=upper_c,
            warming_c_per_s=warming,
            cooling_c_per_s=cooling,
            usual_run_s=facts.forecast_on_s,
            usual_rest_s=facts.forecast_off_s,
            off_time_s=off_time_s,
            safe_time_s=np.where(temperature_fresh | self.blind, outlook.safe_s, np.nan),
            trusted=outlook.trusted,
            reckoned=self.blind & (facts.is_natural == 0.0),
            **self._reviewed,
        )
        return fridges, outlook
