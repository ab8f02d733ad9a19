"""Each fridge's state and temperature through a trial."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.collections import PolyCollection

from coldloop.arrays import Flags, Floats
from coldloop.control.estimate.cycles import is_running
from coldloop.control.estimate.thermometer import PLAUSIBLE_C
from coldloop.control.site import CONFIRMED, FridgeSpec
from coldloop.devices import Quantity
from coldloop.metrics.alarms import read_alarms
from coldloop.records.trial import RecordedTrial
from coldloop.reports.page import RED, Page
from coldloop.reports.raster import (
    ALARM,
    NO_DATA,
    RESTING,
    RUNNING,
    SHED,
    STATE_COLOURS,
    draw_states,
)
from coldloop.reports.trial.outlines import Outlines, TimeAxis, named_chunks, reading_chunks

_LEAD_S = 3600.0
"""How much of the observation is shown."""
_COLUMNS = 1200
_MOST_ROWS = 500
"""The plot has no more rows of pixels."""
_MOST_PANELS = 50
_PANELS_IN_A_ROW = 5


def plot_fridges(page: Page, run: RecordedTrial, axis: TimeAxis) -> None:
    """Plot each fridge's state and temperature.

    Args:
        page: The report to add to.
        run: The trial's record.
        axis: The stretch of time to show. The end of the observation is shown before it.
    """
    if axis.last_s is None:
        return
    first_s = max(axis.zero_s - _LEAD_S, 0.0)
    if run.packed_readings or run.lacks_observation:
        first_s = max(first_s, run.select_value("SELECT time_s FROM readings LIMIT 1") or 0.0)
    time_s = np.linspace(first_s, max(axis.last_s, first_s + 1), _COLUMNS)
    axis, step = axis.in_minutes(), math.ceil(len(run.setup.fridges) / _MOST_ROWS)
    specs = run.setup.fridges[::step]
    states = _states(run, specs, time_s, keep_brief=axis.is_long)
    caption = "Each compressor's state, from its plug's reports."
    if step > 1:
        caption += f" One fridge in {step} is shown."
    if axis.is_long:
        caption += f" A column is {(time_s[1] - time_s[0]) / 60:.0f} min wide. It shows any shed"
        caption += " in that time, or else any gap in the data, however brief."
    left, right = axis.place(time_s[[0, -1]])
    with page.plot(caption, height=min(0.15 * len(specs), 6.0) + 0.7) as (axes,):
        draw_states(axes, states, [spec.name for spec in specs], left, right)
        axes.set_xlabel(f"Time ({axis.unit})")
    _plot_temperatures(page, run, specs, axis, time_s, states)


def _plot_temperatures(
    page: Page,
    run: RecordedTrial,
    specs: Sequence[FridgeSpec],
    axis: TimeAxis,
    time_s: Floats,
    states: Floats,
) -> None:
    reporting = {
        device
        for (device,) in run.select(
            "SELECT DISTINCT device FROM readings WHERE quantity = ? AND time_s >= ?",
            (Quantity.TEMPERATURE, time_s[0]),
        )
    }
    measured = [fridge for fridge, spec in enumerate(specs) if spec.thermometer in reporting]
    longest_shed = sorted(measured, key=lambda fridge: -(states[fridge] == SHED).sum())
    chosen = sorted(longest_shed[:_MOST_PANELS])
    if not chosen:
        return
    thermometers = [specs[fridge].thermometer or "" for fridge in chosen]
    outlines = Outlines(axis, side_by_side=min(len(chosen), _PANELS_IN_A_ROW))
    for device, values in reading_chunks(run, Quantity.TEMPERATURE, time_s[0], thermometers):
        outlines.add(device, values.where(values.between(*PLAUSIBLE_C)))
    temperatures_c = outlines.series()

    caption = f"Measured temperature (°C) against time ({axis.unit}): blue while running, "
    caption += "red while shed, the service limit dashed."
    if len(chosen) < len(measured):
        caption += f" Shown are the {len(chosen)} of {len(measured)} that were shed longest."
    names, places = [specs[fridge].name for fridge in chosen], axis.place(time_s)
    height = 1.25 if len(chosen) > _PANELS_IN_A_ROW else 2.2
    labels = (f"Time ({axis.unit})", "Temperature (°C)")
    with page.panels(caption, names, _PANELS_IN_A_ROW, height, labels) as panels:
        for axes, fridge, thermometer in zip(panels, chosen, thermometers, strict=True):
            values = temperatures_c[thermometer]
            axes.plot(axis.place(values.index), values.to_numpy(), color="#111827", linewidth=1)
            for state in (RUNNING, SHED):
                bands = PolyCollection(
                    _bands(places, states[fridge] == state),
                    facecolor=STATE_COLOURS[state],
                    alpha=0.45,
                    transform=axes.get_xaxis_transform(),
                )
                axes.add_collection(bands, autolim=False)
            if (limit_c := run.meta.get("limit_c", {}).get(specs[fridge].name)) is not None:
                axes.plot(places[[0, -1]], [limit_c] * 2, "--", color=RED, linewidth=0.8)
            axes.set_xlim(places[0], places[-1])


def _bands(places: Floats, where: Flags) -> list[list[tuple[float, float]]]:
    """A rectangle of the axes' full height for each stretch of `places` in which `where` holds."""
    edges = np.flatnonzero(np.diff(where, prepend=False, append=False)).clip(max=len(where) - 1)
    return [[(a, 0), (a, 1), (b, 1), (b, 0)] for a, b in places[edges].reshape(-1, 2)]


