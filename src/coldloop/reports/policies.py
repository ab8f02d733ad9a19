"""The report of policies that were compared on the same trials."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from coldloop.metrics.trial import NEVER_RESTORED, NOTHING_TO_RESTORE
from coldloop.records.export import write_csv
from coldloop.reports.cells import shortened, shown
from coldloop.reports.page import COLOURS, Page, legend_above
from coldloop.reports.results import ReportPath
from coldloop.reports.trial.events import EVENT_TITLES, EVENTS_EXPLAINED, event_name
from coldloop.sweeps.intervals import Estimated, mean_of
from coldloop.sweeps.policies import MEANS, PolicyComparison, PolicyTrials

_FIGURES = {
    "restore_time_s": ("Restore time (s)", ".1f"),
    "rms_error_hz": ("RMS error (Hz)", ".3f"),
    "energy_shed_wh": ("Energy shed (Wh)", ".0f"),
    "switchings": ("Switchings", ".1f"),
    "warmest_c": ("Warmest (°C)", ".2f"),
}
_MOST_TRACES = 40
_MOST_LETTERS = 16

Table = tuple[list[str], list[list[str]]]
"""A header and its rows."""


def describe_window(comparison: PolicyComparison) -> str:
    """What the figures cover."""
    first, *others = comparison.seeds
    seeds = f"Seeds {first} to {others[-1]}" if others else f"Seed {first}"
    return (
        f"{seeds}, over the {comparison.window_s:g} s from the start of control. The restore time "
        "is a median, and the other figures are means. Brackets hold 95 % confidence intervals, "
        "for which the median needs six trials."
    )


def figures_table(comparison: PolicyComparison) -> Table:
    header = ["Policy", "Restored", *(title for title, _ in _FIGURES.values()), "Violations"]
    rows = []
    for policy in comparison.policies:
        restored = f"{policy.restored} of {policy.needed_restoring}"
        if not policy.needed_restoring:
            restored = "-" if policy.figures["strayed_in_control"].any() else NOTHING_TO_RESTORE
        rows.append([policy.name, restored, *_cells(policy.estimates()), str(policy.violations)])
    return _without_blank_columns(header, rows)


def differences_table(comparison: PolicyComparison) -> Table:
    first, *others = comparison.policies
    header = [f"Difference from {first.name}", *(title for title, _ in _FIGURES.values())]
    rows = [[one.name, *_cells(one.differences_from(first), sign="+")] for one in others]
    return _without_blank_columns(header, rows)


def event_tables(comparison: PolicyComparison) -> Iterator[Table]:
    """For each event, a row for each policy, and one for each difference from the first."""
    first, *others = comparison.policies
    for number, event in enumerate(comparison.config.events, 1):
        extreme = "peak_hz" if (event.load_w or 0) < 0 else "nadir_hz"
        keys = (extreme, "rocof_hz_per_s", "restore_time_s", "rms_error_hz")
        forms = {key: EVENT_TITLES[key][2] for key in keys}
        rows = []
        for policy in comparison.policies:
            restored = f"{policy.event_restored(number)} of {len(comparison.seeds)}"
            estimates = policy.event_estimates(number)
            rows.append([policy.name, restored, *(_cell(estimates[k], forms[k]) for k in keys)])
        for policy in others:
            differences = policy.event_differences_from(first, number)
            cells = (_cell(differences[key], forms[key], sign="+") for key in keys)
            rows.append([f"{policy.name} less {first.name}", "", *cells])
        titles = (f"{EVENT_TITLES[key][0]} ({EVENT_TITLES[key][1]})" for key in keys)
        yield [f"Event {event_name(number, event)}", "Came back", *titles], rows


def _without_blank_columns(header: list[str], rows: list[list[str]]) -> Table:
    kept = [n for n in range(len(header)) if any(row[n] != "-" for row in rows)]
    return [header[n] for n in kept], [[row[n] for n in kept] for row in rows]


def _cells(estimates: dict[str, Estimated], sign: str = "") -> list[str]:
    pairs = zip(estimates.values(), _FIGURES.values(), strict=True)
    return [_cell(estimate, form, sign) for estimate, (_, form) in pairs]


def _cell(estimate: Estimated, form: str, sign: str = "") -> str:
    value, low, high = (
        NEVER_RESTORED if math.isinf(number) else shown(number, f"{sign}z{form}")
        for number in estimate
    )
    return f"{value} ({low} to {high})" if math.isfinite(estimate.low) else value


def write_policy_comparison(comparison: PolicyComparison, folder: Path) -> ReportPath:
    """Write `report.html` and `trials.csv`. Returns the report's path."""
    page = Page("Policies on the same trials", comparison.config.description)
    failures = comparison.failures()
    for text in failures:
        page.warning(text)
    page.table(*figures_table(comparison))
    page.paragraph(describe_window(comparison))
    if comparison.config.script.until_restored:
        page.note(
            "In this trial control ends when the frequency is restored. The rest of the window "
            "shows the grid after that, and it counts in every figure."
        )
    for text in comparison.warnings()[len(failures) :]:
        page.note(text)
    if len(comparison.policies) > 1:
        page.heading("Differences")
        page.table(*differences_table(comparison))
        page.note(
            "Differences are taken seed by seed, and restore times only on the seeds that both "
            "policies restored. If an interval includes zero, the trials show no difference."
        )
    if comparison.config.events:
        page.heading("Event by event")
        for table in event_tables(comparison):
            page.table(*table)
        page.note(EVENTS_EXPLAINED)
    _plot_overlay(page, comparison)
    _releases(page, comparison)
    _plot_trials(page, comparison.policies)

    by_policy = {policy.name: policy.figures for policy in comparison.policies}
    trials = pd.concat(by_policy, names=["policy"]).reset_index()
    write_csv(trials.replace(math.inf, math.nan), folder / "trials.csv")
    return page.write(folder / "report.html")


