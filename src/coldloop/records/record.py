"""Opening a run record."""

import json
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from coldloop.errors import InputError, suggest
from coldloop.records.schema import APPLICATION_ID, RECORD_FILE, RECORD_FORMAT

_QUERIES = {
    "readings": "SELECT * FROM readings ORDER BY rowid",
    "cycles": "SELECT * FROM cycles ORDER BY rowid",
    "decisions": "SELECT * FROM decisions ORDER BY rowid",
    "commands": "SELECT * FROM commands LEFT JOIN outcomes USING (id) ORDER BY id",
    "events": "SELECT * FROM events ORDER BY rowid",
    "gauges": "SELECT * FROM gauges ORDER BY rowid",
    "truth": "SELECT * FROM truth ORDER BY time_s, rowid",
}
_TYPES = dict.fromkeys(("time_s", "done_s", "value", "temperature_c"), "float64") | dict.fromkeys(
    ("running", "powered", "held_back"), "bool"
)


def is_record(path: str | Path) -> bool:
    """Whether a path is meant as a run: its folder, or its file."""
    return Path(path, RECORD_FILE).is_file() or Path(path).suffix == Path(RECORD_FILE).suffix


class Record:
    """One run, finished, killed or still going, as pandas frames."""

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
            if version > RECORD_FORMAT:
                raise InputError(f"{self.path}: format {version} needs a newer coldloop; upgrade")
            rows = file.execute("SELECT key, value FROM meta").fetchall()
        self.meta: dict[str, Any] = {key: json.loads(value) for key, value in rows}
        """The config, the seed, the bench and how the run ended."""
        if "config" not in self.meta:
            raise InputError(f"{self.path}: the run ended before anything was recorded")

    def frame(self, table: str) -> pd.DataFrame:
        """One of `tables`."""
        if table not in _QUERIES:
            raise InputError(f"no table {table!r}: {suggest(table, _QUERIES)}")
        return self._query(_QUERIES[table])

    def series(self, quantity: str, since_s: float = 0.0) -> dict[str, "pd.Series[float]"]:
        """Each device's readings of one quantity against `time_s`, with NaN for a marked gap."""
        readings = self._query(
            "SELECT time_s, device, value FROM readings "
            "WHERE quantity = ? AND time_s >= ? ORDER BY rowid",
            (str(quantity), since_s),
        )
        by_device = readings.set_index("time_s").groupby("device")["value"]
        return {str(device): values for device, values in by_device}

    def rows(self, table: str) -> Iterator[tuple[Any, ...]]:
        """The rows of `frame(table)` one at a time, for a run too long to hold in memory."""
        with self._open() as file:
            yield from file.execute(_QUERIES[table])

    def _query(self, sql: str, values: Sequence[Any] = ()) -> pd.DataFrame:
        with self._open() as file:
            cursor = file.execute(sql, values)
            columns = [column[0] for column in cursor.description]
            frame = pd.DataFrame.from_records(cursor.fetchall(), columns=columns)
        return frame.astype({name: kind for name, kind in _TYPES.items() if name in columns})

    @contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        try:
            uri = f"{self.path.resolve().as_uri()}?mode=ro"
            with closing(sqlite3.connect(uri, uri=True, check_same_thread=False)) as file:
                yield file
        except sqlite3.Error as error:
            raise InputError(f"{self.path}: cannot be read as a run record: {error}") from None
