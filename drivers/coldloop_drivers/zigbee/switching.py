"""Switching a plug so that its fridge gets its power back, wherever a command is interrupted.

Each frame is sent when the one before has been answered. A read asks for the relay and for the
time left on its countdown.

    Tuya      OFF       read, Off, countdown, read
              renewal   read, countdown, read
              ON        On, read
    Develco   OFF       safe mode on, read safe mode, Off, read (a renewal is the same)
              ON        On, read, read safe mode
    No timer  OFF       Off, read (a renewal is the same)
              ON        On, read

A plug that has tripped gets no command but the first On of a call to `switch_on`.

docs/safety.md lists the windows that no order of frames closes.
"""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable
from typing import NamedTuple, NoReturn, TypeVar

from coldloop.errors import DeviceError
from coldloop_drivers.trip import Trip
from coldloop_drivers.zigbee import zcl
from coldloop_drivers.zigbee.backlog import NoAnswerError
from coldloop_drivers.zigbee.ids import RELAY, TIME_LEFT, Attribute, Cluster, OnOff
from coldloop_drivers.zigbee.in_flight import InFlight
from coldloop_drivers.zigbee.node import Node

SHOW_PAUSES_S = (0.1, 0.2, 0.4, 0.8)
"""Between reads, while a plug that has accepted a command still shows its old state."""
RESTORE_PAUSES_S = (0.5, 8.0)
"""The first and the longest pause between attempts to undo a command that did not finish."""

T = TypeVar("T")


class RefusalError(DeviceError):
    """The plug has answered that it will not carry a command out."""


class RelayError(DeviceError):
    """The relay stays as it is, and another try would not change that."""


class RelayState(NamedTuple):
    """Each is None if the plug does not show it."""

    relay: int | None
    time_left: int | None
    """Of its countdown: in seconds on a Tuya plug, and in tenths by the standard."""

    def is_closed(self) -> bool:
        return self.relay == 1

    def is_open(self) -> bool:
        return self.relay == 0


class Switcher:
    """For a plug with no timer. Each maker's timer has a subclass."""

    def __init__(self, plug: Node, trip: Trip) -> None:
        self._plug = plug
        self._trip = trip
        self._may_close_trip = False
        """Set from a call to `switch_on` until its first On is sent."""
        self._lock = asyncio.Lock()
        self._in_flight = InFlight()
        """The frames that would take the power away if they arrived after an ON."""
        self._needs_on = asyncio.Event()
        """Set while an unfinished command may have left the fridge without power for good."""

    async def switch_off(self, lease_s: float, was_on: bool) -> None:
        """`was_on` is the relay's last known state."""
        async with self._lock:
            self._trip.note_off()
            try:
                await self._take_power(lease_s, was_on)
            except BaseException:
                if was_on:
                    self._trip.note_end_of_off()
                raise
            self._needs_on.clear()

    async def switch_on(self) -> None:
        async with self._lock:
            self._may_close_trip = True
            try:
                await self._restore()
            finally:
                self._may_close_trip = False

    async def run(self) -> NoReturn:
        """Give the power back after a command that was cancelled or cut off part of the way."""
        pause_s, longest_s = RESTORE_PAUSES_S
        while True:
            await self._needs_on.wait()
            try:
                async with self._lock:
                    if self._needs_on.is_set():
                        await self._restore()
            except DeviceError:
                await asyncio.sleep(pause_s)
                pause_s = min(2 * pause_s, longest_s)
            else:
                pause_s = RESTORE_PAUSES_S[0]

    async def problems(self) -> list[str]:
        async with self._lock:
            return await self._timer_problems(await self._read_state())

    async def _timer_problems(self, state: RelayState) -> list[str]:
        if state.is_closed() and state.time_left:
            return [
                "a countdown is running that will switch its fridge off; switch the plug off and "
                "on with its button, and stop the program that set the countdown"
            ]
        return []

    async def _take_power(self, lease_s: float, was_on: bool) -> None:
        await self._move_relay(OnOff.OFF)

    async def _give_power(self) -> None:
        await self._move_relay(OnOff.ON)

    async def _restore(self) -> None:
        """The power comes back at once, but is confirmed only when no frame can undo that."""
        self._trip.note_end_of_off()
        if not self._in_flight.is_empty:
            self._needs_on.set()
            with contextlib.suppress(DeviceError):
                await self._give_power()
            await self._in_flight.wait_until_empty()
        try:
            await self._give_power()
        except (RefusalError, RelayError):
            self._needs_on.clear()  # the controller sees the open relay, and paces further tries
            raise
        self._needs_on.clear()

    async def _move_relay(self, command: OnOff, needs_answer: bool = False) -> RelayState:
        """Send On or Off, and read the relay back. The relay decides if the answer is lost."""
        has_moved = RelayState.is_closed if command is OnOff.ON else RelayState.is_open
        await self._plug.locate(urgent=True)
        try:
            await self._send(command)
        except NoAnswerError:
            if needs_answer:
                raise
            state = await self._read_state(may_repeat=False)
            if not has_moved(state):
                raise
            return state
        state = await read_until(self._read_state, has_moved)
        if not has_moved(state):
            why = f"its relay did not {'close' if command is OnOff.ON else 'open'}"
            if self._trip.cause:
                why += f", as it has tripped on {self._trip.cause}"
            raise RelayError(why)
        return state

    async def _send(self, command: OnOff, body: bytes = b"", maker: int | None = None) -> None:
        if self._trip.cause and not self._may_close_trip:
            raise RelayError(f"it has tripped on {self._trip.cause}, and is left open")
        self._may_close_trip = False
        answer = await self._plug.send(
            Cluster.ON_OFF,
            command,
            body,
            general=False,
            maker=maker,
            urgent=True,
            in_flight=None if command is OnOff.ON else self._in_flight,
        )
        if why := zcl.refusal(answer):
            raise RefusalError(f"it refused {'its timer' if body else command.name}: {why}")

    async def _read_state(self, may_repeat: bool = True) -> RelayState:
        values = await self._read([RELAY, TIME_LEFT], may_repeat=may_repeat)
        return RelayState(zcl.number(values, RELAY), zcl.number(values, TIME_LEFT))

    async def _read(
        self, attributes: list[Attribute], maker: int | None = None, may_repeat: bool = True
    ) -> zcl.Values:
        """A read moves nothing, so unlike a command it is repeated once if it is not answered."""
        if may_repeat:
            with contextlib.suppress(NoAnswerError):
                return await self._plug.read(attributes, urgent=True, maker=maker)
        return await self._plug.read(attributes, urgent=True, maker=maker)


async def read_until(read: Callable[[], Awaitable[T]], is_right: Callable[[T], bool]) -> T:
    """The first value that is right, or else the last that was read."""
    value = await read()
    for pause_s in SHOW_PAUSES_S:
        if is_right(value):
            break
        await asyncio.sleep(pause_s)
        value = await read()
    return value
