"""One control cycle: readings in, decisions and commands out. A replay runs this same code."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from coldloop.control.estimate.learnt import Learnt
from coldloop.control.estimate.tracker import MakeModel
from coldloop.control.observer import Observer
from coldloop.control.policy import Policy
from coldloop.control.safety.guard import Guard
from coldloop.control.safety.leases import Switch
from coldloop.control.safety.limits import GuardSettings
from coldloop.control.safety.meter import FrequencyWatch
from coldloop.control.safety.restarts import WhichTests
from coldloop.control.safety.rulings import Ruling
from coldloop.control.site import METER, SIGNAL, FridgeSpec
from coldloop.control.snapshot import Snapshot
from coldloop.devices import Quantity, Reading
from coldloop.devices.columns import BySource, Readings
from coldloop.text import some_of

PAUSED = "the operator paused shedding"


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
    tests: WhichTests = WhichTests.NONE
    """The fridges that get a test shed during the observation."""
    tests_until_s: float = 0.0
    """A simulated fridge is not tested later, so that it is cold again as its observation ends."""
    listed: int = 0
    """How many of the fridges the site file lists. The simulated ones come after them."""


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
        self.observer = Observer(specs, limits, setup.learnt, make_model, setup.tests)
        self.meter = FrequencyWatch(setup.nominal_hz, limits, setup.frequency_is_played)
        self.guard = Guard(limits, specs)
        self.paused = False
        """While it is set, no shed or test shed begins, and the policy's sheds are ended."""
        self._is_simulated = np.arange(len(specs)) >= setup.listed
        self._request: Reading | None = None
        self._limits = limits
        self._told: set[tuple[int, str]] = set()
        self._index = {spec.name: fridge for fridge, spec in enumerate(specs)}
        self._fridge_of_plug = {spec.plug: fridge for fridge, spec in enumerate(specs)}
        self._is_for_control = BySource(_is_for_control, bool)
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

    def step(self, time_s: float, phase: Phase, readings: Readings) -> Cycle:
        self._take(readings)
        fridges, outlook = self.observer.view(time_s)
        active, stopping = phase is Phase.CONTROL, phase is Phase.STOP
        standing = self.guard.review(time_s, outlook, self._barred(time_s, phase), stopping)
        if phase is Phase.OBSERVE and self.setup.tests is not WhichTests.NONE and not self.paused:
            # Simulated fridges are observed before the meter is connected.
            is_in_time, has_meter = (
                time_s < self.setup.tests_until_s,
                not self.meter.problem(time_s),
            )
            self.guard.test(np.where(self._is_simulated, is_in_time, has_meter))
        request = self._request
        fresh = request is not None and time_s - request.time_s <= self._limits.request_stale_s
        snapshot = Snapshot(
            time_s=time_s,
            active=active,
            nominal_hz=self.setup.nominal_hz,
            frequency_hz=self.meter.frequency_hz(time_s),
            request_w=request.value if request and fresh else None,
            fridges=fridges,
            held=standing.held,
            shed=standing.shed,
            confirmed_off=standing.confirmed_off,
            can_shed=standing.can_shed,
            can_restore=standing.can_restore,
            spare_s=standing.spare_s,
            min_on_s=self._limits.min_on_s,
            min_off_s=self._limits.min_off_s,
            until_restored=self.setup.until_restored,
            most_sheds_per_hour=self._limits.most_sheds_per_hour,
            sheds_left=standing.sheds_left,
        )
        if not stopping:  # the policy may be what failed
            self.guard.rule(self.policy.decide(snapshot))
        rulings, switches = self.guard.finish()
        for switch in switches:
            if self.setup.fridges[switch.fridge].live:
                self._expect(switch, time_s)
        return Cycle(snapshot, rulings, switches)

    def _barred(self, time_s: float, phase: Phase) -> str | None:
        """Why no fridge may be shed now, if that is so."""
        if phase is not Phase.CONTROL:
            return f"the trial is in its {phase} phase"
        return PAUSED if self.paused else self.meter.problem(time_s)

    def _expect(self, switch: Switch, time_s: float) -> None:
        """Tell a tracker what a command will do, in case the plug's answer is lost."""
        fridge, tracker = switch.fridge, self.observer.trackers[switch.fridge]
        if switch.on:
            tracker.expect_restore(self.guard.leases[fridge].over_from_s(self._limits))
        else:
            self.observer.intake.expect_relay_open(fridge, time_s)
            tracker.expect_timer(time_s + switch.lease_s + self._limits.command_timeout_s)

    def _take(self, readings: Readings) -> None:
        """The trackers take a fridge's readings. The guard hears the relays, which are few."""
        self.observer.intake.take(readings)
        for reading in readings.at(self._is_for_control.column(readings).nonzero()[0].tolist()):
            time_s, device, quantity, value, note = reading
            if quantity is Quantity.RELAY:
                if device in self._fridge_of_plug:
                    self.guard.hear(self._fridge_of_plug[device], time_s, value, note)
            elif value is not None and device == METER:
                self.meter.add(time_s, value)
            elif value is not None:
                self._request = reading


def _is_for_control(device: str, quantity: Quantity) -> bool:
    is_frequency = device == METER and quantity is Quantity.FREQUENCY
    return is_frequency or device == SIGNAL or quantity is Quantity.RELAY
