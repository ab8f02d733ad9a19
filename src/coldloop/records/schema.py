"""The tables of a run record. docs/records.md describes them."""

RECORD_FILE = "run.sqlite"
RECORD_FORMAT = 1
"""Kept as the file's user_version. A change needs a migration from every released version."""
PACKED_FORMAT = 2
"""Format 1 with PACKED_TABLES. Only a record that needs them has it."""
APPLICATION_ID = int.from_bytes(b"cold")

TABLES = {
    "meta": "key TEXT PRIMARY KEY, value TEXT",
    "readings": "time_s REAL, device TEXT, quantity TEXT, value REAL, note TEXT",
    "cycles": "time_s REAL, utc_s REAL, phase TEXT, readings INTEGER, late_s REAL",
    "decisions": "time_s REAL, fridge TEXT, action TEXT, source TEXT, verdict TEXT, reason TEXT",
    "commands": "id INTEGER PRIMARY KEY, time_s REAL, device TEXT, command TEXT, value REAL",
    "outcomes": "id INTEGER PRIMARY KEY, done_s REAL, outcome TEXT, detail TEXT",
    "events": "time_s REAL, kind TEXT, detail TEXT",
    "gauges": "time_s REAL, name TEXT, value REAL",
    "truth": "time_s REAL, fridge TEXT, temperature_c REAL, running INTEGER, powered INTEGER, "
    "held_back INTEGER",
}
PACKED_TABLES = {
    "packed": "readings INTEGER, notes TEXT, time_s BLOB, source BLOB, value BLOB",
    "sources": "source INTEGER PRIMARY KEY, device TEXT, quantity TEXT",
}
