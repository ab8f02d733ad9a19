"""Recordings in the place of devices: a trial's logs, and the driver that plays a signal."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from coldloop.control.cycles import SHORTEST_RUN_S
from coldloop.control.snapshot import Floats
from coldloop.devices import Clock, Device, Driver, Quantity, Reading
from coldloop.errors import InputError
from coldloop.plant.recorded import Recording
from coldloop.records.logs import LogSettings, Series, read_log
from coldloop.trial.config import LogsSettings

LONGEST_RECORDING_S = 31 * 86400
"""Of a longer fridge log, only this much is played."""


class Signal(NamedTuple):
    """Values that hold until the next, against the script's time. NaN is a gap."""

    quantity: Quantity
    time_s: Floats
    values: Floats

    def at(self, time_s: float) -> float:
        """Before the script starts, the first value that there is."""
        if time_s < self.time_s[0]:
            return float(self.values[np.isnan(self.values).argmin()])
        return float(self.values[self.time_s.searchsorted(time_s, side="right") - 1])


@dataclass(frozen=True)
class Logs:
    """What a trial plays."""

    fridges: Sequence[Recording] = ()
    frequency: Signal | None = None
    request: Signal | None = None
    warnings: Sequence[str] = ()


def load_logs(settings: LogsSettings) -> Logs:
    warnings: list[str] = []

    def read(log: LogSettings, quantity: Quantity | None) -> list[Series]:
        found = read_log(
            log.path or "", log.model_copy(update={"quantity": log.quantity or quantity})
        )
        warnings.extend(found.warnings)
        return list(found.series)

    def signal(log: LogSettings | None, quantity: Quantity) -> Signal | None:
        if log is None:
            return None
        first, *others = read(log, quantity)
        if others:
            warnings.append(f"{log.path}: playing {first.name}, the first of {1 + len(others)}")
        return Signal(quantity, first.time_s, first.values)

    return Logs(
        recordings(read(settings.fridges, None), warnings) if settings.fridges else (),
        signal(settings.frequency, Quantity.FREQUENCY),
        signal(settings.request, Quantity.REQUEST),
        warnings,
    )


def recordings(series: Sequence[Series], warnings: list[str]) -> list[Recording]:
    """One recording for each power series, with the same device's temperature if there is one."""
    found = []
    temperatures = {one.device: one for one in series[::-1] if one.quantity is Quantity.TEMPERATURE}
    for power in (one for one in series if one.quantity is Quantity.POWER):
        seconds = np.arange(min(power.duration_s, LONGEST_RECORDING_S) + 1, dtype=float)
        if (
            not (runs := [run for run in power.runs if run.end_s <= len(seconds)])
            or len(seconds) < SHORTEST_RUN_S
        ):
            warnings.append(f"{power.name}: too short to show a run or a rest; left out")
            continue
        temperature_c = None
        if temperature := temperatures.get(power.device):
            later_s = (
                (power.start - temperature.start).total_seconds()
                if power.start and temperature.start
                else 0
            )
            temperature_c = temperature.sample(seconds + later_s)
        found.append(Recording(power.name, runs, power.sample(seconds), temperature_c))
    if not found:
        raise InputError("the fridges' logs hold no power to play; see `coldloop inspect`")
    return found


class PlaybackDriver(Driver):
    """Reports each signal as its device would."""

    def __init__(
        self,
        devices: Sequence[Device],
        clock: Clock,
        publish: Callable[[Reading], None],
        signals: Mapping[str, Signal],
        script_start_s: Callable[[], float],
    ) -> None:
        super().__init__(devices, clock, publish, Path())
        self._signals, self._script_start_s = signals, script_start_s

    def quantities(self, name: str) -> frozenset[Quantity]:
        return frozenset({self._signals[name].quantity})

    async def run(self) -> None:
        period_s = min(device.period_s for device in self.devices.values())
        while True:
            for name, signal in self._signals.items():
                value = signal.at(self.clock.now() - self._script_start_s())
                if math.isnan(value):
                    self.report_gap(name, signal.quantity, "the log has a gap")
                else:
                    self.report(name, signal.quantity, value)
            await self.clock.sleep(period_s)
