"""The one guard that every decision of every policy passes. docs/safety.md gives its rules."""

import math
from collections import Counter, deque
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from coldloop.arrays import Flags, Floats
from coldloop.control.estimate.cooling import CLEAR_CHANGE_C
from coldloop.control.safety.alarms import Alarm, on_fails
from coldloop.control.safety.leases import Lease, Switch
from coldloop.control.safety.limits import GuardSettings
from coldloop.control.safety.outages import Outage
from coldloop.control.safety.rulings import Reason, Ruling, Verdict
from coldloop.control.site import CONFIRMED, FAILED
from coldloop.control.snapshot import Action, Decision, Fridges
from coldloop.devices.device import trip_cause

_HOUR_S = 3600.0
_COLD_AFTER = 0.6
"""A first shed waits for this share of the usual on period. Much later, the thermostat might be
satisfied during the shed, and no restart delay would show."""


class Cautions(NamedTuple):
    """What the guard alone needs to know of each fridge."""

    is_untried: Flags
    """Whether its next shed must be brief, because it is its first."""
    shortest_on_s: Floats
    """How long it must run after a restore before it can be shed again."""


class Standing(NamedTuple):
    """The guard's part of a snapshot."""

    held: Flags
    shed: Flags
    confirmed_off: Flags
    can_shed: Flags
    can_restore: Flags
    spare_s: Floats


