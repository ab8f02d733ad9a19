"""The folders that fleet studies leave: a report, tables as CSV, and the study as it was run."""

import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w
from matplotlib.axes import Axes

from coldloop.fleet.config import ReserveAreas, Study, StudyGrid
from coldloop.fleet.delays import LONGEST_S
from coldloop.fleet.named_grid import WITHOUT
from coldloop.fleet.results import Comparison, Result, error_autocorrelation
from coldloop.fleet.signals import FROM_FRAME, SYNTHETIC
from coldloop.grids.event import EventFigures
from coldloop.records.export import series_csv, write_csv
from coldloop.reports.event import show_event
from coldloop.reports.page import BLUE, GREY, ORANGE, RED, Page, legend_above
from coldloop.reports.results import ReportPath

FIGURES = {
    "tracking_std_w": ("Tracking error per fridge (W)", ".3f"),
    "reserve_mape_pct": ("Reserve MAPE (%)", ".2f"),
    "tracking_mape_pct": ("Tracking MAPE (%)", ".2f"),
    "baseline_mape_pct": ("Baseline MAPE (%)", ".2f"),
    "rebound_pct": ("Rebound (% of reserve)", ".1f"),
    "temperature_shift_c": ("Mean temperature shift (°C)", ".2f"),
    "above_limit_c": ("Warmest above limit (°C)", ".2f"),
    "below_limit_c": ("Coldest below limit (°C)", ".2f"),
    "extra_starts_per_day": ("Extra starts a day", ".1f"),
    "nadir_hz": ("Nadir (Hz)", ".3f"),
    "without_fridges_nadir_hz": ("Nadir without the fridges (Hz)", ".3f"),
    "rocof_hz_per_s": ("Rate of change (Hz/s)", ".3f"),
    "settling_s": ("Settled after (s)", ".1f"),
    "all_fridges": ("Fridges on the grid", ","),
    "all_reserve_w": ("Their reserve (W)", ",.0f"),
    "stable": ("Stable", ""),
    "controllability": ("Least controllability", ".3f"),
}
_COMPARED = (
    "tracking_std_w",
    "reserve_mape_pct",
    "rebound_pct",
    "temperature_shift_c",
    "above_limit_c",
    "extra_starts_per_day",
    "nadir_hz",
    "stable",
)
_MOST_POINTS = 20_000
_MOST_BUSES = 5


def figures(summary: Mapping[str, Any], keys: Iterable[str] = FIGURES) -> list[tuple[str, str]]:
    """Labels and values for those of `keys` that the summary has."""
    return [(FIGURES[key][0], _text(summary[key], key)) for key in keys if key in summary]


def _text(value: Any, key: str) -> str:
    if value is None:
        return "not yet" if key == "settling_s" else "not judged"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return format(value, FIGURES[key][1])


def describe(summary: Mapping[str, Any]) -> str:
    return f"{summary['devices']:,} fridges, {summary['hours']:.3g} h, {summary['signal']}"


def comparison_table(comparison: Comparison) -> tuple[list[str], list[list[str]]]:
    """A header and a row for each controller."""
    rows = {name: figures(r.summary, _COMPARED) for name, r in comparison.results.items()}
    header = ["Controller", *(label for label, _ in next(iter(rows.values())))]
    return header, [[name, *(text for _, text in row)] for name, row in rows.items()]


