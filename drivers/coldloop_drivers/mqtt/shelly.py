"""The JSON-RPC of Shelly switches from the second generation on."""

import contextlib
import itertools
import json
from functools import cached_property
from typing import Any

from coldloop.devices import Quantity
from coldloop.errors import DeviceError
from coldloop_drivers.mqtt.connection import Message, Receive
from coldloop_drivers.mqtt.device import MqttDevice, TimerError
from coldloop_drivers.mqtt.payload import MISSING, Document, find, objects, says_offline

_TRIPS = {
    "overpower": "overload: overpower",
    "overcurrent": "overload: overcurrent",
    "overtemp": "overheating: overtemp",
    "overvoltage": "overvoltage",
    "undervoltage": "undervoltage",
}
"""By the word that stands in a status's `errors`, or as the `source` of its last switch."""
_NO_SUCH_SWITCH = -105
_SWITCH_REMEDY = (
    "check the channel, and that its profile is switch and not cover, which interlocks two relays"
)

_serial = itertools.count(1)


class Shelly(MqttDevice):
    first_channel = 0
    _call_id = 0

    @cached_property
    def _source(self) -> str:
        """The device answers on this topic, followed by /rpc."""
        return f"{self.link.connection.login.client_id}-{next(_serial)}"

    def routes(self) -> dict[str, Receive]:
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

    def questions(self, quantity: Quantity) -> list[Message]:
        return [self._call("Switch.GetStatus")]

    def _call(self, method: str, **parameters: Any) -> Message:
        self._call_id += 1
        call = {"id": self._call_id, "src": self._source, "method": method}
        call["params"] = {"id": self.channel, **parameters}
        return Message(f"{self.topic}/rpc", json.dumps(call))

    def _on_reply(self, topic: str, payload: bytes, retained: bool) -> None:
        if not retained and isinstance(reply := self._read(payload), dict):
            result = reply.get("result")
            self._take(result, is_whole=find(result, ["output"]) is not MISSING)
            if find(reply, ["error", "code"]) == _NO_SUCH_SWITCH:
                for quantity in self.polls:
                    self._note_lack(quantity, f"it has no switch {self.channel}; {_SWITCH_REMEDY}")
            self._replies.deliver(reply)

    def _on_event(self, topic: str, payload: bytes, retained: bool) -> None:
        if not retained:
            self._take(find(self._read(payload), ["params", f"switch:{self.channel}"]))

    def _on_status(self, topic: str, payload: bytes, retained: bool) -> None:
        if not retained:
            self._take(self._read(payload))

    def _on_online(self, topic: str, payload: bytes, retained: bool) -> None:
        if payload:
            self.set_online(not says_offline(payload), retained)

    def _take(self, status: Any, is_whole: bool = False) -> None:
        output = find(status, ["output"])
        if output is not True and (cause := _trip_cause(status)):
            self._trip.note_end_of_off()  # it shows the cause for as long as that holds
            self._note_trip(cause)
        self._take_relay(output, True, False)
        self._take_values(status, is_whole)

    def _ask_why_open(self) -> None:
        self.ask(Quantity.RELAY)  # a notification may leave out the errors

    async def switch_on(self) -> None:
        if "timer_duration" in await self._set(on=True):
            raise TimerError(f"{self.name}: a timer will switch it off again; turn auto_off off")

    async def switch_off(self, lease_s: float) -> None:
        timer_s, is_renewal = self._timer_for(lease_s), self._relay_on is False
        with self._undone_by(self._call("Switch.Set", on=True)):
            if timer_s is None:
                await self._set(on=False)
            elif "timer_duration" not in await self._set(on=False, toggle_after=int(timer_s)):
                raise TimerError(f"{self.name}: it did not start its timer")
            if self._trip.cause and not is_renewal:  # it had tripped, and the timer would close it
                await self._set(on=False)
                self._refuse_if_tripped()

    async def problems(self) -> list[str]:
        found = await super().problems()
        question = self._call("Switch.GetConfig")
        call_id = self._call_id
        if await self._is_answered_twice(question, lambda reply: reply.get("id") == call_id):
            found.append(
                f"two devices answer on the topic {self.topic}, so a command would switch both; "
                "give each its own MQTT prefix"
            )
        config = await self._result("answer Switch.GetConfig", "Switch.GetConfig")
        if (state := config.get("initial_state", "on")) != "on":
            found.append(
                f"it may stay off after a power cut (initial_state {state!r:.40}); "
                'set initial_state to "on"'
            )
        if config.get("auto_off"):
            found.append("its auto_off ends each ON; turn auto_off off")
        with contextlib.suppress(DeviceError):  # not every model has schedules
            jobs = (await self._result("list its schedules", "Schedule.List")).get("jobs")
            if any(map(self._may_switch_off, objects(jobs))):
                found.append("one of its schedules switches it off; disable that schedule")
        return found

    def _may_switch_off(self, job: Document) -> bool:
        return job.get("enable") is not False and any(
            str(call.get("method")).lower() in ("switch.set", "switch.toggle")
            and find(call, ["params", "id"]) == self.channel
            and find(call, ["params", "on"]) is not True
            for call in objects(job.get("calls"))
        )

    async def _set(self, on: bool, **timer: int) -> Document:
        """Switch, and return the status: the command's own answer holds only the earlier state."""
        state = "ON" if on else "OFF"
        await self._result(f"confirm {state}", "Switch.Set", on=on, **timer)
        status = await self._result(f"confirm {state}", "Switch.GetStatus")
        if status.get("output") is not on:
            self._refuse_if_tripped()
            raise DeviceError(f"{self.name}: the relay did not switch {state}")
        return status

    async def _result(self, what: str, method: str, **parameters: Any) -> Document:
        call = self._call(method, **parameters)
        call_id = self._call_id
        reply = await self._request(what, lambda reply: reply.get("id") == call_id, commands=[call])
        if not isinstance(result := reply.get("result"), dict):
            raise DeviceError(f"{self.name} refused {method}: {reply.get('error')!r:.200}")
        return result


def _trip_cause(status: Any) -> str | None:
    errors = find(status, ["errors"])
    words = [*(errors if isinstance(errors, list) else []), find(status, ["source"])]
    return next((cause for word, cause in _TRIPS.items() if word in words), None)
