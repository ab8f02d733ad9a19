"""Tests that were run already: coldloop's run records, Nordic test files and any other log."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from coldloop.arrays import Floats
from coldloop.control.emulation import SUPPORT_GAUGE
from coldloop.control.site import BATTERY, METER, SIGNAL
from coldloop.devices import Quantity
from coldloop.errors import InputError
from coldloop.logs import LogSettings, Series, read_log
from coldloop.metrics.trial import TrialResult, measure
from coldloop.qualification.signals import TOLERANCE_HZ
from coldloop.qualification.trace import NOMINAL_HZ, Trace
from coldloop.records.record import is_record
from coldloop.records.trial import RecordedTrial

_LONGEST_BRIDGE_S = 2.0
"""A gap up to this long, or five samples, is bridged. No test is looked for across a longer one."""
_LONGEST_INTERVAL_S = 60.0
"""No test can be made out from samples that are further apart."""
_BEFORE_S = 600.0
_FLAT_BASELINE = "No baseline was recorded, so it is the mean power just before the signal moved."
_GRID_READINGS = (
    "SELECT time_s, device, quantity, value FROM readings "
    "WHERE time_s >= ? AND device IN (?, ?, ?) ORDER BY time_s"
)
_APPLIED = re.compile(r"(?i)appl|inject|test|simul")


@dataclass
class RecordedTests:
    """What a path holds."""

    traces: list[Trace] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    results: list[TrialResult] = field(default_factory=list)
    """Of the runs among them."""
    fridges: int | None = None
    power_interval_s: float = 0.0
    """How often the unit's power was measured."""


def read_recording(sources: Sequence[str | Path], settings: LogSettings) -> RecordedTests:
    """Runs and folders of runs, or else logs: files, folders or globs."""
    paths = [Path(source).expanduser() for source in sources]
    runs = [one for path in paths for one in (path, *sorted(path.glob("*/"))) if is_record(one)]
    return _read_runs(runs) if runs else _read_logs(sources, settings)


def _read_runs(paths: Sequence[Path]) -> RecordedTests:
    recording = RecordedTests()
    for run in map(RecordedTrial, paths):
        trace, note = run_trace(run)
        recording.traces += _pieces(trace)
        recording.results.append(result := measure(run))
        recording.notes += [note, *result.notes]
        recording.fridges = len(run.setup.fridges)
        recording.power_interval_s = run.meta["config"]["periods"]["power_s"]
    return recording


def run_trace(run: RecordedTrial) -> tuple[Trace, str]:
    """A run in its script's time, and where its baseline comes from."""
    start_s, gauges = run.script_start_s, run.frame("gauges")
    gauges = gauges[gauges["time_s"] >= start_s - _BEFORE_S]
    if "fridges_w" not in gauges["name"].to_numpy():
        raise InputError(f"{run.path}: the run ended before its script began, so it holds no test")
    table = gauges.pivot_table("value", "time_s", "name").ffill().bfill()
    time_s, power_w = table.index.to_numpy(float), table["fridges_w"].to_numpy(float)

    readings = list(run.select(_GRID_READINGS, [start_s - _BEFORE_S, METER, SIGNAL, BATTERY]))

    def reading(device: str, quantity: Quantity) -> Floats:
        """At each cycle. The battery's is its latest report, like the plugs'."""
        rows = [(at_s, value) for at_s, *source, value in readings if source == [device, quantity]]
        if not rows:
            return np.full_like(time_s, np.nan)
        at_s, values = np.array(rows, dtype=float).T
        if device == BATTERY:
            return np.asarray(values[(at_s.searchsorted(time_s + 1e-6) - 1).clip(0)])
        return np.asarray(np.interp(time_s, at_s, values))

    frequency_hz = reading(METER, Quantity.FREQUENCY) - run.setup.nominal_hz + NOMINAL_HZ
    request_w = reading(SIGNAL, Quantity.REQUEST)
    battery_w = None
    if SUPPORT_GAUGE in table and not run.script.island:
        battery_w = run.meta["config"]["grid"]["battery_w"] - reading(BATTERY, Quantity.POWER)
        battery_w = np.where(time_s < start_s, 0.0, battery_w)  # until then it is running up
        power_w = power_w - battery_w
    if "baseline_w" in table:
        baseline_w, note = table["baseline_w"].to_numpy(float), "The baseline is the policy's own."
    else:
        baseline_w, note = (
            _flat_baseline_w(time_s, power_w, frequency_hz, request_w),
            _FLAT_BASELINE,
        )
    cycles = run.frame("cycles")
    start = datetime.fromtimestamp(np.interp(start_s, cycles["time_s"], cycles["utc_s"]), UTC)
    trace = Trace(time_s - start_s, frequency_hz, request_w, power_w, baseline_w, start)
    return replace(trace, battery_w=battery_w), note


