"""A replay from its sources to its result."""

import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias

from coldloop import plugins
from coldloop.bench.operator import Status
from coldloop.control import Policy
from coldloop.control.estimate.model import OffTimeModel
from coldloop.devices import Quantity
from coldloop.errors import InputError
from coldloop.logs import LogSettings, Series, read_log
from coldloop.logs.fridges import ASSUMED_POWER_W, Evidence, LoggedFridge, logged_fridges
from coldloop.logs.inputs import LogSource, as_list, source_list
from coldloop.metrics.trial import TrialResult
from coldloop.records.folders import new_result_dir
from coldloop.records.record import Record, is_record
from coldloop.records.trial import RecordedTrial
from coldloop.replays import comparison, corrected_guard, field_logs, plots, report, tables
from coldloop.replays.cycles import last_cycle_s
from coldloop.replays.fitted import save_fleet
from coldloop.replays.result import Replay
from coldloop.replays.scoring import bound_coverage_pct, errors, score_log, score_run
from coldloop.replays.timeline import choose_window
from coldloop.reports.trial.summary import zero_s
from coldloop.settings import check
from coldloop.site.played import playable

_FREQUENCY_TABLE = "logs.frequency."

Source: TypeAlias = "LogSource | TrialResult | Record"
Watch = Callable[[Status, float], None]


def replay(
    source: "Source | Iterable[Source]",
    overrides: Mapping[str, Any] = {},
    *,
    policy: str | type[Policy] | None = None,
    model: str | type[OffTimeModel] | None = None,
    frequency: "LogSource | None" = None,
    log_settings: LogSettings | None = None,
    start: datetime | str | None = None,
    hours: float | None = None,
    speed: float | None = None,
    out: str | Path = "logs",
    watch: Watch = lambda status, done: None,
) -> Replay:
    """Run a policy against one record, or against logs, and write a report.

    Args:
        source: A record, as its folder, a trial's result or what `open_run` gave. Or logs, as
            `read_log` takes them: paths, pandas frames and pandas series.
        overrides: Values by dotted key, as `--set` gives them.
        policy: A policy's name or class. By default the record's, or `syslab` for logs. The record
            of a policy that is not installed needs its class here.
        model: The OFF-time model's name or class, likewise. By default `robust` for logs.
        frequency: The log of the frequency to play against the fridges' logs. Its settings are the
            overrides `logs.frequency.*`.
        log_settings: How to read the logs of `source`.
        start: The time from which logs are played; in UTC if the log has a zone and this has none.
            It may be text, such as "2025-04-28T10:00".
        hours: For how long logs are played. By default to their end.
        speed: How many times faster than life to play. By default as fast as possible.
        out: The folder in which the replay makes a new one for its report and tables.
        watch: Called with each control cycle, and the share of the replay that is done.
    """
    sources = source_list([_path_if_record(one) for one in as_list(source)])
    hours, speed = _above_zero("hours", hours), _above_zero("speed", speed)
    start = _moment(start)
    if policy is not None:
        overrides = {**overrides, "policy.name": plugins.name_of("policies", policy)}
    if model is not None:
        overrides = {**overrides, "model.name": plugins.name_of("models", model)}
    if isinstance(frequency, str) and not frequency:
        frequency = None

    if records := [path for path in _paths(sources) if is_record(path)]:
        log_options = [option for option in (frequency, start, hours) if option is not None]
        if len(sources) > 1 or log_options or log_settings not in (None, LogSettings()):
            raise InputError(
                f"{records[0]}: is a record, which holds all that its replay needs; give it alone, "
                "with no other record or log and none of the flags for logs"
            )
        return _replay_record(RecordedTrial(records[0]), overrides, speed, out, watch)

    warnings: list[str] = []
    series: list[Series] = []
    if sources or frequency is None:
        series = _read(sources, log_settings, warnings)
    fridges = logged_fridges(series, warnings)
    if frequency is not None:
        frequency_settings, overrides = _split_frequency_settings(overrides)
        series = _read(source_list(frequency), frequency_settings, warnings)
    grid = _first_frequency(series, warnings)
    if not fridges and grid is None:
        problem = "the logs hold no frequency and no fridge; see `coldloop inspect`"
        raise InputError("\n".join([*warnings[-5:], problem]))
    return _replay_logs(
        fridges,
        grid,
        overrides,
        start=start,
        hours=hours,
        speed=speed,
        out=out,
        watch=watch,
        warnings=warnings,
    )


