"""Putting a series in order, and marking where it has nothing that can be believed."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from coldloop.arrays import Flags, Floats, Ints
from coldloop.control.estimate.cycles import LONGEST_GAP_S, is_running
from coldloop.devices import Quantity
from coldloop.errors import InputError
from coldloop.logs.layout import counted
from coldloop.logs.time_units import SECOND
from coldloop.logs.units import nearest_mains_hz, spread

ON_CHANGE_HOLD_S = 3 * 3600.0
"""Longer than an off period, during which a log of changes has no row."""
_SHORTEST_GAP_S = {Quantity.FREQUENCY: 10.0, Quantity.POWER: LONGEST_GAP_S}
_SHORTEST_SLOW_GAP_S = 900.0
_PERIODS_IN_A_GAP = 5
_CLOCK_CORRECTION_S = 60.0
_STUCK_S = {Quantity.FREQUENCY: 120, Quantity.POWER: 6 * 3600, Quantity.TEMPERATURE: 6 * 3600}
_FEWEST_STUCK = 20
_PLAUSIBLE_C = (-100.0, 70.0)
_NORMAL, _DOUBTFUL, _COLLAPSED = 0.01, 0.05, 0.1
"""Shares of the nominal frequency. Generators trip at about the second."""


_FALSE_READINGS = "false readings, as a meter gives in a blackout"


class Doubt(NamedTuple):
    where: Flags
    why: str


def usual_step(time: Ints) -> float:
    """In seconds; zero if all rows have one time."""
    stride = len(time) // 50_000 * 2 + 1
    steps = time[1::stride] - time[:-1:stride]
    return float(np.median(steps[steps > 0])) / SECOND if (steps > 0).any() else 0.0


def in_order(
    rows: Ints, time: Ints, dated: bool, line: Callable[[int], str], notes: list[str]
) -> tuple[Ints, Ints]:
    """The rows and their times, such that time never runs backward."""
    if not (back := np.count_nonzero(time[1:] < time[:-1])):
        return rows, time
    steps = np.diff(time)
    far_s, place = -steps.min() / SECOND, line(rows[steps.argmin() + 1])
    if not dated and far_s > 10 * usual_step(time):
        raise InputError(
            f"{place}: the time starts again, {far_s:g} s earlier; split the file at that line"
        )
    note = f"the time steps back {counted(back, 'time')}, by up to {far_s:g} s at {place}"
    latest = np.maximum.accumulate(time)
    if far_s <= _CLOCK_CORRECTION_S and np.count_nonzero(time < latest) > 3 * back:
        # Sorting would shuffle the rows from before the correction into those after it.
        notes.append(f"{note}; assumed a corrected clock, and kept the rows' order")
        return rows, latest
    remedy = "; if the clocks went back there, give --timezone" if 1800 < far_s <= 3600 else ""
    notes.append(f"{note}; sorted the rows{remedy}")
    order = np.argsort(time, kind="stable")
    return rows[order], time[order]


def refine(time: Ints, period_s: float) -> Ints:
    """Spread the rows that share a coarse stamp, as a spreadsheet leaves when it drops seconds."""
    firsts = np.flatnonzero(np.diff(time, prepend=time[0] - 1))
    if len(firsts) > len(time) / 2:
        return time
    counts, period = np.diff(firsts, append=len(time)), round(period_s * SECOND)
    spread_out: Ints = time + (np.arange(len(time)) - np.repeat(firsts, counts)) * period
    if len(firsts) > 2:  # the log began part of the way through its first stamp
        spread_out[: counts[0]] += max(counts[1] - counts[0], 0) * period
    if (np.diff(spread_out) < 0).any():
        raise InputError(
            f"more rows share a stamp than fit at --period {period_s:g}; give a shorter period"
        )
    return spread_out


def merge_repeats(time: Ints, values: Floats, notes: list[str]) -> tuple[Ints, Floats]:
    """Of rows with one stamp, the last that has a value stands."""
    last = np.append(time[1:] != time[:-1], True)
    if last.all():
        return time, values
    repeats = len(time) - int(last.sum())
    coarse = "; if the stamps are too coarse, give --period" if repeats >= len(time) / 2 else ""
    notes.append(f"merged {counted(repeats, 'repeated stamp')}, keeping the last value{coarse}")
    latest = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(time))))[last]
    return time[last], np.where(time[latest] == time[last], values[latest], np.nan)


def doubts(
    time: Ints,
    values: Floats,
    quantity: Quantity,
    dead: Flags,
    nominal_hz: float | None,
    notes: list[str],
) -> Iterator[Doubt]:
    """Readings to leave out. Each kind is looked for once the caller has blanked the last.

    `dead` is where a frequency meter is known to have had no voltage.
    """
    if quantity is Quantity.FREQUENCY:
        nominal_hz = nominal_hz or nearest_mains_hz(values) or float(np.median(spread(values)))
        yield Doubt(_blackout(values, nominal_hz, dead), _FALSE_READINGS)
        if (far := _beyond(values, nominal_hz, _DOUBTFUL)).any():
            notes.append(
                f"kept {counted(far.sum(), 'reading')} more than {_DOUBTFUL:.0%} from "
                f"{nominal_hz:g} Hz, which is believable only on an island grid"
            )
    elif quantity is Quantity.TEMPERATURE:
        lowest, highest = _PLAUSIBLE_C
        yield Doubt((values < lowest) | (values > highest), "an implausible temperature")
    if quantity in _STUCK_S:
        stuck = _stuck(time, values, _STUCK_S[quantity])
        if quantity is Quantity.POWER:  # in an off period the power is rightly constant
            stuck &= is_running(values)
        yield Doubt(stuck, "the value is stuck")


def _beyond(frequency_hz: Floats, nominal_hz: float, share: float) -> Flags:
    return (frequency_hz < nominal_hz * (1 - share)) | (frequency_hz > nominal_hz * (1 + share))


def _blackout(frequency_hz: Floats, nominal_hz: float, dead: Flags) -> Flags:
    """Whole excursions that end in a collapse: the fall cannot be told from the meter's decay."""
    dead = dead | _beyond(frequency_hz, nominal_hz, _COLLAPSED)
    if not dead.any():
        return dead
    normal = (np.abs(frequency_hz - nominal_hz) <= _NORMAL * nominal_hz) & ~dead
    # A lone wild reading within a real event is left out alone, and the event is kept.
    lasting = dead & np.append(dead[1:], False)
    excursion = np.cumsum(normal)
    return dead | (~normal & np.isin(excursion, excursion[lasting]))


