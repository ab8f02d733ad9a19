"""Zigbee2MQTT, which publishes cached and assumed values just like measured ones."""

import asyncio
import contextlib
import json
import math
from typing import Any

from coldloop.devices import Device, Quantity
from coldloop.errors import DeviceError
from coldloop_drivers.mqtt.address import MqttOptions
from coldloop_drivers.mqtt.connection import Message, in_slices
from coldloop_drivers.mqtt.endpoint import Endpoint, Handler, Link
from coldloop_drivers.mqtt.payload import (
    MAX_BRIDGE_BYTES,
    MISSING,
    Document,
    find,
    parse,
    says_offline,
)
from coldloop_drivers.mqtt.profile import MqttProfile

CACHE_REMEDY = "set advanced.cache_state to false in Zigbee2MQTT"
_ASSUMED = "coldloop: assumed"
"""Marks a reply whose state may be the echo of a command."""


def names_a_device(name: str) -> bool:
    """Whether Zigbee2MQTT takes this for a friendly name, and not for a command or for itself."""
    levels = name.split("/")
    return all(levels) and levels[0] != "bridge" and not {"set", "get"}.intersection(levels)


class Bridge:
    """One Zigbee2MQTT process."""

    def __init__(self) -> None:
        self.devices: list[Zigbee2Mqtt] = []
        self.caches: bool | None = None
        """Whether each message repeats old fields. None until the bridge has said."""

    def on_info(self, topic: str, payload: bytes, retained: bool) -> None:
        with contextlib.suppress(ValueError):
            setting = find(parse(payload, MAX_BRIDGE_BYTES), ["config", "advanced", "cache_state"])
            self.caches = setting is not False

    def on_state(self, topic: str, payload: bytes, retained: bool) -> None:
        if payload:
            online = not says_offline(payload)
            in_slices(lambda device: device.set_online(online, retained), self.devices)


class Zigbee2Mqtt(Endpoint):
    # The Tuya countdown is a second Zigbee command, after an Off that cancels the old one.
    failed_off_keeps_timer = False

    def __init__(self, device: Device, profile: MqttProfile, options: MqttOptions, link: Link):
        super().__init__(device, profile, options, link)
        self._base = options.base or self.topic.partition("/")[0]
        name = self.topic.removeprefix(f"{self._base}/")
        if name == self.topic or not names_a_device(name):
            raise self._wrong(
                "write the base topic and the device's friendly name, such as "
                "topic=zigbee2mqtt/fridge-1; bridge, set and get are not names"
            )
        self._bridge: Bridge = link.gateways.setdefault(self._base, Bridge())
        self._bridge.devices.append(self)
        self._keys = {quantity: value.path[0] for quantity, value in self.values.items()}
        if Quantity.RELAY in self.polls:
            self._keys[Quantity.RELAY] = "state"
        self._last: Document = {}
        self._changed_s: dict[Quantity, float] = {}
        self._assumed: tuple[str, ...] = ()
        """States that the bridge may be about to echo from a command."""

    def routes(self) -> dict[str, Handler]:
        return {
            f"{self._base}/bridge/info": self._bridge.on_info,  # first: it decides what is fresh
            f"{self._base}/bridge/state": self._bridge.on_state,
            self.topic: self._on_message,
            f"{self.topic}/availability": self._on_availability,
            f"{self.topic}/set": self._on_command,
        }

    def question(self, quantity: Quantity) -> Message:
        return self._get(self._keys[quantity])

    def _get(self, key: str) -> Message:
        return Message(f"{self.topic}/get", json.dumps({key: ""}))

    def _on_availability(self, topic: str, payload: bytes, retained: bool) -> None:
        if payload:
            self.set_online(not says_offline(payload), retained)

    def _on_command(self, topic: str, payload: bytes, retained: bool) -> None:
        """Our own commands come here too, before their echo."""
        self._note_command(topic, payload, retained)
        if payload and not retained:
            named = tuple(s for s in ("ON", "OFF") if f'"{s}"'.encode() in payload[:256].upper())
            self._assumed = named or ("ON", "OFF")

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        if not isinstance(message := self._read(payload), dict):
            return
        fresh = dict(message)
        if not retained and fresh.get("state") in self._assumed:
            self._drop_echo(fresh)
            message[_ASSUMED] = True
        if self._bridge.caches is not False:
            self._drop_repeats(fresh)
        if retained:
            if not self.profile.poll:
                self._gaps("only a retained message, of unknown age")
            return
        self._take_relay(fresh.get("state", MISSING))
        self._take_values(fresh)
        self._pass_on(message)

    def _drop_echo(self, fresh: Document) -> None:
        self._assumed = ()
        state = fresh.pop("state")
        if Quantity.RELAY not in self.polls:
            return
        if self._bridge.caches:
            self._last["state"], self._relay_on = state, None
            self._gap(Quantity.RELAY, f"a state assumed from a command; {CACHE_REMEDY}")
        elif self._replies is None:
            self.ask(Quantity.RELAY)

    def _drop_repeats(self, fresh: Document) -> None:
        """With the cache on, only a change shows that a value was measured."""
        now_s = self.link.driver.clock.now()
        for quantity, key in self._keys.items():
            if key not in fresh:
                continue
            if not self._is_repeat(key, fresh):
                self._changed_s[quantity] = now_s
                continue
            del fresh[key]
            self._heard(quantity)
            if now_s - self._changed_s.get(quantity, -math.inf) > self.polls[quantity].period_s:
                self._gap(quantity, f"a repeated value that may be cached; {CACHE_REMEDY}")
        current = self.profile.current
        if current and current.path[0] in fresh and self._is_repeat(current.path[0], fresh):
            del fresh[current.path[0]]  # an old current cannot judge a new power

    def _is_repeat(self, key: str, message: Document) -> bool:
        last: Any = self._last.get(key, message[key] if self._bridge.caches else MISSING)
        self._last[key] = message[key]
        return bool(last == message[key])

    async def switch_off(self, lease_s: float) -> None:
        if self._bridge.caches:
            raise DeviceError(f"{self.name}: a cached state cannot confirm OFF; {CACHE_REMEDY}")
        await super().switch_off(lease_s)

    def _order(self, on: bool, timer_s: float | None) -> Message:
        # The countdown toggles, so it never goes with ON. Any state cancels a running one.
        timer = {} if timer_s is None else {"countdown": int(timer_s)}
        return Message(f"{self.topic}/set", json.dumps({"state": "ON" if on else "OFF", **timer}))

    async def _confirmation(self, on: bool, timer_s: float | None) -> None:
        wanted, clock = "ON" if on else "OFF", self.link.driver.clock
        sent_s = clock.now()

        def is_echo(reply: Document) -> bool:
            return reply.get("state") == wanted and (timer_s is None or "countdown" in reply)

        # The echo shows only that the bridge is done. There is none with `optimistic: false`.
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(self.options.timeout_s / 4):
                await self._reply(is_echo)
        while True:
            self.link.connection.send(self._get("state"))
            if _ASSUMED not in await self._reply(lambda reply: reply.get("state") == wanted):
                break
        if timer_s is None:
            return

        def is_renewed(reply: Document) -> bool:
            least_s = max(1, timer_s - (clock.now() - sent_s) - 2)
            left_s = reply.get("countdown")
            if self._bridge.caches is False and is_echo(reply):
                return False
            return isinstance(left_s, float) and least_s <= left_s <= timer_s

        self.link.connection.send(self._get("countdown"))
        await self._reply(is_renewed)
