"""Putting a series in order, and marking where it has nothing that can be believed."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from coldloop.control.cycles import LONGEST_GAP_S, RUNNING_ABOVE_W
from coldloop.control.snapshot import Floats
from coldloop.devices import Quantity
from coldloop.errors import InputError
from coldloop.records.logs.grid import Flags, Ints
from coldloop.records.logs.layout import counted
from coldloop.records.logs.stamps import SECOND
from coldloop.records.logs.units import nearest_mains_hz, spread

ON_CHANGE_HOLD_S = 3 * 3600.0
"""Longer than a compressor rests, during which a log of changes has no row."""
_SHORTEST_GAP_S = {Quantity.FREQUENCY: 10.0, Quantity.POWER: LONGEST_GAP_S}
_SHORTEST_SLOW_GAP_S = 900.0
_PERIODS_IN_A_GAP = 5
_STUCK_S = {Quantity.FREQUENCY: 120, Quantity.POWER: 6 * 3600, Quantity.TEMPERATURE: 6 * 3600}
_PLAUSIBLE_C = (-100.0, 70.0)
_NORMAL, _DOUBTFUL, _COLLAPSED = 0.01, 0.05, 0.1
"""Shares of the nominal frequency. Generators trip at about the second."""

Place = Callable[[int], str]
"""Names the line of an index."""


class Doubt(NamedTuple):
    where: Flags
    why: str


def usual_step(time: Ints) -> float:
    """In seconds; zero if all rows have one time."""
    steps = np.diff(time)
    steps = steps[steps > 0]
    return float(np.median(steps[:: len(steps) // 50_000 * 2 + 1])) / SECOND if len(steps) else 0.0


def in_order(time: Ints, dated: bool, place: Place, notes: list[str]) -> Ints | slice:
    """The order that sorts the rows by time."""
    steps = np.diff(time)
    back = np.flatnonzero(steps < 0)
    if not len(back):
        return slice(None)
    worst = int(steps.argmin())
    far_s = -steps[worst] / SECOND
    if not dated and far_s > 10 * usual_step(time):
        raise InputError(
            f"{place(worst + 1)}: the time starts again, {far_s:g} s earlier; split the file there"
        )
    notes.append(
        f"the time steps back {counted(len(back), 'time')}, by up to {far_s:g} s at "
        f"{place(worst + 1)}; sorted the rows"
        + ("; if the clocks went back there, give --timezone" if 1800 < far_s <= 3600 else "")
    )
    return np.argsort(time, kind="stable")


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
        raise InputError(f"more rows share a stamp than fit at --period {period_s:g}; check it")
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
    voltage: Floats | None,
    nominal_hz: float | None,
    notes: list[str],
) -> Iterator[Doubt]:
    """Readings to leave out. Each kind is looked for once the caller has blanked the last."""
    if quantity is Quantity.FREQUENCY:
        nominal_hz = nominal_hz or nearest_mains_hz(values) or float(np.median(spread(values)))
        yield Doubt(
            _blackout(values, nominal_hz, voltage),
            "a meter's false readings in a blackout: the frequency collapses or the voltage is gone",
        )
        if (far := np.abs(values - nominal_hz) > _DOUBTFUL * nominal_hz).any():
            notes.append(
                f"kept {counted(far.sum(), 'reading')} more than {_DOUBTFUL:.0%} from "
                f"{nominal_hz:g} Hz, which only an island survives"
            )
    elif quantity is Quantity.TEMPERATURE:
        lowest, highest = _PLAUSIBLE_C
        yield Doubt((values < lowest) | (values > highest), "an implausible temperature")
    if quantity in _STUCK_S:
        stuck = _stuck(time, values, _STUCK_S[quantity])
        resting = values <= RUNNING_ABOVE_W if quantity is Quantity.POWER else False
        yield Doubt(stuck & ~np.asarray(resting), "the value is stuck")


def _blackout(frequency_hz: Floats, nominal_hz: float, voltage: Floats | None) -> Flags:
    """Whole excursions that end in a collapse: the fall cannot be told from the meter's decay."""
    away = np.abs(frequency_hz - nominal_hz)
    dead: Flags = away > _COLLAPSED * nominal_hz
    if voltage is not None and len(some := spread(voltage)):
        dead |= voltage < 0.2 * np.percentile(some, 99)
    if not dead.any():
        return dead
    normal = (away <= _NORMAL * nominal_hz) & ~dead
    # A lone wild reading in the midst of a real event condemns only itself.
    lasting = dead & np.append(dead[1:], False)
    excursion = np.cumsum(normal)
    return dead | (~normal & np.isin(excursion, excursion[lasting]))


def _stuck(time: Ints, values: Floats, shortest_s: float) -> Flags:
    """Repeats of one value, far longer than usual in a series that otherwise wavers.

    A test signal of steps and ramps holds its values too, but it does not waver.
    """
    stuck = np.zeros(len(values), bool)
    valid = np.flatnonzero(~np.isnan(values))
    changes = np.diff(values[valid])
    firsts = np.flatnonzero(np.concatenate([[len(valid) > 0], changes != 0]))
    counts = np.diff(firsts, append=len(valid))
    long = np.flatnonzero(counts >= 20)
    if (
        not len(long)
        or np.count_nonzero(np.diff(changes[changes != 0] > 0)) < 20 + len(firsts) / 10
    ):
        return stuck
    for run in long[counts[long] >= 10 * np.percentile(counts, 90)]:
        rows = valid[firsts[run] : firsts[run] + counts[run]]
        stuck[rows[1:]] = time[rows[-1]] - time[rows[0]] >= shortest_s * SECOND
    return stuck


def mark_gaps(
    time_s: Floats,
    values: Floats,
    quantity: Quantity,
    period_s: float,
    hold_s: float | None,
    notes: list[str],
) -> tuple[Floats, Floats]:
    """End the last value before each gap with a NaN.

    In a log of changes, repeat a value just before the next: that shows it to have lasted.
    """
    shortest_s = _SHORTEST_GAP_S.get(quantity, _SHORTEST_SLOW_GAP_S)
    longest_s = hold_s or max(shortest_s, _PERIODS_IN_A_GAP * period_s)
    if quantity is Quantity.REQUEST and not hold_s:
        return time_s, values
    steps_s = np.diff(time_s)
    rows = np.flatnonzero(steps_s > (min(longest_s, 10.0) if hold_s else longest_s))
    if not len(rows):
        return time_s, values
    gap = steps_s[rows] > longest_s
    if gap.any():
        notes.append(
            f"no value in {counted(gap.sum(), 'gap')} of more than {longest_s:g} s, the longest "
            f"{steps_s.max():.0f} s"
            + ("" if hold_s else "; if only changes are logged, give --hold")
        )
    ends_s = time_s[rows] + min(period_s, longest_s)
    return (
        np.insert(time_s, rows + 1, np.where(gap, ends_s, time_s[rows + 1] - 1)),
        np.insert(values, rows + 1, np.where(gap, np.nan, values[rows])),
    )
