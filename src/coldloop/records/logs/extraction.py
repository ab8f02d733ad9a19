"""From one sheet to its series."""

from dataclasses import dataclass

import numpy as np

from coldloop.control.snapshot import Floats
from coldloop.devices import Quantity
from coldloop.errors import InputError
from coldloop.records.logs import cleaning, names, units
from coldloop.records.logs.channels import Channel, choose, find_channels
from coldloop.records.logs.grid import Ints
from coldloop.records.logs.known import Known, recognise
from coldloop.records.logs.layout import Table, counted, find_table
from coldloop.records.logs.series import Series
from coldloop.records.logs.settings import LogSettings
from coldloop.records.logs.sheet import Sheet
from coldloop.records.logs.stamps import SECOND
from coldloop.records.logs.timeline import Timeline, read_timeline


def read_sheet(sheet: Sheet, stem: str, settings: LogSettings, notes: list[str]) -> list[Series]:
    """The series are named after `stem`, unless a long table names them."""
    table = find_table(sheet, notes)
    known = recognise(table)
    if known.names:
        notes.append(f"assumed the layout of {known.description}")
        table.names[: len(known.names)] = known.names[: len(table.names)]
    timeline = read_timeline(table, settings, known.day_first, notes)
    channels = find_channels(table, timeline)
    chosen = choose(channels, known, settings, notes)
    if settings.unit and not any(_takes_unit(channel, settings.unit) for channel in chosen):
        raise InputError(f"--unit {settings.unit} is no unit of {chosen[0].quantity}; check it")
    # Home Assistant writes a row only when a state changes, and so does what it feeds.
    on_change = sheet.on_change or "entity_id" in map(str.lower, table.names)
    hold_s = settings.hold_s or (cleaning.ON_CHANGE_HOLD_S if on_change else None)
    extraction = _Extraction(table, timeline, known, channels, settings, hold_s)
    found = []
    for channel in chosen:
        alone = len(channels) == 1 or (
            len(chosen) == 1 and bool(known.read) and not settings.column
        )
        name = channel.title if channel.label else stem if alone else f"{stem}: {channel.title}"
        owner = channel.meaning.owner
        device = (channel.label and owner) or (f"{stem}: {owner}" if owner and not alone else stem)
        said, prefix = list[str](), f"{channel.title}: " if len(chosen) > 1 else ""
        try:
            found.append(extraction.series(channel, name, device, said))
        except InputError as error:
            if len(chosen) == 1:
                raise InputError(f"{channel.title}: {error}") from None
            said = [f"left out: {error}"]
        notes.extend(prefix + note for note in said)
    if not found:
        raise InputError(notes[-1].replace("left out: ", ""))
    return found


def _takes_unit(channel: Channel, unit: str) -> bool:
    if channel.quantity is Quantity.REQUEST:
        return unit == "pu" or names.UNITS[unit].quantity is Quantity.POWER
    return names.UNITS[unit].quantity is channel.quantity