def write_study(result: Result, folder: Path) -> ReportPath:
    """Write `report.html`, `series.csv` and `study.toml`. Returns the report's path."""
    summary, whole = result.summary, result.series.join(result.samples)
    series, time = _for_plot(whole, whole.index[-1])
    page = _page(f"Fleet study: {summary['controller']}", result)
    first = "tracking_std_w" if "reference" in series else "reserve_mape_pct"
    keys = [first, "temperature_shift_c", "extra_starts_per_day", "nadir_hz", "stable"]
    grid = result.study.grid
    if isinstance(grid, StudyGrid) and grid.event:
        keys = ["nadir_hz", f"{WITHOUT}nadir_hz", "rocof_hz_per_s", "settling_s", "all_fridges"]
    page.headline(figures(summary, keys))
    if isinstance(grid, StudyGrid):
        _show_grid(page, result, grid)

    page.heading("Power")
    caption = "The signal, the mean power of a fridge, and how far that is from the target."
    with page.plot(caption, 3, height=1.9, sharex=True) as (signal, power, error):
        _plot_signal(signal, series)
        per_fridge = series.filter(like="_w") / summary["devices"]
        power.plot(per_fridge["uncontrolled_w"], color=GREY, lw=0.8, label="left alone")
        power.plot(per_fridge["target_w"], color=ORANGE, label="target")
        power.plot(per_fridge["power_w"], color=BLUE, lw=0.7, label="controlled")
        power.set(title="Power per fridge (W)")
        legend_above(power)
        error.plot(per_fridge["power_w"] - per_fridge["target_w"], color=RED, lw=0.7)
        error.set(title="Error per fridge (W)", xlabel=time)
    _plot_response(page, result, series)

    page.heading("Fridges")
    caption = "Temperatures, and the shares of the fleet that run and that are locked."
    with page.plot(caption, 2, sharex=True) as (warmth, shares):
        for number, column in enumerate(series.filter(like="temperature_c_")):
            label = None if number else "single fridges"
            warmth.plot(series[column], color=GREY, lw=0.6, alpha=0.6, label=label)
        warmth.plot(series["temperature_c"], color=BLUE, lw=2, label="mean")
        warmth.set(title="Temperature (°C)")
        for column in ("duty", "locked_on", "locked_off", "controllability"):
            if column in series and series[column].any():
                shares.plot(series[column], lw=1, label=column.replace("_", " "))
        shares.set(title="Share of the fleet", xlabel=time)
        legend_above(warmth)
        legend_above(shares)
    page.heading("All figures")
    page.table(["Figure", "Value"], figures(summary))
    (folder / "series.csv").write_text(series_csv(whole), encoding="utf-8")
    return _finish(page, result.study, folder)


def _show_grid(page: Page, result: Result, grid: StudyGrid) -> None:
    series = result.series.iloc[:: math.ceil(len(result.series) / _MOST_POINTS)]
    time_s, time = series.index.to_numpy(), "Time (s)"
    if grid.event:
        time_s, time = time_s - grid.event.at_s, "Time after the event (s)"
        runs = {
            name: {key: result.summary[prefix + key] for key in EventFigures._fields}
            | {"frequency_hz": series[f"{prefix}system_hz"]}
            for name, prefix in (("with", ""), ("without", WITHOUT))
            if f"{prefix}system_hz" in series
        }
        show_event(page, time_s, runs)
    page.heading("The buses")
    caption = "The frequency at each fleet's bus, and the power of all fleets together."
    with page.plot(caption, 2, sharex=True) as (local, power):
        for fleet in grid.fleet[:_MOST_BUSES]:
            local.plot(time_s, series[f"bus_{fleet.bus}_hz"], lw=0.8, label=f"bus {fleet.bus}")
        local.set(title="Frequency (Hz)")
        legend_above(local)
        unit_w, unit = (1e6, "MW") if series["all_fleets_w"].max() > 1e6 else (1e3, "kW")
        power.plot(time_s, series["all_fleets_w"] / unit_w)
        power.set(title=f"Power ({unit})", xlabel=time)
    if len(grid.fleet) > 1:
        page.paragraph(f"All that follows is of the fleet at bus {grid.fleet[0].bus}.")


def _plot_signal(axes: Axes, series: pd.DataFrame) -> None:
    if "reference" in series:
        axes.plot(series["reference"], color=ORANGE)
        axes.set(title="Reference (multiple of the usual power)")
        return
    axes.plot(series["frequency_hz"], lw=0.8, label="area 1")
    axes.set(title="Frequency (Hz)")
    if "other_frequency_hz" in series:
        axes.plot(series["other_frequency_hz"], lw=0.8, label="area 2")
        legend_above(axes)


def _plot_response(page: Page, result: Result, series: pd.DataFrame) -> None:
    caption = "The response at each value of the signal, and how long an error lasts."
    with page.plot(caption, 1, 2, height=2.8) as (droop, lasting):
        signal = series.iloc[:, 0]
        for column, colour, label in (("power_w", BLUE, "given"), ("target_w", ORANGE, "asked")):
            change_w = (series[column] - series["baseline_w"]) / result.study.devices
            droop.plot(signal, change_w, ".", ms=1.5, color=colour, label=label)
        xlabel = "Reference" if signal.name == "reference" else "Frequency (Hz)"
        droop.set(title="Change of power per fridge (W)", xlabel=xlabel)
        droop.locator_params(axis="x", nbins=5)
        droop.margins(x=0.03)
        droop.legend(markerscale=6)
        correlation = error_autocorrelation(result.series, min(7200, result.series.index[-1] / 4))
        lasting.plot(correlation.index / 60, correlation)
        lasting.set(title="Autocorrelation of the error", xlabel="Lag (min)")


