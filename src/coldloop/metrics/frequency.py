"""What the meter's frequency did in a trial. SQLite searches the readings, so none is loaded."""

from typing import NamedTuple

from coldloop.control.controller import Phase
from coldloop.control.site import METER
from coldloop.devices import Quantity
from coldloop.records.trial import RecordedTrial

_LOW_HZ = 0.02
"""How far below nominal a frequency counts as low. It is well above a meter's noise."""


class FrequencyFigures(NamedTuple):
    """`TrialResult` describes each of these."""

    nadir_hz: float | None = None
    needed_restoring: bool | None = None
    restore_time_s: float | None = None
    overshoot_hz: float | None = None


def measure_frequency(run: RecordedTrial) -> FrequencyFigures:
    """The figures of the meter's readings in `run`, from the start of its script."""
    nominal_hz, within_hz = run.setup.nominal_hz, run.script.restored_within_hz
    control_s = run.phase_starts_s.get(Phase.CONTROL)

    def find(what: str, condition: str = "", *values: float) -> float | None:
        # The range is wider than the guard's, so that a collapse shows and garbage does not.
        found: float | None = run.select_value(
            f"SELECT {what} FROM readings WHERE rowid > {run.observed_rows} "
            f"AND device = ? AND quantity = ? AND time_s >= ? AND abs(value - ?) <= ? {condition}",
            (METER, Quantity.FREQUENCY, run.script_start_s, nominal_hz, nominal_hz / 2, *values),
        )
        return found

    nadir_hz = find("min(value)")
    if nadir_hz is None or control_s is None or not run.script.island:
        return FrequencyFigures(nadir_hz)

    # Both sides of the start of control count, because the meter may have been silent on one.
    before_hz = find("value", "AND time_s <= ? ORDER BY rowid DESC LIMIT 1", control_s)
    after_hz = find("value", "AND time_s >= ? ORDER BY rowid LIMIT 1", control_s)
    low_hz = nominal_hz - max(_LOW_HZ, within_hz)
    was_low = any(hz is not None and hz < low_hz for hz in (before_hz, after_hz))

    first_at_nominal = "AND time_s >= ? AND value >= ? ORDER BY rowid LIMIT 1"
    nominal_s = find("time_s", first_at_nominal, control_s, nominal_hz - within_hz)
    if nominal_s is None:
        return FrequencyFigures(nadir_hz, needed_restoring=was_low)
    highest_hz = find("max(value)", "AND time_s >= ?", nominal_s)
    assert highest_hz is not None
    return FrequencyFigures(
        nadir_hz,
        needed_restoring=was_low,
        restore_time_s=nominal_s - control_s if was_low else None,
        overshoot_hz=max(highest_hz - nominal_hz, 0.0),
    )
