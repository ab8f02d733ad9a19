"""Simulated relays that open by themselves, whether a driver or an emulator serves their plugs."""

from collections.abc import Callable, Iterable
from fnmatch import fnmatchcase

from coldloop.devices import Clock
from coldloop.plant.settings import Fault

_OPENS_AFTER_S = 1.0
_CAUSE_OF_TRIP = "overload"


class RelayFaults:
    """The faults of `plugs`. `open_relay` opens one's relay, and says whether it was closed."""

    def __init__(
        self, faults: Iterable[Fault], plugs: Iterable[str], open_relay: Callable[[str], bool]
    ) -> None:
        self.faults: dict[str, list[Fault]] = {}
        """Those of each plug that has any."""
        self.trips: dict[str, str] = {}
        """The cause that each tripped plug shows until it is closed again."""
        self.listeners: dict[str, Callable[[str, str | None], None]] = {}
        """Who is told, with the plug's name and the cause, when a plug's relay opens."""
        for fault in faults:
            for plug in plugs if fault.opens_relay else ():
                if fnmatchcase(plug, fault.devices):
                    self.faults.setdefault(plug, []).append(fault)
        self._open_relay = open_relay
        self._clock: Clock | None = None
        self._start_s = 0.0

    def start(self, clock: Clock, start_s: float) -> None:
        """Count the faults' times from this lab time."""
        self._clock, self._start_s = clock, start_s
        for plug, faults in self.faults.items():
            for fault in faults:
                clock.call_later(start_s + fault.at_s - clock.now(), self._open, plug, fault)

    def is_stuck(self, plug: str) -> bool:
        return any(fault.kind == "stuck-off" for fault in self._present(plug))

    def note_closing(self, plug: str) -> None:
        self.trips.pop(plug, None)
        if self._clock and plug in self.faults:
            self._clock.call_later(_OPENS_AFTER_S, self._open_again, plug)

    def _present(self, plug: str) -> list[Fault]:
        if self._clock is None:
            return []
        time_s = self._clock.now() - self._start_s
        return [one for one in self.faults.get(plug, ()) if 0 <= time_s - one.at_s < one.for_s]

    def _open_again(self, plug: str) -> None:
        for fault in self._present(plug):
            self._open(plug, fault)

    def _open(self, plug: str, fault: Fault) -> None:
        if not self._open_relay(plug):
            return
        if fault.kind == "trip":
            self.trips[plug] = _CAUSE_OF_TRIP
        if listener := self.listeners.get(plug):
            listener(plug, self.trips.get(plug))
