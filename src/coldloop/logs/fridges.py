"""The fridges in users' logs: which series belong together, and when each compressor ran."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from enum import StrEnum
from itertools import pairwise

import numpy as np

from coldloop.arrays import Floats
from coldloop.control.estimate.cycles import PLAUSIBLE_W, SHORTEST_RUN_S, Run
from coldloop.devices import Quantity
from coldloop.logs import Series
from coldloop.logs.names import is_plant_part
from coldloop.plant.recorded import Cue, Recording

LONGEST_RECORDING_S = 31 * 86400
"""Of a longer fridge log, only this much is played."""
ASSUMED_POWER_W = 100.0
"""Of a compressor whose power is neither logged nor given."""
SMALLEST_TURN_C = 0.5
"""A temperature must come back this far from a peak or a trough for that to count."""
_GRID_S = 20.0
_SMOOTHED_POINTS = 9


class Evidence(StrEnum):
    """What shows when a compressor runs."""

    POWER = "power"
    STATE = "logged state"
    TURNS = "temperature turns"


@dataclass(frozen=True)
class LoggedFridge:
    name: str
    evidence: Evidence
    power: Series
    """As logged, or else the rated or assumed power whenever the compressor seems to run."""
    temperature: Series | None
    states: Sequence[Series] = ()
    """Its defrost and door, if the log has them. Each counts its time from its own start."""

    @property
    def rated_power_w(self) -> float | None:
        """As the user gave it. It is used only if no power is logged."""
        return self.power.rated_power_w

    @property
    def has_known_power(self) -> bool:
        """Whether its power is logged, or follows from a logged state and the user's rating."""
        is_rated = self.evidence is Evidence.STATE and self.rated_power_w is not None
        return self.evidence is Evidence.POWER or is_rated

    @property
    def temperature_lag_s(self) -> float:
        """How much later than the power's series the temperature's begins."""
        return seconds_between(self.power, self.temperature) if self.temperature else 0.0

    @property
    def shows_a_spell(self) -> bool:
        """Whether the log shows any on or off period."""
        return self.power.duration_s >= SHORTEST_RUN_S and bool(self.power.runs)

    def recording(self, from_s: float = 0.0, cue: Cue | None = None) -> Recording:
        """The log from `from_s` on. It must show an on or an off period."""
        to_s = min(self.power.duration_s, from_s + LONGEST_RECORDING_S)
        runs = [
            Run(
                max(run.start_s, from_s) - from_s,
                min(run.end_s, to_s) - from_s,
                run.running,
                run.complete and from_s <= run.start_s and run.end_s <= to_s,
            )
            for run in self.power.runs
            if run.end_s > from_s and run.start_s < to_s
        ]
        time_s, temperature = np.arange(from_s, to_s + 1), self.temperature
        return Recording(
            self.name,
            runs or [Run(0.0, to_s - from_s, running=False, complete=False)],  # all of it is a gap
            self.power.sample(time_s),
            temperature.sample(time_s - self.temperature_lag_s) if temperature else None,
            cue,
        )


def start_of(series: Series) -> datetime:
    """A log with no zone is taken as UTC, and one with no date as beginning at a midnight."""
    start = series.start or datetime(1970, 1, 1)
    return start if start.tzinfo else start.replace(tzinfo=UTC)


def seconds_between(first: Series, second: Series) -> float:
    """From the start of one to the start of the other."""
    return start_of(second).timestamp() - start_of(first).timestamp()


def overlap(first: Series, second: Series) -> bool:
    return -second.duration_s < seconds_between(first, second) < first.duration_s


def logged_fridges(series: Sequence[Series], warnings: list[str]) -> list[LoggedFridge]:
    """A fridge for each power, and for each temperature that belongs to no power."""
    devices: dict[str, list[Series]] = defaultdict(list)
    for one in _without_plant_parts(series, warnings):
        if one.quantity is Quantity.POWER and not PLAUSIBLE_W[0] <= one.mean <= PLAUSIBLE_W[1]:
            warnings.append(f"{one.name}: no fridge draws {one.mean:.0f} W on average; left out")
        else:
            devices[one.device].append(one)
    kept = [one for own in devices.values() for one in own]
    powers, temperatures = _of(kept, Quantity.POWER), _of(kept, Quantity.TEMPERATURE)
    # A compressor that is given a rating has no logged power, so the power is another fridge's.
    is_rated = any(one.rated_power_w for one in _of(kept, Quantity.COMPRESSOR))
    if len(powers) == len(temperatures) == 1 and overlap(*powers, *temperatures) and not is_rated:
        if powers[0].device != temperatures[0].device:
            warnings.append(f"assumed that {temperatures[0].name} belongs to {powers[0].name}")
        own = devices[powers[0].device]
        states = [*_of(own, Quantity.DEFROST), *_of(own, Quantity.DOOR)]
        devices = {powers[0].device: [*powers, *temperatures, *states]}
    return [fridge for own in devices.values() for fridge in _fridges_of_device(own, warnings)]


