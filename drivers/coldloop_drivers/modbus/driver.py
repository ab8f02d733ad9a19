"""The Modbus driver: polls every device on one link, and passes commands on."""

import asyncio
from collections.abc import Callable, Sequence
from pathlib import Path

from coldloop.devices import Clock, Device, Driver, Quantity, Reading, Role
from coldloop.errors import DeviceError, InputError
from coldloop_drivers.modbus.address import read_device_options, read_link
from coldloop_drivers.modbus.bus import Bus
from coldloop_drivers.modbus.node import Channel, Node
from coldloop_drivers.modbus.profile import read_profile

_LONGEST_REST_S = 10.0
"""Between polls of a silent unit, in real time."""
_LONGEST_RETRY_S = 1.0
"""Before a failed poll is tried again, in real time, however long the device's period."""


class ModbusDriver(Driver):
    def __init__(
        self,
        devices: Sequence[Device],
        clock: Clock,
        publish: Callable[[Reading], None],
        state_dir: Path,
    ) -> None:
        super().__init__(devices, clock, publish, state_dir)
        self._bus = Bus(read_link(device.address for device in devices))
        self._nodes = {device.name: self._node(device) for device in devices}
        owners: dict[tuple[int, int], str] = {}
        for name, node in self._nodes.items():
            if not isinstance(node, Channel):
                continue
            if (owner := owners.setdefault((node.unit, node.index), name)) != name:
                raise InputError(f"{owner} and {name} are the same relay; give each its channel=N")

    def _node(self, device: Device) -> Node | Channel:
        profile = read_profile(device.profile, device.role)
        options = read_device_options(device.address)
        if device.role is Role.PLUG and profile.relay:
            return Channel(self._bus, device, options, profile.relay)
        return Node(self._bus, device, options, profile)

    async def run(self) -> None:
        try:
            await self._bus.open()
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._bus.serve())
                for name, node in self._nodes.items():
                    if node.quantities:
                        tasks.create_task(self._poll(name, node))
        except ExceptionGroup as group:
            raise group.exceptions[0] from None
        finally:
            self._bus.close()

    async def _poll(self, name: str, node: Node | Channel) -> None:
        period_s, due_s = self.devices[name].period_s, self.clock.now()
        while True:
            try:
                outcomes = await node.measure()
            except DeviceError as error:
                outcomes = dict.fromkeys(node.quantities, error)
                due_s += min(period_s, _LONGEST_RETRY_S * self.clock.speed)
            else:
                due_s += period_s
            for quantity, outcome in outcomes.items():
                if isinstance(outcome, DeviceError):
                    self.report_gap(name, quantity, str(outcome))
                else:
                    self.report(name, quantity, outcome)
            if not node.is_urgent:  # a gateway waits for a dead unit too, so ask it ever less
                await asyncio.sleep(min(self._bus.silent_for_s(node.unit), _LONGEST_REST_S))
            due_s = max(due_s, self.clock.now())
            await self.clock.sleep(due_s - self.clock.now())

    def quantities(self, name: str) -> frozenset[Quantity]:
        return self._nodes[name].quantities

    def has_timer(self, name: str) -> bool:
        node = self._nodes[name]
        return isinstance(node, Channel) and node.has_timer

    def resolution(self, name: str, quantity: Quantity) -> float | None:
        node = self._nodes[name]
        return node.resolution(quantity) if isinstance(node, Node) else None

    async def switch_off(self, name: str, lease_s: float) -> None:
        await self._channel(name).switch_off(lease_s)
        self.report(name, Quantity.RELAY, 0.0)

    async def switch_on(self, name: str) -> None:
        await self._channel(name).switch_on()
        self.report(name, Quantity.RELAY, 1.0)

    async def set_power(self, name: str, power_w: float) -> None:
        node = self._nodes[name]
        await (
            node.set_power(power_w) if isinstance(node, Node) else super().set_power(name, power_w)
        )

    def _channel(self, name: str) -> Channel:
        if not isinstance(node := self._nodes[name], Channel):
            raise DeviceError(f"{name} cannot be switched")
        return node
