"""Emulated Modbus devices, all on one link: a loopback port or a pty."""

import asyncio
import contextlib
import math
from collections.abc import AsyncIterator, Callable, Sequence
from dataclasses import replace
from pathlib import Path

from coldloop.devices import Address, Backing, Clock, EmulatedDevice, Emulator, Role
from coldloop.errors import DeviceError, InputError
from coldloop_drivers.modbus.address import MAX_RTU_UNIT, RTU, Link, LinkOptions
from coldloop_drivers.modbus.frames import RTU_OVERHEAD, Frame, cut_rtu, cut_tcp, request_size
from coldloop_drivers.modbus.profile import read_profile
from coldloop_drivers.modbus.twins import BoardTwin, Faults, RegisterTwin, Twin
from coldloop_drivers.serial_line import SerialLine

_HOST = "127.0.0.1"
_BAUD = 19200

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
        self.requests: list[Frame] | None = None
        """Set it to a list to collect what the units are asked."""
        self._profiles = {one.name: read_profile(one.profile, one.role) for one in devices}
        self._link = Link(Address(scheme), LinkOptions(baud=_BAUD))
        self._twins: dict[int, Twin] = {}
        self._replies: dict[int, asyncio.Queue[tuple[float, bytes, Send]]] = {}
        self._spoke_unit, self._spoke_s = 0, -math.inf
        self._line: SerialLine | None = None
        self._server: asyncio.Server | None = None
        self._clients: list[asyncio.StreamWriter] = []
        self._port = 0

    @contextlib.asynccontextmanager
    async def serve(self) -> AsyncIterator[dict[str, Address]]:
        queries = self._make_twins()
        self._replies = {unit: asyncio.Queue() for unit in self._twins}
        tasks = [asyncio.create_task(self._reply_in_order(unit)) for unit in self._twins]
        try:
            await self.plug_in()
            if self._line:
                link = Address(RTU, path=str(self._line.path), query=(("baud", str(_BAUD)),))
            else:
                link = Address(self.scheme, _HOST, self._port)
            yield {name: replace(link, query=link.query + own) for name, own in queries.items()}
        finally:
            self.unplug()
            for twin in self._twins.values():
                twin.stop()
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    async def plug_in(self) -> None:
        """Undo `unplug`, at the same address."""
        if self._link.is_serial:
            buffer, path = bytearray(), self.folder.absolute() / RTU
            line = SerialLine(path, lambda data: self._receive(buffer, data, line.send))
            self._line = line
            line.plug_in()
        else:
            self._server = await asyncio.start_server(self._attend, _HOST, self._port)
            self._port = self._server.sockets[0].getsockname()[1]

    def unplug(self) -> None:
        """Take the port away. The devices and their timers keep going."""
        if self._line:
            self._line.unplug()
        if self._server:
            self._server.close()
        self.hang_up()

    def hang_up(self) -> None:
        """Close the open TCP connections, as a device does with idle ones."""
        for client in self._clients:
            client.close()

    def _make_twins(self) -> dict[str, tuple[tuple[str, str], ...]]:
        """Return the options of each device's address."""
        queries: dict[str, tuple[tuple[str, str], ...]] = {}
        boards: dict[str, tuple[int, BoardTwin]] = {}
        self._twins = {}
        for name, device in self.devices.items():
            profile, unit = self._profiles[name], len(self._twins) + 1
            if device.role is Role.PLUG and (relay := profile.relay):
                last = boards.get(device.profile)
                if not last or len(last[1].plugs) == relay.channels:
                    boards[device.profile] = unit, BoardTwin(relay, self.backing, self.clock)
                unit, board = boards[device.profile]
                board.plugs.append(name)
                self._twins[unit] = board
                queries[name] = (("unit", str(unit)), ("channel", str(len(board.plugs))))
            else:
                self._twins[unit] = RegisterTwin(device, profile, self.backing, self.clock)
                queries[name] = (("unit", str(unit)),)
            self.faults[name] = self._twins[unit].faults
        if len(self._twins) > MAX_RTU_UNIT:
            raise InputError(f"one Modbus link holds {MAX_RTU_UNIT} units; emulate fewer devices")
        return queries

    async def _attend(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        def send(data: bytes) -> None:
            # An RTU gateway passes what the bus says to whoever is connected by then.
            takers = [writer, *self._clients] if self._link.is_rtu else [writer]
            if taker := next((one for one in takers if not one.is_closing()), None):
                taker.write(data)

        buffer = bytearray()
        self._clients.append(writer)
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
        is_rtu, now_s = self._link.is_rtu, asyncio.get_running_loop().time()
        for request in cut_rtu(buffer, self._twins, request_size) if is_rtu else cut_tcp(buffer):
            if self.requests is not None:
                self.requests.append(request)
            twin = self._twins.get(request.unit)
            if not twin or twin.faults.silent:
                continue
            if request.unit != self._spoke_unit and now_s < self._spoke_s + twin.faults.deaf_s:
                continue
            reply = request._replace(pdu=twin.answer(request.pdu)).encode(is_rtu)
            # A pty ignores the baud rate. The emulated wire keeps up with a faster lab.
            wire_s = self._link.wire_s(len(request.pdu) + RTU_OVERHEAD + len(reply))
            due_s = now_s + wire_s / self.clock.speed + twin.faults.delay_s
            if twin.faults.tamper:
                reply = twin.faults.tamper(reply)
            self._replies[request.unit].put_nowait((due_s, reply, send))

    async def _reply_in_order(self, unit: int) -> None:
        loop = asyncio.get_running_loop()
        while True:
            due_s, reply, send = await self._replies[unit].get()
            await asyncio.sleep(due_s - loop.time())
            self._spoke_unit, self._spoke_s = unit, loop.time()
            send(reply)