def _without_plant_parts(series: Sequence[Series], warnings: list[str]) -> Iterator[Series]:
    """An evaporator's or a condenser's temperature is no fridge, if its log has a cabinet's."""
    temperatures = [one for one in _of(series, Quantity.TEMPERATURE) if one.column]
    with_cabinet = {one.log for one in temperatures if not is_plant_part(one.column)}
    parts = {one for one in temperatures if one.log in with_cabinet and is_plant_part(one.column)}
    for one in series:
        if one in parts:
            warnings.append(f"{one.name}: by its name, it is not the air in a fridge; left out")
        else:
            yield one


def _of(series: Sequence[Series], quantity: Quantity) -> list[Series]:
    return [one for one in series if one.quantity is quantity]


def _fridges_of_device(series: Sequence[Series], warnings: list[str]) -> Iterator[LoggedFridge]:
    powers = _of(series, Quantity.POWER)
    compressors = _of(series, Quantity.COMPRESSOR) or _of(series, Quantity.RELAY)
    states = (*_of(series, Quantity.DEFROST), *_of(series, Quantity.DOOR))
    temperatures = _of(series, Quantity.TEMPERATURE)
    cycling = powers
    if not powers and (temperatures or _of(series, Quantity.COMPRESSOR)):
        cycling = compressors
    if len(cycling) == 1:
        one, temperature = cycling[0], next(iter(temperatures), None)
        if temperature and len(temperatures) > 1:
            warnings.append(
                f"{one.device}: has {len(temperatures)} temperatures, and {temperature.name} was "
                "taken; --column chooses another"
            )
        if powers:
            yield LoggedFridge(_name(one), Evidence.POWER, _repeated(one), temperature, states)
        else:
            power = _assumed_power(one, one.time_s, one.values)
            yield LoggedFridge(_name(one), Evidence.STATE, power, temperature, states)
        return
    for power in powers:
        yield LoggedFridge(power.name, Evidence.POWER, _repeated(power), None, states)
    for temperature in temperatures:
        name = temperature.name if len(series) > 1 else _name(temperature)
        power = _assumed_power(temperature, *running_from_turns(temperature))
        yield LoggedFridge(name, Evidence.TURNS, power, temperature, states)


def _name(series: Series) -> str:
    """Without the quantity if that leaves the user's own spelling."""
    return series.device if series.name.startswith(series.device) else series.name


def _assumed_power(like: Series, time_s: Floats, running: Floats) -> Series:
    power_w = running * (like.rated_power_w or ASSUMED_POWER_W)
    return _repeated(replace(like, quantity=Quantity.POWER, time_s=time_s, values=power_w))


def _repeated(power: Series) -> Series:
    """Repeat each value while it holds, as a plug does, so that it is not taken for a gap."""
    time_s = np.union1d(power.time_s, np.arange(0, power.duration_s, _GRID_S))
    return replace(power, time_s=time_s, values=power.sample(time_s))


def running_from_turns(temperature: Series) -> tuple[Floats, Floats]:
    """Times, with 1 from each peak to the next trough, 0 on the way back, and NaN if unknown."""
    time_s = np.append(np.arange(0, temperature.duration_s, _GRID_S), temperature.duration_s)
    running = np.full(len(time_s), np.nan)
    valid = ~np.isnan(temperature.values)
    covered = ~np.isnan(temperature.sample(time_s))
    edges = np.flatnonzero(np.diff(covered, prepend=False, append=False))
    for first, last in edges.reshape(-1, 2):
        level_c = np.interp(
            time_s[first:last], temperature.time_s[valid], temperature.values[valid]
        )
        padded = np.pad(level_c, _SMOOTHED_POINTS // 2, mode="edge")
        smooth_c = np.convolve(padded, np.full(_SMOOTHED_POINTS, 1 / _SMOOTHED_POINTS), "valid")
        for begin, end in pairwise(_turns(smooth_c.tolist())):
            running[first + begin : first + end] = smooth_c[end] < smooth_c[begin]
    return time_s, running


def _turns(levels_c: Sequence[float]) -> Iterator[int]:
    """The indices of peaks and troughs in turn. The first and the last may be no true turn."""
    low = high = 0
    rising = None
    for index, level_c in enumerate(levels_c):
        if level_c < levels_c[low]:
            low = index
        if level_c > levels_c[high]:
            high = index
        if rising is not True and level_c > levels_c[low] + SMALLEST_TURN_C:
            yield low
            rising, high = True, index
        elif rising is not False and level_c < levels_c[high] - SMALLEST_TURN_C:
            yield high
            rising, low = False, index
    yield high if rising else low
