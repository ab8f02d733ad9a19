"""The papers' figures as text and as a report."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd

from coldloop.papers.exhibit import Exhibit
from coldloop.papers.row import MEANINGS, OF_THE_DEVIATION, TOLERANCE, Row, Worth
from coldloop.papers.table import PAPERS, Reproduction
from coldloop.records.export import write_csv
from coldloop.reports.page import BLUE, ORANGE, Page
from coldloop.reports.results import ReportPath

COLUMNS = ("Published", "Measured", "Holds", "Evidence", "Criterion, and the likely cause if not")
"""The headings of `cells`, after that of the figure."""


def rows_of(table: pd.DataFrame, paper: str) -> list[Row]:
    rows = table.loc[table["paper"] == paper, list(Row._fields)]
    return [Row(*values) for values in rows.itertuples(index=False)]


def cells(rows: Iterable[Row]) -> list[list[str]]:
    return [
        [
            row.figure,
            _text(row.published),
            _text(row.measured),
            "yes" if row.holds else "NO",
            row.evidence,
            row.criterion if row.holds else f"{row.criterion}. Cause: {row.cause}",
        ]
        for row in rows
    ]


def _text(value: object) -> str:
    if value is None:
        return "none"
    return f"{value:.5g}" if isinstance(value, float) else str(value)


def tally(table: pd.DataFrame) -> dict[str, dict[str, int]]:
    """For each kind of evidence, how many `rows` there are and how many of them `hold`."""
    counts = {}
    for worth in Worth:
        holds = table.loc[table["evidence"] == worth.value, "holds"]
        counts[worth.value] = {"hold": int(holds.sum()), "rows": len(holds)}
    return counts


def summary(table: pd.DataFrame) -> str:
    """How many independent rows hold. The others are counted apart, because they prove less."""
    counts = tally(table)
    independent = counts.pop(Worth.INDEPENDENT)
    text = f"{independent['hold']} of {independent['rows']} independent rows hold."
    others = [
        f"{one['hold']} of {one['rows']} {kind}" for kind, one in counts.items() if one["rows"]
    ]
    return f"{text} Of the others: {', '.join(others)}." if others else text


def write_report(reproduction: Reproduction, folder: Path) -> ReportPath:
    """Write `report.html` and `figures.csv`. Returns the report's path."""
    table = reproduction.table
    page = Page("The papers' figures beside ours", summary(table))
    for paper in table["paper"].unique():
        exhibits = reproduction.exhibits.get(paper, [])
        plotted = {row.figure for exhibit in exhibits for row in exhibit.rows}
        rows = [row for row in rows_of(table, paper) if row.figure not in plotted]
        page.heading(PAPERS[paper])
        page.table(["Figure", *COLUMNS], cells(rows))
        _plot_ratios(page, rows)
        for exhibit in exhibits:
            _add_exhibit(page, paper, exhibit)
    page.heading("The kinds of evidence")
    page.table(["Evidence", "Meaning"], MEANINGS.items())
    write_csv(table, folder / "figures.csv")
    return page.write(folder / "report.html")


def _plot_ratios(page: Page, rows: Sequence[Row]) -> None:
    labels, ratios, colours = [], [], []
    for row in rows:
        if isinstance(row.published, str) or not isinstance(row.measured, float):
            continue
        if OF_THE_DEVIATION in row.criterion:  # a ratio of two grid frequencies is always near 1
            continue
        labels.append(f"{row.figure}: {row.evidence}")
        ratios.append(row.measured / row.published)
        colours.append(BLUE if row.holds else ORANGE)
    if not ratios:
        return
    caption = "Measured over published, with the tolerance in grey. Orange does not hold."
    with page.plot(caption, height=0.28 * len(ratios) + 0.3) as (axes,):
        axes.axvspan(1 - TOLERANCE, 1 + TOLERANCE, color="black", alpha=0.12, lw=0)
        axes.barh(labels, ratios, color=colours)
        axes.axvline(1, color="black", lw=1)
        axes.invert_yaxis()
        axes.margins(x=0.03)
        axes.set_xlabel("Measured over published")


def _add_exhibit(page: Page, paper: str, exhibit: Exhibit) -> None:
    page.heading(f"{paper.capitalize()}, {exhibit.title}")
    page.paragraph(f"The paper says: {exhibit.says}")
    with page.plot(exhibit.method, *exhibit.shape, height=2.6) as panels:
        exhibit.draw(panels)
    page.table(["Figure", *COLUMNS], cells(exhibit.rows))