def _path_if_record(source: object) -> object:
    if isinstance(source, TrialResult):
        return Record(source.run_dir).path  # this says so if the record has been deleted
    if isinstance(source, Record):
        return source.path
    return source


def _paths(sources: Sequence[LogSource]) -> list[Path]:
    return [Path(source) for source in sources if isinstance(source, str | os.PathLike)]


def _moment(start: datetime | str | None) -> datetime | None:
    if not isinstance(start, str):
        return start
    try:
        return datetime.fromisoformat(start.strip()) if start else None
    except ValueError:
        raise InputError(f"--start {start}: write the time like 2025-04-28T10:00") from None


def _above_zero(name: str, value: float | None) -> float | None:
    if value is None:
        return None
    if not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name}: give a number above 0")
    return float(value)


def _split_frequency_settings(overrides: Mapping[str, Any]) -> tuple[LogSettings, dict[str, Any]]:
    """How to read the frequency's log, and the other overrides."""
    table, others = {}, {}
    for key, value in overrides.items():
        if key.startswith(_FREQUENCY_TABLE):
            table[key.removeprefix(_FREQUENCY_TABLE)] = value
        else:
            others[key] = value
    return check(LogSettings, table | {"quantity": "frequency"}, "logs.frequency"), others


def _read(
    sources: Sequence[LogSource], settings: LogSettings | None, warnings: list[str]
) -> list[Series]:
    for folder in _paths(sources):
        for inner in folder.glob("*/"):
            if is_record(inner):
                raise InputError(f"{folder}: holds records; give one of them, such as {inner}")
    log = read_log(sources, settings)
    warnings += log.warnings
    return list(log.series)


def _first_frequency(series: Sequence[Series], warnings: list[str]) -> Series | None:
    found = [one for one in series if one.quantity is Quantity.FREQUENCY]
    if len(found) > 1:
        warnings.append(
            f"playing {found[0].name}, the first of {len(found)} frequencies; "
            "--frequency LOG --set logs.frequency.column=NAME chooses another"
        )
    return found[0] if found else None


def _replay_record(
    record: RecordedTrial,
    overrides: Mapping[str, Any],
    speed: float | None,
    out: str | Path,
    watch: Watch,
) -> Replay:
    if record.lacks_observation:
        raise InputError(
            f"{record.path.parent}: cannot be replayed, because the readings of its observation "
            "were left out; run the trial again with lab.record_observation = true"
        )
    last_s, origin_s = last_cycle_s(record) or 1.0, zero_s(record)
    compared = comparison.compare(
        record,
        overrides,
        speed,
        lambda status: watch(status, status.snapshot.time_s / last_s),
        corrected_guard.evidence if corrected_guard.is_older(record) else None,
    )
    scores = score_run(record, compared.controls.model, compared.controls.guard)
    notes = comparison.caveats(record, compared) + tables.unexplained_notes(scores)
    headline = tables.record_headline(compared, origin_s) + tables.score_headline(scores)
    differences = tables.difference_table(compared, origin_s)
    frames = tables.difference_frames(compared) | tables.score_frames(scores)

    policy = compared.controls.policy.name
    page = report.new_page(
        f"Replay of {record.path.resolve().parent.name}",
        f"policy {policy} · {len(scores)} fridges · {compared.cycles} cycles",
        headline,
        notes,
    )
    if compared.differences:
        plots.plot_differences(page, compared, origin_s)
    report.add_table(page, differences)
    report.add_scores(page, scores, compared.controls.model.name)

    folder = new_result_dir(out, "replay")
    model, baseline = errors(scores)
    return Replay(
        report=page.write(folder / report.REPORT_FILE),
        files=report.export(frames, folder),
        run_dir=record.path.parent,
        decisions=compared.decisions,
        identical=not compared.differing,
        changed=compared.changed,
        differences=compared.differences,
        prediction_error_pct=model,
        baseline_error_pct=baseline,
        bound_coverage_pct=bound_coverage_pct(scores),
        fridges=scores,
        notes=notes,
        headline=headline,
        tables=[differences],
        _overrides=dict(overrides) if compared.changed else {},
        _frames=frames,
    )


