"""A simulated trial's figures over a window that begins with its control."""

import math
from typing import Any

import numpy as np
import pandas as pd

from coldloop.control.controller import Phase
from coldloop.control.site import METER
from coldloop.devices import Quantity
from coldloop.errors import ColdloopError
from coldloop.metrics.frequency import measure_events
from coldloop.metrics.trial import TrialResult, alarm_sentences, event_column, event_columns
from coldloop.records.trial import RecordedTrial

_BEFORE_CUT_S = 60.0
"""The power that a shed takes away is the median of the fridge's reports in this time before it."""
_TRACE_POINTS = 2000
_LEAD_IN_SHARE = 0.1
"""How much of the time before the window a trace shows, as a share of the window."""


def measure_window(result: TrialResult, window_s: float) -> tuple[dict[str, Any], pd.DataFrame]:
    """A trial's figures, and a trace of its `frequency_hz` and `fridges_w`.

    The trace's time counts from the start of control. In the figures, `restore_time_s` is infinite
    if the frequency did not come back within the window, and NaN if there was nothing to restore.
    """
    run = RecordedTrial(result.run_dir)
    if Phase.CONTROL not in run.phase_starts_s:
        raise ColdloopError(f"the trial in {result.run_dir} ended before its control began")
    start_s, nominal_hz = run.phase_starts_s[Phase.CONTROL], run.setup.nominal_hz
    end_s = start_s + window_s

    frequency_hz = run.series(Quantity.FREQUENCY).get(METER, pd.Series(dtype=float))
    frequency_hz = frequency_hz.where((frequency_hz - nominal_hz).abs() <= nominal_hz / 2)
    error_hz = _between(frequency_hz, start_s, end_s) - nominal_hz
    truth = run.frame("truth")
    figures = {
        "seed": result.seed,
        "needed_restoring": bool(result.needed_restoring),
        "restore_time_s": _restore_time_s(result, window_s),
        "rms_error_hz": math.sqrt((error_hz**2).mean()),
        "energy_shed_wh": _energy_shed_wh(run, truth, start_s, end_s),
        "switchings": _switchings(truth, start_s, end_s),
        "warmest_c": _warmest_c(truth, start_s, end_s),
        **_event_figures(run, result, end_s),
        "release_nadir_hz": result.release.nadir_hz if result.release else math.nan,
        "strayed_in_control": result.strayed_in_control,
        "collapsed": result.collapsed_at_s is not None,
        "violations": len(result.violations),
        "alarms": len(result.alarms),
        "warnings": "\n".join([*alarm_sentences([result]), *result.warnings]),
        "run_dir": str(result.run_dir),
    }

    fridges_w = run.frame("gauges").query("name == 'fridges_w'").set_index("time_s")["value"]
    since_s = max(start_s - _LEAD_IN_SHARE * window_s, run.script_start_s)
    times_s = np.linspace(since_s, end_s, _TRACE_POINTS)
    trace = {
        "frequency_hz": _sampled(frequency_hz, times_s),
        "fridges_w": _sampled(fridges_w, times_s),
    }
    return figures, pd.DataFrame(trace, pd.Index(times_s - start_s, name="time_s"))


def _event_figures(run: RecordedTrial, result: TrialResult, end_s: float) -> dict[str, float]:
    """The last event's figures end with the window, however soon a policy's control has ended."""
    events = measure_events(run, result.collapsed_at_s, end_s)
    columns = event_columns(events)
    for number, event in enumerate(events, 1):
        if event.was_never_restored:
            columns[event_column(number, "restore_time_s")] = math.inf
    return {name: math.nan if value is None else value for name, value in columns.items()}


def _between(values: "pd.Series[float]", start_s: float, end_s: float) -> "pd.Series[float]":
    return values[(values.index >= start_s) & (values.index < end_s)]


def _sampled(values: "pd.Series[float]", times_s: Any) -> Any:
    if values.empty:
        return np.full(len(times_s), np.nan)
    return np.interp(times_s, values.index, values.to_numpy())


def _restore_time_s(result: TrialResult, window_s: float) -> float:
    if not result.needed_restoring:
        return math.nan
    if result.restore_time_s is None or result.restore_time_s > window_s:
        return math.inf
    return result.restore_time_s


def _switchings(truth: pd.DataFrame, start_s: float, end_s: float) -> int:
    was_powered = truth.groupby("fridge")["powered"].shift(fill_value=True)
    switched_s = truth.loc[truth["powered"] != was_powered, "time_s"]
    return int(switched_s.between(start_s, end_s, inclusive="left").sum())


def _energy_shed_wh(run: RecordedTrial, truth: pd.DataFrame, start_s: float, end_s: float) -> float:
    """What each fridge drew before a cut, for as long as it was then held back."""
    powers_w = run.series(Quantity.POWER)
    meters = {spec.name: spec.power_meter for spec in run.setup.fridges}
    energy_j = 0.0
    for name, states in truth.groupby("fridge"):
        held = states["held_back"]
        changes_s = states.loc[held != held.shift(fill_value=False), "time_s"].tolist()
        for cut_s, freed_s in zip(changes_s[::2], [*changes_s[1::2], end_s], strict=False):
            if start_s <= cut_s < end_s:
                reports_w = _between(powers_w[meters[str(name)]].dropna(), 0, cut_s)
                recent_w = _between(reports_w, reports_w.index[-1] - _BEFORE_CUT_S, cut_s)
                energy_j += recent_w.median() * (min(freed_s, end_s) - cut_s)
    return energy_j / 3600


def _warmest_c(truth: pd.DataFrame, start_s: float, end_s: float) -> float:
    """A temperature turns only at a recorded state, so its peak is at one or at a window's end."""
    peaks_c = []
    for _, states in truth.groupby("fridge"):
        temperature_c = states.set_index("time_s")["temperature_c"].dropna()
        peaks_c += [*_between(temperature_c, start_s, end_s)]
        peaks_c += [*_sampled(temperature_c, [start_s, end_s])]
    return float(pd.Series(peaks_c, dtype=float).max())
