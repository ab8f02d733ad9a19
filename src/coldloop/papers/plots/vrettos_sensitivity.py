"""Vrettos, Ziras and Andersson (2016), section VII: Figs. 3 to 8."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from coldloop.papers.exhibit import Exhibit, Sweeper
from coldloop.papers.row import Row, alike, claim, falling, near, rising
from coldloop.papers.vrettos import (
    BIAS_HZ,
    DRIFTS,
    LARGE_BIAS,
    OTHER_DAYS,
    PULLED_TWICE,
    SMALL_BIAS,
)
from coldloop.reports.page import GREY

DEVICES = 20_000
"""The paper finds that a fleet's own swings hide the controllers' differences up to 15,000."""
METHOD = f"{DEVICES:,} fridges for a synthetic day; the paper has 70,000, and so lower errors."
BIASES = (SMALL_BIAS, LARGE_BIAS)
MAPE = "reserve_mape_pct"
_TWO = ("vrettos", "simple-1")
_OWN_SWINGS = f"the effect is small beside the swings that {DEVICES:,} fridges make by themselves"
_UNEVEN_LOCKOUTS = (
    "the two lockouts' terms in equation 24 cancel only if the lockouts are in the ratio of the on "
    "and off periods, as in Table I; otherwise the limits drift as the fleet switches to and fro"
)


def fleet_size(sweeper: Sweeper) -> Exhibit:
    sizes = [1000, 3000, 10_000, 30_000, 100_000]
    varied = {"devices": sizes, "controller.name": _TWO}
    cases = sweeper.cases("vrettos", {"hours": 5}, varied, repeats=3)
    mape = cases.pivot_table(MAPE, "devices", "controller.name")[list(_TWO)]
    baseline = cases.groupby("devices")["baseline_mape_pct"].mean()

    def draw(panels: list[Axes]) -> None:
        (axes,) = panels
        axes.loglog(mape, "o-", label=_TWO)
        axes.loglog(baseline, "--", color=GREY, label="left alone")
        axes.set(title="Reserve MAPE (%)", xlabel="Fridges", xmargin=0.03)
        axes.set_yticks([0.5, 1, 2, 5, 10], ["0.5", "1", "2", "5", "10"])
        axes.xaxis.set_major_formatter("{x:,g}")
        axes.legend()

    exponent = np.polyfit(np.log(sizes[:3]), np.log(mape["vrettos"].iloc[:3]), 1)[0]
    largest = mape.iloc[-1]
    rows = [
        near(
            "Fig. 3: exponent of the error against the size, up to 10,000",
            -0.5,
            exponent,
            if_not="chance: three samples of 5 h hold few of a small fleet's swings",
        ),
        near(
            "Fig. 3: error saved over simple-1, 100,000 fridges (%)",
            15,
            100 * (1 - largest["vrettos"] / largest["simple-1"]),
            if_not=OTHER_DAYS,
        ),
        near(
            "Fig. 3: baseline's share of the error, 100,000 fridges (%)",
            62,
            100 * baseline.iloc[-1] / largest["vrettos"],
            if_not=f"our controller adds less error than the paper's did; {OTHER_DAYS}",
        ),
    ]
    says = (
        "the error falls with the square root of the fleet's size, and levels off at 70,000. From "
        "there the proposed controller has 15 % less than simple-1, and at 100,000 the fleet's own "
        "swings make 62 % of it."
    )
    method = (
        "Means of three synthetic zero-mean samples of 5 h; the paper has thirty recorded ones."
    )
    return Exhibit("Fig. 3: the fleet's size", says, method, rows, draw, (1, 1))


def _sensitivity(
    sweeper: Sweeper,
    key: str,
    values: Sequence[float],
    controllers: Sequence[str],
    figure: str = MAPE,
) -> dict[str, pd.DataFrame]:
    """For each bias, a table of `figure` by the value of `key` and by controller."""
    tables = {}
    for bias in BIASES:
        fixed = {"devices": DEVICES, "signal.bias_hz": BIAS_HZ[bias]}
        cases = sweeper.cases("vrettos", fixed, {key: values, "controller.name": controllers})
        tables[bias] = cases.pivot_table(figure, key, "controller.name", sort=False)
    return tables


def _draw_lines(axes: Axes, table: pd.DataFrame, title: str, label: str) -> None:
    axes.plot(table, "o-", label=list(table))
    axes.set(title=title, xlabel=label, xmargin=0.04)
    axes.set_ylim(0, 1.1 * table.to_numpy().max())


def _draw_each_bias(tables: dict[str, pd.DataFrame], label: str) -> Callable[[list[Axes]], None]:
    def draw(panels: list[Axes]) -> None:
        for axes, (bias, table) in zip(panels, tables.items(), strict=True):
            _draw_lines(axes, table, f"Reserve MAPE (%), {bias}", label)
        panels[0].legend()

    return draw


def reserve_capacity(sweeper: Sweeper) -> Exhibit:
    three = (*_TWO, "simple-2")
    reserve, tracking = (
        _sensitivity(sweeper, "reserve.share", [0.05, 0.1, 0.15, 0.2], three, figure)
        for figure in (MAPE, "tracking_mape_pct")
    )

    def draw(panels: list[Axes]) -> None:
        label = "Reserve over rated power"
        for bias, left, right in zip(BIASES, panels[::2], panels[1::2], strict=True):
            _draw_lines(left, reserve[bias], f"Reserve MAPE (%), {bias}", label)
            _draw_lines(right, tracking[bias], f"Tracking MAPE (%), {bias}", label)
        panels[0].legend()

    rows: list[Row] = []
    for number, (bias, mape) in enumerate(reserve.items(), 4):
        ordered = (mape["vrettos"] < mape["simple-1"]) & (mape["simple-1"] < mape["simple-2"])
        rows += [
            falling(f"Fig. {number}: reserve MAPE of vrettos (%)", "falls", mape["vrettos"]),
            rising(
                f"Fig. {number}: tracking MAPE of vrettos (%)",
                "rises",
                tracking[bias]["vrettos"],
                if_not=_OWN_SWINGS,
            ),
            claim(
                f"Fig. {number}: capacities with vrettos best and simple-2 worst, {bias}",
                "all",
                f"{ordered.sum()} of {len(ordered)}",
                bool(ordered.all()),
                "all",
                if_not=DRIFTS,
            ),
        ]
    says = (
        "with a larger reserve the tracking MAPE rises and the reserve MAPE falls. The proposed "
        "controller always beats simple-1, which beats simple-2, though narrowly with a large bias."
    )
    return Exhibit("Figs. 4 and 5: the reserve's size", says, METHOD, rows, draw, (2, 2))


def inrush(sweeper: Sweeper) -> Exhibit:
    tables = _sensitivity(sweeper, "fridges.1.surge", [0, 0.25, 0.5, 1], _TWO)
    cause = "the inrush adds a little energy, which makes up for part of a biased day's offset"
    rows: list[Row] = []
    for bias, mape in tables.items():
        rows += [
            alike(f"Fig. 6: vrettos, {bias} (%)", "not sensitive", mape["vrettos"], if_not=cause),
            rising(f"Fig. 6: simple-1, {bias} (%)", "rises", mape["simple-1"]),
        ]
    says = "a higher inrush does not affect the proposed controller, and clearly worsens simple-1."
    draw = _draw_each_bias(tables, "Inrush above the running power, as a share of it")
    return Exhibit("Fig. 6: the inrush", says, f"{METHOD} The range is ours.", rows, draw)


def lock_on_time(sweeper: Sweeper) -> Exhibit:
    tables = _sensitivity(sweeper, "fridges.1.lock_on_s", [0, 60, 120, 180], _TWO)
    rows: list[Row] = []
    for bias, mape in tables.items():
        better = mape["vrettos"] < mape["simple-1"]
        rows += [
            rising(
                f"Fig. 7: vrettos, {bias} (%)", "rises", mape["vrettos"], if_not=_UNEVEN_LOCKOUTS
            ),
            claim(
                f"Fig. 7: lock-on times at which vrettos beats simple-1, {bias}",
                "all",
                f"{better.sum()} of {len(better)}",
                bool(better.all()),
                "all",
                if_not=_UNEVEN_LOCKOUTS,
            ),
            alike(f"Fig. 7: simple-1, {bias} (%)", "not affected", mape["simple-1"]),
        ]
    says = (
        "the proposed controller's error rises steadily with the lock-on time. That of simple-1 is "
        "much higher, and practically unaffected."
    )
    draw = _draw_each_bias(tables, "Lock-on time (s)")
    return Exhibit("Fig. 7: the lock-on time", says, f"{METHOD} The range is ours.", rows, draw)


def deadband(sweeper: Sweeper) -> Exhibit:
    fixed = {"devices": DEVICES, "reserve.deadband_hz": 0.01}
    varied = {"signal.bias_hz": [BIAS_HZ[bias] for bias in BIASES], "controller.name": _TWO}
    runs = sweeper.series("vrettos", fixed, varied)
    cases = sweeper.cases("vrettos", fixed, varied).set_index(list(varied))
    reserve_w = float(cases["reserve_w"].iloc[0])

    def droop_pct(run: pd.DataFrame, column: str) -> "pd.Series[float]":
        deviation_mhz = (1000 * (run["frequency_hz"] - 50)).round()
        return (100 * (run[column] - run["baseline_w"]) / reserve_w).groupby(deviation_mhz).mean()

    def draw(panels: list[Axes]) -> None:
        for axes, bias in zip(panels, BIASES, strict=True):
            for name in _TWO:
                axes.plot(droop_pct(runs[BIAS_HZ[bias], name], "power_w"), label=name)
            wanted_pct = droop_pct(runs[BIAS_HZ[bias], "vrettos"], "target_w")
            axes.plot(wanted_pct, "--", color="black", lw=1, label="wanted")
            axes.set(title=f"Mean reserve given (%), {bias}", xlabel="Deviation (mHz)")
        panels[0].legend()

    rows = [
        rising(
            f"Fig. 8: reserve MAPE of vrettos and simple-1, {bias} (%)",
            "less for vrettos",
            [cases[MAPE][BIAS_HZ[bias], name] for name in _TWO],
            if_not=PULLED_TWICE,
        )
        for bias in BIASES
    ]
    says = (
        "with a deadband of 10 mHz the proposed controller follows the droop much more closely "
        "than simple-1, above all with a large bias, where the error falls from 4.3 to 1.2 %."
    )
    return Exhibit("Fig. 8: a deadband", says, METHOD, rows, draw)


EXHIBITS = (fleet_size, reserve_capacity, inrush, lock_on_time, deadband)
