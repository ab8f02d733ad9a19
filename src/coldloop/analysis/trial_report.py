"""The report of one trial."""

import json
from collections.abc import Sequence
from pathlib import Path

from coldloop.analysis import trial_plots
from coldloop.analysis.page import Page
from coldloop.trial.delivery import GAUGES, ReserveResult
from coldloop.trial.metrics import TrialResult, measure
from coldloop.trial.recorded import RecordedTrial

_MOST_ROWS = 150


def shown(value: float | None, form: str, unit: str, absent: str = "n/a") -> str:
    return absent if value is None else f"{value:{form}} {unit}"


def write_trial_report(run_dir: str | Path, path: Path | None = None) -> Path:
    """Write report.html beside the record, or to `path`."""
    run = RecordedTrial(run_dir)
    result, config = measure(run), run.meta["config"]
    page = Page(
        config["description"] or f"Trial {run.meta['label']}",
        f"{run.path.resolve().parent.name} · policy {config['policy']['name']} · "
        f"{len(run.setup.fridges)} fridges · seed {result.seed}",
    )
    page.headline(_headline(run, result))
    for note in caveats(result):
        page.note(note)
    if result.reserve:
        _reserve(page, run, result.reserve)
    if run.script.island or not result.reserve:
        page.heading("The grid")
        trial_plots.plot_grid(page, run, result)
    trial_plots.plot_gauges(page, run, GAUGES if result.reserve else ())
    if result.steps and not result.reserve:
        page.heading("Steps")
        rows = [
            [
                f"{step.time_s:.0f} s",
                step.fridges,
                shown(step.response_time_s, ".1f", "s"),
                f"{step.reduction_w:.0f} W",
            ]
            for step in result.steps
        ]
        _table(page, ["After control began", "Fridges", "Response time", "Reduction"], rows)
    page.heading("The fridges")
    trial_plots.plot_fridges(page, run)
    _logs(page, run, result)
    page.listing("The config, with its defaults", json.dumps(config, indent=2, ensure_ascii=False))
    return page.write(path or run.path.with_name("report.html"))


def caveats(result: TrialResult) -> list[str]:
    """What must be said beside a trial's figures."""
    notes = [*result.notes, *(f"Warning: {warning}." for warning in result.warnings)]
    if result.reserve and result.reserve.cut_short:
        notes.append(
            "Control ended before the fridges had cooled again, and nothing limits the rebound "
            "after that. Raise script.control_for_s to see the whole recovery."
        )
    if result.stopped_by:
        notes.append(f"The trial was ended early by {result.stopped_by}.")
    if result.unreleased:
        notes.append(
            f"No confirmation that these have power again: {', '.join(result.unreleased)}. "
            "A plug with a timer comes back by itself. Check them, and run `coldloop release`."
        )
    return notes


def _headline(run: RecordedTrial, result: TrialResult) -> list[tuple[str, str]]:
    if reserve := result.reserve:
        figures = [
            ("Request", shown(reserve.request_w, ".0f", "W", "none")),
            ("Delivered", shown(reserve.delivered_w, ".0f", "W")),
            ("Mean error", shown(reserve.mean_error_pct, ".1f", "%")),
            ("Rebound", shown(reserve.rebound_pct, ".0f", "%")),
        ]
    else:
        figures = [("Lowest frequency", shown(result.nadir_hz, ".2f", "Hz"))]
        if run.script.island:
            figures.insert(0, ("Restored in", shown(result.restore_time_s, ".0f", "s", "never")))
            figures.append(("Overshoot", shown(result.overshoot_hz, ".3f", "Hz")))
        figures.append(("Fridges shed", str(sum(step.fridges for step in result.steps))))
    return [
        *figures,
        ("Temperature violations", str(result.temperature_violations)),
        ("Lockout violations", str(result.lockout_violations)),
    ]


def _reserve(page: Page, run: RecordedTrial, reserve: ReserveResult) -> None:
    page.heading("The reserve")
    trial_plots.plot_reserve(page, run, reserve)
    page.paragraph(
        "The baseline is the policy's estimate of what the fleet would have drawn if left alone. "
        "Delivery, error and rebound are measured against it."
    )
    capacity = f"{reserve.capacity_w:.0f} W for {reserve.capacity_for_s / 60:.0f} min"
    endurance_min = reserve.endurance_s and reserve.endurance_s / 60
    wear = f"{reserve.sheds / len(run.setup.fridges):.1f} on average, {reserve.most_sheds} at most"
    rows = [
        ["Time requested", f"{reserve.requested_s / 60:.0f} min"],
        ["Time in which over a tenth was missing", f"{reserve.unmet_s / 60:.0f} min"],
        ["Capacity as control began", capacity],
        ["How long the first request could have been held", shown(endurance_min, ".0f", "min")],
        ["Rebound: the highest five-minute mean", shown(reserve.rebound_w, ".0f", "W")],
        ["Wear: sheds of each fridge, each one an extra start", wear],
    ]
    page.table(["Figure", "Value"], rows)


def _logs(page: Page, run: RecordedTrial, result: TrialResult) -> None:
    zero_s = trial_plots.zero_s(run)
    if result.violations:
        page.heading("Violations")
        rows = [[f"{at_s - zero_s:.0f} s", *rest] for at_s, *rest in result.violations]
        _table(page, ["Time", "Fridge", "Kind", "Detail"], rows)
    if rows := [[f"{at_s - zero_s:.0f} s", *rest] for at_s, *rest in run.rows("decisions")]:
        page.heading("Decisions")
        _table(page, ["Time", "Fridge", "Action", "By", "Verdict", "Reason"], rows)
    page.heading("Events")
    rows = [
        [f"{at_s - zero_s:.0f} s", kind, detail]
        for at_s, kind, detail in run.rows("events")
        if kind != "waiting" or at_s >= zero_s
    ]
    _table(page, ["Time", "Kind", "Detail"], rows)


def _table(page: Page, header: list[str], rows: Sequence[Sequence[object]]) -> None:
    page.table(header, rows[:_MOST_ROWS])
    if len(rows) > _MOST_ROWS:
        page.paragraph(f"The first {_MOST_ROWS} of {len(rows)}; `coldloop export` gives them all.")
