"""Requirements on how a test was run and logged. A miss of one leaves no capacity."""

from collections.abc import Sequence
from dataclasses import replace

from coldloop.metrics.trial import TrialResult
from coldloop.qualification.rule import Product
from coldloop.qualification.verdict import Judgement, Requirement


def with_safety(verdict: Judgement, results: Sequence[TrialResult]) -> Judgement:
    """Add the requirement that no fridge of these trials broke a limit."""
    if not results:
        return verdict
    count = sum(one.temperature_violations + one.lockout_violations for one in results)
    title = "Temperature and lockout violations"
    if unaudited := sum(len(one.unaudited) for one in results):
        title += f" (unaudited sheds: {unaudited})"
    return _with_limit(verdict, "safety", title, value=count, high=0, unit="", indicative=False)


def with_sampling(verdict: Judgement, product: Product, interval_s: float) -> Judgement:
    """Fail a recording whose samples are too far apart to show a delay or a pause."""
    high_s = product.coarsest_log_s
    if interval_s <= 1.01 * high_s:
        return verdict
    title = "Time between samples"
    return _with_limit(
        verdict, "sampling", title, value=interval_s, high=high_s, unit="s", indicative=True
    )


def _with_limit(
    verdict: Judgement,
    name: str,
    title: str,
    *,
    value: float,
    high: float,
    unit: str,
    indicative: bool,
) -> Judgement:
    added = Requirement(
        name=name,
        title=title,
        value=value,
        low=None,
        high=high,
        unit=unit,
        passed=value <= high,
        indicative=indicative,
        judged_w=verdict.requirements[0].judged_w,
    )
    verdict = replace(verdict, requirements=(*verdict.requirements, added))
    return verdict if added.passed else replace(verdict, capacity_w=0.0, limited_by=name)
