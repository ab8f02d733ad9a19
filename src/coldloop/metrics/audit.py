"""Whether a run kept the fridges safe, judged by what happened, not by what the guard thought.

Simulated fridges are judged by their true state, real ones by their readings.
"""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

from coldloop.control.controller import Phase
from coldloop.control.safety.limits import GuardSettings
from coldloop.control.site import FridgeSpec
from coldloop.devices import Reading
from coldloop.metrics.habits import Habits
from coldloop.metrics.real_states import states_from_readings
from coldloop.metrics.sheds import FollowedShed
from coldloop.plant.fridge import FridgeState
from coldloop.records.trial import RecordedTrial

_NOISE_C = 0.25
"""A real fridge has begun to cool once its readings have fallen by more than this. Assumed."""
_FOOD_WARM_S = 2 * 3600.0
"""How long the food stays warmer after a restore. Assumed."""


class Violation(NamedTuple):
    time_s: float
    fridge: str
    kind: str
    """temperature or lockout."""
    detail: str


class UnauditedShed(NamedTuple):
    """A shed of which the record cannot show whether it kept the fridge within its limit."""

    time_s: float
    fridge: str
    detail: str


class RunAudit(NamedTuple):
    violations: list[Violation]
    unaudited: list[UnauditedShed]
    """Both are in order of time."""
    extra_starts: int


def audit_run(run: RecordedTrial) -> RunAudit:
    """The audit of all the fridges in `run`."""
    overrides_s: dict[str, list[float]] = defaultdict(list)
    for fridge, time_s in run.select(
        "SELECT fridge, time_s FROM decisions WHERE verdict = 'override' ORDER BY rowid"
    ):
        overrides_s[fridge].append(time_s)
    limits_c, simulated = run.meta.get("limit_c", {}), set(run.meta["simulated"])
    blind = {spec.name for spec in run.setup.fridges if not spec.thermometer}
    control_s = run.phase_starts_s.get(Phase.CONTROL, math.inf)
    found: list[Violation] = []
    unaudited, extra_starts = [], 0
    for name, states, since_s in _states_by_fridge(run, run.setup.fridges):
        is_real, limit_c = name not in simulated, limits_c.get(name, math.inf)
        habits = Habits(control_s)
        warming = _Warming(limit_c, run.guard, _NOISE_C if is_real else 0.0, habits)
        judged = _since(habits.watch(states), since_s)
        found += _lockouts(warming.watch(judged), run.guard, overrides_s[name])
        found += warming.violations
        extra_starts += habits.extra_starts
        if is_real:
            detail = "it has no thermometer" if name in blind else warming.why_unjudged
            unaudited += [UnauditedShed(cut_s, name, detail) for cut_s in warming.unjudged_s]

    floors_c = _floors_c(run)
    control_end_s = min(
        run.phase_starts_s.get(end, math.inf) for end in (Phase.RELEASE, Phase.STOP)
    )
    # A fridge that is below its floor as control begins must first be seen, and run its minimum.
    grace_s = run.guard.min_on_s + run.guard.temperature_stale_s
    with_floors = [spec for spec in run.setup.fridges if spec.name in floors_c]
    for name, states, since_s in _states_by_fridge(run, with_floors):
        judged = _since(states, since_s)
        found += audit_floor(judged, floors_c[name], control_end_s, control_s, grace_s)
    return RunAudit(sorted(found), sorted(unaudited), extra_starts)


def _since(states: Iterable[FridgeState], since_s: float) -> Iterator[FridgeState]:
    return (state for state in states if state.time_s >= since_s)


def _floors_c(run: RecordedTrial) -> dict[str, float]:
    if "floor_c" in run.meta:
        return dict(run.meta["floor_c"])
    floors_c = {}  # in a record that stores none, a shared floor held for every fridge
    for spec in run.setup.fridges:
        floor_c = run.guard.floor_c if spec.floor_c is None else spec.floor_c
        if floor_c is not None:
            floors_c[spec.name] = floor_c
    return floors_c


