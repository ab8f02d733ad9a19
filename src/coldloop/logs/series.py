"""What the reader gives back."""

from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from coldloop.arrays import Floats
from coldloop.control.estimate.cycles import Run, find_runs
from coldloop.devices import Quantity
from coldloop.notebook import html_figures, html_top

if TYPE_CHECKING:
    import pandas as pd

SHOWN_UNITS = {
    Quantity.FREQUENCY: "Hz",
    Quantity.POWER: "W",
    Quantity.TEMPERATURE: "deg C",
    Quantity.RELAY: "on",
    Quantity.REQUEST: "W",
    Quantity.COMPRESSOR: "on",
    Quantity.DEFROST: "on",
    Quantity.DOOR: "open",
}
PANDAS_NAMES = {
    Quantity.FREQUENCY: "frequency_hz",
    Quantity.POWER: "power_w",
    Quantity.TEMPERATURE: "temperature_c",
    Quantity.RELAY: "compressor",
    Quantity.REQUEST: "request_w",
    Quantity.COMPRESSOR: "compressor_on",
    Quantity.DEFROST: "defrost_on",
    Quantity.DOOR: "door_open",
}
"""What `Series.to_pandas` calls the values, in words that the reader knows."""
_MOST_ROWS = 50


@dataclass(frozen=True, eq=False)
class Series:
    """One quantity of one device. Each value holds until the next.

    The statistics are those of the rows as written: they count repeated stamps one by one, and
    include the readings that were then distrusted.
    """

    name: str
    device: str
    """Shared by the series that seem to come from one appliance or meter."""
    quantity: Quantity
    time_s: Floats
    """Seconds from the first row, strictly increasing."""
    values: Floats
    """In Hz, W or deg C. NaN is a missing or distrusted value, or the beginning of a gap."""
    start: datetime | None
    """None if the log has no dates, and naive if its zone is unknown."""
    end: datetime | None
    period_s: float
    """The usual time between rows."""
    samples: int
    """Rows with a valid value."""
    missing: int
    """Rows without one."""
    distrusted: int
    """Valid rows that are left out of `values`."""
    minimum: float
    mean: float
    maximum: float
    rated_power_w: float | None = None
    """What the user says that the device's compressor draws."""
    log: str = ""
    """The name of the table that it was read from."""
    column: str = ""
    """Its column's title. Empty in a long table, whose rows say what each value is."""

    @property
    def duration_s(self) -> float:
        return float(self.time_s[-1])

    def sample(self, time_s: ArrayLike) -> Floats:
        """The value in force at each time: NaN in a gap, before the start and after the end.

        Args:
            time_s: One time or several, in seconds from the first row.
        """
        at_s = np.asarray(time_s, dtype=float)
        held = self.values[self.time_s.searchsorted(at_s, side="right") - 1]
        return np.where((at_s >= 0) & (at_s <= self.duration_s + self.period_s), held, np.nan)

    def to_pandas(self) -> "pd.Series[float]":
        """A copy of the values, named with their unit, such as `power_w`.

        The index is `time`, or `time_s` if the log has no dates. `read_log` reads the result back.
        For that, its `attrs` hold what the values do not show.
        """
        import pandas as pd

        index: pd.Index
        if self.start is None:
            index = pd.Index(self.time_s, name="time_s", copy=True)
        else:
            elapsed = np.rint(self.time_s * 1e6).astype("timedelta64[us]")
            index = pd.Timestamp(self.start) + pd.TimedeltaIndex(elapsed, name="time")
        values = pd.Series(self.values, index, name=PANDAS_NAMES[self.quantity], copy=True)
        held_s = np.diff(self.time_s)[~np.isnan(self.values[:-1])]
        values.attrs["coldloop"] = {
            "name": self.name,
            "device": self.device,
            "log": self.log,
            "column": self.column,
            "quantity": self.quantity.value,
            "longest_step_s": float(held_s.max(initial=0.0)) + 1e-6,  # times are rounded to that
        }
        return values

    @cached_property
    def runs(self) -> list[Run]:
        """The compressor's on and off periods. Only a power series has any."""
        return find_runs(self.time_s, self.values) if self.quantity is Quantity.POWER else []

    @property
    def cycles(self) -> int:
        """How often the compressor started."""
        return sum(run.running for run in self.runs[1:])

    def _figures(self) -> dict[str, object]:
        return {
            "quantity": self.quantity,
            "unit": SHOWN_UNITS[self.quantity],
            "start": self.start,
            "duration_s": f"{self.duration_s:.10g}",
            "period_s": self.period_s,
            "samples": self.samples,
            "missing": self.missing,
            "distrusted": self.distrusted,
            "minimum": self.minimum,
            "mean": self.mean,
            "maximum": self.maximum,
        }

    def _repr_html_(self) -> str:
        return html_figures(self.name, self._figures().items())


@dataclass(frozen=True)
class StateColumn:
    """A column of on and off, whether or not it was read."""

    log: str
    column: str
    on_share: float
    """Of the rows that have a value."""
    starts: int
    """How often it goes from off to on."""


@dataclass(frozen=True)
class Log:
    """The series of one or more logs, in the order of the logs and of their columns."""

    series: tuple[Series, ...]
    warnings: tuple[str, ...]
    """What was assumed, dropped and doubted, each with the name of its log."""
    state_columns: tuple[StateColumn, ...] = ()
    suggested_flags: tuple[str, ...] = ()
    """Those that would read the first log with states as one fridge, unless some were given."""

    def _repr_html_(self) -> str:
        figures = [{"name": one.name} | one._figures() for one in self.series]
        parts = []
        if figures:
            parts.append(html_top(list(figures[0]), [row.values() for row in figures], _MOST_ROWS))
        if self.warnings:
            parts.append(html_top(["Warnings"], [[text] for text in self.warnings], _MOST_ROWS))
        return "".join(parts)
