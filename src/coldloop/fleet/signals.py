"""What a fleet follows: a log or a generated signal, with a value for each step."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from coldloop.arrays import Floats
from coldloop.control.laws.droop import activation
from coldloop.devices import Quantity
from coldloop.errors import InputError
from coldloop.fleet.compiled import compiled
from coldloop.fleet.config import MAX_STEPS, PromisedReserve, Study, load_study
from coldloop.logs import Series, read_log

SYNTHETIC = "synthetic frequency"
FROM_FRAME = "a frame"
"""Two of the origins that a signal can have."""

SignalSource = str | Path | pd.DataFrame | pd.Series

# The synthetic grid settles within the first time; secondary control pulls it back in the second.
_SETTLING_S, _RESTORING_S = 400.0, 3600.0


@dataclass(frozen=True)
class StudySignal:
    """A frequency or a reference, held through each step."""

    values: Floats
    origin: str
    nominal_hz: float | None
    """None for a reference."""
    warnings: tuple[str, ...] = ()

    def request(self, reserve: PromisedReserve, duty: float) -> Floats:
        """The wanted change of power, as a share of the fleet's rating."""
        if self.nominal_hz is None:
            return (self.values - 1) * duty
        return droop(self.values - self.nominal_hz, reserve)


def droop(deviation_hz: Floats, reserve: PromisedReserve) -> Floats:
    called: Floats = activation(deviation_hz, reserve.full_hz, reserve.deadband_hz)
    return reserve.share * called


def signal_for(study: Study) -> StudySignal:
    if study.signal.path:
        return _from_log(study, study.signal.path)
    if study.signal.kind == "reference":
        time_s = step_times_s(study, 5)
        return StudySignal(reference_pattern(time_s), "test pattern of Tindemans and Strbac", None)
    nominal_hz = study.signal.nominal_hz or 50.0
    deviation_hz = synthetic_deviation_hz(study, step_times_s(study, 24))
    return StudySignal(nominal_hz + deviation_hz, SYNTHETIC, nominal_hz)


def following(
    study: Study, frequency: SignalSource | None, reference: SignalSource | None
) -> tuple[Study, StudySignal | None]:
    """The study with a log in place of its own signal and grid, and that log's signal.

    With neither log, the study is returned as it is, with no signal.
    """
    if frequency is not None and reference is not None:
        raise InputError("give a frequency or a reference, not both")
    kind, log = ("frequency", frequency) if reference is None else ("reference", reference)
    if log is None:
        return study, None
    if isinstance(log, str | os.PathLike):
        path = Path(log).expanduser().absolute()
        study = load_study(study, {"signal.kind": kind, "signal.path": path, "grid": None})
        return study, signal_for(study)
    if not isinstance(log, pd.DataFrame | pd.Series):
        raise InputError(
            f"{kind}: give a log's path, or a pandas frame or series with times; found a "
            f"{type(log).__name__}. `respond` takes frequencies that have no times"
        )
    study = load_study(study, {"signal.kind": kind, "signal.path": None, "grid": None})
    return study, _from_log(study, log)


def _from_log(study: Study, source: "str | pd.DataFrame | pd.Series[Any]") -> StudySignal:
    if isinstance(source, str):
        place, origin = source, Path(source).name
    else:
        place, origin = study.signal.kind, FROM_FRAME
    is_reference = study.signal.kind == "reference"
    quantity = Quantity.REQUEST if is_reference else Quantity.FREQUENCY
    log = read_log(source, study.signal.model_copy(update={"quantity": quantity}))
    series, warnings = log.series[0], list(log.warnings)
    if len(log.series) > 1:
        warnings.append(
            f"{place}: following {series.name!r}, the first of {len(log.series)} series; "
            "choose another with --column or signal.column"
        )
    values = _per_step(study, series, place)
    missing = np.isnan(values)
    if missing.all():
        remedy = "lengthen hours" if study.hours else "it is too short; see `coldloop inspect`"
        raise InputError(f"{place}: no valid value in the time simulated; {remedy}")
    if is_reference:
        if np.nanmin(values) < 0 or np.nanmax(values) > 10:
            raise InputError(
                f"{place}: a reference is a multiple of the usual power, from 0 to 10, and this "
                f"one reaches {np.nanmin(values):g} to {np.nanmax(values):g}; scale it, or set "
                'signal.kind = "frequency"'
            )
        signal = StudySignal(values, origin, None)
    else:
        signal = replace(given_frequency(study, values[~missing], place), origin=origin)
    if missing.any():
        warnings.append(
            f"{place}: no value for {missing.sum() * study.step_s:g} s; nothing is requested then"
        )
    no_request = 1.0 if signal.nominal_hz is None else signal.nominal_hz
    values = np.where(missing, no_request, values)
    return replace(signal, values=values, warnings=tuple(warnings))


