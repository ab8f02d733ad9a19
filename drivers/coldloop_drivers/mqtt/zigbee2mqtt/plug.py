"""Switching a plug through Zigbee2MQTT, one confirmed radio frame at a time.

A Tuya countdown reverses the relay when it ends, and any On or Off cancels it. So it is set only
once the relay is known to be open. It and an Off can both take the power away if they arrive after
an On, so an ON is confirmed only when neither can still be on its way.
"""

import asyncio
import contextlib
from collections.abc import Iterator
from typing import TypeVar, cast

from coldloop.devices import Device, Quantity
from coldloop.errors import DeviceError
from coldloop_drivers.mqtt.address import MqttOptions
from coldloop_drivers.mqtt.connection import Message
from coldloop_drivers.mqtt.device import BrokerLink, TimerError
from coldloop_drivers.mqtt.payload import Document
from coldloop_drivers.mqtt.profile import MqttProfile
from coldloop_drivers.mqtt.replies import Fits
from coldloop_drivers.mqtt.zigbee2mqtt.bridge import CACHE_REMEDY
from coldloop_drivers.mqtt.zigbee2mqtt.relay import Zigbee2MqttRelay

FRAME_LIFETIME_S = 12.0
"""A frame that was not seen to arrive is taken for lost after this. The bridge waits 10 s."""
RENEWAL_MARGIN_S = 15
"""With less time left, the relay might close before a renewal arrives."""
COUNTDOWN_ERROR_S = 2
_PAUSE_S = 0.5
_RETRY_S = 1.0
_CACHE_CORRECTION_S = 1.0
_MOST_IGNORED_ONS = 3
"""After a failed OFF, a plug that answers and yet stays open gets no more ONs than this."""
_ENDS_IN_OFF = (
    "its relay closed when the timer was set, as it does on firmware whose timer ends in OFF; "
    "use another plug, or the profile z2m-plug and bench.accept_no_timer"
)

T = TypeVar("T")


