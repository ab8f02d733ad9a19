"""The plots of a trial's report."""

import math
from collections.abc import Collection
from itertools import pairwise

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from coldloop.analysis.page import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, Page, legend_above
from coldloop.control.controller import Phase
from coldloop.control.cycles import RUNNING_ABOVE_W
from coldloop.control.site import BATTERY, CONFIRMED, DUMP_LOAD, METER, FridgeSpec
from coldloop.control.snapshot import Floats
from coldloop.control.tracker import PLAUSIBLE_C
from coldloop.devices import Quantity
from coldloop.trial.delivery import MINUTE_S, ReserveResult, reserve_gauges, window_means
from coldloop.trial.metrics import TrialResult
from coldloop.trial.recorded import RecordedTrial

_LEAD_S = 3600.0
"""How much of the observation the fridges' plots show."""
_MOST_PANELS = 50
_MOST_NAMES = 50
_STATES = {"no data": "#ffffff", "resting": "#e5e7eb", "running": "#9cc7e4", "shed": RED}
_OWN_GAUGES = {"fridges_w", "base_load_w", "battery_set_point_w", "dump_load_set_point_w"}
_EMPTY: "pd.Series[float]" = pd.Series(dtype=float, index=pd.Index([], dtype=float))


def zero_s(run: RecordedTrial) -> float:
    """Reports count time from the start of the script, if the run got that far."""
    return run.script_start_s if math.isfinite(run.script_start_s) else 0.0


def _gauges(run: RecordedTrial) -> dict[str, "pd.Series[float]"]:
    gauges = run.frame("gauges").query(f"time_s >= {zero_s(run)}").set_index("time_s")
    return {str(name): values for name, values in gauges.groupby("name")["value"]}


def plot_grid(page: Page, run: RecordedTrial, result: TrialResult) -> None:
    start_s, nominal_hz, gauges = zero_s(run), run.setup.nominal_hz, _gauges(run)
    frequency = run.series(Quantity.FREQUENCY, start_s).get(METER, _EMPTY)
    frequency = frequency.where((frequency - nominal_hz).abs() <= run.guard.frequency_range_hz)
    power = run.series(Quantity.POWER, start_s)
    flows = {
        "at the meter": (power.get(METER), GREY),
        "battery": (power.get(BATTERY, gauges.get("battery_set_point_w")), GREEN),
        "base load": (gauges.get("base_load_w"), PURPLE),
    }
    dump_load = power.get(DUMP_LOAD, gauges.get("dump_load_set_point_w"))
    has_flows = any(values is not None for values, _ in flows.values())
    caption = (
        "Frequency, the fridges' reported power and the other power flows. Triangles mark steps."
    )
    with page.plot(caption, rows=2 + has_flows, height=2.1, sharex=True) as axes:
        axes[0].plot(frequency.index - start_s, frequency, color=BLUE)
        axes[0].axhline(nominal_hz, color=GREY, linewidth=0.8)
        for label, level_hz in run.meta.get("thresholds_hz", {}).items():
            axes[0].axhline(level_hz, color=RED, linewidth=0.8, linestyle="--", label=label)
        if result.steps:
            at_s = [
                run.phase_starts_s[Phase.CONTROL] + step.time_s - start_s for step in result.steps
            ]
            edge = axes[1].get_xaxis_transform()
            axes[1].plot(at_s, [0.04] * len(at_s), "^", color=RED, transform=edge, markersize=5)
        fridges = gauges.get("fridges_w", _EMPTY)
        axes[1].step(fridges.index - start_s, fridges, where="post", color=BLUE, label="fridges")
        if dump_load is not None:
            axes[1].step(
                dump_load.index - start_s, dump_load, where="post", color=ORANGE, label="dump load"
            )
        axes[1].set_ylim(bottom=0)
        for label, (values, colour) in flows.items():
            if values is not None:
                axes[2].plot(values.index - start_s, values / 1000, color=colour, label=label)
        for one, label in zip(axes, ("Frequency (Hz)", "Power (W)", "Power (kW)"), strict=False):
            one.set_ylabel(label)
            _shade_phases(one, run)
            if one.get_legend_handles_labels()[0]:
                legend_above(one)
        axes[-1].set_xlabel("Time (s); the control phase is shaded")


