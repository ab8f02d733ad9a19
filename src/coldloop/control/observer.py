"""The whole fleet's readings, kept as arrays so that a cycle costs little however large it is."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from coldloop.arrays import Floats
from coldloop.control.estimate.facts import Facts
from coldloop.control.estimate.intake import Intake
from coldloop.control.estimate.interruption import DELAY_TOLERANCE_S
from coldloop.control.estimate.learnt import Learnt
from coldloop.control.estimate.model import predict_off_time_s
from coldloop.control.estimate.tracker import MakeModel
from coldloop.control.safety import bound
from coldloop.control.safety.doubts import LONGEST_PERIOD_S, why_no_time, why_unexplained
from coldloop.control.safety.guard import Cautions
from coldloop.control.safety.limits import GuardSettings
from coldloop.control.safety.service_limits import service_limits
from coldloop.control.site import FridgeSpec
from coldloop.control.snapshot import Fridges

_REVIEW_EVERY_S = 600.0


def _floats(values: Iterable[float | None]) -> Floats:
    return np.array(list(values), dtype=float)


class Observer:
    """Tracks every fridge, and gives their state at any moment."""

    def __init__(
        self,
        specs: Sequence[FridgeSpec],
        limits: GuardSettings,
        learnt: Mapping[str, Learnt],
        make_model: MakeModel,
    ) -> None:
        count = len(specs)
        self.intake = Intake(specs, learnt, make_model)
        self.trackers = self.intake.trackers
        self.blind = np.array([spec.thermometer is None for spec in specs], dtype=bool)
        self.cautions = Cautions(np.zeros(count, dtype=bool), np.full(count, limits.min_on_s))
        self.reported_w: Floats = np.full(count, np.nan)
        """Each fridge's last reported power at the last view, however old; NaN before the first."""
        self.warnings: dict[int, tuple[str, ...]] = {}
        """What the operator should know of each fridge reviewed since this was cleared."""
        self._specs, self._limits = specs, limits
        self._names = tuple(spec.name for spec in specs)
        self._has_blind = bool(self.blind.any())
        self._rated_w = _floats(spec.rated_w for spec in specs)
        self._is_rated = ~np.isnan(self._rated_w)
        self._restart_delay_s = _floats(spec.restart_delay_s for spec in specs)
        self._limit_c, self._floor_c, self._threshold_w, self._idle_w = np.full((4, count), np.nan)
        self._limit_is_learnt = np.zeros(count, dtype=bool)
        self._review_at_s = np.full(count, -np.inf)
        self._unexplained, self._is_unexplained = [""] * count, np.zeros(count, dtype=bool)
        self._reviewed: dict[str, Any] = {}
        """The fields of `Fridges` that change only at a review."""

    def _review_those_due(self, time_s: float, facts: Facts) -> None:
        """A fridge is reviewed at each change of its state, and else every few minutes."""
        intake, limits = self.intake, self._limits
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
            self._review(fridge)
        self._review_at_s[due], intake.eventful[due] = time_s + _REVIEW_EVERY_S, False
        self._threshold_w[due], self._idle_w[due] = facts.threshold_w[due], facts.idle_w[due]
        silence_s = np.minimum(facts.usual_silence_s[due], limits.temperature_stale_s)
        self.cautions.shortest_on_s[due] = limits.min_on_s + silence_s
        self._reviewed = {
            "restart_delay_s": self._restart_delay_s.copy(),
            "limit_c": self._limit_c.copy(),
            "floor_c": self._floor_c.copy(),
            "running_above_w": self._threshold_w.copy(),
            "unexplained": tuple(self._unexplained),
            "shortest_on_s": self.cautions.shortest_on_s.copy(),
        }

    def _review(self, fridge: int) -> None:
        """Update what changes only with a period of the compressor."""
        spec, tracker = self._specs[fridge], self.trackers[fridge]
        history = tracker.history
        if self._limits.brief_first_shed and spec.live:
            self.cautions.is_untried[fridge] = not history.learnt.has_restarted
        warnings = []
        if history.has_thermometer:
            limits = service_limits(spec, history.upper_c, self._limits)
            self._limit_c[fridge], self._floor_c[fridge] = limits.limit_c, limits.floor_c
            self._limit_is_learnt[fridge] = limits.is_learnt
            if limits.warning:
                warnings.append(limits.warning)
        if (delay_s := history.learnt.restart_delay_s) > spec.restart_delay_s + DELAY_TOLERANCE_S:
            self._restart_delay_s[fridge] = delay_s
            warnings.append(
                f"its compressor waited {delay_s:.0f} s after a restore, which the guard now "
                f"allows for; raise its restart_delay_s from {spec.restart_delay_s:g}"
            )
        why = self._unexplained[fridge] = why_unexplained(spec, tracker, self._limits)
        self._is_unexplained[fridge] = bool(why)
        limit_c, delay_s = self._limit_c.item(fridge), self._restart_delay_s.item(fridge)
        if why := why or why_no_time(history, limit_c, delay_s, self._limits):
            warnings.append(f"not shed, because {why}")
        if history.learnt.defrosts_at_power_up:
            warnings.append("it seems to defrost when power returns, so its sheds allow for that")
        self.warnings[fridge] = tuple(warnings)

    def view(self, time_s: float) -> Fridges:
        limits, facts = self._limits, self.intake.facts()
        self._review_those_due(time_s, facts)
        self.reported_w = facts.power_w

        is_recent = facts.power_at_s >= time_s - limits.power_stale_s
        power_fresh = np.logical_and(facts.power_is_plausible, is_recent)
        fresh_for_s = np.maximum(facts.usual_silence_s, limits.temperature_stale_s)
        temperature_fresh = facts.temperature_at_s + fresh_for_s >= time_s
        running = power_fresh & (facts.running_since_s <= time_s)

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

        safe_time_s = bound.safe_time_s(
            facts,
            time_s,
            limit_c=self._limit_c,
            limit_is_learnt=self._limit_is_learnt,
            reserve_s=limits.reserve_s(self._restart_delay_s),
            blind=self.blind,
            limits=limits,
        )
        safe_time_s[self._is_unexplained | np.isnan(off_time_s)] = np.nan

        return Fridges(
            names=self._names,
            rated_w=np.where(self._is_rated, self._rated_w, facts.running_w),
            power_w=np.where(power_fresh, facts.power_w, np.nan),
            running_w=facts.running_w,
            running=running,
            running_for_s=np.where(running, time_s - facts.running_since_s, 0.0),
            temperature_c=shown_c,
            lower_c=lower_c,
            upper_c=upper_c,
            warming_c_per_s=warming,
            cooling_c_per_s=cooling,
            usual_run_s=facts.forecast_on_s,
            usual_rest_s=facts.forecast_off_s,
            off_time_s=off_time_s,
            safe_time_s=safe_time_s,
            trusted=power_fresh & (temperature_fresh | self.blind),
            reckoned=self.blind & (facts.is_natural == 0.0),
            **self._reviewed,
        )
