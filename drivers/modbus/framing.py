"""Frames in a stream of bytes. The only module that uses pymodbus.

Its clients are not used: they hand a late reply to the next request and check neither length nor echo.
"""

import struct
from collections.abc import Callable, Container
from typing import NamedTuple

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU

from drivers.modbus.pdu import EXCEPTION_FLAG

_LONGEST_FRAME = 260
_MBAP = struct.Struct(">HHHB")
_TCP, _RTU = FramerSocket(DecodePDU(False)), FramerRTU(DecodePDU(False))


class Frame(NamedTuple):
    unit: int
    transaction: int
    """0 where the transport, or the device, does not number its frames."""
    pdu: bytes


class TcpFraming:
    def __init__(self) -> None:
        self.buffer = bytearray()

    def encode(self, frame: Frame) -> bytes:
        return _TCP.encode(frame.pdu, frame.unit, frame.transaction)

    def take(self) -> Frame | None:
        """The next whole frame. Raises ValueError if the stream is not Modbus TCP."""
        if len(self.buffer) < _MBAP.size:
            return None
        transaction, protocol, length, unit = _MBAP.unpack_from(self.buffer)
        if protocol or not 2 <= length <= _LONGEST_FRAME:
            raise ValueError("the reply is not Modbus TCP; a serial gateway may need modbus+rtu+tcp://")
        if len(self.buffer) < 6 + length:
            return None
        pdu = bytes(self.buffer[_MBAP.size : 6 + length])
        del self.buffer[: 6 + length]
        return Frame(unit, transaction, pdu)


def reply_size(head: bytes) -> int | None:
    """The length of the reply that starts so, or None if none does."""
    if head[0] & EXCEPTION_FLAG:
        return 2
    return 2 + head[1] if 1 <= head[0] <= 4 else {5: 5, 6: 5, 15: 5, 16: 5, 22: 7}.get(head[0])


def request_size(head: bytes) -> int | None:
    if head[0] in (15, 16):
        return 6 + head[5] if len(head) > 5 else None
    return 5 if 1 <= head[0] <= 6 else 7 if head[0] == 22 else None


class RtuFraming:
    """Finds frames by length and CRC, since USB adapters and gateways lose the silences between them."""

    def __init__(self, units: Container[int], pdu_size: Callable[[bytes], int | None]) -> None:
        self.buffer = bytearray()
        self._units = units
        self._pdu_size = pdu_size

    def encode(self, frame: Frame) -> bytes:
        return _RTU.encode(frame.pdu, frame.unit, 0)

    def take(self) -> Frame | None:
        """The next whole frame; noise before it is dropped."""
        data = bytes(self.buffer)
        for start in range(len(data) - 4):
            size = self._pdu_size(data[start + 1 : start + 7]) if data[start] in self._units else None
            if size is None or (end := start + 1 + size) + 2 > len(data):
                continue
            if _RTU.check_CRC(data[start:end], int.from_bytes(data[end : end + 2])):
                del self.buffer[: end + 2]
                return Frame(data[start], 0, data[start + 1 : end])
        del self.buffer[:-_LONGEST_FRAME]
        return None
