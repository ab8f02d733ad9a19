"""Vrettos, Ziras and Andersson (2016): Table II, the gain's bounds and the open door."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from coldloop.control.laws import vrettos as law
from coldloop.control.laws import vrettos_tuning as tuning
from coldloop.errors import InputError
from coldloop.fleet.compare import compare
from coldloop.fleet.config import Study, load_study
from coldloop.fleet.signals import signal_for
from coldloop.papers.row import CLOSED_FORM_TOLERANCE, Row, Worth, near, rising
from coldloop.work import Progress, part_of

ZERO_MEAN, SMALL_BIAS, LARGE_BIAS = "zero-mean", "small bias", "large bias"
BIAS_HZ = {ZERO_MEAN: 0.0, SMALL_BIAS: 0.005, LARGE_BIAS: 0.0192}
"""For 15 h of each synthetic day. The large one is Fig. 10's, and the small one is assumed."""
TABLE_II = {
    ZERO_MEAN: {"vrettos": 1.11, "simple-1": 1.30, "simple-2": 1.34},
    SMALL_BIAS: {"vrettos": 1.08, "simple-1": 2.48, "simple-2": 4.21},
    LARGE_BIAS: {"vrettos": 1.24, "simple-1": 5.55, "simple-2": 6.76},
}
OTHER_DAYS = "the error depends on the day's frequency, and the paper's Swiss days are not at hand"
PULLED_TWICE = (
    "in our reading, equation 32 pulls the temperature back as hard as a gain of 0.5e-4 does, so "
    "the gain overcorrects on a biased day; our reading may differ from the authors' code"
)
DRIFTS = (
    "the limits of simple-1 drift for as long as a bias lasts, and the paper's Swiss days, which "
    "are not at hand, may have had less of it"
)
_BIASED_FROM_HZ = 0.005


def days(logs: Sequence[str | Path] = ()) -> dict[str, Study]:
    """A zero-mean and a biased day. A log replaces the synthetic one that its mean resembles."""
    from_logs: dict[str, Study] = {}
    for log in logs:
        study = load_study("vrettos", {"signal.path": str(Path(log).expanduser().absolute())})
        signal = signal_for(study)
        biased = abs(signal.values.mean() - (signal.nominal_hz or 0)) > _BIASED_FROM_HZ
        kind = LARGE_BIAS if biased else ZERO_MEAN
        if kind in from_logs:
            raise InputError(f"{log}: a second day with {kind}; give at most one of each kind")
        from_logs[kind] = study
    biased_day = load_study("vrettos", {"signal.bias_hz": BIAS_HZ[LARGE_BIAS]})
    return {ZERO_MEAN: load_study("vrettos"), LARGE_BIAS: biased_day} | from_logs


def rows(seed: int, progress: Progress, studies: dict[str, Study] | None = None) -> list[Row]:
    found = []
    for number, (kind, study) in enumerate((studies or days()).items()):
        found += _day_rows(kind, study, seed, part_of(progress, number, 2))
    return found + _design_rows()


def _day_rows(kind: str, study: Study, seed: int, progress: Progress | None) -> list[Row]:
    names = list(TABLE_II[kind])
    if kind == LARGE_BIAS:
        names.append("vrettos-calibrated")
    table = compare(study, names, {"seed": seed}, progress=progress).table
    mape_pct, proposed = table["reserve_mape_pct"].to_dict(), table.iloc[0]
    source = f"on {proposed['signal']}, in place of the paper's Swiss days"
    found = table_ii_rows(kind, mape_pct, source)
    if kind == ZERO_MEAN:
        return [near("Baseline MAPE (%)", 0.85, proposed["baseline_mape_pct"]), *found]
    return [
        *found,
        near(
            f"Reserve MAPE, {kind}, vrettos-calibrated (%)",
            TABLE_II[kind]["vrettos"],
            mape_pct["vrettos-calibrated"],
            Worth.OURS,
            basis=f"our variant, whose gain is tuned, beside the paper's controller; {source}",
            if_not=OTHER_DAYS,
        ),
        near(
            "Mean temperature shift (°C)",
            1,
            proposed["temperature_shift_c"],
            basis=source,
            if_not=PULLED_TWICE,
        ),
    ]


def table_ii_rows(kind: str, mape_pct: Mapping[Any, float], source: str) -> list[Row]:
    """One column of Table II, from each controller's reserve MAPE. `source` names the day."""
    found = []
    for name, published in TABLE_II[kind].items():
        cause = OTHER_DAYS
        if kind != ZERO_MEAN:
            cause = {"vrettos": PULLED_TWICE, "simple-1": DRIFTS}.get(name, cause)
        figure = f"Reserve MAPE, {kind}, {name} (%)"
        found.append(near(figure, published, mape_pct[name], basis=source, if_not=cause))
    order = rising(
        f"Reserve MAPE, {kind}: vrettos, simple-1, simple-2 (%)",
        "in this order",
        [mape_pct[name] for name in TABLE_II[kind]],
        if_not=OTHER_DAYS if kind == ZERO_MEAN else DRIFTS,
    )
    return [*found, order]


def _design_rows() -> list[Row]:
    mean_fridge = law.design(1, room_c=22, cold_c=22 - 70.4, lower_c=4, upper_c=6, tau_s=20_000)
    drift_c_per_s = 0.15 * 4.4e-5 * 80 * 0.0192 / 0.2
    lowest = tuning.lowest_gain_per_s(drift_c_per_s, 15 * 3600, 9 * 3600, 1, 0.2)
    closed_forms = (
        ("Lowest corrective gain (1e-4/s)", 0.4863, lowest * 1e4),
        ("Highest corrective gain (1e-4/s)", 0.5004, tuning.highest_gain_per_s(mean_fridge) * 1e4),
        ("Open door: resistance divided by", 24.76, tuning.door_leak_factor(40, 20, 0.22)),
    )
    return [
        near(figure, published, ours, basis="a formula", tolerance=CLOSED_FORM_TOLERANCE)
        for figure, published, ours in closed_forms
    ]
