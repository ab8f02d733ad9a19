"""The series that a table holds, wide or long, and which of them are wanted."""

from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cache, partial

import numpy as np

from coldloop.control.snapshot import Floats
from coldloop.devices import Quantity
from coldloop.errors import InputError
from coldloop.records.logs import names
from coldloop.records.logs.grid import Ints, pick
from coldloop.records.logs.known import Known
from coldloop.records.logs.layout import Kind, Table
from coldloop.records.logs.limits import MOST_SERIES, LimitError
from coldloop.records.logs.numbers import Numbers, is_missing, read_numbers
from coldloop.records.logs.settings import LogSettings
from coldloop.records.logs.stamps import NO_TIME
from coldloop.records.logs.timeline import Timeline
from coldloop.records.logs.units import looks_like_mains

_MEASURED = (Quantity.FREQUENCY, Quantity.POWER, Quantity.TEMPERATURE)
_REMARKS = frozenset({"note", "comment", "status", "quality", "flag", "mode", "result"})


@dataclass(eq=False)
class Channel:
    """One column's cells in the rows that share one label."""

    column: int
    heading: str
    label: str
    """What a long table's rows are called. Empty in a wide table."""
    rows: Ints
    numbers: Numbers
    """Of the whole column."""
    meaning: names.Meaning
    quantity: Quantity | None

    @property
    def values(self) -> Floats:
        return pick(self.numbers.values, self.rows)

    @property
    def title(self) -> str:
        if self.label and set(names.words(self.heading)) <= names.VALUE:
            return self.label
        return f"{self.label} {self.heading}".strip() or f"column {self.column + 1}"

    def is_called(self, pattern: str) -> bool:
        called = (self.title, self.heading, self.label, *self.label.split(), str(self.column + 1))
        pattern = pattern.strip().casefold()
        return any(pattern == n.casefold() or fnmatchcase(n.casefold(), pattern) for n in called)


def find_channels(table: Table, timeline: Timeline) -> list[Channel]:
    """Every series of numbers, with the quantity that its name, unit or values give away."""
    rows = np.flatnonzero(timeline.stamps.time != NO_TIME)
    free = [column for column in range(len(table.kinds)) if column not in timeline.columns]
    keys = {c: labels for c in free if (labels := _as_key(table, c, rows, timeline.stamps.time))}
    columns = [c for c in free if c not in keys and _holds_values(table, c)]
    numbers = cache(partial(read_numbers, table.grid))
    channels = []
    for group in _groups(rows, [codes for codes, _ in keys.values()], len(columns)):
        cells = {table.title(c): texts[codes[group[0]]] for c, (codes, texts) in keys.items()}
        label, unit = _label_and_unit(cells)
        for column in columns:
            channel = _channel(table, column, label, unit, group, numbers(column))
            if not np.isnan(channel.values).all():
                channels.append(channel)
    return channels


def _label_and_unit(cells: dict[str, str]) -> tuple[str, str]:
    """Home Assistant names an InfluxDB measurement after its unit, and its field `value`."""
    units = {
        name: cell
        for name, cell in cells.items()
        if names.has(name, names.UNIT) or (name == "_measurement" and names.unit_named(cell))
    }
    labels = [cell for name, cell in cells.items() if name not in units and cell != "value"]
    return " ".join(filter(None, labels)), next(iter(units.values()), "")


def _holds_values(table: Table, column: int) -> bool:
    name, kind = table.names[column], table.kinds[column]
    counter = names.has(name, names.COUNTER) and not names.meaning(name).quantity
    if counter or (names.is_time(name) and name.lower() != "t"):
        return False
    if kind in (Kind.NUMBER, Kind.SWITCH):
        return bool(name) or not table.has_header or column > 0
    named = names.has(name, names.VALUE) or names.meaning(name).quantity is not None
    return named and kind in (Kind.TEXT, Kind.EMPTY)  # the sample may have missed its numbers


