"""Vrettos, Ziras and Andersson (2016): Tables II and III, and the list of all its plots."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from coldloop.papers.exhibit import Exhibit, Sweeper
from coldloop.papers.plots import vrettos_robustness, vrettos_sensitivity
from coldloop.papers.plots.vrettos_sensitivity import BIASES, MAPE
from coldloop.papers.row import falling, near
from coldloop.papers.vrettos import (
    BIAS_HZ,
    LARGE_BIAS,
    PULLED_TWICE,
    SMALL_BIAS,
    TABLE_II,
    table_ii_rows,
)
from coldloop.reports.page import BLUE, GREY, legend_above

_METHOD = (
    "70,000 fridges, as in the paper, for a synthetic day. The paper does not say how large its "
    f"small bias is; ours is {1000 * BIAS_HZ[SMALL_BIAS]:g} mHz for 15 h."
)
_DOORS = "doors.openings_per_day"
_RISE_WITH_DOORS_PCT = {SMALL_BIAS: 40, LARGE_BIAS: 80}


def _draw_pairs(axes: Axes, table: pd.DataFrame, title: str) -> None:
    """Two bars for each row of `table`, one for each of its columns."""
    places = np.arange(len(table))
    for name, offset, colour in zip(table, (-0.18, 0.18), (GREY, BLUE), strict=True):
        axes.bar(places + offset, table[name], 0.36, color=colour, label=name)
    axes.set_xticks(places, table.index)
    axes.set(title=title, xmargin=0.05)


def small_bias(sweeper: Sweeper) -> Exhibit:
    published = TABLE_II[SMALL_BIAS]
    fixed = {"signal.bias_hz": BIAS_HZ[SMALL_BIAS]}
    cases = sweeper.cases("vrettos", fixed, {"controller.name": list(published)})
    mape_pct = cases.set_index("controller.name")[MAPE].to_dict()

    def draw(panels: list[Axes]) -> None:
        table = pd.DataFrame({"published": published, "ours": mape_pct})
        _draw_pairs(panels[0], table, "Reserve MAPE (%)")
        legend_above(panels[0])

    rows = table_ii_rows(SMALL_BIAS, mape_pct, "on synthetic frequency, with an assumed bias")
    says = (
        "with a small bias the proposed controller has 56 % less error than simple-1, and 74 % "
        "less than simple-2."
    )
    return Exhibit("Table II: a small bias", says, _METHOD, rows, draw, (1, 1))


def door_openings(sweeper: Sweeper) -> Exhibit:
    varied = {"signal.bias_hz": [BIAS_HZ[bias] for bias in BIASES], _DOORS: [0.0, 40.0]}
    cases = sweeper.cases("vrettos", {}, varied).set_index(list(varied))
    mape = cases[MAPE].unstack().set_axis(BIASES).set_axis(["closed", "opened"], axis=1)
    baseline = cases["baseline_mape_pct"].iloc[:2].tolist()

    def draw(panels: list[Axes]) -> None:
        table = mape.copy()
        table.loc["left alone"] = baseline
        _draw_pairs(panels[0], table, "Reserve MAPE, and the baseline's (%)")
        legend_above(panels[0])

    other_baseline = (
        "with doors our baseline is a forecast from another day, and carries that day's chance "
        "too; the paper does not say how it smooths its own"
    )
    causes = {
        SMALL_BIAS: other_baseline,
        LARGE_BIAS: f"the error with closed doors is already too high: {PULLED_TWICE}",
    }
    rows = [
        near(
            f"Table III: rise of the reserve MAPE with doors, {bias} (%)",
            published,
            100 * (mape["opened"][bias] / mape["closed"][bias] - 1),
            if_not=causes[bias],
        )
        for bias, published in _RISE_WITH_DOORS_PCT.items()
    ]
    rows.append(
        falling(
            "Table III: baseline MAPE, doors closed and opened (%)",
            "falls",
            baseline,
            if_not=other_baseline,
        )
    )
    says = (
        "door openings raise the reserve MAPE by 40 % with a small bias and by 80 % with a large "
        "one, and they lower the baseline MAPE."
    )
    method = f"{_METHOD} Each door opens 40 times a day. The table's own values were not at hand."
    return Exhibit("Table III: door openings", says, method, rows, draw, (1, 1))


EXHIBITS = (
    small_bias,
    door_openings,
    *vrettos_sensitivity.EXHIBITS,
    *vrettos_robustness.EXHIBITS,
)
