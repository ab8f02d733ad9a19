"""The plots of a replay's report."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from numpy.typing import ArrayLike

from coldloop.arrays import Floats
from coldloop.replays.comparison import RunComparison
from coldloop.replays.field_logs import Played
from coldloop.replays.scoring import FridgeScore, scored_rests
from coldloop.replays.timeline import Window
from coldloop.reports.page import BLUE, GREEN, GREY, ORANGE, RED, Page, legend_above
from coldloop.reports.raster import SHED, draw_states, name_rows

_MOST_PANELS = 24
_MOST_POINTS = 4000
_OFF_THE_SCALE = "Extreme outliers lie outside the axes."
_CLOSE_UP_S = (-900.0, 1500.0)


def _place(window: Window, elapsed_s: ArrayLike) -> Floats:
    """Along the time axis: dates, or minutes if the log has none."""
    time_s = np.asarray(elapsed_s, dtype=float)
    if window.log.start is None:
        return np.asarray((window.from_s + time_s) / 60)
    start_days = float(date2num(window.time(0)))  # type: ignore[no-untyped-call]
    return np.asarray(start_days + time_s / 86400)


def _label_time(axes: Axes, window: Window) -> None:
    if (start := window.log.start) is None:
        axes.set_xlabel("Time (min)")
        return
    locator = AutoDateLocator()  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    axes.set_xlabel("Time (UTC)" if start.tzinfo else "Time, as in the log")


def plot_replay(page: Page, played: Played) -> None:
    if not played.trace.running:  # it was stopped before it began
        return
    length_s, sheds = played.window.length_s, played.trace.sheds
    caption = "The frequency, the fleet's power and each compressor's state."
    _plot_stretch(page, played, 0.0, length_s, caption)
    if sheds and length_s > 3 * (_CLOSE_UP_S[1] - _CLOSE_UP_S[0]):
        samples = played.trace.frame()
        deepest_s = samples["time_s"].to_numpy()[samples["shed_w"].argmax()]
        from_s, to_s = np.clip(np.add(_CLOSE_UP_S, deepest_s), 0, length_s)
        _plot_stretch(page, played, from_s, to_s, "The same around the time when most was shed.")


def _plot_stretch(page: Page, played: Played, from_s: float, to_s: float, caption: str) -> None:
    window, trace, samples = played.window, played.trace, played.trace.frame()
    heights = [1.8, 2.0, min(0.2 * len(trace.names), 6.0) + 0.5]
    with page.plot(
        caption, rows=3, height=sum(heights) / 3 + 0.2, sharex=True, height_ratios=heights
    ) as (grid, power, states):
        time_s, frequency_hz = _envelope(
            played.frequency.time_s, played.frequency.values, from_s, to_s
        )
        grid.step(_place(window, time_s), frequency_hz, where="post", color=BLUE, linewidth=1)
        for label, level_hz in trace.thresholds_hz.items():
            grid.axhline(level_hz, color=RED, linewidth=0.8, linestyle="--", label=label)
        if trace.thresholds_hz:
            legend_above(grid)
        grid.set_ylabel("Frequency (Hz)")

        shown = samples[samples["time_s"].between(from_s, to_s)]
        at = _place(window, shown["time_s"])
        power.stackplot(
            at,
            shown["reserve_w"],
            shown["fridges_w"] - shown["reserve_w"],
            labels=["could be shed (reserve)", "could not be shed"],
            colors=[GREEN, "#d1d5db"],
            step="post",
            linewidth=0,
        )
        power.step(at, shown["shed_w"], where="post", color=RED, label="shed")
        # A compressor's inrush would flatten all else.
        top_w = max(shown["fridges_w"].quantile(0.995), shown["shed_w"].max())
        power.set_ylim(0, 1.1 * top_w if top_w > 0 else 1)
        power.set_ylabel("Power (W)")
        legend_above(power)

        _plot_states(states, played)
        states.set_xlim(*_place(window, [from_s, to_s]))
        _label_time(states, window)


def _envelope(time_s: Floats, values: Floats, from_s: float, to_s: float) -> tuple[Floats, Floats]:
    """At most a few thousand points, which keep every peak and dip."""
    first, last = time_s.searchsorted([from_s, to_s], side="right")
    time_s, values = time_s[first - 1 : last + 1], values[first - 1 : last + 1]
    if len(time_s) <= _MOST_POINTS:
        return time_s, values
    bins = np.arange(0, len(time_s), math.ceil(2 * len(time_s) / _MOST_POINTS))
    extremes = np.stack([np.fmin.reduceat(values, bins), np.fmax.reduceat(values, bins)], axis=1)
    return time_s[bins].repeat(2), extremes.ravel()


def _plot_states(axes: Axes, played: Played) -> None:
    window, trace = played.window, played.trace
    time_s, names = trace.frame()["time_s"].to_numpy(), trace.names
    # A state is 0 with no trusted reading, 1 while the compressor is off and 2 while it runs.
    states = (np.array(trace.trusted, dtype=np.int8) + np.array(trace.running)).T
    rows = {name: row for row, name in enumerate(names)}
    for shed in trace.sheds:
        first, last = time_s.searchsorted([shed.time_s, shed.time_s + shed.duration_s])
        states[rows[shed.fridge], first:last] = SHED
    left, right = _place(window, [time_s[0], max(time_s[-1], time_s[0] + 1)])
    draw_states(axes, states, names, left, right)


def plot_differences(page: Page, found: RunComparison, zero_s: float) -> None:
    names = sorted({one.fridge for one in found.differences})
    rows = {name: row for row, name in enumerate(names)}
    caption = "The decisions that differ. Sheds point down, and restores up."
    with page.plot(caption, height=min(0.18 * len(names), 6.0) + 1.0) as (axes,):
        for side, colour, lift in (("record", GREY, -0.15), ("replay", ORANGE, 0.15)):
            for action, marker in (("shed", "v"), ("restore", "^")):
                own = [
                    one for one in found.differences if (one.only_in, one.action) == (side, action)
                ]
                axes.plot(
                    [one.time_s - zero_s for one in own],
                    [rows[one.fridge] + lift for one in own],
                    marker,
                    color=colour,
                    label=f"only in the {side}" if action == "shed" else None,
                )
        name_rows(axes, names)
        axes.set_ylim(len(names) - 0.4, -0.6)
        axes.margins(x=0.02)
        axes.set_xlabel("Time (s)")
        legend_above(axes)


def plot_predictions(page: Page, scores: Sequence[FridgeScore], model_name: str) -> None:
    scored = [score for score in scores if scored_rests(score)]
    if not scored:
        return
    true_s, predicted_s, baseline_s = np.array(
        [
            (period.length_s, period.predicted_s, period.baseline_s)
            for score in scored
            for period in scored_rests(score)
        ]
    ).T
    caption = (
        "Left: predicted against true off periods. Right: the share of the predictions whose "
        f"error is at most a given size. {_OFF_THE_SCALE}"
    )
    with page.plot(caption, columns=2, height=3.0) as (against, within):
        for values_s, colour, label in (
            (baseline_s, ORANGE, "as long as last time"),
            (predicted_s, BLUE, f"{model_name} model"),
        ):
            against.plot(true_s / 60, values_s / 60, ".", color=colour, alpha=0.6)
            within.ecdf(
                np.maximum(100 * abs(values_s / true_s - 1), 0.1), color=colour, label=label
            )
        against.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
        top_min = _top_min(against, true_s)
        against.set(xlim=(0, top_min), ylim=(0, top_min))
        against.set(xlabel="True off period (min)", ylabel="Predicted (min)")
        within.set(xlabel="Error (%)", ylabel="Share of predictions", xscale="log")
        within.xaxis.set_major_formatter("{x:g}")
        legend_above(within)
    _plot_each(page, scored)


def _top_min(axes: Axes, true_s: Floats) -> float:
    """The end of an axis of off periods. One outage of hours would flatten all else."""
    longest_min = max(axes.dataLim.y1, true_s.max() / 60)
    return float(min(1.15 * longest_min, 3 * np.quantile(true_s, 0.95) / 60))


def _plot_each(page: Page, scored: Sequence[FridgeScore]) -> None:
    caption = (
        "The length of each off period (min) against time (h). The true length is black, the "
        "model's prediction blue, the baseline orange, and the guard's cautious bound green. "
        f"{_OFF_THE_SCALE}"
    )
    if len(scored) > _MOST_PANELS:
        caption += f" Shown are the first {_MOST_PANELS} of {len(scored)} fridges."
    shown = scored[:_MOST_PANELS]
    names, labels = [score.name for score in shown], ("Time (h)", "Off period (min)")
    with page.panels(caption, names, 3, 1.7, labels) as panels:
        for axes, score in zip(panels, shown, strict=True):
            start_s, true_s, predicted_s, baseline_s, bound_s = np.array(score.rests).T
            axes.plot(start_s / 3600, true_s / 60, ".-", color="#111827", linewidth=0.8)
            axes.plot(start_s / 3600, baseline_s / 60, "x", color=ORANGE, markersize=4)
            axes.plot(start_s / 3600, predicted_s / 60, ".", color=BLUE, markersize=4)
            axes.plot(start_s / 3600, bound_s / 60, "_", color=GREEN, markersize=4)
            axes.margins(x=0.04)
            axes.locator_params(nbins=4 if len(shown) > 1 else 8)
            axes.set_ylim(0, _top_min(axes, true_s))