def _as_key(table: Table, column: int, rows: Ints, time: Ints) -> tuple[Ints, list[str]] | None:
    """A column's labels, if they tell the rows of one series from those of another."""
    name, kind = table.names[column], table.kinds[column]
    words = set(names.words(name))
    named = bool(words & (names.LABEL | names.UNIT)) and not words & _REMARKS
    if kind is Kind.NUMBER:
        if not words or not words <= names.LABEL | names.COUNTER - {"table"}:
            return None
    elif kind is not Kind.TEXT or (not named and words & (_REMARKS | names.VALUE)):
        return None
    codes, texts = table.grid.labels(column)
    used = codes[rows]
    distinct = np.count_nonzero(np.bincount(used))
    if kind is Kind.TEXT and named:
        return codes, texts
    if kind is Kind.TEXT and any(names.meaning(texts[code]).quantity for code in used[:20]):
        return (codes, texts) if distinct < len(rows) and table.has_header else None
    unlabelled = np.array([is_missing(text) for text in texts])[used].mean()
    if not 1 < distinct <= len(rows) / 2 or unlabelled > 0.1:
        return None
    # The series of a long table take turns, or each runs through the same time again.
    changes = np.diff(used) != 0
    steps = np.diff(time[rows])
    restarts = (steps[changes] * np.sign(np.median(steps)) <= 0).mean() > 0.4
    if kind is Kind.NUMBER and not words & names.COUNTER:
        return (codes, texts) if restarts else None
    return (codes, texts) if changes.mean() > 0.3 or (restarts and table.has_header) else None


def _groups(rows: Ints, keys: list[Ints], columns: int) -> list[Ints]:
    if not keys:
        return [rows]
    order = rows[np.lexsort([codes[rows] for codes in keys])]
    edges = np.flatnonzero(np.any([np.diff(codes[order]) != 0 for codes in keys], axis=0)) + 1
    if (len(edges) + 1) * columns > MOST_SERIES:
        raise LimitError(f"has more than {MOST_SERIES} series; export fewer")
    return sorted(np.split(order, edges), key=lambda group: group[0])


def _channel(
    table: Table, column: int, label: str, unit: str, rows: Ints, numbers: Numbers
) -> Channel:
    heading = table.names[column]
    meaning = names.meaning(heading)
    if label and not meaning.quantity and (not heading or names.has(heading, names.VALUE)):
        meaning = names.meaning(label)
    elif label:
        meaning = meaning._replace(owner=f"{label} {meaning.owner}".strip())
    glued = next((unit for unit, cells in numbers.units.items() if cells[rows].any()), None)
    if stated := glued or names.unit_named(unit):
        quantity = names.UNITS[stated].quantity
        requested = meaning.quantity is Quantity.REQUEST
        meaning = meaning._replace(
            quantity=meaning.quantity if requested else quantity, unit=stated
        )
    elif unit and not is_missing(unit):
        meaning = names.Meaning(foreign=True)
    channel = Channel(column, heading, label, rows, numbers, meaning, meaning.quantity)
    if meaning.foreign:
        channel.quantity = None
    elif meaning.quantity in _MEASURED and numbers.switched[rows].any():
        if (
            numbers.switched[rows] | np.isnan(channel.values)
        ).all():  # Tasmota's POWER is ON or OFF
            channel.quantity, channel.meaning = None, meaning._replace(foreign=True)
    elif (
        not meaning.quantity
        and meaning.hinted is Quantity.FREQUENCY
        and looks_like_mains(channel.values)
    ):
        channel.quantity = Quantity.FREQUENCY
    return channel


def choose(
    channels: list[Channel], known: Known, settings: LogSettings, notes: list[str]
) -> list[Channel]:
    """The channels to read, each with its quantity."""
    if not channels:
        raise InputError("has times but no column of numbers; check what was exported")
    wanted = settings.quantity
    if settings.column:
        return _by_name(channels, settings, notes)
    offered = [c for c in channels if not known.read or c.column in known.read]
    chosen = [
        channel
        for channel in offered
        if channel.quantity in ((wanted,) if wanted else (*_MEASURED, Quantity.RELAY))
        and (channel.quantity is not Quantity.RELAY or known.read or _is_switch(channel))
    ]
    if not any(wanted or channel.quantity in _MEASURED for channel in chosen):
        chosen += _by_guess(offered, settings, notes)
    left = [c.title for c in channels if c.quantity is None and not c.meaning.foreign]
    if left and not known.read:
        notes.append(f"not read: {_listed(left)}; --column with --quantity reads any of them")
    return chosen


