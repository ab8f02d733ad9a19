"""Ziras, Vrettos and You (2018): Figs. 1, 5, 6, 8, 10, 12 and 14."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from coldloop.papers.exhibit import Exhibit, Sweeper, by_hour
from coldloop.papers.row import claim, falling, rising
from coldloop.papers.ziras import HALVED_LOCKOUTS, OTHER_SWINGS
from coldloop.reports.page import BLUE, GREY, ORANGE, RED, legend_above

_DEVICES = 4096
"""Enough, because the grid sees the fleet scaled up and the index is the controller's estimate."""
_FLEET = {"devices": _DEVICES}
_METHOD = (
    f"{_DEVICES:,} fridges in each area; the paper has 50,000. The tie line is fitted, and the "
    "load's swings are assumed."
)
_IDEAL = _FLEET | {f"fridges.1.{key}": 0 for key in ("surge", "lock_on_s", "lock_off_s")}
_IDEAL_METHOD = f"{_METHOD} The fridges have no lockouts and no inrush, as in the paper."
_LOSS_AT_S = 300
_PRTS_S = (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8)


def locked_shares(sweeper: Sweeper) -> Exhibit:
    fixed = _FLEET | {"grid": None, "hours": 5, "step_s": 1}
    runs = sweeper.series("ziras", fixed, {"controller.ziras.regression": [False, True]})
    plain, corrected = runs[False], runs[True]

    def draw(panels: list[Axes]) -> None:
        for axes, state in zip(panels, ("on", "off"), strict=True):
            axes.plot(by_hour(corrected[f"locked_{state}"]), color=RED, lw=1, label="actual")
            axes.plot(by_hour(plain[f"estimated_{state}"]), color=BLUE, lw=1, label="estimated")
            estimate = by_hour(corrected[f"estimated_{state}"])
            axes.plot(estimate, color=ORANGE, lw=1, label="with the regression")
            axes.set(title=f"Share locked {state}", xlabel="Time (h)")
        legend_above(panels[0])

    rows = [
        falling(
            f"Fig. 1: mean error of the share locked {state}, without and with the regression",
            "less with it",
            [
                (run[f"estimated_{state}"] - run[f"locked_{state}"].shift()).abs().mean()
                for run in (plain, corrected)
            ],
        )
        for state in ("on", "off")
    ]
    says = (
        "the plain estimate of the locked shares has an offset. The regression removes most of it."
    )
    method = f"{_DEVICES:,} fridges for 5 h of synthetic frequency, at 1 s steps and with no grid."
    return Exhibit("Fig. 1: the locked shares", says, method, rows, draw, (2, 1))


def controllability_limit(sweeper: Sweeper) -> Exhibit:
    fixed = _FLEET | {"step_s": 0.9}
    runs = sweeper.series("ziras", fixed, {"controller.ziras.limit": [False, True]})
    after_loss = [run.loc[_LOSS_AT_S:] for run in runs.values()]

    def draw(panels: list[Axes]) -> None:
        for column, (limited, run) in enumerate(runs.items()):
            power, frequency = panels[column], panels[column + 2]
            shown, case = run.loc[_LOSS_AT_S - 20 :], "with" if limited else "without"
            power.plot(shown["target_w"] / 1000, color=GREY, lw=0.6, label="wanted")
            power.plot(shown["power_w"] / 1000, color=BLUE, lw=0.9, label="given")
            frequency.plot(shown["frequency_hz"], lw=0.9)
            power.set(title=f"Power {case} the limit (kW)")
            frequency.set(title=f"Frequency {case} the limit (Hz)", xlabel="Time (s)")
        legend_above(panels[1])
        panels[1].sharey(panels[0])
        panels[3].sharey(panels[2])
        for axes in panels:
            axes.autoscale(axis="y")

    least = after_loss[0]["controllability"].min()
    rows = [
        claim("Fig. 5: least index without the limit", "negative", least, least < 0, "below 0"),
        falling(
            "Fig. 6: mean error of the estimated duty cycle, without and with the limit",
            "less with it",
            [(run["estimated_duty"] - run["duty"].shift()).abs().mean() for run in after_loss],
        ),
        falling(
            "Fig. 6: mean error of the fleet's power, without and with the limit (kW)",
            "less with it",
            [(run["power_w"] - run["target_w"]).abs().mean() / 1000 for run in after_loss],
        ),
    ]
    says = (
        "at a PRT of 0.9 s and with no limit, the index goes negative, the estimates lose touch "
        "with the fleet and it behaves wildly. With the limit the algorithm is stable, though too "
        "many fridges are locked to follow the frequency closely."
    )
    method = (
        f"{_METHOD} The power is that of area 1's fleet, before it is scaled up. That fleet gives "
        "only 2 % of the grid's reserve, so its error hardly shows in the frequency."
    )
    return Exhibit("Figs. 5 and 6: the limit on the index", says, method, rows, draw, (2, 2))


def _draw_frequencies(axes: Axes, runs: Mapping[str, pd.DataFrame], title: str) -> None:
    for label, run in runs.items():
        axes.plot(run["frequency_hz"].loc[_LOSS_AT_S - 5 : _LOSS_AT_S + 100], lw=1, label=label)
    axes.set(title=title, xlabel="Time (s)")
    legend_above(axes)


