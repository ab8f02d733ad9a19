"""One connection to a stick: requests that are sent once, and reports that are known to be fresh.

zigpy drives the radio, interviews devices and answers their questions. Its own requests are not
used, because they repeat a failed command, wait 28 s for a battery device, and lose a reply that
equals one of the last 10 s.
"""

import asyncio
import contextlib
import itertools
from collections.abc import AsyncIterator, Callable, Coroutine
from enum import Enum
from pathlib import Path
from typing import Any, NoReturn, Protocol

import zigpy.types as t
from zigpy.zdo.types import CLUSTERS as ZDO_SCHEMAS

from coldloop.errors import DeviceError
from coldloop_drivers.zigbee import zcl
from coldloop_drivers.zigbee.address import Port
from coldloop_drivers.zigbee.backlog import Backlog, CongestionError, NoAnswerError
from coldloop_drivers.zigbee.ids import (
    COORDINATOR,
    FIRST_BROADCAST_ADDRESS,
    HOME_AUTOMATION,
    Cluster,
    Frame,
    General,
    Zdo,
)
from coldloop_drivers.zigbee.in_flight import Flight, InFlight
from coldloop_drivers.zigbee.radio import open_radio

REPLY_TIMEOUT_S = 5.0
SLEEPY_TIMEOUT_S = 10.0
"""A router holds a frame for its sleeping child for 7.68 s."""
MAX_SLEEPY_SENDS = 2
"""Each takes up one of the stick's few slots until the device wakes."""
HEARTBEAT_S = 1.0
MAX_SILENT_BEATS = 8
MAX_UNANSWERED_BEATS = 60
"""A stick that still passes frames on is probably busy, and reopening it adds to its work."""

_SEQUENCE_NUMBERS = 256
_ANSWERS = (
    General.READ_RESPONSE,
    General.WRITE_RESPONSE,
    General.CONFIGURE_RESPONSE,
    General.DEFAULT_RESPONSE,
)
_Key = tuple[int, int, int, int]
"""What ties an answer to its request: short address, endpoint, cluster and sequence number."""


class Lane(Enum):
    """How a request queues for the stick, as zigpy's priority."""

    HEARTBEAT = 2
    COMMAND = 1
    UPKEEP = 0
    SLEEPY = -1

    @classmethod
    def to(cls, device: Any) -> "Lane":
        sleepy = device.node_desc is not None and not device.node_desc.is_receiver_on_when_idle
        return cls.SLEEPY if sleepy else cls.UPKEEP

    @property
    def timeout_s(self) -> float:
        return SLEEPY_TIMEOUT_S if self is Lane.SLEEPY else REPLY_TIMEOUT_S


class NeedlessError(Exception):
    """A request was no longer wanted when its turn came."""


class FrameListener(Protocol):
    def hear(self, frame: Frame, message: zcl.ZclMessage) -> None:
        """Take a report or an awaited answer, in the order of arrival."""

    def hear_alarm(self, frame: Frame) -> None:
        """Take a frame of the Alarms cluster."""

    def announced(self) -> None:
        """The device has powered up or joined again."""