def _is_switch(channel: Channel) -> bool:
    values = channel.values
    return bool(np.isin(values[~np.isnan(values)], (0, 1)).all())


def _by_name(channels: list[Channel], settings: LogSettings, notes: list[str]) -> list[Channel]:
    for pattern in settings.column:
        if not any(channel.is_called(pattern) for channel in channels):
            there = _listed([channel.title for channel in channels])
            raise InputError(f"--column {pattern}: no such column of numbers; there are {there}")
    chosen = [channel for channel in channels if any(map(channel.is_called, settings.column))]
    if fitting := [c for c in chosen if settings.quantity and c.quantity is settings.quantity]:
        chosen = [c for c in chosen if c.quantity is None or c in fitting]
    for channel in chosen:
        if settings.quantity and channel.quantity not in (None, settings.quantity):
            notes.append(
                f"{channel.title} looks like {channel.quantity}; read as {settings.quantity}"
            )
        channel.quantity = settings.quantity or channel.quantity or _guess(channel, settings, notes)
        if not channel.quantity:
            raise InputError(_unknown_quantity([channel]))
    return chosen


def _by_guess(channels: list[Channel], settings: LogSettings, notes: list[str]) -> list[Channel]:
    """For a table in which no name says that it holds what is wanted."""
    wanted = settings.quantity
    open_ = [c for c in channels if not c.quantity and not c.meaning.foreign]
    if wanted is Quantity.REQUEST:
        open_ = open_ or [c for c in channels if c.quantity is Quantity.POWER]
    elif wanted is Quantity.RELAY:
        open_ = [c for c in channels if _is_switch(c)]
    else:
        open_ = [c for c in open_ if not c.numbers.switched[c.rows].any()]
    if not open_:
        what = wanted or "frequency, power or temperature"
        there = _listed([channel.title for channel in channels])
        raise InputError(
            f"holds no {what}, only {there}; --column with --quantity reads any of them"
        )
    likely = [c for c in open_ if wanted and c.meaning.hinted is wanted]
    if wanted in (None, Quantity.FREQUENCY):
        likely = likely or [c for c in open_ if looks_like_mains(c.values)]
    chosen = likely or open_
    if len(chosen) > 1 and not all(channel.heading or channel.label for channel in chosen):
        raise InputError(
            f"has several unnamed columns of numbers ({_listed([c.title for c in chosen])}); "
            "choose one with --column, and say what it holds with --quantity"
        )
    for channel in chosen:
        channel.quantity = wanted or _guess(channel, settings, notes)
    if not any(channel.quantity for channel in chosen):
        raise InputError(_unknown_quantity(chosen))
    if wanted and len(chosen) > 1:
        notes.append(f"assumed {wanted} in {_listed([c.title for c in chosen])}; --column picks")
    return [channel for channel in chosen if channel.quantity]


def _guess(channel: Channel, settings: LogSettings, notes: list[str]) -> Quantity | None:
    if settings.unit:
        return names.UNITS[settings.unit].quantity
    quantity = Quantity.FREQUENCY if looks_like_mains(channel.values) else channel.meaning.hinted
    if quantity:
        notes.append(f"assumed that {channel.title} is {quantity}; otherwise give --quantity")
    return quantity


def _unknown_quantity(channels: list[Channel]) -> str:
    return (
        f"nothing says what {_listed([channel.title for channel in channels])} holds; "
        "give --quantity frequency, power or temperature"
    )


def _listed(titles: list[str], most: int = 12) -> str:
    more = f" and {len(titles) - most} more" if len(titles) > most else ""
    return ", ".join(title[:60] for title in titles[:most]) + more
