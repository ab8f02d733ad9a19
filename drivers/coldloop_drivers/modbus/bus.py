"""The transactions on one link, one at a time.

A request has the line until its reply or its time-out, even if its caller has been cancelled.
That holds for Modbus TCP too, because a gateway to a serial line looks like any other server.

pymodbus's own client is not used: it repeats writes, and takes a late or ill-fitting reply for the
answer.
"""

import asyncio
import contextlib
import itertools
import math
from dataclasses import dataclass, field

from coldloop.errors import DeviceError
from coldloop_drivers.modbus.address import LONGEST_TIMEOUT_S, ModbusLink
from coldloop_drivers.modbus.connection import ModbusConnection
from coldloop_drivers.modbus.errors import AmbiguousReply, HungUp, NoReply, Refused
from coldloop_drivers.modbus.frames import NO_PATH, NO_TARGET, RTU_OVERHEAD, ModbusFrame, Request
from coldloop_drivers.modbus.ledger import Ledger, Sent

_LONGEST_BACK_OFF_S = 10.0
_LONGEST_NOISE_S = 1.0
"""How long a request waits for a line that never falls silent."""
_WAKING_S = 3.0
"""A connection this young is not given up for unanswered reads: some devices start out deaf."""
_LISTENING_SHARE = 0.5
"""Of its time-out, for which the line stays free after a unit has missed its first request. The
next request would collide with a reply that is only a little late, and hide the cause."""
_GATEWAY_FAILURES = {
    NO_PATH: "the gateway has no path to unit {}",
    NO_TARGET: "unit {} does not answer the gateway",
}


def now_s() -> float:
    """Real time. A wire gets no faster with the lab's speed."""
    return asyncio.get_running_loop().time()


@dataclass
class ModbusUnit:
    """What is known of one unit. The devices of a site file may share it, as relays do a board."""

    number: int
    ledger: Ledger
    lock: asyncio.Lock = field(default_factory=asyncio.Lock)
    not_offered: set[Request] = field(default_factory=set)
    """The optional reads that it refuses or ignores."""
    has_answered: bool = False
    silence: str | None = None
    """Why its latest request failed, if the unit did not answer it."""
    late_reply_s: float | None = None
    """How long its latest reply took, if that came after the time-out."""
    first_silent_s: float = 0.0
    last_silent_s: float = 0.0

    def back_off_ends_s(self, longest_s: float = _LONGEST_BACK_OFF_S) -> float:
        """A silent unit is left alone for as long as it has been silent, up to `longest_s`."""
        if self.silence is None:
            return -math.inf
        return self.last_silent_s + min(self.last_silent_s - self.first_silent_s, longest_s)

    def advice_on_late_reply(self) -> str:
        """The end of an error message, if its latest reply was late."""
        if self.late_reply_s is None:
            return ""
        seen = f"; a reply came after {self.late_reply_s:.2f} s"
        if self.late_reply_s >= LONGEST_TIMEOUT_S:
            return f"{seen}, and timeout_s cannot be above {LONGEST_TIMEOUT_S}; use a faster link"
        timeout_s = min(math.ceil(1.5 * self.late_reply_s), LONGEST_TIMEOUT_S)
        return f"{seen}, so set timeout_s={timeout_s} in its address"

    def note_silence(self, why: str) -> None:
        if self.silence is None:
            self.first_silent_s = now_s()
        self.silence, self.last_silent_s = why, now_s()


@dataclass(eq=False)
class Transaction:
    unit: ModbusUnit
    request: Request
    timeout_s: float
    is_urgent: bool
    """Whether it is for the grid's meter."""
    is_command: bool
    duration_s: float = 0.0
    """How long it had the line, with the silence that must follow. The bus fills it in."""
    result: asyncio.Future[bytes] = field(default_factory=asyncio.Future)


