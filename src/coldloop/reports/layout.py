"""Rearranging a plot that has been drawn: without its empty panels, or for a journal's column."""

import math
import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.category import StrCategoryLocator
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.ticker import FixedLocator

COLUMN_IN = 3.5
"""The width of a journal's column, in inches."""
_FONT_PT, _LINE_IN = 7.5, 0.13
_MARGIN_IN = 0.4
"""The part of a plot's height that does not grow with its rows."""
_LETTERS = 50
"""About how many letters fit above a panel that fills the column."""
_MOST_STACKED, _MOST_IN_PAIRS = 6, 16


def drop_empty_panels(figure: Figure) -> None:
    """Remove the panels that show no data, and close the gaps."""
    panels, last = [axes for axes in figure.axes if _has_data(axes)], figure.axes[-1]
    if len(panels) == len(figure.axes):
        return
    grid = last.get_gridspec()
    ratios = [_height_ratio(axes) for axes in panels]
    for axes in figure.axes:
        if axes not in panels:
            axes.remove()
    if grid is None or not panels:
        return
    columns = min(grid.ncols, len(panels))
    _arrange(figure, panels, columns, ratios[::columns])
    kept_share = sum(ratios[::columns]) / np.asarray(grid.get_height_ratios()).sum()
    figure.set_figheight(_MARGIN_IN + (figure.get_figheight() - _MARGIN_IN) * kept_share)
    for axes in panels[::columns]:
        axes.tick_params(labelleft=True)
    panels[-1].tick_params(labelbottom=True)
    panels[-1].set_xlabel(panels[-1].get_xlabel() or last.get_xlabel())


def _has_data(axes: Axes) -> bool:
    """A line or a band across the whole panel, such as a limit, is no data."""
    lines = [line for line in axes.lines if line.get_transform() == axes.transData]
    shapes = [shape for shape in axes.patches if shape.get_data_transform() == axes.transData]
    has_points = any(np.isfinite(line.get_xydata()).all(axis=1).any() for line in lines)
    return bool(has_points or shapes or axes.images or axes.collections)


def _height_ratio(axes: Axes) -> float:
    if (place := axes.get_subplotspec()) is None:
        return 1.0
    return float(np.asarray(place.get_gridspec().get_height_ratios())[place.rowspan.start])


def _arrange(figure: Figure, panels: Sequence[Axes], columns: int, heights: list[float]) -> None:
    grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)
    for number, axes in enumerate(panels):
        axes.set_subplotspec(grid[number])


def fit_to_column(figure: Figure) -> None:
    """Lay a plot out again at `COLUMN_IN`, with text of a size that is legible there.

    Scaled down as it is, its text would be under 4 pt. A few panels that stood side by side are
    stacked, and legends move above their panels.
    """
    panels, columns = figure.axes, 1
    grid = panels[0].get_gridspec()
    was_stacked = grid is not None and grid.ncols == 1
    if len(panels) > _MOST_STACKED and not was_stacked:
        columns = 2 if len(panels) <= _MOST_IN_PAIRS else 3
    heights_in, text_lines = [], 0
    for number, axes in enumerate(panels):
        if not was_stacked:
            axes.tick_params(labelleft=True, labelbottom=True)
        lines = _fit_text(axes, _LETTERS // columns)
        if number % columns == 0:
            least_in = (1.6 if len(panels) == 1 else 1.0) / math.sqrt(columns)
            heights_in.append(max(least_in, _fit_row_names(axes)))
            text_lines += lines
    for legend in list(figure.legends):
        text_lines += _move_legend(legend, figure, _LETTERS)
    for text in figure.texts:
        text.set(visible=True, fontsize=_FONT_PT)
        text_lines += 1
    _arrange(figure, panels, columns, heights_in)
    figure.set_size_inches(COLUMN_IN, sum(heights_in) + _LINE_IN * text_lines + 0.1)
    figure.set_layout_engine("constrained", h_pad=0.03, w_pad=0.03, hspace=0, wspace=0)


def _fit_text(axes: Axes, letters: int) -> int:
    """Shrink and wrap a panel's text. Gives about how many lines stand above and below it."""
    axes.tick_params(which="both", labelsize=_FONT_PT - 0.5, pad=2)
    for axis, most in ((axes.xaxis, letters), (axes.yaxis, 22)):
        axis.label.set(text=textwrap.fill(axis.label.get_text(), most), fontsize=_FONT_PT)
        axis.get_offset_text().set_fontsize(_FONT_PT - 0.5)
    if axes.xaxis.get_offset_text().get_text():  # such as a date, which stands at the right
        axes.xaxis.label.set(x=0, horizontalalignment="left")
    for text in axes.texts:
        text.set_fontsize(_FONT_PT - 0.5)
    for line in axes.lines:
        line.set(linewidth=min(line.get_linewidth(), 1), markersize=min(line.get_markersize(), 4))
    legend = axes.get_legend()
    rows = _move_legend(legend, axes, letters) if legend else 0
    title = textwrap.wrap(axes.get_title("left"), letters)
    pad_pt = 3 + 72 * _LINE_IN * rows
    axes.set_title("\n".join(title), loc="left", fontsize=_FONT_PT, pad=pad_pt, y=1)
    below = len(axes.get_xlabel().splitlines()) + 2
    return rows + len(title) + below


def _fit_row_names(axes: Axes) -> float:
    """Wrap the names of a panel's rows, if it has any, and give the height that they need."""
    if not isinstance(axes.yaxis.get_major_locator(), FixedLocator | StrCategoryLocator):
        return 0.0
    names = [textwrap.fill(label.get_text(), 30) for label in axes.get_yticklabels()]
    axes.set_yticks(axes.get_yticks(), names)
    return len(names) * 0.11 * max((name.count("\n") + 1 for name in names), default=0)


def _move_legend(legend: Legend, owner: Axes | Figure, letters: int) -> int:
    """Make `legend` again above its `owner`, in as many columns as fit. Gives its rows."""
    labels = [textwrap.shorten(text.get_text(), letters) for text in legend.get_texts()]
    handles, title = [one for one in legend.legend_handles if one], legend.get_title().get_text()
    legend.remove()
    columns = len(labels)
    if sum(len(label) + 5 for label in labels) > letters:
        columns = letters // (max(map(len, labels)) + 5)
    columns = max(columns, 1)
    place = {"loc": "lower left", "bbox_to_anchor": (0, 1)}
    owner.legend(
        handles,
        labels,
        **(place if isinstance(owner, Axes) else {"loc": "outside upper center"}),
        title=title,
        ncols=columns,
        fontsize=_FONT_PT - 0.5,
        title_fontsize=_FONT_PT - 0.5,
        borderaxespad=0,
        borderpad=0.2,
        labelspacing=0.25,
        columnspacing=1,
        handlelength=1.4,
        handletextpad=0.4,
    )
    return math.ceil(len(labels) / columns) + bool(title)
