"""What the driver does with any one device, whatever its protocol."""

import asyncio
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from time import monotonic
from typing import Any, ClassVar

from coldloop.devices import Device, Driver, Quantity, Role
from coldloop.errors import DeviceError, InputError
from coldloop_drivers.mqtt.address import MqttOptions
from coldloop_drivers.mqtt.connection import Connection, Message
from coldloop_drivers.mqtt.payload import MISSING, Document, find, number, parse
from coldloop_drivers.mqtt.profile import MqttProfile
from coldloop_drivers.plausibility import FalseZero, doubt_power

MAX_MESSAGES_PER_S = 500
MAX_TIMER_S = 43200
"""The longest that every protocol's timer can run."""
RELAY_PERIODS = 6
"""Plugs announce a switch themselves, so the relay is asked for only once in this many periods."""
PATIENCE = 1.2
"""A device that reports by itself is asked only once this many periods have passed."""

Handler = Callable[[str, bytes, bool], None]


class TimerError(DeviceError):
    """The plug says that its timer is not as it should be."""


@dataclass(slots=True)
class Poll:
    """When to ask for one quantity, in lab time."""

    period_s: float
    due_s: float = 0.0
    unanswered_since_s: float | None = None


@dataclass
class Link:
    """What the devices on one broker share."""

    driver: Driver
    connection: Connection
    gateways: dict[str, Any] = field(default_factory=dict)
    """For a protocol to keep what holds for all devices under one base topic."""