def _states_by_fridge(
    run: RecordedTrial, specs: Sequence[FridgeSpec]
) -> Iterator[tuple[str, Iterator[FridgeState], float]]:
    """Each fridge's name, its states, and the time from which coldloop answers for them.

    The states come from the file, so use them before the next fridge's.
    """
    simulated = {spec.name for spec in specs} & set(run.meta["simulated"])
    if simulated:
        truth = run.select("SELECT * FROM truth ORDER BY fridge, time_s, rowid")
        for name, rows in groupby(truth, key=itemgetter(1)):
            if name in simulated:
                yield name, (FridgeState(*row[:3], *map(bool, row[3:])) for row in rows), -math.inf

    real = {spec.name: spec for spec in specs if spec.live and spec.name not in simulated}
    if real and Phase.CONTROL in run.phase_starts_s:
        first_off_s = run.select_value("SELECT min(time_s) FROM commands WHERE command = 'off'")
        began_s = min(run.phase_starts_s[Phase.CONTROL], first_off_s or math.inf)
        since_s = began_s - 2 * run.guard.min_on_s
        owners = {
            device: spec.name
            for spec in real.values()
            for device in (spec.plug, spec.power_meter, spec.thermometer)
            if device
        }
        for name, rows in groupby(run.readings_by_owner(owners), key=itemgetter(0)):
            readings = (Reading._make(row[1:]) for row in rows)
            offs_s = _offs_s(run, real[name].plug)
            yield name, states_from_readings(real[name], readings, -math.inf, offs_s), since_s


def _offs_s(run: RecordedTrial, plug: str) -> Iterator[float]:
    query = "SELECT time_s FROM commands WHERE command = 'off' AND device = ? ORDER BY id"
    for (time_s,) in run.select(query, [plug]):
        yield time_s


def audit(
    states: Iterable[FridgeState],
    limit_c: float,
    limits: GuardSettings,
    overrides_s: Sequence[float],
) -> list[Violation]:
    """One fridge's violations: at most one of temperature for each shed.

    Args:
        states: The fridge's states, in order of time.
        limit_c: The temperature that it must not pass from a cut until it cools again.
        limits: The minimum on and off times.
        overrides_s: When the guard recorded an override for it, in order of time. A shed that is
            too short is no violation if one of these falls in it.
    """
    warming = _Warming(limit_c, limits, least_fall_c=0.0, habits=Habits(-math.inf))
    lockouts = _lockouts(warming.watch(states), limits, overrides_s)
    return sorted([*lockouts, *warming.violations])


