"""A trial's figures, all taken from its record."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from pathlib import Path

import pandas as pd

from coldloop.grids.event import COLLAPSE_SHARE
from coldloop.metrics.alarms import RaisedAlarm, read_alarms
from coldloop.metrics.audit import UnauditedShed, Violation, audit_run
from coldloop.metrics.delivery import ReserveResult, measure_reserve
from coldloop.metrics.events import EventResult
from coldloop.metrics.frequency import ReleaseResult, measure_events, measure_frequency
from coldloop.metrics.steps import Step, measure_steps
from coldloop.notebook import html_figures
from coldloop.records.record import Record
from coldloop.records.trial import RecordedTrial
from coldloop.text import some_of

NOTHING_TO_RESTORE = "nothing to restore"
NEVER_RESTORED = "never"
STOPPED_FIRST = "stopped first"
EVENT_FIGURES = (
    *("nadir_hz", "peak_hz", "rocof_hz_per_s"),
    *("restore_time_s", "rms_error_hz", "settled_hz"),
)


@dataclass(frozen=True)
class TrialResult:
    """A trial's figures. None stands for what did not happen, or does not apply."""

    run_dir: Path
    seed: int
    restore_time_s: float | None
    """From the start of control until the meter first read nominal frequency.

    None if it never did, and also if there was nothing to restore: see `needed_restoring`.
    """
    nadir_hz: float | None
    """The lowest frequency. On an island, what the release did is left out: see `release`."""
    overshoot_hz: float | None
    """The most above nominal once the meter had read nominal frequency during control."""
    steps: list[Step]
    temperature_violations: int
    lockout_violations: int
    violations: list[Violation]
    overrides: int
    """Restores by the guard that heeded neither the minimum off time nor the restart queue."""
    stopped_by: str | None
    """What ended the trial early."""
    unreleased: list[str]
    """Fridges whose plugs did not confirm that they had power at the end."""
    notes: list[str]
    warnings: list[str] = field(default_factory=list)
    """What the policy or the trial warned of, each text once."""
    reserve: ReserveResult | None = None
    """For a policy that follows a request."""
    needed_restoring: bool | None = None
    """Whether the island's frequency was low as control began.

    None if the trial had no island, or no frequency, or did not reach control.
    """
    unaudited: list[UnauditedShed] = field(default_factory=list)
    """Sheds of real fridges whose temperature could not be judged, so not known to be safe."""
    alarms: list[RaisedAlarm] = field(default_factory=list)
    """Each alarm that was raised, whether or not it cleared."""
    events: list[EventResult] = field(default_factory=list)
    """The figures of each event of an island's script, in order of time."""
    release: ReleaseResult | None = None
    """What an island's frequency did after control, as the shed fridges restarted."""
    collapsed_at_s: float | None = None
    """When in the script the island's frequency was first over 10 % off nominal."""
    strayed_in_control: bool = False
    """Whether the island's frequency was over 0.02 Hz off nominal at any time during control."""
    extra_starts: int = 0
    """How many more starts the shed compressors made than their usual cycles would have had."""

    @property
    def has_failed(self) -> bool:
        """Whether it had a violation, an alarm or a collapse, or a release was not confirmed."""
        has_collapsed = self.collapsed_at_s is not None
        return bool(self.violations or self.alarms or self.unreleased or has_collapsed)

    @property
    def had_nothing_to_restore(self) -> bool:
        """Whether the island's frequency was not low as control began, and stayed near nominal."""
        has_strayed = self.strayed_in_control or self.collapsed_at_s is not None
        return self.needed_restoring is False and not has_strayed

    def frame(self, name: str) -> pd.DataFrame:
        """A whole table of the trial's record.

        Args:
            name: `readings`, `cycles`, `decisions`, `commands`, `events`, `gauges` or `truth`.
        """
        return Record(self.run_dir).frame(name)

    def _repr_html_(self) -> str:
        figures: dict[str, object] = {
            "restore_time_s": why_no_restore_time(self) or self.restore_time_s,
            "nadir_hz": self.nadir_hz,
            "overshoot_hz": self.overshoot_hz,
            "steps": len(self.steps),
            "temperature_violations": self.temperature_violations,
            "lockout_violations": self.lockout_violations,
            "unaudited": len(self.unaudited),
            "overrides": self.overrides,
            "extra_starts": self.extra_starts,
        }
        figures |= event_columns(self.events)
        if self.collapsed_at_s is not None:
            figures["collapsed_at_s"] = self.collapsed_at_s
        if self.reserve:
            figures |= {f"reserve.{name}": value for name, value in asdict(self.reserve).items()}
        if self.stopped_by:
            figures["stopped_by"] = self.stopped_by
        if self.unreleased:
            figures["unreleased"] = ", ".join(self.unreleased)
        remarks = [("alarm", text) for text in alarm_sentences([self])]
        remarks += [("note", text) for text in self.notes]
        remarks += [("warning", text) for text in self.warnings]
        title = f"The trial in {self.run_dir}, with seed {self.seed}"
        return html_figures(title, [*figures.items(), *remarks])