def _replay_logs(
    fridges: Sequence[LoggedFridge],
    frequency: Series | None,
    overrides: Mapping[str, Any],
    *,
    start: datetime | None,
    hours: float | None,
    speed: float | None,
    out: str | Path,
    watch: Watch,
    warnings: list[str],
) -> Replay:
    chosen = playable(fridges, warnings) if fridges else []
    window = choose_window(frequency, chosen, start, hours, warnings)
    recordings = {
        fridge.name: window.recording(fridge) for fridge in fridges if fridge.shows_a_spell
    }
    fleet = [recordings[fridge.name] for fridge in chosen]
    config = field_logs.trial_config(window, fleet, overrides, speed)
    played = None
    if frequency or any(fridge.evidence is Evidence.POWER for fridge in chosen):
        played = field_logs.play(window, config, fleet, out, watch)
    scores = [score_log(fridge, config.model, config.guard) for fridge in fridges]
    notes = _evidence_notes(fridges) + tables.unexplained_notes(scores)
    headline = tables.score_headline(scores)
    shown, frames = [tables.score_table(scores)], tables.score_frames(scores)

    folder = played.trial.run_dir if played else new_result_dir(out, "replay")
    files = report.export(frames, folder)
    files += save_fleet(list(recordings.values()), folder, warnings)
    if played:
        notes = field_logs.caveats(played, fleet) + notes
        headline = tables.played_headline(played) + headline
        sheds, played_frames = tables.shed_table(played), tables.played_frames(played)
        shown.append(sheds)
        frames |= played_frames
        files += report.export(played_frames, folder)
        span = f"{window.stamp(0)} to {window.stamp(window.length_s)}"
        title = f"Replay of {frequency.name if frequency else 'fridge logs'}"
        page = report.new_page(title, f"{span} · policy {config.policy.name}", headline, notes)
        plots.plot_replay(page, played)
        report.add_table(page, sheds)
    else:
        title = f"The {config.model.name} model against logs"
        page = report.new_page(title, "Nothing is played.", headline, notes)
    report.add_scores(page, scores, config.model.name)
    if warnings:
        page.listing("What was assumed, dropped and doubted in the logs", "\n".join(warnings))
    model, baseline = errors(scores)
    return Replay(
        report=page.write(folder / report.REPORT_FILE),
        files=files,
        run_dir=folder if played else None,
        decisions=played.trace.decisions if played else 0,
        sheds=played.trace.sheds if played else [],
        reserve_w=played.trace.reserve() if played else None,
        prediction_error_pct=model,
        baseline_error_pct=baseline,
        bound_coverage_pct=bound_coverage_pct(scores),
        fridges=scores,
        notes=notes,
        warnings=warnings,
        headline=headline,
        tables=shown,
        _frames=frames,
    )


def _evidence_notes(fridges: Sequence[LoggedFridge]) -> list[str]:
    notes = []
    for evidence in (Evidence.STATE, Evidence.TURNS):
        if unmetered := [fridge for fridge in fridges if fridge.evidence is evidence]:
            names = [fridge.name for fridge in unmetered]
            powers_w = {fridge.rated_power_w or ASSUMED_POWER_W for fridge in unmetered}
            assumed = " or ".join(f"{power_w:g}" for power_w in sorted(powers_w))
            notes.append(
                f"No power is logged for {', '.join(names)}: the cycles are read from the "
                f"{evidence}, and each compressor is taken to draw {assumed} W."
            )
    return notes