def _per_step(study: Study, series: Series, place: str) -> Floats:
    """The value that a fridge reads at the start of each step."""
    length_s = series.duration_s + series.period_s
    if study.hours and study.hours * 3600 > length_s + study.step_s:
        raise InputError(
            f"{place}: holds {length_s / 3600:.4g} hours, and the study asks for {study.hours:g}; "
            "shorten hours, or leave it out to use the whole log"
        )
    return series.sample(step_times_s(study, length_s / 3600) + 1e-6)


def given_frequency(study: Study, frequency_hz: Floats, origin: str) -> StudySignal:
    """A frequency with a value for each of the study's steps, checked against the nominal."""
    if frequency_hz.ndim != 1 or not len(frequency_hz) or not np.isfinite(frequency_hz).all():
        raise InputError(f"{origin}: give one finite frequency for each step")
    typical_hz = float(np.median(frequency_hz))
    nominal_hz = study.signal.nominal_hz or (60.0 if typical_hz > 55 else 50.0)
    if abs(typical_hz / nominal_hz - 1) > 0.08:
        raise InputError(
            f"{origin}: the frequency is about {typical_hz:.4g} Hz, far from {nominal_hz:g} Hz; "
            "check its unit, or set signal.nominal_hz"
        )
    return StudySignal(frequency_hz, origin, nominal_hz)


def step_times_s(study: Study, default_hours: float) -> Floats:
    """The start of each step."""
    hours = study.hours or default_hours
    steps = max(1, round(hours * 3600 / study.step_s))
    if steps > MAX_STEPS:
        raise InputError(
            f"{hours:g} hours at {study.step_s:g} s is {steps:,} steps, and the limit is "
            f"{MAX_STEPS:,}; shorten hours or lengthen step_s"
        )
    return np.arange(steps, dtype=np.float64) * study.step_s


def reference_pattern(time_s: Floats) -> Floats:
    """An hour each of rest, sine, square wave, sawtooth and rest, repeated; it moves every 10 s."""
    held_s = (time_s + 1e-6) // 10 * 10 % 18_000
    phase = held_s % 1800 / 1800
    shapes: Any = [0, np.sin(2 * np.pi * phase), np.where(phase < 0.5, 1, -1), 2 * phase - 1, 0]
    swing: Floats = np.choose((held_s // 3600).astype(int), shapes)
    return 1 + 0.3 * swing


def synthetic_deviation_hz(study: Study, time_s: Floats) -> Floats:
    """Noise with about the spread and roughness of Continental Europe's frequency, plus a bias."""
    seconds = int(time_s[-1]) + 2
    kicks = np.random.default_rng([study.seed, 3]).standard_normal(seconds)
    wander = compiled(_wander)(kicks * study.signal.std_hz * np.sqrt(2 / _SETTLING_S))
    bias_hz = np.where(time_s < study.signal.bias_hours * 3600, study.signal.bias_hz, 0.0)
    return np.asarray(np.interp(time_s, np.arange(seconds), wander) + bias_hz)


def _wander(kicks: Floats) -> Floats:
    wander = np.zeros_like(kicks)
    restoring = 0.0
    for second in range(1, len(kicks)):
        before = wander[second - 1]
        restoring += before / _RESTORING_S
        wander[second] = before - (before + restoring) / _SETTLING_S + kicks[second]
    return wander
