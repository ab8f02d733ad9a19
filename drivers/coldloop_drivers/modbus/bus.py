"""Requests on one link, in turn.

pymodbus's own client is not used: it repeats writes, takes a late or ill-fitting reply for the
answer, and lets one silent unit hold up the rest.

A request has the line until its reply or its time-out. But once its unit is clearly slower than
usual, an urgent request goes ahead, and so does any other if that unit was silent last time too.
The reply is still taken if it comes in time.
"""

import asyncio
import contextlib
import itertools
import math
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field

from coldloop.errors import DeviceError
from coldloop_drivers.modbus.address import Link
from coldloop_drivers.modbus.connection import Connection
from coldloop_drivers.modbus.frames import (
    ILLEGAL_ADDRESS,
    ILLEGAL_FUNCTION,
    ILLEGAL_VALUE,
    NO_PATH,
    NO_TARGET,
    RTU_OVERHEAD,
    Frame,
    Request,
)
from coldloop_drivers.modbus.ledger import Ledger, Sent

_SHORTEST_TURN_S = 0.04
_FRAME_GAP_BYTES = 3.5
_REFUSALS = {
    ILLEGAL_FUNCTION: "illegal function; check the profile",
    ILLEGAL_ADDRESS: "illegal address; check the profile, whose addresses count from 0",
    ILLEGAL_VALUE: "illegal value",
    4: "device failure",
    6: "device busy",
    NO_PATH: "the gateway has no path to it",
    NO_TARGET: "it does not answer the gateway",
}


class Refused(DeviceError):
    """The device sent an exception reply."""

    def __init__(self, unit: int, request: Request, code: int) -> None:
        super().__init__(
            f"unit {unit} refused function {request.function} at address {request.address} "
            f"with exception {code}: {_REFUSALS.get(code, 'see its manual')}"
        )
        self.is_about_the_request = code in (ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE)


class _Ambiguous(DeviceError):
    """The reply may be that to an earlier read."""


class _HungUp(DeviceError):
    """The connection ended with the request under way."""


@dataclass
class _Unit:
    ledger: Ledger
    lock: asyncio.Lock = field(default_factory=asyncio.Lock)
    latency_s: float = 0.0
    """Its slowest recent reply."""
    silent_since_s: float | None = None


@dataclass(eq=False)
class _Exchange:
    unit: int
    request: Request
    timeout_s: float
    urgent: bool
    reply: asyncio.Future[bytes]
    turn_end_s: float = math.inf
    deadline_s: float = math.inf

    def end(self, outcome: bytes | DeviceError) -> None:
        if self.reply.done():
            return
        if isinstance(outcome, bytes):
            self.reply.set_result(outcome)
        else:
            self.reply.set_exception(outcome)


