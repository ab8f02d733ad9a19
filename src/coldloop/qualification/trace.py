"""What a unit did during a test."""

from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from coldloop.arrays import Floats

NOMINAL_HZ = 50.0
"""The products are written for 50 Hz. A unit on another grid gets the same deviations."""
SAMPLE_S = 0.1
"""The Nordic rate for test logs, at which every response is judged."""
MEAN_S = 10.0
"""The window of the moving mean that the Nordic rules use."""


def instants(start_s: float, end_s: float) -> Floats:
    """The sampling times from one time to another, both included."""
    return start_s + SAMPLE_S * np.arange(round((end_s - start_s) / SAMPLE_S) + 1, dtype=float)


@dataclass(frozen=True)
class Trace:
    """Signals, power and baseline on one time axis, with no gaps."""

    time_s: Floats
    frequency_hz: Floats
    """As applied to the unit."""
    request_w: Floats
    """The reduction that was asked for; NaN where no request was recorded."""
    power_w: Floats
    baseline_w: Floats
    start: datetime = field(default_factory=lambda: datetime.now(UTC))
    """When `time_s` was zero."""
    meter_lag_s: float = 1.0
    """The time constant of the unit's frequency meter, if the signal was injected behind it."""
    marks_s: tuple[float, ...] = ()
    """Once a test has been found in it: where each part of the test begins, and where it ends."""
    warming_c: Floats | None = None
    """Of a simulated fleet: how far its mean temperature is above where it began."""
    battery_w: Floats | None = None
    """What a battery gave, if the policy used one. It has been taken off `power_w`."""

    @property
    def interval_s(self) -> float:
        return float(np.median(np.diff(self.time_s)))

    @property
    def columns(self) -> dict[str, Floats]:
        return {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}

    def take(self, rows: slice | NDArray[np.intp]) -> Self:
        taken: dict[str, Any] = {name: values[rows] for name, values in self.columns.items()}
        return replace(self, **taken)

    def cut(self, marks_s: tuple[float, ...]) -> Self:
        """The stretch that holds one test."""
        first = max(int(self.time_s.searchsorted(marks_s[0], side="right")) - 1, 0)
        part = slice(first, int(self.time_s.searchsorted(marks_s[-1])) + 1)
        return replace(self.take(part), marks_s=marks_s)

    def response_w(self, time_s: Floats) -> Floats:
        """Consumption below the baseline, which the grid sees as upward regulation."""
        return np.interp(time_s, self.time_s, self.baseline_w - self.power_w)

    def mean_w(self, time_s: Floats) -> Floats:
        """The response over the 10 s before each of a run of `instants`."""
        count = round(MEAN_S / SAMPLE_S)
        total = np.cumsum(self.response_w(instants(time_s[0] - MEAN_S, time_s[-1])))
        return (total[count:] - total[:-count]) / count

    def level_w(self, part: int) -> float:
        """The steady response: over a part's last minute, or its second half if that is shorter."""
        start_s, end_s = self.marks_s[part : part + 2]
        settled_s = max(end_s - 60, (start_s + end_s) / 2)
        return float(self.response_w(instants(settled_s, end_s - SAMPLE_S)).mean())
