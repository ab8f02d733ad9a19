"""Emulated devices: what each protocol's firmware or gateway says and does."""

import asyncio
import json
import math
import re
from collections.abc import Callable
from typing import Any
from urllib.parse import quote

from coldloop.devices import Backing, Clock, EmulatedDevice, Quantity, Role
from coldloop_drivers.mqtt.address import is_literal
from coldloop_drivers.mqtt.connection import Message
from coldloop_drivers.mqtt.payload import Document, find, parse
from coldloop_drivers.mqtt.profile import MqttProfile, Value

BASE = "zigbee2mqtt"
VOLTAGE_V = 230.0
POWER_FACTOR = 0.8


class Twin:
    """A device that publishes its values on a plain topic. Set the flags to inject faults."""

    topic_prefix = "lab/"

    silent = False
    """It neither hears nor says anything. Its timer runs on."""
    reports = True
    """If false, it speaks only when asked."""
    stuck = False
    """It accepts commands, and its relay does not move."""
    timer_works = True
    """If false, it is a model or firmware without the timer."""

    def __init__(
        self,
        device: EmulatedDevice,
        profile: MqttProfile,
        backing: Backing,
        clock: Clock,
        send: Callable[[Message], None],
    ) -> None:
        self.device = device
        self.profile = profile
        self.topic = self.topic_prefix + quote(device.name, safe="")
        self._values = profile.values(device.role)
        self._backing = backing
        self._clock = clock
        self._send = send
        self._timer: asyncio.TimerHandle | None = None
        self._timer_end_s = 0.0

    def inbox(self) -> str | None:
        """The topic, less its last level, on which it takes commands."""
        return None

    def obey(self, leaf: str, payload: bytes) -> None:
        """Act on a command. Raises ValueError for a malformed one."""

    def announce(self, online: bool = True) -> None:
        """Publish its availability, as it or its last will would."""

    def report(self) -> None:
        """Publish its periodic readings."""
        self._say(self.topic, self._measure())

    def _report_relay(self) -> None:
        """Tell of a switch that no command asked for."""

    def press(self, on: bool) -> None:
        """Move the relay without a command, as a button or a power cut does."""
        self.stop_timer()
        self._switch(on)
        self._report_relay()

    def stop_timer(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None

    def _start_timer(self, duration_s: float, then_on: Callable[[], bool]) -> None:
        self.stop_timer()
        self._timer_end_s = self._clock.now() + duration_s
        self._timer = self._clock.call_later(duration_s, lambda: self.press(then_on()))

    @property
    def _on(self) -> bool:
        return self._backing.measure(self.device.name, Quantity.RELAY) != 0

    @property
    def _state(self) -> str:
        return "ON" if self._on else "OFF"

    def _switch(self, on: bool) -> None:
        if self.device.role is Role.PLUG and not self.stuck:
            self._backing.switch(self.device.name, on)

    def _say(self, topic: str, payload: Document | str, retain: bool = False) -> None:
        if payload and not self.silent:
            text = payload if isinstance(payload, str) else json.dumps(payload)
            self._send(Message(topic, text, retain))

    def _measure(self) -> Document:
        document: Document = {}
        for quantity, value in self._values.items():
            measured = self._backing.measure(self.device.name, quantity)
            if measured is None:
                continue
            _put(document, value, measured)
            if self.device.role is Role.PLUG:
                _put(document, self.profile.voltage, VOLTAGE_V)
                _put(document, self.profile.current, measured / VOLTAGE_V / POWER_FACTOR)
        return document


def _put(document: Document, value: Value | None, measured: float) -> None:
    if value is None:
        return
    if value.resolution and math.isfinite(measured):
        measured = round(measured / value.resolution) * value.resolution
    for key in value.path[:-1]:
        document = document.setdefault(key, {})
    document[value.path[-1]] = round(measured / value.scale, 6)


class TasmotaTwin(Twin):
    topic_prefix = "tasmota_"

    def inbox(self) -> str:
        return f"cmnd/{self.topic}"

    def announce(self, online: bool = True) -> None:
        self._send(Message(f"tele/{self.topic}/LWT", "Online" if online else "Offline", True))

    def report(self) -> None:
        self._say(f"tele/{self.topic}/SENSOR", self._measure())

    def _report_relay(self) -> None:
        self._say(f"stat/{self.topic}/RESULT", {"POWER": self._state})
        self._say(f"stat/{self.topic}/POWER", self._state)

    def obey(self, leaf: str, payload: bytes) -> None:
        command, argument = leaf.upper().removesuffix("1"), payload.decode().strip().upper()
        if command == "POWER":
            if argument in ("ON", "1", "OFF", "0"):
                self._switch(argument in ("ON", "1"))  # a running timer is left alone
            self._report_relay()
        elif command == "TIMEDPOWER" and self.profile.timer and self.timer_works:
            self._timed_power(argument)
        elif command == "STATUS" and argument == "10":
            self._say(f"stat/{self.topic}/STATUS10", {"StatusSNS": self._measure()})
        else:
            self._say(f"stat/{self.topic}/RESULT", {"Command": "Unknown"})

    def _timed_power(self, argument: str) -> None:
        if not argument:
            self.stop_timer()
        elif match := re.fullmatch(r"(\d{1,9})(?:,(0|1|OFF|ON))?", argument):
            on = match[2] not in ("0", "OFF")
            self._start_timer(int(match[1]) / 1000, lambda: not on)
            self._switch(on)
            self._report_relay()


class ShellyTwin(Twin):
    topic_prefix = "shelly-"
    _timer_s = 0.0

    def inbox(self) -> str:
        return self.topic

    def announce(self, online: bool = True) -> None:
        self._send(Message(f"{self.topic}/online", json.dumps(online), True))

    def report(self) -> None:
        self._notify(self._measure())

    def _report_relay(self) -> None:
        self._notify({"output": self._on})

    def _notify(self, changes: Document) -> None:
        event = {"src": self.topic, "method": "NotifyStatus"}
        self._say(f"{self.topic}/events/rpc", {**event, "params": {"switch:0": changes}})

    def obey(self, leaf: str, payload: bytes) -> None:
        call = parse(payload)
        source, method, on = (
            find(call, ["src"]),
            find(call, ["method"]),
            find(call, ["params", "on"]),
        )
        if not isinstance(source, str) or not is_literal(source):
            raise ValueError("no topic to answer on")
        answer: Document
        if find(call, ["params", "id"]) != 0:
            answer = {"error": {"code": -105, "message": "no such switch"}}
        elif method == "Switch.GetStatus":
            timer = {"timer_duration": self._timer_s} if self._timer else {}
            answer = {"result": {"id": 0, "output": self._on, **self._measure(), **timer}}
        elif method == "Switch.Set" and isinstance(on, bool):
            answer = {"result": {"was_on": self._on}}
            self._set(on, find(call, ["params", "toggle_after"]))
        else:
            answer = {"error": {"code": -103, "message": "unknown method or argument"}}
        self._say(f"{source}/rpc", {"id": call.get("id"), "src": self.topic, **answer})

    def _set(self, on: bool, after_s: Any) -> None:
        self.press(on)
        if isinstance(after_s, float) and after_s > 0 and self.timer_works:
            self._timer_s = after_s
            self._start_timer(after_s, lambda: not on)


class ZigbeeTwin(Twin):
    """A Zigbee device together with what Zigbee2MQTT makes of it."""

    topic_prefix = f"{BASE}/lab-"
    cache: Document | None = None
    """The fields that the bridge repeats in every message, if its cache is on."""
    optimistic = True
    """The bridge echoes the state that a command asked for."""

    def inbox(self) -> str:
        return self.topic

    def announce(self, online: bool = True) -> None:
        state = json.dumps({"state": "online" if online else "offline"})
        self._send(Message(f"{self.topic}/availability", state, True))

    def report(self) -> None:
        self._publish(self._measure())

    def _report_relay(self) -> None:
        self._publish({"state": self._state})

    def _publish(self, fields: Document) -> None:
        if fields and self.cache is not None and not self.silent:
            fields = self.cache = self.cache | fields
        self._say(self.topic, fields)

    def obey(self, leaf: str, payload: bytes) -> None:
        if not isinstance(fields := parse(payload), dict):
            raise ValueError("not an object")
        if leaf == "set":
            self._set(str(fields.get("state")).upper(), fields.get("countdown"))
            return
        if "state" in fields:
            self._report_relay()
        if "countdown" in fields and self.profile.timer:
            left_s = max(0, self._timer_end_s - self._clock.now()) if self._timer else 0
            self._publish({"countdown": math.ceil(left_s)})
        if any(value.path[0] in fields for value in self._values.values()):
            self.report()

    def _set(self, state: str, countdown_s: Any) -> None:
        if state not in ("ON", "OFF"):
            return
        before = self._state
        self.stop_timer()
        self._switch(state == "ON")
        if self._state != before and self.reports:
            self._report_relay()
        echo: Document = {"state": state}
        if self.profile.timer:
            counts = isinstance(countdown_s, float) and 0 < countdown_s <= 43200
            echo["countdown"] = int(countdown_s) if counts else 0
            if counts and self.timer_works:
                self._start_timer(countdown_s, lambda: not self._on)
        if self.optimistic:
            self._publish(echo)

    def describe(self) -> Document:
        """Its entry in the bridge's list of devices."""
        keys = [value.path[0] for value in self._values.values()]
        keys += ["countdown"] if self.profile.timer else []
        exposes: list[Document] = [{"type": "numeric", "property": key} for key in keys]
        if self.device.role is Role.PLUG:
            exposes.append({"type": "switch", "features": [{"property": "state"}]})
        return {
            "friendly_name": self.topic.removeprefix(f"{BASE}/"),
            "model_id": "TS011F" if self.profile.timer else "emulated",
            "disabled": False,
            "definition": {"exposes": exposes},
        }
