"""The guard's bound on how long each fridge can do without its compressor.

docs/guard.md explains it. It rests on the fridge's history, never on the model that ranks.
"""

import math

import numpy as np

from coldloop.arrays import Floats
from coldloop.control.estimate.facts import Facts
from coldloop.control.estimate.history import CAUTIOUS_SHARE, OVERDUE_AFTER_S


def air_time_s(facts: Facts, time_s: float, top_c: Floats) -> Floats:
    """How long from now each fridge's air takes to reach `top_c` with no cooling. NaN is unknown.

    It is the time from the thermometer's last change, less the warming that this has not shown.
    """
    unseen_from_s = np.maximum(facts.unseen_from_s, facts.uncooled_from_s)
    unseen_s = np.maximum(np.minimum(facts.uncooled_until_s, time_s) - unseen_from_s, 0.0)
    unseen_s += facts.uncooled_s
    overdue_s = np.maximum(unseen_s - facts.next_change_s - OVERDUE_AFTER_S, 0.0)
    unseen_s += overdue_s * (1 / CAUTIOUS_SHARE - 1)
    # While it runs, its cycle counts too, which holds even with a thermometer in the wrong place.
    level_c, off_for_s = _by_cycle(facts, time_s)
    level_c += facts.warming_c_per_s * off_for_s
    is_warmer = np.logical_and(facts.cools_by_cycle, level_c > facts.changed_c)
    air_s = time_between_s(facts, np.where(is_warmer, level_c, facts.changed_c), top_c)
    air_s -= unseen_s
    return air_s


def head_start_s(facts: Facts, fridge: int, time_s: float) -> float:
    """How much longer than `air_time_s` a shed that begins now may prove able to last.

    The thermometer has yet to show the latest cooling. Later readings can add the time that this is
    worth and no more, in case they are another fridge's.
    """
    lag_s, age_s = facts.lag_s.item(fridge), time_s - facts.changed_s.item(fridge)
    if math.isnan(facts.changed_c.item(fridge)) or not facts.cools_by_cycle.item(fridge):
        return 0.0
    age_s = min(age_s, max(OVERDUE_AFTER_S, facts.usual_silence_s.item(fridge)))
    cooled_c = (lag_s + age_s) * facts.cooling_c_per_s.item(fridge)
    head_s: float = cooled_c / facts.warming_above_c_per_s.item(fridge)
    return head_s


def blind_time_s(facts: Facts, time_s: float, share: float) -> Floats:
    """With no thermometer: what is left of `share` of an off period, within the band."""
    level, off_for_s = _by_cycle(facts, time_s)
    allowed_s: Floats = np.minimum((1 - level) * facts.off_period_s, share * facts.shortest_off_s)
    return allowed_s - off_for_s


def defrost_time_s(facts: Facts, time_s: float, air_s: Floats, top_c: Floats) -> Floats:
    """What the next defrost leaves of `air_s`.

    Either the fridge has room for a defrost on top, or it is cold again before one can come.
    A shed shifts its cycle, so it must have that room at its thermostat's upper limit too.
    """
    with_defrost_s = air_s - facts.defrost_rise_c / facts.warming_above_c_per_s
    with_defrost_s[facts.peak_c + facts.defrost_rise_c > top_c] = -np.inf
    cooling_per_s = facts.warming_c_per_s / facts.cooling_c_per_s
    off_for_s = np.where(facts.running > 0.0, 0.0, time_s - facts.period_start_s)
    cold_again_s = time_s + 2 * facts.on_period_s + off_for_s * cooling_per_s
    before_defrost_s = (facts.next_defrost_s - cold_again_s) / (1 + cooling_per_s)
    left_s: Floats = np.minimum(air_s, np.fmax(with_defrost_s, before_defrost_s))
    return left_s


def time_between_s(facts: Facts, from_c: Floats, to_c: Floats) -> Floats:
    """The air warms at one slope up to the knee, and at another above it."""
    knee_c = np.minimum(np.maximum(facts.knee_c, from_c), to_c)
    between_s: Floats = (knee_c - from_c) / facts.warming_c_per_s
    between_s += (to_c - knee_c) / facts.warming_above_c_per_s
    return between_s


def _by_cycle(facts: Facts, time_s: float) -> tuple[Floats, Floats]:
    """The temperature at which the compressor stopped, or would now, and how long ago that was.

    An on period that outlasts the usual counts as an off period from there on, because a frozen
    power reading looks the same.
    """
    in_period_s = time_s - facts.period_start_s
    ran_s = np.minimum(in_period_s, facts.on_period_s) * facts.running
    level_c = np.maximum(facts.period_start_c - facts.cooling_c_per_s * ran_s, facts.lower_c)
    return level_c, in_period_s - ran_s
