"""One Modbus unit."""

import asyncio
import math
from collections.abc import Mapping

from drivers.backoff import Backoff
from drivers.context import Connection, Context
from drivers.endpoint import parse_endpoint
from drivers.interface import LinkHealth, Reading, WriteOutcome, WriteResult
from drivers.modbus import codec, pdu
from drivers.modbus.link import Link
from drivers.modbus.pdu import ModbusError, NotSentError, RefusedError, Request
from drivers.modbus.plan import Block, Placed, place, plan_reads
from drivers.point import Point, bad

_UNREAD = bad("not read", 0.0)
_MERGE_AGAIN_AFTER = 600.0
_ABOUT_THE_ADDRESSES = (pdu.ILLEGAL_ADDRESS, pdu.ILLEGAL_VALUE, pdu.DEVICE_FAILURE)
_UNIT_ABSENT = (pdu.NO_PATH, pdu.NO_TARGET)


class ModbusDriver:
    def __init__(self, connection: Connection, points: Mapping[str, Point], context: Context) -> None:
        endpoint = parse_endpoint(connection.url)
        if endpoint.url not in context.shared:
            context.shared[endpoint.url] = Link(endpoint, context.trace)
        self._link: Link = context.shared[endpoint.url]
        self._link.join(connection.modbus)
        self._connection, self._settings = connection, connection.modbus
        self._steady = context.steady
        self._backoff = Backoff(context.steady)
        self._placed = {name: place(name, point) for name, point in points.items()}
        self._merged = self._blocks = plan_reads(self._placed.values(), self._settings)
        self._merge_again_at = math.inf
        self._unread = dict.fromkeys(points, _UNREAD)
        self._singles: dict[str, Block] = {}
        self._answers = 0
        self._closed = False

    async def read(self, time: float) -> dict[str, Reading]:
        readings = self._unread.copy()  # Quicker than growing a new dict.
        if not self._backoff.waiting:
            if self._backoff.failing:
                await asyncio.sleep(0)  # Healthy units get the bus first.
            try:
                await self._read_blocks(time, readings)
                return readings
            except ModbusError as error:
                self._backoff.failed(str(error))
        lost = bad(self._backoff.reason or "", time)
        return {name: lost if reading is _UNREAD else reading for name, reading in readings.items()}

    async def _read_blocks(self, time: float, readings: dict[str, Reading]) -> None:
        if self._blocks is not self._merged and self._steady() >= self._merge_again_at:
            self._blocks = self._merged
        pending, done = self._blocks[::-1], []
        answers_before = self._answers
        fault: ModbusError | None = None
        while pending:
            block = pending.pop()
            try:
                block.decode(await self._read(block.request), time, readings)
            except RefusedError as error:
                self._backoff.failures += 1
                if error.code in _ABOUT_THE_ADDRESSES and (halves := block.halves()):
                    pending += halves[::-1]
                    continue
                if error.code > pdu.ILLEGAL_VALUE:
                    fault = error
                self._spoil(block, error, time, readings)
            except ModbusError as error:
                # Some devices ignore an address that they lack. Go on only while the unit is seen to live.
                if fault and not isinstance(fault, RefusedError):
                    raise
                if isinstance(error, NotSentError) or self._answers == answers_before:
                    self._try_last(block)
                    raise
                self._backoff.failures += 1
                self._spoil(block, fault := error, time, readings)
            done.append(block)
        if fault and self._answers == answers_before:
            raise fault
        if len(done) > len(self._blocks):
            self._blocks, self._merge_again_at = done, self._steady() + _MERGE_AGAIN_AFTER
        self._backoff.succeeded(self._link.round_trip)

    def _try_last(self, block: Block) -> None:
        """A block that is never answered must not hide the blocks after it."""
        if block in self._blocks:
            self._blocks.remove(block)
            self._blocks.append(block)

    @staticmethod
    def _spoil(block: Block, error: ModbusError, time: float, readings: dict[str, Reading]) -> None:
        for member in block.members:
            readings[member.name] = bad(f"{member.address}: {error}", time)

    async def _read(self, request: Request) -> bytes:
        try:
            reply = await self._ask(request)
        except RefusedError as error:
            if error.code in _UNIT_ABSENT:
                raise NotSentError(f"unit {self._settings.unit_id}: {error}") from error
            raise
        self._answers += 1
        return reply

    async def _ask(self, request: Request) -> bytes:
        if self._closed:
            raise NotSentError("the link is closed")
        return await self._link.ask(self._settings.unit_id, request, self._connection.timeout)

    async def words(self, member: Placed) -> tuple[bytes, float]:
        """The registers at any place, and the round trip in seconds. Raises ModbusError."""
        block = Block([member])
        return block.words(await self._read(block.request)), self._link.round_trip

    async def write(self, tag: str, value: float) -> WriteResult:
        member = self._placed[tag]
        if self._backoff.waiting:
            return WriteResult(WriteOutcome.FAILED, f"not sent: {self._backoff.reason}")
        try:
            raw = member.point.raw_for(value)
            request = await self._write_request(member, raw)
        except (ValueError, ModbusError) as error:
            return WriteResult(WriteOutcome.FAILED, f"not sent: {error}")
        try:
            await self._ask(request)
        except NotSentError as error:
            self._backoff.failed(str(error))
            return WriteResult(WriteOutcome.FAILED, f"not sent: {error}")
        except ModbusError as error:
            self._backoff.failures += 1
            if isinstance(error, RefusedError) and error.code not in (pdu.ACKNOWLEDGED, pdu.NO_TARGET):
                return WriteResult(WriteOutcome.FAILED, f"{member.address}: {error}{_advice(request, error)}")
            return await self._read_back(member, raw, f"{error}; ")
        return await self._read_back(member, raw, "")

    async def _write_request(self, member: Placed, raw: float) -> Request:
        table, start, bit = member.address
        if table == "co":
            return pdu.write_coil(start, bool(raw), self._settings.coil_function)
        if bit is not None:
            if self._settings.bit_write == "mask":
                mask = int.from_bytes(codec.encode(1 << bit, "uint16", member.order))
                return pdu.mask_write(start, mask, bool(raw))
            word = int(codec.decode(await self._own_words(member), "uint16", member.order))
            raw = word & ~(1 << bit) | int(raw) << bit
        words = codec.encode(raw, member.point.type, member.order)
        return pdu.write_registers(start, words, self._settings.write_function)

    async def _own_words(self, member: Placed) -> bytes:
        block = self._singles.get(member.name) or self._singles.setdefault(member.name, Block([member]))
        return block.words(await self._read(block.request))

    async def _read_back(self, member: Placed, raw: float, trouble: str) -> WriteResult:
        if self._connection.read_back_delay:
            await asyncio.sleep(self._connection.read_back_delay)
        try:
            held = member.raw(await self._own_words(member))
        except ModbusError as error:
            if not isinstance(error, RefusedError):
                self._backoff.failed(str(error))
            return WriteResult(WriteOutcome.UNKNOWN, f"{trouble}the read-back failed: {error}")
        if held == raw:
            return WriteResult(WriteOutcome.CONFIRMED)
        return WriteResult(
            WriteOutcome.FAILED, f"{trouble}{member.address} {member.point.mismatch(held, raw)}"
        )

    def health(self) -> LinkHealth:
        return self._backoff.health()

    async def close(self) -> None:
        if not self._closed:
            self._closed = True
            await self._link.leave()


def _advice(request: Request, error: RefusedError) -> str:
    key = {
        5: "coil_function = 15",
        15: "coil_function = 5",
        6: "write_function = 16",
        16: "write_function = 6",
        22: 'bit_write = "read-modify-write"',
    }[request.pdu[0]]
    return f"; try {key} for this device" if error.code == pdu.ILLEGAL_FUNCTION else ""
