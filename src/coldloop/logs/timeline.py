"""Which columns of a table give the time, and what time each row has."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from coldloop.arrays import Flags, Floats, Ints
from coldloop.errors import InputError
from coldloop.logs import names, zones
from coldloop.logs.date_order import DateOrder, order_named_in
from coldloop.logs.grid import pick
from coldloop.logs.layout import Table
from coldloop.logs.numbers import read_numbers
from coldloop.logs.settings import LogSettings
from coldloop.logs.sheet import CellKind
from coldloop.logs.stamps import Stamps, add, calendar, read_clocks, read_stamps
from coldloop.logs.stray_rows import drop_stray_rows
from coldloop.logs.time_units import DAY, NO_TIME, SECOND, YEAR

_DATE_WORDS = frozenset({"date", "datum", "dato", "fecha", "datetime"})
_PARTS = ("year", "month", "day", "hour", "minute", "second")
_SERIAL_OF_1970 = 25569


@dataclass
class Timeline:
    """The time of each row of a table."""

    stamps: Stamps
    columns: list[int]
    zone: ZoneInfo | None = None
    """Of the stamps that name none."""
    zone_is_certain: bool = True
    """If not, it only tells when the clocks change."""

    def of_series(self, rows: Ints, notes: list[str]) -> tuple[Ints, Ints]:
        """The rows of one series, turned round if the newest is first, and their even time."""
        time = pick(self.stamps.time, rows)
        if zones.is_newest_first(time):
            rows, time = rows[::-1], time[::-1]
        if self.zone and (local := ~self.stamps.zoned[rows]).any():
            time = time.copy()
            time[local] = zones.to_utc(time[local], self.zone, notes)
        return rows, time

    def moment(self, time: int) -> datetime | None:
        if not self.stamps.dated:
            return None
        zone: tzinfo | None = self.zone
        if zone is None and self.stamps.zoned.any():
            zone = UTC
        moment = zones.as_datetime(time, zone)
        if not self.zone_is_certain:
            return moment.replace(tzinfo=None)
        return moment.astimezone(UTC) if zone else moment


def read_timeline(
    table: Table, settings: LogSettings, usual_order: DateOrder | None, notes: list[str]
) -> Timeline:
    timeline = (
        _written(table, settings, usual_order, notes)
        or _in_parts(table)
        or _counted(table, settings, notes)
        or _by_period(table, settings)
    )
    stamps = timeline.stamps
    drop_stray_rows(table, stamps, timeline.columns, notes)
    valid = stamps.time != NO_TIME
    if not valid.any():
        raise InputError("no row has a valid time; write the times like 2024-01-31 12:00:00")
    if not stamps.dated or stamps.zoned[valid].all():
        return timeline
    header = " ".join(table.names[column] for column in timeline.columns)
    if settings.timezone:
        timeline.zone = ZoneInfo(settings.timezone)
    elif stamps.zoned[valid].any():
        odd = valid & (stamps.zoned != stamps.zoned[valid.argmax()])
        raise InputError(
            f"{table.line(odd.argmax())}: some stamps name their zone and some do not; "
            "give --timezone for those that do not"
        )
    elif (stated := zones.zone_named_in(header, stamps.time[valid], notes)) is not None:
        if isinstance(stated, ZoneInfo):
            timeline.zone = stated
        else:
            stamps.time[valid] -= stated
            stamps.zoned[:] = True
    elif zone := zones.guess_zone(stamps.time[valid]):
        timeline.zone, timeline.zone_is_certain = zone, zone.key in zones.TELLING_ZONES
        notes.append(
            f"the stamps jump by an hour where the clocks change in {zone.key}; assumed such "
            "daylight saving time; otherwise give --timezone"
        )
    return timeline


def _given_order(settings: LogSettings) -> DateOrder | None:
    if settings.year_first:
        return DateOrder.YEAR
    if settings.day_first is None:
        return None
    return DateOrder.DAY if settings.day_first else DateOrder.MONTH


def _written(
    table: Table, settings: LogSettings, usual_order: DateOrder | None, notes: list[str]
) -> Timeline | None:
    """From text: a stamp, a date and a time of day, or a time of day alone."""
    dates, clocks = table.columns(CellKind.STAMP)[:8], table.columns(CellKind.CLOCK)
    if not clocks:  # beside a date, 12.05.30 is a time of day in the Nordic way
        first = table.grid.cells(int(table.grid.blank.argmin()))
        clocks = [c for c in dates[1:] if re.fullmatch(r"\d\d?\.\d\d\.\d\d", first[c])]
        dates = [column for column in dates if column not in clocks]
    if not dates:
        return _from_clock(table, clocks[0], notes) if clocks else None
    remarks = {column: list[str]() for column in dates}
    found = {}
    for column, said in remarks.items():
        stated = order_named_in(table.names[column]) or usual_order
        found[column] = read_stamps(table.grid, column, _given_order(settings), stated, said)
    date = dates[0] if len(dates) == 1 else max(dates, key=lambda c: _merit(found[c]))
    notes.extend(remarks[date])
    return _with_time_of_day(table, Timeline(found[date], [date]), clocks, settings)


def _with_time_of_day(
    table: Table, dates: Timeline, clocks: list[int], settings: LogSettings
) -> Timeline:
    time = dates.stamps.time
    valid = time[time != NO_TIME]
    # The first rows are tried alone, because they nearly always settle it.
    if (valid[:1000] % DAY).any() or (valid % DAY).any():
        return dates
    if clocks:
        clock = read_clocks(table.grid, clocks[0])
        return Timeline(Stamps(add(time, clock.time), clock.zoned), [*dates.columns, clocks[0]])
    for column in table.columns(CellKind.NUMBER):
        if column not in dates.columns and names.is_time(table.names[column]):
            days = read_numbers(table.grid, column).values
            if not (days > 1).any():  # a spreadsheet's time of day
                stamps = Stamps(add(time, _round_serial(_whole(days, DAY))), dates.stamps.zoned)
                return Timeline(stamps, [*dates.columns, column])
    if not settings.period_s and not table.columns(CellKind.TEXT) and (np.diff(valid) == 0).any():
        raise InputError(
            f"{table.title(dates.columns[0])} has dates, but no column has a time of day like "
            "12:00:00; give the seconds between rows with --period"
        )
    return dates


def _from_clock(table: Table, clock: int, notes: list[str]) -> Timeline | None:
    stamps = read_clocks(table.grid, clock)
    for column in table.columns(CellKind.NUMBER):
        if names.has(table.names[column], _DATE_WORDS):
            days = _whole_days(read_numbers(table.grid, column).values)
            return Timeline(Stamps(add(days, stamps.time), stamps.zoned), [column, clock])
    valid = stamps.time != NO_TIME
    time = stamps.time[valid]
    if not len(time):
        return None
    first = table.grid.cells(int(valid.argmax()))[clock]
    if first.count(":") == 1:
        if (time > DAY).any():
            raise InputError(
                f"{first!r} may be hours and minutes, or minutes and seconds; write it as hh:mm:ss"
            )
        notes.append(f"assumed that {first!r} is hours and minutes")
    if time.max() <= DAY:
        steps = np.diff(time, prepend=time[0])
        past_midnight, back_over_midnight = steps < -DAY // 2, steps > DAY * 0.9
        stamps.time[valid] += DAY * (np.cumsum(past_midnight) - np.cumsum(back_over_midnight))
    notes.append("the times have no date; assumed that no whole day is missing")
    return Timeline(stamps, [clock])


def _merit(stamps: Stamps) -> tuple[int, bool]:
    """How likely a column is to be the rows' own time, which changes more often than any other."""
    return int(np.count_nonzero(np.diff(stamps.time))), bool(stamps.zoned.any())


