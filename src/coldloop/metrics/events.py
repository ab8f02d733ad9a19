"""The figures of each event of a script, from a frequency's readings. No I/O.

`TrialConfig.events` lists a script's events, and `figures_of_events` gives the figures of all.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from coldloop.arrays import Flags, Floats
from coldloop.site.events import ScriptEvent

LOW_HZ = 0.02
"""A frequency this close to nominal needs no restoring. That is well above a meter's noise."""
RATE_GAUGE = "load_step_rocof_hz_per_s"
"""The simulated island's true rate of change, given once in the cycle after each step of load."""
COLLAPSE_GAUGE = "grid_collapsed"
"""Given once, in the cycle after a simulated grid has collapsed."""
_STAYS_S = 10.0
"""The frequency is restored once it stays back for this long. A governor's swing is shorter."""
_RELAPSE_S = 30.0
"""A return does not count if the frequency is later away for this long. An inrush is shorter."""
_RATE_OVER_S = 0.5
_RATE_WITHIN_S = 5.0
"""The rate of change is sought this soon after the event, which leaves a dump load time to act."""
_SETTLED_SHARE = 0.2


@dataclass(frozen=True)
class EventResult:
    """An event, and the frequency from then until the next event or the end of control.

    Every figure is None if the meter gave no reading in that time.
    """

    at_s: float
    """From the start of the script."""
    load_w: float | None = None
    for_s: float | None = None
    trip: str | None = None
    nadir_hz: float | None = None
    peak_hz: float | None = None
    rocof_hz_per_s: float | None = None
    """The rate of change of frequency just after the event. It is negative for a fall."""
    restore_time_s: float | None = None
    """From the event until the frequency was back. 0 if it never left, None if it stayed away."""
    rms_error_hz: float | None = None
    settled_hz: float | None = None
    """The median over the last fifth of the time until the load next changed."""

    @property
    def was_never_restored(self) -> bool:
        return self.restore_time_s is None and self.nadir_hz is not None


def figures_of_events(
    events: Sequence[ScriptEvent],
    time_s: Floats,
    frequency_hz: Floats,
    *,
    nominal_hz: float,
    within_hz: float,
    end_s: float = math.inf,
) -> list[EventResult]:
    """The figures of each of `events`. The other arguments are those of `figures_of_event`."""
    return [
        figures_of_event(
            event,
            time_s,
            frequency_hz,
            nominal_hz=nominal_hz,
            within_hz=within_hz,
            end_s=event_end_s(event, events, end_s),
        )
        for event in events
    ]


def event_end_s(event: ScriptEvent, events: Sequence[ScriptEvent], control_end_s: float) -> float:
    """When the figures of `event` end: at the next of `events`, or at the end of control."""
    later_s = [*(other.at_s for other in events), control_end_s]
    return min((time_s for time_s in later_s if time_s > event.at_s), default=math.inf)


def figures_of_event(
    event: ScriptEvent,
    time_s: Floats,
    frequency_hz: Floats,
    *,
    nominal_hz: float,
    within_hz: float,
    end_s: float = math.inf,
) -> EventResult:
    """One event's figures.

    Args:
        event: What happened.
        time_s: The readings' times from the start of the script, in order. They may begin before
            the event and go on after `end_s`.
        frequency_hz: The readings, with NaN for a gap.
        nominal_hz: The frequency to restore.
        within_hz: How close to nominal counts as restored: `script.restored_within_hz`.
        end_s: Readings from this time on are left out.
    """
    is_used = np.isfinite(frequency_hz) & (time_s < end_s)
    time_s, frequency_hz = time_s[is_used], frequency_hz[is_used]
    first = int(time_s.searchsorted(event.at_s))
    if first == len(time_s):
        return EventResult(**event.model_dump())
    direction = 1.0 if (event.load_w or 0.0) < 0 else -1.0
    after_s, after_hz = time_s[first:] - event.at_s, frequency_hz[first:]
    error_hz = after_hz - nominal_hz
    return EventResult(
        **event.model_dump(),
        nadir_hz=float(after_hz.min()),
        peak_hz=float(after_hz.max()),
        rocof_hz_per_s=_steepest_hz_per_s(time_s - event.at_s, frequency_hz, direction),
        restore_time_s=_restore_time_s(after_s, direction * error_hz, max(within_hz, LOW_HZ)),
        rms_error_hz=math.sqrt(float(np.mean(error_hz**2))),
        settled_hz=_settled_hz(after_s, after_hz, event.for_s or math.inf),
    )


def _steepest_hz_per_s(after_s: Floats, frequency_hz: Floats, direction: float) -> float | None:
    """The steepest slope in the event's `direction` between readings at least 0.5 s apart."""
    ends = np.flatnonzero((after_s > 0) & (after_s <= _RATE_WITHIN_S))
    starts = after_s.searchsorted(after_s[ends] - 0.99 * _RATE_OVER_S) - 1
    is_usable = (starts >= 0) & (after_s[starts] >= -_RATE_WITHIN_S)
    starts, ends = starts[is_usable], ends[is_usable]
    if not len(ends):
        return None
    slopes = (frequency_hz[ends] - frequency_hz[starts]) / (after_s[ends] - after_s[starts])
    return float(slopes[(direction * slopes).argmax()])


def _restore_time_s(after_s: Floats, pushed_hz: Floats, band_hz: float) -> float | None:
    """`pushed_hz` is the deviation in the direction in which the event pushes the frequency.

    The other side counts only if the frequency never left the band on this one, as when a step down
    relieves an overload.
    """
    for is_away in (pushed_hz > band_hz, pushed_hz < -band_hz):
        if is_away.any():
            return _back_s(after_s, is_away)
    return 0.0


def _back_s(after_s: Floats, is_away: Flags) -> float | None:
    """The first return that lasts, or lasts to the last reading, and that has no relapse."""
    changes_s = after_s[np.diff(is_away, prepend=False)].tolist()
    leaves_s, returns_s = changes_s[::2], changes_s[1::2]
    back_s = None
    for number, left_s in enumerate(leaves_s):
        has_returned = number < len(returns_s)
        until_s = returns_s[number] if has_returned else after_s[-1]
        if until_s - left_s >= _RELAPSE_S:
            back_s = None
        leaves_again_s = leaves_s[number + 1] if number + 1 < len(leaves_s) else math.inf
        if back_s is None and has_returned and leaves_again_s - until_s >= _STAYS_S:
            back_s = float(until_s)
    return back_s


def _settled_hz(after_s: Floats, frequency_hz: Floats, for_s: float) -> float | None:
    last_s = min(for_s, after_s[-1])
    last_hz = frequency_hz[(after_s >= (1 - _SETTLED_SHARE) * last_s) & (after_s <= last_s)]
    return float(np.median(last_hz)) if len(last_hz) else None
