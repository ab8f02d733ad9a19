"""A Shelly switch of the second generation."""

import json
from typing import Any

from coldloop_drivers.mqtt.address import is_literal
from coldloop_drivers.mqtt.connection import Message
from coldloop_drivers.mqtt.emulated.node import EmulatedNode
from coldloop_drivers.mqtt.payload import MISSING, Document, find, parse

_ERRORS = {"overload": "overpower", "overheating": "overtemp"}


class EmulatedShelly(EmulatedNode):
    topic_prefix = "shelly-"
    initial_state = "on"
    auto_off_s = 0.0
    """If set, each ON ends after this time."""
    is_cover = False
    """In the cover profile its relays are interlocked, and it has no switch."""
    scheduled_off = False
    """Only reported: the schedule does not move the relay."""
    _timer_s = 0.0

    def inbox(self) -> str:
        return self.topic

    def announce(self, online: bool = True) -> None:
        self._send(Message(f"{self.topic}/online", json.dumps(online), True))

    def report(self) -> None:
        self._notify(self._measure())

    def _report_relay(self) -> None:
        if self.reports:
            self._notify(self._relay())

    def tell_of_opening(self, cause: str | None) -> None:
        self._stop_timer()
        super().tell_of_opening(cause)

    def _relay(self) -> Document:
        if self.trip is None:
            return {"output": self._on, "source": "MQTT"}
        error = _ERRORS.get(self.trip, self.trip)
        return {"output": self._on, "source": error, "errors": [error]}

    def _notify(self, changes: Document) -> None:
        event = {"src": self.topic, "method": "NotifyStatus"}
        self._say(f"{self.topic}/events/rpc", {**event, "params": {"switch:0": changes}})

    def obey(self, leaf: str, payload: bytes) -> None:
        call = parse(payload)
        source, method = find(call, ["src"]), find(call, ["method"])
        on = find(call, ["params", "on"])
        if not isinstance(source, str) or not is_literal(source):
            raise ValueError("no topic to answer on")
        answer: Document
        if method == "Schedule.List":
            off = {"method": "switch.set", "params": {"id": 0, "on": False}}
            job = {"id": 1, "enable": True, "timespec": "0 0 22 * * *", "calls": [off]}
            answer = {"result": {"jobs": [job] if self.scheduled_off else []}}
        elif find(call, ["params", "id"]) != 0 or self.is_cover:
            answer = {"error": {"code": -105, "message": "no such switch"}}
        elif method == "Switch.GetStatus":
            timer = {"timer_duration": self._timer_s} if self._timer else {}
            answer = {"result": {"id": 0, **self._relay(), **self._measure(), **timer}}
        elif method == "Switch.GetConfig":
            config = {"initial_state": self.initial_state, "auto_off": bool(self.auto_off_s)}
            answer = {"result": {"id": 0, **config}}
        elif method == "Switch.Set" and isinstance(on, bool):
            answer = {"result": {"was_on": self._on}}
            self._set(on, find(call, ["params", "toggle_after"]))
        else:
            answer = {"error": {"code": -103, "message": "unknown method or argument"}}
        self._say(f"{source}/rpc", {"id": call.get("id"), "src": self.topic, **answer})

    def _set(self, on: bool, after_s: Any) -> None:
        self.press(on)
        if on and after_s is MISSING:
            after_s = self.auto_off_s
        if isinstance(after_s, float) and after_s > 0 and self.timer_works:
            self._timer_s = after_s
            self._start_timer(after_s, lambda: not on)
