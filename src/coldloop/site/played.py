"""Logs in the place of devices: a trial's logs, and the driver that plays a signal."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from coldloop.arrays import Floats
from coldloop.devices import Clock, Device, Driver, Quantity, Reading
from coldloop.errors import InputError
from coldloop.logs import LogSettings, Series, read_log
from coldloop.logs.fridges import ASSUMED_POWER_W, LoggedFridge, logged_fridges
from coldloop.plant.recorded import Recording
from coldloop.site.config import LogsSettings, TrialConfig


class PlayedSignal(NamedTuple):
    """Values that hold until the next, against the script's time. NaN is a gap."""

    quantity: Quantity
    time_s: Floats
    values: Floats
    start_s: float | None = None
    """The lab time from which `time_s` counts instead, to keep in step with fridges' cues."""

    def at(self, time_s: float) -> float:
        """Before the script starts, the first value that there is."""
        if time_s < self.time_s[0]:
            return float(self.values[np.isnan(self.values).argmin()])
        return float(self.values[self.time_s.searchsorted(time_s, side="right") - 1])


@dataclass(frozen=True)
class Logs:
    """What a trial plays."""

    fridges: Sequence[Recording] = ()
    frequency: PlayedSignal | None = None
    request: PlayedSignal | None = None
    warnings: Sequence[str] = ()


def fit_script(config: TrialConfig, logs: Logs) -> tuple[TrialConfig, list[str]]:
    """The config with a script that the logs allow, and a warning for each value that gave way.

    A played frequency makes an island's script open-loop. The keys that end control, if they were
    written, still hold: no log may keep fridges under control for longer than was asked.
    """
    written, script, warnings = config.script, config.script, []
    if logs.frequency and written.island:
        limits = {"control_for_s", "until_restored"} & written.model_fields_set
        script = written.open_loop(logs.frequency.time_s[-1] + 1).model_copy(
            update={key: getattr(written, key) for key in limits}
        )
        if replaced := written.replaced_in(script):
            warnings.append(
                "a played frequency has no island, so control begins at once and these are not "
                f"used: {', '.join(replaced)}; script.island = false keeps the other values"
            )
    ends_s = [signal.time_s[-1] for signal in (logs.frequency, logs.request) if signal]
    is_cut_short = ends_s and min(ends_s) + 1 < script.control_at_s + script.control_for_s
    if is_cut_short and "control_for_s" in written.model_fields_set:
        warnings.append(
            f"a log ends {min(ends_s):g} s into the script, so control ends then and does not "
            f"last script.control_for_s = {script.control_for_s:g}"
        )
    return config.model_copy(update={"script": script}), warnings


def load_logs(settings: LogsSettings) -> Logs:
    """Read the logs that a config names."""
    warnings: list[str] = []

    def read(log: LogSettings, quantity: Quantity | None) -> list[Series]:
        found = read_log(
            log.path or "", log.model_copy(update={"quantity": log.quantity or quantity})
        )
        warnings.extend(found.warnings)
        return list(found.series)

    def signal(log: LogSettings | None, quantity: Quantity) -> PlayedSignal | None:
        if log is None:
            return None
        first, *others = read(log, quantity)
        if others:
            warnings.append(f"{log.path}: playing {first.name}, the first of {1 + len(others)}")
        return PlayedSignal(quantity, first.time_s, first.values)

    fridges: list[LoggedFridge] = []
    if settings.fridges:
        series = read(settings.fridges, None)
        if all(one.quantity is Quantity.FREQUENCY for one in series):
            raise InputError(f"{settings.fridges.path}: holds a frequency; give it to --frequency")
        fridges = playable(logged_fridges(series, warnings), warnings)
    return Logs(
        fridges=[fridge.recording() for fridge in fridges],
        frequency=signal(settings.frequency, Quantity.FREQUENCY),
        request=signal(settings.request, Quantity.REQUEST),
        warnings=warnings,
    )


def playable(fridges: Sequence[LoggedFridge], warnings: list[str]) -> list[LoggedFridge]:
    """A fridge whose power is assumed is played only if no other's is known."""
    cycling = [fridge for fridge in fridges if fridge.shows_a_spell]
    chosen = [fridge for fridge in cycling if fridge.has_known_power] or cycling
    if not chosen:
        names = ", ".join(fridge.name for fridge in fridges[:5]) or "the fridges' logs"
        raise InputError(f"{names}: no on period and no off period; see `coldloop inspect`")
    for fridge in fridges:
        if not fridge.shows_a_spell:
            warnings.append(f"{fridge.name}: shows no on period and no off period; not played")
        elif not fridge.has_known_power:
            power_w = fridge.rated_power_w or ASSUMED_POWER_W
            fate = f"assumed {power_w:g} W" if fridge in chosen else "not played"
            warnings.append(f"{fridge.name}: no power is logged; {fate}")
    return chosen


class PlayedDriver(Driver):
    """Reports each signal as its device would."""

    def __init__(
        self,
        devices: Sequence[Device],
        clock: Clock,
        publish: Callable[[Reading], None],
        signals: Mapping[str, PlayedSignal],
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
                start_s = self._script_start_s() if signal.start_s is None else signal.start_s
                value = signal.at(self.clock.now() - start_s)
                if math.isnan(value):
                    self.report_gap(name, signal.quantity, "the log has a gap")
                else:
                    self.report(name, signal.quantity, value)
            await self.clock.sleep(period_s)
