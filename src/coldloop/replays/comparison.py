"""The decisions of a replay, compared with those of its record."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from importlib.metadata import version
from itertools import groupby
from typing import Any, NamedTuple

from coldloop.bench.operator import Status
from coldloop.records.trial import RecordedTrial
from coldloop.replays.cycles import (
    Controls,
    Feed,
    recorded_config,
    recorded_controls,
    replay_cycles,
)

MOST_DIFFERENCES = 100_000
"""Further ones are counted, but not kept."""


class Difference(NamedTuple):
    """A decision that only the record holds, or only the replay. Its wording does not count."""

    time_s: float
    only_in: str
    fridge: str
    action: str
    source: str
    verdict: str
    reason: str


@dataclass
class RunComparison:
    controls: Controls
    changed: list[str]
    """The settings that are not the record's."""
    cycles: int = 0
    decisions: int = 0
    recorded_decisions: int = 0
    differing: int = 0
    differences: list[Difference] = field(default_factory=list)
    is_older: bool = False
    """Whether the guard has been corrected since the record was made."""
    guard_evidence: str = ""
    """What the corrected guard does otherwise at an older record's first difference, if it does."""


def compare(
    record: RecordedTrial,
    overrides: Mapping[str, Any],
    speed: float | None,
    watch: Callable[[Status], None],
    guard_evidence: Callable[..., str] | None = None,
) -> RunComparison:
    """Replay a record with `overrides`, and call `watch` with each cycle.

    For a record of an older guard, give `corrected_guard.evidence` as `guard_evidence`.
    """
    controls = recorded_controls(record, overrides)
    now, before = _flat(controls.model_dump(mode="json")), _flat(recorded_config(record))
    changed = [f"{key} = {now[key]}" for key in overrides if now.get(key) != before.get(key)]
    found = RunComparison(controls, changed, is_older=guard_evidence is not None)
    statuses = replay_cycles(record, controls)
    recorded = Feed(record.rows("decisions"))
    if speed:
        statuses = _paced(statuses, record.script_start_s, speed)
    # A coarse clock can give two cycles one time, and the record cannot tell their decisions apart.
    for time_s, cycles in groupby(statuses, lambda status: status.snapshot.time_s):
        replayed: list[tuple[str, ...]] = []
        for status in cycles:
            watch(status)
            replayed += _decisions(status)
            found.cycles += 1
        in_record = [row[1:] for row in recorded.until(time_s)]
        was_identical = not found.differing
        found.decisions += len(replayed)
        found.recorded_decisions += len(in_record)
        for side, own, other in (("record", in_record, replayed), ("replay", replayed, in_record)):
            if not own:
                continue
            for row in _unmatched(own, other):
                found.differing += 1
                if found.differing <= MOST_DIFFERENCES:
                    found.differences.append(Difference(time_s, side, *row))
        if was_identical and found.differing and guard_evidence:
            found.guard_evidence = guard_evidence(found.differences, status.snapshot, controls)
    return found


def _flat(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Every value and every table, by dotted key."""
    flat = {prefix + key: value for key, value in table.items()}
    for key, value in table.items():
        if isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{key}.")
    return flat


def _decisions(status: Status) -> Iterator[tuple[str, ...]]:
    for fridge, action, by_policy, verdict, reason in status.rulings:
        source = "policy" if by_policy else "guard"
        yield status.snapshot.fridges.names[fridge], str(action), source, str(verdict), reason


def _unmatched(
    own: Iterable[tuple[str, ...]], other: Iterable[tuple[str, ...]]
) -> Iterator[tuple[str, ...]]:
    """The decisions of `own` that `other` lacks. The last cell, the reason, is not compared."""
    left = Counter(row[:-1] for row in other)
    for row in own:
        left[row[:-1]] -= 1
        if left[row[:-1]] < 0:
            yield row


def _paced(statuses: Iterable[Status], from_s: float, speed: float) -> Iterator[Status]:
    """Wait before each cycle from `from_s` on. The observation before that is not slowed."""
    began_s = math.inf
    for status in statuses:
        if (elapsed_s := status.snapshot.time_s - from_s) >= 0:
            began_s = min(began_s, time.monotonic())
            time.sleep(max(began_s + elapsed_s / speed - time.monotonic(), 0))
            status = status._replace(speed=speed)
        yield status


def caveats(record: RecordedTrial, found: RunComparison) -> list[str]:
    """What must be said beside the comparison."""
    notes = []
    if found.changed:
        notes.append(
            f"Replayed with {', '.join(found.changed)}. This is open-loop: frequency, power, "
            "temperature and phases stay as recorded, whatever the replay decides. It is exact "
            "up to the first decision or command that differs. After that it shows how the policy "
            "reacts to the recorded readings, not what would have happened: a new run shows that."
        )
    elif found.guard_evidence:
        notes.append(
            "The decisions differ because the guard has been corrected since this record was made. "
            "At the first difference "
            f"{found.guard_evidence}. The replay is exact only up to there, so the cause of later "
            "differences is not checked."
        )
    elif found.differing:
        notes.append(
            "The settings are the record's, but the decisions are not. Either the code has changed "
            f"(recorded by coldloop {record.meta['coldloop']}, replayed by {version('coldloop')}), "
            "or the record has, or the policy depends on more than its snapshots and its seed."
        )
    is_cause_unsure = bool(found.changed) or not found.guard_evidence
    if found.differing and is_cause_unsure and found.is_older:
        notes.append(
            "The guard has been corrected since this record was made. That may add to the "
            "differences, but is not shown to be their cause."
        )
    if "ending" not in record.meta:
        notes.append("The run was killed or is still going; this is as far as it is written.")
    return notes
