"""Opening a run record."""

import json
import math
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd

from coldloop.errors import InputError, suggest
from coldloop.notebook import html_figures
from coldloop.records.packed import read_packed
from coldloop.records.schema import APPLICATION_ID, PACKED_FORMAT, RECORD_FILE, RECORD_FORMAT

CHUNK_ROWS = 100_000
"""How many rows of a long table are in memory at once."""

_QUERIES = {
    "readings": "SELECT * FROM readings ORDER BY rowid",
    "cycles": "SELECT * FROM cycles ORDER BY rowid",
    "decisions": "SELECT * FROM decisions ORDER BY rowid",
    "commands": "SELECT * FROM commands LEFT JOIN outcomes USING (id) ORDER BY id",
    "events": "SELECT * FROM events ORDER BY rowid",
    "gauges": "SELECT * FROM gauges ORDER BY rowid",
    "truth": "SELECT * FROM truth ORDER BY time_s, rowid",
}
_TYPES = {
    "time_s": "float64",
    "done_s": "float64",
    "value": "float64",
    "temperature_c": "float64",
    "running": "bool",
    "powered": "bool",
    "held_back": "bool",
}


def is_record(path: str | Path) -> bool:
    """Whether `path` is meant as a run: its folder, or its file."""
    return Path(path, RECORD_FILE).is_file() or Path(path).suffix == Path(RECORD_FILE).suffix


