"""Field logs, played as a trial on the mains."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from coldloop.arrays import Flags
from coldloop.bench.operator import Operator, Status
from coldloop.control.controller import Phase
from coldloop.control.estimate.cycles import is_running
from coldloop.control.safety.rulings import Verdict
from coldloop.control.snapshot import Action
from coldloop.devices import Quantity
from coldloop.errors import InputError
from coldloop.logs.units import nearest_mains_hz
from coldloop.metrics.trial import TrialResult
from coldloop.plant.recorded import Recording
from coldloop.replays.timeline import BEGINS_S, LEAD_IN_S, Window
from coldloop.settings import apply_overrides, check
from coldloop.site.config import ScriptSettings, TrialConfig
from coldloop.site.played import PlayedSignal, load_logs
from coldloop.trial.run import run_trial

_CHANGEABLE = (
    *("policy", "model", "guard", "seed", "periods", "grid.nominal_hz", "logs.request"),
    *("lab.fleet", "lab.links", "lab.sensors"),
)
_MOST_SAMPLES = 10_000
_MOST_WARNINGS = 5


@dataclass(frozen=True)
class Shed:
    """From the plug's confirmation of the OFF to that of the ON."""

    fridge: str
    time_s: float
    """From the start of the replay."""
    duration_s: float
    power_w: float
    """What the fridge drew when the decision was taken."""
    shed_because: str
    restored_because: str


@dataclass(frozen=True)
class SheddablePower:
    """The power of the running fridges that the guard would have let go off."""

    mean: float
    min: float
    max: float
    firm: float
    """Held for 95 % of the time."""


class Played(NamedTuple):
    """A replay of field logs, as it went."""

    window: Window
    config: TrialConfig
    frequency: PlayedSignal
    trial: TrialResult
    trace: "ShedTrace"


class ShedTrace:
    """Watches a trial. It keeps every shed, and samples of the fleet at even times."""

    def __init__(self, length_s: float) -> None:
        self.names: Sequence[str] = ()
        self.thresholds_hz: Mapping[str, float] = {}
        self.decisions = 0
        self.warnings: list[str] = []
        self.sheds: list[Shed] = []
        self.running: list[Flags] = []
        self.trusted: list[Flags] = []
        self._rows: list[tuple[float, ...]] = []
        self._length_s, self._due_s = length_s, 0.0
        self._rulings: dict[tuple[int, Action], tuple[str, float]] = {}
        self._off_s: dict[int, float] = {}

    def watch(self, status: Status) -> None:
        snapshot, fridges = status.snapshot, status.snapshot.fridges
        time_s = snapshot.time_s - BEGINS_S
        self.names, self.thresholds_hz = fridges.names, status.thresholds_hz
        if self._rulings:
            self._follow_sheds(time_s, snapshot.confirmed_off, snapshot.held)
        for kind, detail in status.events:
            if kind in ("warning", "log") and detail not in self.warnings:
                self.warnings.append(detail)
        self.decisions += len(status.rulings)
        for fridge, action, _, verdict, reason in status.rulings:
            if verdict is not Verdict.REFUSED:
                self._rulings.setdefault((fridge, action), (reason, fridges.power_w.item(fridge)))
        if snapshot.active and self._due_s <= time_s < self._length_s:
            self._due_s = time_s + self._length_s / _MOST_SAMPLES
            reserve_w = fridges.power_w[snapshot.can_shed].sum()
            shed_w = sum(self._rulings[fridge, Action.SHED][1] for fridge in self._off_s)
            self._rows.append((time_s, np.nansum(fridges.power_w), reserve_w, shed_w))
            # The controller waits a minute before it believes in a start.
            self.running.append(is_running(fridges.power_w, fridges.running_above_w))
            self.trusted.append(fridges.trusted)

    def _follow_sheds(self, time_s: float, off: Flags, held: Flags) -> None:
        for fridge in [fridge for fridge, action in self._rulings if action is Action.SHED]:
            if off[fridge]:
                self._off_s.setdefault(fridge, time_s)
            elif not held[fridge]:
                why, power_w = self._rulings.pop((fridge, Action.SHED))
                why_restored, _ = self._rulings.pop((fridge, Action.RESTORE), ("", 0.0))
                if (off_s := self._off_s.pop(fridge, None)) is not None:
                    name = self.names[fridge]
                    self.sheds.append(Shed(name, off_s, time_s - off_s, power_w, why, why_restored))

    def frame(self) -> pd.DataFrame:
        columns = ["time_s", "fridges_w", "reserve_w", "shed_w"]
        return pd.DataFrame(self._rows, columns=columns, dtype=float)

    def reserve(self) -> SheddablePower:
        watts = self.frame()["reserve_w"]
        return SheddablePower(
            *map(float, (watts.mean(), watts.min(), watts.max(), watts.quantile(0.05)))
        )

    def modelled_from_s(self) -> dict[str, float]:
        """For each fridge that was shed, when its fitted model took over from its log."""
        return {shed.fridge: shed.time_s for shed in reversed(self.sheds)}


