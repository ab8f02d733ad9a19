"""What `qualify` gives back."""

from dataclasses import dataclass

from coldloop.notebook import html_figures, html_table
from coldloop.qualification.battery import BatteryUse
from coldloop.qualification.verdict import Requirement
from coldloop.reports.results import ReportPath

PRE_CHECK = "This is a pre-check, not the operator's verdict."


@dataclass(frozen=True)
class Qualification:
    """One unit against one product."""

    product: str
    passed: bool
    """Whether every requirement was tested and met."""
    capacity_w: float
    """The largest capacity that passes; 0 if none does, or a test is missing."""
    limited_by: str
    """The requirement that stands in the way of a larger capacity, or of any."""
    asked_w: float | None
    """The full response that the controller was asked for. None for a recording."""
    fridges: int | None
    """None for a log."""
    requirements: tuple[Requirement, ...]
    notes: tuple[str, ...]
    """Where the figures come from."""
    warnings: tuple[str, ...]
    report: ReportPath
    """One HTML file, beside requirements.csv and a folder with a CSV file of each test."""
    battery: BatteryUse | None = None
    """None unless a bench's policy used its battery."""

    @property
    def summary(self) -> str:
        if self.passed:
            return f"passes, for up to {watts(self.capacity_w)} (limited by: {self.limited_by})"
        missed = [one.name for one in self.requirements if one.value is not None and not one.passed]
        untested = [one.name for one in self.requirements if one.value is None]
        parts = []
        if missed:
            parts.append(f"fails {', '.join(missed)}")
        if untested:
            parts.append(f"has no test of {', '.join(untested)}")
        if self.capacity_w:
            parts.append(f"would pass for {watts(self.capacity_w)}")
        return "; it ".join(parts)

    def table(self) -> tuple[tuple[str, ...], list[tuple[str, ...]]]:
        """The requirements as text: a header and rows."""
        return ("rule", "requirement", "measured", "limit", "unit", "C", "result"), [
            (r.name, r.title, r.measured, r.limit, r.unit, watts(r.judged_w), r.outcome)
            for r in self.requirements
        ]

    def _repr_html_(self) -> str:
        lines = [("result", f"It {self.summary}. {PRE_CHECK}"), ("report", str(self.report))]
        lines += [("warning", warning) for warning in self.warnings]
        return html_figures(self.product, lines) + html_table(*self.table())


def watts(power_w: float) -> str:
    size, unit = unit_for(abs(power_w))
    return f"{power_w / size:.4g} {unit}"


def unit_for(power_w: float) -> tuple[float, str]:
    """The watts in the unit that suits a power, and its name."""
    if power_w >= 1e6:
        return 1e6, "MW"
    if power_w >= 1e3:
        return 1e3, "kW"
    return 1.0, "W"
