"""From energy to mean power: the energy of each interval, or the readings of a counter."""

import re

import numpy as np

from coldloop.arrays import Flags, Floats, Ints
from coldloop.control.estimate.cycles import RUNNING_ABOVE_W
from coldloop.errors import InputError
from coldloop.logs import names
from coldloop.logs.layout import counted
from coldloop.logs.time_units import SECOND

LONGEST_PERIOD_FOR_CYCLES_S = 300.0
"""An on period lasts about ten minutes, and it takes two rows to show one."""
_LONGEST_PERIOD_S = 8 * 86400.0
_COUNTER_WORDS = frozenset(
    {"total", "cumulative", "accumulated", "counter", "meter", "today", "zahlerstand", "lifetime"}
)
_INTERVAL_WORDS = frozenset({"per", "last", "interval", "delta", "hourly", "daily", "period"})
_STATED_PERIOD = re.compile(r"(?:per|last) (?:(\d+) )?(min|minute|h|hr|hour|day)s?\b")


def to_power(
    time: Ints, energy_wh: Floats, name: str, kind: str | None, notes: list[str]
) -> Floats:
    """The mean power in W from each row to the next. Time must not run backward.

    `kind` is "counter" or "interval" if the user has said which. A counter's last row only ends
    an interval, so the result is then shorter than `time`.
    """
    stamps, which = np.unique(time, return_inverse=True)
    if len(stamps) < 2:
        raise InputError("holds energy at only one time, which gives no power; export more rows")
    last_wh = np.full(len(stamps), np.nan)
    valid = ~np.isnan(energy_wh)
    last_wh[which[valid]] = energy_wh[valid]
    steps_s = np.diff(stamps) / SECOND
    period_s = float(np.median(steps_s))
    if period_s > _LONGEST_PERIOD_S:
        raise InputError(
            f"holds only summaries of energy, {period_s / 86400:.0f} days apart, and no readings; "
            "export a shorter interval"
        )
    if (kind or _kind(last_wh[~np.isnan(last_wh)], name)) == "counter":
        notes.append("read as an energy counter, and converted to the mean power between rows")
        power_w = _from_counter(stamps / SECOND, last_wh, period_s, notes)
        power_w = power_w[which[which < len(stamps) - 1]]
    else:
        if np.count_nonzero(energy_wh[valid] != last_wh[which[valid]]) > len(time) / 10:
            raise InputError(
                "holds energy, and several rows share a stamp; "
                "give the seconds between rows with --period"
            )
        lengths_s = _stated_period_s(name) or _interval_lengths_s(steps_s, period_s)[which]
        power_w = energy_wh * 3600 / lengths_s
        notes.append(
            "read as the energy of each interval, and converted to mean power; "
            "assumed that a stamp is the start of its interval"
        )
    if np.isnan(power_w).all():
        raise InputError("holds too few readings of energy to give a power; export more rows")
    _warn_if_coarse(energy_wh[valid], period_s, notes)
    return np.round(power_w, 6)


def _kind(energy_wh: Floats, name: str) -> str:
    """A counter climbs in many steps and seldom falls. The name decides only if that does not."""
    changes = np.diff(energy_wh)
    rises = np.sort(changes[changes > 0])
    falls = -changes[changes < -1e-3 * np.abs(energy_wh[:-1])]  # a last digit may flicker
    if len(falls) >= 2 and len(rises):
        # A compressor's start gains in one or two steps what its stop loses.
        starts = np.median(rises[-len(falls) :]) > falls.max() / 2.5
        if len(rises) <= 2 * len(falls) and (starts or len(falls) >= 5):
            return "interval"
        if starts and len(rises) < 20 * len(falls):
            return "interval"
    if len(rises) >= max(3, 4 * len(falls)) or not energy_wh.any():
        return "counter"
    if names.has(name, _INTERVAL_WORDS):
        return "interval"
    if names.has(name, _COUNTER_WORDS) and not len(falls):
        return "counter"
    raise InputError(
        "holds energy, and its values do not show whether they are a counter's or each "
        "interval's; give --energy counter or --energy interval"
    )


