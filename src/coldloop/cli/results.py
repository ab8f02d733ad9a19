"""Trials' results in the terminal."""

from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from statistics import fmean

import coldloop
from coldloop.cli.output import command_line, print_table, report_lines, say, warn
from coldloop.metrics.trial import (
    TrialResult,
    alarm_sentences,
    collapse_sentences,
    why_no_restore_time,
)
from coldloop.reports.cells import shown
from coldloop.reports.trial.events import events_table, release_sentence
from coldloop.reports.trial.summary import NOTHING_TO_RESTORE_SENTENCE, caveats


def print_trials(
    results: Sequence[TrialResult], quiet: bool, report: bool = True, figures: str | None = None
) -> Path | None:
    """Print the figures of trials, and what must be said beside them. Gives the report, if any.

    Args:
        results: The trials of one series.
        quiet: Whether to leave out the table and use standard error only, as with --json.
        report: Whether to write the first trial's report and say where it is.
        figures: The format in which to write that report's plots as files too.
    """
    tell = warn if quiet else say
    if not quiet:
        _print_figures(results)
        _print_events(results)
    if all(result.had_nothing_to_restore and not result.reserve for result in results):
        tell(NOTHING_TO_RESTORE_SENTENCE)
    for note in dict.fromkeys(note for result in results for note in caveats(result)):
        tell(note)
    if not quiet and (starts := fmean(result.extra_starts for result in results)):
        tell(f"Extra starts of compressors: {starts:.0f}{' in each trial' * (len(results) > 1)}.")
    for result in results:
        for _, fridge, kind, detail in result.violations[:5]:
            warn(f"{kind} violation: seed {result.seed}, {fridge}: {detail}")
    for sentence in alarm_sentences(results) + collapse_sentences(results):
        warn(sentence)
    if not report:
        tell(f"For a report: {command_line('report', results[0].run_dir)}")
        return None
    written = coldloop.report(results[0].run_dir, figures=figures)
    tell(report_lines(written))
    if len(results) > 1:
        tell(f"For another trial's: {command_line('report', results[-1].run_dir)}")
    return written


def _print_events(results: Sequence[TrialResult]) -> None:
    if results[0].events:
        header, rows = events_table(results)
        say("")
        print_table(header if len(results) == 1 else ["Event (means)", *header[1:]], rows)
    if sentence := release_sentence(results):
        say(sentence)


def _print_figures(results: Sequence[TrialResult]) -> None:
    if results[0].reserve:
        row = _reserve_row
    elif any(result.needed_restoring for result in results):
        row = _restoration_row
    else:
        row = _frequency_row
    groups = [(str(result.seed), [result]) for result in results]
    if len(results) > 1:
        groups.append(("mean", list(results)))
    rows = [
        {"Seed": label, **row(group), "Violations": _violations(group)} for label, group in groups
    ]
    print_table(list(rows[0]), [list(cells.values()) for cells in rows])


def _restoration_row(results: Sequence[TrialResult]) -> dict[str, str]:
    steps = [step for result in results for step in result.steps]
    return {
        "Restored in": _restored_in(results),
        "Nadir": _cell((one.nadir_hz for one in results), ".2f", "Hz"),
        "Overshoot": _cell((one.overshoot_hz for one in results), ".3f", "Hz"),
        "Steps": f"{round(len(steps) / len(results), 1):g}",
        "Response": _cell((step.response_time_s for step in steps), ".1f", "s"),
        "Step": _cell((step.reduction_w for step in steps), ".0f", "W"),
    }


def _restored_in(results: Sequence[TrialResult]) -> str:
    """The mean of the restore times that there are, and why the other trials have none."""
    mean = _cell((one.restore_time_s for one in results), ".0f", "s")
    reasons = Counter(why for one in results if (why := why_no_restore_time(one)))
    if not reasons:
        return mean
    reason, trials = reasons.most_common(1)[0]
    if trials == len(results):
        return reason
    counts = ", ".join(f"{count} {why}" for why, count in sorted(reasons.items()))
    return f"{mean} ({counts})"


def _frequency_row(results: Sequence[TrialResult]) -> dict[str, str]:
    sheds = (sum(step.fridges for step in one.steps) for one in results)
    return {
        "Nadir": _cell((one.nadir_hz for one in results), ".2f", "Hz"),
        "Sheds by the policy": _cell(sheds, ".0f"),
    }


def _reserve_row(results: Sequence[TrialResult]) -> dict[str, str]:
    reserves = [result.reserve for result in results if result.reserve]
    capacity = f"W for {reserves[0].capacity_for_s / 60:.0f} min" if reserves else "W"
    true_w = [one.true_reduction_w for one in reserves if one.true_reduction_w is not None]
    return {
        "Request": _cell((one.request_w for one in reserves), ".0f", "W"),
        "Delivered": _cell((one.delivered_w for one in reserves), ".0f", "W"),
        **({"Truly": _cell(true_w, ".0f", "W")} if true_w else {}),
        "Error": _cell((one.mean_error_pct for one in reserves), ".1f", "%"),
        "Unmet": _cell((one.unmet_s / 60 for one in reserves), ".0f", "min"),
        "Rebound": _cell((one.rebound_pct for one in reserves), ".0f", "%"),
        "Capacity": _cell((one.capacity_w for one in reserves), ".0f", capacity),
        "Sheds": _cell((one.sheds for one in reserves), ".0f"),
    }


def _violations(results: Sequence[TrialResult]) -> str:
    violations = f"{round(fmean(len(one.violations) for one in results), 3):g}"
    if unaudited := fmean(len(one.unaudited) for one in results):
        return f"{violations} ({round(unaudited, 3):g} unaudited)"
    return violations


def _cell(values: Iterable[float | None], form: str, unit: str = "") -> str:
    """The mean of the values that are not None."""
    known = [value for value in values if value is not None]
    return shown(fmean(known) if known else None, form, unit)
