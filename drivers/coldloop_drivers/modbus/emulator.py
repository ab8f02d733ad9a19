"""Emulated Modbus devices, all on one link: a loopback port or a pty."""

import asyncio
import contextlib
import math
from collections.abc import AsyncIterator, Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from coldloop.devices import Address, Backing, Clock, EmulatedDevice, Emulator, Role
from coldloop.errors import DeviceError, InputError
from coldloop_drivers.modbus.address import MAX_RTU_UNIT, RTU, TCP
from coldloop_drivers.modbus.emulated_line import TwoWireLine
from coldloop_drivers.modbus.emulated_units import (
    EmulatedBoard,
    EmulatedRegisters,
    EmulatedUnit,
    Faults,
)
from coldloop_drivers.modbus.frames import (
    REFUSAL,
    RTU_OVERHEAD,
    ModbusFrame,
    cut_rtu,
    cut_tcp,
    request_size,
)
from coldloop_drivers.modbus.profile import read_profile
from coldloop_drivers.serial_line import SerialLine

_HOST = "127.0.0.1"
_BAUD = 19200
_BITS_PER_BYTE = 11

Send = Callable[[bytes], None]


class ModbusEmulator(Emulator):
    """Devices get the units 1, 2, 3 in their order. Plugs fill a board before the next is added."""

    def __init__(
        self,
        scheme: str,
        devices: Sequence[EmulatedDevice],
        backing: Backing,
        clock: Clock,
        folder: Path,
    ) -> None:
        super().__init__(scheme, devices, backing, clock, folder)
        self.faults: dict[str, Faults] = {}
        """By device name, once it serves. The plugs of one board share theirs."""
        self.requests: list[ModbusFrame] | None = None
        """Set it to a list to collect what the units are asked."""
        self.baud = None if scheme == TCP else _BAUD
        """Of the two-wire line. Set it before serving to put Modbus TCP behind a gateway."""
        self.has_echo = False
        """Whether the adapter sends each request back before the reply."""
        self._profiles = {one.name: read_profile(one.profile, one.role) for one in devices}
        self._is_rtu = scheme != TCP
        self._line: TwoWireLine | None = None
        self._units: dict[int, EmulatedUnit] = {}
        self._replies: dict[int, asyncio.Queue[tuple[float, bytes, Send]]] = {}
        self._replied_s = self._connected_s = -math.inf
        self._pty: SerialLine | None = None
        self._server: asyncio.Server | None = None
        self._clients: list[asyncio.StreamWriter] = []
        self._port = 0

    @property
    def collisions(self) -> int:
        """How many times two frames have overlapped on the line."""
        return self._line.collisions if self._line else 0

    @property
    def set_point_read_s(self) -> float:
        """When a client last read a set-point back, in lab time, as a controller keeps doing."""
        return max((unit.set_point_read_s for unit in self._units.values()), default=-math.inf)

    @contextlib.asynccontextmanager
    async def serve(self) -> AsyncIterator[dict[str, Address]]:
        queries = self._make_units()
        if self.baud:  # the emulated wire keeps up with a faster lab
            self._line = TwoWireLine(self.baud / _BITS_PER_BYTE * self.clock.speed)
        self._replies = {unit: asyncio.Queue() for unit in self._units}
        tasks = [asyncio.create_task(self._reply_in_order(unit)) for unit in self._units]
        try:
            await self.plug_in()
            if self._pty:
                link = Address(RTU, path=str(self._pty.path), query=(("baud", str(self.baud)),))
            else:
                link = Address(self.scheme, _HOST, self._port)
            yield {name: replace(link, query=link.query + own) for name, own in queries.items()}
        finally:
            self.unplug()
            if self._line:
                self._line.stop()
            for unit in self._units.values():
                unit.stop()
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    async def plug_in(self) -> None:
        """Undo `unplug`, at the same address."""
        if self.scheme == RTU:
            buffer, path = bytearray(), self.folder.absolute() / RTU
            line = SerialLine(path, lambda data: self._receive(buffer, data, line.send))
            self._pty = line
            line.plug_in()
        else:
            self._server = await asyncio.start_server(self._attend, _HOST, self._port)
            self._port = self._server.sockets[0].getsockname()[1]

    def unplug(self) -> None:
        """Take the port away. The devices and their timers keep going."""
        if self._pty:
            self._pty.unplug()
        if self._server:
            self._server.close()
        self.hang_up()

    def hang_up(self) -> None:
        """Close the open TCP connections, as a device does with idle ones."""
        for client in self._clients:
            client.close()

    def _make_units(self) -> dict[str, tuple[tuple[str, str], ...]]:
        """Return the options of each device's address."""
        queries: dict[str, tuple[tuple[str, str], ...]] = {}
        boards: dict[str, tuple[int, EmulatedBoard]] = {}
        self._units = {}
        for name, device in self.devices.items():
            profile, unit = self._profiles[name], len(self._units) + 1
            if device.role is Role.PLUG and (relay := profile.relay):
                last = boards.get(device.profile)
                if not last or len(last[1].plugs) == relay.channels:
                    boards[device.profile] = unit, EmulatedBoard(relay, self.backing, self.clock)
                unit, board = boards[device.profile]
                board.plugs.append(name)
                self._units[unit] = board
                queries[name] = (("unit", str(unit)), ("channel", str(len(board.plugs))))
            else:
                self._units[unit] = EmulatedRegisters(device, profile, self.backing, self.clock)
                queries[name] = (("unit", str(unit)),)
            self.faults[name] = self._units[unit].faults
            for state, source in profile.states(device.role).items():
                measure = partial(self.backing.measure, name, state)
                self._units[unit].states.append((source, measure))
        if len(self._units) > MAX_RTU_UNIT:
            raise InputError(f"one Modbus link holds {MAX_RTU_UNIT} units; emulate fewer devices")
        return queries

    async def _attend(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        def send(data: bytes) -> None:
            # An RTU gateway passes what the bus says to whoever is connected by then.
            takers = [writer, *self._clients] if self._is_rtu else [writer]
            if taker := next((one for one in takers if not one.is_closing()), None):
                taker.write(data)

        buffer = bytearray()
        self._clients.append(writer)
        self._connected_s = asyncio.get_running_loop().time()
        try:
            with contextlib.suppress(OSError, DeviceError):
                while (data := await reader.read(4096)) and not writer.is_closing():
                    self._receive(buffer, data, send)
                    await writer.drain()
        finally:
            self._clients.remove(writer)
            writer.close()

    def _receive(self, buffer: bytearray, data: bytes, send: Send) -> None:
        buffer += data
        if self.has_echo:
            send(data)
        now_s = asyncio.get_running_loop().time()
        if self._is_rtu:
            requests = cut_rtu(buffer, range(1, MAX_RTU_UNIT + 1), request_size)
        else:
            requests = cut_tcp(buffer)
        for request in requests:
            if self.requests is not None:
                self.requests.append(request)
            answer = partial(self._answer, request, send, now_s)
            if self._line:
                self._line.transmit(None, now_s, len(request.pdu) + RTU_OVERHEAD, answer)
            else:
                answer(now_s)

    def _answer(self, request: ModbusFrame, send: Send, start_s: float, end_s: float) -> None:
        """The request was on the line from `start_s` to `end_s`."""
        unit = self._units.get(request.unit)
        if not unit or not self._hears(unit.faults, start_s):
            return
        if (pdu := unit.answer(request.pdu)) is None:
            return
        reply, due_s = request._replace(pdu=pdu).encode(self._is_rtu), end_s + unit.faults.delay_s
        if unit.faults.miscounts_exceptions and not self._is_rtu and pdu[0] & REFUSAL:
            reply = reply[:5] + b"\x04" + reply[6:]
        if unit.faults.tamper:
            reply = unit.faults.tamper(reply)
        if self._line:
            deliver = partial(self._deliver, reply, send)
            self._line.transmit(request.unit, due_s, len(pdu) + RTU_OVERHEAD, deliver)
        else:
            self._replies[request.unit].put_nowait((due_s, reply, send))

    def _hears(self, faults: Faults, time_s: float) -> bool:
        if faults.deaf_s and time_s < self._replied_s + faults.deaf_s:
            return False
        if faults.deaf_after_connect_s and time_s < self._connected_s + faults.deaf_after_connect_s:
            return False
        return not faults.silent

    async def _reply_in_order(self, unit: int) -> None:
        """For Modbus TCP with no line behind it, where the units answer independently."""
        loop = asyncio.get_running_loop()
        while True:
            due_s, reply, send = await self._replies[unit].get()
            await asyncio.sleep(due_s - loop.time())
            self._deliver(reply, send, loop.time())

    def _deliver(self, reply: bytes, send: Send, time_s: float) -> None:
        self._replied_s = time_s
        send(reply)
