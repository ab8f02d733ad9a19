"""Vrettos, Ziras and Andersson (2016), section VIII: Figs. 10 to 14."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from coldloop.fleet.batch import Batch, batch_count
from coldloop.fleet.config import load_study
from coldloop.fleet.kernel import COLUMNS
from coldloop.fleet.open_loop import plan
from coldloop.fleet.signals import signal_for
from coldloop.papers.exhibit import Exhibit, Sweeper, by_hour
from coldloop.papers.plots.vrettos_sensitivity import DEVICES, MAPE, METHOD
from coldloop.papers.row import alike, claim, falling, near, rising
from coldloop.papers.vrettos import BIAS_HZ, LARGE_BIAS, PULLED_TWICE, SMALL_BIAS
from coldloop.reports.page import BLUE, GREY, RED, legend_above

_GAIN = "controller.vrettos.gain_per_s"
_RESOLUTION = "controller.vrettos.resolution_c"
_BOUND = "controller.vrettos.bound_c"
_RESOLUTIONS_C = (0.0, 0.05, 0.1, 0.2)
_THERMOSTATS = 1024
"""Enough fridges to show how their limits spread."""


def _warming_c(run: pd.DataFrame) -> "pd.Series[float]":
    return run["temperature_c"] - float(run["temperature_c"].iloc[0])


def gain_over_time(sweeper: Sweeper) -> Exhibit:
    fixed = {"devices": DEVICES, "signal.bias_hz": BIAS_HZ[LARGE_BIAS]}
    varied = {_GAIN: [0, 0.1e-4, 0.5e-4, 1e-4]}
    runs = sweeper.series("vrettos", fixed, varied)
    reserve_w = sweeper.cases("vrettos", fixed, varied)["reserve_w"].iloc[0]

    def draw(panels: list[Axes]) -> None:
        error, temperature = panels
        for gain, run in runs.items():
            error_pct = 100 * (run["target_w"] - run["power_w"]) / reserve_w
            error.plot(by_hour(error_pct.groupby(run.index // 900 * 900).mean()))
            temperature.plot(by_hour(_warming_c(run)), label=f"{gain * 1e4:g}")
        error.set(title="Reserve error (%), means of 15 min", xlabel="Time (h)")
        temperature.set(title="Change of the mean temperature (°C)", xlabel="Time (h)")
        temperature.legend(title="Gain (1e-4/s)", loc="center left", bbox_to_anchor=(1, 0.5))

    left_c = {gain: abs(_warming_c(run).iloc[-1]) for gain, run in runs.items()}
    rows = [
        alike(
            "Fig. 10: shift with no gain, after 15 h and after 24 h (°C)",
            "lasts",
            [abs(_warming_c(runs[0]).loc[15 * 3600]), left_c[0]],
            if_not=PULLED_TWICE,
        ),
        falling("Fig. 10: shift left after 24 h, by rising gain (°C)", "falls", left_c.values()),
        claim(
            "Fig. 10: shift left after 24 h at a gain of 0.5e-4 (°C)",
            "under 0.2",
            left_c[0.5e-4],
            left_c[0.5e-4] < 0.2,
            "under 0.2",
        ),
    ]
    says = (
        "with no gain, 15 h of bias leave a lasting error in temperature and in reserve. Any gain "
        "removes both, and a higher one does so sooner. At 0.5e-4 the temperature moves by about "
        "1 °C, and is within 0.2 °C nine hours after the bias."
    )
    return Exhibit("Fig. 10: the corrective gain over a biased day", says, METHOD, rows, draw)


def best_gain(sweeper: Sweeper) -> Exhibit:
    bias_hz = BIAS_HZ[LARGE_BIAS]
    weights = pd.Series({bias_hz: 0.4, -bias_hz: 0.4, 0.0: 0.2})
    varied = {_GAIN: [0.1e-4, 0.3e-4, 0.5e-4, 0.7e-4, 1e-4], "signal.bias_hz": list(weights.index)}
    runs = sweeper.series("vrettos", {"devices": DEVICES}, varied)
    cases = sweeper.cases("vrettos", {"devices": DEVICES}, varied).set_index(list(varied))
    rmse_c = pd.Series({key: np.sqrt((_warming_c(run) ** 2).mean()) for key, run in runs.items()})
    by_day = {"Reserve MAPE (%)": cases[MAPE].unstack(), "Temperature RMSE (°C)": rmse_c.unstack()}
    mean_mape, mean_rmse_c = (table @ weights for table in by_day.values())

    def draw(panels: list[Axes]) -> None:
        for axes, (title, table) in zip(panels, by_day.items(), strict=True):
            gains = table.index * 1e4
            axes.bar(gains, table @ weights, 0.12, color=BLUE)
            axes.vlines(gains, table.min(axis=1), table.max(axis=1), color=RED)
            axes.set(title=title, xlabel="Gain (1e-4/s)", xticks=gains, xmargin=0.04)
        panels[0].axhline(cases["baseline_mape_pct"].iloc[0], color="black", ls="--", lw=1)

    rows = [
        near(
            "Fig. 11: gain with the least reserve MAPE (1e-4/s)",
            0.5,
            1e4 * mean_mape.sort_values().index[0],
            basis="of the five gains that were tried",
            if_not=PULLED_TWICE,
        ),
        falling("Fig. 11: temperature RMSE, by rising gain (°C)", "falls", mean_rmse_c),
    ]
    says = (
        "the reserve MAPE is convex in the gain. It is least at 0.5e-4, with 1.15 %, which is "
        "close to the 0.85 % of the fleet left alone. A higher gain brings the "
        "temperature back sooner."
    )
    method = (
        f"{METHOD} Bars are means of a high, a low and a zero-mean day, weighted 4, 4 and 2 as the "
        "paper's ten days are. Red lines span the days, and the dashed one is the fleet left alone."
    )
    return Exhibit("Fig. 11: the best gain", says, method, rows, draw)


def _shifts_c(seed: int, days: int, changes: Mapping[str, Any]) -> pd.DataFrame:
    """How far each thermostat's limits have moved: a row for each hour, a column for each fridge.

    A sweep keeps only the fleet's sums, so the fridges are stepped here.
    """
    fleet = {"seed": seed, "devices": _THERMOSTATS, "hours": 24 * days}
    study = load_study("vrettos", {**fleet, **changes})
    shard, _ = plan(study, signal_for(study))
    batch = Batch(study, shard.controller, range(batch_count(study)))
    shifts_c = [batch["shift_c"].copy()]
    for orders in np.array_split(shard.orders, 24 * days):
        sums = np.zeros((len(orders), len(COLUMNS)), np.int64)
        batch.advance(orders, np.zeros(len(orders)), sums)
        shifts_c.append(batch["shift_c"].copy())
    return pd.DataFrame(shifts_c, dtype=float)


def _draw_histograms(axes: Axes, shifts_c: Mapping[str, pd.DataFrame], width_c: float) -> None:
    """The bins are centred on multiples of `width_c`, at which coarse thermostats stand."""
    for label, table in shifts_c.items():
        # The small offset keeps thermostats that stand on an edge all in the same bin.
        bins = (table.iloc[-1] / width_c - 0.01).round().astype(int)
        shares = bins.value_counts(normalize=True)
        shares = shares.reindex(range(bins.min() - 1, bins.max() + 2), fill_value=0)
        axes.plot(shares.index * width_c, 100 * shares, drawstyle="steps-mid", label=label)
    axes.set(title="Share of the fridges (%)", xlabel="Move of the limits at the end (°C)")


def spread_by_resolution(sweeper: Sweeper) -> Exhibit:
    shifts_c = {
        f"{step_c:g} °C": _shifts_c(sweeper.seed, 1, {_RESOLUTION: step_c})
        for step_c in _RESOLUTIONS_C
    }
    means_c = [table.iloc[-1].mean() for table in shifts_c.values()]
    spreads_c = [table.iloc[-1].std() for table in shifts_c.values()]
    apart_c, chance_c = np.ptp(means_c), 3 * max(spreads_c) / np.sqrt(_THERMOSTATS)

    def draw(panels: list[Axes]) -> None:
        _draw_histograms(panels[0], shifts_c, 0.2)
        legend_above(panels[0])

    rows = [
        claim(
            "Fig. 12: range of the mean move over the resolutions (°C)",
            "none",
            apart_c,
            apart_c <= chance_c,
            f"at most three standard errors, {chance_c:.2f}",
        ),
        rising("Fig. 12: standard deviation, by resolution (°C)", "rises", spreads_c),
    ]
    says = (
        "after a day the thermostats' moves are about normally distributed. Their mean does not "
        "depend on the resolution, and their variance grows with it."
    )
    method = f"{_THERMOSTATS:,} fridges for a synthetic zero-mean day. The resolutions are ours."
    return Exhibit("Fig. 12: coarse thermostats", says, method, rows, draw, (1, 1))


def spread_with_a_bound(sweeper: Sweeper) -> Exhibit:
    thermostats = {
        "any move": {},
        "steps of 0.1 °C": {_RESOLUTION: 0.1},
        "steps, bound of 1 °C": {_RESOLUTION: 0.1, _BOUND: 1},
    }
    shifts_c = {name: _shifts_c(sweeper.seed, 5, one) for name, one in thermostats.items()}
    spread_c = pd.DataFrame({name: table.std(axis=1) for name, table in shifts_c.items()})

    def draw(panels: list[Axes]) -> None:
        _draw_histograms(panels[0], shifts_c, 0.3)
        panels[1].plot(spread_c.index / 24, spread_c, label=list(spread_c))
        panels[1].set(title="Standard deviation of the moves (°C)", xlabel="Time (days)")
        panels[1].legend()

    fine_c, coarse_c, bounded_c = (spread_c[name].iloc[24::24] for name in thermostats)
    rows = [
        alike(
            "Fig. 13: spread with any move, days 4 and 5 (°C)",
            "settles",
            fine_c.iloc[-2:],
            if_not="a locked fridge misses the others' moves, and nothing makes up for that",
        ),
        rising("Fig. 13: spread with steps, day by day (°C)", "keeps rising", coarse_c),
        alike("Fig. 13: spread with a bound, days 4 and 5 (°C)", "capped", bounded_c.iloc[-2:]),
        falling(
            "Fig. 13: spread at the end, without and with the bound (°C)",
            "less with it",
            [coarse_c.iloc[-1], bounded_c.iloc[-1]],
        ),
    ]
    says = (
        "the spread of thermostats that can make any move settles at a small value. With steps of "
        "0.1 °C it grows without end, unless a bound of 1 °C caps it and flattens the distribution."
    )
    method = f"{_THERMOSTATS:,} fridges for five synthetic zero-mean days."
    return Exhibit("Fig. 13: a bound on the thermostats", says, method, rows, draw)


def error_by_resolution(sweeper: Sweeper) -> Exhibit:
    fixed = {"devices": DEVICES, "signal.bias_hz": BIAS_HZ[SMALL_BIAS]}
    cases = sweeper.cases("vrettos", fixed, {_RESOLUTION: _RESOLUTIONS_C}, repeats=3)
    bounded = sweeper.cases("vrettos", fixed | {_RESOLUTION: 0.1}, {_BOUND: [1]}, repeats=3)[MAPE]
    mape = cases.groupby(_RESOLUTION)[MAPE].agg(["mean", "min", "max"])

    def draw(panels: list[Axes]) -> None:
        (axes,) = panels
        labels = [f"{step_c:g}" for step_c in mape.index]
        axes.bar(labels, mape["mean"], 0.6, color=BLUE)
        axes.bar("0.1, bounded", bounded.mean(), 0.6, color=GREY)
        axes.vlines(labels, mape["min"], mape["max"], color=RED)
        axes.vlines("0.1, bounded", bounded.min(), bounded.max(), color=RED)
        axes.set(title="Reserve MAPE (%)", xlabel="Resolution (°C)", xmargin=0.04)

    rows = [
        rising(
            "Fig. 14: reserve MAPE at the finest and the coarsest resolution (%)",
            "rises",
            mape["mean"].iloc[[0, -1]],
        ),
        alike(
            "Fig. 14: reserve MAPE at 0.1 °C, without and with the bound (%)",
            "the same",
            [mape["mean"][0.1], bounded.mean()],
        ),
    ]
    says = (
        "a coarser thermostat raises the reserve MAPE in general, but only slightly. The bound "
        "costs no accuracy."
    )
    method = f"{METHOD} Bars are means of three days with a small bias, and red lines span them."
    return Exhibit("Fig. 14: the error with coarse thermostats", says, method, rows, draw, (1, 1))


EXHIBITS = (
    gain_over_time,
    best_gain,
    spread_by_resolution,
    spread_with_a_bound,
    error_by_resolution,
)
