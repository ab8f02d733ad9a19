"""Trials' results in the terminal."""

from collections.abc import Iterable, Sequence
from statistics import fmean

from coldloop.analysis.trial_report import caveats, shown, write_trial_report
from coldloop.cli.output import print_table, say, warn
from coldloop.trial.metrics import TrialResult


def print_trials(results: Sequence[TrialResult], quiet: bool) -> None:
    """Write the first trial's report and say where it is. With `quiet`, use standard error only."""
    tell = warn if quiet else say
    if not quiet:
        rows = [_row(str(result.seed), [result]) for result in results]
        header = [
            "Seed",
            "Restored in",
            "Nadir",
            "Overshoot",
            "Steps",
            "Response",
            "Step",
            "Violations",
        ]
        print_table(header, [*rows, _row("mean", results)] if len(results) > 1 else rows)
    for note in dict.fromkeys(note for result in results for note in caveats(result)):
        tell(note)
    for result in results:
        for _, fridge, kind, detail in result.violations[:5]:
            warn(f"{kind} violation: seed {result.seed}, {fridge}: {detail}")
    tell(f"Report: {write_trial_report(results[0].run_dir).resolve()}")
    if len(results) > 1:
        tell(f"For another trial's: coldloop report {results[-1].run_dir}")


def _row(label: str, results: Sequence[TrialResult]) -> list[str]:
    steps = [step for result in results for step in result.steps]
    restored = shown(_mean(one.restore_time_s for one in results), ".0f", "s", "-")
    if 0 < (never := sum(one.restore_time_s is None for one in results)) < len(results):
        restored += f" ({never} never)"
    return [
        label,
        restored,
        shown(_mean(one.nadir_hz for one in results), ".2f", "Hz", "-"),
        shown(_mean(one.overshoot_hz for one in results), ".3f", "Hz", "-"),
        f"{round(len(steps) / len(results), 1):g}",
        shown(_mean(step.response_time_s for step in steps), ".1f", "s", "-"),
        shown(_mean(step.reduction_w for step in steps), ".0f", "W", "-"),
        f"{round(fmean(len(one.violations) for one in results), 3):g}",
    ]


def _mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return fmean(known) if known else None
