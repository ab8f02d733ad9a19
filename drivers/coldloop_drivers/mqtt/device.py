"""What the driver does with any one device, whatever its protocol."""

import asyncio
import contextlib
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from time import monotonic
from typing import Any, ClassVar
from urllib.parse import quote

from coldloop.devices import Device, Driver, Quantity, Role
from coldloop.errors import DeviceError, InputError
from coldloop_drivers.mqtt.access import Access
from coldloop_drivers.mqtt.address import MqttOptions
from coldloop_drivers.mqtt.connection import BrokerConnection, Message, Receive
from coldloop_drivers.mqtt.payload import MISSING, Document, find, lack_of_key, parse
from coldloop_drivers.mqtt.polls import PATIENCE, Poll, relay_period_s
from coldloop_drivers.mqtt.profile import MqttProfile
from coldloop_drivers.mqtt.replies import Fits, Replies
from coldloop_drivers.mqtt.values import Judge
from coldloop_drivers.trip import Trip

MAX_MESSAGES_PER_S = 500
MAX_TIMER_S = 43200
"""The longest that every protocol's timer can run."""
TRIES = 3
"""How often a question is sent within one time-out, while a command waits for its answer."""
SECOND_ANSWER_S = 1.5
"""How long `problems` listens for a second device's answer to one question."""


class TimerError(DeviceError):
    """The plug says that its timer is not as it should be."""


@dataclass
class BrokerLink:
    """What the devices on one broker share."""

    driver: Driver
    connection: BrokerConnection
    gateways: dict[str, Any] = field(default_factory=dict)
    """For a protocol to keep what holds for all devices under one base topic."""


