"""The experiment's script: which phase it is, and what it waits for. No I/O."""

import math
from collections.abc import Iterator

import numpy as np

from coldloop.arrays import Flags
from coldloop.control.controller import Cycle, Phase
from coldloop.control.safety.guard import Guard
from coldloop.control.snapshot import Snapshot
from coldloop.site.config import ScriptSettings
from coldloop.site.events import added_load_w, standing_load_w

FAST_FORWARD_CYCLE_S = 20.0
"""The control cycle while simulated fridges are observed on the virtual clock."""
FAST_FORWARD_LOOK_S = 300.0
"""How often the script then looks whether enough of them are known. It is the same for every
policy, so that all meet the fridges of one seed in the same state."""
_EARLY_S = 5e-4
"""Half a millisecond keeps a cycle that falls on a scripted time from missing it."""
_STEADY_S = 20.0
"""How long every device must have worked before the breaker opens: a battery needs to settle."""
_CONNECT_S = 120.0
"""From the observation to the script at the least: time for any link to come up, so that a trial
over a wire meets its fridges in the same state as one in-process."""
_LONGEST_RELEASE_S = 1200.0
"""Time for the longest minimum off time and the restart queue. A dead plug never confirms."""
_EVENT_SHOWS_S = 30.0
"""Control outlasts the last listed event by this, so that the frequency has had time to fall."""


def script_start_s(observe_s: float) -> float:
    """The lab time at which the script starts, if simulated fridges are observed for `observe_s`.

    It starts later if a device is not ready by then.
    """
    cycles = math.ceil(observe_s / FAST_FORWARD_CYCLE_S) + 1
    return cycles * FAST_FORWARD_CYCLE_S + _CONNECT_S


