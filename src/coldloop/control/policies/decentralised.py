"""What a decentralised control law needs to run on plugs instead of inside the fridges.

A plug can stop a compressor but not start one. So the fridge's own thermostat is set colder than
`band_c`: within the band it always calls for cooling, and the plug is then the thermostat.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from coldloop.arrays import Flags, Floats
from coldloop.control.estimate.cycles import is_running
from coldloop.control.laws.droop import activation
from coldloop.control.laws.thermostat import cycle_s
from coldloop.control.policy import Policy
from coldloop.control.snapshot import Action, Decision, Snapshot
from coldloop.settings import NonNegative, Positive, Settings, Span

_FIRST_REPORT_S = 30.0
_INSIDE_C = 0.01


class DecentralisedSettings(Settings):
    """The band to keep, and the droop on frequency. An operator's request replaces the droop."""

    band_c: Span | None = None
    """The band in which the plugs keep each fridge, as `[lower, upper]`.

    Left out, each thermostat stays in charge, and the policy can only shed.
    """
    room_c: float = 22.0
    """The room's temperature. The law needs it to model each fridge from its learnt cycle."""
    reserve_share: Annotated[float, Field(gt=0, le=1)] = 0.5
    """The full response, as a share of the fleet's mean power."""
    full_hz: Positive = 0.2
    """The deviation that calls for the full response."""
    deadband_hz: NonNegative = 0.0
    """A smaller deviation calls for none."""
    lead_in_s: NonNegative = 0.0
    """For this long the policy gives no response, so that fridges which were set cold can warm into
    the band.
    """
    step_s: Annotated[float, Field(ge=0.1, le=60)] = 5.0
    """The time between the law's steps. Make it a multiple of the control cycle."""

    @model_validator(mode="after")
    def _can_cycle(self) -> Self:
        if self.band_c and not self.band_c[0] + 0.5 <= self.band_c[1] < self.room_c:
            raise ValueError("make band_c at least 0.5 wide, and put room_c above it")
        return self


class Thermal(NamedTuple):
    """The first-order models of the fridges that take part."""

    room_c: Floats
    cold_c: Floats
    lower_c: Floats
    upper_c: Floats
    tau_s: Floats


