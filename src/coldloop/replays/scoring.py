"""How well the controller's own model predicts each fridge's OFF time."""

import heapq
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import repeat
from statistics import fmean, median
from typing import NamedTuple

import numpy as np

from coldloop.control.estimate.cycles import LONGEST_GAP_S, add_if_steady
from coldloop.control.estimate.learnt import Learnt
from coldloop.control.estimate.tracker import STATES, MakeModel, Tracker, sources_of
from coldloop.control.safety.doubts import why_unexplained
from coldloop.control.safety.limits import GuardSettings
from coldloop.control.site import FridgeSpec
from coldloop.devices import Quantity
from coldloop.logs import Series
from coldloop.logs.fridges import Evidence, LoggedFridge, seconds_between
from coldloop.records.trial import RecordedTrial
from coldloop.replays.cycles import recorded_readings
from coldloop.site.config import ModelSettings


class Rest(NamedTuple):
    """A rest that the thermostat began and ended, with no gap. NaN stands for no prediction."""

    start_s: float
    length_s: float
    predicted_s: float
    """By the model, as soon as the stop was sure."""
    baseline_s: float
    """As long as last time."""
    bound_s: float = math.nan
    """The guard's cautious estimate, which nearly every off period should outlast."""


@dataclass(frozen=True)
class Errors:
    """Absolute errors, in percent of the true OFF time. NaN if there are none."""

    median: float
    mean: float
    count: int


@dataclass(frozen=True)
class FridgeScore:
    """NaN stands for what the data do not show."""

    name: str
    evidence: Evidence
    cycles: int
    duty: float
    power_w: float
    run_s: float
    rest_s: float
    """Medians of the whole periods."""
    lower_c: float
    upper_c: float
    warming_c_per_h: float
    cooling_c_per_h: float
    """The model's limits and slopes, as medians over the time in which it had any."""
    rests: Sequence[Rest]
    unexplained: str = ""
    """Why the model does not explain the fridge at the end, and what would help."""


def errors(scores: Iterable[FridgeScore]) -> tuple[Errors, Errors]:
    """The model's and the baseline's, pooled over the rests that both predicted."""
    rests = [rest for score in scores for rest in scored_rests(score)]
    return (
        percent_errors([(rest.predicted_s, rest.length_s) for rest in rests]),
        percent_errors([(rest.baseline_s, rest.length_s) for rest in rests]),
    )


def bound_coverage_pct(scores: Iterable[FridgeScore]) -> float:
    """The share of the off periods that lasted at least as long as the guard's estimate of them."""
    rests = [rest for score in scores for rest in score.rests if math.isfinite(rest.bound_s)]
    return 100 * fmean([rest.length_s >= rest.bound_s for rest in rests] or [math.nan])


def scored_rests(score: FridgeScore) -> list[Rest]:
    return [rest for rest in score.rests if math.isfinite(rest.predicted_s + rest.baseline_s)]


def percent_errors(pairs_s: Sequence[tuple[float, float]]) -> Errors:
    """Of pairs of a predicted time and the true one."""
    percents = [100 * abs(predicted_s / true_s - 1) for predicted_s, true_s in pairs_s]
    return Errors(_median(percents), fmean(percents or [math.nan]), len(percents))


def _median(values: Iterable[float]) -> float:
    return median([value for value in values if math.isfinite(value)] or [math.nan])


