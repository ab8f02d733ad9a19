"""Test signals: how each is played, and how it is found again in a trace."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coldloop.arrays import Floats
from coldloop.qualification.trace import NOMINAL_HZ, Trace

TOLERANCE_HZ = 0.015
"""How far a recorded signal may be from the test's: the Nordic accuracy plus resolution."""
LONGEST_TEST_S = 7 * 86_400.0
"""Responses are judged at 10 Hz, so a longer stretch would take too much memory."""


@dataclass(frozen=True)
class ProductSignal(ABC):
    """One test of a product."""

    name: str

    @property
    @abstractmethod
    def duration_s(self) -> float: ...

    @abstractmethod
    def frequency_hz(self, time_s: Floats) -> Floats: ...

    @abstractmethod
    def find(self, trace: Trace) -> Iterator[Trace]:
        """Each stretch of a trace in which this test was played, with its marks."""


class SignalStep(NamedTuple):
    """A level of frequency, and the way to it."""

    frequency_hz: float
    lasts_s: float
    """From the start of its ramp to the start of the next."""
    hz_per_s: float = math.inf
    least_s: float | None = None
    """How short a recorded one may be, if shorter than `lasts_s`."""


@dataclass(frozen=True)
class Steps(ProductSignal):
    """A sequence of levels. Its marks are the starts of the steps, and the end."""

    steps: tuple[SignalStep, ...]

    @property
    def duration_s(self) -> float:
        return sum(step.lasts_s for step in self.steps)

    def frequency_hz(self, time_s: Floats) -> Floats:
        return self._shape(time_s, np.cumsum([step.lasts_s for step in self.steps[:-1]]))

    def _shape(self, time_s: Floats, starts_s: Floats) -> Floats:
        corners_s = np.column_stack([starts_s, starts_s + self._ramps_s]).ravel()
        levels_hz = np.repeat([step.frequency_hz for step in self.steps], 2)[1:-1]
        return np.asarray(np.interp(time_s + 1e-6, corners_s, levels_hz).round(5))

    @property
    def _ramps_s(self) -> Floats:
        changes_hz = np.abs(np.diff([step.frequency_hz for step in self.steps]))
        return np.asarray(changes_hz / [step.hz_per_s for step in self.steps[1:]] + 1e-7)

    def find(self, trace: Trace) -> Iterator[Trace]:
        slack_s = trace.interval_s + 0.01
        asked_s = np.array([step.least_s or step.lasts_s for step in self.steps])
        least_s = np.maximum(asked_s - 2 * slack_s, asked_s / 2)
        first, *later = (self._starts_s(trace, index) for index in range(1, len(self.steps)))
        for start_s in first:
            marks_s = [max(start_s - self.steps[0].lasts_s, trace.time_s[0]), start_s]
            for starts_s in later:
                following = starts_s[starts_s.searchsorted(marks_s[-1], side="right") :]
                marks_s.append(following[0] if len(following) else math.nan)
            # Nothing marks the end of a staircase, so its last step is as long as the one before.
            last_s = self.steps[-1].lasts_s
            if last_s == self.steps[-2].lasts_s:
                last_s = max(last_s, marks_s[-1] - marks_s[-2])
            marks_s.append(min(marks_s[-1] + last_s, trace.time_s[-1]))
            if np.all(np.diff(marks_s) >= least_s) and marks_s[-1] - marks_s[0] <= LONGEST_TEST_S:
                found = trace.cut(tuple(map(float, marks_s)))
                if self._matches(found, slack_s):
                    yield found

    def _starts_s(self, trace: Trace, index: int) -> Floats:
        """Where a step may begin, judged by where the frequency passes its middle."""
        before, step = self.steps[index - 1 : index + 1]
        middle_hz = (before.frequency_hz + step.frequency_hz) / 2
        past_hz = (trace.frequency_hz - middle_hz) * np.sign(step.frequency_hz - middle_hz)
        at = np.flatnonzero((past_hz[:-1] < 0) & (past_hz[1:] >= 0))
        if math.isinf(step.hz_per_s):
            # A gap at a step must not hide a delay, so the step is taken to be at its start.
            after_s = trace.time_s[at + 1]
            is_gap = after_s - trace.time_s[at] > 1.5 * trace.interval_s
            return np.where(is_gap, trace.time_s[at] + trace.interval_s, after_s)
        share = past_hz[at] / (past_hz[at] - past_hz[at + 1])
        passed_s: Floats = trace.time_s[at] + share * (trace.time_s[at + 1] - trace.time_s[at])
        return (passed_s - float(self._ramps_s[index - 1]) / 2).round(3)

    def _matches(self, found: Trace, slack_s: float) -> bool:
        starts_s, (begin_s, *_, end_s) = np.array(found.marks_s[1:-1]), found.marks_s
        inside = (found.time_s > begin_s + slack_s) & (found.time_s < end_s - slack_s)
        near_hz = [self._shape(found.time_s + by_s, starts_s) for by_s in (-slack_s, 0, slack_s)]
        nearest_hz = found.frequency_hz.clip(np.min(near_hz, axis=0), np.max(near_hz, axis=0))
        return bool(np.all(np.abs(found.frequency_hz - nearest_hz)[inside] <= TOLERANCE_HZ))


