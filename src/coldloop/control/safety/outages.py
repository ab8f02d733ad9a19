"""Losses of power that nobody asked for, and when such a relay may be closed again.

A plug that names a protective cause is never closed: the fault may be in the fridge or its cable.
Any other is closed a few times, with growing pauses, as a recloser on a power line is.
"""

import math
from dataclasses import dataclass

from coldloop.control.safety.alarms import Alarm, AlarmKind
from coldloop.control.safety.limits import GuardSettings

MOST_CLOSINGS = 3
_SHORTEST_PAUSE_S = 30.0
_FORGET_AFTER_S = 3600.0
"""A relay that has stayed closed for this long counts as sound again."""


@dataclass
class Outage:
    """One plug, from when it first opens by itself until it has stayed closed for an hour."""

    openings: int = 0
    opened_s: float = -math.inf
    closed_s: float | None = -math.inf
    """When it was seen closed again. None while it is open."""
    trip: str | None = None
    """The cause that the plug gave. It holds until the relay is seen closed."""
    reclose_s: float = math.inf
    """When the relay may be closed. Infinite if that is left to a person."""

    @property
    def is_open(self) -> bool:
        return self.closed_s is None

    def open(self, time_s: float, trip: str | None, limits: GuardSettings) -> None:
        """The relay was seen open."""
        if not self.is_open:
            self.openings += 1
            self.opened_s, self.closed_s, self.reclose_s = time_s, None, math.inf
            if self.openings <= MOST_CLOSINGS:
                first_pause_s = max(limits.min_off_s, _SHORTEST_PAUSE_S)
                self.reclose_s = time_s + first_pause_s * 2 ** (self.openings - 1)
        if trip is not None:
            self.trip, self.reclose_s = trip, math.inf

    def close(self, time_s: float) -> None:
        """The relay was seen closed."""
        if self.is_open:
            self.closed_s, self.trip, self.reclose_s = time_s, None, math.inf

    def is_over(self, time_s: float) -> bool:
        return self.closed_s is not None and time_s > self.closed_s + _FORGET_AFTER_S

    def alarm(self, fridge: str, time_s: float, is_live: bool, lease_s: float) -> Alarm | None:
        """A relay that keeps opening must stay closed for `lease_s` before its alarm clears."""
        if self.trip is not None:
            return Alarm(
                fridge,
                AlarmKind.TRIPPED,
                f"its plug has tripped ({self.trip}), so it has no power",
                "Look for the fault in the fridge and its cable, and then press the plug's "
                "button or run `coldloop release --close-tripped`",
            )
        if self.openings > 1 and (self.closed_s is None or time_s < self.closed_s + lease_s):
            cause = "its plug keeps switching itself off"
            if self.openings > MOST_CLOSINGS:
                cause += ", and coldloop will not switch it on again"
            remedy = "Plug the fridge into the wall, and run `coldloop check` to find the cause"
            return Alarm(fridge, AlarmKind.KEEPS_OPENING, cause, remedy)
        if not self.is_open:
            return None
        if is_live:
            remedy = "Switch it on unless coldloop soon does, and find out what switched it off"
        else:
            remedy = "This run is not armed, so press the plug's button or run `coldloop release`"
        cause = "its plug is off, though coldloop did not shed it"
        return Alarm(fridge, AlarmKind.NO_POWER, cause, remedy)
