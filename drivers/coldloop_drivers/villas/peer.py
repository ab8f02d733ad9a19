"""A UDP socket that exchanges samples with one peer.

The socket is read at short intervals instead of once for each datagram. Only the newest sample
matters, so a simulator that sends thousands a second then costs little more than a slow one.
"""

import asyncio
import contextlib
import math
import socket
import struct
import time
from collections import deque
from collections.abc import AsyncIterator

from coldloop.errors import DeviceError
from coldloop_drivers.villas.address import UdpEnds
from coldloop_drivers.villas.formats import MixedBlocksError, SampleFormat, VillasSample
from coldloop_drivers.villas.freshness import MAX_DELAY_S, Freshness

READ_EVERY_S = 0.01
MAX_DATAGRAM_BYTES = 16_384
MAX_WAITING = 1000
"""With this many datagrams in one reading of the socket, more may wait behind them."""
_NEWEST_DATAGRAMS = 8
"""Of those that wait, only so many are decoded."""


def now_s() -> float:
    """Real time: a network gets no faster with the lab's clock."""
    return asyncio.get_running_loop().time()


class Peer:
    def __init__(self, ends: UdpEnds, sample_format: SampleFormat, in_order: bool = True) -> None:
        """Without `in_order`, every sample counts as fresh, as it does for a simulator."""
        self.newest: VillasSample | None = None
        """The last fresh sample."""
        self.heard_s = -math.inf
        """When it arrived, in real time."""
        self.count = 0
        """How many fresh samples there have been."""
        self.misfit: str | None = None
        """Why the samples since the last fresh one cannot be matched to the signals' numbers."""
        self._ends, self._format = ends, sample_format
        self._socket: socket.socket | None = None
        self._address = ends.peer
        self._freshness = Freshness() if in_order else None
        self._sequence = 0
        self._opened_s = self._read_s = self._refused_s = -math.inf
        self._refusal = ""

    @contextlib.asynccontextmanager
    async def listening(self) -> AsyncIterator[None]:
        self._address = await _look_up(*self._ends.peer)
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
            try:
                udp.bind(self._ends.listen)
            except OSError as error:
                raise DeviceError(
                    f"cannot listen on {_text(self._ends.listen)}: {error.strerror}; check that "
                    "the address is this computer's, and that no other program has the port"
                ) from None
            udp.setblocking(False)
            self._socket = udp
            self._opened_s = self._read_s = now_s()
            try:
                yield
            finally:
                self._socket = None

    def send(self, values: list[float], copies: int = 1) -> None:
        """Send a sample. The first goes out both as number 0 and as number 1.

        VILLASnode drops a sample whose number does not rise, unless it is a 0 after a higher one.
        So the numbers must begin with a 0, and never end with it.
        """
        numbers = [self._sequence] if self._sequence else [0, 1]
        self._sequence = numbers[-1] + 1
        if self._socket is None:
            raise DeviceError(f"not listening on {_text(self._ends.listen)}")
        try:
            for number in numbers:
                datagram = self._format.write(values, number, time.time_ns())
                for _ in range(copies):
                    self._socket.sendto(datagram, self._address)
        except (OverflowError, struct.error):
            raise DeviceError("a set-point is too large for the format; check its scale") from None
        except OSError as error:
            raise DeviceError(f"cannot send to {_text(self._address)}: {error.strerror}") from None

    def restart_sequence(self) -> None:
        """Number the samples from 0 again, in case the peer missed the first 0."""
        self._sequence = 0

    def receive(self) -> None:
        """Take what has arrived. Call it every `READ_EVERY_S`."""
        for datagram in self._waiting_datagrams():
            if len(datagram) > MAX_DATAGRAM_BYTES:
                self._refuse(f"the simulator sent a datagram of over {MAX_DATAGRAM_BYTES} bytes")
                continue
            try:
                samples = self._format.read(datagram)
            except MixedBlocksError as error:
                self._refuse(f"the simulator sent {error}", is_misfit=True)
                continue
            except ValueError as error:
                self._refuse(f"the simulator sent {error}; check that the profile is its format")
                continue
            for sample in samples:
                self._take(sample)

    def _take(self, sample: VillasSample) -> None:
        width, declared = len(sample.values), self._format.layout.in_width
        if declared is not None and width != declared:
            self._refuse(
                f"the simulator sent {width} signals, and in_width is {declared}; correct that, or "
                "look for a NaN in the model, which VILLASnode leaves out of JSON",
                is_misfit=True,
            )
        elif self._freshness and (doubt := self._freshness.doubt(sample, self._read_s)):
            has_changed = self.newest is not None and width != len(self.newest.values)
            self._refuse(f"the simulator sent {doubt}", is_misfit=has_changed)
        else:
            self.newest, self.heard_s, self.count = sample, self._read_s, self.count + 1
            self.misfit = None

    def is_starting(self, timeout_s: float) -> bool:
        """Whether the first sample may still be on its way."""
        return self.newest is None and now_s() - self._opened_s <= timeout_s

    def why_silent(self, timeout_s: float) -> str | None:
        """Why no fresh sample has come in the last `timeout_s`, or None if one has."""
        if now_s() - self.heard_s <= timeout_s:
            return None
        if now_s() - self._refused_s <= timeout_s:
            return self._refusal
        return (
            f"no sample from {_text(self._address)}; check that the simulator runs, and that it "
            f"sends to {_text(self._ends.listen)}"
        )

    def _waiting_datagrams(self) -> list[bytes]:
        """The peer's newest, or none if they may have waited for too long."""
        if self._socket is None:
            return []
        was_paused, self._read_s = now_s() - self._read_s > MAX_DELAY_S, now_s()
        newest: deque[bytes] = deque(maxlen=_NEWEST_DATAGRAMS)
        for _ in range(MAX_WAITING):
            try:
                datagram, source = self._socket.recvfrom(MAX_DATAGRAM_BYTES + 1)
            except BlockingIOError:
                break
            except OSError:  # Windows tells here of a closed port, or of an oversized datagram
                continue
            if self._is_peer(source):
                newest.append(datagram)
        else:
            self._refuse("datagrams arrive faster than they can be read; send fewer")
            return []
        if was_paused and newest:
            self._refuse("its samples waited while this process was paused")
            return []
        return list(newest)

    def _is_peer(self, source: tuple[str, int]) -> bool:
        is_its_host = source[0] == self._address[0]
        if source == self._address or (is_its_host and self._ends.any_source_port):
            return True
        remedy = "correct the address"
        if is_its_host:
            remedy += ", or add any_source_port=true"
        self._refuse(f"datagrams come from {_text(source)}, not {_text(self._address)}; {remedy}")
        return False

    def _refuse(self, why: str, is_misfit: bool = False) -> None:
        self._refusal, self._refused_s = why, self._read_s
        if is_misfit:
            self.misfit = why


async def _look_up(host: str, port: int) -> tuple[str, int]:
    with contextlib.suppress(OSError):
        return socket.inet_ntoa(socket.inet_pton(socket.AF_INET, host)), port
    try:
        return await asyncio.to_thread(socket.gethostbyname, host), port
    except (OSError, UnicodeError):
        raise DeviceError(f"cannot find the host {host}; correct the address") from None


def _text(address: tuple[str, int]) -> str:
    return f"{address[0]}:{address[1]}"
