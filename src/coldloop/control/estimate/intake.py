"""The one way by which a fleet's readings reach its trackers."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from coldloop.control.estimate import steady
from coldloop.control.estimate.cooling import CoolingWatch
from coldloop.control.estimate.cycles import CycleDetector
from coldloop.control.estimate.envelope import Envelope
from coldloop.control.estimate.facts import Facts, FactsRow, note_power, note_state
from coldloop.control.estimate.learnt import Learnt
from coldloop.control.estimate.model import InColumns
from coldloop.control.estimate.rows import Slot, Tables
from coldloop.control.estimate.thermometer import Thermometer
from coldloop.control.estimate.tracker import MakeModel, Tracker, sources_of
from coldloop.control.site import CONFIRMED, FridgeSpec
from coldloop.devices import Quantity
from coldloop.devices.columns import BySource, Readings, Sources

_NO_FRIDGE = -1
_FRIDGES_AT_ONCE = 1000
"""So many stay in the processor's cache from their first reading to their facts."""
_FRIDGE_SHIFT, _KIND_BITS = 34, 2
_KINDS = {Quantity.POWER: steady.POWER, Quantity.TEMPERATURE: steady.TEMPERATURE}


class _Sorted(NamedTuple):
    """Columns of readings: one fridge after another, and each one's in order of arrival."""

    fridges: Any
    kinds: Any
    times_s: Any
    values: Any
    order: Any
    """Where each stood before the sorting."""

    def for_python(self) -> list[Any]:
        return [memoryview(column) for column in self]


