"""One control cycle: readings in, decisions and commands out. A replay runs this same code."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from coldloop.control.estimate.learnt import Learnt
from coldloop.control.estimate.tracker import MakeModel, sources_of
from coldloop.control.observer import Observer
from coldloop.control.policy import Policy
from coldloop.control.safety.guard import Guard, Ruling
from coldloop.control.safety.leases import Switch
from coldloop.control.safety.limits import GuardSettings
from coldloop.control.safety.meter import FrequencyWatch
from coldloop.control.site import METER, SIGNAL, FridgeSpec
from coldloop.control.snapshot import Snapshot
from coldloop.devices import Quantity, Reading
from coldloop.text import some_of


class Phase(StrEnum):
    OBSERVE = "observe"
    ISLAND = "island"
    DISTURB = "disturb"
    CONTROL = "control"
    RELEASE = "release"
    STOP = "stop"


@dataclass(frozen=True)
class Setup:
    """All that a controller starts from besides its settings. The record keeps it for replays."""

    nominal_hz: float
    fridges: Sequence[FridgeSpec]
    learnt: Mapping[str, Learnt] = field(default_factory=dict)
    """Models from earlier runs, by fridge."""
    left_off: Sequence[str] = ()
    """Fridges that an earlier run did not give back."""
    frequency_is_played: bool = False
    until_restored: bool = True


class Cycle(NamedTuple):
    snapshot: Snapshot
    rulings: list[Ruling]
    switches: list[Switch]


class TrialController:
    """Observer, policy and guard in a row."""

    def __init__(
        self, setup: Setup, limits: GuardSettings, policy: Policy, make_model: MakeModel
    ) -> None:
        self.setup, self.policy = setup, policy
        specs = setup.fridges
        self.observer = Observer(specs, limits, setup.learnt, make_model)
        self.meter = FrequencyWatch(setup.nominal_hz, limits, setup.frequency_is_played)
        self.guard = Guard(limits, [spec.live for spec in specs], self.observer.blind)
        self._request: Reading | None = None
        self._limits = limits
        self._told: set[tuple[int, str]] = set()
        self._index = {spec.name: fridge for fridge, spec in enumerate(specs)}
        self._sources = {source for spec in specs for source in sources_of(spec)}
        self._fridge_of = {
            device: fridge for fridge, spec in enumerate(specs) for device, _ in sources_of(spec)
        }
        for name in setup.left_off:
            self.guard.adopt_left_off(self._index[name])

    def exclude(self, name: str, excluded: bool) -> bool:
        """Keep a fridge out of the experiment, or let it back in. Say if that changed anything."""
        fridge = self._index.get(name)
        if fridge is None or self.guard.excluded[fridge] == excluded:
            return False
        self.guard.excluded[fridge] = excluded
        return True

    def new_warnings(self) -> list[str]:
        """What the operator should know of single fridges, and has not been told yet.

        Fridges with the same warning share a line.
        """
        names_by_warning: dict[str, list[str]] = {}
        for fridge, warnings in sorted(self.observer.warnings.items()):
            for warning in warnings:
                if (fridge, warning) not in self._told:
                    self._told.add((fridge, warning))
                    name = self.setup.fridges[fridge].name
                    names_by_warning.setdefault(warning, []).append(name)
        self.observer.warnings.clear()
        return [f"{some_of(names)}: {warning}" for warning, names in names_by_warning.items()]

    def step(self, time_s: float, phase: Phase, readings: Iterable[Reading]) -> Cycle:
        self._take_all(readings)
        fridges = self.observer.view(time_s)
        active, stopping = phase is Phase.CONTROL, phase is Phase.STOP
        barred = self.meter.problem(time_s) if active else f"the trial is in its {phase} phase"
        standing = self.guard.review(time_s, fridges, self.observer.is_untried, barred, stopping)
        request = self._request
        fresh = request is not None and time_s - request.time_s <= self._limits.request_stale_s
        snapshot = Snapshot(
            time_s,
            active,
            self.setup.nominal_hz,
            self.meter.frequency_hz(time_s),
            request.value if request and fresh else None,
            fridges,
            *standing,
            self._limits.min_on_s,
            self._limits.min_off_s,
            self.setup.until_restored,
        )
        if not stopping:  # the policy may be what failed
            self.guard.rule(self.policy.decide(snapshot))
        rulings, switches = self.guard.finish()
        for fridge, on, _ in switches:
            if not on and self.setup.fridges[fridge].live:
                self.observer.trackers[fridge].expect_relay_open(time_s)
        return Cycle(snapshot, rulings, switches)

    def _take_all(self, readings: Iterable[Reading]) -> None:
        """One fridge after another, which keeps its state in the processor's cache."""
        by_fridge: dict[int, list[Reading]] = defaultdict(list)
        fridge_of = self._fridge_of.get
        for reading in readings:
            fridge = fridge_of(reading.device)
            if fridge is None:
                self._take_of_the_grid(reading)
            else:
                by_fridge[fridge].append(reading)
        for fridge, own in by_fridge.items():
            self._take_of_fridge(fridge, own)

    def _take_of_fridge(self, fridge: int, readings: list[Reading]) -> None:
        """Nine readings in ten are a steady power, so those take the shortest way."""
        power, meter = Quantity.POWER, self.setup.fridges[fridge].power_meter
        add_if_steady = self.observer.trackers[fridge].cycles.add_if_steady
        for reading in readings:
            time_s, device, quantity, value, _ = reading
            if quantity is not power or device != meter or value is None:
                self._take(fridge, reading)
            elif not add_if_steady(time_s, value):
                self.observer.add_power(fridge, time_s, value)
        self.observer.note_power(fridge)

    def _take(self, fridge: int, reading: Reading) -> None:
        time_s, device, quantity, value, note = reading
        if (device, quantity) not in self._sources:
            return  # such as the temperature inside a plug
        if quantity is Quantity.RELAY:
            self.guard.hear(fridge, time_s, value, note)
            if value is not None:
                self.observer.trackers[fridge].add_relay(time_s, bool(value))
        elif value is None:
            return  # a gap refreshes nothing, so the last value grows stale
        elif quantity is Quantity.TEMPERATURE:
            self.observer.add_temperature(fridge, time_s, value)
        else:
            self.observer.add_state(fridge, time_s, quantity, value)

    def _take_of_the_grid(self, reading: Reading) -> None:
        if reading.value is None:
            return
        if reading.device == METER and reading.quantity is Quantity.FREQUENCY:
            self.meter.add(reading.time_s, reading.value)
        elif reading.device == SIGNAL:
            self._request = reading
