"""A trial's frequency, its power flows and its policy's own figures."""

from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise

import pandas as pd
from matplotlib.axes import Axes

from coldloop.control.controller import Phase
from coldloop.control.site import BATTERY, DUMP_LOAD, METER
from coldloop.devices import Quantity
from coldloop.metrics.delivery import MinuteMeans, ReserveResult, reserve_gauge_chunks
from coldloop.metrics.steps import Step
from coldloop.records.trial import LAB_GAUGES, RecordedTrial
from coldloop.reports.page import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, Page, legend_above
from coldloop.reports.trial.outlines import Outlines, TimeAxis, reading_chunks

_EMPTY: "pd.Series[float]" = pd.Series(dtype=float, index=pd.Index([], dtype=float))


def plot_grid(
    page: Page,
    run: RecordedTrial,
    axis: TimeAxis,
    gauges: Mapping[str, "pd.Series[float]"],
    steps: Sequence[Step],
) -> None:
    """Plot the frequency and the power flows.

    Args:
        page: The report to add to.
        run: The trial's record.
        axis: The stretch of time to show.
        gauges: The outline of each gauge.
        steps: The steps to mark.
    """
    frequency, power = _frequency_and_power(run, axis)
    flows = {
        "at the meter": (power.get(METER), GREY),
        "battery": (power.get(BATTERY, gauges.get("battery_set_point_w")), GREEN),
        "base load": (gauges.get("base_load_w"), PURPLE),
    }
    dump_load = power.get(DUMP_LOAD, gauges.get("dump_load_set_point_w"))
    has_flows = any(values is not None for values, _ in flows.values())
    caption = "Frequency, the fridges' reported power and the other power flows."
    if steps:
        caption += " Triangles mark steps."
    if run.script_events:
        caption += " Dotted lines mark the script's events."
    with page.plot(caption, rows=3 if has_flows else 2, height=2.1, sharex=True) as axes:
        axes[0].plot(axis.place(frequency.index), frequency, color=BLUE)
        axes[0].axhline(run.setup.nominal_hz, color=GREY, linewidth=0.8)
        for label, level_hz in run.meta.get("thresholds_hz", {}).items():
            axes[0].axhline(level_hz, color=RED, linewidth=0.8, linestyle="--", label=label)
        _mark_events(axes[0], run, axis)
        if steps:
            at = axis.place([run.phase_starts_s[Phase.CONTROL] + step.time_s for step in steps])
            edge = axes[1].get_xaxis_transform()
            axes[1].plot(at, [0.04] * len(at), "^", color=RED, transform=edge, markersize=5)
        fridges = gauges.get("fridges_w", _EMPTY)
        axes[1].step(axis.place(fridges.index), fridges, where="post", color=BLUE, label="fridges")
        if dump_load is not None:
            at = axis.place(dump_load.index)
            axes[1].step(at, dump_load, where="post", color=ORANGE, label="dump load")
        axes[1].set_ylim(bottom=0)
        for label, (values, colour) in flows.items():
            if values is not None:
                axes[2].plot(axis.place(values.index), values / 1000, color=colour, label=label)
        for one, label in zip(axes, ("Frequency (Hz)", "Power (W)", "Power (kW)"), strict=False):
            one.set_ylabel(label)
            _shade_control(one, run, axis)
            if one.get_legend_handles_labels()[0]:
                legend_above(one)
        axes[-1].set_xlabel(f"Time ({axis.unit}); the control phase is shaded")


def _frequency_and_power(
    run: RecordedTrial, axis: TimeAxis
) -> tuple["pd.Series[float]", dict[str, "pd.Series[float]"]]:
    """The outlines of the meter's plausible frequency, and of the power of all but the fridges."""
    frequency, power = Outlines(axis), Outlines(axis)
    # An island's collapse lies beyond what the guard believes.
    range_hz = run.setup.nominal_hz / 2 if run.script.island else run.guard.frequency_range_hz
    for _, hz in reading_chunks(run, Quantity.FREQUENCY, axis.zero_s, [METER]):
        plausible = (hz - run.setup.nominal_hz).abs() <= range_hz
        frequency.add(METER, hz.where(plausible))
    devices = [METER, BATTERY, DUMP_LOAD]
    for device, power_w in reading_chunks(run, Quantity.POWER, axis.zero_s, devices):
        power.add(device, power_w)
    return frequency.series().get(METER, _EMPTY), power.series()


