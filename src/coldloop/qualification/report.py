"""The prequalification report: the verdict, a plot for each requirement, and each test."""

import numpy as np
from matplotlib.axes import Axes

from coldloop.qualification.result import PRE_CHECK, Qualification, unit_for, watts
from coldloop.qualification.rule import Curve, Phasors, Product, Rule
from coldloop.qualification.signals import ProductSignal, Regulation
from coldloop.qualification.trace import Trace
from coldloop.qualification.verdict import Judgement, Requirement
from coldloop.reports.page import BLUE, GREEN, GREY, ORANGE, RED, Page, legend_above
from coldloop.reports.results import ReportPath


def write_report(
    result: Qualification, product: Product, verdict: Judgement, source: str
) -> ReportPath:
    page = Page(f"{product.title}: {source}", f"It {result.summary}.")
    figures = [
        ("Result", "Pass" if result.passed else "No pass"),
        ("Largest capacity", watts(result.capacity_w) if result.capacity_w else "None"),
        ("Limited by", result.limited_by),
    ]
    if result.fridges and result.capacity_w:
        figures.append(("Per 1,000 fridges", watts(1000 * result.capacity_w / result.fridges)))
    page.headline(figures)
    page.note(f"{PRE_CHECK} The rules follow {product.source}. Not checked: {product.not_checked}.")
    header, rows = result.table()
    page.table([name[0].upper() + name[1:] for name in header], rows)
    page.note(
        "C is the capacity that a rule was measured against. A response is consumption below the "
        "baseline. An indicative rule counts like any other; its plot says why it is in doubt."
    )
    for note in (*result.notes, *result.warnings):
        page.note(note)

    page.heading("Requirements")
    requirements = {requirement.name: requirement for requirement in result.requirements}
    for rule in product.rules:
        if curve := rule.look(verdict.traces):
            _requirement(page, rule, curve, requirements[rule.name])
    page.heading("Tests")
    capacity_w = result.requirements[0].judged_w
    for test in product.tests:
        if trace := verdict.traces.get(test.name):
            _test(page, product, test, trace, capacity_w)
    return page.write(result.report)


def _requirement(page: Page, rule: Rule, curve: Curve, found: Requirement) -> None:
    caption = (
        f"{rule.name}: {found.measured} {rule.unit}".rstrip()
        + f", against {found.limit}: {found.outcome}. {rule.indicative}"
    )
    columns, height = (2, 3.2) if curve.locus else (1, 2.2)
    with page.plot(caption, columns=columns, height=height) as axes:
        y, colour = curve.y(found.judged_w), GREEN if found.passed else RED
        plot, x = axes[0], curve.x
        plot.plot(x, y, color=GREY, linewidth=1, alpha=0.6)
        marker = "o" if curve.judged.sum() <= 12 else ""
        plot.plot(x, np.where(curve.judged, y, np.nan), color=BLUE, marker=marker, clip_on=False)
        for limit in (rule.low, rule.high):
            if np.isfinite(limit):
                line = plot.axhline(limit, color=ORANGE, linestyle="--")
        line.set_label("limit")
        value = rule.value(curve, found.judged_w)
        judged_x = x[curve.judged]
        at = judged_x.mean() if curve.mean else judged_x[np.abs(y[curve.judged] - value).argmin()]
        label = "mean" if curve.mean else "measured"
        plot.plot(at, value, "o", color=colour, markersize=8, label=label, clip_on=False)
        plot.set(title=f"{rule.name}: {rule.title}", xlabel=curve.x_label, ylabel=rule.unit)
        legend_above(plot)
        if curve.locus:
            _nyquist(axes[1], curve.locus(found.judged_w), rule.low)


def _nyquist(axes: Axes, loop: Phasors, margin: float) -> None:
    circle = margin * np.exp(2j * np.pi * np.linspace(0, 1, 60)) - 1
    axes.fill(circle.real, circle.imag, color=ORANGE, alpha=0.4)
    axes.plot(loop.real, loop.imag, "o-", color=BLUE, markersize=4)
    axes.plot([0, loop[0].real], [0, loop[0].imag], ":", color=GREY)
    axes.set(title="Nyquist curve", xlim=(-5, 2), ylim=(-3.5, 1), aspect="equal")


def _test(
    page: Page, product: Product, test: ProductSignal, trace: Trace, capacity_w: float
) -> None:
    minutes = (trace.time_s - trace.marks_s[0]) / 60
    regulating = isinstance(test, Regulation)
    line_w = capacity_w * np.interp(trace.frequency_hz, *product.line)
    size, unit = unit_for(float(np.abs(trace.baseline_w).max()))
    rows = 1 if regulating else 2
    with page.plot(f"The {test.name} test.", rows, height=3 / rows, sharex=True) as axes:
        if not regulating:
            axes[0].plot(minutes, trace.frequency_hz)
            axes[0].set(title="Applied frequency", ylabel="Hz")
        wanted_w = trace.baseline_w - (trace.request_w if regulating else line_w)
        axes[-1].plot(minutes, trace.baseline_w / size, color=GREY, label="baseline")
        axes[-1].plot(minutes, wanted_w / size, "--", color=ORANGE, label="called for")
        axes[-1].plot(minutes, trace.power_w / size, color=BLUE, label="measured")
        axes[-1].set(title="Consumption", xlabel="Time, min", ylabel=unit)
        legend_above(axes[-1])
