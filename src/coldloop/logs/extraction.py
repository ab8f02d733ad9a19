"""From one sheet to its series."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from coldloop.arrays import Flags, Floats, Ints
from coldloop.devices import Quantity
from coldloop.errors import InputError
from coldloop.logs import cleaning, cold_rooms, names, units
from coldloop.logs.channels import Channel, listed
from coldloop.logs.choice import choose
from coldloop.logs.columns import find_channels
from coldloop.logs.grid import pick
from coldloop.logs.known import recognise
from coldloop.logs.layout import Table, counted, find_table
from coldloop.logs.series import Log, Series
from coldloop.logs.settings import LogSettings
from coldloop.logs.sheet import Sheet
from coldloop.logs.time_units import DAY, SECOND
from coldloop.logs.timeline import Timeline, read_timeline
from coldloop.logs.values import ValueReader, takes_unit


def read_sheet(
    sheet: Sheet, stem: str, settings: LogSettings, notes: list[str], lacks: list[str]
) -> Log:
    """The series are named after `stem`, unless a long table names them. Warnings go to `notes`.

    A table with none of the columns that the user named may be another fridge's. It is read as if
    none were named, and what it lacks goes to `lacks`.
    """
    table = find_table(sheet, notes)
    known = recognise(table)
    if known.names:
        notes.append(f"assumed the layout of {known.description}")
        table.names[: len(known.names)] = known.names[: len(table.names)]
    timeline = read_timeline(table, settings, known.order, notes)
    channels = find_channels(table, timeline, notes)
    states = cold_rooms.state_columns(channels, stem)
    named = cold_rooms.named_columns(settings)
    if channels and (lack := cold_rooms.why_none_is_named(channels, named)):
        lacks.append(lack)
        named = {}
    flags = [] if named else cold_rooms.suggested_flags(channels, states)
    try:
        chosen = choose(channels, named, known, settings, notes)
    except InputError as error:
        if flags and not settings.column and not settings.quantity:
            raise InputError(f"{error}; or, {cold_rooms.advice(flags)}") from None
        raise
    _refuse_summaries(chosen, timeline)
    if flags and sum(channel.quantity is Quantity.TEMPERATURE for channel in chosen) > 1:
        notes.append(f"has several temperatures; {cold_rooms.advice(flags)}")
    if settings.unit and not any(takes_unit(channel, settings.unit) for channel in chosen):
        raise InputError(f"--unit {settings.unit} is no unit of {chosen[0].quantity}; check it")
    # Home Assistant writes a row only when a state changes, and so does what it feeds.
    on_change = sheet.on_change or ["entity", "id"] in map(names.words, table.names)
    extraction = _Extraction(
        log=stem,
        table=table,
        timeline=timeline,
        reader=ValueReader(table, known, channels, settings),
        channels=channels,
        settings=settings,
        on_change=on_change,
        marked_step_s=sheet.marked_step_s,
    )
    found = []
    one_of_known_layout = len(chosen) == 1 and bool(known.read) and not settings.column
    # A column like `90%` beside the log's only series does not change that one's name.
    in_other_units = [c for c in channels if c.cell_units and c.meaning.foreign and c not in chosen]
    alone = len(channels) - len(in_other_units) == 1 or one_of_known_layout
    for channel in chosen:
        name, device = _name_and_device(channel, stem, alone)
        if named:
            device = _named_fridge(channel, chosen, stem)
        prefix = f"{channel.title}: " if len(chosen) > 1 else ""
        said: list[str] = []
        try:
            found.append(extraction.series(channel, name, device, said))
        except InputError as error:
            if len(chosen) == 1 or any(channel.is_called(one) for one, _ in named.values()):
                raise InputError(f"{channel.title}: {error}") from None
            said = [f"left out: {error}"]
        notes.extend(prefix + note for note in said)
    if not found:
        raise InputError(notes[-1].replace("left out: ", ""))
    return Log(tuple(found), (), tuple(states), tuple(flags))


def _named_fridge(channel: Channel, chosen: list[Channel], stem: str) -> str:
    """Named columns are one fridge's, unless a long table has the same columns for several."""
    labels = {other.label for other in chosen if other.column == channel.column}
    if len({other.column for other in chosen}) > 1 and len(labels) > 1:
        return channel.label
    return stem


def _name_and_device(channel: Channel, stem: str, alone: bool) -> tuple[str, str]:
    """A series that is `alone` in its table needs no column's name beside the log's."""
    owner = channel.meaning.owner
    if channel.label:
        return channel.title, owner or stem
    if alone:
        return stem, stem
    return f"{stem}: {channel.title}", f"{stem}: {owner}" if owner else stem