class Zigbee2MqttPlug(Zigbee2MqttRelay):
    def __init__(
        self, device: Device, profile: MqttProfile, options: MqttOptions, link: BrokerLink
    ):
        super().__init__(device, profile, options, link)
        self._in_flight: dict[Fits, float] = {}
        """For each Off or countdown on its way: what shows its arrival, and when it was sent."""
        self._owed_power = False
        """It may be off with no timer, or on with one, after an OFF that did not finish."""
        self._repaying: asyncio.Task[None] | None = None
        self._open_readings = 0
        """How often the plug has shown its relay open, which proves that the radio works."""
        self._timer_ends_in_off = False
        """Only an OFF shows this, and each further try would stop the compressor again."""

    def connected(self) -> None:
        self._start_repaying()

    def disconnected(self) -> None:
        self._stop_repaying()

    def _take_measured(self, message: Document) -> None:
        # An echo would not do: on a deCONZ stick, another plug's answer can cause one.
        for has_arrived in list(self._in_flight):
            if has_arrived(message):
                del self._in_flight[has_arrived]
        self._open_readings += _says_off(message)
        super()._take_measured(message)

    # OFF

    async def switch_off(self, lease_s: float) -> None:
        if self._bridge.caches:
            raise DeviceError(f"{self.name}: a cached state cannot confirm OFF; {CACHE_REMEDY}")
        if self._timer_ends_in_off:
            raise TimerError(f"{self.name}: {_ENDS_IN_OFF}")
        timer_s = self._timer_for(lease_s)
        if self._owed_power:
            await self.switch_on()
        try:
            if timer_s is not None:
                await self._off_with_countdown(int(timer_s))
            elif await self._is_on():
                with self._owing_power():
                    await self._open()
        finally:
            self._start_repaying()

    async def _off_with_countdown(self, timer_s: int) -> None:
        # In this order, "no time left, and off" cannot mean that the countdown has just ended.
        left_s = await self._time_left()
        is_on = await self._is_on()
        self._refuse_if_tripped()
        if not is_on and RENEWAL_MARGIN_S <= left_s <= timer_s:
            if left_s < timer_s - COUNTDOWN_ERROR_S:
                await self._renew(timer_s, left_s)
            return
        async with self.link.connection.last_will(self._set(state="ON")):
            with self._owing_power():
                if is_on:
                    await self._open()
                elif left_s:
                    await self._cancel_countdown_and_stay_off()
                try:
                    await self._set_countdown(timer_s, old_left_s=0)
                except TimerError:
                    self._timer_ends_in_off = True
                    raise

    async def _open(self) -> None:
        self._trip.note_off()
        await self._send_and_follow(self._set(state="OFF"), "state", _says_off, "confirm OFF")

    async def _cancel_countdown_and_stay_off(self) -> None:
        command = self._set(state="OFF")
        await self._send_and_follow(command, "countdown", _says_no_time_left, "confirm OFF")
        await self._request("confirm OFF", _says_off, questions=[self._get("state")])

    async def _set_countdown(self, timer_s: int, old_left_s: float) -> None:
        """What is left of an old countdown must not pass for the new one.

        The old one can only run down, so it never shows more than `old_left_s` again.
        """
        clock = self.link.driver.clock
        sent_s = clock.now()

        def is_set(message: Document) -> bool:
            least_s = old_left_s + 1
            if old_left_s:  # a late answer to an earlier question may show a little more
                least_s = max(least_s, timer_s - (clock.now() - sent_s) - COUNTDOWN_ERROR_S)
            left_s = message.get("countdown")
            return isinstance(left_s, float) and least_s <= left_s <= timer_s

        command = self._set(countdown=timer_s)
        await self._send_and_follow(command, "countdown", is_set, "start its timer")
        if await self._is_on():
            raise TimerError(f"{self.name}: {_ENDS_IN_OFF}")

    async def _renew(self, timer_s: int, left_s: float) -> None:
        """A renewal that is only lost leaves the old countdown, and the compressor at rest."""
        try:
            await self._set_countdown(timer_s, old_left_s=left_s)
        except (DeviceError, asyncio.CancelledError):
            self._owed_power = bool(self._relay_on)
            raise

    async def _send_and_follow(self, command: Message, key: str, fits: Fits, what: str) -> None:
        """Send a frame that could take the power away, and ask for `key` until it shows."""
        self._in_flight[fits] = self._real_s()
        await self._request(what, fits, commands=[command], questions=[self._get(key)])

    @contextlib.contextmanager
    def _owing_power(self) -> Iterator[None]:
        try:
            yield
        except (DeviceError, asyncio.CancelledError):
            if not self._trip.cause:
                self._owed_power = True
                self._trip.note_end_of_off()
                self._send([self._set(state="ON")])  # now, in case the driver is about to end
            raise

    # ON

    async def switch_on(self) -> None:
        try:
            await self._restore()
        except DeviceError:
            self._refuse_if_tripped()
            raise
        self._stop_repaying()

    async def _restore(self) -> None:
        may_be_overtaken = self._has_frames_in_flight()
        await self._close()
        if may_be_overtaken:
            while self._has_frames_in_flight():
                self.ask(Quantity.RELAY)
                if self.profile.timer:
                    self._send([self._get("countdown")])
                await asyncio.sleep(_PAUSE_S)
            self._refuse_if_tripped()
            await self._close()
        self._owed_power = False

    def _has_frames_in_flight(self) -> bool:
        oldest_s = self._real_s() - FRAME_LIFETIME_S
        self._in_flight = {fits: at_s for fits, at_s in self._in_flight.items() if at_s > oldest_s}
        return bool(self._in_flight)

    async def _close(self) -> None:
        on, state = self._set(state="ON"), self._get("state")
        await self._request("confirm ON", _says_on, commands=[on], questions=[state])
        if self._bridge.caches:
            # Any message may have repeated the echo. A read corrects the cache, given the time.
            self._send([state])
            await asyncio.sleep(_CACHE_CORRECTION_S)
            await self._request("confirm ON", _says_on, questions=[state])
        if self.profile.timer and await self._time_left():
            # Either the On was lost, or the firmware follows the standard, whose timer runs on.
            clear = self._set(write={"cluster": "genOnOff", "payload": {"onTime": 0}})
            await self._request(
                "stop its timer, which will open the relay,",
                _says_no_time_left,
                commands=[on, clear],
                questions=[self._get("countdown")],
            )
            await self._request("confirm ON", _says_on, questions=[state])

    def _start_repaying(self) -> None:
        if self._owed_power and (self._repaying is None or self._repaying.done()):
            self._repaying = asyncio.create_task(self._repay())

    def _stop_repaying(self) -> None:
        if self._repaying is not None:
            self._repaying.cancel()
            self._repaying = None

    async def _repay(self) -> None:
        ignored = 0
        while self._owed_power and not self._trip.cause and ignored < _MOST_IGNORED_ONS:
            readings = self._open_readings
            try:
                await self._restore()
            except DeviceError:
                if self._open_readings > readings:
                    ignored += 1
                await asyncio.sleep(_RETRY_S)
        self._owed_power = False

    # Questions

    async def _is_on(self) -> bool:
        return await self._answer("state", str) != "OFF"

    async def _time_left(self) -> float:
        return await self._answer("countdown", float)

    async def _answer(self, key: str, kind: type[T]) -> T:
        reply = await self._request(
            f"show its {key}",
            lambda reply: isinstance(reply.get(key), kind),
            questions=[self._get(key)],
        )
        return cast(T, reply[key])

    async def problems(self) -> list[str]:
        found = await super().problems()
        if self._bridge.caches:
            return found  # no answer could be trusted
        listing, is_on = self._listing, await self._is_on()
        if self.profile.timer and listing and "countdown" not in listing.properties:
            found.append("the bridge offers no countdown for it; use the profile z2m-plug")
        elif self.profile.timer and is_on and await self._time_left():
            found.append("a running countdown will open its relay; run `coldloop release`")
        return found + await self._problems_of_settings()


def _says_on(message: Document) -> bool:
    return message.get("state") == "ON"


def _says_off(message: Document) -> bool:
    return message.get("state") == "OFF"


def _says_no_time_left(message: Document) -> bool:
    return message.get("countdown") == 0
