"""The person at the bench: what they are shown, and the little that they can do."""

import contextlib
import math
import signal
import threading
import unicodedata
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from coldloop.control.controller import Phase
from coldloop.control.safety.alarms import Alarm
from coldloop.control.safety.rulings import Ruling
from coldloop.control.snapshot import Snapshot
from coldloop.devices import Device, Quantity
from coldloop.devices.columns import Readings
from coldloop.errors import InputError
from coldloop.site.events import ScriptEvent

MOST_NOTE_CHARACTERS = 500


class Timetable(NamedTuple):
    """The events of a script that have figures, and what those figures depend on."""

    events: Sequence[ScriptEvent] = ()
    restored_within_hz: float = 0.0
    start_s: float = math.inf
    """The lab time at the script's zero. Infinite until that is known."""


class Status(NamedTuple):
    """One control cycle."""

    run_dir: Path
    phase: Phase
    waiting: str
    """What the script waits for, if it is more than time, and the cause if one is known."""
    snapshot: Snapshot
    rulings: Sequence[Ruling]
    readings: Readings
    """Those that came since the cycle before."""
    events: Sequence[tuple[str, str]]
    """Kind and detail, as recorded since the cycle before."""
    gauges: Mapping[str, float]
    """The policy's figures, with fridges_w and the loads' set-points."""
    thresholds_hz: Mapping[str, float]
    devices: Sequence[Device]
    speed: float | None
    """None on the virtual clock."""
    late_s: float
    """How late the cycle began, in real seconds."""
    alarms: Sequence[Alarm] = ()
    """Those that stand now."""
    paused: bool = False
    """Whether the operator has paused shedding."""
    timetable: Timetable = Timetable()
    objections: Callable[[], Mapping[int, str]] = dict
    """Works out why each running fridge may not be shed. Call it before the next cycle."""

    def reading(self, device: str, quantity: Quantity) -> float | None:
        """The newest value among this cycle's readings."""
        for reading in reversed(list(self.readings)):
            if reading.device == device and reading.quantity == quantity:
                return reading.value
        return None


class Operator:
    """Its methods may be called from any thread, and take effect at the next cycle."""

    def __init__(self, *watchers: Callable[[Status], None]) -> None:
        self.watchers = list(watchers)
        """Called within each cycle, so they must return at once."""
        self.stop_reason: str | None = None
        self.excluded: frozenset[str] = frozenset()
        """These stay out of every trial of a series."""
        self.paused = False
        """Set it to pause shedding. A pause lasts into the later trials of a series."""
        self.notes: deque[str] = deque()
        """Those that the next cycle will record."""

    def stop(self, reason: str) -> None:
        """Release everything and end the trial."""
        self.stop_reason = self.stop_reason or reason

    def exclude(self, fridge: str, excluded: bool = True) -> None:
        """Keep a fridge out of the experiment, or let it back in."""
        self.excluded = self.excluded | {fridge} if excluded else self.excluded - {fridge}

    def note(self, text: str) -> None:
        """Add `text` to the record, as one line."""
        line = " ".join(text.split())
        if not line:
            raise InputError("The note is empty. Write something first.")
        if len(line) > MOST_NOTE_CHARACTERS:
            raise InputError(
                f"The note has {len(line)} characters. Shorten it to {MOST_NOTE_CHARACTERS}."
            )
        for character in line:
            # A control code could steer a terminal, and SQLite cannot store half a surrogate pair.
            if unicodedata.category(character) in ("Cc", "Cs"):
                raise InputError(f"The note holds {character!a}, which is not text. Remove it.")
        self.notes.append(line)

    @contextlib.contextmanager
    def taking_signals(self) -> Iterator[None]:
        """Make Ctrl-C, SIGTERM and a closed terminal a stop, so that none cuts a release short."""
        names = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")
        numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
        if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) is signal.SIG_IGN:
            numbers.remove(signal.SIGHUP)  # nohup asked for that
        if threading.current_thread() is not threading.main_thread():
            numbers = []

        def stop(number: int, frame: object) -> None:
            self.stop(signal.Signals(number).name)

        before = {number: signal.signal(number, stop) for number in numbers}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)
