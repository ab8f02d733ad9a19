"""Plots with a row for each fridge."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from numpy.typing import ArrayLike

from coldloop.reports.cells import shortened
from coldloop.reports.page import GREY, RED, legend_above

NO_DATA, RESTING, RUNNING, SHED, ALARM = range(5)
STATE_COLOURS = ("#ffffff", "#e5e7eb", "#9cc7e4", RED, "#111827")
_LABELS = ("no data", "stopped by its thermostat", "running", "shed", "alarm")
_MOST_NAMES = 50


def draw_states(
    axes: Axes, states: ArrayLike, names: Sequence[str], left: float, right: float
) -> None:
    """Draw each compressor's state as a row of colours.

    Args:
        axes: Where to draw.
        states: A row for each fridge of NO_DATA, RESTING, RUNNING, SHED or ALARM, at even steps.
        names: The fridges' names.
        left: The time of the first column.
        right: The time of the last.
    """
    axes.imshow(
        states,
        ListedColormap(STATE_COLOURS),
        aspect="auto",
        interpolation="nearest",
        vmin=NO_DATA,
        vmax=ALARM,
        extent=(left, right, len(names) - 0.5, -0.5),
    )
    name_rows(axes, names)
    axes.grid(False)
    keys = list(zip(STATE_COLOURS, _LABELS, strict=True))
    if not np.equal(states, ALARM).any():
        del keys[ALARM]
    legend_above(axes, [Patch(fc=colour, ec=GREY, lw=0.4, label=name) for colour, name in keys])


def name_rows(axes: Axes, names: Sequence[str]) -> None:
    """Label the rows of `axes` with `names`. Too many to read are left as numbers."""
    if len(names) <= _MOST_NAMES:
        axes.set_yticks(range(len(names)), [shortened(name, 26) for name in names], fontsize=8)
