"""Judging traces by a product's rules, and finding the largest capacity that they support."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from coldloop.qualification.rule import ROUNDING, Curve, Product, Rule
from coldloop.qualification.trace import Trace

_APART = 1.002
_FACTORS = _APART ** np.arange(-250, 112)
"""The capacities that are tried, relative to the full response: 0.6 to 1.25, 0.2 % apart."""


@dataclass(frozen=True)
class Requirement:
    """One rule, as it was met or missed."""

    name: str
    title: str
    value: float | None
    """None if it was not tested."""
    low: float | None
    high: float | None
    unit: str
    passed: bool
    indicative: bool
    """The rule or its limit could not be confirmed from the operator's own text."""
    judged_w: float
    """The capacity, C, that it was measured against."""

    @property
    def limit(self) -> str:
        if self.low is None:
            return f"at most {self.high:g}"
        if self.high is None:
            return f"at least {self.low:g}"
        return f"{self.low:g} to {self.high:g}"

    @property
    def measured(self) -> str:
        if self.value is None:
            return "-"
        if isinstance(self.value, int):
            return str(self.value)
        digits = 1 if self.unit.startswith("%") else 2
        return f"{self.value:z.{digits}f}"

    @property
    def outcome(self) -> str:
        word = "pass" if self.passed else "FAIL"
        if self.value is None:
            word = "not tested"
        return f"{word}, indicative" if self.indicative else word


@dataclass(frozen=True)
class Judgement:
    """What one set of traces shows."""

    traces: Mapping[str, Trace]
    requirements: tuple[Requirement, ...]
    capacity_w: float
    """The largest capacity that meets every rule that was tested; 0 if there is none."""
    limited_by: str
    """The rule that a larger capacity would miss or, if none passes, the one missed by most."""
    shortfall: float
    """By how much the rules are missed, each relative to its limit. 0 for a pass."""

    @property
    def passed(self) -> bool:
        return all(requirement.passed for requirement in self.requirements)


def find_tests(product: Product, traces: Iterable[Trace]) -> dict[str, Trace]:
    """The product's tests among the traces. Of two runs of one test, the longer is taken."""
    found = [
        (test.name, one) for trace in traces for test in product.tests for one in test.find(trace)
    ]
    longest = dict(sorted(found, key=lambda pair: pair[1].marks_s[-1] - pair[1].marks_s[0]))
    return {test.name: longest[test.name] for test in product.tests if test.name in longest}


def judge(
    product: Product, traces: Mapping[str, Trace], declared_w: float | None = None
) -> Judgement:
    """Judge at the declared capacity or, with none, at the best that the traces support."""
    curves = {rule: curve for rule in product.rules if (curve := rule.look(traces))}
    capacities_w = _full_response_w(product, curves, traces) * _FACTORS
    judged_w, capacity_w, limiting = _best(curves, capacities_w.tolist())
    if declared_w and curves and all(_is_met(*pair, declared_w) for pair in curves.items()):
        # The capacities that were tried are 0.2 % apart, and may have stepped over this one.
        capacity_w = max(capacity_w, declared_w)
        limiting = limiting or max(curves, key=lambda r: _miss_above(r, curves[r], declared_w)).name
    usual_w = declared_w or max(judged_w.values(), default=0.0)
    if declared_w:
        judged_w = {}
    requirements = {
        rule: _requirement(rule, curves.get(rule), judged_w.get(rule, usual_w))
        for rule in product.rules
        if rule in curves or not rule.optional
    }
    misses = {
        rule.name: _miss(rule, found.value)
        for rule, found in requirements.items()
        if found.value is not None and not found.passed
    }
    limited_by = max(misses, key=misses.__getitem__, default=limiting)
    return Judgement(
        traces, tuple(requirements.values()), capacity_w, limited_by, sum(misses.values())
    )


def _full_response_w(
    product: Product, curves: Mapping[Rule, Curve], traces: Mapping[str, Trace]
) -> float:
    """By the product's first rule; failing that, the largest swing, for the sake of a scale."""
    swing_w = max(float(np.abs(t.baseline_w - t.power_w).max()) for t in traces.values())
    rule = product.rules[0]
    full_w = rule.value(curves[rule], 100.0) if rule in curves else 0.0
    if full_w > swing_w / 100:
        return full_w
    return swing_w if swing_w else 1.0


def _best(
    curves: Mapping[Rule, Curve], capacities_w: list[float]
) -> tuple[dict[Rule, float], float, str]:
    """The capacity to judge each rule at, the one that can be sold, and the rule that limits it.

    The provider declares a full response. A rule that allows derating may be met at a capacity
    below that, and the least of those is sold. If no declaration passes, the nearest miss is taken.
    """
    if not curves:
        return {}, 0.0, ""
    rules, declared_w = list(curves), np.array(capacities_w)
    misses = np.array(
        [[_miss(rule, rule.value(curves[rule], c)) for c in capacities_w] for rule in rules]
    )
    met_w = np.maximum.accumulate(np.where(misses == 0, declared_w, 0), axis=1)
    met = met_w >= np.outer([rule.derating for rule in rules], declared_w) - ROUNDING
    sold_w = np.where(met, met_w, 0).min(axis=0)
    if sold_w.any():
        best = int(sold_w.argmax())
        limiting = rules[int((misses[:, min(best + 1, len(sold_w) - 1)] > 0).argmax())].name
    else:
        # Among equals, the declaration nearest to the measured full response.
        order = np.lexsort((np.abs(np.log(_FACTORS)), (~met).sum(axis=0), misses[0] > 0))
        best, limiting = int(order[0]), ""
    judged_w = np.where(met[:, best], met_w[:, best], declared_w[best])
    return dict(zip(rules, judged_w.tolist(), strict=True)), float(sold_w[best]), limiting


def _is_met(rule: Rule, curve: Curve, capacity_w: float) -> bool:
    return rule.excess(rule.value(curve, capacity_w)) <= 0


def _miss_above(rule: Rule, curve: Curve, capacity_w: float) -> float:
    """By how much the next larger capacity misses a rule."""
    return _miss(rule, rule.value(curve, capacity_w * _APART))


def _miss(rule: Rule, value: float) -> float:
    """The excess over a limit, as a share of the capacity or else of that limit."""
    limit = rule.low if value < rule.low else rule.high
    return max(rule.excess(value), 0.0) / (100.0 if rule.unit.startswith("%") else abs(limit))


def _requirement(rule: Rule, curve: Curve | None, capacity_w: float) -> Requirement:
    value = rule.value(curve, capacity_w) if curve else None
    low, high = (limit if math.isfinite(limit) else None for limit in (rule.low, rule.high))
    passed = value is not None and rule.excess(value) <= 0
    return Requirement(
        name=rule.name,
        title=rule.title,
        value=value,
        low=low,
        high=high,
        unit=rule.unit,
        passed=passed,
        indicative=bool(rule.indicative),
        judged_w=capacity_w,
    )