class Bus:
    """It outlives its connections, because a gateway can pass a late reply on to the next one."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._units: dict[int, _Unit] = {}
        self._transactions = itertools.cycle(range(1, 0x10000))
        self._waiting: list[_Exchange] = []
        self._asked: dict[int, tuple[_Exchange, Sent]] = {}
        self._changed = asyncio.Event()
        self._connection = self._new_connection()
        self._is_up = self._last_was_urgent = False
        self._heard_unit, self._heard_s = -1, -math.inf
        self._delivered_s = -math.inf
        """All that was sent up to this time is known to have arrived."""

    async def ask(self, unit: int, request: Request, timeout_s: float, urgent: bool) -> bytes:
        """The reply's PDU. A write is sent at most once, and never after it was cancelled."""
        state = self._units.setdefault(unit, _Unit(Ledger(has_ids=not self._link.is_rtu)))

        async def exchange(request: Request) -> bytes:
            if not self._is_up:
                raise DeviceError("the link is down")
            reply = asyncio.get_running_loop().create_future()
            self._waiting.append(_Exchange(unit, request, timeout_s, urgent, reply))
            self._changed.set()
            return bytes(await reply)

        async with state.lock:
            if request.is_read:
                with contextlib.suppress(_HungUp):  # many devices close an idle connection
                    return await _read(state.ledger, request, exchange)
                return await _read(state.ledger, request, exchange)
            return await exchange(request)

    def silent_for_s(self, unit: int) -> float:
        since_s = self._units[unit].silent_since_s
        return 0.0 if since_s is None else _now() - since_s

    async def open(self) -> None:
        self._connection = self._new_connection()
        await self._connection.open()
        self._is_up = True

    def close(self) -> None:
        self._is_up = False
        self._connection.close()
        self._hang_up("the link is down")
        while self._waiting:
            self._waiting.pop().end(DeviceError("the link is down"))

    async def serve(self) -> None:
        """Send requests until the link fails. A TCP connection that ends is made anew."""
        while True:
            self._expire()
            self._waiting = [one for one in self._waiting if not one.reply.done()]
            if not self._connection.is_open and self._link.is_serial:
                raise DeviceError("the serial port is gone")
            if not self._connection.is_open and self._waiting:
                await self.open()
                continue
            first = min(self._waiting, key=self._rank, default=None)
            free_s = max(self._turn_at_s(first), self._quiet_at_s(first)) if first else math.inf
            if first and free_s <= _now():
                self._send(first)
                continue
            wake_s = min([free_s, *(one.deadline_s for one, _ in self._asked.values())])
            self._changed.clear()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout_at(None if wake_s == math.inf else wake_s):
                    await self._changed.wait()

    def _new_connection(self) -> Connection:
        return Connection(self._link, self._units, self._receive, self._hang_up)

    def _rank(self, waiting: _Exchange) -> tuple[float, bool, bool]:
        """Urgent requests get every other turn, so that a fast meter cannot starve a command."""
        turn_s = self._turn_at_s(waiting)
        return (
            turn_s if turn_s > _now() else -math.inf,
            waiting.urgent == self._last_was_urgent,
            waiting.request.is_read,
        )

    def _turn_at_s(self, waiting: _Exchange) -> float:
        """When the requests under way have all given way to this one."""
        if waiting.unit in self._asked:
            return math.inf
        ends_s = (
            asked.turn_end_s
            if waiting.urgent or self._units[unit].silent_since_s is not None
            else asked.deadline_s
            for unit, (asked, _) in self._asked.items()
        )
        return max(ends_s, default=-math.inf)

    def _quiet_at_s(self, waiting: _Exchange) -> float:
        pause_s = self._link.options.pause_s if waiting.unit != self._heard_unit else 0.0
        return self._heard_s + max(pause_s, self._link.wire_s(_FRAME_GAP_BYTES))

    def _wire_s(self, request: Request) -> float:
        return self._link.wire_s(len(request.pdu) + request.reply_size + 2 * RTU_OVERHEAD)

    def _send(self, exchange: _Exchange) -> None:
        state, request = self._units[exchange.unit], exchange.request
        sent = Sent(request, next(self._transactions), _now())
        earliest_s = sent.time_s + self._wire_s(request)
        exchange.turn_end_s = earliest_s + max(_SHORTEST_TURN_S, 1.5 * state.latency_s)
        exchange.deadline_s = earliest_s + exchange.timeout_s
        self._waiting.remove(exchange)
        self._last_was_urgent = exchange.urgent
        self._asked[exchange.unit] = exchange, sent
        state.ledger.add(sent)
        self._connection.send(Frame(exchange.unit, sent.transaction, request.pdu))

    def _receive(self, reply: Frame) -> None:
        self._expire()  # a reply that lay in a buffer while the process was frozen is old
        self._heard_unit, self._heard_s = reply.unit, _now()
        self._changed.set()
        if not (state := self._units.get(reply.unit)):
            return
        booked = state.ledger.book(reply)
        if reply.unit not in self._asked or not self._asked[reply.unit][1].fits(reply):
            return
        exchange, sent = self._asked.pop(reply.unit)
        self._delivered_s = max(self._delivered_s, sent.time_s)
        code = reply.pdu[1] if sent.request.is_refused_by(reply.pdu) else None
        if code in (NO_PATH, NO_TARGET):
            state.silent_since_s = state.silent_since_s or _now()
        else:
            latency_s = _now() - sent.time_s - self._wire_s(sent.request)
            state.latency_s, state.silent_since_s = max(latency_s, 0.9 * state.latency_s), None
        if code is not None:
            exchange.end(Refused(reply.unit, sent.request, code))
        elif sent.request.is_read and booked is not sent:
            exchange.end(_Ambiguous(f"unit {reply.unit} may have answered an earlier request"))
        else:
            exchange.end(reply.pdu)

    def _expire(self) -> None:
        late = [asked for asked in self._asked.values() if asked[0].deadline_s <= _now()]
        for exchange, _ in late:
            state = self._units[exchange.unit]
            state.silent_since_s = state.silent_since_s or _now()
            del self._asked[exchange.unit]
            why = f"no valid reply from unit {exchange.unit} in {exchange.timeout_s:g} s"
            exchange.end(DeviceError(why))
        if not self._link.is_serial and any(sent.time_s > self._delivered_s for _, sent in late):
            self._connection.close()
            self._hang_up("the connection went silent")

    def _hang_up(self, why: str) -> None:
        while self._asked:
            self._asked.popitem()[1][0].end(_HungUp(why))
        self._changed.set()


async def _read(
    ledger: Ledger, request: Request, exchange: Callable[[Request], Awaitable[bytes]]
) -> bytes:
    while marker := ledger.marker(request, _now()):
        with contextlib.suppress(Refused, _Ambiguous):
            await exchange(marker)
    return await exchange(request)


def _now() -> float:
    return asyncio.get_running_loop().time()