def _shade_phases(axes: Axes, run: RecordedTrial, unit_s: float = 1.0) -> None:
    for (phase, from_s), (_, to_s) in pairwise(run.phase_starts_s.items()):
        if phase is Phase.CONTROL:
            span = ((from_s - zero_s(run)) / unit_s, (to_s - zero_s(run)) / unit_s)
            axes.axvspan(*span, color=GREEN, alpha=0.08, linewidth=0)


def plot_reserve(page: Page, run: RecordedTrial, result: ReserveResult) -> None:
    gauges = reserve_gauges(run)
    means = window_means(gauges, MINUTE_S)
    minutes = (means.index - zero_s(run)) / 60
    caption = "The fleet against the policy's baseline, in one-minute means, and what it has left."
    with page.plot(caption, rows=3, height=2.1, sharex=True) as (power, reduction, left):
        power.plot(minutes, means["baseline_w"], color=GREY, label="baseline")
        power.plot(minutes, means["baseline_w"] - means["delivered_w"], color=BLUE, label="fridges")
        power.set_ylabel("Power (W)")
        reduction.plot(minutes, means["delivered_w"], color=BLUE, label="delivered")
        reduction.plot(
            (gauges.index - zero_s(run)) / 60, gauges["request_w"], color=ORANGE, label="request"
        )
        reduction.set_ylabel("Reduction (W)")
        label = f"could be held for {result.capacity_for_s / 60:.0f} min more"
        left.plot(minutes, means["capacity_w"], color=GREEN, label=label)
        left.set_ylabel("Capacity (W)")
        left.set_ylim(bottom=0)
        left.set_xlabel("Time (min); the control phase is shaded")
        for axes in (power, reduction, left):
            _shade_phases(axes, run, 60)
            legend_above(axes)


def plot_gauges(page: Page, run: RecordedTrial, shown: Collection[str] = ()) -> None:
    """The policy's own figures, those of one unit together, but for those already `shown`."""
    by_unit: dict[str, dict[str, pd.Series[float]]] = {}
    for name, values in _gauges(run).items():
        if name not in {*_OWN_GAUGES, *shown} and values.notna().any():
            unit = "_per_".join(part.rpartition("_")[2] for part in name.split("_per_"))
            by_unit.setdefault(unit, {})[name] = values
    if not by_unit:
        return
    with page.plot("The policy's own figures.", rows=len(by_unit), height=1.9, sharex=True) as axes:
        for one, group in zip(axes, by_unit.values(), strict=True):
            for name, values in group.items():
                one.plot(values.index - zero_s(run), values, label=name)
            _shade_phases(one, run)
            legend_above(one)
        axes[-1].set_xlabel("Time (s)")


def plot_fridges(page: Page, run: RecordedTrial) -> None:
    start_s, specs = zero_s(run), run.setup.fridges
    first_s = max(start_s - _LEAD_S, 0.0)
    last_s = max(run.frame("cycles")["time_s"].max(), first_s + 1)
    if math.isnan(last_s):
        return
    time_s = np.linspace(first_s, last_s, 1200)
    minutes = (time_s - start_s) / 60
    states = _states(run, time_s)
    height = min(0.15 * len(specs), 6.0) + 0.7
    with page.plot("Each compressor's state, from its plug's reports.", height=height) as (axes,):
        extent = (minutes[0], minutes[-1], len(specs) - 0.5, -0.5)
        colours = ListedColormap(list(_STATES.values()))
        axes.imshow(
            states, colours, aspect="auto", interpolation="nearest", vmin=0, vmax=3, extent=extent
        )
        if len(specs) <= _MOST_NAMES:
            axes.set_yticks(range(len(specs)), [spec.name[:30] for spec in specs], fontsize=8)
        axes.grid(False)
        axes.set_xlabel("Time (min)")
        patches = [
            Patch(fc=colour, ec=GREY, lw=0.4, label=name) for name, colour in _STATES.items()
        ]
        axes.legend(
            handles=patches, loc="lower right", bbox_to_anchor=(1, 1), ncols=4, borderaxespad=0
        )
    _plot_temperatures(page, run, minutes, states)


