"""The one guard that every decision of every policy passes. docs/safety.md gives its rules."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from coldloop.arrays import Flags, Floats, Ints
from coldloop.control.estimate.facts import Hindrance
from coldloop.control.estimate.thermometer import CLEAR_CHANGE_C
from coldloop.control.safety import bound, floors
from coldloop.control.safety.alarms import Alarm, on_fails
from coldloop.control.safety.last_hour import HOUR_S, LastHour
from coldloop.control.safety.leases import Lease, Switch
from coldloop.control.safety.limits import GuardSettings
from coldloop.control.safety.outages import Outage
from coldloop.control.safety.outlook import FleetOutlook
from coldloop.control.safety.restarts import COLD_AFTER, MOST_TESTS, test_length_s
from coldloop.control.safety.rulings import Reason, Ruling, Verdict
from coldloop.control.site import CONFIRMED, FAILED, FridgeSpec
from coldloop.control.snapshot import Action, Decision
from coldloop.devices.device import trip_cause

_HINDRANCES: dict[float, Reason] = {
    Hindrance.DOOR: Reason.DOOR,
    Hindrance.DEFROST: Reason.DEFROST,
    Hindrance.LAST_SHED: Reason.NOT_SEEN_TO_COOL,
    Hindrance.LONG_OFF_PERIOD: Reason.LONG_OFF_PERIOD,
}


class Standing(NamedTuple):
    """The guard's part of a snapshot."""

    held: Flags
    shed: Flags
    confirmed_off: Flags
    can_shed: Flags
    can_restore: Flags
    spare_s: Floats
    sheds_left: Ints