@dataclass
class _Extraction:
    table: Table
    timeline: Timeline
    known: Known
    channels: list[Channel]
    settings: LogSettings
    hold_s: float | None

    def series(self, channel: Channel, name: str, device: str, notes: list[str]) -> Series:
        quantity = channel.quantity
        assert quantity
        rows, time = self._timed_rows(channel, notes)
        values = self._values(channel, quantity, rows, notes)
        valid = values[~np.isnan(values)]
        distrusted = self._distrust(channel, quantity, rows, time, values, notes)
        time, values = cleaning.merge_repeats(time, values, notes)
        period_s = cleaning.usual_step(time)
        time_s = (time - time[0]) / SECOND
        time_s, values = cleaning.mark_gaps(time_s, values, quantity, period_s, self.hold_s, notes)
        return Series(
            name=name,
            device=device,
            quantity=quantity,
            time_s=time_s,
            values=values,
            start=self.timeline.moment(time[0]),
            end=self.timeline.moment(time[-1]),
            period_s=period_s,
            samples=len(valid),
            missing=len(rows) - len(valid),
            distrusted=distrusted,
            minimum=float(valid.min()),
            mean=float(valid.mean()),
            maximum=float(valid.max()),
        )

    def _timed_rows(self, channel: Channel, notes: list[str]) -> tuple[Ints, Ints]:
        rows = channel.rows
        empty = channel.numbers.empty[rows]
        if empty.any() and len(self.channels) > 1:
            # Where devices report in turn, an empty cell only means that the row is another's.
            others = (c for c in self.channels if c.label == channel.label and c is not channel)
            taken = np.zeros(len(rows), bool)
            for other in others:
                taken |= ~other.numbers.empty[rows]
            if self.hold_s or (empty & taken).mean() > 0.2:
                rows = rows[~(empty & taken)]
        rows, time = self.timeline.of_series(rows, notes)
        order = cleaning.in_order(
            time, self.timeline.stamps.dated, lambda index: self.table.line(rows[index]), notes
        )
        period_s = self.settings.period_s
        return rows[order], cleaning.refine(time[order], period_s) if period_s else time[order]

    def _values(self, channel: Channel, quantity: Quantity, rows: Ints, notes: list[str]) -> Floats:
        numbers = channel.numbers
        values, unreadable = numbers.values[rows], numbers.unreadable[rows]
        if quantity is not Quantity.RELAY:
            unreadable |= numbers.switched[rows]
            values[unreadable] = np.nan
        if unreadable.any():
            notes.append(
                f"took {counted(unreadable.sum(), 'cell')} with no number as missing, "
                f"from {self._cell(channel, rows[unreadable.argmax()])}"
            )
        values = units.without_markers(values, quantity, notes)
        if (missing := np.isnan(values)).all():
            raise InputError("has no valid value")
        if missing.sum() > unreadable.sum():
            first = self.table.line(rows[missing.argmax()])
            notes.append(f"no value in {counted(missing.sum(), 'row')}, from {first}")
        if quantity is Quantity.RELAY:
            states = self.known.running_states
            return np.where(missing, np.nan, np.isin(values, states) if states else values != 0)
        unsure = numbers.may_group[rows]
        powers = quantity in (Quantity.POWER, Quantity.REQUEST)
        if powers and unsure.any() and values[unsure].max() < 10 < values[~missing].max():
            raise InputError(
                f"{self._cell(channel, rows[unsure.argmax()])} may have a decimal mark or a "
                "thousands separator; save the numbers without thousands separators"
            )
        unit = self._unit(channel, notes)
        for glued, cells in numbers.units.items():  # dashboards write 950 W, and then 1.2 kW
            if unit and glued != unit and (own := cells[rows]).any():
                _, scale, offset = names.UNITS[unit]
                values[own] = (units.scaled(values[own], glued) - offset) / scale
        return units.convert(values, quantity, unit, self.settings.nominal_hz, notes)

    def _unit(self, channel: Channel, notes: list[str]) -> str | None:
        given, stated = self.settings.unit, channel.meaning.unit
        if stated in names.UNITS and not _takes_unit(channel, stated):
            stated = None
        if not given or not _takes_unit(channel, given):
            return stated
        if stated and stated.lower() != given.lower():
            notes.append(f"the file says {stated}, but --unit says {given}")
        return given

    def _cell(self, channel: Channel, row: int) -> str:
        return f"{self.table.line(row)}: {self.table.grid.cells(row)[channel.column][:40]!r}"

    def _distrust(
        self,
        channel: Channel,
        quantity: Quantity,
        rows: Ints,
        time: Ints,
        values: Floats,
        notes: list[str],
    ) -> int:
        """Blank what cannot be believed, and count it."""
        voltages = [
            other.numbers.values[rows]
            for other in self.channels
            if quantity is Quantity.FREQUENCY
            and other.label == channel.label
            and names.has(other.heading, names.VOLTAGE)
        ]
        voltage = np.fmax.reduce(voltages) if voltages else None
        total = 0
        for doubt in cleaning.doubts(
            time, values, quantity, voltage, self.settings.nominal_hz, notes
        ):
            if len(found := np.flatnonzero(doubt.where & ~np.isnan(values))):
                moment = self.timeline.moment(time[found[0]])
                notes.append(
                    f"distrusted and left out {counted(len(found), 'reading')} from "
                    f"{self.table.line(rows[found[0]])}{f' ({moment})' if moment else ''}, "
                    f"{values[found[0]]:.6g} to {values[found[-1]]:.6g}: {doubt.why}"
                )
                values[found] = np.nan
                total += len(found)
        return total