def _plot_temperatures(page: Page, run: RecordedTrial, minutes: Floats, states: Floats) -> None:
    start_s, specs = zero_s(run), run.setup.fridges
    temperatures = run.series(Quantity.TEMPERATURE, start_s + 60 * minutes[0])
    measured = [fridge for fridge, spec in enumerate(specs) if spec.thermometer in temperatures]
    chosen = sorted(
        sorted(measured, key=lambda fridge: -(states[fridge] == 3).sum())[:_MOST_PANELS]
    )
    if not chosen:
        return
    caption = "Measured temperature (°C) against time (min): blue while running, red while shed, "
    caption += "the service limit dashed."
    if len(chosen) < len(measured):
        caption += f" Shown are the {len(chosen)} of {len(measured)} that were shed longest."
    columns = min(len(chosen), 5)
    rows = math.ceil(len(chosen) / columns)
    with page.plot(caption, rows, columns, height=1.15 if rows > 1 else 2.2, sharex=True) as panels:
        for axes, fridge in zip(panels, chosen, strict=False):
            spec = specs[fridge]
            values = temperatures[spec.thermometer or ""]
            axes.plot(
                (values.index - start_s) / 60,
                values.where(values.between(*PLAUSIBLE_C)),
                color="#111827",
                linewidth=1,
            )
            for state, colour in ((2, _STATES["running"]), (3, RED)):
                where, edge = states[fridge] == state, axes.get_xaxis_transform()
                axes.fill_between(
                    minutes, 0, 1, where=where, color=colour, alpha=0.45, lw=0, transform=edge
                )
            if (limit_c := run.meta.get("limit_c", {}).get(spec.name)) is not None:
                axes.axhline(limit_c, color=RED, linewidth=0.8, linestyle="--")
            axes.set_title(spec.name[:24], fontsize=8.5, pad=2)
            axes.tick_params(labelsize=8)
            axes.grid(False)
        for axes in panels[len(chosen) :]:
            axes.set_visible(False)


def _states(run: RecordedTrial, time_s: Floats) -> Floats:
    """A row for each fridge of indices into `_STATES`."""
    power = run.series(Quantity.POWER, time_s[0] - run.guard.power_stale_s)
    commands = run.frame("commands").query(f"command != 'set' and outcome == '{CONFIRMED}'")
    shed = (commands["command"] == "off").astype(float).set_axis(commands["done_s"])
    sheds = {str(plug): own for plug, own in shed.groupby(commands["device"].to_numpy())}

    def row(spec: FridgeSpec) -> Floats:
        power_w = _held(power.get(spec.power_meter, _EMPTY), time_s, run.guard.power_stale_s)
        running = power_w > (spec.running_above_w or RUNNING_ABOVE_W)
        is_shed = _held(sheds.get(spec.plug, _EMPTY), time_s, run.guard.lease_s) == 1
        return np.select([is_shed, running, np.isfinite(power_w)], [3.0, 2.0, 1.0], 0.0)

    return np.array([row(spec) for spec in run.setup.fridges])


def _held(values: "pd.Series[float]", time_s: Floats, for_s: float) -> Floats:
    """The latest value at each time, or NaN if it is older than `for_s`."""
    at_s = np.concatenate([[-np.inf], values.index])
    latest = at_s.searchsorted(time_s, side="right") - 1
    return np.where(
        time_s - at_s[latest] <= for_s, np.concatenate([[np.nan], values])[latest], np.nan
    )