class Decentralised(Policy):
    """The fridges that have a thermometer and a model when control begins take part."""

    settings_model = DecentralisedSettings
    settings: DecentralisedSettings

    def __init__(self, settings: DecentralisedSettings, seed: int) -> None:
        super().__init__(settings, seed)
        self._rng = np.random.default_rng(seed)
        self._began_s, self._stepped_s = math.inf, -math.inf
        self._members = np.zeros(0, dtype=int)
        self._gauges: dict[str, float] = {}
        self._warning: str | None = None

    @abstractmethod
    def begin(self, thermal: Thermal, snapshot: Snapshot) -> None:
        """Set the law up for the fridges that take part."""

    @abstractmethod
    def step(
        self, running: Flags, locked: Flags, temperature_c: Floats, change: float, chances: Floats
    ) -> list[bool]:
        """Which should run. `change` is the wanted change of power, as a share of the mean."""

    def decide(self, snapshot: Snapshot) -> Iterator[Decision]:
        time_s, settings, fridges = snapshot.time_s, self.settings, snapshot.fridges
        if not snapshot.active or snapshot.frequency_hz is None:
            return
        if math.isinf(self._began_s):
            self._enrol(snapshot)
        self._held_s[snapshot.held] = time_s
        members = self._members
        if not len(members) or time_s < self._stepped_s + 0.95 * settings.step_s:
            return
        self._stepped_s = time_s

        restarting = time_s - self._held_s <= fridges.restart_delay_s + _FIRST_REPORT_S
        drawing = is_running(fridges.power_w, fridges.running_above_w)
        running = (~snapshot.shed & (restarting | drawing))[members]
        free = np.where(snapshot.shed, snapshot.can_restore, snapshot.can_shed | ~snapshot.held)
        locked = ~free[members] | (running & ~snapshot.can_shed[members])
        thermal, temperature_c = self._thermal, fridges.temperature_c[members]
        middle_c = (thermal.lower_c + thermal.upper_c) / 2
        seen_c = np.where(np.isnan(temperature_c), middle_c, temperature_c)
        if not settings.band_c:  # a thermostat that is in charge is left to act at its own limits
            inside_c = np.clip(seen_c, thermal.lower_c + _INSIDE_C, thermal.upper_c - _INSIDE_C)
            seen_c = np.where(snapshot.shed[members], seen_c, inside_c)
        else:  # fridges that were set cold enter the band together, and must not cycle together
            entering = snapshot.shed[members] & (seen_c >= self._entry_c)
            self._entry_c[entering] = np.inf
            running |= entering

        change = self._change(snapshot, snapshot.frequency_hz)
        wanted = self.step(running, locked, seen_c, change, self._rng.random(len(members)))
        self._gauges = {
            "target_w": self._mean_w * (1 + change),
            "measured_w": float(np.nansum(fridges.power_w[members])),
        }
        for fridge, runs, at_c in zip(members.tolist(), wanted, seen_c, strict=True):
            if runs and snapshot.shed[fridge]:
                yield Decision(fridge, Action.RESTORE, _reason(at_c, change))
            elif not runs and snapshot.can_shed[fridge]:
                yield Decision(fridge, Action.SHED, _reason(at_c, change))

    def _change(self, snapshot: Snapshot, frequency_hz: float) -> float:
        settings = self.settings
        if snapshot.time_s < self._began_s + settings.lead_in_s:
            return 0.0
        if snapshot.request_w is not None:
            return -snapshot.request_w / self._mean_w
        called = activation(
            frequency_hz - snapshot.nominal_hz, settings.full_hz, settings.deadband_hz
        )
        return float(settings.reserve_share * called)

    def _enrol(self, snapshot: Snapshot) -> None:
        settings, fridges = self.settings, snapshot.fridges
        self._began_s, self._held_s = snapshot.time_s, np.full(len(snapshot.held), -np.inf)
        own_middle_c = (fridges.lower_c + fridges.upper_c) / 2
        tau_s = (settings.room_c - own_middle_c) / fridges.warming_c_per_s
        limits_c = settings.band_c or (fridges.lower_c, fridges.upper_c)
        cold_c = own_middle_c + fridges.cooling_c_per_s * tau_s
        every = Thermal(*np.broadcast_arrays(settings.room_c, cold_c, *limits_c, tau_s))
        cycles = (every.cold_c < every.lower_c) & (every.upper_c < settings.room_c) & (tau_s > 0)
        members = self._members = np.flatnonzero(cycles & np.isfinite(fridges.running_w))
        self._thermal = Thermal(*(values[members] for values in every))
        self._entry_c = self._rng.uniform(self._thermal.lower_c, self._thermal.upper_c)
        on_s, off_s = cycle_s(*self._thermal)
        self._mean_w = float(fridges.running_w[members] @ (on_s / (on_s + off_s)))
        if len(members):
            self.begin(self._thermal, snapshot)

        counts = {
            "have no thermometer or no model, and take no part": len(snapshot.held) - len(members),
            "have a service limit below band_c; raise guard.limit_c": np.count_nonzero(
                fridges.limit_c < every.upper_c
            ),
        }
        if settings.band_c:
            too_warm = np.count_nonzero(fridges.upper_c > every.lower_c)
            counts["have a thermostat that is not set colder than band_c"] = too_warm
            with_no_floor = np.count_nonzero(np.isnan(fridges.floor_c))
            counts["have no lower limit; set guard.floor_c"] = with_no_floor
        problems = [f"{count} fridges {text}" for text, count in counts.items() if count]
        self._warning = "; ".join(problems) if problems else None

    def gauges(self) -> Mapping[str, float]:
        return self._gauges

    def warning(self) -> str | None:
        return self._warning


def _reason(temperature_c: float, change: float) -> str:
    return f"at {temperature_c:.1f} °C, with {change:+.0%} of power asked for"
