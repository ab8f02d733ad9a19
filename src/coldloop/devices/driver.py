"""What a driver owes the controller."""

from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

from coldloop.devices.clock import Clock
from coldloop.devices.device import TRIPPED, Address, Device, Quantity, Reading, Role
from coldloop.errors import DeviceError, InputError
from coldloop.masking import mask_secrets

if TYPE_CHECKING:  # `--help` must not load numpy
    from coldloop.devices.columns import Readings


class Driver(ABC):
    """Speaks to all the devices on one link.

    The constructor does no I/O with them. It raises InputError for a wrong address, profile or
    role, or a missing extra.

    A command returns once the device has confirmed it, and otherwise raises DeviceError: at once
    if the link is down. A command that failed or was cancelled is never delivered later; the
    controller does the retrying. Commands to one device do not overlap.

    Args:
        devices: The devices on this link.
        clock: Lab time, for periods and leases. It is set anew just before `run` is first called.
        publish: Takes each reading. Use `report` and `report_gap`, which call it.
        state_dir: A folder for what must outlive the run. A model's is deleted after the run.
    """

    is_model: ClassVar[bool] = False
    """True if the devices exist only in this object, so that nothing real can move.

    A model gets its commands without `--arm`, and may run on the virtual clock. It must therefore
    do no I/O, wait only on `clock`, and draw random numbers from each device's `seed`.
    """

    def __init__(
        self,
        devices: Sequence[Device],
        clock: Clock,
        publish: Callable[[Reading], None],
        state_dir: Path,
    ) -> None:
        self.devices = {device.name: device for device in devices}
        self.clock = clock
        self.state_dir = state_dir
        """A folder of this link's own that outlives the run. It may not exist yet."""
        self._publish = publish

    @abstractmethod
    async def run(self) -> None:
        """Connect and report readings until cancelled, then close the link.

        Raise DeviceError if the link fails: `run` is called again after a pause. Trouble with one
        device is a gap in its readings and does not end `run`.
        """

    @abstractmethod
    def quantities(self, name: str) -> frozenset[Quantity]:
        """What this device reports."""

    def has_timer(self, name: str) -> bool:
        """Whether this plug ends an OFF by itself when the lease runs out."""
        return False

    def resolution(self, name: str, quantity: Quantity) -> float | None:
        """The smallest step that the device can report, if its profile says."""
        return None

    async def problems(self, name: str) -> list[str]:
        """Ask the device what would stop an armed run or make it unsafe, such as booting off.

        `check` calls this while `run` is running, after the device's first readings. It moves no
        output. Each problem gives its cause and its remedy. Raise DeviceError if the device does
        not answer.
        """
        return []

    def incoming_signals(self) -> list[dict[str, float]] | None:
        """For `probe`: all that the link last sent, if addresses pick from it by `signal=N`.

        Each signal has its `index` and its unscaled `value`, and may have other readings of that
        value. The list is empty until something usable has arrived.
        """
        return None

    async def switch_off(self, name: str, lease_s: float) -> None:
        """Take the fridge's power away, for at most `lease_s` from now if the plug has a timer.

        A repeat renews the lease without closing the relay. A timer that is coarser than the
        lease rounds it down. If the timer cannot be set, the fridge keeps or regains its power.
        """
        raise DeviceError(f"{name} cannot be switched")

    async def switch_on(self, name: str) -> None:
        """Give the fridge its power, and leave no timer that could take it away again."""
        raise DeviceError(f"{name} cannot be switched")

    async def set_power(self, name: str, power_w: float) -> None:
        """Make a load consume `power_w`. The controller repeats it at least every 5 s."""
        raise DeviceError(f"{name} takes no set-point")

    @classmethod
    async def pair(
        cls, link: Address, duration_s: float, state_dir: Path
    ) -> list[tuple[Role, Address, str]]:
        """Let devices join for a while; return role, address and profile of all on the link."""
        raise InputError(f"{link.scheme} devices need no pairing; write their addresses instead")

    def take_reports_in_columns(self) -> list["Readings"]:
        """For the simulated lab alone, whose reports are fetched before each cycle."""
        return []

    async def wait_for_power_report(
        self, name: str, heard: Callable[[str], Awaitable[object]]
    ) -> None:
        """Wait for a device's next report of its power. `heard` waits for one that is published."""
        await heard(name)

    def report(self, name: str, quantity: Quantity, value: float) -> None:
        """Publish a value that the device has just measured: never a cached or assumed one."""
        self._publish(Reading(self.clock.now(), name, quantity, value))

    def report_trip(self, name: str, cause: str) -> None:
        """Publish that a plug's own protection has opened its relay, for a `cause` like "overload".

        Use it in place of `report` for as long as the open plug shows the cause. The controller
        then leaves the relay open, and raises an alarm.
        """
        self._publish(Reading(self.clock.now(), name, Quantity.RELAY, 0.0, TRIPPED + cause))

    def report_gap(self, name: str, quantity: Quantity, why: str) -> None:
        """Publish that a value is missing or cannot be trusted."""
        self._publish(Reading(self.clock.now(), name, quantity, None, mask_secrets(why)))