class MqttDevice(ABC):
    """One device as the driver sees it. A subclass adds one protocol's topics and payloads."""

    first_channel: ClassVar[int | None] = None
    timer_steps_per_s: ClassVar[int] = 1
    state_remedy: ClassVar[str] = ""
    """Ends the message about a relay's state that cannot be read."""

    def __init__(
        self, device: Device, profile: MqttProfile, options: MqttOptions, link: BrokerLink
    ):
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
        trip_file = None
        if device.role is Role.PLUG:
            self.polls[Quantity.RELAY] = Poll(relay_period_s(device.period_s))
            trip_file = link.driver.state_dir / f"tripped-{quote(self.name, safe='')[:200]}"
        self._trip = Trip(link.driver.clock, trip_file)
        self._judge = Judge(profile, device.role)
        self._replies = Replies()
        self._second = self._messages = 0
        self._stored_commands: tuple[str, ...] = ()
        self._access = Access()
        self._relay_on: bool | None = None
        self._offline = False

    @abstractmethod
    def routes(self) -> dict[str, Receive]:
        """Who handles which topic. The last level of a topic may be +."""

    def questions(self, quantity: Quantity) -> list[Message]:
        """The messages that make the device report this now, if any do."""
        return []

    def _ask_why_open(self) -> None:
        """The relay has opened with no OFF of ours, and the plug has not said why."""
        return

    async def switch_on(self) -> None:
        raise DeviceError(f"{self.name} cannot be switched")

    async def switch_off(self, lease_s: float) -> None:
        raise DeviceError(f"{self.name} cannot be switched")

    async def problems(self) -> list[str]:
        """What would stop an armed run or make it unsafe. A subclass adds its protocol's."""
        return [_retained(topic) for topic in self._stored_commands]

    def connected(self) -> None:
        """A session with the broker has begun."""
        return

    def disconnected(self) -> None:
        """The session has ended, and so must any task of this device."""
        return

    def _wrong(self, problem: str) -> InputError:
        return InputError(f"{self.name}: {self.device.address}: {problem}")

    def _real_s(self) -> float:
        """For the time that messages take, which a sped-up lab does not shorten."""
        return monotonic()

    # Asking

    def ask(self, quantity: Quantity) -> None:
        poll, clock = self.polls[quantity], self.link.driver.clock
        now_s = clock.now()
        poll.due_s = now_s + poll.period_s
        if not (questions := self.questions(quantity)):
            return
        self._send(questions)
        if poll.unanswered_since_s is None:
            poll.unanswered_since_s = now_s
        elif self.profile.poll and (
            now_s - poll.unanswered_since_s > self.options.timeout_s * clock.speed
        ):
            self._gap(quantity, poll.lack or self._why_silent(questions))

    def _why_silent(self, questions: Sequence[Message]) -> str:
        if self._offline:
            return "the device is offline"
        return "no answer" + self._access.doubt(questions)

    def _send(self, messages: Sequence[Message]) -> None:
        for message in messages:
            self._access.note_sent(message)
            self.link.connection.send(message)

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
        self._access.forget()
        for poll in self.polls.values():
            poll.due_s, poll.unanswered_since_s = 0.0, None

    def lose(self, why: str) -> None:
        """Mark every quantity as missing, and fail a command that is under way."""
        self._relay_on = None
        self._gaps(why)
        self._replies.fail(DeviceError(f"{self.name}: {why}"))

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

    def _take_values(self, document: Any, is_whole: bool = False) -> None:
        """`is_whole` says that the message holds every value that the device has."""
        self._judge.note_voltage(document)
        now_s, relay_on = self.link.driver.clock.now(), self._relay_on is not False
        for quantity, value in self.values.items():
            if find(document, value.path) is MISSING:
                if is_whole:
                    self._note_lack(quantity, lack_of_key(document, value))
                continue
            self._heard(quantity)
            try:
                reading = self._judge.reading(quantity, document, now_s, relay_on)
            except ValueError as error:
                self._gap(quantity, str(error))
            else:
                self.link.driver.report(self.name, quantity, reading)

    def _note_lack(self, quantity: Quantity, lack: str) -> None:
        self.polls[quantity].lack = lack
        self._gap(quantity, lack)

    def _take_relay(self, found: Any, on: object = "ON", off: object = "OFF") -> None:
        if found is MISSING or Quantity.RELAY not in self.polls:
            return
        self._heard(Quantity.RELAY)
        if type(found) is not type(on) or found not in (on, off):
            self._relay_on = None
            why = f"the relay's state is {found!r:.40}, neither {on} nor {off}"
            self._gap(Quantity.RELAY, why + self.state_remedy)
            return
        was_open, self._relay_on = self._relay_on is False, found == on
        self._trip.note_relay(found == on)
        if cause := self._trip.cause:
            self.link.driver.report_trip(self.name, cause)
        else:
            self.link.driver.report(self.name, Quantity.RELAY, float(found == on))
        if self._trip.is_unexplained and not was_open:
            self._ask_why_open()

    def _note_trip(self, cause: str) -> None:
        """The plug names a protective cause, just before or after it opens its relay."""
        if Quantity.RELAY not in self.polls:
            return
        was_known = self._trip.cause is not None
        self._trip.note_cause(cause)
        if self._relay_on is False and self._trip.cause and not was_known:
            self.link.driver.report_trip(self.name, cause)

    def _heard(self, quantity: Quantity) -> None:
        self._offline = False
        poll = self.polls[quantity]
        if poll.unanswered_since_s is None:
            poll.due_s = self.link.driver.clock.now() + PATIENCE * poll.period_s
        poll.unanswered_since_s, poll.was_heard, poll.lack = None, True, None

    def _gap(self, quantity: Quantity, why: str) -> None:
        self.link.driver.report_gap(self.name, quantity, why)

    def _gaps(self, why: str) -> None:
        for quantity in self.polls:
            self._gap(quantity, why)

    def _note_command(self, topic: str, payload: bytes, retained: bool) -> None:
        """A command that the broker retains reaches the plug again each time it reconnects."""
        self._access.note_heard(topic, payload, retained)
        if retained and Quantity.RELAY in self.polls and topic not in self._stored_commands:
            self._stored_commands += (topic,)
            self._gap(Quantity.RELAY, _retained(topic))

    # Commands

    def prepare_command(self, on: bool) -> None:
        """Clear the commands that the broker retains, or they would undo this one."""
        if on:
            self._trip.note_end_of_off()
        self._send([Message(topic, retain=True) for topic in self._stored_commands])
        self._stored_commands = ()

    def _timer_for(self, lease_s: float) -> float | None:
        """The time to set on the plug's timer, or None if it has none. Refuses a hopeless OFF."""
        if self._offline:
            raise DeviceError(f"{self.name}: the device is offline")
        self._refuse_if_tripped()
        if not self.profile.timer:
            return None
        steps = math.floor(min(lease_s, MAX_TIMER_S) * self.timer_steps_per_s)
        if steps < 1:
            raise DeviceError(f"{self.name}: its timer cannot be as short as {lease_s:g} s")
        return steps / self.timer_steps_per_s

    def _refuse_if_tripped(self) -> None:
        if cause := self._trip.cause:
            raise DeviceError(f"{self.name} has tripped ({cause}), and its relay stays open")

    @contextlib.contextmanager
    def _undone_by(self, on: Message) -> Iterator[None]:
        """Send `on` behind an OFF that fails, which may only be late or may have set no timer.

        For plugs that set relay and timer in one step. A lost renewal leaves their old timer
        running, so the compressor need not restart.
        """
        is_renewal = self._relay_on is False
        self._trip.note_off()
        try:
            yield
        except (DeviceError, asyncio.CancelledError) as error:
            if not self._trip.cause and (not is_renewal or isinstance(error, TimerError)):
                self._trip.note_end_of_off()
                self._send([on])
            raise

    async def _request(
        self,
        what: str,
        fits: Fits,
        *,
        commands: Sequence[Message] = (),
        questions: Sequence[Message] = (),
    ) -> Document:
        """Send `commands` once, and `questions` until a message fits. Return that message.

        `what` completes the error "did not ...".
        """
        timeout_s = self.options.timeout_s
        with self._replies.expecting(fits) as outcome:
            self._send(commands)
            for _ in range(TRIES):
                self._send(questions)
                await asyncio.wait([outcome], timeout=timeout_s / TRIES)
                if outcome.done():
                    break
            else:
                doubt = self._access.doubt([*commands, *questions])
                raise DeviceError(f"{self.name} did not {what} within {timeout_s:g} s{doubt}")
        if isinstance(reply := outcome.result(), DeviceError):
            raise reply
        return reply

    async def _is_answered_twice(self, question: Message, fits: Fits) -> bool:
        """Send a question once, and say whether more than one message fits it."""
        answers = 0

        def is_second(message: Document) -> bool:
            nonlocal answers
            answers += fits(message)
            return answers > 1

        with self._replies.expecting(is_second) as outcome:
            self._send([question])
            await asyncio.wait([outcome], timeout=SECOND_ANSWER_S)
        return answers > 1


def _retained(topic: str) -> str:
    return f"the broker retains a command on {topic}; clear it, or run `coldloop release`"
