"""The figures of a script's events, as the terminal and the reports give them."""

from collections.abc import Sequence
from statistics import fmean

from coldloop.metrics.events import EventResult
from coldloop.metrics.trial import NEVER_RESTORED, TrialResult
from coldloop.reports.cells import shown
from coldloop.site.events import ScriptEvent

EVENT_TITLES = {
    "nadir_hz": ("Nadir", "Hz", ".3f"),
    "peak_hz": ("Peak", "Hz", ".3f"),
    "rocof_hz_per_s": ("Rate of change", "Hz/s", ".3f"),
    "restore_time_s": ("Back after", "s", ".0f"),
    "rms_error_hz": ("RMS error", "Hz", ".3f"),
    "settled_hz": ("Settled at", "Hz", ".3f"),
}
"""Each figure's title, unit and format."""
EVENTS_EXPLAINED = (
    "An event's figures run from its start to the next event, or to the end of control. The "
    "frequency is back once it stays near nominal for 10 s, unless it then leaves for 30 s or more."
)


def event_name(number: int, event: EventResult | ScriptEvent) -> str:
    """Such as "2: +400 W at 300 s"."""
    parts = [f"{event.trip} trips"] if event.trip else []
    if event.load_w is not None:
        parts.append(f"{event.load_w:+,.10g} W")
    name = f"{number}: {' and '.join(parts) or 'a mark'} at {event.at_s:g} s"
    return f"{name} for {event.for_s:g} s" if event.for_s else name


def events_table(results: Sequence[TrialResult]) -> tuple[list[str], list[list[str]]]:
    """A header, and a row for each event with its means over `results`."""
    rows = []
    for number, events in enumerate(zip(*(one.events for one in results), strict=True), 1):
        rows.append([event_name(number, events[0]), *(_cell(events, key) for key in EVENT_TITLES)])
    return ["Event", *(title for title, _, _ in EVENT_TITLES.values())], rows


def _cell(events: Sequence[EventResult], key: str) -> str:
    _, unit, form = EVENT_TITLES[key]
    values = [value for event in events if (value := getattr(event, key)) is not None]
    mean = shown(fmean(values) if values else None, f"z{form}", unit)
    never = sum(event.was_never_restored for event in events)
    if key != "restore_time_s" or not never:
        return mean
    return f"{mean} ({never} {NEVER_RESTORED})" if values else NEVER_RESTORED


def release_sentence(results: Sequence[TrialResult]) -> str:
    """What the frequency did after control in these trials. Empty if none got that far."""
    releases = [one.release for one in results if one.release]
    if not releases:
        return ""
    nadir_hz, peak_hz = min(one.nadir_hz for one in releases), max(one.peak_hz for one in releases)
    return (
        f"In the release after control, the frequency lay between {nadir_hz:.3f} and "
        f"{peak_hz:.3f} Hz. The nadir leaves that out."
    )
