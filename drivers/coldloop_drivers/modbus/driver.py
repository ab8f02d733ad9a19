"""The Modbus driver: polls every device on one link, and passes commands on."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from coldloop.devices import Clock, Device, Driver, Quantity, Reading, Role
from coldloop.errors import DeviceError, InputError
from coldloop_drivers.modbus.address import read_device_options, read_link
from coldloop_drivers.modbus.bus import Bus
from coldloop_drivers.modbus.client import Client
from coldloop_drivers.modbus.line_load import LineLoad
from coldloop_drivers.modbus.node import RegisterDevice
from coldloop_drivers.modbus.profile import StateSource, read_profile
from coldloop_drivers.modbus.relay import RelayChannel
from coldloop_drivers.modbus.states import read_states

_GRID_METER = "meter"
"""The name that the controller gives it. A fridge's power meter is called FRIDGE.meter."""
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
        self._states: dict[str, dict[Quantity, StateSource]] = {}
        self._nodes = {device.name: self._node(device) for device in devices}
        self._channels = {
            name: node for name, node in self._nodes.items() if isinstance(node, RelayChannel)
        }
        self._line_load = LineLoad([one for one in devices if self.quantities(one.name)])
        self._refuse_shared_relays()

    def _node(self, device: Device) -> RegisterDevice | RelayChannel:
        profile = read_profile(device.profile, device.role)
        self._states[device.name] = profile.states(device.role)
        options = read_device_options(device.address)
        client = Client(self._bus, options, is_urgent=device.name == _GRID_METER)
        if device.role is Role.PLUG and profile.relay:
            return RelayChannel(client, device, options, profile.relay)
        return RegisterDevice(client, device, options, profile)

    def _refuse_shared_relays(self) -> None:
        owners: dict[tuple[int, int], str] = {}
        for name, channel in self._channels.items():
            if (owner := owners.setdefault((channel.unit, channel.coil), name)) != name:
                raise InputError(f"{owner} and {name} are the same relay; give each its channel=N")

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

    async def _poll(self, name: str, node: RegisterDevice | RelayChannel) -> None:
        period_s, due_s = self.devices[name].period_s, self.clock.now()
        while True:
            line_s = node.client.line_s
            try:
                outcomes = await node.measure()
            except DeviceError as error:
                self._report_all(name, dict.fromkeys(self.quantities(name), error))
                due_s += min(period_s, _LONGEST_RETRY_S * self.clock.speed)
            else:
                # Before the states are read, or a command could outdate the relay's reading.
                self._report_all(name, outcomes)
                self._report_all(name, await read_states(node.client, self._states[name]))
                due_s += period_s
                self._line_load.add(name, node.client.line_s - line_s)
            await asyncio.sleep(node.client.back_off_s)
            due_s = max(due_s, self.clock.now())
            await self.clock.sleep(due_s - self.clock.now())

    def _report_all(self, name: str, outcomes: Mapping[Quantity, float | DeviceError]) -> None:
        for quantity, outcome in outcomes.items():
            if isinstance(outcome, DeviceError):
                self.report_gap(name, quantity, str(outcome))
            else:
                self.report(name, quantity, outcome)

    def quantities(self, name: str) -> frozenset[Quantity]:
        return self._nodes[name].quantities.union(self._states[name])

    def has_timer(self, name: str) -> bool:
        return name in self._channels and self._channels[name].has_timer

    def resolution(self, name: str, quantity: Quantity) -> float | None:
        node = self._nodes[name]
        return node.resolution(quantity) if isinstance(node, RegisterDevice) else None

    async def problems(self, name: str) -> list[str]:
        problems = await self._nodes[name].problems()
        if name == _GRID_METER and not problems:
            return await self._line_load.problems(name)
        return problems

    async def switch_off(self, name: str, lease_s: float) -> None:
        await self._channel(name).switch_off(lease_s)
        self._report_board(name)

    async def switch_on(self, name: str) -> None:
        await self._channel(name).switch_on()
        self._report_board(name)

    def _report_board(self, name: str) -> None:
        """Report a relay that was just switched, and any other of its board that has moved.

        An interlock then shows at once, and not only at the next poll.
        """
        switched = self._channels[name]
        for other, channel in self._channels.items():
            if channel is switched or channel.learn_from(switched):
                self.report(other, Quantity.RELAY, float(bool(channel.was_on)))

    async def set_power(self, name: str, power_w: float) -> None:
        if not isinstance(node := self._nodes[name], RegisterDevice):
            raise DeviceError(f"{name} takes no set-point")
        await node.set_power(power_w, self.clock.now())

    def _channel(self, name: str) -> RelayChannel:
        if name not in self._channels:
            raise DeviceError(f"{name} cannot be switched")
        return self._channels[name]
