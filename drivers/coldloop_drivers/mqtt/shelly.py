"""The JSON-RPC of Shelly switches from the second generation on."""

import itertools
import json
from functools import cached_property
from typing import Any

from coldloop.devices import Quantity
from coldloop.errors import DeviceError
from coldloop_drivers.mqtt.connection import Message
from coldloop_drivers.mqtt.endpoint import Endpoint, Handler, TimerError
from coldloop_drivers.mqtt.payload import Document, find, says_offline

_serial = itertools.count(1)


class Shelly(Endpoint):
    first_channel = 0
    _call_id = 0

    @cached_property
    def _source(self) -> str:
        """The device answers on this topic, followed by /rpc."""
        return f"{self.link.connection.login.client_id}-{next(_serial)}"

    def routes(self) -> dict[str, Handler]:
        if self.topic == "shellies":
            raise self._wrong("that topic reaches every Shelly; use the device's own prefix")
        return {
            f"{self._source}/rpc": self._on_reply,
            f"{self.topic}/events/rpc": self._on_event,
            f"{self.topic}/status/switch:{self.channel}": self._on_status,
            f"{self.topic}/online": self._on_online,
            f"{self.topic}/rpc": self._note_command,
            f"{self.topic}/command/switch:{self.channel}": self._note_command,
        }

    def question(self, quantity: Quantity) -> Message:
        return self._call("Switch.GetStatus")

    def _call(self, method: str, **parameters: Any) -> Message:
        self._call_id += 1
        call = {"id": self._call_id, "src": self._source, "method": method}
        call["params"] = {"id": self.channel, **parameters}
        return Message(f"{self.topic}/rpc", json.dumps(call))

    def _on_reply(self, topic: str, payload: bytes, retained: bool) -> None:
        if not retained:
            reply = self._read(payload)
            self._take(find(reply, ["result"]))
            self._pass_on(reply)

    def _on_event(self, topic: str, payload: bytes, retained: bool) -> None:
        if not retained:
            self._take(find(self._read(payload), ["params", f"switch:{self.channel}"]))

    def _on_status(self, topic: str, payload: bytes, retained: bool) -> None:
        if not retained:
            self._take(self._read(payload))

    def _on_online(self, topic: str, payload: bytes, retained: bool) -> None:
        if payload:
            self.set_online(not says_offline(payload), retained)

    def _take(self, status: Any) -> None:
        self._take_relay(find(status, ["output"]), True, False)
        self._take_values(status)

    def _order(self, on: bool, timer_s: float | None) -> Message:
        timer = {} if timer_s is None else {"toggle_after": int(timer_s)}
        return self._call("Switch.Set", on=on, **timer)

    async def _confirmation(self, on: bool, timer_s: float | None) -> None:
        await self._result(self._call_id)  # it holds only the state from before the order
        self.link.connection.send(self.question(Quantity.RELAY))
        status = await self._result(self._call_id)
        if status.get("output") is not on:
            raise DeviceError(f"{self.name}: the relay did not switch {'on' if on else 'off'}")
        if on and "timer_duration" in status:
            raise TimerError(f"{self.name}: a timer will switch it off again; turn auto_off off")
        if timer_s is not None and "timer_duration" not in status:
            raise TimerError(f"{self.name}: it did not start its timer")

    async def _result(self, call_id: int) -> Document:
        reply = await self._reply(lambda reply: reply.get("id") == call_id)
        if not isinstance(result := reply.get("result"), dict):
            raise DeviceError(f"{self.name} refused the command: {reply.get('error')!r:.200}")
        return result