def _refuse_summaries(chosen: list[Channel], timeline: Timeline) -> None:
    """Rows of whole days with minima, means or maxima are no readings."""
    named = [names.has(c.heading, names.SUMMARY) and not c.meaning.is_energy for c in chosen]
    if not all(named) or not timeline.stamps.dated:
        return
    time = timeline.stamps.time[chosen[0].rows[~np.isnan(chosen[0].values)]]
    if not (time % DAY).any() and len(np.unique(time)) == len(time) > 1:
        raise InputError(
            f"holds only daily summaries ({listed(chosen)}), and no table of readings; "
            "export the single readings"
        )


@dataclass
class _Extraction:
    log: str
    table: Table
    timeline: Timeline
    reader: ValueReader
    channels: list[Channel]
    settings: LogSettings
    on_change: bool
    marked_step_s: float | None

    @cached_property
    def _filled(self) -> Flags:
        """The rows that have something in any column of values."""
        empty = np.ones(self.table.grid.rows, bool)
        for channel in self.channels:
            empty[channel.rows] &= channel.numbers.empty[channel.rows]
        return ~empty

    @cached_property
    def _voltages(self) -> list[Channel]:
        return [channel for channel in self.channels if names.has(channel.heading, names.VOLTAGE)]

    def series(self, channel: Channel, name: str, device: str, notes: list[str]) -> Series:
        quantity = channel.quantity
        assert quantity
        rows, time = self._timed_rows(channel, notes)
        values = self.reader.read(channel, rows, time, notes)
        rows, time = rows[: len(values)], time[: len(values)]
        samples = len(values) - int(np.count_nonzero(np.isnan(values)))
        valid = values if samples == len(values) else values[~np.isnan(values)]
        minimum, mean, maximum = float(valid.min()), float(valid.mean()), float(valid.max())
        distrusted = self._distrust(channel, quantity, rows, time, values, notes)
        time, values = cleaning.merge_repeats(time, values, notes)
        period_s = cleaning.usual_step(time)
        time_s = np.subtract(time, time[0], out=np.empty(len(time)))
        time_s /= SECOND
        hold_s = self.settings.hold_s
        # A frequency always changes, so a silence in it is a gap even in a log of changes.
        if hold_s is None and self.on_change and quantity is not Quantity.FREQUENCY:
            hold_s = cleaning.ON_CHANGE_HOLD_S
        time_s, values = cleaning.mark_gaps(
            time_s, values, quantity, period_s, hold_s, notes, self.marked_step_s
        )
        return Series(
            name=name,
            device=device,
            quantity=quantity,
            time_s=time_s,
            values=values,
            start=self.timeline.moment(time[0]),
            end=self.timeline.moment(time[-1]),
            period_s=period_s,
            samples=samples,
            missing=len(rows) - samples,
            distrusted=distrusted,
            minimum=minimum,
            mean=mean,
            maximum=maximum,
            rated_power_w=self.settings.rated_power_w,
            log=self.log,
            column="" if channel.label else channel.title,
        )

    def _timed_rows(self, channel: Channel, notes: list[str]) -> tuple[Ints, Ints]:
        rows = channel.rows
        empty = pick(channel.numbers.empty, rows)
        if empty.any():
            # Where devices report in turn, an empty cell only means that the row is another's.
            foreign = empty & self._filled[rows]
            if self.on_change or foreign.mean() > 0.2:
                rows = rows[~foreign]
        rows, time = self.timeline.of_series(rows, notes)
        dated, period_s = self.timeline.stamps.dated, self.settings.period_s
        rows, time = cleaning.in_order(rows, time, dated, self.table.line, notes)
        return rows, cleaning.refine(time, period_s) if period_s else time

    def _without_voltage(self, channel: Channel, rows: Ints, frequency_hz: Floats) -> Flags:
        """Where the meter wrote 0 Hz, or the voltage beside it is all but gone."""
        dead: Flags = np.isnan(frequency_hz)
        dead[dead] = channel.numbers.values[rows[dead]] == 0
        voltages = [v.numbers.values[rows] for v in self._voltages if v.label == channel.label]
        if voltages:
            voltage = np.fmax.reduce(voltages)
            some = units.spread(voltage)
            if len(some):
                dead |= voltage < 0.2 * np.percentile(some, 99)
        return dead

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
        dead = np.zeros(len(rows), bool)
        if quantity is Quantity.FREQUENCY:
            dead = self._without_voltage(channel, rows, values)
        total = 0
        for doubt in cleaning.doubts(time, values, quantity, dead, self.settings.nominal_hz, notes):
            found = np.flatnonzero(doubt.where)
            found = found[~np.isnan(values[found])]
            if len(found):
                place = self.table.line(rows[found[0]])
                if moment := self.timeline.moment(time[found[0]]):
                    place += f" ({moment})"
                notes.append(
                    f"distrusted and left out {counted(len(found), 'reading')} from {place}, "
                    f"{values[found[0]]:.6g} to {values[found[-1]]:.6g}: {doubt.why}"
                )
                values[found] = np.nan
                total += len(found)
        return total
