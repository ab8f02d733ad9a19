"""Tindemans and Strbac (2021): Figs. 2, 4 and 5."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from coldloop.control.laws import tindemans as law
from coldloop.fleet.results import error_autocorrelation
from coldloop.fleet.simulation import simulate
from coldloop.papers.exhibit import Exhibit, Sweeper, by_hour
from coldloop.papers.row import claim, falling, rising
from coldloop.reports.page import BLUE, GREY, ORANGE, legend_above

_DEVICES = 100_000
"""The paper's number. In a smaller fleet, chance hides the error that a 10 s step makes."""
_NOMINAL = {"room_c": 20, "cold_c": -44, "lower_c": 2, "upper_c": 7, "tau_s": 7200}
_IDENTICAL = {"fridges": [_NOMINAL | {"power_w": 70}]}
_STEP_S = 10
_LONGEST_LAG_S = 6 * 3600
_LONG_RANGE_S = 2 * 3600
"""The lag from which a correlation counts as long-range: two of a fridge's cycles."""


def one_fridge(sweeper: Sweeper) -> Exhibit:
    result = simulate("tindemans", _IDENTICAL | {"devices": 1, "seed": sweeper.seed})
    reference, hours = result.series["reference"], result.series.index / 3600
    running, temperature_c = result.samples["running_1"], result.samples["temperature_c_1"]
    bounds = _bounds(reference)

    def draw(panels: list[Axes]) -> None:
        columns = (reference, bounds["z"], running.astype(int), temperature_c)
        titles = ("Reference", "z, the cold in store", "Compressor", "Temperature and bounds (°C)")
        for axes, values, title in zip(panels, columns, titles, strict=True):
            axes.plot(hours, values)
            axes.set(title=title, xlabel="Time (h)")
        panels[2].set_yticks([0, 1], ["off", "on"])
        panels[3].plot(hours, bounds[["low_c", "high_c"]], "--", color=GREY, lw=1)

    absorbing = bounds["z"][hours < 3].ge(0).mean()
    providing = bounds["z"][hours >= 3].le(0).mean()
    beyond_c = max(
        (temperature_c - bounds["high_c"]).max(), (bounds["low_c"] - temperature_c).max(), 0
    )
    one_step_c = _STEP_S * (_NOMINAL["upper_c"] - _NOMINAL["cold_c"]) / _NOMINAL["tau_s"]
    rows = [
        claim(
            "Fig. 2: share of the time with z ≥ 0 before 3 h, and with z ≤ 0 after",
            "most",
            f"{absorbing:.2f}, {providing:.2f}",
            min(absorbing, providing) > 0.5,
            "each above a half",
        ),
        claim(
            "Fig. 2: furthest beyond a bound (°C)",
            "never beyond",
            beyond_c,
            beyond_c <= one_step_c,
            f"at most the {one_step_c:.3f} that it can move in one step",
        ),
    ]
    says = (
        "the fleet mostly stores cold for 3 h, and then gives it back. One fridge's switching "
        "looks unrelated to the reference, and its temperature keeps strictly within its bounds."
    )
    method = "One fridge with the paper's nominal parameters, at 10 s steps."
    return Exhibit("Fig. 2: one fridge", says, method, rows, draw, (2, 2))


def _bounds(reference: "pd.Series[float]") -> pd.DataFrame:
    """The nominal fridge's z, and the bounds of its temperature, which follow from `reference`."""
    fridge, memory, steps = law.model(**_NOMINAL, width=0.9), law.Memory(), []
    share = -np.expm1(-_STEP_S / _NOMINAL["tau_s"])
    for requested in reference:
        z, limited, _, side = law.distribute(fridge, memory, requested, share)
        memory = law.Memory(z, limited)
        low_c, high_c = (
            side.pivot_c + (limit_c - side.pivot_c) / side.stretch
            for limit_c in (fridge.lower_c, fridge.upper_c)
        )
        steps.append((z, low_c, high_c))
    return pd.DataFrame(steps, reference.index, ["z", "low_c", "high_c"])


