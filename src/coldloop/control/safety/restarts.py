"""Brief sheds during the observation, which show how a fridge restarts."""

import math
from collections.abc import Iterable
from enum import StrEnum

from coldloop.control.estimate.facts import Facts
from coldloop.control.estimate.history import History
from coldloop.control.estimate.interruption import DELAY_TOLERANCE_S
from coldloop.control.estimate.learnt import Learnt
from coldloop.control.safety.limits import GuardSettings
from coldloop.control.site import ASSUMED_DELAY_S, FridgeSpec

MOST_TESTS = 3
_RETEST_PERIODS = 1.2
"""A second or third test lasts for up to this many off periods."""
COLD_AFTER = 0.55
"""A first shed waits for this share of the usual on period."""
_TIME_FOR_ALL_S = 3 * 3600.0
"""An observation that must last this long anyway has the time to test every fridge."""
_LATEST = 0.85
"""After this share, the thermostat would be satisfied during the shed, and no delay would show."""
_COMMERCIAL_W = 300.0
"""The assumed restart delay is a household fridge's, and none of those draws this much."""
_LEAST_ROOM_C = 1.5
"""How far below its top a fridge must be for a shed of which nothing is known. Assumed."""


class WhichTests(StrEnum):
    """Which fridges are tested, if they have not been before."""

    NONE = "none"
    NEEDED = "needed"
    """Those that declare no restart delay, and those that never stop."""
    ALL = "all"


def restart_delay_s(spec: FridgeSpec, learnt: Learnt, tests: WhichTests = WhichTests.NONE) -> float:
    """The delay to allow for. A measured one replaces an assumed one, or a shorter declared one."""
    if learnt.restart_within_s is not None:
        at_most_s = max(min(learnt.restart_within_s, ASSUMED_DELAY_S), learnt.restart_delay_s)
        if spec.delay_is_assumed:
            return at_most_s
        if needs_test(spec, learnt, tests):  # it started late, perhaps only by its thermostat
            return max(at_most_s, spec.restart_delay_s)
    return learnt.restart_delay_s if is_slower_than_declared(spec, learnt) else spec.restart_delay_s


def is_slower_than_declared(spec: FridgeSpec, learnt: Learnt) -> bool:
    return learnt.restart_delay_s > spec.restart_delay_s + DELAY_TOLERANCE_S


def tests_for(
    specs: Iterable[FridgeSpec], guard: GuardSettings, observe_min_s: float
) -> WhichTests:
    if not guard.test_sheds:
        return WhichTests.NONE
    has_time = guard.brief_first_shed or observe_min_s >= _TIME_FOR_ALL_S
    tests = WhichTests.ALL if has_time else WhichTests.NEEDED
    return tests if any(needs_test(spec, Learnt(), tests) for spec in specs) else WhichTests.NONE


def needs_test(spec: FridgeSpec, learnt: Learnt, tests: WhichTests) -> bool:
    if tests is WhichTests.NONE or not spec.live:
        return False
    if spec.never_stops:
        return learnt.lone_shed is None
    if learnt.defrosts_at_power_up:
        return False
    if spec.delay_is_assumed:
        soonest_s = math.inf if learnt.restart_within_s is None else learnt.restart_within_s
        # A late start may have been the thermostat's doing, unless it was known to be calling.
        return soonest_s > max(learnt.restart_delay_s, spec.restart_delay_s / 3)
    return tests is WhichTests.ALL and not learnt.has_restarted


def run_before_test_s(
    spec: FridgeSpec,
    history: History,
    *,
    limit_c: float,
    delay_s: float,
    running_w: float,
    guard: GuardSettings,
) -> float:
    """How far into an on period a test is safe, even with a restart delay of `delay_s`.

    Infinite if it never is, and NaN while the fridge's cycle is unknown.
    """
    if spec.never_stops:
        room_c = limit_c - guard.sensor_error_c - history.peak_c
        if math.isnan(room_c):
            return math.nan
        return 0.0 if room_c >= _LEAST_ROOM_C else math.inf
    uncooled_s = guard.least_spare_s
    if not (spec.delay_is_assumed and running_w > _COMMERCIAL_W):
        uncooled_s += delay_s
    # A share of the on period buys the same share of an off period, and the limit leaves some more.
    share = uncooled_s / history.usual_off_s
    if history.has_thermometer:
        share -= (limit_c - guard.sensor_error_c / 2 - history.peak_c) / history.band_c
    if share > _LATEST:
        return math.inf
    return max(share, COLD_AFTER) * history.usual_on_s


def test_length_s(
    facts: Facts, fridge: int, earlier_tests: int, spare_s: float, guard: GuardSettings
) -> float:
    """A test is brief. If it shows too little, the next is longer."""
    if not earlier_tests:
        return guard.least_spare_s
    if not facts.cools_by_cycle[fridge]:
        return guard.least_spare_s * 2.0**earlier_tests
    # The thermostat was satisfied, so this test must last until it calls again.
    outlasts_s: float = _RETEST_PERIODS * facts.off_period_s.item(fridge)
    return max(guard.least_spare_s, min(outlasts_s, spare_s))