def write_comparison(comparison: Comparison, folder: Path) -> ReportPath:
    """Write `report.html`, `comparison.csv` and `study.toml`. Returns the report's path."""
    first = next(iter(comparison.results.values()))
    page = _page("Controllers compared", first)
    page.table(*comparison_table(comparison))
    page.paragraph("Rebound is the most by which the fleet exceeded its target over a minute.")
    fleets = [(name, one.series, one.study.devices) for name, one in comparison.results.items()]
    plot_fleets(page, fleets, height=1.5, sharex=True, sharey="col")
    write_csv(comparison.table.reset_index(), folder / "comparison.csv")
    return _finish(page, first.study, folder)


def plot_fleets(
    page: Page, fleets: Sequence[tuple[str, pd.DataFrame, int]], height: float, **sharing: Any
) -> None:
    """A row for each title, series and number of devices."""
    caption = "Left: mean power per fridge (W) over its target. Right: mean temperature (°C)."
    longest_s = max(series.index[-1] for _, series, _ in fleets)
    with page.plot(caption, len(fleets), 2, height, width_ratios=(2.5, 1), **sharing) as axes:
        for power, warmth, (title, whole, devices) in zip(
            axes[::2], axes[1::2], fleets, strict=True
        ):
            series, time = _for_plot(whole, longest_s)
            power.plot(series["target_w"] / devices, color=ORANGE)
            power.plot(series["power_w"] / devices, color=BLUE, lw=0.7)
            power.set(title=title, ylabel="W")
            warmth.plot(series["temperature_c"], color=RED)
            warmth.set(ylabel="°C")
        for bottom in axes[-2:]:
            bottom.set(xlabel=time)


def write_delay_map(study: Study, table: pd.DataFrame, folder: Path) -> ReportPath:
    """Write `report.html`, `delays.csv` and `study.toml`. Returns the report's path."""
    page = Page("Safe delays", study.description)
    page.paragraph(
        "The longest processing and response time, in seconds, at which the grid recovers from "
        f"its loss of generation. The search ends at {LONGEST_S:g} s."
    )
    titles = {"stable_s": "Stable, without lockouts", "safe_s": "Stable and controllable, as given"}
    with page.plot("Longest step (s) by inertia and ramp time.", 1, 2, 3.2) as axes:
        for panel, (column, title) in zip(axes, titles.items(), strict=True):
            cells = table.pivot_table(column, "ramp_s", "inertia_s")
            panel.imshow(cells, "Blues", vmin=0, vmax=2 * LONGEST_S, origin="lower", aspect="auto")
            for y, row in enumerate(cells.to_numpy()):
                for x, step_s in enumerate(row):
                    panel.text(x, y, f"{step_s:.1f}", ha="center", va="center")
            panel.set_xticks(range(cells.shape[1]), [f"{value:g}" for value in cells.columns])
            panel.set_yticks(range(cells.shape[0]), [f"{value:g}" for value in cells.index])
            panel.set(title=title, xlabel="Inertia (s)", ylabel="Ramp time (s)")
            panel.grid(False)
    write_csv(table, folder / "delays.csv")
    return _finish(page, study, folder)


def _page(title: str, result: Result) -> Page:
    page = Page(title, describe(result.summary))
    if isinstance(result.study.grid, ReserveAreas):
        page.note("The tie line's constant is fitted; the turbines and load swings are assumed.")
    elif result.summary["signal"] == SYNTHETIC:
        page.note("The frequency is synthetic. Give a log with --frequency.")
    elif result.summary["signal"] == FROM_FRAME:
        page.note("The signal came from a frame, which study.toml lacks. Give it again to repeat.")
    for text in (*result.notes, *result.warnings):
        page.note(text)
    return page


def _for_plot(series: pd.DataFrame, length_s: float) -> tuple[pd.DataFrame, str]:
    """Few enough rows to draw, in a fitting unit of time, and that axis' label."""
    unit_s, label = (3600, "Time (h)") if length_s > 7000 else (60, "Time (min)")
    thinned = series.iloc[:: math.ceil(len(series) / _MOST_POINTS)]
    return thinned.set_axis(thinned.index / unit_s), label


def _finish(page: Page, study: Study, folder: Path) -> ReportPath:
    text = tomli_w.dumps(study.model_dump(mode="json", exclude_none=True))
    (folder / "study.toml").write_text(text, encoding="utf-8")
    page.listing("The study as it was run", text)
    return page.write(folder / "report.html")
