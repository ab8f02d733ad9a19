"""Reading a device through Zigbee2MQTT, which may publish cached values like measured ones."""

import asyncio
import json
import math
import secrets
from collections.abc import Sequence
from typing import Any

from coldloop.devices import Device, Quantity
from coldloop_drivers.mqtt.address import MqttOptions
from coldloop_drivers.mqtt.connection import Message, Receive
from coldloop_drivers.mqtt.device import SECOND_ANSWER_S, BrokerLink, MqttDevice
from coldloop_drivers.mqtt.payload import Document, lack_of_key, says_offline
from coldloop_drivers.mqtt.profile import MqttProfile
from coldloop_drivers.mqtt.zigbee2mqtt.bridge import CACHE_REMEDY, Bridge, Listing, names_a_device


class Zigbee2Mqtt(MqttDevice):
    def __init__(
        self, device: Device, profile: MqttProfile, options: MqttOptions, link: BrokerLink
    ):
        super().__init__(device, profile, options, link)
        self._base = options.base or self.topic.partition("/")[0]
        self._friendly_name = self.topic.removeprefix(f"{self._base}/")
        if self._friendly_name == self.topic or not names_a_device(self._friendly_name):
            raise self._wrong(
                "write the base topic and the device's friendly name, such as "
                "topic=zigbee2mqtt/fridge-1; bridge, set and get are not names"
            )
        self._bridge: Bridge = link.gateways.setdefault(self._base, Bridge())
        self._bridge.devices.append(self)
        self._keys = {quantity: value.path[0] for quantity, value in self.values.items()}
        self._last: Document = {}
        self._changed_s: dict[Quantity, float] = {}

    def routes(self) -> dict[str, Receive]:
        return {
            f"{self._base}/bridge/info": self._bridge.on_info,  # first: it decides what is fresh
            f"{self._base}/bridge/devices": self._bridge.on_devices,
            f"{self._base}/bridge/state": self._bridge.on_state,
            f"{self._base}/bridge/response/health_check": self._bridge.on_health,
            self.topic: self._on_message,
            f"{self.topic}/get": self._access.note_heard,
            f"{self.topic}/availability": self._on_availability,
        }

    def questions(self, quantity: Quantity) -> list[Message]:
        return [self._get(self._keys[quantity])]

    async def problems(self) -> list[str]:
        found = await super().problems()
        if self._bridge.caches:
            found.append(f"the bridge repeats old values as if they were new; {CACHE_REMEDY}")
        if self._bridge.is_group(self._friendly_name):
            found.append("its topic is a group, which may hold several devices; name one device")
        if await self._count_bridges() > 1:
            found.append(
                f"two bridges answer on the topic {self._base}, so one name may reach two devices; "
                "give each Zigbee2MQTT its own base_topic"
            )
        return found

    async def _count_bridges(self) -> int:
        """Names are unique in a bridge. A device's own answers look like its reports."""
        checks, transaction = self._bridge.health_checks, secrets.token_hex(4)
        request = json.dumps({"transaction": transaction})
        checks[transaction] = 0
        try:
            self._send([Message(f"{self._base}/bridge/request/health_check", request)])
            await asyncio.sleep(SECOND_ANSWER_S)
            return checks[transaction]
        finally:
            del checks[transaction]

    @property
    def _listing(self) -> Listing | None:
        return self._bridge.listings.get(self._friendly_name)

    def _why_silent(self, questions: Sequence[Message]) -> str:
        if self._bridge.listings and self._listing is None:
            return f"Zigbee2MQTT lists no device {self._friendly_name!r}; correct the topic"
        return super()._why_silent(questions)

    def _get(self, key: str) -> Message:
        return Message(f"{self.topic}/get", json.dumps({key: ""}))

    def _set(self, **fields: Any) -> Message:
        return Message(f"{self.topic}/set", json.dumps(fields))

    def _on_availability(self, topic: str, payload: bytes, retained: bool) -> None:
        if payload:
            self.set_online(not says_offline(payload), retained)

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        if not isinstance(message := self._read(payload), dict):
            return
        if not retained:
            self._take(message)
            self._note_keys_not_offered(message)
            return
        self._without_repeats(message)  # to know these values if the cache repeats them
        if not self.profile.poll:
            self._gaps("only a retained message, whose age is unknown")

    def _note_keys_not_offered(self, message: Document) -> None:
        """A message may hold only some values, so the bridge's list must lack the key too."""
        for quantity, value in self.values.items():
            if self.polls[quantity].was_heard or not (listing := self._listing):
                continue
            has_numbers = any(isinstance(found, float) for found in message.values())
            if has_numbers and value.path[0] not in listing.properties:
                self._note_lack(quantity, lack_of_key(message, value))

    def _take(self, message: Document) -> None:
        self._take_values(self._without_repeats(message))

    def _without_repeats(self, message: Document) -> Document:
        """Unless the cache is known to be off, only a change shows that a value was measured."""
        fresh = dict(message)
        if self._bridge.caches is False:
            return fresh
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
        return fresh

    def _is_repeat(self, key: str, message: Document) -> bool:
        if key in self._last:
            is_repeat = bool(self._last[key] == message[key])
        else:
            is_repeat = bool(self._bridge.caches)  # its first value may come from the cache
        self._last[key] = message[key]
        return is_repeat