def low_inertia(sweeper: Sweeper) -> Exhibit:
    varied = {"grid.inertia_s": [6, 3], "grid.fleet_share": [0, 1]}
    runs = sweeper.series("ziras", _IDEAL, varied)
    nadir_hz = sweeper.cases("ziras", _IDEAL, varied).set_index(list(varied))["nadir_hz"]

    def draw(panels: list[Axes]) -> None:
        shown = {"generators": runs[3, 0], "fridges, PRT 0.2 s": runs[3, 1]}
        _draw_frequencies(panels[0], shown, "Frequency at H = 3 s (Hz)")

    row = rising(
        "Fig. 8: nadir gained by fridges over generators, at H = 6 s and 3 s (Hz)",
        "more at 3 s",
        [nadir_hz[inertia_s, 1] - nadir_hz[inertia_s, 0] for inertia_s in (6, 3)],
    )
    says = (
        "with half the inertia, fridges improve on generators still more. They contain the fall "
        "within seconds, which largely makes up for the low inertia."
    )
    return Exhibit("Fig. 8: low inertia", says, _IDEAL_METHOD, [row], draw, (1, 1))


def ramp_at_low_inertia(sweeper: Sweeper) -> Exhibit:
    fixed = _IDEAL | {"reserve.ramp_s": 3}
    varied = {"grid.inertia_s": [6.0, 3.0], "step_s": [0.2, 1.0]}
    runs = sweeper.series("ziras", fixed, varied)
    cases = sweeper.cases("ziras", fixed, varied).set_index(list(varied))

    def draw(panels: list[Axes]) -> None:
        shown = {f"PRT {step_s:g} s": runs[3, step_s] for step_s in varied["step_s"]}
        _draw_frequencies(panels[0], shown, "Frequency at H = 3 s, with a 3 s ramp (Hz)")

    stable = cases["stable"][3, 1.0]
    verdict = "stable" if stable else "unstable"
    rows = [
        rising(
            "Fig. 10: drop at PRT 0.2 s, at H = 6 s and 3 s (Hz)",
            "larger at 3 s",
            [50 - cases["nadir_hz"][inertia_s, 0.2] for inertia_s in (6, 3)],
        ),
        claim(
            "Fig. 10: PRT 1 s at H = 3 s", "stable", verdict, stable, "the swing at least halves"
        ),
    ]
    says = (
        "with a 3 s ramp and half the inertia the frequency falls further, but the grid stays "
        "stable at longer PRTs."
    )
    return Exhibit("Fig. 10: a ramp at low inertia", says, _IDEAL_METHOD, rows, draw, (1, 1))


def _index_maps(
    sweeper: Sweeper, number: int, title: str, says: str, lockouts: Mapping[str, Any]
) -> Exhibit:
    """The least index by each area's PRT, for an immediate response and for a ramp."""
    fixed = {**_FLEET, **lockouts, "hours": 0.125}
    varied = {"reserve.ramp_s": [0, 3], "step_s": _PRTS_S, "grid.other_step_s": _PRTS_S}
    index = sweeper.cases("ziras", fixed, varied).set_index(list(varied))["controllability"]
    maps = {"Immediate": index.xs(0).unstack(), "With a 3 s ramp": index.xs(3).unstack()}

    def draw(panels: list[Axes]) -> None:
        for axes, (name, table) in zip(panels, maps.items(), strict=True):
            _draw_map(axes, table, index.max())
            axes.set_title(f"{name}: least index (%)")

    indices = [table.to_numpy() for table in maps.values()]
    rows = [
        rising(
            f"Fig. {number}: mean of the least index, immediate and with the ramp",
            "larger with the ramp",
            [one.mean() for one in indices],
            if_not=OTHER_SWINGS,
        ),
        rising(
            f"Fig. {number}: cases that keep control, immediate and with the ramp",
            "more with the ramp",
            [(one > 0).sum() for one in indices],
            if_not=OTHER_SWINGS,
        ),
    ]
    method = f"{_METHOD} The left panel is the paper's Fig. {number - 1}. Control is lost at 0."
    return Exhibit(f"Fig. {number}: {title}", says, method, rows, draw)


def _draw_map(axes: Axes, table: pd.DataFrame, highest: float) -> None:
    # The scale reaches past the highest value, so that black text can be read on every cell.
    values = table.to_numpy()
    axes.imshow(values, "Blues", vmin=0, vmax=1.6 * highest, origin="lower", aspect="auto")
    for row, indices in enumerate(values):
        for column, index in enumerate(indices):
            colour = "black" if index > 0 else RED
            text = f"{100 * index:.2f}" if index > 0 else "lost"
            axes.text(column, row, text, ha="center", va="center", size=8.5, color=colour)
    axes.set_xticks(range(len(table.columns)), table.columns)
    axes.set_yticks(range(len(table.index)), table.index)
    axes.set(xlabel="PRT of area 2 (s)", ylabel="PRT of area 1 (s)")
    axes.grid(False)


def ramp_with_lockouts(sweeper: Sweeper) -> Exhibit:
    says = (
        "an immediate response loses control from a PRT of 0.3 s. A 3 s ramp locks fewer fridges, "
        "so the margins are larger and control is kept at longer PRTs."
    )
    return _index_maps(sweeper, 12, "a ramp, with lockouts", says, {})


def ramp_with_halved_lockouts(sweeper: Sweeper) -> Exhibit:
    says = (
        "halved lockouts raise the index, but an immediate response still leaves little margin. A "
        "ramp improves it a good deal."
    )
    return _index_maps(sweeper, 14, "a ramp, with halved lockouts", says, HALVED_LOCKOUTS)


EXHIBITS = (
    locked_shares,
    controllability_limit,
    low_inertia,
    ramp_at_low_inertia,
    ramp_with_lockouts,
    ramp_with_halved_lockouts,
)
