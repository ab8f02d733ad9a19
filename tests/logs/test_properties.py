"""Any series in any dialect reads back the same, and any bytes get an answer."""

import csv
import gzip
import io
import json
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone
from itertools import accumulate
from unittest.mock import patch

import numpy as np
import openpyxl
import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st

from coldloop.errors import InputError
from coldloop.logs import grid

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
SHARING_A_FOLDER = [HealthCheck.function_scoped_fixture, HealthCheck.too_slow]

EAST = timezone(timedelta(hours=5, minutes=30))
SERIAL_ZERO = datetime(1899, 12, 30, tzinfo=UTC)
TIMES = {
    "ISO": (["time"], lambda t: [f"{t:%Y-%m-%dT%H:%M:%SZ}"]),
    "offset": (["timestamp"], lambda t: [t.astimezone(EAST).isoformat(timespec="milliseconds")]),
    "dotted": (["Zeit"], lambda t: [f"{t:%d.%m.%Y %H:%M:%S}"]),
    "split": (["Date", "Time"], lambda t: [f"{t:%d/%m/%y}", f"{t:%H:%M:%S}"]),
    "American": (["Date"], lambda t: [f"{t.month}/{t.day}/{t.year} {t:%I:%M:%S %p}"]),
    "month name": (["when"], lambda t: [f"{t:%a, %d %B %Y %H:%M:%S} GMT"]),
    "epoch": (["ts"], lambda t: [int(t.timestamp())]),
    "epoch ms": (["time"], lambda t: [int(t.timestamp() * 1000)]),
    "serial": (["Date"], lambda t: [(t - SERIAL_ZERO) / timedelta(days=1)]),
}
# A quantity's range in thousandths, and each unit as a function of ours.
QUANTITIES = {
    "frequency": ((49_000, 51_000), {"Hz": float, "mHz": lambda f: (f - 50) * 1e3}),
    "power": ((0, 999_000), {"W": float, "kW": lambda p: p / 1e3}),
    "temperature": ((-30_000, 30_000), {"°C": float, "°F": lambda c: c * 1.8 + 32}),
}


@st.composite
def series(draw):
    quantity = draw(st.sampled_from(list(QUANTITIES)))
    values = st.integers(*QUANTITIES[quantity][0]).map(lambda thousandths: thousandths / 1000)
    rows = draw(st.lists(st.tuples(st.integers(1, 9), values | st.none()), min_size=2, max_size=30))
    rows.append((1, draw(values)))
    start = draw(st.datetimes(datetime(2001, 1, 1), datetime(2037, 1, 1), timezones=st.just(UTC)))
    times_s = [s - rows[0][0] for s in accumulate(step for step, _ in rows)]
    return quantity, start.replace(microsecond=0), times_s, [value for _, value in rows]


@st.composite
def written(draw, quantity, start, times_s, values):
    def one_of(*choices):
        return draw(st.sampled_from(choices))

    dialect = one_of(*TIMES)
    header, write_time = TIMES[dialect]
    unit, convert = one_of(*QUANTITIES[quantity][1].items())
    missing, name = one_of("", "NaN", "#N/A", "null"), one_of(str, str.upper, str.title)(quantity)
    place = one_of("header", "glued", "long")
    header = (
        header
        + {
            "header": [f"{name} [{unit}]"],
            "glued": [name],
            "long": ["quantity", "value", "unit"],
        }[place]
    )
    container = one_of("text", "text", "text", "gzip", "xlsx", "JSON lines")
    mark = one_of(".", ",") if container in ("text", "gzip") else "."

    def cells(time_s, value):
        time = write_time(start + timedelta(seconds=time_s))
        number = missing if value is None else f"{convert(value):.6f}".replace(".", mark)
        time = [repr(t).replace(".", mark) if isinstance(t, float) else t for t in time]
        if place == "long":
            return [*time, name, number, unit]
        return [*time, f"{number} {unit}" if place == "glued" and value is not None else number]

    rows = [header, *list(map(cells, times_s, values))[:: one_of(1, -1)]]
    rows = [row[::-1] for row in rows] if draw(st.booleans()) else rows
    if container == "JSON lines":
        lines = (json.dumps(dict(zip(rows[0], row, strict=True))) for row in rows[1:])
        return dialect, "\n".join(lines).encode()
    if draw(st.booleans()):
        rows = [["Export 7, of the lab"], [], *rows[:2], [], *rows[2:], ["© 2024; no warranty"]]
    if container == "xlsx":
        book, data = openpyxl.Workbook(), io.BytesIO()
        for row in rows:
            book.active.append(row)
        book.save(data)
        return dialect, data.getvalue()
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=one_of(*",;\t|"),
        lineterminator=one_of("\n", "\r\n", "\r"),
        quoting=one_of(csv.QUOTE_MINIMAL, csv.QUOTE_ALL),
    ).writerows(rows)
    data = text.getvalue().encode(one_of("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"))
    return dialect, gzip.compress(data, mtime=0) if container == "gzip" else data