class Stick:
    def __init__(self, port: Port) -> None:
        self.port = port
        self.app: Any = None
        self.listeners: dict[str, FrameListener] = {}
        """By IEEE address."""
        self._loop = asyncio.get_running_loop()
        self._sequence = itertools.cycle(range(_SEQUENCE_NUMBERS))
        self._awaited: dict[_Key, asyncio.Future[bytes]] = {}
        self._in_flight: dict[_Key, Flight] = {}
        """Outlasts the wait for an answer, because a late one still shows that a frame arrived."""
        self._sleepy_lane = asyncio.Semaphore(MAX_SLEEPY_SENDS)
        self._backlog = Backlog()
        self._silent_beats = self._unanswered_beats = 0
        self._lost = asyncio.Event()
        self._why_lost = ""

    @contextlib.asynccontextmanager
    async def open(self, state_dir: Path, may_form: bool = False) -> AsyncIterator[None]:
        async with open_radio(self.port, state_dir, self, may_form) as self.app:
            try:
                await self.watch(self._backlog.was_drained.wait())
                yield
            finally:
                self.lose("the link is closed")

    async def watch(self, *work: Coroutine[Any, Any, object]) -> None:
        """Run `work` until one of them ends. Raise DeviceError once the stick is gone or hung."""
        tasks = [asyncio.create_task(job) for job in (self._keep_beating(), *work)]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    async def _keep_beating(self) -> NoReturn:
        """Silence is counted in beats and not in seconds, because this process may be paused."""
        while not self._lost.is_set():
            self._silent_beats += 1
            self._unanswered_beats += 1
            self.app.create_task(self._beat())
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(HEARTBEAT_S):
                    await self._lost.wait()
            if self._silent_beats >= MAX_SILENT_BEATS:
                self.lose("the stick does not answer")
            elif self._unanswered_beats >= MAX_UNANSWERED_BEATS:
                self.lose("the stick passes frames on, but answers nothing in time")
        raise DeviceError(self._why_lost)

    async def _beat(self) -> None:
        with contextlib.suppress(DeviceError), self._backlog.marker():
            await self.ask(COORDINATOR, Zdo.NODE, COORDINATOR, lane=Lane.HEARTBEAT)
            self._silent_beats = self._unanswered_beats = 0

    def lose(self, why: str) -> None:
        if not self._lost.is_set():
            self._why_lost = f"{self.port.name}: {why}"
            self._lost.set()
        for answer in self._awaited.values():
            if not answer.done():
                answer.set_exception(DeviceError(self._why_lost))

    def announced(self, ieee: str) -> None:
        if ieee in self.listeners:
            self.listeners[ieee].announced()

    def take(self, packet: Any) -> bool:
        if packet.src.addr_mode == t.AddrMode.NWK and packet.src.address == COORDINATOR:
            device, short_address = None, COORDINATOR  # no sign of life: zigpy-znp echoes requests
        else:
            self._silent_beats = 0
            if not self._backlog.was_drained.is_set():
                return True  # left on the stick from before this connection
            try:
                device = self.app.get_device_with_address(packet.src)
            except (KeyError, ValueError):
                return False
            short_address = device.nwk
        frame = Frame(short_address, packet.src_ep, packet.cluster_id, packet.data.serialize())
        if frame.endpoint == 0:
            return bool(frame.data) and self._answer(frame, frame.data[0])
        listener = self.listeners.get(str(device.ieee)) if device else None
        if listener and frame.cluster == Cluster.ALARMS:
            listener.hear_alarm(frame)
        message = zcl.parse(frame.data)
        if listener is None or message is None:
            return False
        if message.command in _ANSWERS and self._answer(frame, message.sequence):
            listener.hear(frame, message)
            return True
        if message.command != General.REPORT:
            return False
        if self._backlog.is_fresh:
            listener.hear(frame, message)
        return bool(device and device.is_initialized) and not message.wants_response

    def _answer(self, frame: Frame, sequence: int) -> bool:
        key = (frame.short_address, frame.endpoint, frame.cluster, sequence)
        if flight := self._in_flight.pop(key, None):
            flight.end()
        answer = self._awaited.get(key)
        if answer is None or answer.done():
            return False
        answer.set_result(frame.data)
        return True

    async def ask(
        self, short_address: int, request: Zdo, *arguments: object, lane: Lane = Lane.UPKEEP
    ) -> list[Any]:
        """Put a request to a device's endpoint 0, and give what follows the answer's status."""
        body = t.serialize(arguments, ZDO_SCHEMAS[request][1])
        data = await self.exchange(short_address, 0, request, lambda n: bytes([n]) + body, lane)
        try:
            (status, *rest), _ = t.deserialize(data[1:], ZDO_SCHEMAS[request | Zdo.RESPONSE][1])
        except ValueError:
            raise DeviceError("a malformed answer") from None
        if status:
            raise DeviceError(f"refused with {status.name}")
        return list(rest)

    async def exchange(
        self,
        short_address: int,
        endpoint: int,
        cluster: int,
        build: Callable[[int], bytes],
        lane: Lane,
        wanted: Callable[[], bool] = lambda: True,
        in_flight: InFlight | None = None,
    ) -> bytes:
        """Send, once, what `build` makes of a sequence number, and give the answer.

        Upkeep waits for its turn, and raises NeedlessError if it is not `wanted` by then.
        The frame is kept in `in_flight` for as long as it may still reach the device.
        """
        async with self._turn(lane):
            if not wanted():
                raise NeedlessError
            return await self._exchange(short_address, endpoint, cluster, build, lane, in_flight)

    def _turn(self, lane: Lane) -> contextlib.AbstractAsyncContextManager[None]:
        if lane is Lane.UPKEEP:
            return self._backlog.turn()
        if lane is Lane.SLEEPY:
            return self._sleepy_lane
        return contextlib.nullcontext()

    async def _exchange(
        self,
        short_address: int,
        endpoint: int,
        cluster: int,
        build: Callable[[int], bytes],
        lane: Lane,
        in_flight: InFlight | None,
    ) -> bytes:
        if self._lost.is_set():
            raise DeviceError(self._why_lost)
        if short_address >= FIRST_BROADCAST_ADDRESS:
            raise DeviceError("its short address is unknown")
        answered_on = cluster if endpoint else cluster | Zdo.RESPONSE
        key = self._free_key(short_address, endpoint, answered_on)
        packet = t.ZigbeePacket(
            src=t.AddrModeAddress(t.AddrMode.NWK, t.NWK(COORDINATOR)),
            src_ep=min(endpoint, 1),
            dst=t.AddrModeAddress(t.AddrMode.NWK, t.NWK(short_address)),
            dst_ep=endpoint,
            tsn=key[-1],
            profile_id=HOME_AUTOMATION if endpoint else 0,
            cluster_id=int(cluster),
            data=t.SerializableBytes(build(key[-1])),
            extended_timeout=lane is Lane.SLEEPY,
            priority=lane.value,
        )
        answer: asyncio.Future[bytes] = self._loop.create_future()
        self._awaited[key] = answer
        self._in_flight.pop(key, None)
        if in_flight is not None:
            self._in_flight[key] = in_flight.add()
        sending = self.app.create_task(self._send(packet, lane, answer))
        try:
            async with asyncio.timeout(lane.timeout_s):
                return await answer
        except BaseException as error:
            sending.cancel()  # it may still be waiting in zigpy
            if not isinstance(error, TimeoutError):
                raise
            if self._backlog.is_fresh:
                raise NoAnswerError("no answer") from None
            raise CongestionError("no answer: the stick is congested or hung") from None
        finally:
            del self._awaited[key]
            if flight := self._in_flight.get(key):
                flight.give_up()

    def _free_key(self, short_address: int, endpoint: int, cluster: int) -> _Key:
        """A frame that may still arrive keeps its sequence number, so that its answer is known."""
        for sequence in itertools.islice(self._sequence, _SEQUENCE_NUMBERS):
            key = (short_address, endpoint, cluster, sequence)
            flight = self._in_flight.get(key)
            if key not in self._awaited and (flight is None or flight.is_over.is_set()):
                return key
        raise DeviceError("too many frames to it are unanswered")

    async def _send(self, packet: Any, lane: Lane, answer: asyncio.Future[bytes]) -> None:
        if answer.done():
            return
        # An answer ends the exchange, and the stick's confirmation may then never come.
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(lane.timeout_s):
                try:
                    await self.app.send_packet(packet)
                except Exception as error:  # of any kind, once the stick is gone
                    if not answer.done():
                        why = str(error) or "no answer"
                        answer.set_exception(NoAnswerError(f"unreachable: {why}"))
