"""Self-contained HTML reports, built from blocks. All text is escaped here and nowhere else."""

import base64
import io
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import Any

import matplotlib as mpl
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.figure import Figure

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


class Page:
    """A report under construction."""

    def __init__(self, title: str, subtitle: str = "") -> None:
        self._title = escape(title)
        self._blocks = [f"<h1>{self._title}</h1>", f'<p class="subtitle">{escape(subtitle)}</p>']

    def heading(self, text: str) -> None:
        self._blocks.append(f"<h2>{escape(text)}</h2>")

    def paragraph(self, text: str) -> None:
        self._blocks.append(f"<p>{escape(text)}</p>")

    def note(self, text: str) -> None:
        """A caveat that the reader must not miss."""
        self._blocks.append(f'<p class="note">{escape(text)}</p>')

    def headline(self, figures: Iterable[tuple[str, str]]) -> None:
        """The few results that matter most, as pairs of label and value."""
        cards = (f"<div><dt>{escape(k)}</dt><dd>{escape(v)}</dd></div>" for k, v in figures)
        self._blocks.append(f"<dl>{''.join(cards)}</dl>")

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        head = "".join(f"<th>{escape(name)}</th>" for name in header)
        body = "".join(
            f"<tr>{''.join(f'<td>{escape(str(cell))}</td>' for cell in row)}</tr>" for row in rows
        )
        self._blocks.append(f'<div class="table"><table><tr>{head}</tr>{body}</table></div>')

    def listing(self, title: str, text: str) -> None:
        """Verbatim text, folded away."""
        self._blocks.append(
            f"<details><summary>{escape(title)}</summary><pre>{escape(text)}</pre></details>"
        )

    @contextmanager
    def plot(
        self, caption: str, rows: int = 1, columns: int = 1, height: float = 2.4, **subplots: Any
    ) -> Iterator[list[Axes]]:
        """Give axes to draw on, row by row and `height` inches each, then add the figure."""
        with mpl.rc_context(_STYLE):
            figure = Figure(figsize=(9.5, height * rows + 0.4), layout="constrained")
            yield list(figure.subplots(rows, columns, squeeze=False, **subplots).flat)
            image = io.BytesIO()
            figure.savefig(image, format="png", dpi=150, metadata={"Software": None})
        data, caption = base64.b64encode(image.getvalue()).decode(), escape(caption)
        self._blocks.append(
            f'<figure><img alt="{caption}" src="data:image/png;base64,{data}">'
            f"<figcaption>{caption}</figcaption></figure>"
        )

    def write(self, path: Path) -> Path:
        style = files("coldloop.analysis").joinpath("page.css").read_text(encoding="utf-8")
        body = "\n".join(self._blocks)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f"<title>{self._title}</title><style>{style}</style></head>\n"
            f"<body>{body}</body></html>\n",
            encoding="utf-8",
        )
        return path


def legend_above(axes: Axes) -> None:
    """Put the legend over the axes' right corner, where it hides no data."""
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=5, borderaxespad=0, fontsize=9.5)