@pytest.mark.slow
@settings(max_examples=150, suppress_health_check=SHARING_A_FOLDER)
@given(series(), st.data(), st.sampled_from([64, 2**19]))
def test_any_series_in_any_dialect_reads_back_the_same(read, logged, data, block_bytes):
    quantity, start, times_s, values = logged
    dialect, content = data.draw(written(*logged))
    order = {"split": True, "American": False}.get(dialect)
    with patch.object(grid, "_BLOCK_BYTES", block_bytes):
        (found,) = read(content, day_first=order).series
    assert (found.quantity, found.start.replace(tzinfo=UTC)) == (quantity, start)
    assert found.time_s.tolist() == times_s
    np.testing.assert_allclose(found.values, np.array(values, float), atol=1e-6)


@settings(max_examples=60, suppress_health_check=SHARING_A_FOLDER)
@given(st.lists(st.floats(-1e29, 1e29), min_size=1, max_size=20), st.sampled_from(["", ".3e", "f"]))
def test_numbers_are_read_to_the_last_bit(read, values, style):
    texts = [format(value, style) for value in values]
    assume(not {-1, -999, -999.9, -9999, -99999, -32768} & set(map(float, texts)))
    (found,) = read(
        "\n".join(["request_kw", *texts]), quantity="request", unit="pu", period_s=1
    ).series
    assert found.values.tolist() == list(map(float, texts))


PIECES = [
    *',;\t |"\n\n\n-.:[]{}#0159\0',
    *("time", "power", "f", "temp °F", "entity_id", "value", "unit", "on", "NaN", "1e999", "50.01"),
    *("2024-10-27 02:30:00", "01/02/2024", "12:00", "31.02.99", "45304.5", "1705147200", " kW"),
    *("\n0,50\n", "\n2024-01-13T12:00:00Z,4\n", '{"time":1,"power":2}', "PK\x03\x04", "PAR1", "²"),
]
FLAGS = st.fixed_dictionaries(
    {},
    optional={
        "quantity": st.sampled_from(["frequency", "power", "temperature", "relay", "request"]),
        "period_s": st.just(1),
        "timezone": st.just("Europe/Berlin"),
        "column": st.sampled_from([1, 2, "*"]),
    },
)


def gives_an_error_or_sound_series(read, content, flags):
    with suppress(InputError):
        for found in read(content, **flags).series:
            assert found.time_s[0] == 0
            assert (np.diff(found.time_s) > 0).all()
            assert len(found.time_s) == len(found.values)
            assert np.isfinite([found.minimum, found.mean, found.maximum]).all()


@settings(max_examples=150, suppress_health_check=SHARING_A_FOLDER)
@given(st.binary() | st.lists(st.sampled_from(PIECES), min_size=3).map("".join), FLAGS)
def test_arbitrary_bytes_never_crash(read, content, flags):
    gives_an_error_or_sound_series(read, content, flags)


@pytest.mark.slow
@settings(max_examples=80, suppress_health_check=SHARING_A_FOLDER)
@given(series(), st.data(), FLAGS)
def test_a_damaged_log_never_crashes(read, logged, data, flags):
    content = data.draw(written(*logged))[1]
    for _ in range(data.draw(st.integers(1, 4))):
        start = len(content) * data.draw(st.integers(0, 1000)) // 1000
        piece = data.draw(st.binary(max_size=4) | st.sampled_from(PIECES).map(str.encode))
        content = content[:start] + piece + content[start + data.draw(st.integers(0, 40)) :]
    gives_an_error_or_sound_series(read, content, flags)


@pytest.mark.parametrize(
    "piece", [" ", "\n", '"', "{", "[", "0", "0,", "0:", "/", ' {"', "#\n", "a "]
)
@pytest.mark.parametrize("head", ["", "time,power\n0,1\n", 'a/b {"time":1,"power":2}\n'])
def test_a_long_run_of_one_thing_never_hangs(read, head, piece):
    gives_an_error_or_sound_series(read, f"{head}{piece * 30_000}\n" * 3 + "1", {})
