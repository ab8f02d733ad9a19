"""Self-contained HTML reports, built from blocks. All text is escaped here and nowhere else."""

import base64
import io
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import Any

import matplotlib as mpl
from cycler import cycler
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from coldloop.notebook import html_table, html_top
from coldloop.reports.cells import shortened
from coldloop.reports.layout import drop_empty_panels, fit_to_column
from coldloop.reports.results import ReportPath

BLUE, ORANGE, GREEN, RED, PURPLE, GREY = COLOURS = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#cc79a7",
    "#6b7280",
)

_STYLE: Any = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "axes.xmargin": 0,
    "font.size": 10.5,
    "grid.color": "#e5e7eb",
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "text.parse_math": False,  # a name with dollar signs stays text
}
_PANEL_STYLE: Any = {
    "axes.grid": False,
    "axes.titlepad": 2,
    "axes.titlesize": 8.5,
    "axes.titley": 1,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
}
_FILE_STYLE: Any = {"svg.fonttype": "none", "pdf.fonttype": 42, "svg.hashsalt": "coldloop"}
"""Text stays text, in fonts that publishers take, and the same plot gives the same file."""
_UNDATED: Any = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
_WIDTH = 9.5
_MOST_PHONE_COLUMNS = 3
"""On a phone, each row of a wider table becomes a card."""
_MOST_ROWS = 150


