"""An open socket or serial port that carries Modbus frames."""

import asyncio
import contextlib
import errno
import os
import socket
import struct
from collections.abc import Callable, Container
from typing import cast

from pymodbus.transport.serialtransport import create_serial_connection

from coldloop.errors import DeviceError
from coldloop_drivers.modbus.address import Link
from coldloop_drivers.modbus.frames import Frame, cut_rtu, cut_tcp, reply_size

CONNECT_S = 3.0


class Connection(asyncio.Protocol):
    """Used once: opened, and then closed by either end."""

    def __init__(
        self,
        link: Link,
        units: Container[int],
        receive: Callable[[Frame], None],
        lost: Callable[[str], None],
    ) -> None:
        self._link, self._units, self._receive, self._lost = link, units, receive, lost
        self._buffer = bytearray()
        self._transport: asyncio.Transport | None = None

    @property
    def is_open(self) -> bool:
        return self._transport is not None

    async def open(self) -> None:
        try:
            async with asyncio.timeout(CONNECT_S):
                await (self._open_port() if self._link.is_serial else self._dial())
        except TimeoutError:
            raise DeviceError(f"cannot connect: no answer in {CONNECT_S:g} s") from None
        except Exception as error:  # pyserial lets termios.error and ValueError through
            verb = "open the serial port" if self._link.is_serial else "connect"
            raise DeviceError(f"cannot {verb}: {_reason(error)}") from None

    async def _dial(self) -> None:
        loop = asyncio.get_running_loop()
        await loop.create_connection(lambda: self, self._link.address.host, self._link.port)

    async def _open_port(self) -> None:
        address, options = self._link.address, self._link.options
        self._transport, _ = await create_serial_connection(
            asyncio.get_running_loop(),
            lambda: self,
            address.path or address.host.upper(),
            baudrate=options.baud,
            bytesize=8,
            parity=options.parity,
            stopbits=options.stop_bits,
            timeout=0,
        )

    def send(self, frame: Frame) -> None:
        if self._transport:
            self._transport.write(frame.encode(self._link.is_rtu))

    def close(self) -> None:
        """Unsent bytes are dropped, or the kernel would deliver a failed command later."""
        transport, self._transport = self._transport, None
        if transport is None:
            return
        if not self._link.is_serial:
            with contextlib.suppress(OSError):
                reset = struct.pack("HH" if os.name == "nt" else "ii", 1, 0)
                own = transport.get_extra_info("socket")
                own.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, reset)
        transport.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        if not self._link.is_serial:
            self._transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        self._buffer += data
        try:
            if self._link.is_rtu:
                frames = cut_rtu(self._buffer, self._units, reply_size)
            else:
                frames = cut_tcp(self._buffer)
        except DeviceError as error:
            self._fail(str(error))
            return
        for frame in frames:
            self._receive(frame)

    def connection_lost(self, exc: Exception | None) -> None:
        self._fail("the port is gone" if self._link.is_serial else "the other end hung up")

    def _fail(self, why: str) -> None:
        if self.is_open:
            self.close()
            self._lost(why)


def _reason(error: Exception) -> str:
    number = getattr(error, "errno", None) or 0
    if number == errno.EAGAIN:
        return "another program has it open"
    if not isinstance(error, OSError) and error.args[:1] == (errno.EINVAL,):
        return "it refuses this baud, parity or stop_bits; an emulator's pty takes no parity"
    return os.strerror(number) if number > 0 else str(error)
