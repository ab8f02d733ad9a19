"""Orders of day and month, zones, clock changes, and stamps out of order."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from coldloop.errors import InputError


def logged(*stamps):
    return "time,power_w\n" + "".join(f"{stamp},{row}\n" for row, stamp in enumerate(stamps))


def test_an_order_that_changes_no_interval_is_a_warning(read):
    text = logged("01/02/2024 12:00", "01/02/2024 12:01")
    log = read(text)
    assert log.series[0].start == datetime(2024, 2, 1, 12)
    assert "--month-first" in log.warnings[0]
    settled = read(text, day_first=False)
    assert (settled.series[0].start, settled.warnings) == (datetime(2024, 1, 2, 12), ())


@pytest.mark.parametrize("second", ["02/02/2024", "01/03/2024"])
def test_midnight_tells_the_order(read, second):
    assert read(logged("01/02/2024 23:59", f"{second} 00:00")).series[0].duration_s == 60


def test_an_order_that_changes_an_interval_is_an_error(read):
    text = logged("01/02/2024 12:00", "01/05/2024 12:00")
    with pytest.raises(InputError, match="--day-first"):
        read(text)
    assert read(text, day_first=False).series[0].duration_s == 3 * 86400


@pytest.mark.parametrize("settings", [{}, {"day_first": True}])
def test_dates_in_both_orders_are_refused(read, settings):
    with pytest.raises(InputError, match="01/14/2024 12:00"):
        read(logged("13/01/2024 12:00", "13/01/2024 12:01", "01/14/2024 12:00"), **settings)


@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("period_s", [60, 900, 3600])
@pytest.mark.parametrize(
    ("zone", "day"),
    [
        ("Europe/Berlin", "2024-10-26"),
        ("Europe/Berlin", "2024-03-30"),
        ("Europe/London", "2024-10-26"),
        ("Europe/Helsinki", "2024-10-26"),
        ("America/Chicago", "2024-11-02"),
    ],
)
def test_time_runs_evenly_through_a_clock_change(read, zone, day, period_s, newest_first, given):
    start = datetime.fromisoformat(f"{day} 20:00+00:00")
    times_s = list(range(0, 14 * 3600, period_s))
    wall = [(start + timedelta(seconds=s)).astimezone(ZoneInfo(zone)) for s in times_s]
    rows = [f"{moment:%Y-%m-%d %H:%M},{row}" for row, moment in enumerate(wall)]
    text = "\n".join(["time,power_w", *rows[:: -1 if newest_first else 1]])
    log = read(text, **({"timezone": zone} if given else {}))
    (series,) = log.series
    assert (series.time_s.tolist(), series.values.tolist()) == (times_s, list(range(len(rows))))
    known = given or zone.startswith("Europe")
    assert series.start == (start if known else wall[0].replace(tzinfo=None))
    assert bool(log.warnings) != given


def test_an_hour_missing_on_an_ordinary_sunday_is_a_gap(read):
    stamps = ["2024-03-24 01:58", "2024-03-24 01:59", "2024-03-24 03:00", "2024-03-24 03:01"]
    assert read(logged(*stamps)).series[0].duration_s == 3780


def test_stamps_with_and_without_a_zone_need_one(read):
    text = logged("2024-01-13T12:00:00Z", "2024-01-13 13:01:00")
    with pytest.raises(InputError, match=r"line 3.*--timezone"):
        read(text)
    (series,) = read(text, timezone="europe/paris").series
    assert (series.start, series.duration_s) == (datetime(2024, 1, 13, 12, tzinfo=UTC), 60)


def test_a_late_row_is_sorted_in_and_the_last_of_a_stamp_stands(read):
    log = read("time_s,power_w\n0,1\n20,3\n10,2\n30,9\n30,4\n30,\n40,5\n")
    (series,) = log.series
    assert (series.values.tolist(), series.samples, series.maximum) == ([1, 2, 3, 4, 5], 6, 9)
    assert "line 4; sorted" in log.warnings[0]


def test_a_corrected_clock_keeps_the_order_of_the_rows(read):
    seconds = [*range(10, 20), *range(11, 30)]
    (series,) = read(logged(*(f"2024-01-13 12:00:{s}" for s in seconds))).series
    assert series.values.tolist() == sorted(series.values)


def test_a_relative_time_that_starts_again_is_refused(read):
    with pytest.raises(InputError, match="line 52: the time starts again"):
        read(logged(*range(50), *range(50)))


def test_rows_from_before_the_clock_was_set_are_dropped(read):
    log = read(logged("1970-01-01 00:00:09", "2024-01-13 12:00:00", "2024-01-13 12:01:00"))
    assert log.series[0].duration_s == 60
    assert "not set, from line 2" in log.warnings[0]


def test_a_period_restores_the_seconds_that_a_spreadsheet_dropped(read):
    text = logged(*(f"13.01.2024 12:0{s // 60}" for s in range(40, 180, 10)))
    assert "--period" in read(text).warnings[0]
    (series,) = read(text, period_s=10).series
    assert (series.start.second, series.time_s.tolist()) == (40, list(range(0, 140, 10)))


def test_with_no_time_column_an_empty_line_takes_its_time(read):
    (series,) = read("power\n1,5\n2\n\n4\n5\n\n\n", period_s=2).series
    assert (series.duration_s, series.missing, series.sample([0, 6]).tolist()) == (8, 1, [1.5, 4])
