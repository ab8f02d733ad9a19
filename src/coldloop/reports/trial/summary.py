"""What the terminal and the report both say of a trial."""

import math

from coldloop.metrics.trial import TrialResult, unaudited_warnings
from coldloop.records.trial import RecordedTrial
from coldloop.site.notes import NOT_ARMED

NOTHING_TO_RESTORE_SENTENCE = (
    "There was nothing to restore: the frequency was not low as control began."
)


def zero_s(run: RecordedTrial) -> float:
    """The lab time that reports count from: the start of the script, if `run` got that far."""
    return run.script_start_s if math.isfinite(run.script_start_s) else 0.0


def caveats(result: TrialResult) -> list[str]:
    """What must be said beside the figures of `result`."""
    notes = list(result.notes)
    for warning in result.warnings:
        full_stop = "" if warning.endswith((".", "?")) else "."
        notes.append(f"Warning: {warning}{full_stop}")
    if result.reserve and result.reserve.cut_short:
        notes.append(
            "Control ended before the fridges had cooled again, and nothing limits the rebound "
            "after that. Raise script.control_for_s to see the whole recovery."
        )
    return list(dict.fromkeys(notes + overturning(result)))


def overturning(result: TrialResult) -> list[str]:
    """Those of the `caveats` without which the figures would mislead."""
    notes = [note for note in result.notes if note == NOT_ARMED] + unaudited_warnings([result])
    if result.stopped_by:
        notes.append(f"The trial was ended early by {result.stopped_by}.")
    if result.unreleased:
        notes.append(
            f"No confirmation that these have power again: {', '.join(result.unreleased)}. "
            "A plug with a timer ends a shed by itself. Check them, and run `coldloop release`."
        )
    return notes
