"""Reading a plug through Zigbee2MQTT, which publishes assumed values like measured ones."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from coldloop.devices import Device, Quantity
from coldloop.errors import DeviceError
from coldloop_drivers.mqtt.address import MqttOptions
from coldloop_drivers.mqtt.connection import Message, Receive
from coldloop_drivers.mqtt.device import BrokerLink
from coldloop_drivers.mqtt.payload import MISSING, Document
from coldloop_drivers.mqtt.profile import MqttProfile
from coldloop_drivers.mqtt.zigbee2mqtt import protection
from coldloop_drivers.mqtt.zigbee2mqtt.bridge import CACHE_REMEDY
from coldloop_drivers.mqtt.zigbee2mqtt.device import Zigbee2Mqtt
from coldloop_drivers.mqtt.zigbee2mqtt.power import PowerCorrection, attribute_read

ECHO_WAIT_S = 60.0
"""A command that has had no echo for this long has failed, on any of the bridge's adapters."""


class _Echo(NamedTuple):
    """A command whose echo is still to come."""

    time_s: float
    states: tuple[str, ...]
    """The states that the echo may show."""
    was_heard: bool
    """False for a command of ours that the broker has not passed back to us."""


class Zigbee2MqttRelay(Zigbee2Mqtt):
    """Only what the plug has measured becomes a reading, or answers a request."""

    def __init__(
        self, device: Device, profile: MqttProfile, options: MqttOptions, link: BrokerLink
    ):
        super().__init__(device, profile, options, link)
        self._keys[Quantity.RELAY] = "state"
        if not self.values:
            self.polls[Quantity.RELAY].period_s = device.period_s
        self._correction = PowerCorrection()
        self._echoes: list[_Echo] = []
        self._settings: dict[str, Any] = {}
        """The latest that the plug has published of `protection.SETTINGS`."""

    def routes(self) -> dict[str, Receive]:
        return super().routes() | {f"{self.topic}/set": self._on_command}

    @property
    def _can_get_power(self) -> bool:
        return self._listing is not None and "power" in self._listing.gettable

    def questions(self, quantity: Quantity) -> list[Message]:
        listing, by_get = self._listing, super().questions(quantity)
        if self._keys[quantity] != "power" or self._can_get_power:
            return by_get
        if (read := attribute_read(listing)) is None:
            return by_get
        return [self._set(read=read)] if listing else [self._set(read=read), *by_get]

    async def problems(self) -> list[str]:
        found = await super().problems()
        listing, options = self._listing, self._bridge.options(self._friendly_name)
        for option in ("debounce", "throttle"):
            if options.get(option):
                found.append(f"the bridge merges or drops its answers; remove its {option} option")
        if listing is None or self._keys.get(Quantity.POWER) != "power":
            return found
        if self._can_get_power:
            return found
        if attribute_read(listing) is None:
            found.append(
                "it cannot be asked for its power; "
                "use the profile z2m-switch, and give the fridge a power_meter"
            )
        elif listing.model == "TS011F" and options.get("optimistic") is False:
            found.append("the bridge would hold back its 0 W; remove its option optimistic: false")
        return found

    def _send(self, messages: Sequence[Message]) -> None:
        """Expect each echo from now on, because a broker may never pass our command back to us."""
        for topic, payload, _ in messages:
            if topic == f"{self.topic}/set":
                command = payload.encode() if isinstance(payload, str) else payload
                self._expect_echoes(command, was_heard=False)
        super()._send(messages)

    def _on_command(self, topic: str, payload: bytes, retained: bool) -> None:
        """Our own commands come here too, if the broker lets us read them."""
        self._note_command(topic, payload, retained)
        if not retained:
            self._expect_echoes(payload, was_heard=True)

    def _expect_echoes(self, command: bytes, was_heard: bool) -> None:
        self._forget_old_echoes()
        for states in _commanded_states(command):
            ours = [echo for echo in self._echoes if echo.states == states and not echo.was_heard]
            if was_heard and ours:  # the same command, which has only one echo
                self._echoes.remove(ours[0])
            self._echoes.append(_Echo(self._real_s(), states, was_heard))

    def _forget_old_echoes(self) -> None:
        while self._echoes and self._echoes[0].time_s < self._real_s() - ECHO_WAIT_S:
            self._echoes.pop(0)

    def _take(self, message: Document) -> None:
        measured = self._without_echo(message)
        if self._bridge.caches is False and not self._can_get_power:
            measured = self._correction.correct(measured, self._relay_on is not False)
        self._take_measured(measured)

    def _take_measured(self, message: Document) -> None:
        fresh = self._without_repeats(message)
        for key in protection.SETTINGS:
            if message.get(key) is not None:
                self._settings[key] = message[key]
        if cause := protection.trip_cause(message):
            self._note_trip(cause)
        self._take_relay(fresh.get("state", MISSING))
        self._take_values(fresh)
        self._replies.deliver(message)
        if "power" in fresh and "state" not in fresh and self._relay_on is False:
            self.ask(Quantity.RELAY)  # some plugs do not say when their timer closes the relay

    def _ask_why_open(self) -> None:
        if listing := self._listing:
            self._send([self._get(key) for key in protection.ALARMS if key in listing.gettable])

    async def _problems_of_settings(self) -> list[str]:
        """A setting that cannot be asked for counts only if the plug has published it."""
        for key in protection.SETTINGS:
            if self._listing and key in self._listing.gettable:
                await self._ask_for_setting(key)
        found = (protection.problem(key, setting) for key, setting in self._settings.items())
        return [problem for problem in found if problem]

    async def _ask_for_setting(self, key: str) -> None:
        try:
            await self._request(
                f"show its {key}",
                lambda reply: reply.get(key) is not None,
                questions=[self._get(key)],
            )
        except DeviceError:
            if key != "overload_protection":  # mostly an upper limit, which does no harm
                raise

    def _without_echo(self, message: Document) -> Document:
        """The bridge publishes the state that a command asked for, unless `optimistic` is off.

        An echo may look just like a report. So one message is dropped for each command, and if
        another comes, at least one of the two was measured.
        """
        self._forget_old_echoes()
        state = message.get("state")
        expected = next((echo for echo in self._echoes if state in echo.states), None)
        if expected:
            self._echoes.remove(expected)
        # A Tuya plug's echo names the countdown too, which the answer to a question never does.
        is_plain_echo = self._bridge.caches is False and "countdown" in message and bool(state)
        if not expected and not is_plain_echo:
            return message
        if self._bridge.caches:
            self._last["state"], self._relay_on = state, None
            self._gap(Quantity.RELAY, f"a state assumed from a command; {CACHE_REMEDY}")
        elif not (is_plain_echo and self._replies.are_awaited):
            self.ask(Quantity.RELAY)
        return {key: found for key, found in message.items() if key not in ("state", "countdown")}


def _commanded_states(command: bytes) -> list[tuple[str, ...]]:
    """For each echo that a command may cause, the states that it may show."""
    text = command[:256].upper()
    found: list[tuple[str, ...]] = [("ON", "OFF")] if b"TOGGLE" in text else []
    for state in ("ON", "OFF"):
        if text.strip() == state.encode() or f'"{state}"'.encode() in text:
            found.append((state,))
    return found
