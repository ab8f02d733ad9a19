"""Why a run waits: the devices that hold it up, and the last thing that went wrong with each."""

from collections.abc import Iterable, Iterator

import numpy as np

from coldloop.bench.links import Links
from coldloop.control.controller import Phase, TrialController
from coldloop.control.site import BATTERY, DUMP_LOAD, METER
from coldloop.control.snapshot import Fridges, Snapshot
from coldloop.devices import Quantity, Reading
from coldloop.trial.dispatch import Dispatcher

_MOST_NAMED = 3
_OPENING_S = 10.0
"""The first set-points may be sent before their link is open, and their failure means nothing."""

Cause = tuple[str, str]
"""A device's name, and what is wrong with it."""


def unexplained_by_name(fridges: Fridges) -> dict[str, str]:
    """For each fridge that the model does not explain, the reason and what would help."""
    return {name: why for name, why in zip(fridges.names, fridges.unexplained, strict=False) if why}


class Causes:
    """Hears every reading of one stage of a trial, and explains a wait when it is asked."""

    def __init__(
        self, controller: TrialController, links: Links, dispatcher: Dispatcher, began_s: float
    ) -> None:
        self._controller, self._links, self._dispatcher = controller, links, dispatcher
        self._began_s = began_s
        self._gaps: dict[tuple[str, Quantity], str] = {}

    def hear(self, reading: Reading) -> None:
        if reading.value is None:
            self._gaps[reading.device, reading.quantity] = reading.note
        elif self._gaps:
            self._gaps.pop((reading.device, reading.quantity), None)

    def of_wait(self, phase: Phase, snapshot: Snapshot) -> str:
        """What is wrong with the devices that this phase needs. Empty if nothing is known to be.

        The observation takes hours, so it also names what will hold the run up afterwards. If
        all devices work, it names the fridges that the model does not explain.
        """
        if phase is Phase.OBSERVE:
            has_had_time = snapshot.time_s > self._began_s + _OPENING_S
            causes = [
                *self._of_meter(snapshot),
                *self._of_commands([BATTERY, DUMP_LOAD] if has_had_time else []),
                *self._of_fridges(snapshot),
            ]
            if not causes:
                for name, why in unexplained_by_name(snapshot.fridges).items():
                    causes.append((name, f"as it stands it will not be shed, because {why}"))
        elif phase is Phase.CONTROL:
            causes = list(self._of_meter(snapshot))
        else:
            specs = self._controller.setup.fridges
            held = [specs[fridge].plug for fridge in self._controller.guard.leases]
            causes = list(self._of_commands([*held, DUMP_LOAD]))
        return _in_words(causes)

    def _of_meter(self, snapshot: Snapshot) -> Iterator[Cause]:
        if problem := self._controller.meter.problem(snapshot.time_s):
            yield from self._of_reading(METER, Quantity.FREQUENCY, problem, snapshot.time_s)

    def _of_commands(self, devices: Iterable[str]) -> Iterator[Cause]:
        for device in devices:
            if failure := self._dispatcher.failures.get(device):
                yield device, self._links.failure_of(device) or failure

    def _of_fridges(self, snapshot: Snapshot) -> Iterator[Cause]:
        for fridge in np.flatnonzero(~snapshot.fridges.trusted).tolist():
            spec = self._controller.setup.fridges[fridge]
            if spec.thermometer and not np.isnan(snapshot.fridges.power_w[fridge]):
                device, quantity = spec.thermometer, Quantity.TEMPERATURE
            else:
                device, quantity = spec.power_meter, Quantity.POWER
            problem = f"its {quantity} is missing, stale or implausible"
            yield from self._of_reading(device, quantity, problem, snapshot.time_s)

    def _of_reading(
        self, device: str, quantity: Quantity, problem: str, time_s: float
    ) -> Iterator[Cause]:
        """The driver's reason if it gives one, and else the controller's `problem`."""
        if not (driver := self._links.driver_of.get(device)):  # its link opens in a later stage
            return
        if why := self._links.failure_of(device) or self._gaps.get((device, quantity)):
            yield device, why
        elif time_s > self._began_s + 2 * driver.devices[device].period_s:  # it has had its time
            yield device, problem


def _in_words(causes: Iterable[Cause]) -> str:
    """The first few reasons, each after the devices that it is about."""
    devices_by_reason: dict[str, list[str]] = {}
    for device, reason in causes:
        devices_by_reason.setdefault(reason, []).append(device)
    parts = []
    for reason, devices in list(devices_by_reason.items())[:_MOST_NAMED]:
        names = ", ".join(devices[:_MOST_NAMED])
        if len(devices) > _MOST_NAMED:
            names += f" and {len(devices) - _MOST_NAMED} more"
        parts.append(f"{names}: {reason}")
    return "; ".join(parts)
