"""The exchange with the plugs: every OFF is a lease, and a command is done when it is confirmed."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from coldloop.control.safety.limits import TIMER_STEP_S, GuardSettings
from coldloop.control.site import CONFIRMED, FAILED, NOT_SENT

_RETRY_PAUSE_S = 2.0
_RECLOSE_AGAIN_S = 30.0
_ASK_FIRST_S = 10.0
"""How long an ON waits for word from a plug that may have tripped before this run began."""


class Switch(NamedTuple):
    """A command for a fridge's plug."""

    fridge: int
    on: bool
    renewal: bool = False
    lease_s: float = 0.0
    """For an OFF, after how long the plug's timer is to end it."""


@dataclass
class Lease:
    """One held fridge, from the decision to shed it until its plug confirms that it is on again."""

    taken_s: float
    off_s: float | None = None
    """When it was first known to be off. It may have gone off earlier, but not later."""
    latest_s: float = math.inf
    """When its spare time runs out at the latest, whatever later readings say."""
    is_test: bool = False
    sent_for_s: float = 0.0
    """The lease that the latest OFF asked for."""
    is_last: bool = False
    """Whether a renewal is due, and the spare time leaves no room for one."""
    ends_s: float = math.inf
    """The earliest time at which the plug's timer could run out."""
    lapsed: bool = False
    """Whether it may have power again. Another OFF could then stop a compressor just started."""
    ending: bool = False
    """It is to be restored, once the minimum off time and the restart queue allow."""
    switching_on: bool = False
    sent_s: float | None = None
    """When the command that is under way was issued."""
    due_s: float = -math.inf
    """When the next command is."""
    on_since_s: float = math.inf
    """When the first ON went out."""
    failing_since_s: float = math.inf
    """When the first ON that failed went out."""
    is_unheard: bool = False
    """Whether an earlier run left it off, and its plug has not said since how it stands."""
    is_reclosing: bool = False
    """Whether the relay opened by itself. Only the answer to an ON may then have been lost."""
    seen_closed: bool = False
    """Whether the latest relay reading since the first ON says that it has power."""
    seen_open: bool = False
    """Whether the relay has been read open since the last ON that failed, or the first ON."""
    has_reopened: bool = False
    """Whether an ON closed the relay, and it opened again before that was confirmed."""
    retry_pause_s: float = _RETRY_PAUSE_S

    def hear(self, time_s: float, relay: float | None, note: str, limits: GuardSettings) -> bool:
        """Take a relay reading or a command's outcome, and say whether the lease is over."""
        if relay is not None:
            self._note_relay(bool(relay))
        if note == FAILED and self.switching_on and self.sent_s is not None:
            self.failing_since_s = min(self.failing_since_s, self.sent_s)
        if note in (FAILED, NOT_SENT):
            # A plug that answers and stays off may be closing onto a fault, too briefly to show.
            longer_s = min(2 * self.retry_pause_s, limits.lease_s)
            self.retry_pause_s = longer_s if self.seen_open else _RETRY_PAUSE_S
            if self.is_reclosing:
                self.retry_pause_s = max(longer_s, _RECLOSE_AGAIN_S)
            self.sent_s, self.due_s, self.seen_open = None, time_s + self.retry_pause_s, False
        elif relay and note == CONFIRMED:
            return self.switching_on
        elif relay:
            self.lapsed |= self.off_s is not None
        elif relay is not None:
            self.off_s = time_s if self.off_s is None else self.off_s
            if note == CONFIRMED and self.sent_s is not None and not self.switching_on:
                self.ends_s = self.sent_s + self.sent_for_s
                self.due_s = self.sent_s + self.sent_for_s / 4
                self.sent_s = None
        return False

    def _note_relay(self, is_closed: bool) -> None:
        self.is_unheard = False
        if math.isfinite(self.on_since_s):
            self.has_reopened |= self.seen_closed and not is_closed and self.off_s is not None
            self.seen_closed = is_closed
            self.seen_open |= not is_closed

    def on_keeps_failing(self, time_s: float, limits: GuardSettings) -> bool:
        is_overdue = time_s >= self.failing_since_s + 2 * limits.command_timeout_s
        return is_overdue and not self.seen_closed

    def hurry(self, time_s: float) -> None:
        """Cut short a long pause before the next ON."""
        self.retry_pause_s = _RETRY_PAUSE_S
        if self.switching_on:
            self.due_s = min(self.due_s, time_s + _RETRY_PAUSE_S)

    def expire(self, time_s: float, limits: GuardSettings) -> None:
        """Give up on a command with no outcome, and on a renewal that might come too late."""
        if self.sent_s is not None and time_s > self.sent_s + 2 * limits.command_timeout_s:
            self.sent_s = None
        if self.sent_s is None:
            unconfirmed_s = self.taken_s + 2 * limits.command_timeout_s
            last_chance_s = unconfirmed_s if math.isinf(self.ends_s) else self.ends_s
            is_too_late = time_s + limits.command_timeout_s > last_chance_s
            if is_too_late and not (self.lapsed or self.is_last):
                self.lapsed = True
                self.off_s = time_s if self.off_s is None else self.off_s

    def left_s(self, time_s: float, limits: GuardSettings) -> float:
        """How long it can last, whatever the readings say."""
        if self.is_last and self.off_s is not None and not self._can_renew(time_s, limits):
            return min(self.latest_s, max(self.ends_s, self.off_s + limits.min_off_s)) - time_s
        return self.latest_s - time_s

    def over_from_s(self, limits: GuardSettings) -> float:
        """The earliest time at which an ON, or the plug's timer, can have closed the relay."""
        if self.sent_for_s == 0:  # this run has sent it no OFF
            return self.on_since_s
        unconfirmed_s = self.taken_s + limits.least_spare_s
        return min(self.on_since_s, unconfirmed_s if math.isinf(self.ends_s) else self.ends_s)

    def _can_renew(self, time_s: float, limits: GuardSettings) -> bool:
        return time_s + limits.command_timeout_s <= self.ends_s

    def switch_on(self) -> None:
        """ON goes out at once, and takes the place of any OFF under way."""
        self.ending = self.switching_on = True
        self.sent_s, self.due_s = None, -math.inf

    def command(
        self, fridge: int, time_s: float, spare_s: float, limits: GuardSettings
    ) -> Switch | None:
        if (
            self.sent_s is not None
            or time_s < self.due_s
            or (self.lapsed and not self.switching_on)
        ):
            return None
        if self.switching_on:
            self.on_since_s = min(self.on_since_s, time_s)
            if self.is_unheard and time_s < self.on_since_s + _ASK_FIRST_S:
                return None
        elif not self._plan_timer(time_s, spare_s, limits):
            return None
        self.sent_s = time_s
        return Switch(fridge, self.switching_on, self.off_s is not None, self.sent_for_s)

    def _plan_timer(self, time_s: float, spare_s: float, limits: GuardSettings) -> bool:
        """Choose the longest lease within the spare time, and say whether it is worth sending."""
        for_s = 0.0
        if spare_s > 0:
            for_s = min(spare_s, limits.lease_s) // TIMER_STEP_S * TIMER_STEP_S
        if math.isinf(self.ends_s):
            for_s = max(for_s, limits.least_spare_s)
        elif not self._can_renew(time_s, limits):
            return False
        else:
            self.is_last = time_s + for_s < self.ends_s + TIMER_STEP_S / 4
            if self.is_last:
                return False
        self.sent_for_s = for_s
        return True