def why_no_restore_time(result: TrialResult) -> str | None:
    """The words that stand for the missing restore time of an island's `result`, or else None."""
    if result.needed_restoring is None or result.restore_time_s is not None:
        return None
    if not result.needed_restoring:
        return NOTHING_TO_RESTORE if result.had_nothing_to_restore else None
    return STOPPED_FIRST if result.stopped_by else NEVER_RESTORED


def event_columns(events: Iterable[EventResult]) -> dict[str, float | None]:
    """The events' figures as the columns of one row, such as `event_1_nadir_hz`."""
    return {
        event_column(number, figure): getattr(event, figure)
        for number, event in enumerate(events, 1)
        for figure in EVENT_FIGURES
    }


def event_column(number: int, figure: str) -> str:
    return f"event_{number}_{figure}"


def collapse_sentences(results: Iterable[TrialResult]) -> list[str]:
    return [
        f"The island collapsed {result.collapsed_at_s:.0f} s into the script of seed "
        f"{result.seed}: its frequency was over {COLLAPSE_SHARE:.0%} off nominal, where a "
        "generator would trip. Figures from then on mean nothing. Make the events smaller, or "
        "give the generator more inertia or a stiffer droop."
        for result in results
        if result.collapsed_at_s is not None
    ]


def alarm_sentences(results: Iterable[TrialResult]) -> list[str]:
    """The last alarm of each subject in these trials, those that still stood first."""
    subjects_by_text: dict[str, list[str]] = {}
    for result in results:
        latest = {alarm.subject: alarm for alarm in result.alarms}
        for alarm in sorted(latest.values(), key=lambda alarm: alarm.ended_s is not None):
            ending = alarm.remedy if alarm.ended_s is None else "That alarm has cleared."
            subjects_by_text.setdefault(f"{alarm.cause}. {ending}", []).append(alarm.subject)
    return [
        f"ALARM: {', '.join(dict.fromkeys(subjects))}: {text}"
        for text, subjects in subjects_by_text.items()
    ]


def unaudited_warnings(results: Iterable[TrialResult]) -> list[str]:
    """A sentence for each reason why sheds of these trials were not audited."""
    fridges_by_reason: dict[str, list[str]] = {}
    for result in results:
        for _, fridge, reason in result.unaudited:
            fridges_by_reason.setdefault(reason, []).append(fridge)
    sentences = []
    for reason, fridges in fridges_by_reason.items():
        sheds = "1 shed" if len(fridges) == 1 else f"{len(fridges)} sheds"
        names = some_of(sorted(set(fridges)))
        sentences.append(f"Unaudited, so not known to be safe: {sheds} of {names} ({reason}).")
    return sentences


def measure(run: RecordedTrial, with_steps: bool = True) -> TrialResult:
    """Work out a trial's figures and audit its safety. The record need not fit in memory.

    Args:
        run: The trial's record, which may be of a run that was killed or is still going.
        with_steps: If false, the result lists no steps. Control that lasts for weeks has many.
    """
    frequency = measure_frequency(run)
    violations, unaudited, extra_starts = audit_run(run)
    ending = run.meta.get("ending", {"stopped_by": "a kill or a crash, unless it is still going"})
    warnings = (text for _, kind, text in run.rows("events") if kind == "warning")
    return TrialResult(
        run_dir=run.path.parent,
        seed=run.meta["seed"],
        restore_time_s=frequency.restore_time_s,
        nadir_hz=frequency.nadir_hz,
        overshoot_hz=frequency.overshoot_hz,
        steps=measure_steps(run) if with_steps else [],
        temperature_violations=sum(one.kind == "temperature" for one in violations),
        lockout_violations=sum(one.kind == "lockout" for one in violations),
        violations=violations,
        overrides=run.select_value("SELECT count(*) FROM decisions WHERE verdict = 'override'"),
        stopped_by=ending["stopped_by"],
        unreleased=ending.get("unreleased") or [],
        notes=run.meta["notes"],
        warnings=list(dict.fromkeys(warnings)),
        reserve=measure_reserve(run),
        needed_restoring=frequency.needed_restoring,
        unaudited=unaudited,
        alarms=read_alarms(run),
        events=measure_events(run, frequency.collapsed_at_s),
        release=frequency.release,
        collapsed_at_s=frequency.collapsed_at_s,
        strayed_in_control=frequency.strayed_in_control,
        extra_starts=extra_starts,
    )