class Bus:
    """It outlives its connections, because a gateway can pass a late reply on to the next one."""

    def __init__(self, link: ModbusLink) -> None:
        self.link = link
        self._units: dict[int, ModbusUnit] = {}
        self._ids = itertools.cycle(range(1, 0x10000))
        self._waiting: list[Transaction] = []
        self._on_the_line: tuple[ModbusUnit, Sent, float] | None = None
        """The request that awaits its reply, and its deadline."""
        self._replies: list[tuple[ModbusFrame, Sent | None]] = []
        """The replies that fit that request, each with the request that it was booked to."""
        self._changed = asyncio.Event()
        self._connection = self._new_connection()
        self._is_up = self._last_was_urgent = False
        self._opened_s = self._free_s = -math.inf
        self._time_outs_in_a_row = 0

    def unit(self, number: int) -> ModbusUnit:
        return self._units.setdefault(
            number, ModbusUnit(number, Ledger(has_ids=not self.link.is_rtu))
        )

    async def transact(self, transaction: Transaction) -> bytes:
        """The reply's PDU. The request is sent at most once, and never after a cancellation."""
        if not self._is_up:
            raise DeviceError("the link is down")
        self._waiting.append(transaction)
        self._changed.set()
        return await transaction.result

    async def open(self) -> None:
        self._connection = self._new_connection()
        await self._connection.open()
        self._is_up, self._opened_s, self._time_outs_in_a_row = True, now_s(), 0
        self._free_s = max(self._free_s, now_s() + self.link.options.connect_delay_s)

    def close(self) -> None:
        self._is_up = False
        self._connection.close()
        while self._waiting:
            _finish(self._waiting.pop(), DeviceError("the link is down"))

    async def serve(self) -> None:
        """Send requests until the link fails. A TCP connection that ends is made anew."""
        while True:
            await self._wait_for_silence()
            self._waiting = [one for one in self._waiting if not one.result.done()]
            if self.link.is_serial and not self._connection.is_open:
                raise DeviceError("the serial port is gone")
            if not self._waiting:
                self._changed.clear()
                await self._changed.wait()
                continue
            if not self._connection.is_open:
                await self.open()
                continue
            transaction = min(self._waiting, key=self._rank)
            self._last_was_urgent = transaction.is_urgent
            try:
                _finish(transaction, await self._carry_out(transaction))
            except DeviceError as error:
                _finish(transaction, error)
            await asyncio.sleep(0)  # lets the caller queue its next request

    def _new_connection(self) -> ModbusConnection:
        return ModbusConnection(self.link, self._units, self._receive, self._changed.set)

    def _rank(self, waiting: Transaction) -> tuple[bool, bool]:
        """The grid's meter gets every other turn. Of the rest, commands to live units go first."""
        is_out_of_turn = waiting.is_urgent == self._last_was_urgent
        goes_first = waiting.is_command and waiting.unit.silence is None
        return is_out_of_turn, not goes_first

    async def _wait_for_silence(self) -> None:
        latest_s = max(self._free_s, now_s()) + _LONGEST_NOISE_S
        while True:
            quiet_s = max(self._free_s, self._connection.heard_s + self.link.silence_s)
            if (wait_s := min(quiet_s, latest_s) - now_s()) <= 0:
                return
            await asyncio.sleep(wait_s)

    async def _carry_out(self, transaction: Transaction) -> bytes:
        unit, request = transaction.unit, transaction.request
        sent = Sent(request, next(self._ids), now_s())
        wire_s = self.link.wire_s(len(request.pdu) + request.reply_size + 2 * RTU_OVERHEAD)
        deadline_s = sent.time_s + wire_s + transaction.timeout_s
        unit.ledger.add(sent)
        self._on_the_line, self._replies = (unit, sent, deadline_s), []
        if self.link.is_rtu:  # if the connection ends now, the unit still answers on its line
            self._free_s = deadline_s
        self._connection.send(ModbusFrame(unit.number, sent.transaction, request.pdu))
        try:
            pdu = await self._reply_to(sent, deadline_s)
        finally:
            self._on_the_line = None
        self._free_s = now_s() + self.link.silence_s
        transaction.duration_s = self._free_s - sent.time_s
        if pdu is None:
            if self.link.is_rtu and not unit.has_answered and unit.silence is None:
                self._free_s += _LISTENING_SHARE * transaction.timeout_s
            self._reset_if_stuck(request)
            pdu = self._judge_time_out(transaction)
        else:
            self._time_outs_in_a_row, unit.late_reply_s = 0, None
        if request.is_refused_by(pdu) and (failure := _GATEWAY_FAILURES.get(pdu[1])):
            raise _silence(unit, failure.format(unit.number) + self._advice_on_settings(unit))
        unit.has_answered, unit.silence = True, None
        if request.is_refused_by(pdu):
            raise Refused(unit.number, request, pdu[1])
        return pdu

    async def _reply_to(self, sent: Sent, deadline_s: float) -> bytes | None:
        """The reply that is surely this request's own, or None at the deadline."""
        while True:
            for reply, booked in self._replies:
                if booked is sent:
                    return reply.pdu
            if not self._connection.is_open:
                raise HungUp(self._connection.why_closed)
            if now_s() >= deadline_s:
                return None
            self._changed.clear()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout_at(deadline_s):
                    await self._changed.wait()

    def _receive(self, reply: ModbusFrame) -> None:
        if not (sender := self._units.get(reply.unit)):
            return
        booked = sender.ledger.book(reply)
        if self._on_the_line:
            unit, sent, deadline_s = self._on_the_line
            # Past the deadline, the reply may have lain in a buffer while the process was paused.
            if sender is unit and sent.fits(reply) and now_s() < deadline_s:
                self._replies.append((reply, booked))
                self._changed.set()
                return
        if booked:
            sender.late_reply_s = now_s() - booked.time_s

    def _judge_time_out(self, transaction: Transaction) -> bytes:
        """Raise NoReply, unless a refusal came. That holds no data, so it may be believed."""
        unit, advice = transaction.unit, transaction.unit.advice_on_late_reply()
        if not self._replies:
            if not advice and not unit.has_answered:
                advice = f"{self._advice_on_settings(unit)}; if it is only slow, raise timeout_s"
            why = f"no valid reply from unit {unit.number} in {transaction.timeout_s:g} s"
            raise _silence(unit, why + advice)
        reply, booked = self._replies[-1]
        if not transaction.request.is_refused_by(reply.pdu):
            unit.silence = None
            raise AmbiguousReply(f"unit {unit.number} may have answered an earlier request{advice}")
        if booked is None:  # it looked like a copy of the reply before, but no other followed
            unit.ledger.book(reply)
        return reply.pdu

    def _advice_on_settings(self, unit: ModbusUnit) -> str:
        if unit.has_answered:
            return ""
        return f"; it has never answered, so check {self.link.settings_to_check(unit.number)}"

    def _reset_if_stuck(self, request: Request) -> None:
        """After a time-out, reset a TCP connection that may be dead or may still hold a write."""
        self._time_outs_in_a_row += 1
        seems_dead = self._time_outs_in_a_row > 1 and now_s() - self._opened_s > _WAKING_S
        if not self.link.is_serial and (seems_dead or not request.is_read):
            self._connection.close()


def _silence(unit: ModbusUnit, why: str) -> NoReply:
    unit.note_silence(why)
    return NoReply(why)


def _finish(transaction: Transaction, outcome: bytes | DeviceError) -> None:
    if transaction.result.done():
        return
    if isinstance(outcome, bytes):
        transaction.result.set_result(outcome)
    else:
        transaction.result.set_exception(outcome)
