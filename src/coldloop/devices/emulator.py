"""What an emulator owes the simulated lab that it serves."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from coldloop.devices.clock import Clock
from coldloop.devices.device import Address, Quantity, Role


class Backing(Protocol):
    """The physical side of emulated devices, by device name."""

    def measure(self, name: str, quantity: Quantity) -> float | None:
        """The value at the device's terminals now, or None if there is none to be had."""

    def switch(self, name: str, on: bool) -> None:
        """Give a plug's fridge its power, or take it away.

        A faulty relay may not follow, so measure it afterwards.
        """

    def set_power(self, name: str, power_w: float) -> None:
        """Move a load's set-point."""


@dataclass(frozen=True)
class EmulatedDevice:
    """A simulated device that an emulator is to serve."""

    name: str
    role: Role
    profile: str
    period_s: float
    """How often it reports unasked, in lab time, where the protocol lets it."""


class Emulator(ABC):
    """Serves devices in their real protocol, on loopback or a pty, with their own timers.

    Args:
        scheme: The scheme of the addresses to serve. One class may be registered for several.
        devices: The devices to serve.
        backing: Their physical side, which the emulator measures and switches.
        clock: Lab time, for reporting periods and the devices' timers.
        folder: An existing folder for scratch files.
    """

    def __init__(
        self,
        scheme: str,
        devices: Sequence[EmulatedDevice],
        backing: Backing,
        clock: Clock,
        folder: Path,
    ) -> None:
        self.scheme = scheme
        self.devices = {device.name: device for device in devices}
        self.backing = backing
        self.clock = clock
        self.folder = folder
        """An existing folder for links to ptys and other scratch files."""

    @property
    def set_point_read_s(self) -> float:
        """When a client last read a load's set-point back, which shows that it is still there."""
        return -math.inf

    @abstractmethod
    def serve(self) -> AbstractAsyncContextManager[dict[str, Address]]:
        """Serve while the context is open. It gives each device's address, by name."""

    def relay_opened(self, name: str, cause: str | None) -> None:  # noqa: B027 - it is optional
        """A fault has opened this plug's relay, as `backing` already shows.

        Tell of it as the real device would. `cause` is "overload" if its protection tripped,
        and None if the device does not know why.
        """
