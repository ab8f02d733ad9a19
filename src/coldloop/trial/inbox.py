"""The readings that wait for the next control cycle."""

import math

from coldloop.devices import Quantity, Reading
from coldloop.devices.columns import Readings, Sources

PAUSED_S = 5.0
"""A cycle that is this late, in real time, means that the process has been paused."""
_AFTER_PAUSE_S = 1.0
"""After such a pause, readings are ignored for this long, because buffers may hold old values."""


class Inbox:
    """Its times are lab times, which run `speed` times faster than real ones."""

    def __init__(self, sources: Sources) -> None:
        self._sources = sources
        self._columns: list[Readings] = []
        self.speed = 1.0
        self._readings: list[Reading] = []
        self._ignore_until_s = -math.inf

    def was_just_paused(self, time_s: float, due_s: float) -> bool:
        """`due_s` is when the next cycle should begin."""
        if time_s > due_s + PAUSED_S * self.speed:
            self._ignore_until_s = time_s + _AFTER_PAUSE_S * self.speed
        return time_s < self._ignore_until_s

    def add(self, reading: Reading, due_s: float) -> Reading:
        """Keep a driver's reading, as a gap if it cannot be trusted, and give what was kept."""
        if self.was_just_paused(reading.time_s, due_s) and reading.quantity is not Quantity.RELAY:
            reading = reading._replace(value=None, note="it waited while the process stood still")
        elif reading.value is not None and not math.isfinite(reading.value):
            reading = reading._replace(value=None, note="not a number")
        self._readings.append(reading)
        return reading

    def add_columns(self, readings: Readings) -> None:
        """Keep readings that carry their true times, and need no check."""
        self._columns.append(readings)

    def take(self) -> Readings:
        """All that have been kept, in order of time."""
        single, columns = self._readings, self._columns
        self._readings, self._columns = [], []
        if not columns:
            return Readings.of(single, self._sources)
        if single:
            columns.insert(0, Readings.of(single, self._sources))
        return Readings.joined(columns).by_time()
