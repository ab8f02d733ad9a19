"""A Zigbee device together with what Zigbee2MQTT makes of it.

The bridge turns each message into radio frames, and waits for one answer before it sends the next
frame. It does not hold one message back for another. The frames are named "on", "off", "countdown",
"clear", and "read" with what is read, such as "read state".
"""

import asyncio
import contextlib
import functools
import json
import math
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

from coldloop.devices import Backing, Clock, EmulatedDevice, Quantity, Role
from coldloop_drivers.mqtt.connection import Message
from coldloop_drivers.mqtt.emulated.node import EmulatedNode
from coldloop_drivers.mqtt.payload import MISSING, Document, find, parse
from coldloop_drivers.mqtt.profile import MqttProfile

BASE = "zigbee2mqtt"
ANSWER_WAIT_S = 10.0
REPORTED_CHANGE_W = 10.0
REPORTS_ANYWAY_S = 3600.0
AUTO_OFF_BELOW_W, AUTO_OFF_AFTER_S = 2.0, 1200.0
_ALARMS = {"overload": "overload_protection", "overheating": "device_overheated"}
_PUBLISHED, _PUBLISHED_AND_GETTABLE = 0b001, 0b101

T = TypeVar("T")


class BridgedNode(EmulatedNode):
    topic_prefix = f"{BASE}/lab-"
    cache: Document | None = None
    """The fields that the bridge repeats in every message, if its cache is on."""
    optimistic = True
    """The bridge echoes the state that a command asked for."""
    follows_the_standard = False
    """Its countdown closes the relay at once, runs in tenths, outlasts an On and ends in OFF."""
    power_outage_memory = "on"
    radio_delay_s = 0.002
    """How long each frame is in the air, in real time."""

    def __init__(
        self,
        device: EmulatedDevice,
        profile: MqttProfile,
        backing: Backing,
        clock: Clock,
        send: Callable[[Message], None],
    ) -> None:
        super().__init__(device, profile, backing, clock, send)
        self.holds_up: Callable[[str], tuple[float, float]] = lambda frame: (0.0, 0.0)
        """Gives the real times by which a frame and its answer are late. Infinity loses one."""
        self.received: list[str] = []
        """The latest frames that reached the device, but for reads."""
        self._is_tuya = profile.timer
        self.settings: Document = {}
        """Further properties that it exposes, such as Aqara's `auto_off`."""
        self._busy_s = clock.now()
        """When it last drew enough power to hold off `auto_off`."""
        self._believed_state = "ON"
        self._reported = (-math.inf, math.inf)
        """The time and the power of its last report."""
        self._tasks: set[asyncio.Task[Any]] = set()

    def inbox(self) -> str:
        return self.topic

    def announce(self, online: bool = True) -> None:
        state = json.dumps({"state": "online" if online else "offline"})
        self._send(Message(f"{self.topic}/availability", state, True))

    def stop(self) -> None:
        super().stop()
        for task in self._tasks:
            task.cancel()

    @property
    def is_busy(self) -> bool:
        return bool(self._tasks)

    def describe(self) -> Document:
        """Its entry in the bridge's list of devices."""
        values = [*self._values.values(), self.profile.voltage, self.profile.current]
        access = _PUBLISHED if self._is_tuya else _PUBLISHED_AND_GETTABLE
        exposes = [_expose(value.path[0], access) for value in values if value]
        if self._is_tuya:
            exposes.append(_expose("countdown", _PUBLISHED_AND_GETTABLE))
        exposes += [_expose(key, _PUBLISHED_AND_GETTABLE) for key in self._properties()]
        if self.device.role is Role.PLUG:
            exposes.append({"type": "switch", "features": [{"property": "state"}]})
        clusters = ["haElectricalMeasurement"] if Quantity.POWER in self._values else []
        return {
            "friendly_name": self.topic.removeprefix(f"{BASE}/"),
            "model_id": "TS011F" if self._is_tuya else "emulated",
            "disabled": False,
            "definition": {"exposes": exposes},
            "endpoints": {"1": {"clusters": {"input": clusters}}},
        }

    # The device

    def report(self) -> None:
        self._publish_measured(self._measure())

    def report_unasked(self) -> None:
        """A Tuya plug reports only on a change, or once an hour."""
        now_s, power_w = self._clock.now(), self._measure().get("power", 0.0)
        if power_w >= AUTO_OFF_BELOW_W or not self._on:
            self._busy_s = now_s
        elif self.settings.get("auto_off") and now_s >= self._busy_s + AUTO_OFF_AFTER_S:
            self.press(on=False)
        then_s, then_w = self._reported
        is_due = abs(power_w - then_w) >= REPORTED_CHANGE_W or now_s > then_s + REPORTS_ANYWAY_S
        if is_due or not self._is_tuya:
            self._reported = (now_s, power_w)
            self.report()

    def _report_relay(self) -> None:
        if self.reports:
            self._publish({"state": self._state})

    def tell_of_opening(self, cause: str | None) -> None:
        self._stop_timer()
        super().tell_of_opening(cause)
        if self.reports:
            self._publish(self._alarms())

    def _alarms(self) -> Document:
        """A plain plug shows why it tripped, as a Sonoff does. A TS011F shows nothing."""
        if self._is_tuya or self.device.role is not Role.PLUG:
            return {}
        return {
            key: "Alarm Active" if cause == self.trip else "Normal"
            for cause, key in _ALARMS.items()
        }

    def _properties(self) -> Document:
        memory = {"power_outage_memory": self.power_outage_memory} if self._is_tuya else {}
        return memory | self._alarms() | self.settings

    def _turn(self, on: bool) -> None:
        if not (on and self.follows_the_standard):
            self._stop_timer()
        before = self._on
        self._switch(on)
        if self._on != before:
            self._report_relay()

    def _count_down(self, counts: float) -> None:
        if not self.timer_works:
            return
        if self.follows_the_standard:
            self._turn(True)
            self._start_timer(counts / 10, lambda: False)
        else:
            self._start_timer(counts, lambda: not self._on)

    def _clear_countdown(self) -> None:
        if self.follows_the_standard:
            self._stop_timer()

    def _countdown(self) -> int:
        return math.ceil(self.time_left_s * (10 if self.follows_the_standard else 1))

    # The radio

    async def _exchange(self, frame: str, act: Callable[[], T]) -> T:
        """Carry one frame to the device, and its answer back. Raises TimeoutError."""
        there_s, back_s = self.holds_up(frame)
        async with asyncio.timeout(ANSWER_WAIT_S):
            await asyncio.sleep(self.radio_delay_s + there_s)
            if not frame.startswith("read"):
                self.received = [*self.received[-99:], frame]
            answer = act()
            await asyncio.sleep(self.radio_delay_s + back_s)
            return answer

    # The bridge

    def obey(self, leaf: str, payload: bytes) -> None:
        if not isinstance(fields := parse(payload), dict):
            raise ValueError("not an object")
        work = self._set(fields) if leaf == "set" else self._get(fields)
        task = asyncio.create_task(_quietly(work))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _get(self, fields: Document) -> None:
        answers: dict[str, Callable[[], Any]] = {}
        if self.device.role is Role.PLUG:
            answers["state"] = lambda: self._state
        if self._is_tuya:
            answers["countdown"] = self._countdown
        for key in self._properties():
            answers[key] = functools.partial(self._property, key)
        for key in fields:
            if key in answers:
                self._publish({key: await self._exchange(f"read {key}", answers[key])})
            elif not self._is_tuya and any(v.path[0] == key for v in self._values.values()):
                self._publish_measured(await self._exchange(f"read {key}", self._measure))

    def _property(self, key: str) -> Any:
        return self._properties()[key]

    async def _set(self, fields: Document) -> None:
        echo: Document = {}
        state, countdown = str(fields.get("state")).upper(), fields.get("countdown")
        if state in ("ON", "OFF"):
            await self._exchange(state.lower(), lambda: self._turn(state == "ON"))
            echo = {"state": state, "countdown": 0} if self._is_tuya else {"state": state}
        if self._is_tuya and isinstance(countdown, float):
            await self._exchange("countdown", lambda: self._count_down(countdown))
            if echo:
                echo["countdown"] = int(countdown)
        if find(fields, ["write", "payload", "onTime"]) == 0:
            await self._exchange("clear", self._clear_countdown)
        if find(fields, ["read", "cluster"]) == "haElectricalMeasurement":
            measured = await self._exchange("read power", self._measure)
            self._publish_measured(measured)
            name = find(fields, ["read", "state_property"])
            if name is not MISSING and "power" in measured:
                echo[str(name)] = {"activePower": round(measured["power"])}
        if self.optimistic:
            self._publish(echo)

    def _publish_measured(self, measured: Document) -> None:
        """The bridge holds back a Tuya plug's zeros, and assumes 0 W while it believes it off."""
        if self._is_tuya:
            measured = {key: value for key, value in measured.items() if value != 0}
            if self._believed_state == "OFF":
                measured["power"] = 0
        self._publish(measured)

    def _publish(self, fields: Document) -> None:
        if not fields or self.silent:
            return
        self._believed_state = fields.get("state", self._believed_state)
        if self.cache is not None:
            fields = self.cache = self.cache | fields
        self._say(self.topic, fields)


def _expose(key: str, access: int) -> Document:
    return {"type": "numeric", "property": key, "access": access}


async def _quietly(work: Coroutine[Any, Any, None]) -> None:
    """The bridge only logs a frame that goes unanswered."""
    with contextlib.suppress(TimeoutError):
        await work