def trial_config(
    window: Window,
    recordings: Sequence[Recording],
    overrides: Mapping[str, Any],
    speed: float | None,
) -> TrialConfig:
    """The trial that plays `window`, with a fridge for each recording, or else simulated ones."""
    for key in overrides:
        if not any(f"{key}.".startswith(f"{table}.") for table in _CHANGEABLE):
            raise InputError(
                f"cannot set {key}: a replay of logs takes only {', '.join(_CHANGEABLE)}"
            )
    script = ScriptSettings(observe_min_s=LEAD_IN_S, observe_max_s=LEAD_IN_S, settle_s=0.0)
    table: dict[str, Any] = {
        "description": f"Replay of {window.log.name}",
        "speed": speed,
        "grid": {"fridges": "direct"},
        "guard": {"test_sheds": False},
        "script": script.open_loop(window.length_s).model_dump(),
    }
    if window.log.quantity is Quantity.FREQUENCY:
        values = window.log.values
        table["grid"]["nominal_hz"] = nearest_mains_hz(values) or 50.0
    else:  # with nothing to react to, the plugs' pace is enough
        table["periods"] = {"cycle_s": 10.0, "meter_s": 4.0}
    table["lab"] = {"fleet": {"declare_restart_delays": True}}
    if recordings:
        measured = all(recording.temperature_c is not None for recording in recordings)
        exact = {"temperature_bias_c": 0.0, "temperature_noise_c": 0.0}
        table["lab"]["fleet"] |= {"count": len(recordings), "thermometers": measured}
        table["lab"]["sensors"] = exact | {"temperature_step_c": 0.01, "power_step_w": 0.1}
    apply_overrides(table, overrides)
    return check(TrialConfig, table, "the replay's settings")


def play(
    window: Window,
    config: TrialConfig,
    recordings: Sequence[Recording],
    out: str | Path,
    watch: Callable[[Status, float], None],
) -> Played:
    """Run the trial, and record it under `out`. `watch` gets each cycle and the share done."""
    frequency, trace = window.frequency(config.grid.nominal_hz), ShedTrace(window.length_s)
    logs = replace(load_logs(config.logs), fridges=recordings, frequency=frequency)

    def tell(status: Status) -> None:
        done = max(status.snapshot.time_s - BEGINS_S, 0) / window.length_s
        if done > 1 and status.phase is Phase.OBSERVE:
            operator.stop("the end of the logs, which never had a frequency and a fridge together")
        watch(status, min(done, 1))

    operator = Operator(trace.watch, tell)
    trial = run_trial(config, out, "replay", operator=operator, logs=logs)
    trace.sheds.sort(key=lambda shed: shed.time_s)
    return Played(window=window, config=config, frequency=frequency, trial=trial, trace=trace)


def caveats(played: Played, recordings: Sequence[Recording]) -> list[str]:
    """What is measured, what is open-loop and what is modelled."""
    window, config, frequency, trial, trace = played
    if window.log.quantity is Quantity.FREQUENCY:
        notes = ["The frequency is the log's, open-loop: shedding does not move it."]
    else:
        notes = [f"No frequency was given, so a steady {config.grid.nominal_hz:g} Hz is played."]
    if not recordings:
        notes.append(f"No fridge logs were given: the {len(trace.names)} fridges are simulated.")
    elif fitted_s := trace.modelled_from_s():
        time_s = trace.frame()["time_s"]
        share = sum((time_s >= from_s).mean() for from_s in fitted_s.values()) / len(trace.names)
        notes.append(
            "A fridge plays its log until it is first shed. A model fitted to that log then takes "
            f"over, as it did for {len(fitted_s)} of {len(trace.names)} fridges, for {share:.0%} "
            "of the fleet's time. How long a shed lasts, and the power and reserve after it, come "
            "from the fitted models."
        )
    else:
        notes.append("Nothing was shed, so power and reserve are all from the logs.")
    if config.lab.fleet.declare_restart_delays:
        told = "that every compressor restarts at once. A log cannot show if that is so"
        if not recordings:
            told = "each fridge's true restart delay"
        notes.append(
            f"The controller is told {told}. --set lab.fleet.declare_restart_delays=false gives "
            "the reserve of fridges whose delay is unknown."
        )
    if looped := sum(bool(one.cue and one.cue.loops) for one in recordings):
        notes.append(
            f"{looped} of {len(recordings)} fridge logs are from other dates. Each plays at the "
            "same time of day, and its whole cycles repeat where it is too short."
        )
    if len(trace.names) > len(recordings) > 0:
        notes.append(
            "There are more fridges than logs. The extra ones replay the same logs from random "
            "starting points."
        )
    if any(one.temperature_c is None for one in recordings):
        notes.append(
            "Where a log has no temperature, the controller is given a modelled one."
            if config.lab.fleet.thermometers
            else "Not every log has a temperature, so the controller uses none: it sheds a fridge "
            f"for at most {config.guard.blind_share:.0%} of its shortest recent off period."
        )
    lowest_hz = np.nanmin(frequency.values)
    highest_hz = max(trace.thresholds_hz.values(), default=math.inf)
    if window.log.quantity is Quantity.FREQUENCY and not trace.sheds and lowest_hz > highest_hz:
        notes.append(
            f"The frequency's lowest is {lowest_hz:.3f} Hz, and the policy {config.policy.name} "
            f"acts below {highest_hz:g} Hz; --policy and --set change that."
        )
    notes += [f"While playing: {warning}." for warning in trace.warnings[:_MOST_WARNINGS]]
    if trial.violations:
        notes.append(f"Modelled fridges passed a limit {len(trial.violations)} times.")
    if trial.stopped_by:
        notes.append(f"The replay was ended early by {trial.stopped_by}.")
    return notes