class Endpoint(ABC):
    """One device as the driver sees it. A subclass adds one protocol's topics and payloads."""

    first_channel: ClassVar[int | None] = None
    timer_steps_per_s: ClassVar[int] = 1
    failed_off_keeps_timer: ClassVar[bool] = True
    """Whether relay and timer are set in one step, so that a lost renewal does no harm."""

    def __init__(self, device: Device, profile: MqttProfile, options: MqttOptions, link: Link):
        self.device = device
        self.name = device.name
        self.profile = profile
        self.options = options
        self.link = link
        if options.topic is None:
            raise self._wrong("the address needs the device's topic; add ?topic=TOPIC")
        self.topic = options.topic
        self.channel = self.first_channel if options.channel is None else options.channel
        if self.first_channel is None and options.channel is not None:
            raise self._wrong(f"{profile.protocol} devices have no channel; remove it")
        self.values = profile.values(device.role)
        self.polls = {quantity: Poll(device.period_s) for quantity in self.values}
        if device.role is Role.PLUG:
            self.polls[Quantity.RELAY] = Poll(RELAY_PERIODS * device.period_s)
        self._false_zero = FalseZero() if profile.false_zero else None
        self._replies: asyncio.Queue[Document | DeviceError] | None = None
        self._second = self._messages = 0
        self._stored_commands: tuple[str, ...] = ()
        self._relay_on: bool | None = None
        self._offline = False

    @abstractmethod
    def routes(self) -> dict[str, Handler]:
        """Who handles which topic. The last level of a topic may be +."""

    def question(self, quantity: Quantity) -> Message | None:
        """What makes the device report this now, if anything does."""
        return None

    def _order(self, on: bool, timer_s: float | None) -> Message:
        """The command that switches the relay, and sets the timer if one is given."""
        raise DeviceError(f"{self.name} cannot be switched")

    async def _confirmation(self, on: bool, timer_s: float | None) -> None:
        """Return once the device has shown that it followed the order just sent."""
        raise DeviceError(f"{self.name} cannot be switched")

    def _wrong(self, problem: str) -> InputError:
        return InputError(f"{self.name}: {self.device.address}: {problem}")

    # Asking

    def ask(self, quantity: Quantity) -> None:
        poll, clock = self.polls[quantity], self.link.driver.clock
        now_s = clock.now()
        poll.due_s = now_s + poll.period_s
        if (question := self.question(quantity)) is None:
            return
        self.link.connection.send(question)
        if poll.unanswered_since_s is None:
            poll.unanswered_since_s = now_s
        elif self.profile.poll and (
            now_s - poll.unanswered_since_s > self.options.timeout_s * clock.speed
        ):
            self._gap(quantity, "the device is offline" if self._offline else "no answer")

    def set_online(self, online: bool, retained: bool) -> None:
        self._offline = not online
        if not online:
            self.lose("the device is offline")
        elif not retained:
            for quantity in self.polls:
                self.ask(quantity)

    def reset(self) -> None:
        """Forget what the last session's broker said."""
        self._offline, self._stored_commands = False, ()
        for poll in self.polls.values():
            poll.due_s, poll.unanswered_since_s = 0.0, None

    def lose(self, why: str) -> None:
        """Mark every quantity as missing, and fail a command that is under way."""
        self._relay_on = None
        self._gaps(why)
        self._pass_on(DeviceError(f"{self.name}: {why}"))

    # Reading

    def _read(self, payload: bytes) -> Any:
        """A message's JSON, or MISSING after marking the gap."""
        if not payload:  # someone has cleared a retained message
            return MISSING
        if (second := int(monotonic())) != self._second:
            self._second, self._messages = second, 0
        self._messages += 1
        if self._messages > MAX_MESSAGES_PER_S:
            if self._messages == MAX_MESSAGES_PER_S + 1:
                self._gaps(f"more than {MAX_MESSAGES_PER_S} messages a second")
            return MISSING
        try:
            document = parse(payload)
        except ValueError as error:
            self._gaps(str(error))
            return MISSING
        return document

    def _take_values(self, document: Any) -> None:
        for quantity, value in self.values.items():
            if (found := find(document, value.path)) is MISSING:
                continue
            self._heard(quantity)
            try:
                reading = number(found, value)
                if self.device.role is Role.PLUG:
                    self._judge_power(reading, document)
            except ValueError as error:
                self._gap(quantity, str(error))
            else:
                self.link.driver.report(self.name, quantity, reading)

    def _judge_power(self, power_w: float, document: Any) -> None:
        voltage_v, current_a = (
            found * value.scale
            if value and isinstance(found := find(document, value.path), float)
            else None
            for value in (self.profile.voltage, self.profile.current)
        )
        doubt = doubt_power(power_w, voltage_v, current_a)
        if self._false_zero and not doubt:
            now_s = self.link.driver.clock.now()
            doubt = self._false_zero.doubt(now_s, power_w, self._relay_on is not False)
        if doubt:
            raise ValueError(doubt)

    def _take_relay(self, found: Any, on: object = "ON", off: object = "OFF") -> None:
        if found is MISSING or Quantity.RELAY not in self.polls:
            return
        self._heard(Quantity.RELAY)
        if type(found) is type(on) and found in (on, off):
            self._relay_on = found == on
            self.link.driver.report(self.name, Quantity.RELAY, float(found == on))
        else:
            self._relay_on = None
            self._gap(Quantity.RELAY, f"the relay's state is neither {on} nor {off}")

    def _heard(self, quantity: Quantity) -> None:
        self._offline = False
        poll = self.polls[quantity]
        if poll.unanswered_since_s is None:
            poll.due_s = self.link.driver.clock.now() + PATIENCE * poll.period_s
        poll.unanswered_since_s = None

    def _gap(self, quantity: Quantity, why: str) -> None:
        self.link.driver.report_gap(self.name, quantity, why)

    def _gaps(self, why: str) -> None:
        for quantity in self.polls:
            self._gap(quantity, why)

    def _note_command(self, topic: str, payload: bytes, retained: bool) -> None:
        """A command that the broker retains reaches the plug again each time it reconnects."""
        if retained and Quantity.RELAY in self.polls and topic not in self._stored_commands:
            self._stored_commands += (topic,)
            self._gap(Quantity.RELAY, f"the broker retains a command on {topic}; clear it")

    # Switching

    async def switch_on(self) -> None:
        await self._command(True, None)

    async def switch_off(self, lease_s: float) -> None:
        if self._offline:
            raise DeviceError(f"{self.name}: the device is offline")
        timer_s = None
        if self.profile.timer:
            steps = math.floor(min(lease_s, MAX_TIMER_S) * self.timer_steps_per_s)
            if steps < 1:
                raise DeviceError(f"{self.name}: its timer cannot be as short as {lease_s:g} s")
            timer_s = steps / self.timer_steps_per_s
        harmless = self._relay_on is False and (timer_s is None or self.failed_off_keeps_timer)
        try:
            await self._command(False, timer_s)
        except (DeviceError, asyncio.CancelledError) as error:
            # The OFF may still be on its way, or have left the plug off with no timer.
            if not harmless or isinstance(error, TimerError):
                self.link.connection.send(self._order(True, None))
            raise

    async def _command(self, on: bool, timer_s: float | None) -> None:
        for topic in self._stored_commands:
            self.link.connection.send(Message(topic, retain=True))
        self._stored_commands = ()
        self._replies = asyncio.Queue()
        self.link.connection.send(self._order(on, timer_s))
        try:
            async with asyncio.timeout(self.options.timeout_s):
                await self._confirmation(on, timer_s)
        except TimeoutError:
            order = "ON" if on else "OFF with its timer" if timer_s else "OFF"
            raise DeviceError(
                f"{self.name} did not confirm {order} within {self.options.timeout_s:g} s"
            ) from None
        finally:
            self._replies = None

    def _pass_on(self, reply: Any) -> None:
        """Hand a live message, or a failure, to the command that is under way."""
        if self._replies is not None and isinstance(reply, dict | DeviceError):
            self._replies.put_nowait(reply)

    async def _reply(self, fits: Callable[[Document], bool]) -> Document:
        assert self._replies is not None
        while True:
            reply = await self._replies.get()
            if isinstance(reply, DeviceError):
                raise reply
            if fits(reply):
                return reply
