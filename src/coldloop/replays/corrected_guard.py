"""Whether the corrected guard is why an older record's decisions differ in a replay.

The first release's guard went by the slope model's prediction, and the present one goes by a
cautious bound. The former guard cannot be run again, so the evidence is what the present one does
in the first cycle that differs. After that cycle the replay is no longer exact.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from coldloop.control.safety.limits import GuardSettings
from coldloop.control.safety.rulings import Reason, Verdict
from coldloop.control.snapshot import Action, Snapshot
from coldloop.records.trial import RecordedTrial

if TYPE_CHECKING:
    from coldloop.replays.comparison import Difference

_BY_THE_BOUND = (Reason.NEAR_LIMIT, Reason.UNEXPLAINED)
"""The reasons of the guard's own restores that its correction has moved or added."""


def is_older(record: RecordedTrial) -> bool:
    """Models became a choice when the guard was corrected, so an older record names none."""
    return "model" not in record.meta["config"]


def evidence(differences: Sequence["Difference"], snapshot: Snapshot, limits: GuardSettings) -> str:
    """What the guard does otherwise in one cycle. Empty if that cannot explain the differences.

    It must explain each decision that only the record holds. One that only the replay holds may be
    the policy's second choice.
    """
    findings = []
    for difference in differences:
        if finding := _finding(difference, snapshot, limits):
            findings.append(finding)
        elif difference.only_in == "record":
            return ""
    return findings[0] if findings else ""


def _finding(difference: "Difference", snapshot: Snapshot, limits: GuardSettings) -> str:
    name, fridges = difference.fridge, snapshot.fridges
    if name not in fridges.names:
        return ""
    fridge, is_recorded = fridges.names.index(name), difference.only_in == "record"
    if difference.verdict == Verdict.OVERRIDE and difference.reason in _BY_THE_BOUND:
        if not is_recorded:
            return f"it restores {name} sooner, because {difference.reason}"
        return f"it restores {name} later" if snapshot.held[fridge] else ""

    was_shed = (difference.action, difference.verdict) == (Action.SHED, Verdict.ACCEPTED)
    is_ready = (
        snapshot.active
        and fridges.trusted[fridge]
        and fridges.running[fridge]
        and not snapshot.held[fridge]
    )
    has_time = snapshot.spare_s[fridge] > limits.least_spare_s
    if is_recorded and was_shed and is_ready and not has_time:
        why = fridges.unexplained[fridge] or "the bound leaves it too little time"
        return f"it does not let {name} be shed, because {why}"
    return ""