class Script:
    """Told of each cycle, it sets the phase of the next."""

    def __init__(self, settings: ScriptSettings, played_for_s: float = math.inf) -> None:
        """Control ends after `played_for_s` of the script at the latest: a log may run out."""
        self.phase = Phase.OBSERVE
        self.waiting = ""
        """What the script waits for, if it is more than time."""
        self.start_s = self.released_s = math.inf
        self.awaits_test: Flags = np.zeros(0, dtype=bool)
        """The fridges whose test sheds the observation must wait for."""
        self._settings = settings
        self._control_end_s = min(settings.control_at_s + settings.control_for_s, played_for_s)
        self._events = settings.events()
        self._standing_w = standing_load_w(self._events)
        self._first_event_s = min((event.at_s for event in self._events), default=math.inf)
        self._ready_since_s = self._connected_s = math.inf
        self.observe(slice(None), 0.0)

    def observe(self, fridges: slice, time_s: float, look_every_s: float = 0.0) -> None:
        """Begin the observation of these fridges."""
        self._watched, self.observed = fridges, False
        self._look_every_s = look_every_s
        self.next_look_s = time_s
        """The observation cannot end before this."""
        self._earliest_s = time_s + self._settings.observe_min_s
        self._latest_s = max(time_s + self._settings.observe_max_s, self._earliest_s)

    def overdue_s(self, time_s: float) -> float:
        """How long the observation has lasted beyond its limit, for want of a device."""
        return time_s - self._latest_s if self.phase is Phase.OBSERVE else 0.0

    def latest_end_s(self) -> float:
        """The lab time by which the trial ends, unless it must wait for a device."""
        start_s = self.start_s if math.isfinite(self.start_s) else self._latest_s + _CONNECT_S
        return min(start_s + self._control_end_s, self.released_s) + self._settings.settle_s

    def dump_load_w(self, time_s: float) -> float:
        """The standing load for steps down comes on with the end of the observation."""
        if self.phase is Phase.STOP or not self.observed:
            return 0.0
        return self._standing_w + added_load_w(self._events, time_s - self.start_s + _EARLY_S)

    def advance(self, snapshot: Snapshot, not_ready: str | None, next_s: float) -> None:
        """`not_ready` names a device that the experiment cannot start without."""
        if self.phase is Phase.OBSERVE:
            self._observe(snapshot, not_ready, next_s)
        elif self.phase is Phase.CONTROL:
            self._control(snapshot, next_s)
        elif self.phase is Phase.RELEASE:
            self._release(snapshot, next_s)
        if self.phase in (Phase.ISLAND, Phase.DISTURB):
            elapsed_s = next_s - self.start_s + _EARLY_S
            if elapsed_s >= self._settings.control_at_s:
                self.phase = Phase.CONTROL
            elif elapsed_s >= self._first_event_s:
                self.phase = Phase.DISTURB

    def _observe(self, snapshot: Snapshot, not_ready: str | None, next_s: float) -> None:
        settings, fridges = self._settings, snapshot.fridges
        count = len(fridges.off_time_s[self._watched])
        needed = math.ceil(settings.known_share * count)
        is_unexplained = np.array([bool(why) for why in fridges.unexplained[self._watched]])
        known = np.count_nonzero(np.isfinite(fridges.off_time_s[self._watched]) | is_unexplained)
        remembered = np.count_nonzero(np.isfinite(fridges.usual_rest_s[self._watched]))
        untested = np.count_nonzero(self.awaits_test[self._watched])
        time_s = snapshot.time_s + _EARLY_S
        if not self.observed and time_s >= self.next_look_s:
            ends_s = self._earliest_s if known >= needed and not untested else self._latest_s
            self.observed = time_s >= ends_s
            self._connected_s = next_s + _CONNECT_S
            if not self.observed:
                limit_s = self._earliest_s if time_s < self._earliest_s else self._latest_s
                self.next_look_s = min(self.next_look_s + self._look_every_s, limit_s)
        if not self.observed and known >= needed and untested:
            self.waiting = f"the test sheds, which show how a fridge restarts: {untested} to go"
        elif not self.observed and known >= needed:
            self.waiting = f"the observation to end, at {self._earliest_s / 3600:.1f} h"
        elif not self.observed and remembered >= needed:
            self.waiting = (
                f"the fridges' present state, as their cycles are known: {known} of {count} seen"
            )
        elif not self.observed:
            self.waiting = (
                f"a whole cycle of each fridge: {known} of {count} known, {needed} needed"
            )
        elif not fridges.trusted.any():
            self.waiting = "fresh readings of at least one fridge"
        else:
            self.waiting = not_ready or ""
        self._ready_since_s = math.inf if self.waiting else min(self._ready_since_s, next_s)
        begins_s = max(self._ready_since_s + _STEADY_S, self._connected_s)
        if next_s >= begins_s:
            self.phase, self.start_s = Phase.ISLAND, next_s
        elif not self.waiting:
            self.waiting = "the start of the script, which leaves every link two minutes to come up"

    def _control(self, snapshot: Snapshot, next_s: float) -> None:
        settings = self._settings
        restored_hz = snapshot.nominal_hz - settings.restored_within_hz
        restored = snapshot.frequency_hz is not None and snapshot.frequency_hz >= restored_hz
        self.waiting = "" if snapshot.frequency_hz else "a frequency; nothing is shed without one"
        elapsed_s = next_s - self.start_s
        is_done = restored and settings.until_restored and not _awaits_event(settings, elapsed_s)
        if is_done or elapsed_s >= self._control_end_s:
            self.phase, self.released_s, self.waiting = Phase.RELEASE, next_s, ""

    def _release(self, snapshot: Snapshot, next_s: float) -> None:
        held = np.count_nonzero(snapshot.held)
        self.waiting, lasts_s = "", self._settings.settle_s
        if held:
            self.waiting = "the shed fridges to rest, and restart in turn"
            lasts_s = max(lasts_s, _LONGEST_RELEASE_S)
        if next_s - self.released_s >= lasts_s:
            self.phase = Phase.STOP


def _awaits_event(settings: ScriptSettings, elapsed_s: float) -> bool:
    return any(elapsed_s < event.at_s + _EVENT_SHOWS_S for event in settings.event)


def opening_warnings(settings: ScriptSettings, guard: Guard, cycle: Cycle) -> Iterator[str]:
    """What, in the first cycle of control, explains a trial in which nothing happens."""
    snapshot = cycle.snapshot
    restored_hz = snapshot.nominal_hz - settings.restored_within_hz
    ends_at_once = settings.until_restored and not _awaits_event(settings, settings.control_at_s)
    if settings.island and ends_at_once and (snapshot.frequency_hz or 0) >= restored_hz:
        yield "the frequency was not low as control began; was the breaker open?"
    if not (snapshot.can_shed.any() or snapshot.held.any()):
        obstacles = guard.obstacles().items()
        reasons = "; ".join(f"{count} of them because {why}" for why, count in obstacles)
        yield f"no fridge could be shed as control began: {reasons or 'none was running'}"