def _releases(page: Page, comparison: PolicyComparison) -> None:
    nadirs = {one.name: mean_of(one.figures["release_nadir_hz"]) for one in comparison.policies}
    if any(math.isfinite(nadir.value) for nadir in nadirs.values()):
        page.heading("The release after control")
        rows = [[name, _cell(nadir, ".3f")] for name, nadir in nadirs.items()]
        page.table(["Policy", "Nadir (Hz)"], rows)


def _plot_overlay(page: Page, comparison: PolicyComparison) -> None:
    page.heading("Over time")
    caption = (
        f"A thin line for each trial, up to {_MOST_TRACES} of a policy, and a thick one for the "
        "median of all. The power is the sum of the plugs' reports."
    )
    with page.plot(caption, rows=2, height=2.8, sharex=True) as (frequency, power):
        for number, policy in enumerate(comparison.policies):
            colour = COLOURS[number % len(COLOURS)]
            for axes, column in ((frequency, "frequency_hz"), (power, "fridges_w")):
                lines = pd.DataFrame([trace[column].to_numpy() for trace in policy.traces])
                times_s = policy.traces[0].index
                axes.plot(times_s, lines.head(_MOST_TRACES).T, color=colour, lw=0.5, alpha=0.2)
                label = shortened(policy.name, _MOST_LETTERS)
                axes.plot(times_s, lines.median(), color=colour, lw=2, label=label, zorder=3)
        frequency.axhline(comparison.config.grid.nominal_hz, color="black", lw=0.8)
        frequency.set(title="Frequency (Hz)")
        power.set(title="The fridges' power (W)", xlabel="Time from the start of control (s)")
        legend_above(frequency)


def _plot_trials(page: Page, policies: list[PolicyTrials]) -> None:
    page.heading("Trial by trial")
    caption = (
        "A dot for each trial, beside the table's figure and its interval. A trial that did not "
        "restore the frequency has no dot for the restore time."
    )
    height = 0.35 * len(policies) + 0.9
    with page.plot(caption, rows=2, columns=3, height=height, sharey=True) as panels:
        for place, policy in enumerate(policies):
            estimates = policy.estimates().values()
            for axes, key, estimate in zip(
                panels, ("restore_time_s", *MEANS), estimates, strict=False
            ):
                _plot_figure(axes, place, policy.figures[key], estimate)
                axes.set_title(_FIGURES[key][0])
        names = [shortened(policy.name, _MOST_LETTERS) for policy in policies]
        panels[0].set_yticks(range(len(policies)), names)
        panels[0].set_ylim(len(policies) - 0.4, -0.6)


def _plot_figure(axes: Axes, place: int, values: "pd.Series[float]", estimate: Estimated) -> None:
    finite = values[np.isfinite(values)]
    colour = COLOURS[place % len(COLOURS)]
    axes.plot(finite, np.full(len(finite), place - 0.15), "o", ms=4, alpha=0.5, color=colour)
    axes.plot([estimate.low, estimate.high], [place + 0.15] * 2, color="black")
    axes.plot(estimate.value, place + 0.15, "D", ms=4, color="black")
    axes.margins(x=0.06)
