"""The alarms of a trial, from the events of its record."""

from dataclasses import dataclass, replace

from coldloop.control.safety.alarms import DISK
from coldloop.records.trial import RecordedTrial


@dataclass(frozen=True)
class RaisedAlarm:
    time_s: float
    subject: str
    """A fridge's name, or "the disk"."""
    cause: str
    remedy: str
    ended_s: float | None = None
    """When it cleared, or another alarm of its subject replaced it. None if it stood at the end."""


def read_alarms(run: RecordedTrial) -> list[RaisedAlarm]:
    """In order of time."""
    alarms: list[RaisedAlarm] = []
    standing: dict[str, int] = {}
    subjects = {DISK, *(spec.name for spec in run.setup.fridges)}
    query = "SELECT * FROM events WHERE kind IN ('alarm', 'cleared') ORDER BY rowid"
    for time_s, kind, detail in run.select(query):
        subject = detail
        while subject and subject not in subjects:  # a fridge's name may hold a colon too
            subject = subject.rpartition(": ")[0]
        if (place := standing.pop(subject, None)) is not None:
            alarms[place] = replace(alarms[place], ended_s=time_s)
        if kind == "alarm":
            cause, _, remedy = detail.removeprefix(f"{subject}: ").rpartition(". ")
            standing[subject] = len(alarms)
            alarms.append(RaisedAlarm(time_s, subject, cause, remedy))
    return alarms
