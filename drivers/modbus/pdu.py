"""Requests, and what a true reply to each looks like (Modbus Application Protocol 1.1b3, sections 6, 7)."""

import struct
from typing import NamedTuple

from drivers.modbus.address import BIT_TABLES, READ_FUNCTIONS

EXCEPTION_FLAG = 0x80
ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, DEVICE_FAILURE = 1, 2, 3, 4
ACKNOWLEDGED, NO_PATH, NO_TARGET = 5, 10, 11
_EXCEPTIONS = {
    ILLEGAL_FUNCTION: "illegal function",
    ILLEGAL_ADDRESS: "illegal data address",
    ILLEGAL_VALUE: "illegal data value",
    DEVICE_FAILURE: "device failure",
    ACKNOWLEDGED: "acknowledged, still working",
    6: "device busy",
    8: "memory parity error",
    NO_PATH: "the gateway has no path to the unit",
    NO_TARGET: "the unit does not answer its gateway",
}


class ModbusError(Exception):
    """The request had no good reply. It may have reached the device."""


class NotSentError(ModbusError):
    """The request never left."""


class RefusedError(ModbusError):
    """The device answered with an exception."""

    def __init__(self, code: int) -> None:
        super().__init__(f"exception {code} ({_EXCEPTIONS.get(code, 'not a standard code')})")
        self.code = code


class Request(NamedTuple):
    pdu: bytes
    head: bytes
    """How its reply starts: the function and the byte count of a read, or the echo of a write."""
    size: int
    """The length of its reply."""

    @property
    def is_read(self) -> bool:
        return self.pdu[0] <= 4

    def fault_in(self, reply: bytes) -> str | None:
        """Why this cannot be the reply. An exception to the same function is a reply."""
        if len(reply) == self.size and reply.startswith(self.head):
            return None
        if reply[0] & ~EXCEPTION_FLAG != self.pdu[0]:
            return f"the reply has function {reply[0] & ~EXCEPTION_FLAG}, not {self.pdu[0]}"
        size = 2 if reply[0] & EXCEPTION_FLAG else self.size
        if len(reply) != size:
            return f"the reply has {len(reply)} bytes, not {size}"
        if reply[0] & EXCEPTION_FLAG:
            return None
        return "the reply has the wrong byte count" if self.is_read else "the reply echoes another write"


def read_request(table: str, start: int, count: int) -> Request:
    function = READ_FUNCTIONS[table]
    size = (count + 7) // 8 if table in BIT_TABLES else 2 * count
    return Request(struct.pack(">BHH", function, start, count), bytes((function, size)), 2 + size)


def _echoed(pdu: bytes, size: int) -> Request:
    return Request(pdu, pdu[:size], size)


def write_coil(start: int, on: bool, function: int) -> Request:
    if function == 15:
        return _echoed(struct.pack(">BHHBB", 15, start, 1, 1, on), 5)
    return _echoed(struct.pack(">BHH", 5, start, 0xFF00 if on else 0), 5)


def write_registers(start: int, words: bytes, function: int | None) -> Request:
    """A value of several words always goes in one function 16 request."""
    if len(words) == 2 and function != 16:
        return _echoed(struct.pack(">BH", 6, start) + words, 5)
    return _echoed(struct.pack(">BHHB", 16, start, len(words) // 2, len(words)) + words, 5)


def mask_write(start: int, mask: int, on: bool) -> Request:
    return _echoed(struct.pack(">BHHH", 22, start, ~mask & 0xFFFF, mask if on else 0), 7)
