"""What all emulated MQTT devices share: a relay, its timer, and values to publish."""

import asyncio
import json
import math
from collections.abc import Callable
from urllib.parse import quote

from coldloop.devices import Backing, Clock, EmulatedDevice, Quantity, Role
from coldloop_drivers.mqtt.connection import Message
from coldloop_drivers.mqtt.payload import Document
from coldloop_drivers.mqtt.profile import MqttProfile, Value

VOLTAGE_V = 230.0
POWER_FACTOR = 0.8


class EmulatedNode:
    """A device that publishes its values on a plain topic. Set the flags to inject faults."""

    topic_prefix = "lab/"

    silent = False
    """It neither hears nor says anything. Its timer runs on."""
    reports = True
    """If false, it speaks only when asked."""
    stuck = False
    """It accepts commands, and its relay does not move."""
    welded = False
    """Its relay says that it moves, and its contacts stay closed."""
    timer_works = True
    """If false, it is a model or firmware without the timer."""
    has_twin = False
    """A second device has the same topic, so that everything is said twice."""
    trip: str | None = None
    """Why its protection has opened the relay, until that closes again."""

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
        self._coil_on = True

    def inbox(self) -> str | None:
        """The topic, less its last level, on which it takes commands."""
        return None

    def obey(self, leaf: str, payload: bytes) -> None:
        """Act on a command. Raises ValueError for a malformed one."""

    def announce(self, online: bool = True) -> None:
        """Publish its availability, as it or its last will would."""

    def report(self) -> None:
        """Publish its readings."""
        self._say(self.topic, self._measure())

    def report_unasked(self) -> None:
        """What it does once in each period."""
        self.report()

    def _report_relay(self) -> None:
        """Tell of a switch that no command asked for."""

    def press(self, on: bool) -> None:
        """Move the relay without a command, as a button or a power cut does."""
        self._stop_timer()
        self._switch(on)
        self._report_relay()

    def tell_of_opening(self, cause: str | None) -> None:
        """A fault has opened the relay. `cause` is "overload", "overheating" or unknown."""
        self.trip, self._coil_on = cause, False
        self._report_relay()

    def stop(self) -> None:
        """End all that would act later."""
        self._stop_timer()

    @property
    def is_busy(self) -> bool:
        """Whether it has heard something that it has still to answer."""
        return False

    @property
    def time_left_s(self) -> float:
        return max(0, self._timer_end_s - self._clock.now()) if self._timer else 0.0

    def _stop_timer(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None

    def _start_timer(self, duration_s: float, then_on: Callable[[], bool]) -> None:
        self._stop_timer()
        self._timer_end_s = self._clock.now() + duration_s
        self._timer = self._clock.call_later(duration_s, lambda: self.press(then_on()))

    @property
    def _on(self) -> bool:
        if self.welded:
            return self._coil_on
        return self._backing.measure(self.device.name, Quantity.RELAY) != 0

    @property
    def _state(self) -> str:
        return "ON" if self._on else "OFF"

    def _switch(self, on: bool) -> None:
        if self.device.role is Role.PLUG and not self.stuck:
            self._coil_on = on
            self._backing.switch(self.device.name, on or self.welded)
            if self._on:
                self.trip = None

    def _say(self, topic: str, payload: Document | str, retain: bool = False) -> None:
        if payload and not self.silent:
            text = payload if isinstance(payload, str) else json.dumps(payload)
            for _ in range(2 if self.has_twin else 1):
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
