"""The driver for all devices on one MQTT broker."""

import asyncio
import functools
import heapq
from collections.abc import Callable, Sequence
from pathlib import Path

from coldloop.devices import Address, Clock, Device, Driver, Quantity, Reading, Role
from coldloop.errors import DeviceError, InputError
from coldloop_drivers.mqtt.address import MqttOptions, read_login
from coldloop_drivers.mqtt.connection import BrokerConnection, Receive, in_slices
from coldloop_drivers.mqtt.device import BrokerLink, MqttDevice
from coldloop_drivers.mqtt.plain import Plain
from coldloop_drivers.mqtt.profile import find_profile
from coldloop_drivers.mqtt.shelly import Shelly
from coldloop_drivers.mqtt.tasmota import Tasmota
from coldloop_drivers.mqtt.zigbee2mqtt import pairing
from coldloop_drivers.mqtt.zigbee2mqtt.device import Zigbee2Mqtt
from coldloop_drivers.mqtt.zigbee2mqtt.plug import Zigbee2MqttPlug
from coldloop_drivers.profiles import read_options

_PROTOCOLS: dict[str, type[MqttDevice]] = {
    "zigbee2mqtt": Zigbee2Mqtt,
    "tasmota": Tasmota,
    "shelly": Shelly,
    "plain": Plain,
}


class MqttDriver(Driver):
    def __init__(
        self,
        devices: Sequence[Device],
        clock: Clock,
        publish: Callable[[Reading], None],
        state_dir: Path,
    ) -> None:
        super().__init__(devices, clock, publish, state_dir)
        options = [read_options(MqttOptions, device.address) for device in devices]
        self._connection = BrokerConnection(read_login(devices[0].address, options), self._receive)
        self._up = False
        self._endpoints: dict[str, MqttDevice] = {}
        self._routes: dict[str, tuple[Receive, ...]] = {}
        link, profiles = BrokerLink(self, self._connection), functools.cache(find_profile)
        relays: dict[tuple[str, int | None], str] = {}
        for device, own in zip(devices, options, strict=True):
            profile = profiles(device.profile, device.role)
            kind = _PROTOCOLS[profile.protocol]
            if kind is Zigbee2Mqtt and device.role is Role.PLUG:
                kind = Zigbee2MqttPlug
            endpoint = kind(device, profile, own, link)
            self._endpoints[device.name] = endpoint
            for topic, handler in endpoint.routes().items():
                if handler not in (handlers := self._routes.get(topic, ())):
                    self._routes[topic] = (*handlers, handler)
            if device.role is Role.PLUG:
                # A topic can be written in several ways, but these lead to the same question.
                relay = (endpoint.questions(Quantity.RELAY)[0].topic, endpoint.channel)
                if (other := relays.setdefault(relay, device.name)) != device.name:
                    raise InputError(
                        f"{other} and {device.name} are one plug, {device.address}; "
                        "give each its own topic or channel"
                    )

    def quantities(self, name: str) -> frozenset[Quantity]:
        return frozenset(self._endpoints[name].polls)

    def has_timer(self, name: str) -> bool:
        return self.devices[name].role is Role.PLUG and self._endpoints[name].profile.timer

    def resolution(self, name: str, quantity: Quantity) -> float | None:
        value = self._endpoints[name].values.get(quantity)
        return value.resolution if value else None

    async def run(self) -> None:
        endpoints = list(self._endpoints.values())
        for count, endpoint in enumerate(endpoints, 1):
            endpoint.reset()
            if count % 500 == 0:
                await asyncio.sleep(0)
        try:
            await self._connection.session(list(self._routes), self._poll)
        except DeviceError as error:
            if self._up:
                why = str(error)
                in_slices(lambda endpoint: endpoint.lose(why), endpoints)
            raise
        finally:
            self._up = False
            for endpoint in endpoints:
                endpoint.disconnected()

    async def problems(self, name: str) -> list[str]:
        self._require_connection(name)
        return await self._endpoints[name].problems()

    async def switch_off(self, name: str, lease_s: float) -> None:
        await self._plug(name, on=False).switch_off(lease_s)

    async def switch_on(self, name: str) -> None:
        await self._plug(name, on=True).switch_on()

    @classmethod
    async def pair(
        cls, link: Address, duration_s: float, state_dir: Path
    ) -> list[tuple[Role, Address, str]]:
        return await pairing.pair(link, duration_s)

    def _plug(self, name: str, on: bool) -> MqttDevice:
        if self.devices[name].role is not Role.PLUG:
            raise DeviceError(f"{name} cannot be switched")
        self._require_connection(name)
        self._endpoints[name].prepare_command(on)
        return self._endpoints[name]

    def _require_connection(self, name: str) -> None:
        if not self._up:
            raise DeviceError(f"{name}: not connected to {self.devices[name].address.link}")

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        for route in (topic, f"{topic.rpartition('/')[0]}/+"):
            for handler in self._routes.get(route, ()):
                handler(topic, payload, retained)

    async def _poll(self) -> None:
        """Ask for everything once, and from then on for whatever is overdue."""
        self._up = True
        queue: list[tuple[float, str, Quantity]] = []
        for name, endpoint in self._endpoints.items():
            endpoint.connected()
            for quantity, poll in endpoint.polls.items():
                if poll.due_s <= self.clock.now():
                    endpoint.ask(quantity)
                if endpoint.profile.poll and endpoint.questions(quantity):
                    heapq.heappush(queue, (poll.due_s, name, quantity))
            await self._connection.flush()
            await asyncio.sleep(0)
        while queue:
            due_s, name, quantity = queue[0]
            await self.clock.sleep(due_s - self.clock.now())
            poll = self._endpoints[name].polls[quantity]
            if poll.due_s <= due_s:
                self._endpoints[name].ask(quantity)
                await self._connection.flush()
            heapq.heapreplace(queue, (poll.due_s, name, quantity))
        await asyncio.Event().wait()