class Record:
    """One run, finished, killed or still going, as pandas frames.

    Args:
        run_dir: The run's folder, or the `run.sqlite` in it.
    """

    tables = tuple(_QUERIES)
    """The names that `frame` takes."""

    def __init__(self, run_dir: str | Path) -> None:
        path = Path(run_dir)
        self.path = path if path.is_file() else path / RECORD_FILE
        if not self.path.is_file():
            newest = max(path.glob(f"*/{RECORD_FILE}"), default=None)
            hint = f", such as {newest.parent}" if newest else ""
            raise InputError(f"{run_dir}: holds no {RECORD_FILE}; give the folder of one run{hint}")
        with self._open() as file:
            (application,) = file.execute("PRAGMA application_id").fetchone()
            (version,) = file.execute("PRAGMA user_version").fetchone()
            if application != APPLICATION_ID:
                raise InputError(f"{self.path}: not a coldloop run record")
            names = file.execute("SELECT name FROM sqlite_master").fetchall()
            self._is_packed = ("packed",) in names
            if version > (PACKED_FORMAT if self._is_packed else RECORD_FORMAT):
                raise InputError(f"{self.path}: format {version} needs a newer coldloop; upgrade")
            rows = file.execute("SELECT key, value FROM meta").fetchall()
        self.meta: dict[str, Any] = {key: json.loads(value) for key, value in rows}
        """The config, the seed, the bench and how the run ended."""
        if "config" not in self.meta:
            raise InputError(f"{self.path}: the run ended before anything was recorded")

    def frame(self, table: str) -> pd.DataFrame:
        """A whole table, in memory.

        Args:
            table: One of `tables`. docs/records.md describes their columns.
        """
        return _joined([*self._packed(table), self._select_frame(_query_of(table))])

    def series(self, quantity: str, since_s: float = 0.0) -> dict[str, "pd.Series[float]"]:
        """Each device's readings of one quantity against `time_s`, with NaN for a marked gap.

        Args:
            quantity: `frequency`, `power`, `temperature`, `relay` or `request`.
            since_s: The lab time of the earliest reading that is wanted.
        """
        readings = self._select_frame(
            "SELECT time_s, device, value FROM readings "
            "WHERE quantity = ? AND time_s >= ? ORDER BY rowid",
            (str(quantity), since_s),
        )
        earlier = (
            block.loc[
                (block["quantity"] == quantity) & (block["time_s"] >= since_s), readings.columns
            ]
            for block in self._packed("readings")
        )
        readings = _joined([*earlier, readings])
        by_device = readings.set_index("time_s").groupby("device")["value"]
        return {str(device): values for device, values in by_device}

    def rows(self, table: str) -> Iterator[tuple[Any, ...]]:
        """The rows of `frame(table)` one at a time, for a run too long to hold in memory."""
        return chain(self._packed_rows(table), self.select(_query_of(table)))

    def chunks(self, table: str, most_rows: int | None = None) -> Iterator[pd.DataFrame]:
        """`frame(table)` in consecutive chunks, as `select_chunks` makes them."""
        size = most_rows or CHUNK_ROWS
        earlier = (
            block.iloc[first : first + size].reset_index(drop=True)
            for block in self._packed(table)
            for first in range(0, len(block), size)
        )
        return chain(earlier, self.select_chunks(_query_of(table), most_rows=most_rows))

    @property
    def packed_readings(self) -> int:
        """How many readings come before the first row of the table `readings`."""
        return (
            int(self.select_value("SELECT total(readings) FROM packed")) if self._is_packed else 0
        )

    def _packed(self, table: str) -> Iterator[pd.DataFrame]:
        if table == "readings" and self._is_packed:
            with self._open() as file:
                yield from read_packed(file)

    def _packed_rows(self, table: str) -> Iterator[tuple[Any, ...]]:
        for block in self._packed(table):
            rows = zip(*(block[name].tolist() for name in block), strict=True)
            for time_s, device, quantity, value, note in rows:
                yield time_s, device, quantity, None if math.isnan(value) else value, note

    def select(self, sql: str, values: Sequence[Any] = ()) -> Iterator[tuple[Any, ...]]:
        """The rows of the query `sql` one at a time. `values` stand in for its question marks.

        SQL does not see the packed readings of format 2.
        """
        with self._open() as file:
            yield from file.execute(sql, values)

    def select_value(self, sql: str, values: Sequence[Any] = ()) -> Any:
        """As `select`, but only the first value of the first row, or None if there is no row."""
        with self._open() as file:
            row = file.execute(sql, values).fetchone()
        return row[0] if row else None

    def select_chunks(
        self, sql: str, values: Sequence[Any] = (), most_rows: int | None = None
    ) -> Iterator[pd.DataFrame]:
        """As `select`, in frames of `most_rows` or CHUNK_ROWS. No rows give one empty frame."""
        most_rows = most_rows or CHUNK_ROWS
        with self._open() as file:
            cursor = file.execute(sql, values)
            yield _frame(cursor, cursor.fetchmany(most_rows))
            while not (chunk := _frame(cursor, cursor.fetchmany(most_rows))).empty:
                yield chunk

    def _select_frame(self, sql: str, values: Sequence[Any] = ()) -> pd.DataFrame:
        with self._open() as file:
            cursor = file.execute(sql, values)
            return _frame(cursor, cursor.fetchall())

    def _repr_html_(self) -> str:
        facts = [
            ("label", self.meta["label"]),
            ("policy", self.meta["config"]["policy"]["name"]),
            ("seed", self.meta["seed"]),
            ("armed", self.meta["armed"]),
        ]
        for table in self.tables:
            count = self.select_value(f"SELECT count(*) FROM {table}")
            count += self.packed_readings if table == "readings" else 0
            facts.append((table, f"{count:,} rows"))
        return html_figures(f"The record {self.path}", facts)

    @contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        try:
            uri = f"{self.path.resolve().as_uri()}?mode=ro"
            with closing(sqlite3.connect(uri, uri=True, check_same_thread=False)) as file:
                yield file
        except sqlite3.Error as error:
            raise InputError(f"{self.path}: cannot be read as a run record: {error}") from None


def _query_of(table: str) -> str:
    if table not in _QUERIES:
        raise InputError(f"no table {table!r}: {suggest(table, _QUERIES)}")
    return _QUERIES[table]


def _joined(frames: list[pd.DataFrame]) -> pd.DataFrame:
    filled = [frame for frame in frames if not frame.empty] or frames[-1:]
    return filled[0] if len(frames) == 1 else pd.concat(filled, ignore_index=True)


def _frame(cursor: sqlite3.Cursor, rows: list[tuple[Any, ...]]) -> pd.DataFrame:
    columns = [column[0] for column in cursor.description]
    frame = pd.DataFrame.from_records(rows, columns=columns)
    return frame.astype({name: kind for name, kind in _TYPES.items() if name in columns})
