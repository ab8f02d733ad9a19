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
from coldloop.metrics.real_states import states_from_readings
from coldloop.metrics.sheds import FollowedShed
from coldloop.plant.fridge import FridgeState
from coldloop.records.trial import RecordedTrial

_NOISE_C = 0.25
"""A real fridge has begun to cool once its readings have fallen by more than this. Assumed."""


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


def audit_run(run: RecordedTrial) -> tuple[list[Violation], list[UnauditedShed]]:
    """The violations and the unaudited sheds of all the fridges in `run`, in order of time."""
    overrides_s: dict[str, list[float]] = defaultdict(list)
    for fridge, time_s in run.select(
        "SELECT fridge, time_s FROM decisions WHERE verdict = 'override' ORDER BY rowid"
    ):
        overrides_s[fridge].append(time_s)
    limits_c, simulated = run.meta.get("limit_c", {}), set(run.meta["simulated"])
    blind = {spec.name for spec in run.setup.fridges if not spec.thermometer}
    found: list[Violation] = []
    unaudited = []
    for name, states in _states_by_fridge(run, run.setup.fridges):
        is_real, limit_c = name not in simulated, limits_c.get(name, math.inf)
        warming = _Warming(limit_c, run.guard, _NOISE_C if is_real else 0.0)
        found += _lockouts(warming.watch(states), run.guard, overrides_s[name])
        found += warming.violations
        if is_real:
            detail = "it has no thermometer" if name in blind else warming.why_unjudged
            unaudited += [UnauditedShed(cut_s, name, detail) for cut_s in warming.unjudged_s]

    floors_c = _floors_c(run)
    control_end_s = min(
        run.phase_starts_s.get(end, math.inf) for end in (Phase.RELEASE, Phase.STOP)
    )
    with_floors = [spec for spec in run.setup.fridges if spec.name in floors_c]
    for name, states in _states_by_fridge(run, with_floors):
        found += audit_floor(states, floors_c[name], control_end_s)
    return sorted(found), sorted(unaudited)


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
) -> Iterator[tuple[str, Iterator[FridgeState]]]:
    """Each fridge's name and states. They come from the file, so use them before the next's."""
    simulated = {spec.name for spec in specs} & set(run.meta["simulated"])
    if simulated:
        truth = run.select("SELECT * FROM truth ORDER BY fridge, time_s, rowid")
        for name, rows in groupby(truth, key=itemgetter(1)):
            if name in simulated:
                yield name, (FridgeState(*row[:3], *map(bool, row[3:])) for row in rows)

    real = {spec.name: spec for spec in specs if spec.live and spec.name not in simulated}
    if real and Phase.CONTROL in run.phase_starts_s:
        since_s = run.phase_starts_s[Phase.CONTROL] - 2 * run.guard.min_on_s
        owners = {
            device: spec.name
            for spec in real.values()
            for device in (spec.plug, spec.power_meter, spec.thermometer)
            if device
        }
        for name, rows in groupby(run.readings_by_owner(owners), key=itemgetter(0)):
            readings = (Reading._make(row[1:]) for row in rows)
            offs_s = _offs_s(run, real[name].plug)
            yield name, states_from_readings(real[name], readings, since_s, offs_s)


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
    warming = _Warming(limit_c, limits, least_fall_c=0.0)
    lockouts = _lockouts(warming.watch(states), limits, overrides_s)
    return sorted([*lockouts, *warming.violations])


class _Warming:
    """Judges one fridge's temperature from each cut until it falls again after the restore."""

    def __init__(self, limit_c: float, limits: GuardSettings, least_fall_c: float) -> None:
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
            is_cut = was_powered and not state.powered
            if is_cut or (state.held_back and not self._shed):
                if self._shed:  # the next shed has come before it cooled
                    self._end(self._shed)
                self._shed = FollowedShed(state.time_s)
            if self._shed:
                self._judge(self._shed, state)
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

    def _end(self, shed: FollowedShed) -> None:
        is_judged = shed.was_too_warm or (shed.was_read and math.isfinite(self._limit_c))
        if not is_judged:
            self.unjudged_s.append(shed.cut_s)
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


def audit_floor(states: Iterable[FridgeState], floor_c: float, until_s: float) -> list[Violation]:
    """Each time that a fridge which we had held back above its floor was then cooled through it.

    Args:
        states: The fridge's states, in order of time.
        floor_c: The temperature that it must not fall below.
        until_s: The end of control. What happens later is no violation.
    """
    found, was_held_back, last_c = [], False, math.nan
    for state in states:
        if not math.isnan(state.temperature_c):
            last_c = state.temperature_c
        if was_held_back and state.temperature_c < floor_c and state.time_s <= until_s:
            detail = f"{state.temperature_c:.2f} °C; the floor is {floor_c:.2f} °C"
            found.append(Violation(state.time_s, state.fridge, "temperature", detail))
        was_held_back = (was_held_back or state.held_back) and last_c >= floor_c
    return found