def _from_counter(time_s: Floats, energy_wh: Floats, period_s: float, notes: list[str]) -> Floats:
    rows = np.flatnonzero(~np.isnan(energy_wh))
    power_w = np.full(len(time_s), np.nan)
    if len(rows) < 2:
        return power_w
    changes = np.diff(energy_wh[rows])
    ends = np.arange(1, len(rows))
    if period_s < LONGEST_PERIOD_FOR_CYCLES_S and _moves_seldom(changes):
        notes.append(
            "the counter moves less often than it is logged, so each step was spread over the "
            "time since the last, which may hide cycles"
        )
        # The rows after its last step have gained less than a step, and count as no power.
        ends = np.union1d(ends[changes != 0], ends[-1:])
    edges = np.append(0, ends)
    mean_w = np.diff(energy_wh[rows[edges]]) * 3600 / np.diff(time_s[rows[edges]])
    if (unknown := _resets(mean_w)).any():
        notes.append(
            f"no power in {counted(unknown.sum(), 'interval')} where the counter was reset or leapt"
        )
        mean_w[unknown] = np.nan
    power_w[rows[:-1]] = np.repeat(mean_w, np.diff(edges))
    return power_w


def _moves_seldom(changes: Floats) -> bool:
    """Whether the counter's steps stand alone, each shorter than any on period."""
    steps = np.flatnonzero(changes > 0)
    return len(steps) >= 5 and bool((np.diff(steps) > 1).mean() > 0.6)


def _resets(mean_w: Floats) -> Flags:
    """Where the counter fell, and the leap by which it came to a false reading or back from one."""
    unknown: Flags = mean_w < 0
    if unknown.any() and (mean_w > 0).any():
        moving = np.flatnonzero(mean_w)
        fell = np.pad(unknown[moving], 1)
        leapt = mean_w[moving] > 10 * np.percentile(mean_w[mean_w > 0], 75, method="lower")
        unknown[moving[leapt & (fell[:-2] | fell[2:])]] = True
    return unknown


def _stated_period_s(name: str) -> float | None:
    """From a name like `Energy in the last 30 mins`."""
    if match := _STATED_PERIOD.search(" ".join(names.words(name))):
        return int(match[1] or 1) * names.SECONDS_IN[match[2]]
    return None


def _interval_lengths_s(steps_s: Floats, period_s: float) -> Floats:
    """For each row. A missing row makes no interval longer, but the period may change for good."""
    is_usual = np.abs(steps_s / period_s - 1) <= 0.1
    stretch = np.append(0, np.cumsum(np.abs(steps_s[1:] / steps_s[:-1] - 1) > 0.1))
    lasts = np.bincount(stretch)[stretch] >= 4
    periods = steps_s / period_s
    skips_rows = (periods > 1.5) & (np.abs(periods - np.round(periods)) <= 0.1)
    if (is_usual | lasts | skips_rows).mean() < 0.8:
        raise InputError(
            "holds energy at uneven times, so the length of each interval is unknown; "
            "export the power, a counter, or even intervals"
        )
    steady_s = np.where(is_usual, period_s, np.where(lasts, steps_s, np.nan))
    before_s, after_s = np.append(np.nan, steady_s), np.append(steady_s, np.nan)
    lengths_s: Floats = np.fmax(before_s, after_s)
    between_gaps = np.append(True, skips_rows) & np.append(skips_rows, True)
    lengths_s[np.isnan(lengths_s) & between_gaps] = period_s
    lengths_s[np.abs(before_s / after_s - 1) > 0.25] = np.nan  # it may belong to either period
    return lengths_s


def _warn_if_coarse(energy_wh: Floats, period_s: float, notes: list[str]) -> None:
    if period_s > LONGEST_PERIOD_FOR_CYCLES_S:
        notes.append(
            f"a period of {period_s / 60:.4g} min is too long to show a compressor's cycles; "
            f"export {LONGEST_PERIOD_FOR_CYCLES_S / 60:g} min or less if you can"
        )
        return
    for digit_wh in (100, 10, 1, 0.1):
        digits = energy_wh / digit_wh
        if energy_wh.any() and np.abs(digits - np.round(digits)).max() < 1e-6:
            if (step_w := digit_wh * 3600 / period_s) > RUNNING_ABOVE_W:
                notes.append(
                    f"the energy is rounded to {digit_wh:g} Wh, which is {step_w:.0f} W over "
                    "one period; the cycles may be false"
                )
            return
