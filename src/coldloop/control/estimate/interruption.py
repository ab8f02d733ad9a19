"""One fridge's loss of power, from the OFF until its compressor starts again."""

import math

from coldloop.control.estimate.history import History

LONGEST_RESTART_DELAY_S = 2700.0
"""A compressor that seems to wait longer has been turned off, or its plug's reading is stuck."""
DELAY_TOLERANCE_S = 45.0
"""A restart that seems this much later than declared may only have been reported late."""
_COOLS_ON_S, _ASTRAY_C = 30.0, 0.5
"""From this long after its lag has passed, a shed fridge's own air falls by less than this."""
_AFTER_DOOR_C = 0.8
"""From its highest it falls by less than this, as the warmth of a door spreads."""
_NEAR_THE_END = 0.7
"""After this share of its usual on period, a compressor may stop at any moment."""


class Interruption:
    """Follows the relay, and measures how long the compressor waits after a restore."""

    def __init__(self, history: History, declared_delay_s: float) -> None:
        self._history, self._declared_delay_s = history, declared_delay_s
        self.is_under_way = False
        """From an OFF until the compressor next starts, its thermostat is not in charge."""
        self.relay_may_be_open = False
        self.last_off_s = -math.inf
        """When the latest OFF went out."""
        self.open_since_s = math.inf
        """When the relay was first reported open; infinite while it is closed."""
        self.restored_s: float | None = None
        """When power returned, until the compressor has started."""
        self.timer_ends_by_s = math.inf
        """When the plug's timer has surely closed the relay, though that may not be reported."""
        self.closed_from_s = math.inf
        """The earliest time at which the relay can have closed again."""
        self._has_stopped = False
        """Whether the power has fallen since the OFF, which shows that it arrived."""
        self._was_calling = False
        """Whether the compressor ran as the OFF went out, and so will want to start again."""
        self._restart_was_seen = False
        self._least_c: float | None = None
        """The lowest that the rest of this shed can truly read."""

    def cut(self, time_s: float, is_drawing: bool, power_at_s: float) -> None:
        """An OFF went out, or the relay was found open. The last power was read at `power_at_s`."""
        history = self._history
        if not self.is_under_way:
            is_late = power_at_s - history.start_s > _NEAR_THE_END * history.usual_on_s
            may_stop = (history.natural and is_late) or self._is_nearly_cold()
            self._was_calling = is_drawing and not may_stop
        if not self.relay_may_be_open:
            self.timer_ends_by_s = self.closed_from_s = math.inf
        self.relay_may_be_open = self.is_under_way = True
        self.last_off_s, self.restored_s = time_s, None
        self._restart_was_seen = False

    def add_relay(self, time_s: float, on: bool) -> None:
        if not on:
            self.open_since_s = min(self.open_since_s, time_s)
            return
        if math.isfinite(self.open_since_s) or self._has_stopped:
            self.restored_s = min(time_s, max(self.timer_ends_by_s, self.last_off_s))
        self.relay_may_be_open, self.open_since_s, self._has_stopped = False, math.inf, False

    def note_stop(self) -> None:
        """The compressor's power has just fallen."""
        self._has_stopped = self.relay_may_be_open and self._was_calling

    def note_temperature(self) -> None:
        if self._was_calling and self._is_nearly_cold():
            self._was_calling = False  # its evaporator cooled on, and satisfied the thermostat

    def cools_without_power(self, time_s: float, temperature_c: float) -> bool:
        """Whether the readings fall in a shed, long after its evaporator can have cooled them."""
        history = self._history
        if time_s < self.open_since_s + history.lag_s + _COOLS_ON_S:
            self._least_c = None
            return False
        if self._least_c is None:
            self._least_c = temperature_c - _ASTRAY_C
        self._least_c = max(self._least_c, temperature_c - _AFTER_DOOR_C)
        return temperature_c < self._least_c - history.thermometer.coarseness_c

    def note_gap(self) -> None:
        """The plug has been silent, so what began as a restart may have been a defrost."""
        self._restart_was_seen = False

    @property
    def awaits_opening(self) -> bool:
        """Whether an OFF has gone out, and the relay has not been seen open since."""
        return self.relay_may_be_open and math.isinf(self.open_since_s)

    @property
    def awaits_cooling(self) -> bool:
        """Whether to see it cool would be the first proof that it comes back after a shed."""
        learnt = self._history.learnt
        return not learnt.has_restarted and (self._restart_was_seen or learnt.defrosts_at_power_up)

    def note_cooling(self) -> None:
        """The fridge has been seen to cool since its last shed."""
        if self.awaits_cooling:
            self._history.learnt.has_restarted = True

    def begin_period(self, time_s: float, running: bool, timed: bool) -> None:
        if not running and self.restored_s is not None and time_s > self.restored_s:
            self._was_calling = False  # it ran on through a short shed, so no delay will show
        if running and not self.relay_may_be_open:
            if self.restored_s is not None and timed:
                self._note_restart(time_s - self.restored_s)
                self._note_soonest(time_s - min(self.restored_s, self.closed_from_s))
            self.is_under_way, self.restored_s = False, None

    def _note_restart(self, after_s: float) -> None:
        """A late start says nothing of the delay if the thermostat may have been satisfied."""
        learnt, is_defrosting = self._history.learnt, self._history.defrosts.is_recovering
        if self._was_calling and not is_defrosting:
            self._note_restart_delay(after_s)
        longest_s = max(self._declared_delay_s, learnt.restart_delay_s) + DELAY_TOLERANCE_S
        self._restart_was_seen = after_s <= longest_s

    def _note_soonest(self, within_s: float) -> None:
        learnt = self._history.learnt
        if learnt.restart_within_s is None or within_s < learnt.restart_within_s:
            learnt.restart_within_s = max(within_s, 0.0)

    def _note_restart_delay(self, delay_s: float) -> None:
        learnt = self._history.learnt
        if learnt.restart_delay_s < delay_s <= LONGEST_RESTART_DELAY_S:
            learnt.restart_delay_s = delay_s

    def _is_nearly_cold(self) -> bool:
        history = self._history
        nearly_cold_c = history.lower_c + (history.upper_c - history.lower_c) / 4
        return history.thermometer.temperature_c < nearly_cold_c + history.thermometer.coarseness_c
