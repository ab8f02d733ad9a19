"""Writing a run record as the run goes."""

import json
import math
import shutil
import sqlite3
import threading
import time
from collections import defaultdict
from collections.abc import Sequence
from itertools import chain
from pathlib import Path
from typing import Any

from coldloop.devices.columns import BySource, Readings
from coldloop.errors import ColdloopError
from coldloop.records.packed import PACKED_BYTES, write_packed
from coldloop.records.schema import (
    APPLICATION_ID,
    PACKED_FORMAT,
    PACKED_TABLES,
    RECORD_FILE,
    RECORD_FORMAT,
    TABLES,
)

MOST_WAITING_ROWS = 1_000_000
"""A disk that falls this far behind counts as failed."""

_ROW_BYTES = 50
"""A row of `syslab` takes 33 bytes on average. Longer names and notes make that more."""
_MOST_VALUES = 999
"""Every version of SQLite takes this many values in one statement."""
_READINGS_AT_ONCE = 4980
"""Few enough to stay in the processor's cache, and enough for 20 whole statements."""

Batch = dict[str, list[Any]]
"""By table: its rows, or for the readings their columns."""


class Recorder:
    """Rows are added in memory, taken as a batch, and written in one transaction on any thread.

    Once the file exists nothing here raises: a failure is left in `failure`, and later rows are
    dropped, so that the record stays a whole beginning of the run.

    Args:
        run_dir: The folder in which the record is made.
        packs: Whether the record is to have format 2, and so take `add_packed`.
    """

    def __init__(self, run_dir: Path, packs: bool = False) -> None:
        self.path = run_dir / RECORD_FILE
        self.failure: str | None = None
        self.waiting = 0
        self.bytes = 0
        """About how much room all the rows that were added take."""
        self.free_bytes = math.inf
        """The room on the disk after the last write."""
        self.writing_since_s = math.inf
        """The monotonic time at which the write that is under way began."""
        self._batch: Batch = defaultdict(list)
        self._devices = BySource(lambda device, _: device, object)
        self._quantities = BySource(lambda _, quantity: str(quantity), object)
        self._readings_written = 0
        self._writing = threading.Lock()
        self._open(packs)

    def _open(self, packs: bool) -> None:
        version = PACKED_FORMAT if packs else RECORD_FORMAT
        tables = TABLES | PACKED_TABLES if packs else TABLES
        try:
            self._file = sqlite3.connect(self.path, check_same_thread=False)
            self._file.executescript(
                "PRAGMA page_size = 32768;"
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; BEGIN;"
                f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {version};"
                + "".join(f"CREATE TABLE {name} ({columns});" for name, columns in tables.items())
                + "COMMIT;"
            )
        except sqlite3.Error as error:
            raise ColdloopError(f"cannot write {self.path}: {error}") from None

    def add(self, table: str, row: Sequence[object]) -> None:
        """Add `row`, which has a value for each column of `table`, to the next batch."""
        self._keep(table, row, 1)

    def add_readings(self, readings: Readings) -> None:
        self._keep("readings", readings, len(readings))

    def add_packed(self, readings: Readings) -> None:
        """Add readings that come before all those of `add_readings`."""
        self._keep("packed", readings, len(readings), PACKED_BYTES)

    def _keep(self, table: str, part: object, rows: int, row_bytes: int = _ROW_BYTES) -> None:
        if self.waiting >= MOST_WAITING_ROWS:
            self.failure = self.failure or f"{self.path} is written too slowly"
        elif not self.failure:
            self._batch[table].append(part)
            self.waiting += rows
            self.bytes += rows * row_bytes

    def set_meta(self, key: str, value: object) -> None:
        """Keep `value` as JSON under `key`, in place of any earlier value."""
        self.add("meta", (key, json.dumps(value)))

    def take(self) -> Batch:
        """Give the rows that wait, and begin a new batch."""
        batch, self._batch, self.waiting = self._batch, defaultdict(list), 0
        return batch

    def write(self, batch: Batch) -> None:
        """Write a `batch` from `take` in one transaction."""
        self.writing_since_s = time.monotonic()
        try:
            with self._writing, self._file:
                for table, rows in batch.items():
                    if self.failure:
                        break
                    if table == "readings":
                        self._insert_readings(Readings.joined(rows))
                    elif table == "packed":
                        write_packed(self._file, Readings.joined(rows))
                    else:
                        self._insert(table, list(chain.from_iterable(rows)), "?" * len(rows[0]))
            self.free_bytes = shutil.disk_usage(self.path.parent).free
        except (sqlite3.Error, UnicodeError, OSError) as error:
            self.failure = f"cannot write {self.path}: {error}"
        self.writing_since_s = math.inf

    def _insert_readings(self, readings: Readings) -> None:
        """SQLite stores NaN as null. The few notes are filled in afterwards."""
        for first in range(0, len(readings), _READINGS_AT_ONCE):
            part = readings.where(slice(first, first + _READINGS_AT_ONCE))
            devices, quantities = self._devices.column(part), self._quantities.column(part)
            columns = (part.time_s, devices, quantities, part.value)
            values: list[object] = [None] * (len(columns) * len(part))
            for place, column in enumerate(columns):
                values[place :: len(columns)] = column.tolist()
            self._insert("readings", values, [*"????", "''"])
        first_row = self._readings_written + 1
        notes = [(note, first_row + place) for place, note in readings.notes.items()]
        self._file.executemany("UPDATE readings SET note = ? WHERE rowid = ?", notes)
        self._readings_written += len(readings)

    def _insert(self, table: str, values: list[object], marks: Sequence[str]) -> None:
        """Many rows to a statement, which is much faster than one statement for each.

        `marks` is a row in SQL, and `values` fill its question marks, row after row.
        """
        row, width = f"({','.join(marks)})", marks.count("?")
        for rows in (_MOST_VALUES // width, 1):
            size = rows * width
            in_full = len(values) - len(values) % size
            if in_full:
                self._file.executemany(
                    f"REPLACE INTO {table} VALUES {','.join([row] * rows)}",
                    (values[first : first + size] for first in range(0, in_full, size)),
                )
            values = values[in_full:]

    def close(self) -> None:
        """Write the rows that still wait, and close the file."""
        self.write(self.take())
        with self._writing:
            try:
                # Out of WAL mode the record is one file, which also opens in a read-only folder.
                self._file.execute("PRAGMA busy_timeout = 0")
                self._file.execute("PRAGMA journal_mode = DELETE")
            except sqlite3.Error:
                pass  # a reader has it open, or the disk is full: it stays a valid WAL database
            finally:
                self._file.close()


class NoRecorder(Recorder):
    """For a trial that keeps no record. It drops every row, and makes no file."""

    def __init__(self) -> None:
        super().__init__(Path())

    def _open(self, packs: bool) -> None:
        pass

    def _keep(self, table: str, part: object, rows: int, row_bytes: int = _ROW_BYTES) -> None:
        pass

    def write(self, batch: Batch) -> None:
        pass

    def close(self) -> None:
        pass