def _whole(values: Floats, scale: float) -> Ints:
    """Values times a scale, or `NO_TIME` where that is no time within three centuries of 1970."""
    scaled = values * scale
    scaled[~((scaled > -300 * YEAR) & (scaled < 300 * YEAR))] = NO_TIME
    return np.rint(scaled, out=scaled).astype(np.int64)


def _whole_days(values: Floats) -> Ints:
    """Dates written as 20240131, or as a spreadsheet's serial number."""
    number = np.clip(np.nan_to_num(values), 0, 1e9).astype(np.int64)
    compact = calendar(number // 10000, number // 100 % 100, number % 100)
    return np.where(number > 1e7, compact, _whole(np.floor(values) - _SERIAL_OF_1970, DAY))


def _in_parts(table: Table) -> Timeline | None:
    """From columns named year, month, day, hour and so on."""
    lower = [name.lower() for name in table.names]
    if not set(_PARTS[:4]) <= set(lower):
        return None
    columns = [lower.index(part) for part in _PARTS if part in lower]
    parts = [read_numbers(table.grid, column).values for column in columns]
    time = calendar(*(np.clip(np.nan_to_num(part), 0, 9999).astype(np.int64) for part in parts[:3]))
    for part, column in zip(parts[3:], columns[3:], strict=True):
        time = add(time, _whole(part, names.SECONDS_IN[lower[column]] * SECOND))
    return Timeline(Stamps(time, np.zeros(len(time), bool)), columns)


def _counted(table: Table, settings: LogSettings, notes: list[str]) -> Timeline | None:
    """From numbers: since 1970, since the start, or a spreadsheet's serial days."""
    numeric = table.columns(CellKind.NUMBER)
    if len(numeric) < 2:  # no column would be left for the values
        return None
    named = [column for column in numeric if names.is_time(table.names[column])]
    unnamed = [column for column in numeric if not table.names[column]]
    found = []
    for column in (named or unnamed)[:8]:
        values, said = read_numbers(table.grid, column).values, list[str]()
        some = values[np.isnan(values).argmin() :][:20_000]
        some = some[~np.isnan(some)]
        steps = np.diff(some)
        ordered = steps.any() and max((steps >= 0).mean(), (steps <= 0).mean()) > 0.6
        rises = len(steps) > 0 and (steps > 0).mean() > 0.9
        name = table.names[column].lower()
        if not len(some) or (not name and not ordered) or (name == "t" and not rises):
            continue
        stamps = _from_numbers(values, some, table.names[column], said)
        # Below a header, a column with no name is a data frame's row number.
        leads = column == numeric[0] and not table.has_header and not settings.period_s
        if stamps.dated or named or (leads and rises):
            found.append((stamps, column, said))
    if not found:
        return None
    stamps, column, said = max(found, key=lambda one: one[0].dated)
    notes.extend(f"{table.title(column)}: {note}" for note in said)
    timeline = Timeline(stamps, [column])
    serial = stamps.dated and not stamps.zoned.any()
    return _with_time_of_day(table, timeline, [], settings) if serial else timeline


def _from_numbers(values: Floats, some: Floats, name: str, notes: list[str]) -> Stamps:
    """`some` are the first valid values."""
    middle, steps = float(np.median(some)), np.abs(np.diff(some))
    step = float(np.median(steps[steps > 0])) if steps.any() else 0.0
    units_s = [names.SECONDS_IN[word] for word in names.words(name) if word in names.SECONDS_IN]
    unit_s = units_s[-1] if units_s else None
    wall, utc = np.zeros(len(values), bool), np.ones(len(values), bool)
    for per_second in (1, 1e3, 1e6, 1e9):
        if 6e8 < middle / per_second < 4e9 and not (per_second == 1 and unit_s not in (None, 1)):
            return Stamps(_whole(values, SECOND / per_second), utc)
    if 1.97e13 < middle < 2.2e13:  # 20240131120000
        clock = values % 1e6
        seconds = clock // 1e4 * 3600 + clock // 100 % 100 * 60 + clock % 100
        return Stamps(add(_whole_days(values // 1e6), _whole(seconds, SECOND)), wall)
    # As seconds, such steps would be a fast recorder's, but one with a round rate.
    odd_rate = 0 < step < 0.005 or any(abs(step * 1440 / m - 1) < 1e-3 for m in (10, 15, 30, 60))
    if 30000 < middle < 70000 and not unit_s and (odd_rate or names.has(name, _DATE_WORDS)):
        notes.append("read as a spreadsheet's serial dates")
        return Stamps(_round_serial(_whole(values - _SERIAL_OF_1970, DAY)), wall)
    if not unit_s:
        notes.append(
            "assumed to be the time in seconds; otherwise put the unit in its name, as in time_ms"
        )
    return Stamps(_whole(values, (unit_s or 1) * SECOND), wall, dated=False)


def _round_serial(time: Ints) -> Ints:
    """A fraction of a day seldom hits the second, or the millisecond, that it stands for."""
    valid = time != NO_TIME
    near_seconds = (np.abs((time[valid] + SECOND // 2) % SECOND - SECOND // 2) < SECOND // 20).all()
    fast = len(np.unique(np.round(time[valid] / SECOND))) < len(np.unique(time[valid]))
    unit = SECOND if near_seconds and not fast else SECOND // 1000
    return np.where(valid, (time + unit // 2) // unit * unit, NO_TIME)


def _by_period(table: Table, settings: LogSettings) -> Timeline:
    """Every line counts, an empty one too, from the first that holds a number to the last."""
    if not settings.period_s:
        first = table.grid.cells(int(table.grid.blank.argmin()))
        cells = [
            cell
            for name, cell in zip(table.names, first, strict=True)
            if cell and names.is_time(name)
        ]
        problem = f"{cells[0][:40]!r} is no known form of time" if cells else "has no times"
        if table.is_frame:
            raise InputError(
                f"{problem}; give it a DatetimeIndex, or an index or a column named time_s, "
                "or give the seconds between rows as LogSettings(period_s=...)"
            )
        raise InputError(
            f"{problem}; give the seconds between rows with --period, "
            "or write the times like 2024-01-31 12:00:00"
        )
    rows = table.grid.rows
    filled: Flags = np.zeros(rows, bool)
    for column in table.columns(CellKind.NUMBER):
        filled |= ~np.isnan(read_numbers(table.grid, column).values)
    counts = np.arange(rows) < rows - filled[::-1].argmax()
    double_spaced = table.grid.blank[1::2].all() and rows > 3
    if not table.is_frame and (len(table.kinds) > 1 or double_spaced):
        counts &= ~table.grid.blank  # here an empty line is no empty cell
    time = _whole(np.where(counts, np.cumsum(counts) - 1, np.nan), settings.period_s * SECOND)
    return Timeline(Stamps(time, np.zeros(rows, bool), dated=False), [])