def _flat_baseline_w(
    time_s: Floats, power_w: Floats, frequency_hz: Floats, request_w: Floats
) -> Floats:
    moved = (np.abs(frequency_hz - frequency_hz[0]) > TOLERANCE_HZ) | (np.abs(request_w) > 0)
    ahead_s = time_s[moved.argmax()] - time_s
    before_w = power_w[(ahead_s > 0) & (ahead_s <= _BEFORE_S)]
    return np.full_like(power_w, np.nanmean(before_w if np.isfinite(before_w).any() else power_w))


def _read_logs(sources: Sequence[str | Path], settings: LogSettings) -> RecordedTests:
    recording = RecordedTests()

    def columns(pattern: str, quantity: Quantity, unit: str | None) -> list[Series]:
        """The series whose names match, or none if the logs have no such column."""
        chosen = {"column": (pattern,), "quantity": quantity, "unit": unit}
        try:
            log = read_log(sources, settings.model_copy(update=chosen))
        except InputError:
            return []
        recording.warnings += (one for one in log.warnings if "no such column" not in one)
        return list(log.series)

    sign = 1
    if powers := columns("InsAcPow*", Quantity.POWER, "MW"):
        sign, requests = -1, []
        frequencies = columns("ApplFreqSig*", Quantity.FREQUENCY, "Hz")
        baselines = columns("CalcBaseline*", Quantity.POWER, "MW")
    else:
        log = read_log(sources, settings)
        recording.warnings += (one for one in log.warnings if ": not read: " not in one)
        baselines = columns("*baseline*", Quantity.POWER, settings.unit)
        requests = columns("*request*", Quantity.REQUEST, settings.unit)
        frequencies = [one for one in log.series if one.quantity is Quantity.FREQUENCY]
        powers = [
            one
            for one in log.series
            if one.quantity is Quantity.POWER and "baseline" not in _heading(one).lower()
        ]
    if not powers or not (frequencies or requests):
        raise InputError(
            f"{sources[0]}: a test needs the unit's power, and the applied frequency or a request; "
            "`coldloop inspect` shows what was found, and --column picks columns"
        )
    for power in powers:
        _beside(power, powers, "power")
        frequency = _beside(power, frequencies, "frequency")
        request = _beside(power, requests, "request")
        baseline = _beside(power, baselines, "baseline")
        recording.traces += _pieces(_joined(power, frequency, request, baseline, sign))
        recording.notes.append("The baseline is the log's own." if baseline else _FLAT_BASELINE)
        recording.power_interval_s = max(recording.power_interval_s, power.period_s)
    return recording


def _file(series: Series) -> str:
    return series.name.rpartition(": ")[0]


def _heading(series: Series) -> str:
    return series.name.rpartition(": ")[2]


def _beside(power: Series, candidates: Sequence[Series], what: str) -> Series | None:
    """The one in the same file as the power, or else the one that has a file of its own."""
    found = [one for one in candidates if _file(one) == _file(power)]
    found = found or [one for one in candidates if not _file(one) or not _file(power)]
    if what == "frequency":
        found = [one for one in found if _APPLIED.search(_heading(one))] or found
    if len(found) > 1:
        names = ", ".join(one.name for one in found[:5])
        raise InputError(
            f"{names}: more than one {what} for one test; name the frequency and the whole "
            "unit's power, each with --column"
        )
    return found[0] if found else None


def _joined(
    power: Series,
    frequency: Series | None,
    request: Series | None,
    baseline: Series | None,
    sign: int,
) -> Trace:
    """The series as one trace, at the times of the frequency, by which a test is found."""
    clock = frequency or power

    def sampled(series: Series | None) -> Floats:
        if series is None:
            return np.full_like(clock.time_s, np.nan)
        starts = [one.start.timestamp() for one in (clock, series) if one.start]
        ahead_s = round(starts[0] - starts[1], 3) if len(starts) == 2 else 0.0
        return series.sample(clock.time_s + ahead_s + 1e-6)

    power_w, request_w = sign * sampled(power), sampled(request)
    if np.isnan(power_w).all():
        raise InputError(f"{power.name} and {clock.name} share no time; check their --timezone")
    frequency_hz = sampled(frequency) if frequency else np.full_like(power_w, NOMINAL_HZ)
    if baseline:
        baseline_w = sign * sampled(baseline)
    else:
        baseline_w = _flat_baseline_w(clock.time_s, power_w, frequency_hz, request_w)
    start = clock.start or datetime(1970, 1, 1)
    return Trace(clock.time_s, frequency_hz, request_w, power_w, baseline_w, start)


def _pieces(trace: Trace) -> Iterator[Trace]:
    """The stretches between gaps."""
    rows = np.flatnonzero(np.isfinite(trace.frequency_hz + trace.power_w + trace.baseline_w))
    if len(rows) > 1 and trace.interval_s <= _LONGEST_INTERVAL_S:
        gaps = np.diff(trace.time_s[rows]) > max(_LONGEST_BRIDGE_S, 5 * trace.interval_s)
        yield from (
            trace.take(one) for one in np.split(rows, 1 + gaps.nonzero()[0]) if len(one) > 1
        )
