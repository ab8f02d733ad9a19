"""The whole fleet's readings, kept as arrays so that a cycle costs little however large it is."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from coldloop.arrays import Floats
from coldloop.control.estimate.interruption import DELAY_TOLERANCE_S
from coldloop.control.estimate.learnt import Learnt
from coldloop.control.estimate.model import predict_off_time_s
from coldloop.control.estimate.tracker import MakeModel, Tracker
from coldloop.control.safety import bound
from coldloop.control.safety.doubts import why_no_time, why_unexplained
from coldloop.control.safety.limits import GuardSettings
from coldloop.control.safety.service_limits import service_limits
from coldloop.control.site import FridgeSpec
from coldloop.control.snapshot import Fridges
from coldloop.devices import Quantity

_REVIEW_EVERY_S = 600.0


class _Latest(NamedTuple):
    """What a view needs of each fridge besides its bound. The first six are its `Forecast`."""

    forecast_s: Floats
    forecast_c: Floats
    lower_c: Floats
    upper_c: Floats
    on_period_s: Floats
    off_period_s: Floats
    read_c: Floats
    stale_at_s: Floats
    drawing_since_s: Floats
    running: Floats
    natural: Floats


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
        self.trackers = [Tracker(spec, make_model, learnt.get(spec.name)) for spec in specs]
        self.blind = np.array([spec.thermometer is None for spec in specs], dtype=bool)
        self.is_untried = np.zeros(count, dtype=bool)
        """The fridges whose next shed must be brief, because it is their first."""
        self.warnings: dict[int, tuple[str, ...]] = {}
        """What the operator should know of each fridge reviewed since this was cleared."""
        self._specs, self._limits = specs, limits
        self._names = tuple(spec.name for spec in specs)
        self._sighted = np.where(self.blind, np.nan, 1.0)
        self._rated_w = _floats(spec.rated_w for spec in specs)
        self._restart_delay_s = _floats(spec.restart_delay_s for spec in specs)
        self._reported_w: Floats = np.full(count, np.nan)
        self._running_w, self._threshold_w = np.full((2, count), np.nan)
        self._shortest_on_s = np.full(count, limits.min_on_s)
        self._power_at_s = np.full(count, -np.inf)
        self._limit_c, self._floor_c = np.full((2, count), np.nan)
        self._limit_is_learnt = np.zeros(count, dtype=bool)
        self._power_plausible = np.ones(count, dtype=bool)
        self._review_at_s = np.full(count, -np.inf)
        self._unexplained, self._is_explained = [""] * count, np.ones(count, dtype=bool)
        self._table = np.empty((len(bound.Facts._fields) + len(_Latest._fields), count))
        self._changed = set(range(count))

    def add_power(self, fridge: int, time_s: float, power_w: float) -> None:
        tracker = self.trackers[fridge]
        if tracker.add_power(time_s, power_w):
            self._changed.add(fridge)
            self._review_at_s[fridge] = -math.inf
        self._power_plausible[fridge] = tracker.power_plausible

    def add_temperature(self, fridge: int, time_s: float, temperature_c: float) -> None:
        self.trackers[fridge].add_temperature(time_s, temperature_c)
        self._changed.add(fridge)

    def add_state(self, fridge: int, time_s: float, quantity: Quantity, value: float) -> None:
        self.trackers[fridge].add_state(time_s, quantity, value)
        self._changed.add(fridge)

    def note_power(self, fridge: int) -> None:
        """Call it after a fridge's readings, while its state is still in the processor's cache."""
        cycles = self.trackers[fridge].cycles
        self._power_at_s[fridge], self._reported_w[fridge] = cycles.last_s, cycles.last_w
        self._running_w[fridge] = cycles.running_w

    def reported_w(self) -> Floats:
        """Each fridge's last reported power, however old; NaN before the first."""
        return self._reported_w.copy()

    def _refresh(self, time_s: float) -> None:
        """Bring the arrays up to date with the trackers that have changed or are due a review."""
        for fridge in np.flatnonzero(self._review_at_s <= time_s).tolist():
            self._review(fridge)
            self._review_at_s[fridge] = time_s + _REVIEW_EVERY_S
        if self._changed:
            changed = sorted(self._changed)
            values = np.fromiter(chain.from_iterable(map(self._row, changed)), float)
            self._table[:, changed] = values.reshape(len(changed), -1).T
            self._changed.clear()

    def _row(self, fridge: int) -> tuple[float, ...]:
        tracker = self.trackers[fridge]
        history, cycles, thermometer = tracker.history, tracker.cycles, tracker.history.thermometer
        fresh_for_s = max(self._limits.temperature_stale_s, thermometer.usual_silence_s)
        return (
            *bound.facts_of(tracker),
            *tracker.model.forecast(),
            thermometer.temperature_c,
            thermometer.read_at_s + fresh_for_s if thermometer.is_plausible else -math.inf,
            cycles.drawing_since_s if cycles.running else math.inf,
            math.nan if history.running is None else history.running,
            history.natural,
        )

    def _review(self, fridge: int) -> None:
        """Update what changes only with a period of the compressor."""
        spec, tracker = self._specs[fridge], self.trackers[fridge]
        history = tracker.history
        self._threshold_w[fridge] = tracker.cycles.threshold_w
        if self._limits.brief_first_shed and spec.live:
            self.is_untried[fridge] = not history.learnt.has_restarted
        warnings = []
        if history.has_thermometer:
            limits = service_limits(spec, history.upper_c, self._limits)
            self._limit_c[fridge], self._floor_c[fridge] = limits.limit_c, limits.floor_c
            self._limit_is_learnt[fridge] = limits.is_learnt
            silence_s = min(history.thermometer.usual_silence_s, self._limits.temperature_stale_s)
            self._shortest_on_s[fridge] = self._limits.min_on_s + silence_s
            if limits.warning:
                warnings.append(limits.warning)
        if (delay_s := history.learnt.restart_delay_s) > spec.restart_delay_s + DELAY_TOLERANCE_S:
            self._restart_delay_s[fridge] = delay_s
            warnings.append(
                f"its compressor waited {delay_s:.0f} s after a restore, which the guard now "
                f"allows for; raise its restart_delay_s from {spec.restart_delay_s:g}"
            )
        why = self._unexplained[fridge] = why_unexplained(spec, tracker, self._limits)
        self._is_explained[fridge] = not why
        limit_c, delay_s = self._limit_c.item(fridge), self._restart_delay_s.item(fridge)
        if why := why or why_no_time(history, limit_c, delay_s, self._limits):
            warnings.append(f"not shed, because {why}")
        if history.learnt.defrosts_at_power_up:
            warnings.append("it seems to defrost when power returns, so its sheds allow for that")
        self.warnings[fridge] = tuple(warnings)

    def view(self, time_s: float) -> Fridges:
        self._refresh(time_s)
        limits, blind, sighted = self._limits, self.blind, self._sighted
        table, fact_rows = self._table.copy(), len(bound.Facts._fields)
        facts, latest = bound.Facts(*table[:fact_rows]), _Latest(*table[fact_rows:])

        running_w = self._running_w.copy()
        power_fresh = self._power_plausible & (self._power_at_s >= time_s - limits.power_stale_s)
        temperature_fresh = latest.stale_at_s >= time_s
        running = power_fresh & (latest.drawing_since_s <= time_s)

        band_c = latest.upper_c - latest.lower_c
        warming, cooling = band_c / latest.off_period_s, -band_c / latest.on_period_s
        slope = cooling * latest.running + warming * (1 - latest.running)  # NaN if any is unknown
        level_c = latest.forecast_c + slope * (time_s - latest.forecast_s)
        level_c = np.where(temperature_fresh, level_c, np.where(blind, level_c.clip(0), np.nan))
        off_time_s = predict_off_time_s(level_c, latest.upper_c, warming)
        shown_c = np.where(np.isnan(level_c) & temperature_fresh, latest.read_c, level_c)

        restart_delay_s = self._restart_delay_s.copy()
        reserve_s = limits.reserve_s(restart_delay_s)
        safe_time_s = bound.safe_time_s(
            facts, time_s, self._limit_c, self._limit_is_learnt, reserve_s, blind, limits
        )
        is_predicted = self._is_explained & ~np.isnan(off_time_s)

        return Fridges(
            names=self._names,
            rated_w=np.where(np.isnan(self._rated_w), running_w, self._rated_w),
            restart_delay_s=restart_delay_s,
            power_w=np.where(power_fresh, self._reported_w, np.nan),
            running_w=running_w,
            running=running,
            running_for_s=np.where(running, time_s - latest.drawing_since_s, 0),
            temperature_c=shown_c * sighted,
            lower_c=latest.lower_c * sighted,
            upper_c=latest.upper_c * sighted,
            limit_c=self._limit_c.copy(),
            floor_c=self._floor_c.copy(),
            warming_c_per_s=warming * sighted,
            cooling_c_per_s=cooling * sighted,
            usual_run_s=latest.on_period_s,
            usual_rest_s=latest.off_period_s,
            off_time_s=off_time_s,
            safe_time_s=np.where(is_predicted, safe_time_s, np.nan),
            trusted=power_fresh & (temperature_fresh | blind),
            reckoned=blind & (latest.natural == 0),
            running_above_w=self._threshold_w.copy(),
            unexplained=tuple(self._unexplained),
            shortest_on_s=self._shortest_on_s.copy(),
        )
