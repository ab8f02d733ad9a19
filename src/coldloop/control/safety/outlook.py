"""All that the guard knows of the fridges in one cycle. No OFF-time model has a part in it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coldloop.arrays import Flags, Floats
from coldloop.control.estimate.facts import Facts
from coldloop.control.estimate.tracker import Tracker
from coldloop.control.safety import bound, restarts
from coldloop.control.safety.doubts import why_no_time, why_unexplained
from coldloop.control.safety.limits import GuardSettings
from coldloop.control.safety.service_limits import service_limits, top_c
from coldloop.control.site import FridgeSpec


class Cautions:
    """What changes only at a review of a fridge. Each array has an entry for each fridge."""

    def __init__(
        self, specs: Sequence[FridgeSpec], limits: GuardSettings, tests: restarts.WhichTests
    ) -> None:
        count = len(specs)
        self.blind = np.array([spec.thermometer is None for spec in specs], dtype=bool)
        self.limit_c, self.floor_c, self.top_c = np.full((3, count), np.nan)
        """The service limits, and how warm a shed may let the air get."""
        self.restart_delay_s = np.array([spec.restart_delay_s for spec in specs], dtype=float)
        self.longest_shed_s = np.full(count, np.inf)
        self.shortest_on_s = np.full(count, limits.min_on_s)
        """How long it must run after a restore before it can be shed again."""
        self.is_untried = np.zeros(count, dtype=bool)
        """Whether its next shed must be brief, because it is its first."""
        self.test_after_s = np.full(count, np.inf)
        """How far into an on period it is to be tested. Infinite for never, and NaN if unknown."""
        self.unexplained = [""] * count
        self.is_unexplained = np.zeros(count, dtype=bool)
        self._specs, self._limits, self._tests = specs, limits, tests

    def review(self, fridge: int, tracker: Tracker) -> list[str]:
        """Bring one fridge's entries up to date, and give what the operator should know of it."""
        spec, limits, history = self._specs[fridge], self._limits, tracker.history
        learnt, warnings = history.learnt, []
        if history.has_thermometer:
            service = service_limits(spec, history.peak_c, limits)
            self.limit_c[fridge], self.floor_c[fridge] = service.limit_c, service.floor_c
            self.top_c[fridge] = top_c(service.limit_c, history, limits)
            if service.warning:
                warnings.append(service.warning)
        delay_s = self.restart_delay_s[fridge] = restarts.restart_delay_s(spec, learnt, self._tests)
        if restarts.is_slower_than_declared(spec, learnt):
            warnings.append(
                f"its compressor waited {delay_s:.0f} s after a restore, which the guard now "
                f"allows for; raise its restart_delay_s from {spec.restart_delay_s:g}"
            )
        self.longest_shed_s[fridge] = history.longest_shed_s
        self.is_untried[fridge] = limits.brief_first_shed and spec.live and not learnt.has_restarted
        why = self.unexplained[fridge] = why_unexplained(spec, tracker, limits)
        self.is_unexplained[fridge] = bool(why)
        self.test_after_s[fridge] = np.inf
        if not why and restarts.needs_test(spec, learnt, self._tests):
            self.test_after_s[fridge] = restarts.run_before_test_s(
                spec,
                history,
                limit_c=self.limit_c.item(fridge),
                delay_s=delay_s,
                running_w=tracker.cycles.running_w,
                guard=limits,
            )
        if why := why or why_no_time(spec, history, self.top_c.item(fridge), delay_s, limits):
            warnings.append(f"not shed, because {why}")
        if learnt.defrosts_at_power_up:
            warnings.append("it seems to defrost when power returns, so its sheds allow for that")
        return warnings


class FleetOutlook(NamedTuple):
    """Arrays with an entry for each fridge."""

    facts: Facts
    cautions: Cautions
    trusted: Flags
    running: Flags
    running_for_s: Floats
    air_s: Floats
    """How long each can do without cooling before it is too warm. NaN if that is unknown."""
    safe_s: Floats
    """The same, less what a defrost may need. It is 0 while there is a `Hindrance`."""


def outlook_at(
    time_s: float,
    facts: Facts,
    cautions: Cautions,
    limits: GuardSettings,
    *,
    trusted: Flags,
    running: Flags,
) -> FleetOutlook:
    air_s = bound.air_time_s(facts, time_s, cautions.top_c)
    if np.count_nonzero(cautions.blind):
        air_s = np.where(
            cautions.blind, bound.blind_time_s(facts, time_s, limits.blind_share), air_s
        )
    air_s[cautions.is_unexplained] = np.nan
    safe_s = air_s
    if np.count_nonzero(facts.next_defrost_s < np.inf):
        safe_s = bound.defrost_time_s(facts, time_s, air_s, cautions.top_c)
    safe_s = np.maximum(safe_s, 0.0) * (facts.hindrance == 0.0)
    running_for_s = np.where(running, time_s - facts.running_since_s, 0.0)
    return FleetOutlook(facts, cautions, trusted, running, running_for_s, air_s, safe_s)
