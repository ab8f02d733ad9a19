"""Why the model does not explain a fridge, and what would help. Such a fridge is not shed."""

import math
from itertools import pairwise
from statistics import median

from coldloop.control.estimate.history import History
from coldloop.control.estimate.tracker import Tracker
from coldloop.control.safety.limits import GuardSettings
from coldloop.control.site import FridgeSpec

LONGEST_PERIOD_S = 6 * 3600.0
_HIGHEST_IDLE_W = 25.0
"""Fans and electronics draw less than this, and a compressor at low speed more. Assumed."""
_LEAST_DUTY = 0.08
_LONG_OFF_S, _SLOWEST_W = 2 * 3600.0, 8.0
"""A fridge that draws this much for this long may be running an inverter compressor. Assumed."""
_JUDGED_AFTER = 5
_MOST_IRREGULAR = 1.5
"""From one off period to the next, the usual change is less than this factor."""
_MOST_ASTRAY_SHARE = 0.3
"""Of the cycles, this share may fail to show in the temperature. A door spoils two."""
_DECLARE_THE_COMPRESSOR = "read the compressor's state from the fridge's own controller"


def why_unexplained(spec: FridgeSpec, tracker: Tracker, guard: GuardSettings) -> str:
    """The reason and the remedy. Empty for a fridge that is explained, or is still being learnt."""
    if spec.never_stops:
        return _doubt_the_endless_run(tracker)
    return (
        _doubt_the_power(spec, tracker)
        or _doubt_the_cycle(tracker, guard)
        or _doubt_the_thermometer(spec, tracker, guard)
    )


def why_no_time(
    spec: FridgeSpec, history: History, top_c: float, delay_s: float, guard: GuardSettings
) -> str:
    """The reason and the remedy, if a fridge has no time for even the shortest shed."""
    if not history.has_cycles and not history.learnt.lone_shed:
        return (
            "it has had no test shed, which a compressor that never stops needs; observe it for "
            "longer with guard.test_sheds on, and see that its limit is 2 °C above its usual air"
        )
    if history.has_thermometer:
        knee_c = min(history.knee_c, top_c)
        rise_c = knee_c - history.lower_c + (top_c - knee_c) / history.share_above
        has_s = rise_c * history.usual_off_s / history.band_c - history.lag_s
        remedy = "a higher limit (limit_c, or guard.service_margin_c)"
        if history.lag_s > history.usual_on_s / 2:
            remedy += " or a quicker thermometer"
    else:
        has_s = guard.blind_share * history.usual_off_s
        remedy = "a thermometer"
    if not has_s < guard.reserve_s(delay_s) + guard.least_spare_s:
        return ""
    if spec.delay_is_assumed and delay_s == spec.restart_delay_s:
        return (
            f"it might not last for guard.min_off_s and the {delay_s:g} s that are assumed for its "
            "restart. Declare its restart_delay_s, or measure that with `coldloop check --arm`"
        )
    return (
        "it warms too quickly: even from its coldest, it might not last for guard.min_off_s and "
        f"its restart delay. Give it {remedy}, or a shorter restart_delay_s if its compressor "
        "really starts sooner"
    )


def _doubt_the_endless_run(tracker: Tracker) -> str:
    if tracker.history.defrosts.too_frequent >= 2:
        return (
            "its compressor often stops, or it often draws more than its rated_w; remove "
            "never_stops, or correct its rated_w or its running_above_w"
        )
    return ""


def _doubt_the_power(spec: FridgeSpec, tracker: Tracker) -> str:
    cycles = tracker.cycles
    if tracker.reports_compressor:
        return ""
    if spec.running_above_w is None and _HIGHEST_IDLE_W < cycles.idle_w < cycles.threshold_w:
        return (
            f"it never draws less than {_HIGHEST_IDLE_W:g} W, so its compressor may only slow down "
            "and never stop; if so, set its never_stops. If that power is for fans or lights, set "
            "its running_above_w"
        )
    if tracker.history.defrosts.too_frequent >= 2:
        return (
            "it often draws far more than usual, as two compressors or two speeds would; "
            "give each compressor a plug of its own"
        )
    return ""


def _doubt_the_cycle(tracker: Tracker, guard: GuardSettings) -> str:
    history = tracker.history
    off_periods_s = history.learnt.off_periods_s[-10:]
    if tracker.power_at_s - max(history.start_s, tracker.watched_since_s) > LONGEST_PERIOD_S:
        state = "run" if history.running else "been off"
        return (
            f"its compressor has {state} for over {LONGEST_PERIOD_S / 3600:g} h; check that the "
            "fridge is on and its running_above_w is right. If it never stops, set its never_stops"
        )
    is_seldom = history.usual_on_s < _LEAST_DUTY * (history.usual_on_s + history.usual_off_s)
    never_idles = _SLOWEST_W < tracker.cycles.idle_w <= tracker.cycles.threshold_w
    may_run_slowly = never_idles and max(history.learnt.off_periods_s, default=0) > _LONG_OFF_S
    if is_seldom or (may_run_slowly and not tracker.reports_compressor):
        return (
            "it draws power so seldom that this may be a defrost heater and not the compressor; "
            f"set running_above_w below the compressor's power, or {_DECLARE_THE_COMPRESSOR}"
        )
    if len(off_periods_s) >= _JUDGED_AFTER:
        changes = (abs(math.log(later / earlier)) for earlier, later in pairwise(off_periods_s))
        if median(changes) > math.log(_MOST_IRREGULAR):
            return (
                "its off periods are too irregular to predict, as with two compressors behind one "
                "plug or a door that is seldom shut; check both"
            )
    if history.usual_on_s < guard.min_on_s:
        return "its on periods are shorter than guard.min_on_s; lower that, if its maker allows"
    return ""


def _doubt_the_thermometer(spec: FridgeSpec, tracker: Tracker, guard: GuardSettings) -> str:
    history = tracker.history
    swings = history.learnt.swings
    astray = swings.count(None)
    if astray and (astray == len(swings) or astray > max(2, _MOST_ASTRAY_SHARE * len(swings))):
        return (
            "its thermometer does not follow its compressor; check that it hangs in this fridge's "
            "air, and not in another fridge or in the food"
        )
    has_learnt_limit = spec.limit_c is None and guard.limit_c is None and not spec.thermostat_c
    if history.has_thermometer and has_learnt_limit and history.peak_c > guard.ceiling_c:
        return (
            "its thermostat lets it get warmer than guard.ceiling_c, and may have failed; check "
            "the fridge, or give it a limit_c if it is meant to be this warm"
        )
    return ""