class Guard:
    """Each cycle: `hear` the relays, `review` the fleet, `rule` on decisions, and `finish`."""

    def __init__(self, limits: GuardSettings, specs: Sequence[FridgeSpec]) -> None:
        count = len(specs)
        self.leases: dict[int, Lease] = {}
        self.outages: dict[int, Outage] = {}
        self.excluded = np.zeros(count, dtype=bool)
        self.awaits_test = np.zeros(count, dtype=bool)
        """The fridges that need a test, and have yet to have it or to cool after it."""
        self._needs_test = np.array([one.delay_is_assumed or one.never_stops for one in specs])
        self._limits = limits
        self._names, self._live = [spec.name for spec in specs], [spec.live for spec in specs]
        self._restarts_at_once = limits.restarts_at_once or max(1, count // 50)
        self._next_restart_s = -math.inf
        self._restored_s = np.full(count, -math.inf)
        self._had_power = np.zeros(count, dtype=bool)
        self._is_stopping = False
        self._rulings: list[Ruling] = []
        self._last_hour = LastHour(count)
        self._tries, self._tests = np.zeros((2, count), dtype=np.int64)
        """How many tests were begun, and how many of them the plug confirmed."""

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
        time_s, names, found = self._time_s, self._names, {}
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
        self, time_s: float, outlook: FleetOutlook, barred: str | None, stopping: bool
    ) -> Standing:
        """Restore what must be restored, and say what the policy may do.

        `barred` is the reason why nothing may be shed now, if there is one.
        """
        limits, cautions = self._limits, outlook.cautions
        self._time_s, self._outlook, self._barred = time_s, outlook, barred
        self._last_hour.advance(time_s, limits.command_timeout_s)
        self._reserve_s = limits.reserve_s(cautions.restart_delay_s)
        self._spare_s = spare_s = np.minimum(outlook.safe_s - self._reserve_s, self._longest_s())
        self._had_power |= outlook.running
        if stopping and not self._is_stopping:
            self._begin_stop(time_s)
        self._review_outages(time_s)

        held, shed, off, rested = np.zeros((4, len(spare_s)), dtype=bool)
        for fridge, lease in self.leases.items():
            lease.expire(time_s, limits)
            left_s = lease.left_s(time_s, limits)
            spare_s[fridge] = left_s if lease.is_test else min(spare_s.item(fridge), left_s)
            rested[fridge] = is_rested = self._rested(lease)
            if not lease.switching_on:
                self._review_lease(fridge, lease, is_rested, stopping)
            held[fridge], shed[fridge] = True, not lease.ending
            off[fridge] = lease.off_s is not None and not lease.lapsed

        self._held, self._sheds_left = held, limits.most_sheds_per_hour - self._last_hour.sheds
        self._can_shed, self._too_cold = np.zeros((2, len(held)), dtype=bool)
        if not barred:
            self._can_shed = self._ready_to_shed()
        if np.count_nonzero(np.isfinite(cautions.floor_c)):
            self._too_cold, at_floor = floors.review(outlook, time_s, limits)
            for fridge in np.flatnonzero(at_floor & self._can_shed).tolist():
                self._shed(fridge, Reason.AT_FLOOR, by_policy=False)
                held[fridge] = shed[fridge] = True
        self._can_shed &= self._sheds_left > 0
        return Standing(
            held=held.copy(),
            shed=shed,
            confirmed_off=off,
            can_shed=self._can_shed.copy(),
            can_restore=shed & rested & ~self._too_cold,
            spare_s=spare_s.copy(),
            sheds_left=self._sheds_left.copy(),
        )

    def _longest_s(self) -> Floats:
        """The longest shed that could begin now, whatever the readings say."""
        limits, cautions = self._limits, self._outlook.cautions
        if not np.count_nonzero(cautions.blind):
            return cautions.longest_shed_s
        left_of_hour_s = limits.blind_hour_share * HOUR_S - self._last_hour.shed_for_s
        blind_s = np.minimum(limits.blind_longest_s, left_of_hour_s) - limits.command_timeout_s
        return np.where(cautions.blind, blind_s, cautions.longest_shed_s)

    def _is_free(self) -> Flags:
        """The fridges that could go off now, if they had the time."""
        outlook = self._outlook
        ran_for_s = np.minimum(outlook.running_for_s, self._time_s - self._restored_s)
        self._ran_enough = outlook.running & (ran_for_s >= self._limits.min_on_s)
        is_free: Flags = self._ran_enough & outlook.trusted & ~(self._held | self.excluded)
        is_free[list(self.outages)] = False
        return is_free

    def _ready_to_shed(self) -> Flags:
        outlook, facts, cautions = self._outlook, self._outlook.facts, self._outlook.cautions
        is_warm = outlook.running_for_s < COLD_AFTER * facts.on_period_s
        self._not_cold_yet = cautions.is_untried & is_warm & (facts.cools_by_cycle > 0.0)
        is_reckoned = cautions.blind & (facts.is_natural == 0.0)
        is_ready = self._is_free()
        is_ready &= self._spare_s > self._limits.least_spare_s
        is_ready &= ~(self._not_cold_yet | is_reckoned)
        return is_ready

    def test(self, may_be_tested: Flags) -> None:
        """Begin the test sheds that are due. It follows `review`, in the observation only."""
        outlook, facts = self._outlook, self._outlook.facts
        after_s = outlook.cautions.test_after_s
        is_wanted = may_be_tested & (after_s < np.inf) & ~self.excluded
        is_wanted &= (self._tests < MOST_TESTS) & (self._tries < 2 * MOST_TESTS)
        is_recovering = (self._tries > 0) & (facts.is_natural == 0.0)
        self.awaits_test = (is_wanted | is_recovering) & self._needs_test
        is_due = is_wanted & (outlook.running_for_s >= after_s) & (facts.is_natural > 0.0)
        if np.count_nonzero(is_due):
            is_due &= self._is_free() & (self._sheds_left > 0) & (facts.hindrance == 0.0)
            is_due &= ~(facts.changed_c > facts.peak_c + CLEAR_CHANGE_C) & ~(outlook.air_s <= 0)
            is_due &= facts.next_defrost_s > self._time_s + HOUR_S
            for fridge in np.flatnonzero(is_due).tolist():
                self._shed(fridge, Reason.TEST_SHED, by_policy=False)
                earlier, spare_s = self._tests.item(fridge), self._spare_s.item(fridge)
                until_s = self._time_s + test_length_s(
                    facts, fridge, earlier, spare_s, self._limits
                )
                self.leases[fridge] = Lease(self._time_s, latest_s=until_s, is_test=True)
                self._spare_s[fridge] = until_s - self._time_s
                self._tries[fridge] += 1

    def _review_lease(self, fridge: int, lease: Lease, is_rested: bool, stopping: bool) -> None:
        urgent = Reason.STOPPING if stopping else self._why_at_once(fridge, lease, is_rested)
        if urgent:
            lease.switch_on()
            self._rulings.append(Ruling(fridge, Action.RESTORE, False, Verdict.OVERRIDE, urgent))
        elif lease.is_test:
            if lease.lapsed or self._spare_s.item(fridge) <= 0:
                self._end(fridge, Reason.TEST_IS_OVER)
        elif self._barred:
            self._end(fridge, self._barred)
        elif self.excluded[fridge]:
            self._end(fridge, Reason.EXCLUDED)
        elif lease.lapsed:
            self._end(fridge, Reason.NEAR_LIMIT if lease.is_last else Reason.LAPSED)
        elif not self._spare_s.item(fridge) > 0:
            self._end(fridge, self._why_no_time(fridge) or Reason.NEAR_LIMIT)
        elif is_rested and self._outlook.cautions.is_untried[fridge]:
            self._end(fridge, Reason.FIRST_SHED)

    def _why_at_once(self, fridge: int, lease: Lease, is_rested: bool) -> Reason | None:
        """Why a shed must end now, without its minimum off time or its turn to restart."""
        outlook = self._outlook
        if not outlook.trusted.item(fridge):
            return Reason.UNTRUSTED
        if outlook.cautions.unexplained[fridge]:
            return Reason.UNEXPLAINED
        if lease.is_test:  # its length was judged by the cycle, or there is no bound yet
            return Reason.NEAR_LIMIT if outlook.air_s.item(fridge) <= 0 else None
        # The reserve has the time for a late OFF, so that the minimum off time can still pass.
        late_s = 0.0 if is_rested else self._limits.command_timeout_s
        has_air = outlook.air_s.item(fridge) + late_s > self._reserve_s.item(fridge)
        # One that is ending already needs no override as its timer runs out.
        left_s = lease.left_s(self._time_s, self._limits)
        has_time = left_s + late_s > 0 or (lease.ending and self._time_s < lease.latest_s)
        return None if has_air and has_time else Reason.NEAR_LIMIT

    def _why_no_time(self, fridge: int) -> Reason | None:
        """The cause, if it is not the air's present temperature."""
        outlook = self._outlook
        if reason := _HINDRANCES.get(outlook.facts.hindrance.item(fridge)):
            return reason
        return Reason.DEFROST_IS_DUE if outlook.safe_s[fridge] < outlook.air_s[fridge] else None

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
        outlook = self._outlook
        objections = (
            (fridge in self.leases, Reason.BEING_RESTORED),
            (self.excluded[fridge], Reason.EXCLUDED),
            (fridge in self.outages, Reason.OPENED_LATELY),
            (not outlook.trusted[fridge], Reason.UNTRUSTED),
            (outlook.cautions.is_unexplained[fridge], outlook.cautions.unexplained[fridge]),
            (not self._ran_enough[fridge], Reason.MINIMUM_ON_TIME),
            (self._not_cold_yet[fridge], Reason.NOT_COLD_YET),
            (math.isnan(self._spare_s[fridge]), Reason.UNKNOWN_OFF_TIME),
            (self._sheds_left[fridge] <= 0, Reason.SHED_TOO_OFTEN),
        )
        first = next((reason for holds, reason in objections if holds), None)
        return first or self._why_no_time(fridge) or Reason.TOO_LITTLE_TIME

    def obstacles(self) -> Counter[str | None]:
        """Why the running fridges may not be shed, with how many each reason holds back."""
        running = np.flatnonzero(self._outlook.running).tolist()
        return Counter(self._objection(fridge, shedding=True) for fridge in running)

    def objections(self) -> dict[int, str]:
        """For each running fridge that is not held and may not be shed, the reason."""
        barred = np.flatnonzero(self._outlook.running & ~self._can_shed).tolist()
        free = (fridge for fridge in barred if fridge not in self.leases)
        return {fridge: str(self._objection(fridge, shedding=True)) for fridge in free}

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
            if (switch := lease.command(fridge, time_s, self._spare_s.item(fridge), self._limits))
        ]
        for fridge, on, *_ in switches:
            if not self._live[fridge]:
                self.leases[fridge].hear(time_s, float(on), CONFIRMED, self._limits)
                if on:
                    self._close(fridge, time_s)
        rulings, self._rulings = self._rulings, []
        return rulings, switches

    def _rested(self, lease: Lease) -> bool:
        return lease.off_s is not None and self._time_s >= lease.off_s + self._limits.min_off_s

    def _shed(self, fridge: int, reason: str, by_policy: bool) -> None:
        outlook = self._outlook
        for_s = self._spare_s.item(fridge) + bound.head_start_s(outlook.facts, fridge, self._time_s)
        for_s = min(for_s, outlook.cautions.longest_shed_s.item(fridge))
        self.leases[fridge] = Lease(self._time_s, latest_s=self._time_s + for_s)
        self._can_shed[fridge] = False
        self._last_hour.begin(fridge, self._time_s)
        self._rulings.append(Ruling(fridge, Action.SHED, by_policy, Verdict.ACCEPTED, reason))

    def _end(self, fridge: int, reason: str, by_policy: bool = False) -> None:
        if not self.leases[fridge].ending:
            self.leases[fridge].ending = True
            self._rulings.append(
                Ruling(fridge, Action.RESTORE, by_policy, Verdict.ACCEPTED, reason)
            )

    def _close(self, fridge: int, time_s: float) -> None:
        lease = self.leases.pop(fridge)
        self._last_hour.end(fridge, time_s, time_s - lease.taken_s)
        self._restored_s[fridge] = time_s
        if lease.is_test and math.isfinite(lease.ends_s):
            self._tests[fridge] += 1
