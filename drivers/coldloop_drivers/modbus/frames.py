"""Modbus requests and replies as bytes. No I/O here."""

import struct
from collections.abc import Callable, Container, Sequence
from typing import NamedTuple, Self

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU

from coldloop.errors import DeviceError

READ_COILS, READ_DISCRETE, READ_HOLDING, READ_INPUT = READS = 1, 2, 3, 4
BIT_READS = READ_COILS, READ_DISCRETE
WRITE_COIL, WRITE_REGISTER, WRITE_REGISTERS = WRITES = 5, 6, 16
COIL_ON, COIL_OFF = 0xFF00, 0x0000
REFUSAL = 0x80
"""Set in the function code of an exception reply."""
ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, NO_PATH, NO_TARGET = 1, 2, 3, 10, 11
MAX_READ = 125
RTU_OVERHEAD = 3

_MAX_PDU = 253
_REFUSAL_SIZE = 2
_TCP_HEADER = struct.Struct(">HHHB")
_RTU, _SOCKET = FramerRTU(DecodePDU(False)), FramerSocket(DecodePDU(False))


class ModbusFrame(NamedTuple):
    unit: int
    transaction: int
    """0 if the frame has none."""
    pdu: bytes

    def encode(self, is_rtu: bool) -> bytes:
        return (_RTU if is_rtu else _SOCKET).encode(self.pdu, self.unit, self.transaction)


class Request(NamedTuple):
    function: int
    address: int
    operand: int
    """How many to read or write, or the value of a single write."""
    words: tuple[int, ...] = ()

    @classmethod
    def write(cls, address: int, words: Sequence[int], function: int) -> Self:
        if function == WRITE_REGISTER and len(words) == 1:
            return cls(WRITE_REGISTER, address, words[0])
        return cls(WRITE_REGISTERS, address, len(words), tuple(words))

    @property
    def is_read(self) -> bool:
        return self.function in READS

    @property
    def pdu(self) -> bytes:
        head = struct.pack(">BHH", self.function, self.address, self.operand)
        return head + counted(pack_words(self.words)) if self.words else head

    @property
    def reply_head(self) -> bytes:
        """How a good reply begins. That of a read does not say which address it is from."""
        if not self.is_read:
            return self.pdu[:5]
        size = (self.operand + 7) // 8 if self.function in BIT_READS else 2 * self.operand
        return bytes([self.function, size])

    @property
    def reply_size(self) -> int:
        return 2 + self.reply_head[1] if self.is_read else 5

    def is_answered_by(self, pdu: bytes) -> bool:
        """Some gateways and units alter the echo of a write, so only its function must agree."""
        head = self.reply_head if self.is_read else self.reply_head[:1]
        return len(pdu) == self.reply_size and pdu.startswith(head)

    def is_refused_by(self, pdu: bytes) -> bool:
        return len(pdu) == _REFUSAL_SIZE and pdu[0] == self.function | REFUSAL


def pack_words(words: Sequence[int]) -> bytes:
    return struct.pack(f">{len(words)}H", *words)


def unpack_words(data: bytes) -> tuple[int, ...]:
    return struct.unpack(f">{len(data) // 2}H", data)


def counted(data: bytes) -> bytes:
    return bytes([len(data)]) + data


def reply_size(head: bytes) -> int | None:
    """The size of the reply PDU that begins so, or None if we ask for no such."""
    if head[0] in READS:
        return 2 + head[1]
    if head[0] in WRITES:
        return 5
    return _REFUSAL_SIZE if head[0] ^ REFUSAL in READS + WRITES else None


def request_size(head: bytes) -> int:
    return 6 + head[5] if head[0] == WRITE_REGISTERS and len(head) > 5 else 5


def cut_rtu(
    buffer: bytearray, units: Container[int], pdu_size: Callable[[bytes], int | None]
) -> list[ModbusFrame]:
    """Take the whole frames out of `buffer`, and any noise before them.

    USB adapters and gateways blur the silences that should part the frames, so a frame is
    wherever a known unit, a size and a CRC agree.
    """
    frames, at, used = [], 0, 0
    while at + 2 + RTU_OVERHEAD <= len(buffer):
        if buffer[at] in units and (size := pdu_size(bytes(buffer[at + 1 : at + 7]))):
            end = at + size + RTU_OVERHEAD
            frame = ModbusFrame(buffer[at], 0, bytes(buffer[at + 1 : at + 1 + size]))
            if end <= len(buffer) and frame.encode(is_rtu=True) == buffer[at:end]:
                frames.append(frame)
                at = used = end
                continue
        at += 1
    del buffer[: max(used, len(buffer) - _MAX_PDU - RTU_OVERHEAD)]
    return frames


def cut_tcp(buffer: bytearray) -> list[ModbusFrame]:
    """Take the whole frames out of `buffer`. With no CRC, a bad header puts all in doubt."""
    frames = []
    while len(buffer) >= _TCP_HEADER.size:
        transaction, protocol, length, unit = _TCP_HEADER.unpack_from(buffer)
        if protocol != 0 or not 2 <= length <= 1 + _MAX_PDU:
            raise DeviceError("what came is not Modbus TCP; a gateway may need modbus-rtu-tcp://")
        end = stated_end = _TCP_HEADER.size - 1 + length
        if len(buffer) > _TCP_HEADER.size and buffer[_TCP_HEADER.size] & REFUSAL:
            end = _TCP_HEADER.size + _REFUSAL_SIZE  # some devices state a wrong length for these
        if len(buffer) < end:
            break
        frames.append(ModbusFrame(unit, transaction, bytes(buffer[_TCP_HEADER.size : end])))
        is_padded = end < stated_end == len(buffer)
        del buffer[: stated_end if is_padded else end]
    return frames