@dataclass(frozen=True)
class Sine(ProductSignal):
    """A sine of 0.1 Hz. Its marks are its start, the start of its settled cycles, and the end."""

    centre_hz: float
    period_s: float
    cycles: int
    settled_cycles: int
    amplitude_hz = 0.1

    @property
    def duration_s(self) -> float:
        return self.cycles * self.period_s

    def frequency_hz(self, time_s: Floats) -> Floats:
        return self.centre_hz + self.amplitude_hz * np.sin(2 * np.pi * time_s / self.period_s)

    def find(self, trace: Trace) -> Iterator[Trace]:
        if trace.interval_s > self.period_s / 4:
            return  # too few samples to fit a sine to
        swing = (trace.frequency_hz - self.centre_hz) / self.amplitude_hz
        # Only the outer halves count, so that noise about the centre makes no cycles.
        outer = np.flatnonzero(np.abs(swing) > 0.5)
        falls_s = trace.time_s[outer[1:][(swing[outer[:-1]] > 0) & (swing[outer[1:]] < 0)]]
        regular = np.abs(np.diff(falls_s) - self.period_s) <= trace.interval_s + self.period_s / 50
        edges = np.flatnonzero(np.diff(regular, prepend=False, append=False))
        for first_s, last_s in falls_s[edges.reshape(-1, 2)].tolist():
            # It falls past -0.5 at 7/12 of a cycle. Stopping short keeps out whatever comes next.
            start_s = max(first_s - self.period_s * 7 / 12, trace.time_s[0])
            end_s = min(last_s + self.period_s * 3 / 8 - trace.interval_s, trace.time_s[-1])
            settled_s = end_s - self.settled_cycles * self.period_s
            if settled_s >= start_s - self.period_s / 12 - 2 * trace.interval_s:
                found = trace.cut((start_s, max(start_s, settled_s), end_s))
                amplitude_hz, misfit_hz = self.fit(found, found.frequency_hz - self.centre_hz)
                if max(abs(abs(amplitude_hz) - self.amplitude_hz), misfit_hz) <= TOLERANCE_HZ:
                    yield found

    def fit(self, found: Trace, values: Floats) -> tuple[complex, float]:
        """The least-squares sine over the settled cycles, as a phasor, and its RMS error.

        A trend is fitted with it, or a slow unit's last settling would pass for a shift of phase.
        The trend still counts as error.
        """
        settled = found.time_s >= found.marks_s[1]
        angle = 2 * np.pi * found.time_s[settled] / self.period_s
        waves = np.column_stack([np.sin(angle), np.cos(angle)])
        basis = np.column_stack([waves, np.ones_like(angle), angle - angle[0]])
        weights = np.linalg.lstsq(basis, values[settled])[0][:2]
        return complex(*weights), float(np.std(values[settled] - waves @ weights))


@dataclass(frozen=True)
class Regulation(ProductSignal):
    """An operator's request, at a steady frequency. Any recorded request will do in its place."""

    duration_s = 2400.0

    def frequency_hz(self, time_s: Floats) -> Floats:
        return np.full_like(time_s, NOMINAL_HZ)

    def share(self, time_s: Floats) -> Floats:
        """From -1 to 1, renewed every 2 s, with no net energy: a sum of sines of our own choice."""
        turns = 2 * np.pi * (time_s // 2 * 2) / self.duration_s
        waves = ((3, 0.6), (5, -0.5), (11, 0.35), (23, -0.2))
        return np.asarray(sum(size * np.sin(n * turns) for n, size in waves)).clip(-1, 1)

    def find(self, trace: Trace) -> Iterator[Trace]:
        asked_s = trace.time_s[np.abs(trace.request_w) > 0]
        if len(asked_s) and self.duration_s / 2 <= asked_s[-1] - asked_s[0] <= LONGEST_TEST_S:
            yield trace.cut((float(asked_s[0]), float(asked_s[-1])))