def _stuck(time: Ints, values: Floats, shortest_s: float) -> Flags:
    """Repeats of one value, far longer than usual in a series that otherwise wavers.

    A test signal of steps and ramps holds its values too, but it does not waver.
    """
    stuck = np.zeros(len(values), bool)
    span = _FEWEST_STUCK // 2  # any stuck stretch holds a whole one of these spans
    spans = values[: len(values) // span * span].reshape(-1, span)
    spans = spans[~(spans[:, 0] < spans[:, -1]) & ~(spans[:, 0] > spans[:, -1])]
    if not (np.fmin.reduce(spans, axis=1) == np.fmax.reduce(spans, axis=1)).any():
        return stuck
    valid = np.flatnonzero(~np.isnan(values))
    changes = np.diff(values[valid])
    firsts = np.flatnonzero(np.concatenate([[True], changes != 0]))
    counts = np.diff(firsts, append=len(valid))
    reversals = np.count_nonzero(np.diff(changes[changes != 0] > 0))
    if reversals < 20 + len(firsts) / 10:
        return stuck
    for stretch in np.flatnonzero(counts >= max(_FEWEST_STUCK, 10 * np.percentile(counts, 90))):
        rows = valid[firsts[stretch] : firsts[stretch] + counts[stretch]]
        stuck[rows[1:]] = time[rows[-1]] - time[rows[0]] >= shortest_s * SECOND
    return stuck


def _repeats(values: Floats) -> bool:
    return bool((values[1:] == values[:-1]).any())


def mark_gaps(
    time_s: Floats,
    values: Floats,
    quantity: Quantity,
    period_s: float,
    hold_s: float | None,
    notes: list[str],
    marked_step_s: float | None = None,
) -> tuple[Floats, Floats]:
    """End the last value before each gap with a NaN.

    In a log of changes, repeat a value just before the next: that shows it to have lasted.
    `marked_step_s` is given for a series whose gaps were marked before: a step of up to that
    length, or one that follows a NaN, is left as it is.
    """
    shortest_s = _SHORTEST_GAP_S.get(quantity, _SHORTEST_SLOW_GAP_S)
    longest_s = hold_s or max(shortest_s, _PERIODS_IN_A_GAP * period_s)
    if quantity is Quantity.REQUEST and not hold_s:
        return time_s, values
    steps_s = np.diff(time_s)
    rows = np.flatnonzero(steps_s > (min(longest_s, 10.0) if hold_s else longest_s))
    if marked_step_s is not None and not hold_s:
        rows = rows[(steps_s[rows] > marked_step_s) & ~np.isnan(values[rows])]
    if not len(rows):
        return time_s, values
    gap = steps_s[rows] > longest_s
    if gap.any():
        # A log of changes has rows at uneven times, or never the same value twice running.
        is_even = (np.abs(steps_s - period_s) <= 0.01 * period_s).mean() > 0.9
        notes.append(
            f"no value in {counted(gap.sum(), 'gap')} of more than {longest_s:g} s, the longest "
            f"{steps_s.max():.0f} s"
            + (
                ""
                if hold_s or (is_even and _repeats(values))
                else "; if only changes are logged, give --hold SECONDS"
            )
        )
    if (held := ~gap & (steps_s[rows] > shortest_s)).any():
        notes.append(
            f"assumed no change in {counted(held.sum(), 'silence')} of up to "
            f"{steps_s[rows][held].max():.0f} s; --hold sets how long a value may hold"
        )
    ends_s = time_s[rows] + min(period_s, longest_s)
    return (
        np.insert(time_s, rows + 1, np.where(gap, ends_s, time_s[rows + 1] - 1)),
        np.insert(values, rows + 1, np.where(gap, np.nan, values[rows])),
    )