class Page:
    """A report under construction. Each method but `note` adds a block to its end.

    Args:
        title: The page's title and first heading.
        subtitle: A line below the title.
    """

    def __init__(self, title: str, subtitle: str = "") -> None:
        self._title = escape(title)
        self._blocks = [f"<h1>{self._title}</h1>", f'<p class="subtitle">{escape(subtitle)}</p>']
        self._heading = title
        self._notes: list[str] = []
        self._plots: list[tuple[str, Figure]] = []

    def heading(self, text: str) -> None:
        self._heading = text
        self._drop_bare_heading()
        self._blocks.append(f"<h2>{escape(text)}</h2>")

    def paragraph(self, text: str) -> None:
        self._blocks.append(f"<p>{escape(text)}</p>")

    def note(self, text: str) -> None:
        """A caveat. They all stand together, after the first plot."""
        self._notes.append(text)

    def warning(self, text: str) -> None:
        """A caveat that overturns the result, and so stands where it is added."""
        self._blocks.append(f'<p class="note">{escape(text)}</p>')

    def alarm(self, text: str) -> None:
        self._blocks.append(f'<p class="note alarm">{escape(text)}</p>')

    def headline(self, figures: Iterable[tuple[str, str]]) -> None:
        """The few results that matter most, as pairs of label and value."""
        cards = (f"<div><dt>{escape(k)}</dt><dd>{escape(v)}</dd></div>" for k, v in figures)
        self._blocks.append(f"<dl>{''.join(cards)}</dl>")

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        self._add_table(header, html_table(header, rows))

    def long_table(
        self, header: Sequence[str], rows: Iterable[Sequence[object]], whole: str
    ) -> None:
        """The top of a table.

        Args:
            header: The columns' headings.
            rows: All the rows. Those that are not shown are only counted.
            whole: A clause that tells the reader where to find them all.
        """
        self._add_table(header, html_top(header, rows, _MOST_ROWS, whole))

    def _add_table(self, header: Sequence[str], table: str) -> None:
        if len(header) <= _MOST_PHONE_COLUMNS:
            self._blocks.append(f'<div class="table">{table}</div>')
            return
        # The style sheet puts these headings above the cells of a card.
        names = ";".join(f"--c{n}:'{_css_text(name)}'" for n, name in enumerate(header, 1))
        self._blocks.append(f'<div class="table wide" style="{names}">{table}</div>')

    def listing(self, title: str, text: str) -> None:
        """Verbatim `text`, folded away under `title`."""
        self._blocks.append(
            f"<details><summary>{escape(title)}</summary><pre>{escape(text)}</pre></details>"
        )

    @contextmanager
    def plot(
        self, caption: str, rows: int = 1, columns: int = 1, height: float = 2.4, **subplots: Any
    ) -> Iterator[list[Axes]]:
        """Give axes to draw on, row by row, then add the figure.

        Args:
            caption: The text below the figure.
            rows: How many axes stand above each other.
            columns: How many stand side by side.
            height: The height of a row, in inches.
            subplots: Further arguments of matplotlib's `Figure.subplots`.
        """
        with mpl.rc_context(_STYLE):
            figure = Figure(figsize=(_WIDTH, height * rows + 0.4), layout="constrained")
            yield list(figure.subplots(rows, columns, squeeze=False, **subplots).flat)
            self._add(figure, caption)

    @contextmanager
    def panels(
        self,
        caption: str,
        titles: Sequence[str],
        columns: int,
        height: float,
        labels: tuple[str, str],
    ) -> Iterator[list[Axes]]:
        """As `plot`, with small axes for each of `titles`.

        They are placed by hand, because fitting them to their labels takes seconds. `labels`
        are those of the x and y axes, which show only in a figure's file, as that has no caption.
        """
        columns = min(columns, len(titles))
        rows = math.ceil(len(titles) / columns)
        width, total = _WIDTH / columns, height * rows
        with mpl.rc_context(_STYLE | _PANEL_STYLE):
            figure, panels = Figure(figsize=(_WIDTH, total)), []
            for number, title in enumerate(titles):
                row, column = divmod(number, columns)
                left, bottom = column * width + 0.42, total - (row + 1) * height + 0.24
                size = ((width - 0.52) / _WIDTH, (height - 0.44) / total)
                axes = figure.add_axes((left / _WIDTH, bottom / total, *size))
                axes.set_title(shortened(title, round(12 * width)))
                for axis in (axes.xaxis, axes.yaxis):
                    axis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
                    axis.set_label_coords(0, 0)  # or room is sought for the empty label
                panels.append(axes)
            figure.supxlabel(labels[0], visible=False)
            figure.supylabel(labels[1], visible=False)
            yield panels
            self._add(figure, caption)

    def _add(self, figure: Figure, caption: str) -> None:
        drop_empty_panels(figure)
        if not figure.axes:
            return
        self._plots.append((self._heading, figure))
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=150, metadata={"Software": None})
        data, caption = base64.b64encode(image.getvalue()).decode(), escape(caption)
        self._blocks.append(
            f'<figure><img alt="{caption}" src="data:image/png;base64,{data}">'
            f"<figcaption>{caption}</figcaption></figure>"
        )

    def _drop_bare_heading(self) -> None:
        """A section is bare if its only plot was empty."""
        if self._blocks[-1].startswith("<h2>"):
            self._blocks.pop()

    def _blocks_with_notes(self) -> list[str]:
        blocks = list(self._blocks)
        if self._notes:
            items = "".join(f"<li>{escape(text)}</li>" for text in dict.fromkeys(self._notes))
            plots = [n for n, block in enumerate(blocks) if block.startswith("<figure>")]
            place = plots[0] + 1 if plots else len(blocks)
            blocks.insert(place, f'<aside class="note"><b>Notes</b><ul>{items}</ul></aside>')
        return blocks

    def write(self, path: Path) -> ReportPath:
        style = files("coldloop.reports").joinpath("page.css").read_text(encoding="utf-8")
        body = "\n".join(self._blocks_with_notes())
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f"<title>{self._title}</title><style>{style}</style></head>\n"
            f"<body>{body}</body></html>\n",
            encoding="utf-8",
        )
        written = ReportPath(path)
        written.save_plots = partial(_save_plots, self._plots)
        return written


def _css_text(text: str) -> str:
    """`text` for a string of CSS in an attribute of HTML, with all but plain letters escaped."""
    return re.sub(r"[^\w ]", lambda found: f"\\{ord(found[0]):06x} ", str(text))


def _save_plots(plots: Sequence[tuple[str, Figure]], folder: Path, form: str) -> list[Path]:
    """Write each plot at a column's width, named by its number and the heading above it."""
    paths = []
    for number, (heading, figure) in enumerate(plots, 1):
        name = "-".join(re.findall(r"[a-z0-9]+", heading.lower()))[:50].strip("-") or "plot"
        paths.append(folder / f"{number:02}-{name}.{form}")
        folder.mkdir(exist_ok=True)
        with mpl.rc_context(_STYLE | _FILE_STYLE):
            if figure.get_figwidth() == _WIDTH:  # or it has been saved before
                fit_to_column(figure)
            figure.savefig(paths[-1], format=form, dpi=600, metadata=_UNDATED[form])
    return paths


def legend_above(axes: Axes, handles: Sequence[Artist] | None = None) -> None:
    """Put a legend over the right corner of `axes`, where it hides no data.

    It lists `handles`, or by default everything on the axes that has a label.
    """
    axes.legend(
        handles=handles,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=5,
        borderaxespad=0,
        fontsize=9.5,
    )
