"""A sweep's report: how each figure moves with each varied key."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from coldloop.fleet.signals import SYNTHETIC
from coldloop.metrics.trial import NEVER_RESTORED, event_column
from coldloop.reports.cells import shortened
from coldloop.reports.page import COLOURS, Page
from coldloop.reports.results import ReportPath
from coldloop.reports.study import FIGURES, plot_fleets
from coldloop.reports.trial.events import EVENT_TITLES
from coldloop.sweeps.cases import describe

_FIGURES = FIGURES | {
    "restore_time_s": ("Restore time (s)", ".0f"),
    "overshoot_hz": ("Overshoot (Hz)", ".3f"),
    "response_time_s": ("Response time (s)", ".1f"),
    "release_nadir_hz": ("Nadir in the release (Hz)", ".3f"),
    "steps": ("Steps", ".0f"),
    "delivered_w": ("Delivered (W)", ".0f"),
    "mean_error_pct": ("Delivery error (%)", ".1f"),
    "temperature_violations": ("Temperature violations", ".0f"),
    "lockout_violations": ("Lockout violations", ".0f"),
}
_BY_INTEREST = (
    "restore_time_s",
    "stable",
    "nadir_hz",
    "mean_error_pct",
    "delivered_w",
    "overshoot_hz",
    "response_time_s",
    "tracking_std_w",
    "reserve_mape_pct",
    "rebound_pct",
    "temperature_shift_c",
    "above_limit_c",
    "extra_starts_per_day",
    "steps",
    "temperature_violations",
    "release_nadir_hz",
)
_MOST_FIGURES, _MOST_SERIES, _MOST_NOTES, _MOST_LETTERS = 6, 6, 10, 22
_MOST_EVENTS = 6
_OF_AN_EVENT = ("nadir_hz", "rocof_hz_per_s", "restore_time_s", "rms_error_hz")
_EVENT_COLUMN = re.compile(r"event_(\d+)_(\w+)")


def summary_table(table: pd.DataFrame, most: int) -> tuple[list[str], list[list[str]]]:
    """A header, and rows with the main figures of the first `most` cases."""
    figures = _main_figures(table)
    if "restore_time_s" not in figures and any(map(_never_restored, _rows(table))):
        figures.insert(0, "restore_time_s")
    return _table(table, figures, most)


def event_tables(table: pd.DataFrame, most: int) -> list[tuple[list[str], list[list[str]]]]:
    """As `summary_table`, for each of the first few events."""
    return [_table(table, figures, most) for figures in _event_figures(table)]


def _table(table: pd.DataFrame, figures: list[str], most: int) -> tuple[list[str], list[list[str]]]:
    keys = _keys(table)
    header = [*keys, *(_title_and_form(name)[0] for name in figures), "Status"]
    return header, [
        [*(str(row[key]) for key in keys), *(_text(row, name) for name in figures), _status(row)]
        for row in _rows(table.head(most))
    ]


def caveats(table: pd.DataFrame) -> list[str]:
    """The failures, violations and warnings, each kind cut short if there are many."""
    return _overturning(table) + _warnings(table)


def _overturning(table: pd.DataFrame) -> list[str]:
    keys = _keys(table)
    failures = [
        f"Failed with {describe({key: row[key] for key in keys})}: {row['error']}"
        for row in _rows(table[table["status"] == "failed"])
    ]
    unsafe = int((table.filter(regex="_violations$") > 0).any(axis=1).sum())
    shortfalls = []
    if unsafe:
        shortfalls = [f"{unsafe} of {len(table)} cases broke a temperature or lockout limit."]
    if collapses := sum(_status(row) == "collapsed" for row in _rows(table)):
        shortfalls.append(
            f"The island collapsed in {collapses} of {len(table)} cases; disregard their figures."
        )
    if never := sum(map(_never_restored, _rows(table))):
        shortfalls.append(
            f"{never} of {len(table)} cases never restored the frequency, and the means of the "
            "restore time leave them out."
        )
    return _few(failures, "failures") + shortfalls


def _warnings(table: pd.DataFrame) -> list[str]:
    warnings = table["warnings"].str.split("\n").explode()
    counts = warnings[warnings != ""].value_counts()
    warned = [f"In {count} of {len(table)} cases: {text}" for text, count in counts.items()]
    return _few(warned, "warnings")


def _few(texts: list[str], what: str) -> list[str]:
    more = len(texts) - _MOST_NOTES
    if more <= 0:
        return texts
    return [*texts[:_MOST_NOTES], f"{more} more {what} are in cases.csv."]


def write_sweep_report(table: pd.DataFrame) -> ReportPath:
    """Write `report.html` beside the `cases.csv` of a table that `sweep` returned."""
    page = Page(f"Sweep: {table.attrs['name']}", table.attrs["description"])
    counts = table["status"].value_counts()
    labels = {"done": "Run now", "kept": "Kept from before", "failed": "Failed"}
    page.headline((label, f"{counts.get(status, 0):,}") for status, label in labels.items())
    for text in _overturning(table):
        page.warning(text)
    for text in _warnings(table):
        page.note(text)
    if "signal" in table and (table["signal"] == SYNTHETIC).any():
        page.note("The frequency is synthetic. Give a log with signal.path.")

    finished = table[table["status"] != "failed"]
    varied = [key for key in _keys(table) if finished[key].nunique() > 1]
    axes_keys = [key for key in varied if key != "seed"] or varied
    if _main_figures(finished):
        colour_keys = [key for key in axes_keys if finished[key].nunique() <= len(COLOURS)]
        for key in axes_keys:
            others = [other for other in colour_keys if other != key]
            colour_key = others[0] if others else None
            page.heading(f"By {key}")
            _plot_against(page, finished, _main_figures(finished), key, colour_key)
            for figures in _event_figures(finished):
                _plot_against(page, finished, figures, key, colour_key)
    if "series" in finished:
        _plot_series(page, finished.head(_MOST_SERIES))

    page.heading("Cases")
    header, rows = summary_table(table, 500)
    page.table(header, rows)
    for of_event in event_tables(table, 500):
        page.table(*of_event)
    page.paragraph(
        f"{len(rows):,} of {len(table):,} cases. A dash stands for what did not happen or does not "
        "apply. cases.csv has every figure, and the path of each case's own config."
    )
    return page.write(Path(table.attrs["folder"], "report.html"))


def _plot_against(
    page: Page, table: pd.DataFrame, figures: list[str], key: str, colour_key: str | None
) -> None:
    values, columns = table[key], 2 if len(figures) == 4 else 3
    numeric = values.dtype.kind in "if"
    places, names = pd.factorize(values.astype(str))
    x = values if numeric else pd.Series(places, table.index)
    groups = list(table.groupby(table[colour_key].astype(str), sort=False)) if colour_key else []
    caption = "A dot for each case that has the figure, and a line through their means."
    with page.plot(caption, math.ceil(len(figures) / columns), columns) as axes:
        for panel, name in zip(axes, figures, strict=False):
            for colour, (label, part) in zip(COLOURS, groups or [("", table)], strict=False):
                at, y = x[part.index], part[name].astype(float)
                panel.plot(at, y, "o", ms=4, alpha=0.5, color=colour)
                panel.plot(y.groupby(at).mean(), "-" if numeric else ":_", c=colour, label=label)
            panel.set(title=_title_and_form(name)[0], xlabel=key)
            _mark_values(panel, values.unique() if numeric else names.to_numpy(), numeric)
            _scale_figure(panel, name)
        if groups:
            lines = axes[0].get_lines()[1::2]
            labels = [shortened(str(label), _MOST_LETTERS) for label, _ in groups]
            axes[0].figure.legend(
                lines, labels, title=colour_key, loc="outside upper center", ncols=len(groups)
            )


def _scale_figure(panel: Axes, name: str) -> None:
    """Differences below a figure's last printed digit are not blown up to fill the panel."""
    if name == "stable":
        panel.set(yticks=[0, 1], yticklabels=["no", "yes"], ylim=(-0.2, 1.2))
        return
    digit = 10.0 ** -int(_title_and_form(name)[1].strip(".f"))
    low, high = panel.dataLim.intervaly
    if 0 <= high - low < 2 * digit:
        panel.set_ylim(low - digit * (2 if low else 0.1), high + 2 * digit)
    panel.locator_params(axis="y", integer=digit == 1)


