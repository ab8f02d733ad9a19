"""Emulated plugs, sensors and a Zigbee2MQTT bridge behind a real Mosquitto."""

import asyncio
import contextlib
import functools
import heapq
import json
from collections.abc import AsyncIterator, Sequence
from pathlib import Path
from typing import Any

from coldloop.devices import Address, Backing, Clock, EmulatedDevice, Emulator
from coldloop.errors import ColdloopError, DeviceError
from coldloop_drivers.mqtt.address import Login
from coldloop_drivers.mqtt.broker import HOST, START_TIMEOUT_S, Broker
from coldloop_drivers.mqtt.connection import BrokerConnection, Message
from coldloop_drivers.mqtt.emulated.node import EmulatedNode
from coldloop_drivers.mqtt.emulated.shelly import EmulatedShelly
from coldloop_drivers.mqtt.emulated.tasmota import EmulatedTasmota
from coldloop_drivers.mqtt.emulated.zigbee2mqtt import BASE, BridgedNode
from coldloop_drivers.mqtt.payload import parse
from coldloop_drivers.mqtt.profile import find_profile

RECONNECT_S = 0.05
_KINDS = {
    "zigbee2mqtt": BridgedNode,
    "tasmota": EmulatedTasmota,
    "shelly": EmulatedShelly,
    "plain": EmulatedNode,
}
_PERMIT_JOIN = f"{BASE}/bridge/request/permit_join"
_HEALTH_CHECK = f"{BASE}/bridge/request/health_check"
_FILTERS = ("cmnd/+/+", "+/rpc", f"{BASE}/+/set", f"{BASE}/+/get", _PERMIT_JOIN, _HEALTH_CHECK)


class MqttEmulator(Emulator):
    """Faults go in through `broker`, `nodes`, `publish`, `reconnect` and `restart_bridge`."""

    def __init__(
        self,
        scheme: str,
        devices: Sequence[EmulatedDevice],
        backing: Backing,
        clock: Clock,
        folder: Path,
    ) -> None:
        super().__init__(scheme, devices, backing, clock, folder)
        self.broker = Broker(folder)
        self._connection = BrokerConnection(Login(HOST, self.broker.port), self._receive)
        self.nodes: dict[str, EmulatedNode] = {}
        profiles = functools.cache(find_profile)
        for device in devices:
            profile = profiles(device.profile, device.role)
            kind = _KINDS[profile.protocol]
            self.nodes[device.name] = kind(device, profile, backing, clock, self._connection.send)
        self._inboxes = {node.inbox(): node for node in self.nodes.values()}
        self._zigbee = [node for node in self.nodes.values() if isinstance(node, BridgedNode)]
        self._caches = False
        self._ready = asyncio.Event()
        self._task: asyncio.Task[None] | None = None

    @contextlib.asynccontextmanager
    async def serve(self) -> AsyncIterator[dict[str, Address]]:
        try:
            await self.broker.start()
            await self.reconnect()
            yield {
                name: Address(self.scheme, HOST, self.broker.port, query=(("topic", node.topic),))
                for name, node in self.nodes.items()
            }
        finally:
            try:
                await self._disconnect()
            finally:
                self.broker.kill()
                for node in self.nodes.values():
                    node.stop()

    def relay_opened(self, name: str, cause: str | None) -> None:
        self.nodes[name].tell_of_opening(cause)

    def publish(self, topic: str, payload: str | bytes, retain: bool = False) -> None:
        """Publish anything, in order with what the devices say."""
        self._connection.send(Message(topic, payload, retain))

    async def reconnect(self) -> None:
        """Connect the devices anew. They obey any command that the broker retains."""
        await self._disconnect()
        self._ready.clear()
        self._task = asyncio.create_task(self._stay_connected())
        try:
            async with asyncio.timeout(START_TIMEOUT_S):
                await self._ready.wait()
        except TimeoutError:
            raise ColdloopError("the emulated devices cannot connect to their mosquitto") from None

    def restart_bridge(self, cache_state: bool) -> None:
        """Restart Zigbee2MQTT. With its cache on, it publishes the old values as live messages."""
        self._caches = cache_state
        self.publish(f"{BASE}/bridge/state", '{"state":"offline"}', retain=True)
        self._announce_bridge()
        for node in self._zigbee:
            node.cache = (node.cache or {}) if cache_state else None
            if node.cache:
                self.publish(node.topic, json.dumps(node.cache))

    async def _disconnect(self) -> None:
        if self._task is not None:
            self._task.cancel()
            await asyncio.wait([self._task])
            if not self._task.cancelled():
                self._task.result()

    async def _stay_connected(self) -> None:
        while True:
            with contextlib.suppress(DeviceError):
                await self._connection.session(_FILTERS, self._work)
            await asyncio.sleep(RECONNECT_S)

    async def _work(self) -> None:
        if self._zigbee:
            self._announce_bridge()
        for node in self.nodes.values():
            node.announce(not node.silent)
        await self._connection.flush()
        self._ready.set()
        # Real devices share no clock, so the reports are spread over the period.
        now_s, count = self.clock.now(), len(self.nodes)
        queue = sorted(
            (now_s + device.period_s * place / count, device.name)
            for place, device in enumerate(self.devices.values(), 1)
        )
        while queue:
            due_s, name = queue[0]
            await self.clock.sleep(due_s - self.clock.now())
            node = self.nodes[name]
            if node.reports:
                node.report_unasked()
                await self._connection.flush()
            missed = max(0, (self.clock.now() - due_s) // node.device.period_s)
            heapq.heapreplace(queue, (due_s + (missed + 1) * node.device.period_s, name))
        await asyncio.Event().wait()

    def _announce_bridge(self) -> None:
        for leaf, content in (
            ("info", {"config": {"advanced": {"cache_state": self._caches}}}),
            ("devices", [node.describe() for node in self._zigbee]),
            ("state", {"state": "online"}),
        ):
            self.publish(f"{BASE}/bridge/{leaf}", json.dumps(content), retain=True)

    def _answer_health_check(self, request: Any) -> None:
        answer = {"data": {"healthy": True}, "status": "ok"}
        if isinstance(request, dict) and "transaction" in request:
            answer["transaction"] = request["transaction"]
        # A device with a twin stands for a second bridge with the same base topic.
        for _ in range(2 if any(node.has_twin for node in self._zigbee) else 1):
            self.publish(f"{BASE}/bridge/response/health_check", json.dumps(answer))

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        inbox, _, leaf = topic.rpartition("/")
        if topic == _PERMIT_JOIN and self._zigbee:
            self.publish(f"{BASE}/bridge/response/permit_join", '{"data":{},"status":"ok"}')
        elif topic == _HEALTH_CHECK and self._zigbee:
            with contextlib.suppress(ValueError):
                self._answer_health_check(parse(payload))
        elif (node := self._inboxes.get(inbox)) and not node.silent:
            with contextlib.suppress(ValueError):
                node.obey(leaf, payload)
