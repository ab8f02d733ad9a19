"""The report of one trial."""

import json
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from coldloop.metrics.delivery import GAUGES, ReserveResult
from coldloop.metrics.steps import count_sheds, measure_steps
from coldloop.metrics.trial import (
    TrialResult,
    alarm_sentences,
    collapse_sentences,
    measure,
    why_no_restore_time,
)
from coldloop.records.trial import RecordedTrial
from coldloop.reports.cells import shown
from coldloop.reports.event import show_event
from coldloop.reports.page import Page
from coldloop.reports.results import ReportPath
from coldloop.reports.trial.events import EVENTS_EXPLAINED, events_table, release_sentence
from coldloop.reports.trial.fridge_plots import plot_fridges
from coldloop.reports.trial.outlines import TimeAxis, gauge_outlines
from coldloop.reports.trial.power_plots import plot_gauges, plot_grid, plot_reserve
from coldloop.reports.trial.summary import NOTHING_TO_RESTORE_SENTENCE, caveats, overturning, zero_s

_WHOLE = "`coldloop export` gives them all"
_BY_OPERATOR = {"pause": "(paused shedding)", "resume": "(resumed shedding)"}
_ALL_UNAUDITED = "the trial's result has them all, as `unaudited`"


def write_trial_report(run_dir: str | Path, path: Path | None = None) -> ReportPath:
    """Write a trial's report, and give its path. The record need not fit in memory.

    Args:
        run_dir: The run's folder.
        path: The file to write. By default it is report.html beside the record.
    """
    run = RecordedTrial(run_dir)
    result, config = measure(run, with_steps=False), run.meta["config"]
    page = Page(
        config["description"] or f"Trial {run.meta['label']}",
        f"{run.path.resolve().parent.name} · policy {config['policy']['name']} · "
        f"{len(run.setup.fridges)} fridges · seed {result.seed}",
    )
    # Control that goes on sheds for as long as it lasts, which makes no steps to tell apart.
    steps = measure_steps(run) if result.needed_restoring and run.script.until_restored else []
    for sentence in alarm_sentences([result]) + collapse_sentences([result]):
        page.alarm(sentence)
    page.headline(_headline(run, result))
    if result.had_nothing_to_restore and not result.reserve:
        page.paragraph(NOTHING_TO_RESTORE_SENTENCE)
    axis = TimeAxis.of(run)
    gauges = gauge_outlines(run, axis)
    _caveats(page, run, result)
    if result.events and not result.reserve:
        _event_figures(page, result)
    if result.reserve:
        _reserve(page, run, axis, result.reserve)
        if result.events:
            _event_figures(page, result)
    if event := run.meta.get("grid_event"):
        show_event(page, event["time_s"], event["runs"])
    if run.script.island or not result.reserve:
        page.heading("The grid")
        plot_grid(page, run, axis, gauges, steps)
        if sentence := release_sentence([result]):
            page.paragraph(sentence)
    _operator_log(page, run)
    plot_gauges(page, run, axis, gauges, GAUGES if result.reserve else ())
    if steps and not result.reserve:
        page.heading("Steps")
        rows = [
            [
                f"{step.time_s:.0f} s",
                step.fridges,
                shown(step.response_time_s, ".1f", "s"),
                f"{step.reduction_w:.0f} W",
            ]
            for step in steps
        ]
        page.long_table(
            ["After control began", "Fridges", "Response time", "Reduction"], rows, _WHOLE
        )
    page.heading("The fridges")
    plot_fridges(page, run, axis)
    _tables(page, run, result)
    page.listing("The config, with its defaults", json.dumps(config, indent=2, ensure_ascii=False))
    return page.write(path or run.path.with_name("report.html"))


def _caveats(page: Page, run: RecordedTrial, result: TrialResult) -> None:
    first = overturning(result)
    if run.select_value("SELECT count(*) FROM events WHERE kind = 'pause'"):
        first.append("The operator paused shedding, so these are not the policy's figures alone.")
    for text in first:
        page.warning(text)
    for text in caveats(result):
        if text not in first:
            page.note(text)


def _event_figures(page: Page, result: TrialResult) -> None:
    page.table(*events_table([result]))
    page.note(EVENTS_EXPLAINED)


def _operator_log(page: Page, run: RecordedTrial) -> None:
    start_s = zero_s(run)
    rows = [
        [f"{time_s - start_s:.0f} s", _BY_OPERATOR.get(kind, detail)]
        for time_s, kind, detail in run.rows("events")
        if kind == "note" or kind in _BY_OPERATOR
    ]
    if rows:
        page.heading("The operator's notes")
        page.long_table(["Time", "Note"], rows, _WHOLE)