class _Warming:
    """Judges one fridge's temperature from each cut until it has recovered."""

    def __init__(
        self, limit_c: float, limits: GuardSettings, least_fall_c: float, habits: Habits
    ) -> None:
        self._habits, self._raised_until_s = habits, -math.inf
        self.violations: list[Violation] = []
        self.unjudged_s: list[float] = []
        """The cuts of the sheds that could not be judged."""
        self.why_unjudged = "no temperature was read around the shed's end"
        if math.isinf(limit_c):
            self.why_unjudged = "its limit was not known"
        self._limit_c, self._least_fall_c = limit_c, least_fall_c
        self._stale_s = limits.temperature_stale_s
        self._shed: FollowedShed | None = None

    def watch(self, states: Iterable[FridgeState]) -> Iterator[FridgeState]:
        """Pass `states` on, so that one reading of the record serves the lockouts too."""
        was_powered = True
        for state in states:
            if self._shed and self._shed.is_long_past(state.time_s):
                self._end(self._shed)
            is_cut = was_powered and not state.powered
            if is_cut or (state.held_back and not self._shed):
                if self._shed:  # the next shed has come before it cooled
                    self._end(self._shed)
                self._shed = FollowedShed(state.time_s)
            if self._shed:
                self._judge(self._shed, state)
            elif state.time_s < self._raised_until_s:
                self._judge_peak(state)
            was_powered = state.powered
            yield state
        if self._shed:
            self._end(self._shed)

    def _judge(self, shed: FollowedShed, state: FridgeState) -> None:
        shed.follow(state, self._least_fall_c, self._stale_s)
        if state.temperature_c > self._limit_c and not shed.was_too_warm:
            shed.was_too_warm = True
            when = "while held back" if state.time_s <= shed.freed_s else "after a shed"
            detail = f"{state.temperature_c:.2f} °C {when}; the limit is {self._limit_c:.2f} °C"
            self.violations.append(Violation(state.time_s, state.fridge, "temperature", detail))
        if shed.is_over:
            self._end(shed)

    def _judge_peak(self, state: FridgeState) -> None:
        """Some fridges pass their limits in each defrost. Food that a shed warmed adds to it."""
        own_c = self._habits.peak_c
        if own_c > self._limit_c and state.temperature_c > own_c + _NOISE_C:
            self._raised_until_s = -math.inf
            detail = (
                f"{state.temperature_c:.2f} °C after a shed; the limit is {self._limit_c:.2f} °C, "
                f"and its own peak was {own_c:.2f} °C"
            )
            self.violations.append(Violation(state.time_s, state.fridge, "temperature", detail))

    def _end(self, shed: FollowedShed) -> None:
        is_judged = shed.was_too_warm or (shed.was_read and math.isfinite(self._limit_c))
        if not is_judged:
            self.unjudged_s.append(shed.cut_s)
        self._raised_until_s = -math.inf if shed.was_too_warm else shed.restored_s + _FOOD_WARM_S
        self._shed = None


def _lockouts(
    states: Iterable[FridgeState], limits: GuardSettings, overrides_s: Sequence[float]
) -> list[Violation]:
    found, before = [], None
    started_s, cut_s = -math.inf, None
    for state in states:
        time_s, name = state.time_s, state.fridge
        was_running = before is not None and before.running
        if was_running and not state.powered:
            cut_s = time_s
            if time_s - started_s < limits.min_on_s:
                detail = f"cut after a run of {time_s - started_s:.0f} s"
                found.append(Violation(time_s, name, "lockout", detail))
        elif state.running and not was_running:
            if before is not None:  # otherwise it started at some unknown time
                started_s = time_s
            if cut_s is not None and time_s - cut_s < limits.min_off_s - 1e-3:
                first = bisect_left(overrides_s, cut_s - limits.command_timeout_s)
                overridden = first < len(overrides_s) and overrides_s[first] <= time_s
                if not overridden:
                    detail = f"restarted after a rest of {time_s - cut_s:.0f} s"
                    found.append(Violation(time_s, name, "lockout", detail))
            cut_s = None
        before = state
    return found


def audit_floor(
    states: Iterable[FridgeState],
    floor_c: float,
    until_s: float,
    control_s: float = math.inf,
    grace_s: float = 0.0,
) -> list[Violation]:
    """Each stay below the floor that coldloop should have prevented, or ended.

    Args:
        states: The fridge's states, in order of time.
        floor_c: The temperature that it must not fall below.
        until_s: The end of control. What happens later is no violation.
        control_s: The start of control.
        grace_s: For how long it may be cooled below the floor if it was never held back above it.
    """
    found, was_held_back, is_counted = [], False, False
    last_c, cooled_since_s = math.nan, math.inf
    for state in states:
        if not math.isnan(state.temperature_c):
            last_c = state.temperature_c
        is_overdue = state.time_s > max(cooled_since_s, control_s) + grace_s
        is_wrong = state.temperature_c < floor_c and (was_held_back or is_overdue)
        if is_wrong and state.time_s <= until_s and not is_counted:
            is_counted = True
            detail = f"{state.temperature_c:.2f} °C; the floor is {floor_c:.2f} °C"
            found.append(Violation(state.time_s, state.fridge, "temperature", detail))
        is_counted = is_counted and last_c < floor_c
        cooled_since_s = min(cooled_since_s, state.time_s) if state.running else math.inf
        was_held_back = (was_held_back or state.held_back) and last_c >= floor_c
    return found