class Guard:
    """Each cycle: `hear` the relays, `review` the fleet, `rule` on decisions, and `finish`."""

    def __init__(self, limits: GuardSettings, live: Sequence[bool], blind: Flags) -> None:
        """`live` marks the fridges that commands reach, and `blind` those with no thermometer."""
        self.leases: dict[int, Lease] = {}
        self.outages: dict[int, Outage] = {}
        self.excluded = np.zeros(len(live), dtype=bool)
        self._limits = limits
        self._live = live
        self._restarts_at_once = limits.restarts_at_once or max(1, len(live) // 50)
        self._next_restart_s = -math.inf
        self._restored_s = np.full(len(live), -math.inf)
        self._had_power = np.zeros(len(live), dtype=bool)
        self._is_stopping = False
        self._rulings: list[Ruling] = []
        self._blind = blind
        self._blind_sheds: deque[tuple[float, int, float]] = deque()
        """Those of the last hour: when each ended, its fridge, and how long it lasted."""
        self._blind_shed_s = np.zeros(len(live))

    def hear(self, fridge: int, time_s: float, relay: float | None, note: str) -> None:
        """Take a relay reading, or the outcome of a command."""
        if relay:
            self._had_power[fridge] = True
            if outage := self.outages.get(fridge):
                outage.close(time_s)
        lease = self.leases.get(fridge) if self._live[fridge] else None
        trip = trip_cause(note)
        if lease is None:
            if relay == 0:
                self._note_opening(fridge, time_s, trip)
        elif lease.hear(time_s, relay, note, self._limits):
            self._close(fridge, time_s)
        elif trip is not None or (note == FAILED and lease.has_reopened and not lease.seen_closed):
            self._close(fridge, time_s)
            self._note_opening(fridge, time_s, trip)

    def _note_opening(self, fridge: int, time_s: float, trip: str | None) -> None:
        outage = self.outages.setdefault(fridge, Outage())
        outage.open(time_s, trip, self._limits)
        if outage.trip is None and not self._had_power[fridge]:
            outage.reclose_s = time_s  # it was off before this run began, for who knows how long

    def adopt_left_off(self, fridge: int) -> None:
        """Take charge of a fridge that an earlier run did not release, so as to give it back."""
        self.leases[fridge] = Lease(-math.inf, -math.inf, lapsed=True, is_unheard=True)
        self._end(fridge, Reason.LEFT_OFF)

    def _begin_stop(self, time_s: float) -> None:
        """Nobody will be left to wait out a pause, so the ON that would follow it goes now."""
        self._is_stopping = True
        for lease in self.leases.values():
            lease.hurry(time_s)
        for outage in self.outages.values():
            if math.isfinite(outage.reclose_s):
                outage.reclose_s = time_s

    def _review_outages(self, time_s: float) -> None:
        for fridge, outage in list(self.outages.items()):
            is_due = time_s >= outage.reclose_s
            if outage.is_over(time_s):
                del self.outages[fridge]
            elif is_due and self._live[fridge] and fridge not in self.leases:
                off_s = outage.opened_s
                self.leases[fridge] = Lease(off_s, off_s, lapsed=True, is_reclosing=True)
                self._end(fridge, Reason.FOUND_OFF)

    def alarms(self) -> list[Alarm]:
        """Those that stand as this cycle ends, at most one for each fridge."""
        time_s, names, found = self._time_s, self._fridges.names, {}
        for fridge, outage in self.outages.items():
            is_live = self._live[fridge]
            if alarm := outage.alarm(names[fridge], time_s, is_live, self._limits.lease_s):
                found[fridge] = alarm
        for fridge, lease in self.leases.items():
            if lease.on_keeps_failing(time_s, self._limits):
                found[fridge] = on_fails(names[fridge])
        return list(found.values())

    def without_power(self) -> list[int]:
        """The fridges that commands reach, and whose plugs have not confirmed that they are on."""
        opened = (fridge for fridge, outage in self.outages.items() if outage.is_open)
        return list(dict.fromkeys([*self.leases, *(one for one in opened if self._live[one])]))

    def review(
        self,
        time_s: float,
        fridges: Fridges,
        cautions: Cautions,
        barred: str | None,
        stopping: bool,
    ) -> Standing:
        """Restore what must be restored, and say what the policy may do.

        `barred` is the reason why nothing may be shed now, if there is one.
        """
        limits = self._limits
        spare_s = fridges.safe_time_s - limits.reserve_s(fridges.restart_delay_s)
        if np.count_nonzero(self._blind):
            spare_s = np.where(self._blind, np.minimum(spare_s, self._blind_cap_s(time_s)), spare_s)
        self._time_s, self._fridges, self._barred, self._spare_s = time_s, fridges, barred, spare_s
        self._is_untried = cautions.is_untried
        self._had_power |= fridges.running
        if stopping and not self._is_stopping:
            self._begin_stop(time_s)
        self._review_outages(time_s)

        held, shed, off, rested = np.zeros((4, len(spare_s)), dtype=bool)
        for fridge, lease in self.leases.items():
            lease.expire(time_s, limits)
            spare_s[fridge] = min(spare_s[fridge], lease.latest_s - time_s)
            if not lease.switching_on:
                self._review_lease(fridge, lease, stopping)
            held[fridge], shed[fridge] = True, not lease.ending
            off[fridge] = lease.off_s is not None and not lease.lapsed
            rested[fridge] = self._rested(lease)

        self._can_shed = np.zeros(len(held), dtype=bool) if barred else self._ready_to_shed(held)
        self._too_cold = np.zeros(len(spare_s), dtype=bool)
        if np.count_nonzero(np.isfinite(fridges.floor_c)):
            for fridge in self._review_floors(cautions.shortest_on_s):
                held[fridge] = shed[fridge] = True
        can_restore = shed & rested & ~self._too_cold
        return Standing(held, shed, off, self._can_shed.copy(), can_restore, spare_s.copy())

    def _ready_to_shed(self, held: Flags) -> Flags:
        fridges, limits = self._fridges, self._limits
        ran_for_s = np.minimum(fridges.running_for_s, self._time_s - self._restored_s)
        self._ran_enough = fridges.running & (ran_for_s >= limits.min_on_s)
        is_warm = fridges.running_for_s < _COLD_AFTER * fridges.usual_run_s
        self._not_cold_yet = self._is_untried & is_warm
        has_time = ~fridges.reckoned & (self._spare_s > limits.least_spare_s)
        is_ready: Flags = self._ran_enough & has_time & fridges.trusted
        is_ready &= ~(held | self.excluded | self._not_cold_yet)
        is_ready[list(self.outages)] = False
        return is_ready

    def _review_floors(self, shortest_on_s: Floats) -> list[int]:
        """Shed the fridges that have cooled to their lower limits, and give them."""
        fridges = self._fridges
        above_floor_c = fridges.temperature_c - fridges.floor_c - self._limits.sensor_error_c
        # A restored fridge cannot be shed again at once, so it needs room to cool until then.
        self._too_cold = above_floor_c <= CLEAR_CHANGE_C - fridges.cooling_c_per_s * shortest_on_s
        coldest: list[int] = np.flatnonzero((above_floor_c <= 0) & self._can_shed).tolist()
        for fridge in coldest:
            self._shed(fridge, Reason.AT_FLOOR, by_policy=False)
        return coldest

    def _blind_cap_s(self, time_s: float) -> Floats:
        """The longest shed that could begin now with no thermometer, whatever has been learnt."""
        limits = self._limits
        while self._blind_sheds and self._blind_sheds[0][0] < time_s - _HOUR_S:
            _, fridge, lasted_s = self._blind_sheds.popleft()
            self._blind_shed_s[fridge] -= lasted_s
        left_of_hour_s = limits.blind_hour_share * _HOUR_S - self._blind_shed_s
        longest_s: Floats = np.minimum(limits.blind_longest_s, left_of_hour_s)
        return longest_s - limits.reserve_s(0.0)

    def _review_lease(self, fridge: int, lease: Lease, stopping: bool) -> None:
        urgent = None
        if stopping:
            urgent = Reason.STOPPING
        elif not self._fridges.trusted[fridge]:
            urgent = Reason.UNTRUSTED
        elif self._is_unexplained(fridge):
            urgent = Reason.UNEXPLAINED
        elif not self._spare_s[fridge] > 0:
            urgent = Reason.NEAR_LIMIT
        if urgent:
            lease.switch_on()
            self._rulings.append(Ruling(fridge, Action.RESTORE, False, Verdict.OVERRIDE, urgent))
        elif self._barred:
            self._end(fridge, self._barred)
        elif self.excluded[fridge]:
            self._end(fridge, Reason.EXCLUDED)
        elif lease.lapsed:
            self._end(fridge, Reason.LAPSED)
        elif self._is_untried[fridge] and self._rested(lease):
            self._end(fridge, Reason.FIRST_SHED)

    def rule(self, decisions: Iterable[Decision]) -> None:
        for index, action, reason in decisions:
            fridge = int(index)
            if not 0 <= fridge < len(self._live):
                raise IndexError(f"the policy named fridge {fridge} of {len(self._live)}")
            shedding = Action(action) is Action.SHED
            is_shed = fridge in self.leases and not self.leases[fridge].ending
            if shedding == is_shed:
                continue  # it is so already
            if objection := self._objection(fridge, shedding):
                why = f"{reason}; but {objection}"
                self._rulings.append(Ruling(fridge, Action(action), True, Verdict.REFUSED, why))
            elif shedding:
                self._shed(fridge, str(reason), by_policy=True)
            else:
                self._end(fridge, str(reason), by_policy=True)

    def _objection(self, fridge: int, shedding: bool) -> str | None:
        if not shedding:
            return Reason.AT_FLOOR if self._too_cold[fridge] else None
        if self._can_shed[fridge]:
            return None
        if self._barred:
            return self._barred
        if fridge in self.leases:
            return Reason.BEING_RESTORED
        if self.excluded[fridge]:
            return Reason.EXCLUDED
        if fridge in self.outages:
            return Reason.OPENED_LATELY
        if not self._fridges.trusted[fridge]:
            return Reason.UNTRUSTED
        if self._is_unexplained(fridge):
            return self._fridges.unexplained[fridge]
        if not self._ran_enough[fridge]:
            return Reason.MINIMUM_ON_TIME
        if self._not_cold_yet[fridge]:
            return Reason.NOT_COLD_YET
        if math.isnan(self._spare_s[fridge]):
            return Reason.UNKNOWN_OFF_TIME
        return Reason.TOO_LITTLE_TIME

    def obstacles(self) -> Counter[str | None]:
        """Why the running fridges may not be shed, with how many each reason holds back."""
        running = np.flatnonzero(self._fridges.running).tolist()
        return Counter(self._objection(fridge, shedding=True) for fridge in running)

    def finish(self) -> tuple[list[Ruling], list[Switch]]:
        """This cycle's rulings, and the commands that are due."""
        time_s = self._time_s
        if self.leases and time_s >= self._next_restart_s:
            waiting = [
                fridge
                for fridge, lease in self.leases.items()
                if lease.ending and not lease.switching_on and self._rested(lease)
            ]
            for fridge in sorted(waiting, key=self._spare_s.item)[: self._restarts_at_once]:
                self.leases[fridge].switch_on()
                self._next_restart_s = time_s + self._limits.restart_gap_s
        switches = [
            switch
            for fridge, lease in self.leases.items()
            if (switch := lease.command(fridge, time_s))
        ]
        for fridge, on, _ in switches:
            if not self._live[fridge]:
                self.leases[fridge].hear(time_s, float(on), CONFIRMED, self._limits)
                if on:
                    self._close(fridge, time_s)
        rulings, self._rulings = self._rulings, []
        return rulings, switches

    def _is_unexplained(self, fridge: int) -> bool:
        return bool(self._fridges.unexplained and self._fridges.unexplained[fridge])

    def _rested(self, lease: Lease) -> bool:
        return lease.off_s is not None and self._time_s >= lease.off_s + self._limits.min_off_s

    def _shed(self, fridge: int, reason: str, by_policy: bool) -> None:
        self.leases[fridge] = Lease(
            self._time_s, latest_s=self._time_s + self._spare_s.item(fridge)
        )
        self._can_shed[fridge] = False
        self._rulings.append(Ruling(fridge, Action.SHED, by_policy, Verdict.ACCEPTED, reason))

    def _end(self, fridge: int, reason: str, by_policy: bool = False) -> None:
        if not self.leases[fridge].ending:
            self.leases[fridge].ending = True
            self._rulings.append(
                Ruling(fridge, Action.RESTORE, by_policy, Verdict.ACCEPTED, reason)
            )

    def _close(self, fridge: int, time_s: float) -> None:
        lease = self.leases.pop(fridge)
        if self._blind[fridge]:
            lasted_s = min(time_s - lease.taken_s, _HOUR_S)
            self._blind_sheds.append((time_s, fridge, lasted_s))
            self._blind_shed_s[fridge] += lasted_s
        self._restored_s[fridge] = time_s
