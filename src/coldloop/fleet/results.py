"""What a study gives back, and the figures that sum it up."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from coldloop.arrays import Floats
from coldloop.errors import InputError, suggest
from coldloop.fleet import kernel
from coldloop.fleet.config import Study
from coldloop.fleet.shards import Totals
from coldloop.fleet.signals import StudySignal
from coldloop.notebook import html_figures, html_table, html_texts


@dataclass(frozen=True)
class Result:
    """One study's results. docs/fleet-studies.md defines the figures of `summary`."""

    study: Study
    series: pd.DataFrame
    """The whole fleet, with a row for each step, indexed by `time_s`."""
    samples: pd.DataFrame
    """A few fridges: `temperature_c_N` and `running_N`."""
    summary: dict[str, Any]
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    """What a named grid says of itself, such as what is assumed."""

    def frame(self, name: str = "series") -> pd.DataFrame:
        """A copy of one of the result's tables.

        Args:
            name: "series", "samples", or "summary" for the figures as one row.
        """
        summary = pd.DataFrame([self.summary])
        frames = {"series": self.series, "samples": self.samples, "summary": summary}
        if name not in frames:
            raise InputError(f"a study has no table called {name!r}; {suggest(name, frames)}")
        return frames[name].copy()

    def _repr_html_(self) -> str:
        notes = [("note", note) for note in self.notes]
        warnings = [("warning", warning) for warning in self.warnings]
        return html_figures("Fleet study", [*self.summary.items(), *notes, *warnings])


class Comparison(NamedTuple):
    """One study's results under several controllers."""

    table: pd.DataFrame
    """Each controller's summary, as a row under its name."""
    results: dict[str, Result]

    def _repr_html_(self) -> str:
        results = list(self.results.values())
        rows = [[key, *(one.summary.get(key) for one in results)] for key in self.table.columns]
        table = html_table(["controller", *self.results], rows)
        return table + html_texts("warning", results[0].warnings)


def fleet_series(study: Study, totals: Totals) -> pd.DataFrame:
    sums, devices = totals.sums, study.devices
    columns = {
        "power_w": sums[:, kernel.POWER] / kernel.PER_W,
        "temperature_c": sums[:, kernel.TEMPERATURE] / kernel.PER_C / devices,
        "duty": sums[:, kernel.RUNNING] / devices,
        "starts": sums[:, kernel.STARTS],
        "locked_on": sums[:, kernel.LOCKED_ON] / devices,
        "locked_off": sums[:, kernel.LOCKED_OFF] / devices,
    }
    return pd.DataFrame(columns, pd.Index(np.arange(len(sums)) * study.step_s, name="time_s"))


def result(
    study: Study,
    signal: StudySignal,
    controlled: Totals,
    uncontrolled: Totals,
    baseline_w: Floats,
    simulation_s: float,
    extra: dict[str, Any],
) -> Result:
    """Put a controlled run beside the same fridges left alone. `extra` holds further columns."""
    rated_w, mean_w = controlled.rated / kernel.PER_W, controlled.mean / kernel.PER_W
    series, alone = fleet_series(study, controlled), fleet_series(study, uncontrolled)
    series.insert(0, "reference" if signal.nominal_hz is None else "frequency_hz", signal.values)
    wanted_w = signal.request(study.reserve, mean_w / rated_w) * rated_w
    series.insert(2, "target_w", baseline_w + wanted_w)
    series.insert(3, "baseline_w", baseline_w)
    series.insert(4, "uncontrolled_w", alone["power_w"])
    series = series.assign(**extra)

    error_w, reserve_w = series["power_w"] - series["target_w"], study.reserve.share * rated_w
    device_days = study.devices * len(series) * study.step_s / 86_400
    minutes = error_w.groupby(series.index // 60).mean()
    summary = {
        "controller": study.controller.name,
        "signal": signal.origin,
        "devices": study.devices,
        "hours": len(series) * study.step_s / 3600,
        "device_steps": study.devices * len(series),
        "simulation_s": simulation_s,
        "rated_w": rated_w,
        "reserve_w": reserve_w,
        "tracking_std_w": error_w.std(ddof=0) / study.devices,
        "reserve_mape_pct": 100 * error_w.abs().mean() / reserve_w,
        "tracking_mape_pct": 100 * (error_w / series["target_w"]).abs().mean(),
        "baseline_mape_pct": 100 * (alone["power_w"] - baseline_w).abs().mean() / reserve_w,
        "rebound_pct": 100 * max(0.0, minutes.max()) / reserve_w,
        "temperature_shift_c": (series["temperature_c"] - alone["temperature_c"]).abs().max(),
        "above_limit_c": controlled.above_c,
        "below_limit_c": controlled.below_c,
        "starts_per_day": series["starts"].sum() / device_days,
        "extra_starts_per_day": (series["starts"].sum() - alone["starts"].sum()) / device_days,
    }
    if "controllability" in series:
        summary["controllability"] = series["controllability"].min()
    plain = {k: v.item() if isinstance(v, np.generic) else v for k, v in summary.items()}
    return Result(study, series, _samples(series.index, controlled), plain, signal.warnings)


def _samples(index: pd.Index, totals: Totals) -> pd.DataFrame:
    assert totals.traces is not None
    columns: dict[str, Any] = {}
    for number, trace in enumerate(totals.traces.swapaxes(0, 1), 1):
        columns |= {f"temperature_c_{number}": trace[:, 0], f"running_{number}": trace[:, 1] > 0}
    return pd.DataFrame(columns, index)


def error_autocorrelation(series: pd.DataFrame, longest_s: float) -> "pd.Series[float]":
    """The autocorrelation of power less target, indexed by `lag_s`."""
    error_w = (series["power_w"] - series["target_w"]).to_numpy()
    spectrum = np.abs(np.fft.rfft(error_w - error_w.mean(), 2 * len(error_w))) ** 2
    covariance = np.fft.irfft(spectrum)[: len(error_w)]
    lags = pd.Index(series.index[series.index <= longest_s], name="lag_s")
    return pd.Series(covariance[: len(lags)] / (covariance[0] or 1), lags)
