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

from coldloop.devices import Quantity
from coldloop.errors import ColdloopError
from coldloop.records.schema import APPLICATION_ID, RECORD_FILE, RECORD_FORMAT, TABLES

MOST_WAITING_ROWS = 1_000_000
"""A disk that falls this far behind counts as failed."""

_MOST_VALUES = 999
"""Every version of SQLite takes this many values in one statement."""
_PLAIN_TEXT: dict[object, str] = {quantity: quantity.value for quantity in Quantity}

Batch = dict[str, list[Sequence[object]]]


class Recorder:
    """Rows are added in memory, taken as a batch, and written in one transaction on any thread.

    Once the file exists nothing here raises: a failure is left in `failure`, and later rows are
    dropped, so that the record stays a whole beginning of the run.

    Args:
        run_dir: The folder in which the record is made.
    """

    def __init__(self, run_dir: Path) -> None:
        self.path = run_dir / RECORD_FILE
        self.failure: str | None = None
        self.waiting = 0
        self.rows = 0
        """How many have been added in all."""
        self.free_bytes = math.inf
        """The room on the disk after the last write."""
        self.writing_since_s = math.inf
        """The monotonic time at which the write that is under way began."""
        self._batch: Batch = defaultdict(list)
        self._writing = threading.Lock()
        try:
            self._file = sqlite3.connect(self.path, check_same_thread=False)
            self._file.executescript(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; BEGIN;"
                f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {RECORD_FORMAT};"
                + "".join(f"CREATE TABLE {name} ({columns});" for name, columns in TABLES.items())
                + "COMMIT;"
            )
        except sqlite3.Error as error:
            raise ColdloopError(f"cannot write {self.path}: {error}") from None

    def add(self, table: str, row: Sequence[object]) -> None:
        self.add_all(table, (row,))

    def add_all(self, table: str, rows: Sequence[Sequence[object]]) -> None:
        """Add `row`, which has a value for each column of `table`, to the next batch."""
        if self.waiting >= MOST_WAITING_ROWS:
            self.failure = self.failure or f"{self.path} is written too slowly"
        elif not self.failure:
            self._batch[table] += rows
            self.waiting += len(rows)
            self.rows += len(rows)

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
                    if rows and not self.failure:
                        self._insert(table, rows)
            self.free_bytes = shutil.disk_usage(self.path.parent).free
        except (sqlite3.Error, UnicodeError, OSError) as error:
            self.failure = f"cannot write {self.path}: {error}"
        self.writing_since_s = math.inf

    def _insert(self, table: str, rows: Sequence[Sequence[object]]) -> None:
        """Many rows to a statement, which is much faster than one statement for each."""
        columns = len(rows[0])
        marks = f"({','.join('?' * columns)})"
        at_once = _MOST_VALUES // columns
        in_full = len(rows) - len(rows) % at_once
        if in_full:
            values = list(chain.from_iterable(rows[:in_full]))
            if table == "readings":  # SQLite takes plain text much faster than an enum
                quantities = values[2::columns]
                values[2::columns] = map(_PLAIN_TEXT.get, quantities, quantities)
            size = at_once * columns
            self._file.executemany(
                f"REPLACE INTO {table} VALUES {','.join([marks] * at_once)}",
                (values[first : first + size] for first in range(0, len(values), size)),
            )
        self._file.executemany(f"REPLACE INTO {table} VALUES {marks}", rows[in_full:])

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