class Intake:
    """Keeps a tracker for each fridge, and its `Facts` up to date."""

    def __init__(
        self, specs: Sequence[FridgeSpec], learnt: Mapping[str, Learnt], make_model: MakeModel
    ) -> None:
        self._specs = specs
        self._tables = tables = Tables(len(specs))
        self.trackers = [
            Tracker(spec, make_model, learnt.get(spec.name), Slot(tables, fridge))
            for fridge, spec in enumerate(specs)
        ]
        self.turned: set[int] = set()
        """The fridges whose readings have shown a change of state. Whoever reads it clears it."""
        self.eventful = np.ones(len(specs), dtype=bool)
        """The fridges that have had a reading that was not steady. Whoever reads it clears it."""
        self._changed: set[int] = set()
        self._facts = tables.rows(FactsRow)
        self._fact_columns = tables.array(FactsRow).view(float).reshape(len(specs), -1).T
        for facts, tracker in zip(self._facts, self.trackers, strict=True):
            note_power(facts, tracker.cycles)
            note_state(facts, tracker)
        self._owners = {
            device: fridge
            for fridge, spec in enumerate(specs)
            for device in (spec.plug, spec.power_meter, spec.thermometer)
        }
        self._keys = BySource(self._key_of, np.int64)
        parts = (CycleDetector, Thermometer, Envelope, CoolingWatch, FactsRow)
        self._steady_tables = [tables.table(part) for part in parts]
        self._take_steady: Callable[..., tuple[int, int]] = tables.function(steady.take_steady)
        # A subclass may have changed the methods, so it does not inherit this.
        model: InColumns | None = vars(type(self.trackers[0].model)).get("in_columns")
        self._model_tables = [tables.table(model.state), tables.table(FactsRow)] if model else []
        self._model_loop = tables.function(steady.model_loop(model)) if model else None
        self._warm_up()

    def _key_of(self, device: str, quantity: Quantity) -> int:
        """The fridge that such a reading is about, and its kind, with room for a place between."""
        fridge = self._owners.get(device, _NO_FRIDGE)
        if fridge != _NO_FRIDGE and (device, quantity) not in sources_of(self._specs[fridge]):
            fridge = _NO_FRIDGE  # such as the temperature inside a plug
        return fridge << _FRIDGE_SHIFT | _KINDS.get(quantity, steady.OTHER)

    def take(self, readings: Readings) -> None:
        batch, places = self._by_fridge(readings)
        temperatures = np.empty(len(readings), np.int64)
        for first in range(0, len(places), _FRIDGES_AT_ONCE):
            some = places[first : first + _FRIDGES_AT_ONCE]
            self._take_from(some, batch, temperatures, readings)
            for fridge in self._changed:
                note_state(self._facts[fridge], self.trackers[fridge])
            self._changed.clear()

    def expect_relay_open(self, fridge: int, time_s: float) -> None:
        """An OFF has gone out."""
        self.trackers[fridge].expect_relay_open(time_s)
        note_state(self._facts[fridge], self.trackers[fridge])

    def facts(self) -> Facts:
        """A copy of the whole fleet's."""
        columns = np.empty(self._fact_columns.shape)
        for first in range(0, len(self.trackers), _FRIDGES_AT_ONCE):
            some = slice(first, first + _FRIDGES_AT_ONCE)
            columns[:, some] = self._fact_columns[:, some]
        return Facts._make(columns)

    def _take_from(
        self, places: np.ndarray, batch: _Sorted, temperatures: np.ndarray, readings: Readings
    ) -> None:
        """Take all the readings of the fridges whose first are at these places."""
        column = self._tables.column
        while len(places):
            stopped, taken = self._take_steady(
                *self._steady_tables, *batch[:4], column(places), column(temperatures)
            )
            if taken:
                self._tell_models(batch, temperatures[:taken])
            if not stopped:
                break
            places = self._take_unsteady(batch, places[:stopped].tolist(), readings)

    def _warm_up(self) -> None:
        """Compile now, so that no control cycle has to wait for it."""
        batch, places = self._by_fridge(Readings.of([], Sources()))
        column = self._tables.column
        self._take_steady(*self._steady_tables, *batch[:4], column(places), column(places))
        self._tell_models(batch, places)
        self.trackers[0].history.warm_up()

    def _by_fridge(self, readings: Readings) -> tuple[_Sorted, np.ndarray]:
        """The sorted readings, and the place of each fridge's first."""
        # Sorting these as one number is several times faster than a stable sort by fridge.
        keys = self._keys.column(readings)
        keys |= np.arange(0, len(keys) << _KIND_BITS, 1 << _KIND_BITS)
        keys.sort()
        fridges = (keys >> _FRIDGE_SHIFT).astype(np.int32)
        kinds = keys.astype(np.int8) & (1 << _KIND_BITS) - 1
        keys &= (1 << _FRIDGE_SHIFT) - 1
        order = np.right_shift(keys, _KIND_BITS, out=keys)
        before = np.empty_like(fridges)
        before[:1], before[1:] = _NO_FRIDGE, fridges[:-1]
        column = self._tables.column
        batch = _Sorted(
            fridges=column(fridges),
            kinds=column(kinds),
            times_s=column(readings.time_s[order]),
            values=column(readings.value[order]),
            order=order,
        )
        return batch, (fridges != before).nonzero()[0]

    def _tell_models(self, batch: _Sorted, places: np.ndarray) -> None:
        if self._model_loop:
            columns = (batch.fridges, batch.times_s, batch.values, self._tables.column(places))
            doors = self._model_loop(*self._model_tables, *columns)
            for place in places[:doors].tolist():
                self.trackers[batch.fridges[place]].model.add_door(float(batch.times_s[place]))
            return
        fridges, _, times_s, values, _ = batch.for_python()
        for place in places.tolist():
            self.trackers[fridges[place]].model.add_temperature(times_s[place], values[place])
            self._changed.add(fridges[place])

    def _take_unsteady(self, batch: _Sorted, places: list[int], readings: Readings) -> np.ndarray:
        """From each place, call the tracker until it has settled. Give the places to go on from."""
        fridges, _, times_s, values, order = batch.for_python()
        going_on, total = [], len(fridges)
        for place in places:
            fridge = fridges[place]
            tracker, facts = self.trackers[fridge], self._facts[fridge]
            while place < total and fridges[place] == fridge:
                if not math.isnan(values[place]):  # a gap refreshes nothing, so values grow stale
                    came_at = order[place]
                    quantity = readings.sources.pairs[readings.source.item(came_at)][1]
                    note = readings.notes.get(came_at, "")
                    self._take_one(fridge, times_s[place], quantity, values[place], note)
                place += 1
                if tracker.cycles.is_settled:
                    break
            if place < total and fridges[place] == fridge:
                going_on.append(place)
            note_power(facts, tracker.cycles)
            facts.power_is_plausible = tracker.power_plausible
            self.eventful[fridge] = True
        return np.array(going_on, np.int64)

    def _take_one(
        self, fridge: int, time_s: float, quantity: Quantity, value: float, note: str
    ) -> None:
        tracker = self.trackers[fridge]
        if quantity is Quantity.POWER:
            if tracker.add_power(time_s, value):
                self.turned.add(fridge)
                self._changed.add(fridge)
        elif quantity is Quantity.RELAY:
            tracker.add_relay(time_s, bool(value), confirms_on=note == CONFIRMED)
            if value:
                self._changed.add(fridge)
        elif quantity is Quantity.TEMPERATURE:
            if tracker.add_temperature(time_s, value):
                self.turned.add(fridge)
            self._changed.add(fridge)
        else:
            tracker.add_state(time_s, quantity, value)
            self._changed.add(fridge)
