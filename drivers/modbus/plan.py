"""Which requests read a device's tags, and how each reply turns into readings. No I/O."""

import math
import struct
from array import array
from collections.abc import Callable, Iterable, Sequence
from itertools import repeat
from operator import add, mul
from typing import NamedTuple

from drivers.context import ModbusSettings
from drivers.interface import Quality, Reading
from drivers.modbus import codec
from drivers.modbus.address import BIT_TABLES, Address, parse_address
from drivers.modbus.pdu import read_request
from drivers.point import STRUCT_CODES, ByteOrder, Point

_NEW_READING: Callable[..., Reading] = tuple.__new__


class Placed(NamedTuple):
    """A point, with the registers or bits that it covers."""

    address: Address
    end: int
    name: str
    point: Point

    @property
    def order(self) -> ByteOrder:
        return "ABCD" if self.address.table in BIT_TABLES else self.point.order

    def raw(self, words: bytes) -> float:
        number = codec.decode(words, self.point.type, self.order)
        return self.flag(number) if self.point.type == "bool" else number

    def flag(self, word: float) -> float:
        """A bool's raw number. A word that means "no value" stays whole, so that it is seen as such."""
        return word if self.point.means_no_value(word) else codec.as_bool(word, self.address.bit)


def place(name: str, point: Point) -> Placed:
    address = parse_address(point.address)
    return Placed(address, address.start + codec.width(address, point.type), name, point)


class _Layer:
    """Points of one byte order that do not overlap, so that one `struct` call decodes them all."""

    def __init__(self, start: int, members: Sequence[Placed]) -> None:
        layout, self._swapped = codec.ORDERS[members[0].order]
        for member in members:
            layout += "xx" * (member.address.start - start) + STRUCT_CODES[member.point.type]
            start = member.end
        self._unpack = struct.Struct(layout).unpack_from
        self._members = members
        self._names = [each.name for each in members]
        self._scales = array("d", [each.point.scale for each in members])
        self._offsets = array("d", [each.point.offset for each in members])
        self._marks = frozenset().union(*(each.point.invalid_numbers() for each in members))
        self._flags = [(at, each.flag) for at, each in enumerate(members) if each.point.type == "bool"]

    def decode(self, words: bytes, time: float, readings: dict[str, Reading]) -> None:
        numbers = list(self._unpack(codec.swap_bytes(words) if self._swapped else words))
        for at, flag in self._flags:
            numbers[at] = flag(numbers[at])
        values = list(map(add, map(mul, numbers, self._scales), self._offsets))
        # This is most of a large scan, so no Python code runs for a good value.
        rows = zip(values, repeat(Quality.GOOD), repeat(None), repeat(time))
        readings.update(zip(self._names, map(_NEW_READING, repeat(Reading), rows), strict=True))
        if not math.isfinite(sum(values)) or (self._marks and not self._marks.isdisjoint(numbers)):
            for member, raw, value in zip(self._members, numbers, values, strict=True):
                if raw in self._marks or not math.isfinite(value):
                    readings[member.name] = member.point.reading(raw, time)


class Block:
    """One read request. Its members are in address order."""

    def __init__(self, members: Sequence[Placed]) -> None:
        self.members = members
        self.table, self.start, _ = members[0].address
        self.count = max(member.end for member in members) - self.start
        self.request = read_request(self.table, self.start, self.count)
        layers: list[list[Placed]] = []
        for member in members:
            for layer in layers:
                if layer[-1].order == member.order and layer[-1].end <= member.address.start:
                    layer.append(member)
                    break
            else:
                layers.append([member])
        self._layers = [_Layer(self.start, layer) for layer in layers]

    def words(self, reply: bytes) -> bytes:
        return codec.bits_to_words(reply[2:], self.count) if self.table in BIT_TABLES else reply[2:]

    def decode(self, reply: bytes, time: float, readings: dict[str, Reading]) -> None:
        words = self.words(reply)
        for layer in self._layers:
            layer.decode(words, time, readings)

    def halves(self) -> list["Block"]:
        """Two smaller blocks, parted at a bridged gap if there is one; none if it cannot be parted."""
        members = self.members
        cuts = [
            (members[at].address.start <= members[at - 1].end, abs(2 * at - len(members)), at)
            for at in range(1, len(members))
            if _span(members[at]) != _span(members[at - 1])
        ]
        if not cuts:
            return []
        cut = min(cuts)[2]
        return [Block(members[:cut]), Block(members[cut:])]


def _span(member: Placed) -> tuple[str, int, int]:
    return member.address.table, member.address.start, member.end


def plan_reads(points: Iterable[Placed], settings: ModbusSettings) -> list[Block]:
    """The fewest requests within the limits. No value is ever parted between two."""
    groups: list[list[Placed]] = []
    end = 0
    for member in sorted(points, key=_span):
        table, start, _ = member.address
        limit = settings.max_bits if table in BIT_TABLES else settings.max_registers
        first = groups[-1][0].address if groups else None
        if (
            first
            and first.table == table
            and start - end <= settings.max_gap
            and member.end - first.start <= limit
        ):
            groups[-1].append(member)
            end = max(end, member.end)
        else:
            groups.append([member])
            end = member.end
    return [Block(group) for group in groups]
