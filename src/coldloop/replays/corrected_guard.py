"""Whether the corrected guard is why an older record's decisions differ in a replay.

Both releases had other guards than the present one. Those cannot be run again, so the evidence is
what the present one does in the first cycle that differs. After that the replay is no longer exact.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from coldloop.control.safety.rulings import Reason, Verdict
from coldloop.control.snapshot import Action, Snapshot
from coldloop.records.trial import RecordedTrial
from coldloop.replays.cycles import Controls

if TYPE_CHECKING:
    from coldloop.replays.comparison import Difference

_BY_THE_BOUND = (Reason.NEAR_LIMIT, Reason.UNEXPLAINED, Reason.DEFROST, Reason.DEFROST_IS_DUE)
"""The reasons of the guard's own restores that its corrections have moved or added."""
_GO_BY_SPARE_TIME = ("adaptive", "reserve", "frequency-reserve")
"""These policies rank and restore the fridges by the time that the guard gives each."""


def is_older(record: RecordedTrial) -> bool:
    """The cap on sheds came with the present guard, so an older record names none."""
    return "most_sheds_per_hour" not in record.meta["config"]["guard"]


def evidence(differences: Sequence["Difference"], snapshot: Snapshot, controls: Controls) -> str:
    """What the guard does otherwise in one cycle. Empty if that cannot explain the differences.

    It must explain each decision that only the record holds. But a policy's shed on either side
    may just be its second choice.
    """
    findings = [(one, _finding(one, snapshot, controls)) for one in differences]
    has_new_choice = any(why and one.only_in == "replay" for one, why in findings)
    for one, why in findings:
        is_passed_over = has_new_choice and (one.action, one.source) == (Action.SHED, "policy")
        if one.only_in == "record" and not (why or is_passed_over):
            return ""
    return next((why for _, why in findings if why), "")


def _finding(difference: "Difference", snapshot: Snapshot, controls: Controls) -> str:
    name, fridges = difference.fridge, snapshot.fridges
    if name not in fridges.names:
        return ""
    fridge, is_recorded = fridges.names.index(name), difference.only_in == "record"
    if difference.source == "guard" and difference.reason in _BY_THE_BOUND:
        if not is_recorded:
            return f"it restores {name} sooner, because {difference.reason}"
        return f"it restores {name} later" if snapshot.held[fridge] else ""

    is_ready = (
        snapshot.active
        and fridges.trusted[fridge]
        and fridges.running[fridge]
        and not snapshot.held[fridge]
    )
    spare_s, limits = snapshot.spare_s[fridge], controls.guard
    is_shed = (difference.action, difference.verdict) == (Action.SHED, Verdict.ACCEPTED)
    if is_shed and is_ready and is_recorded:
        if not spare_s > limits.least_spare_s:
            why = fridges.unexplained[fridge] or "the bound leaves it too little time"
            return f"it does not let {name} be shed, because {why}"
        if np.broadcast_to(snapshot.sheds_left, len(fridges.names))[fridge] <= 0:
            return f"it does not let {name} be shed, because {Reason.SHED_TOO_OFTEN}"
    elif is_shed and is_ready and spare_s <= limits.least_spare_s + 2 * limits.lease_s:
        return (
            f"it lets {name} be shed with {spare_s:.0f} s to spare, as it keeps no lease in reserve"
        )
    goes_by_it = difference.source == "policy" and controls.policy.name in _GO_BY_SPARE_TIME
    if goes_by_it and (is_ready or snapshot.held[fridge]) and np.isfinite(spare_s):
        return f"it gives {name} {spare_s:.0f} s to spare, and the policy goes by that time"
    return ""
