"""The observation of a large simulated fleet, stored as columns. docs/records.md has the layout."""

import json
import sqlite3
from collections.abc import Iterator

import numpy as np
import pandas as pd

from coldloop.devices.columns import Readings

FEWEST_FRIDGES = 1000
"""As rows, the observation of this many takes over 100 MB, and a third of the trial's time."""
_MOST_IN_A_BLOCK = 100_000
_FLOAT, _NUMBER = "<f8", "<i4"
PACKED_BYTES = 20
"""The room for one reading: two floats and a number."""


def write_packed(file: sqlite3.Connection, readings: Readings) -> None:
    (known,) = file.execute("SELECT coalesce(max(source) + 1, 0) FROM sources").fetchone()
    new = enumerate(readings.sources.pairs[known:], known)
    file.executemany("INSERT INTO sources VALUES (?, ?, ?)", ((n, *pair) for n, pair in new))
    for first in range(0, len(readings), _MOST_IN_A_BLOCK):
        block = readings.where(slice(first, first + _MOST_IN_A_BLOCK))
        notes = {
            place - first: note
            for place, note in readings.notes.items()
            if 0 <= place - first < len(block)
        }
        columns = (
            block.time_s.astype(_FLOAT),
            block.source.astype(_NUMBER),
            block.value.astype(_FLOAT),
        )
        file.execute(
            "INSERT INTO packed VALUES (?, ?, ?, ?, ?)",
            (len(block), json.dumps(notes), *(column.data for column in columns)),
        )


def read_packed(file: sqlite3.Connection) -> Iterator[pd.DataFrame]:
    """Each block, with the columns of the table `readings`."""
    blocks = file.execute("SELECT * FROM packed ORDER BY rowid")
    sources = file.execute("SELECT device, quantity FROM sources ORDER BY source").fetchall()
    names = np.array(sources, dtype=object).reshape(-1, 2)
    for count, some_notes, time_s, source, value in blocks:
        notes = np.full(count, "", dtype=object)
        for place, note in json.loads(some_notes).items():
            notes[int(place)] = note
        devices, quantities = names[np.frombuffer(source, _NUMBER)].T
        yield pd.DataFrame(
            {
                "time_s": np.frombuffer(time_s, _FLOAT),
                "device": devices,
                "quantity": quantities,
                "value": np.frombuffer(value, _FLOAT),
                "note": notes,
            }
        )
