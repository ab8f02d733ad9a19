"""What the page remembers of a run. However long the run, its size has a limit."""

import copy
import math
import threading
import time
from collections import Counter, deque
from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from coldloop.arrays import Floats
from coldloop.bench.operator import Status
from coldloop.control.controller import Phase
from coldloop.control.safety.rulings import Ruling, Verdict
from coldloop.control.site import BATTERY, DUMP_LOAD, METER
from coldloop.control.snapshot import Action
from coldloop.dashboard.event_figures import EventTally
from coldloop.devices import Quantity, Reading
from coldloop.text import some_of

HISTORY_S = 1800
LATE_PERIODS = 3
"""A reading is old when its device has missed this many reports."""
_MEASURED = (METER, BATTERY, DUMP_LOAD)
_GAUGES = ("fridges_w", "battery_set_point_w", "dump_load_set_point_w")
TRACES = ("time_s", "frequency_hz", "request_w", *_GAUGES, *(f"{name}_w" for name in _MEASURED))
_MOST_ENTRIES = 40
_SHORTEST_STALL_S = 3.0


class Entry(NamedTuple):
    """A line of the page's log."""

    time_s: float
    kind: str
    text: str


class Board:
    """The control cycle writes it through `watch`. Any other thread reads a `copy`."""

    def __init__(self) -> None:
        self.status: Status | None = None
        self.cycles = 0
        self.readings: dict[tuple[str, Quantity], Reading] = {}
        """The newest reading of each device and quantity, gaps included."""
        self.heard_s: dict[str, float] = {}
        """When each device last gave a value."""
        self.switches: dict[int, Entry] = {}
        self.excluded: set[str] = set()
        self.objections: Mapping[int, str] = {}
        """Why each running fridge may not be shed now."""
        self.event_figures = EventTally()
        self.phases: dict[Phase, float] = {}
        """When each phase began."""
        self.verdicts: Counter[tuple[Action, Verdict]] = Counter()
        # Events and decisions are kept apart, so that a busy policy cannot push a warning out.
        self.events: deque[Entry] = deque(maxlen=_MOST_ENTRIES)
        self.decisions: deque[Entry] = deque(maxlen=_MOST_ENTRIES)
        self._ring = np.full((HISTORY_S, len(TRACES)), np.nan)
        self._had_frequency = False
        self._periods_s: dict[str, float] = {}
        self._watched_s = time.monotonic()
        self._cycle_s = 0.0
        self._lock = threading.Lock()

    def watch(self, status: Status) -> None:
        """Note the `status` of one control cycle."""
        time_s = status.snapshot.time_s
        with self._lock:
            before, self.status = self.status, status
            self.cycles += 1
            self._watched_s = time.monotonic()
            self._cycle_s = time_s - before.snapshot.time_s if before else 0.0
            if before is None or status.devices is not before.devices:
                self._periods_s = {d.name: d.period_s for d in status.devices}
            self.phases.setdefault(status.phase, time_s)
            for reading in status.readings:
                self.readings[reading.device, reading.quantity] = reading
                if reading.value is not None:
                    self.heard_s[reading.device] = reading.time_s
            for kind, detail in status.events:
                self._note_event(Entry(time_s, kind, detail))
            if status.rulings:
                self._note_rulings(status)
            self._trace(status)
            self.objections = status.objections()
            self.event_figures.watch(status)

    def copy(self) -> Self:
        """A copy to read at leisure. It is shallow, because a control cycle may wait for it."""
        with self._lock:
            copied = copy.copy(self)
            for name, value in vars(self).items():
                if isinstance(value, dict | set | deque | np.ndarray | EventTally):
                    setattr(copied, name, value.copy())
        return copied

    def history(self) -> dict[str, Floats]:
        """The last half hour, at most one point a second, by trace."""
        times_s = self._ring[:, 0]
        rows = self._ring[times_s > np.fmax.reduce(times_s) - HISTORY_S]
        return dict(zip(TRACES, rows[np.argsort(rows[:, 0])].T, strict=True))

    @property
    def age_s(self) -> float:
        """Real time since the last cycle."""
        return time.monotonic() - self._watched_s

    @property
    def stalled(self) -> bool:
        """Whether cycles should be coming, and are not."""
        status = self.status
        if status is None or (status.phase is Phase.STOP and not status.snapshot.held.any()):
            return False
        return self.age_s > _SHORTEST_STALL_S + 2 * self._cycle_s / (status.speed or math.inf)

    def _note_event(self, entry: Entry) -> None:
        if entry.kind == "exclude":
            self.excluded.add(entry.text)
        elif entry.kind == "include":
            self.excluded.discard(entry.text)
        if entry.kind != "waiting":
            self.events.append(entry)

    def _note_rulings(self, status: Status) -> None:
        time_s, names = status.snapshot.time_s, status.snapshot.fridges.names
        groups: dict[tuple[Action, Verdict], list[Ruling]] = {}
        for ruling in status.rulings:
            groups.setdefault((ruling.action, ruling.verdict), []).append(ruling)
            if ruling.verdict is not Verdict.REFUSED:
                self.switches[ruling.fridge] = Entry(time_s, ruling.action, ruling.reason)
        for (action, verdict), group in groups.items():
            self.verdicts[action, verdict] += len(group)
            text = some_of([names[ruling.fridge] for ruling in group])
            if len({ruling.reason for ruling in group}) == 1:
                text += f": {group[0].reason}"
            kind = action if verdict is Verdict.ACCEPTED else verdict
            self.decisions.append(Entry(time_s, kind, text))

    def _trace(self, status: Status) -> None:
        snapshot = status.snapshot
        if snapshot.frequency_hz is not None and not self._had_frequency:
            # A fast-forwarded observation has no meter, and would crowd the trial off the charts.
            self._had_frequency = True
            self._ring.fill(np.nan)
        self._ring[round(snapshot.time_s) % HISTORY_S] = (
            snapshot.time_s,
            snapshot.frequency_hz,
            snapshot.request_w,
            *map(status.gauges.get, _GAUGES),
            *(self._fresh_power_w(name, snapshot.time_s) for name in _MEASURED),
        )

    def _fresh_power_w(self, device: str, time_s: float) -> float | None:
        reading = self.readings.get((device, Quantity.POWER))
        oldest_s = time_s - LATE_PERIODS * self._periods_s.get(device, 0.0)
        return reading.value if reading and reading.time_s >= oldest_s else None
