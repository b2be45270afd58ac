"""Whether a value can be true and, if not, which change to its tag would give one that can."""

from collections.abc import Awaitable, Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

from drivers.modbus.address import BIT_TABLES, LAST_ADDRESS, Address
from drivers.modbus.codec import ORDERS
from drivers.modbus.plan import Placed
from drivers.point import ByteOrder, DataType
from edge.commissioning.display import number, tidy
from edge.runtime.signals import SignalCheck
from edge.site.tags import Tag

# The bytes of an ordinary float in the wrong order nearly always have an exponent outside these.
_TINY, _HUGE = 1e-9, 1e10
_OTHER_TABLE = {"hr": "ir", "ir": "hr", "co": "di", "di": "co"}
_OTHER_TYPES: dict[DataType, tuple[DataType, ...]] = {
    "int16": ("uint16",),
    "uint16": ("int16",),
    "int32": ("float32", "uint32"),
    "uint32": ("float32", "int32"),
    "float32": ("int32",),
}

Fetch = Callable[[Placed], Awaitable[bytes | None]]
"""Reads the registers at a place; None if the device refuses."""


class Fit(NamedTuple):
    change: str
    """As it would be written in the site file."""
    value: float


def oddity(tag: Tag, raw: float) -> str | None:
    """Why a float that passes the tag's checks is still unlikely."""
    if not tag.type.startswith("float"):
        return None
    if 0 < abs(raw) < _TINY:
        return "implausibly small"
    return "implausibly large" if abs(raw) > _HUGE and not tag.range else None


def plausible_value(tag: Tag, member: Placed, words: bytes) -> float | None:
    """The value of these words at this place, if the tag could truly hold it."""
    raw, as_read = member.raw(words), tag.model_copy(update={"type": member.point.type})
    value = member.point.reading(raw, 0.0).value
    if value is None or oddity(as_read, raw) or SignalCheck(tag).fault(value):
        return None
    return tidy(value, as_read)


def in_every_order(tag: Tag, member: Placed, words: bytes) -> dict[ByteOrder, float | None]:
    points = {order: replace(member.point, order=order, invalid=()) for order in ORDERS}
    return {
        order: tidy(point.reading(member._replace(point=point).raw(words), 0.0).value, tag)
        for order, point in points.items()
    }


def _reordered(member: Placed) -> list[tuple[str, Placed]]:
    orders: Iterable[ByteOrder] = ORDERS
    if member.end - member.address.start == 1:
        orders = ["BADC" if member.order in ("ABCD", "CDAB") else "ABCD"]
    if member.point.type == "bool":
        orders = []
    return [
        (f'order = "{order}"', member._replace(point=replace(member.point, order=order)))
        for order in orders
        if order != member.order
    ]


def _moved(tag: Tag, member: Placed, table: str, step: int) -> list[tuple[str, Placed]]:
    address = Address(table, member.address.start + step, member.address.bit)
    if address.start < 0 or member.end + step > LAST_ADDRESS + 1:
        return []
    written = address.wire if ":" in tag.address else address.manual
    return [(f'address = "{written}"', member._replace(address=address, end=member.end + step))]


async def fits(tag: Tag, member: Placed, fetch: Fetch) -> list[Fit]:
    """The commonest mistakes first: byte order and an address off by one, then type and table, then two."""
    table = member.address.table
    shifted = _moved(tag, member, table, -1) + _moved(tag, member, table, 1)
    retyped = [
        (f'type = "{other}"', member._replace(point=replace(member.point, type=other)))
        for other in (() if table in BIT_TABLES else _OTHER_TYPES.get(tag.type, ()))
    ]
    both = [(f"{move}, {order}", twice) for move, once in shifted for order, twice in _reordered(once)]
    signed = [each for each in retyped if not member.point.is_float]
    found: list[Fit] = []
    for candidates in (
        signed + _reordered(member) + shifted,
        [each for each in retyped if tag.range] + _moved(tag, member, _OTHER_TABLE[table], 0),
        both,
    ):
        for change, candidate in candidates:
            words = await fetch(candidate)
            if words is not None and (value := plausible_value(tag, candidate, words)) is not None:
                found.append(Fit(change, value))
        # Unused registers read 0, so a 0 is poor evidence.
        if telling := [fit for fit in found if fit.value != 0]:
            return telling
    return found[:2]


def describe(fit: Fit, tag: Tag) -> str:
    return f"{fit.change} gives {number(fit.value)} {tag.unit}".rstrip()