def _mark_values(panel: Axes, values: Any, numeric: bool) -> None:
    panel.margins(x=0.1)
    if not numeric:
        step = math.ceil(len(values) / 12)
        slant: Any = {"rotation": 30, "ha": "right"} if len(values) > 2 else {}
        labels = [shortened(value, _MOST_LETTERS) for value in values[::step]]
        panel.set_xticks(range(0, len(values), step), labels, **slant)
    elif values.min() > 0 and values.max() >= 50 * values.min():
        panel.set_xscale("log")
        panel.xaxis.set_major_formatter("{x:,g}")
        panel.tick_params(axis="x", which="minor", labelbottom=False)
    else:
        panel.locator_params(axis="x", nbins=4, integer=values.dtype.kind == "i")


def _plot_series(page: Page, table: pd.DataFrame) -> None:
    page.heading("Over time")
    fleets = [
        (
            shortened(describe({key: row[key] for key in _keys(table)}), 70),
            pd.read_csv(row["series"], index_col="time_s"),
            row["devices"],
        )
        for row in _rows(table)
    ]
    plot_fleets(page, fleets, height=2.0)


def _keys(table: pd.DataFrame) -> list[str]:
    return list(dict.fromkeys([*table.attrs["varied"], "seed"]))


def _main_figures(table: pd.DataFrame) -> list[str]:
    present = [name for name in _BY_INTEREST if name in table and table[name].notna().any()]
    return present[:_MOST_FIGURES]


def _event_figures(table: pd.DataFrame) -> list[list[str]]:
    """The columns to show of each of the first few events."""
    numbers = range(1, _MOST_EVENTS + 1)
    columns = [[event_column(number, figure) for figure in _OF_AN_EVENT] for number in numbers]
    return [names for names in columns if names[0] in table and table[names[0]].notna().any()]


def _title_and_form(name: str) -> tuple[str, str]:
    if found := _EVENT_COLUMN.fullmatch(name):
        title, unit, form = EVENT_TITLES[found[2]]
        return f"Event {found[1]}: {title} ({unit})", form
    return _FIGURES[name]


def _status(row: dict[Any, Any]) -> str:
    return str(row["status"]) if pd.isna(row.get("collapsed_at_s")) else "collapsed"


def _rows(table: pd.DataFrame) -> list[dict[Any, Any]]:
    return table.to_dict("records")


def _never_restored(row: dict[Any, Any]) -> bool:
    return row.get("needed_restoring") is True and pd.isna(row["restore_time_s"])


def _text(row: dict[Any, Any], name: str) -> str:
    if pd.isna(value := row[name]):
        if name == "restore_time_s" and _never_restored(row):
            return NEVER_RESTORED
        of_event = name.removesuffix("restore_time_s")
        if of_event not in ("", name) and pd.notna(row[f"{of_event}nadir_hz"]):
            return NEVER_RESTORED
        return "-"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    return format(value, _title_and_form(name)[1])