def _headline(run: RecordedTrial, result: TrialResult) -> list[tuple[str, str]]:
    if reserve := result.reserve:
        figures = [
            ("Request", shown(reserve.request_w, ".0f", "W", "none")),
            ("Delivered", shown(reserve.delivered_w, ".0f", "W")),
            ("Mean error", shown(reserve.mean_error_pct, ".1f", "%")),
            ("Rebound", shown(reserve.rebound_pct, ".0f", "%")),
        ]
        if reserve.true_reduction_w is not None:
            figures.insert(2, ("Against the fleet left alone", f"{reserve.true_reduction_w:.0f} W"))
    else:
        figures = [("Nadir", shown(result.nadir_hz, ".2f", "Hz"))]
        if result.needed_restoring:
            restored = shown(result.restore_time_s, ".0f", "s", why_no_restore_time(result) or "")
            figures.insert(0, ("Restored in", restored))
            figures.append(("Overshoot", shown(result.overshoot_hz, ".3f", "Hz")))
        figures.append(("Sheds by the policy", str(count_sheds(run).total())))
    figures.append(("Extra starts", str(result.extra_starts)))
    figures.append(("Temperature violations", str(result.temperature_violations)))
    if result.unaudited:
        figures.append(("Unaudited sheds", str(len(result.unaudited))))
    return [
        *figures,
        ("Lockout violations", str(result.lockout_violations)),
    ]


def _reserve(page: Page, run: RecordedTrial, axis: TimeAxis, reserve: ReserveResult) -> None:
    page.heading("The reserve")
    plot_reserve(page, run, axis, reserve)
    page.paragraph(
        "The baseline is the policy's estimate of what the fleet would have drawn if left alone. "
        "Delivery, error and rebound are measured against it."
    )
    capacity = f"{reserve.capacity_w:.0f} W for {reserve.capacity_for_s / 60:.0f} min"
    endurance_min = None if reserve.endurance_s is None else reserve.endurance_s / 60
    wear = f"{reserve.sheds / len(run.setup.fridges):.1f} on average, {reserve.most_sheds} at most"
    rows = [
        ["Time requested", f"{reserve.requested_s / 60:.0f} min"],
        ["Time in which over a tenth was missing", f"{reserve.unmet_s / 60:.0f} min"],
        ["Capacity as control began", capacity],
        ["How long the first request could have been held", shown(endurance_min, ".0f", "min")],
        ["Rebound: the highest five-minute mean", shown(reserve.rebound_w, ".0f", "W")],
        ["Wear: sheds of each fridge", wear],
    ]
    page.table(["Figure", "Value"], rows)


def _tables(page: Page, run: RecordedTrial, result: TrialResult) -> None:
    start_s = zero_s(run)

    def timed(rows: Iterable[Sequence[Any]]) -> Iterator[list[object]]:
        for time_s, *rest in rows:
            yield [f"{time_s - start_s:.0f} s", *rest]

    if result.alarms:
        page.heading("Alarms")
        alarms = (
            (
                alarm.time_s,
                "the end" if alarm.ended_s is None else f"{alarm.ended_s - start_s:.0f} s",
                f"{alarm.subject}: {alarm.cause}. {alarm.remedy}",
            )
            for alarm in result.alarms
        )
        page.long_table(["From", "Until", "Cause and remedy"], timed(alarms), _WHOLE)
    if result.violations:
        page.heading("Violations")
        page.long_table(["Time", "Fridge", "Kind", "Detail"], timed(result.violations), _WHOLE)
    if result.unaudited:
        page.heading("Unaudited sheds")
        page.long_table(["Time", "Fridge", "Why"], timed(result.unaudited), _ALL_UNAUDITED)
    if unexplained := run.meta.get("unexplained"):
        page.heading("Fridges that the model does not explain")
        page.paragraph("As the trial ended, the guard would not have let these be shed.")
        names_by_reason: dict[str, list[str]] = {}
        for name, reason in unexplained.items():
            names_by_reason.setdefault(reason, []).append(name)
        for reason, names in names_by_reason.items():
            page.paragraph(f"{', '.join(names)}: {reason}.")
    if next(run.rows("decisions"), None):
        page.heading("Decisions")
        header = ["Time", "Fridge", "Action", "By", "Verdict", "Reason"]
        page.long_table(header, timed(run.rows("decisions")), _WHOLE)
    page.heading("What happened when")
    events = (
        (time_s, kind, detail)
        for time_s, kind, detail in run.rows("events")
        if kind != "waiting" or time_s >= start_s
    )
    page.long_table(["Time", "Kind", "Detail"], timed(events), _WHOLE)