class _Scorer:
    """Feeds one tracker in order of time, so that a prediction cannot know what follows it."""

    def __init__(self, spec: FridgeSpec, make_model: MakeModel, learnt: Learnt | None = None):
        self._spec, self._tracker = spec, Tracker(spec, make_model, learnt)
        self._rests: list[Rest] = []
        self._runs_s: list[float] = []
        self._shapes: list[tuple[float, float, float, float]] = []
        self._powers_w: list[float] = []
        self._predicted_s = self._bound_s = math.nan
        self._starts = 0
        self._seen_s = self._running_s = 0.0

    def add(self, time_s: float, quantity: Quantity, value: float) -> None:
        if quantity is Quantity.TEMPERATURE:
            self._tracker.add_temperature(time_s, value)
        elif quantity is Quantity.RELAY:
            self._tracker.add_relay(time_s, bool(value))
        elif quantity in STATES:
            self._tracker.add_state(time_s, quantity, value)
        else:
            self._add_power(time_s, value)

    def _add_power(self, time_s: float, power_w: float) -> None:
        tracker, history = self._tracker, self._tracker.history
        running, natural, start_s = history.running, history.natural, history.start_s
        step_s = time_s - tracker.power_at_s
        if not add_if_steady(tracker.cycles, time_s, power_w):
            tracker.add_power(time_s, power_w)
        if running is not None and step_s <= LONGEST_GAP_S and tracker.power_plausible:
            self._seen_s += step_s
            self._running_s += step_s * running
        if history.running != running:
            self._starts += running is False
            if natural and history.natural:
                self._end_period(bool(running), start_s, history.start_s - start_s)
            self._begin_period()

    def _end_period(self, running: bool, start_s: float, length_s: float) -> None:
        if running:
            self._runs_s.append(length_s)
        else:
            last_s = self._rests[-1].length_s if self._rests else math.nan
            self._rests.append(Rest(start_s, length_s, self._predicted_s, last_s, self._bound_s))

    def _begin_period(self) -> None:
        history, forecast = self._tracker.history, self._tracker.model.forecast()
        band_c = forecast.upper_c - forecast.lower_c
        warming, cooling = band_c / forecast.off_period_s, -band_c / forecast.on_period_s
        if self._spec.thermometer:
            self._shapes.append((forecast.lower_c, forecast.upper_c, warming, cooling))
        self._powers_w.append(self._tracker.cycles.running_w)
        self._bound_s, self._predicted_s = history.cautious_off_s, math.nan
        if math.isfinite(warming + cooling):
            ends_s = forecast.time_s + (forecast.upper_c - forecast.temperature_c) / warming
            self._predicted_s = max(ends_s - history.start_s, 0)

    def score(self, evidence: Evidence, guard: GuardSettings) -> FridgeScore:
        lower_c, upper_c, warming, cooling = (
            _median(shape[part] for shape in self._shapes) for part in range(4)
        )
        power_w = _median([*self._powers_w, self._tracker.cycles.running_w])
        return FridgeScore(
            self._spec.name,
            evidence,
            cycles=self._starts,
            duty=self._running_s / (self._seen_s or math.nan),
            power_w=power_w if evidence is Evidence.POWER else math.nan,
            run_s=_median(self._runs_s),
            rest_s=_median(rest.length_s for rest in self._rests),
            lower_c=lower_c,
            upper_c=upper_c,
            warming_c_per_h=3600 * warming,
            cooling_c_per_h=3600 * cooling,
            rests=self._rests,
            unexplained=why_unexplained(self._spec, self._tracker, guard),
        )


def score_log(fridge: LoggedFridge, model: ModelSettings, guard: GuardSettings) -> FridgeScore:
    name, temperature = fridge.name, fridge.temperature
    scorer = _Scorer(FridgeSpec(name, name, name, name if temperature else None), model.maker())
    others = [temperature, *fridge.states] if temperature else fridge.states
    # At equal times the power comes last, so that a stop is judged with all that is known by then.
    streams = [_samples(one, seconds_between(fridge.power, one)) for one in others]
    for sample in heapq.merge(*streams, _samples(fridge.power, 0.0), key=lambda row: row[0]):
        scorer.add(*sample)
    return scorer.score(fridge.evidence, guard)


def _samples(series: Series, lag_s: float) -> Iterator[tuple[float, Quantity, float]]:
    valid = ~np.isnan(series.values)
    time_s, values = series.time_s[valid] + lag_s, series.values[valid]
    return zip(map(float, time_s), repeat(series.quantity), map(float, values))


def score_run(run: RecordedTrial, model: ModelSettings, guard: GuardSettings) -> list[FridgeScore]:
    """A period that the run's own switching touched is not scored."""
    specs, make_model = run.setup.fridges, model.maker()
    scorers = [_Scorer(spec, make_model, run.setup.learnt.get(spec.name)) for spec in specs]
    sources = {
        source: scorer
        for spec, scorer in zip(specs, scorers, strict=True)
        for source in sources_of(spec)
    }
    for time_s, device, quantity, value, _ in recorded_readings(run):
        if value is not None and (scorer := sources.get((device, quantity))):
            scorer.add(time_s, quantity, value)
    return [scorer.score(Evidence.POWER, guard) for scorer in scorers]