def step_size(sweeper: Sweeper) -> Exhibit:
    fleet = {"devices": _DEVICES}
    runs = sweeper.series("tindemans", fleet, {"step_s": [60, 10, 1, 20]})
    runs |= sweeper.series("tindemans", fleet, {"controller.tindemans.dropped": [0.5]})
    error_w = {key: (run["power_w"] - run["target_w"]) / _DEVICES for key, run in runs.items()}
    dropped_w = error_w.pop(0.5)

    def draw(panels: list[Axes]) -> None:
        fixed, variable = panels
        for step_s in (60, 10, 1):
            fixed.plot(by_hour(error_w[step_s]), lw=0.9, label=f"{step_s} s")
        variable.plot(by_hour(dropped_w), lw=0.9, label="10 s, half dropped")
        variable.plot(by_hour(error_w[20]), lw=0.9, label="20 s")
        for axes in panels:
            axes.set(title="Error per fridge (W)", xlabel="Time (h)")
            legend_above(axes)

    rows = [
        falling(
            "Fig. 4: error at steps of 60, 10 and 1 s (W)",
            "falls",
            [error_w[step_s].std() for step_s in (60, 10, 1)],
            if_not="at 1 s and at 10 s nearly all the error is the fleet's own chance",
        ),
        rising(
            "Fig. 4: largest error at 20 s steps, and with dropped steps (W)",
            "larger with dropped steps",
            [error_w[20].abs().max(), dropped_w.abs().max()],
        ),
    ]
    says = (
        "the reference shows strongly in the error at 60 s steps, much less at 10 s and hardly at "
        "1 s. Dropping half of the 10 s steps tracks like 20 s steps, except just after a jump."
    )
    method = f"{_DEVICES:,} fridges for 5 h, as in the paper."
    return Exhibit("Fig. 4: the step", says, method, rows, draw, (2, 1))


def autocorrelation(sweeper: Sweeper) -> Exhibit:
    # The shape of identical fridges' correlation does not depend on their number.
    fleets: dict[str, dict[str, Any]] = {
        "mixed": {"devices": _DEVICES},
        "identical": _IDENTICAL | {"devices": 4096},
    }
    tracking, steady = {}, {}
    for kind, fleet in fleets.items():
        runs = sweeper.series("tindemans", fleet | {"hours": 25}, {"step_s": [10, 1]})
        for step_s, run in runs.items():
            tracking[kind, step_s] = error_autocorrelation(run, _LONGEST_LAG_S)
        alone = runs[10].assign(power_w=runs[10]["uncontrolled_w"], target_w=runs[10]["baseline_w"])
        steady[kind] = error_autocorrelation(alone, _LONGEST_LAG_S)

    def draw(panels: list[Axes]) -> None:
        for column, kind in enumerate(fleets):
            above, below = panels[column], panels[column + 2]
            above.plot(by_hour(tracking[kind, 10]), color=BLUE, label="10 s")
            above.plot(by_hour(tracking[kind, 1]), "--", color=ORANGE, label="1 s")
            below.plot(by_hour(steady[kind]), color=BLUE)
            above.set(title=f"{kind.capitalize()}, tracking", ylim=(-1, 1))
            below.set(title=f"{kind.capitalize()}, steady", ylim=(-1, 1), xlabel="Lag (h)")
            legend_above(above)

    def long_range(*correlations: "pd.Series[float]") -> list[float]:
        return [float(np.sqrt((one.loc[_LONG_RANGE_S:] ** 2).mean())) for one in correlations]

    rows = [
        falling(
            "Fig. 5: long-range correlation of identical fridges, steady and tracking",
            "less when tracking",
            long_range(steady["identical"], tracking["identical", 10]),
        ),
        falling(
            "Fig. 5: the same in the steady state, of identical and of mixed fridges",
            "less when mixed",
            long_range(steady["identical"], steady["mixed"]),
        ),
        falling(
            "Fig. 5: the same of mixed fridges that track, at 10 s and at 1 s steps",
            "less at 1 s",
            long_range(tracking["mixed", 10], tracking["mixed", 1]),
        ),
    ]
    says = (
        "the error of identical fridges repeats itself in the steady state, and less so when they "
        "track. That of mixed fridges is far less correlated. What remains comes from the "
        "reference, and 1 s steps reduce it."
    )
    method = (
        f"The error's autocorrelation over 25 h, of {_DEVICES:,} mixed fridges and of 4,096 "
        "identical ones. The long-range correlation is its RMS at lags from 2 to 6 h."
    )
    return Exhibit("Fig. 5: the error's autocorrelation", says, method, rows, draw, (2, 2))


EXHIBITS = (one_fridge, step_size, autocorrelation)