def _mark_events(axes: Axes, run: RecordedTrial, axis: TimeAxis) -> None:
    edge = axes.get_xaxis_transform()
    for number, event in enumerate(run.script_events, 1):
        if run.script_start_s + event.at_s <= (axis.last_s or 0.0):
            (at,) = axis.place([run.script_start_s + event.at_s])
            axes.axvline(at, color=GREY, linewidth=0.8, linestyle=":")
            axes.text(at, 0.98, f" {number}", color=GREY, transform=edge, va="top")


def _shade_control(axes: Axes, run: RecordedTrial, axis: TimeAxis) -> None:
    for (phase, from_s), (_, to_s) in pairwise(run.phase_starts_s.items()):
        if phase is Phase.CONTROL:
            left, right = axis.place([from_s, to_s])
            axes.axvspan(left, right, color=GREEN, alpha=0.08, linewidth=0)


def plot_reserve(page: Page, run: RecordedTrial, axis: TimeAxis, result: ReserveResult) -> None:
    """Plot how a request was followed.

    Args:
        page: The report to add to.
        run: The trial's record.
        axis: The stretch of time to show.
        result: The trial's figures as a reserve.
    """
    axis, outlines = axis.in_minutes(), _reserve_outlines(run, axis)

    def draw(axes: Axes, name: str, colour: str, label: str) -> None:
        axes.plot(axis.place(outlines[name].index), outlines[name], color=colour, label=label)

    caption = "The fleet against the policy's baseline, in one-minute means, and what it has left."
    with page.plot(caption, rows=3, height=2.1, sharex=True) as (power, reduction, left):
        draw(power, "baseline_w", GREY, "baseline")
        draw(power, "fridges_w", BLUE, "fridges")
        power.set_ylabel("Power (W)")
        draw(reduction, "delivered_w", BLUE, "delivered")
        draw(reduction, "request_w", ORANGE, "request")
        reduction.set_ylabel("Reduction (W)")
        label = f"could be held for {result.capacity_for_s / 60:.0f} min more"
        draw(left, "capacity_w", GREEN, label)
        left.set_ylabel("Capacity (W)")
        left.set_ylim(bottom=0)
        left.set_xlabel(f"Time ({axis.unit}); the control phase is shaded")
        for axes in (power, reduction, left):
            _shade_control(axes, run, axis)
            legend_above(axes)


def _reserve_outlines(run: RecordedTrial, axis: TimeAxis) -> dict[str, "pd.Series[float]"]:
    """The request in each cycle, and the other gauges in one-minute means."""
    outlines, minutes = Outlines(axis), MinuteMeans()

    def add_means(means: pd.DataFrame) -> None:
        outlines.add("fridges_w", means["baseline_w"] - means["delivered_w"])
        for name in ("baseline_w", "delivered_w", "capacity_w"):
            outlines.add(name, means[name])

    for gauges in reserve_gauge_chunks(run):
        outlines.add("request_w", gauges["request_w"])
        add_means(minutes.add(gauges))
    add_means(minutes.last())
    return outlines.series()


def plot_gauges(
    page: Page,
    run: RecordedTrial,
    axis: TimeAxis,
    gauges: Mapping[str, "pd.Series[float]"],
    shown: Collection[str] = (),
) -> None:
    """Plot the policy's own figures, with those of one unit together.

    Args:
        page: The report to add to.
        run: The trial's record.
        axis: The stretch of time to show.
        gauges: The outline of each gauge.
        shown: The gauges to leave out, because another plot has them.
    """
    by_unit: dict[str, dict[str, pd.Series[float]]] = {}
    for name, values in gauges.items():
        if name not in {*LAB_GAUGES, *shown} and values.notna().any():
            unit = "_per_".join(part.rpartition("_")[2] for part in name.split("_per_"))
            by_unit.setdefault(unit, {})[name] = values
    if not by_unit:
        return
    page.heading("The policy")
    with page.plot("The policy's own figures.", rows=len(by_unit), height=1.9, sharex=True) as axes:
        for one, group in zip(axes, by_unit.values(), strict=True):
            for name, values in group.items():
                one.plot(axis.place(values.index), values, label=name)
            _shade_control(one, run, axis)
            legend_above(one)
        axes[-1].set_xlabel(f"Time ({axis.unit})")
