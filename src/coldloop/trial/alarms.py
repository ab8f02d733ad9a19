"""Raising and clearing a trial's alarms, and the watch on its disk."""

import time
from collections.abc import Callable, Sequence

from coldloop.control.safety.alarms import DISK, Alarm, AlarmKind
from coldloop.records.recorder import Recorder

_COUNT_FOR_S = 30.0
"""The lab time over which rows are counted before a forecast is made."""
_ALARM_AHEAD_S = 3600.0
_SLOWEST_WRITE_S = 30.0

Event = Callable[[str, str], None]


class Annunciator:
    """Turns the alarms that stand in each cycle into an event at each change."""

    def __init__(self, event: Event) -> None:
        self._event = event
        self._standing: dict[str, Alarm] = {}

    def update(self, alarms: Sequence[Alarm]) -> None:
        before, self._standing = self._standing, {alarm.subject: alarm for alarm in alarms}
        for subject, alarm in self._standing.items():
            if alarm != before.get(subject):
                self._event("alarm", str(alarm))
        for subject in before:
            if subject not in self._standing:
                self._event("cleared", subject)


class DiskWatch:
    """Forecasts whether the disk will hold the record, from the rows of one stage of a trial."""

    def __init__(self, recorder: Recorder, began_s: float, event: Event) -> None:
        self._recorder, self._event = recorder, event
        self._began_s, self._first_bytes = began_s, recorder.bytes
        self._has_warned = False

    def alarms(self, time_s: float, end_s: float) -> list[Alarm]:
        """`end_s` is the latest lab time at which the trial ends."""
        recorder = self._recorder
        if recorder.failure:
            return [_alarm(recorder.failure, "Make room, or give --out a folder on another disk")]
        if time.monotonic() > recorder.writing_since_s + _SLOWEST_WRITE_S:
            cause = f"a write to the record has taken over {_SLOWEST_WRITE_S:.0f} s"
            return [_alarm(cause, "Stop the trial, and give --out a folder on another disk")]
        if time_s < self._began_s + _COUNT_FOR_S:
            return []
        bytes_per_s = (recorder.bytes - self._first_bytes) / (time_s - self._began_s)
        if recorder.free_bytes >= bytes_per_s * (end_s - time_s):
            return []
        if not self._has_warned:
            self._has_warned = True
            self._event(
                "warning",
                f"the disk may not last: the record grows by {bytes_per_s * 86400 / 1e6:,.0f} MB a "
                f"day, and {recorder.free_bytes / 1e6:,.0f} MB are free. Make room, or the trial "
                f"will be stopped in {recorder.free_bytes / bytes_per_s / 3600:.1f} h of lab time",
            )
        if recorder.free_bytes >= bytes_per_s * _ALARM_AHEAD_S:
            return []
        cause = "it will be full within an hour, which stops the trial"
        return [_alarm(cause, "Make room on it")]


def _alarm(cause: str, remedy: str) -> Alarm:
    return Alarm(DISK, AlarmKind.DISK, cause, remedy)
