"""A requirement as a curve that must keep within limits, and a product as a set of them."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from coldloop.arrays import Flags, Floats
from coldloop.qualification.signals import ProductSignal, Regulation
from coldloop.qualification.trace import Trace

ROUNDING = 1e-9
SHARE = "% of C"

Phasors = NDArray[np.complex128]
Line = tuple[Sequence[float], Sequence[float]]


@dataclass(frozen=True)
class Curve:
    """What a rule looks at. The report draws exactly this."""

    x: Floats
    y: Callable[[float], Floats]
    """Given the capacity in watts."""
    judged: Flags
    """The points that count; the others give context."""
    mean: bool = False
    """Whether their mean counts, and not the worst of them."""
    x_label: str = "Time, s"
    locus: Callable[[float], Phasors] | None = None
    """The Nyquist curve that `y` is taken from, if any."""
    scales: bool = False
    """Whether `y` is in inverse proportion to the capacity, which saves working it out anew."""

    @classmethod
    def share(
        cls, time_s: Floats, power_w: Floats, start_s: float, end_s: float, mean: bool = False
    ) -> Self:
        """A power in per cent of the capacity, judged from one time to another."""
        judged = between(time_s, start_s, end_s)
        return cls(time_s, lambda c: 100 * power_w / c, judged, mean, scales=True)

    def extremes(self, capacity_w: float) -> tuple[float, float]:
        """The least and the greatest of what counts."""
        if self.scales:
            least, greatest = self._at_one_watt
            return least / capacity_w, greatest / capacity_w
        return self._extremes(capacity_w)

    @cached_property
    def _at_one_watt(self) -> tuple[float, float]:
        return self._extremes(1.0)

    def _extremes(self, capacity_w: float) -> tuple[float, float]:
        values = self.y(capacity_w)[self.judged]
        values = values.mean(keepdims=True) if self.mean else values
        return float(values.min()), float(values.max())


def between(time_s: Floats, start_s: float, end_s: float) -> Flags:
    return (time_s > start_s - 1e-3) & (time_s < end_s + 1e-3)


@dataclass(frozen=True)
class Rule:
    """One requirement of a product."""

    name: str
    title: str
    tests: tuple[ProductSignal, ...]
    curve: Callable[..., Curve | None]
    """Given a trace of each test. None if they cannot show it, as when a hold was too short."""
    low: float = -math.inf
    high: float = math.inf
    unit: str = SHARE
    derating: float = 1.0
    """The rule may be met at a capacity reduced by this factor, which is then the one sold."""
    indicative: str = ""
    """Why the rule or its limit is not known to be the operator's."""
    optional: bool = False
    """The operator asks for no such test, so a recording may lack it."""

    def look(self, traces: Mapping[str, Trace]) -> Curve | None:
        """None if the traces lack a test, or hold nothing for this rule to judge."""
        if not all(test.name in traces for test in self.tests):
            return None
        curve = self.curve(*(traces[test.name] for test in self.tests))
        return curve if curve and curve.judged.any() else None

    def value(self, curve: Curve, capacity_w: float) -> float:
        return max(curve.extremes(capacity_w), key=self.excess)

    def excess(self, value: float) -> float:
        """How far a value is outside the limits; negative inside."""
        return max(self.low - value, value - self.high) - ROUNDING


@dataclass(frozen=True)
class Product:
    """A reserve that an operator buys."""

    name: str
    title: str
    source: str
    line: Line
    """The response that it calls for, as frequencies and shares of the capacity."""
    rules: tuple[Rule, ...]
    """The first measures the full response in per cent of the capacity."""
    not_checked: str
    log_interval_s: float
    """The longest time between the samples of a log that the operator takes."""
    coarsest_log_s: float
    """The same for a log that coldloop passes. A coarser one could hide a delay or a pause."""
    nordic_service: str = ""
    """Its name in Nordic test files, if it has them."""

    @property
    def tests(self) -> list[ProductSignal]:
        return list(dict.fromkeys(test for rule in self.rules for test in rule.tests))

    def called(self, test: ProductSignal, time_s: Floats) -> Floats:
        """The share of the capacity that a test calls for."""
        if isinstance(test, Regulation):
            return test.share(time_s)
        return np.interp(test.frequency_hz(time_s), *self.line)
