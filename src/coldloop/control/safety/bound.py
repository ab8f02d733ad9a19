"""The guard's cautious bound on how long each fridge can do without its compressor.

docs/guard.md explains it. It rests on the fridge's history, never on the model that ranks.
"""

import numpy as np

from coldloop.arrays import Flags, Floats
from coldloop.control.estimate.facts import Facts
from coldloop.control.estimate.history import CAUTIOUS_SHARE
from coldloop.control.safety.limits import GuardSettings

_LONGEST_WAIT_S = 180.0
"""A change of the thermometer is overdue after its usual silence, or this at the most."""


def safe_time_s(
    facts: Facts,
    time_s: float,
    *,
    limit_c: Floats,
    limit_is_learnt: Flags,
    reserve_s: Floats,
    blind: Flags,
    limits: GuardSettings,
) -> Floats:
    """How long from now each fridge can go without cooling. NaN where that is unknown.

    Its last `reserve_s` are those in which coldloop may be unable to act, and get extra caution.
    """
    warming = facts.band_c / facts.off_period_s
    cautious_warming = facts.band_c / facts.cautious_off_s
    running = facts.running > 0.0
    in_period_s = time_s - facts.period_start_s
    # An on period that outlasts the usual counts as an off period from there on, because a frozen
    # power reading looks the same.
    off_for_s = np.where(running, np.maximum(in_period_s - facts.on_period_s, 0.0), in_period_s)
    by_cycle_c = np.where(running, facts.lower_c, facts.period_start_c) + warming * off_for_s
    is_cooling = running & (off_for_s == 0.0)
    cooled_c = facts.period_start_c - facts.band_c * in_period_s / facts.on_period_s
    by_cycle_c = np.where(is_cooling, np.maximum(cooled_c, facts.lower_c), by_cycle_c)

    unseen_s = np.where(facts.is_cooling, 0.0, time_s - facts.warmest_s)
    overdue_s = np.maximum(unseen_s - np.minimum(facts.usual_silence_s, _LONGEST_WAIT_S), 0.0)
    unseen_c = warming * (unseen_s - overdue_s) + cautious_warming * overdue_s
    by_thermometer_c = facts.warmest_c + facts.hidden_c + unseen_c
    warmest_c = np.maximum(by_thermometer_c, np.fmax(by_thermometer_c, by_cycle_c))
    # A learnt limit shares the thermometer's offset. What is left of the sensor's error, its noise,
    # is then covered by the caution in the warming, if that is larger.
    caution_c = (cautious_warming - warming) * reserve_s
    margin_c = np.where(
        limit_is_learnt,
        np.maximum(caution_c, limits.sensor_error_c),
        caution_c + limits.sensor_error_c,
    )
    safe_s: Floats = (limit_c - margin_c - warmest_c) / warming
    if np.count_nonzero(blind):
        to_upper_limit_s = (1 - by_cycle_c) * facts.off_period_s
        shortest_off_s = facts.cautious_off_s / CAUTIOUS_SHARE
        allowance_s = np.minimum(to_upper_limit_s, limits.blind_share * shortest_off_s - off_for_s)
        safe_s = np.where(blind, allowance_s, safe_s)

    if np.count_nonzero(facts.next_defrost_s < np.inf):
        # Either the fridge has room for a defrost on top, or it is cold again before one can come.
        with_defrost_s = safe_s - facts.defrost_rise_c / warming
        cooling_per_s = facts.on_period_s / facts.off_period_s
        cold_again_s = time_s + facts.on_period_s + off_for_s * cooling_per_s
        before_defrost_s = (facts.next_defrost_s - cold_again_s) / (1 + cooling_per_s)
        safe_s = np.minimum(safe_s, np.maximum(with_defrost_s, before_defrost_s))
    safe_s[np.isnan(facts.on_period_s)] = np.nan
    safe_s[facts.may_be_warm > 0.0] = 0.0
    return np.maximum(safe_s, 0.0)
