"""Many readings as columns, which is how they travel to the observer and the record."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from coldloop.arrays import Flags, Floats, Ints
from coldloop.devices.device import Quantity, Reading


class Sources:
    """Gives each pair of a device and a quantity a number, which then never changes."""

    def __init__(self) -> None:
        self.pairs: list[tuple[str, Quantity]] = []
        self._numbers: dict[tuple[str, Quantity], int] = {}

    def number(self, device: str, quantity: Quantity) -> int:
        pair = (device, quantity)
        if pair not in self._numbers:
            self._numbers[pair] = len(self.pairs)
            self.pairs.append(pair)
        return self._numbers[pair]


@dataclass(slots=True, eq=False)
class Readings:
    """Readings in order of arrival. A gap's value is NaN."""

    sources: Sources
    source: Ints
    time_s: Floats
    value: Floats
    notes: Mapping[int, str] = field(default_factory=dict)
    """By place, for the few readings that have one."""

    @classmethod
    def of(cls, readings: Sequence[Reading], sources: Sources) -> Self:
        return cls(
            sources,
            np.array([sources.number(one.device, one.quantity) for one in readings], np.int64),
            np.array([one.time_s for one in readings], float),
            np.array([one.value for one in readings], float),
            {place: one.note for place, one in enumerate(readings) if one.note},
        )

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """One part after another. There must be at least one, and all must share their sources."""
        if len(parts) == 1:
            return parts[0]
        notes, before = {}, 0
        for part in parts:
            for place, note in part.notes.items():
                notes[before + place] = note
            before += len(part.source)
        return cls(
            parts[0].sources,
            np.concatenate([part.source for part in parts]),
            np.concatenate([part.time_s for part in parts]),
            np.concatenate([part.value for part in parts]),
            notes,
        )

    def by_time(self) -> Self:
        order, notes = self.time_s.argsort(kind="stable"), {}
        if self.notes:
            places = np.empty_like(order)
            places[order] = np.arange(len(order))
            notes = {places.item(place): note for place, note in self.notes.items()}
        columns = (self.source[order], self.time_s[order], self.value[order])
        return type(self)(self.sources, *columns, notes)

    def where(self, is_wanted: Flags | slice) -> Self:
        """Some of these readings, without their notes."""
        columns = (self.source[is_wanted], self.time_s[is_wanted], self.value[is_wanted])
        return type(self)(self.sources, *columns)

    def at(self, places: Iterable[int]) -> Iterator[Reading]:
        for place in places:
            device, quantity = self.sources.pairs[self.source.item(place)]
            number = self.value.item(place)
            value = None if math.isnan(number) else number
            yield Reading(
                self.time_s.item(place), device, quantity, value, self.notes.get(place, "")
            )

    def __iter__(self) -> Iterator[Reading]:
        return self.at(range(len(self)))

    def __len__(self) -> int:
        return len(self.source)


class BySource:
    """A column with `of_source(device, quantity)` for each reading, asked once for each source."""

    def __init__(self, of_source: Callable[[str, Quantity], object], dtype: type) -> None:
        self._of_source = of_source
        self._sources: Sources | None = None
        self._known: np.ndarray = np.empty(0, dtype)

    def column(self, readings: Readings) -> np.ndarray:
        if readings.sources is not self._sources:
            self._sources, self._known = readings.sources, self._known[:0]
        if len(readings.sources.pairs) > len(self._known):
            new = readings.sources.pairs[len(self._known) :]
            values = np.array([self._of_source(*pair) for pair in new], self._known.dtype)
            self._known = np.concatenate([self._known, values])
        return self._known[readings.source]
