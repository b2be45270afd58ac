"""One Modbus unit of the virtual PLC: a request in, a reply out. No I/O."""

import math
import struct
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

from drivers.modbus import codec, pdu
from drivers.modbus.address import BIT_TABLES, READ_FUNCTIONS
from drivers.modbus.pdu import RefusedError
from drivers.modbus.plan import Placed, place
from drivers.point import STRUCT_CODES
from edge.site.devices import Device
from edge.site.tags import Tag
from hil_sim.wire.raw import Quantiser
from hil_sim.wire.table import TagTable

_TABLES = {function: table for table, function in READ_FUNCTIONS.items()}


class _Layout(NamedTuple):
    struct: struct.Struct
    swapped: bool
    rows: list[tuple[str, Callable[[float], float | None]]]


class Unit:
    """As strict as the site file says its device is: in addresses, request sizes and write functions."""

    def __init__(self, device: Device, table: TagTable) -> None:
        self._device, self._table = device, table
        self._cells: dict[tuple[str, int], list[Placed]] = {}
        self._quantisers: dict[str, Quantiser] = {}
        self._layouts = lru_cache(maxsize=1024)(self._find_layout)
        self._targets = lru_cache(maxsize=1024)(self._find_targets)
        self._members = lru_cache(maxsize=1024)(self._find_members)

    def add(self, name: str, tag: Tag) -> None:
        self._quantisers[name] = Quantiser(tag)
        member = place(name, self._quantisers[name].point)
        for index in range(member.address.start, member.end):
            self._cells.setdefault((member.address.table, index), []).append(member)

    def answer(self, request: bytes) -> bytes:
        try:
            if self._table.link.exception:
                raise RefusedError(pdu.DEVICE_FAILURE)
            return self._read(request) if request[0] in _TABLES else self._write(request)
        except RefusedError as error:
            return bytes((request[0] | pdu.EXCEPTION_FLAG, error.code))
        except struct.error:
            return bytes((request[0] | pdu.EXCEPTION_FLAG, pdu.ILLEGAL_VALUE))

    def _find_members(self, table: str, start: int, count: int) -> list[Placed]:
        cells = [self._cells.get((table, index), []) for index in range(start, start + count)]
        if not (any(cells) if self._device.max_gap else all(cells)):
            raise RefusedError(pdu.ILLEGAL_ADDRESS)
        members = {member.name: member for cell in cells for member in cell}
        return sorted(members.values(), key=lambda member: member.address.bit is not None)

    def _read(self, request: bytes) -> bytes:
        function, start, count = struct.unpack(">BHH", request)
        table = _TABLES[function]
        if not 1 <= count <= (self._device.max_bits if table in BIT_TABLES else self._device.max_registers):
            raise RefusedError(pdu.ILLEGAL_VALUE)
        words = self._words(table, start, count)
        data = codec.pack_bits(words[1::2], count) if table in BIT_TABLES else words
        return bytes((function, len(data))) + data

    def _find_layout(self, table: str, start: int, count: int) -> _Layout | None:
        """If the span is whole values of one byte order, end to end, as a scan's usually is."""
        members = self._members(table, start, count)
        starts, ends = [each.address.start for each in members], [each.end for each in members]
        if [*starts, start + count] != [start, *ends] or len({each.order for each in members}) > 1:
            return None
        if any(each.address.bit is not None for each in members):
            return None
        endian, swapped = codec.ORDERS[members[0].order]
        layout = struct.Struct(endian + "".join(STRUCT_CODES[each.point.type] for each in members))
        return _Layout(layout, swapped, [(each.name, self._quantisers[each.name].quick) for each in members])

    def _words(self, table: str, start: int, count: int) -> bytes:
        if layout := self._layouts(table, start, count):
            values = self._table.values
            try:
                data = layout.struct.pack(*[raw(values[name]) for name, raw in layout.rows])
                return codec.swap_bytes(data) if layout.swapped else data
            except (KeyError, ValueError, OverflowError, struct.error):
                pass  # A value is missing or out of scale.
        return self._words_one_by_one(table, start, count)

    def _words_one_by_one(self, table: str, start: int, count: int) -> bytes:
        margin = 3  # A request may cut a value of up to four words.
        memory, values = bytearray(2 * (count + 2 * margin)), self._table.values
        for member in self._members(table, start, count):
            raw = self._quantisers[member.name].raw(values.get(member.name, math.nan))
            if raw is None:
                raise RefusedError(pdu.DEVICE_FAILURE)
            at, bit = 2 * (member.address.start - start + margin), member.address.bit
            if bit is not None:
                word = int(codec.decode(bytes(memory[at : at + 2]), "uint16", member.order))
                raw = word & ~(1 << bit) | int(raw) << bit
            data = codec.encode(raw, member.point.type, member.order)
            memory[at : at + len(data)] = data
        return bytes(memory[2 * margin : -2 * margin])

    def _write(self, request: bytes) -> bytes:
        function = request[0]
        if function not in (5, 15, 22, self._device.write_function or 6, self._device.write_function or 16):
            raise RefusedError(pdu.ILLEGAL_FUNCTION)
        start, second = struct.unpack_from(">HH", request, 1)
        if function == 22:
            (to_set,) = struct.unpack(">H", request[5:])
            word = int.from_bytes(self._words("hr", start, 1))
            self._store("hr", start, (word & second | to_set & ~second).to_bytes(2))
            return request
        self._store("co" if function in (5, 15) else "hr", start, _written_words(request, second))
        return request[:5]

    def _find_targets(self, table: str, start: int, count: int) -> list[Placed]:
        """All of a write or none of it: only whole, writable values."""
        writable = [member for member in self._members(table, start, count) if member.point.limits]
        covered = {index for member in writable for index in range(member.address.start, member.end)}
        if covered != set(range(start, start + count)):
            raise RefusedError(pdu.ILLEGAL_ADDRESS)
        return writable

    def _store(self, table: str, start: int, words: bytes) -> None:
        for member in self._targets(table, start, len(words) // 2):
            raw = member.raw(words[2 * (member.address.start - start) : 2 * (member.end - start)])
            self._table.write(member.name, self._quantisers[member.name].value(raw))


def _written_words(request: bytes, second: int) -> bytes:
    """`second` is the value of a single write, or the count of a multiple one."""
    function, data = request[0], request[6:]
    if function == 6 and len(request) == 5:
        return request[3:]
    if function == 5 and len(request) == 5 and second in (0, 0xFF00):
        return bytes((0, second != 0))
    size = (second + 7) // 8 if function == 15 else 2 * second
    if function in (15, 16) and data and request[5] == len(data) == size:
        return codec.bits_to_words(data, second) if function == 15 else data
    raise RefusedError(pdu.ILLEGAL_VALUE)