class _Sampled:
    """A series that comes in chunks, at each of the times `time_s`. A value holds for `for_s`."""

    def __init__(self, time_s: Floats, for_s: float) -> None:
        self.values = np.full(len(time_s), np.nan)
        """The latest value at each time, or NaN if that is too old."""
        self.had_gap = np.zeros(len(time_s), dtype=bool)
        """Whether a gap began between each time and the next."""
        self.had_positive = np.zeros(len(time_s), dtype=bool)
        """Whether a value above zero came between each time and the next."""
        self._time_s, self._for_s = time_s, for_s
        self._last_s = -np.inf

    def add(self, chunk: "pd.Series[float]") -> None:
        at_s, values = chunk.index.to_numpy(), chunk.to_numpy()
        latest = at_s.searchsorted(self._time_s, side="right") - 1
        fresh = self._time_s - at_s[latest] <= self._for_s
        reached = latest >= 0
        self.values[reached] = np.where(fresh, values[latest], np.nan)[reached]

        stale_s = np.concatenate([[self._last_s], at_s[:-1]]) + self._for_s
        self._last_s = at_s[-1]
        self._mark(self.had_gap, stale_s[stale_s < at_s])
        self._mark(self.had_gap, at_s[np.isnan(values)])
        self._mark(self.had_positive, at_s[values > 0])

    def _mark(self, flags: Flags, at_s: Floats) -> None:
        columns = self._time_s.searchsorted(at_s, side="right") - 1
        flags[columns[columns >= 0]] = True


def _states(
    run: RecordedTrial, specs: Sequence[FridgeSpec], time_s: Floats, keep_brief: bool
) -> Floats:
    """A row for each fridge of its state at each time.

    With `keep_brief`, a shed or a gap between two of the times shows at the earlier one.
    """
    stale_s, lease_s = run.guard.power_stale_s, run.guard.lease_s
    power: dict[str, _Sampled] = defaultdict(lambda: _Sampled(time_s, stale_s))
    meters, plugs = [spec.power_meter for spec in specs], [spec.plug for spec in specs]
    for device, power_w in reading_chunks(run, Quantity.POWER, time_s[0] - stale_s, meters):
        power[device].add(power_w)
    switched_off: dict[str, _Sampled] = defaultdict(lambda: _Sampled(time_s, lease_s))
    for plug, is_off in named_chunks(
        run,
        "SELECT done_s AS time_s, device AS name, command = 'off' AS value FROM commands "
        "JOIN outcomes USING (id) WHERE outcome = ? "
        f"AND device IN ({', '.join('?' * len(plugs))}) ORDER BY id",
        [CONFIRMED, *plugs],
    ):
        switched_off[plug].add(is_off)
    alarmed: dict[str, Flags] = defaultdict(lambda: np.zeros(len(time_s), dtype=bool))
    for alarm in read_alarms(run):
        alarmed[alarm.subject] |= (time_s >= alarm.time_s) & (time_s < (alarm.ended_s or math.inf))

    def row(spec: FridgeSpec) -> Floats:
        power_w, off = power[spec.power_meter], switched_off[spec.plug]
        is_shed, no_data = off.values == 1, np.isnan(power_w.values)
        if keep_brief:
            is_shed |= off.had_positive
            no_data |= power_w.had_gap
        running = is_running(power_w.values, spec.running_above_w)
        fits = [alarmed[spec.name], is_shed, no_data, running]
        return np.select(fits, [ALARM, SHED, NO_DATA, RUNNING], RESTING)

    return np.array([row(spec) for spec in specs])
