"""The driver for the plugs and thermometers on one Zigbee stick."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from coldloop.devices import Address, Clock, Device, Driver, Quantity, Reading, Role
from coldloop.errors import DeviceError, InputError
from coldloop_drivers.zigbee import profile, require_extra
from coldloop_drivers.zigbee.address import read_ieee, read_port

if TYPE_CHECKING:
    from coldloop_drivers.zigbee.node import Node, Outcome
    from coldloop_drivers.zigbee.plug import Plug


class ZigbeeDriver(Driver):
    """zigpy is optional, so the modules that use it are imported only once it is known present."""

    def __init__(
        self,
        devices: Sequence[Device],
        clock: Clock,
        publish: Callable[[Reading], None],
        state_dir: Path,
    ) -> None:
        super().__init__(devices, clock, publish, state_dir)
        require_extra(devices[0].address.scheme)
        from coldloop_drivers.zigbee.node import ThermometerNode
        from coldloop_drivers.zigbee.plug import Plug
        from coldloop_drivers.zigbee.radio import load_library

        self._port = read_port([device.address for device in devices])
        load_library(self._port.scheme)
        self._connected = False
        self._nodes: dict[str, Node] = {}
        self._plugs: dict[str, Plug] = {}
        owners: dict[str, str] = {}
        for device in devices:
            name, ieee = device.name, read_ieee(device.address)
            if owners.setdefault(ieee, name) != name:
                raise InputError(f"{owners[ieee]} and {name} have the same ieee, {ieee}")
            model = profile.load(device.profile, device.role)
            details = (device, ieee, model, clock, partial(self._conclude, name))
            if device.role is Role.PLUG:
                trip_file = state_dir / f"tripped-{ieee.replace(':', '')}"
                self._nodes[name] = self._plugs[name] = Plug(*details, trip_file)
            else:
                self._nodes[name] = ThermometerNode(*details)

    async def run(self) -> None:
        from coldloop_drivers.zigbee.directory import Directory
        from coldloop_drivers.zigbee.stick import Stick

        stick = Stick(self._port)
        async with stick.open(self.state_dir):
            directory = Directory(stick)
            for node in self._nodes.values():
                node.attach(stick, directory)
            self._connected = True
            try:
                await stick.watch(
                    *(node.run() for node in self._nodes.values()),
                    *(plug.switcher.run() for plug in self._plugs.values()),
                )
            except DeviceError as error:
                for name in self._nodes:
                    for quantity in self.quantities(name):
                        self.report_gap(name, quantity, str(error))
                raise
            finally:
                self._connected = False

    def quantities(self, name: str) -> frozenset[Quantity]:
        return self._nodes[name].profile.quantities

    def has_timer(self, name: str) -> bool:
        return name in self._plugs and self._plugs[name].profile.timer != "none"

    def resolution(self, name: str, quantity: Quantity) -> float | None:
        if quantity is Quantity.TEMPERATURE:
            return profile.TEMPERATURE_STEP_C
        metering = self._nodes[name].profile.power
        if metering and quantity is Quantity.POWER:
            return metering.step_w
        return None

    async def problems(self, name: str) -> list[str]:
        if name not in self._plugs:
            return []  # a thermometer's faults all show in its readings
        with self._plug(name) as plug:
            return await plug.problems()

    async def switch_off(self, name: str, lease_s: float) -> None:
        with self._plug(name) as plug:
            await plug.switch_off(lease_s)

    async def switch_on(self, name: str) -> None:
        with self._plug(name) as plug:
            await plug.switch_on()

    @classmethod
    async def pair(
        cls, link: Address, duration_s: float, state_dir: Path
    ) -> list[tuple[Role, Address, str]]:
        require_extra(link.scheme)
        from coldloop_drivers.zigbee.pairing import pair

        return await pair(link, duration_s, state_dir)

    @contextlib.contextmanager
    def _plug(self, name: str) -> Iterator["Plug"]:
        if name not in self._plugs:
            raise DeviceError(f"{name} cannot be switched")
        if not self._connected:
            raise DeviceError(f"{name}: {self._port.name} is not connected")
        try:
            yield self._plugs[name]
        except DeviceError as error:
            raise DeviceError(f"{name}: {error}") from None

    def _conclude(self, name: str, quantity: Quantity, outcome: "Outcome") -> None:
        if isinstance(outcome, str):
            self.report_gap(name, quantity, outcome)
        elif isinstance(outcome, tuple):
            self.report_trip(name, outcome.cause)
        else:
            self.report(name, quantity, outcome)
