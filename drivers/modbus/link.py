"""One connection or serial bus, shared by all its units, with one request in flight.

A late reply must never answer another request. Where frames are numbered, the number settles it; elsewhere
`debts` does.
"""

import asyncio
from collections.abc import Callable
from typing import cast

from drivers.context import ModbusSettings, Trace
from drivers.endpoint import Endpoint, explain, reset
from drivers.modbus.debts import Debts
from drivers.modbus.framing import Frame, RtuFraming, TcpFraming, reply_size
from drivers.modbus.pdu import (
    EXCEPTION_FLAG,
    ModbusError,
    NotSentError,
    RefusedError,
    Request,
)
from drivers.registry import MODBUS_SERIAL, MODBUS_TCP

_SILENCES_BEFORE_RECONNECTING = 3
_OWED_FOR_TIMEOUTS = 60
_BITS_PER_CHARACTER = 11


class _Stream(asyncio.Protocol):
    """One life of the connection."""

    def __init__(self, received: Callable[[bytes], None], lost: Callable[["_Stream"], None]) -> None:
        self._received, self._lost = received, lost

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        self._received(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self._lost(self)


class Link:
    def __init__(self, endpoint: Endpoint, trace: Trace | None) -> None:
        self.endpoint = endpoint
        self.round_trip = 0.0
        """Of the last answered request, without its wait for the bus."""
        self._trace = trace
        self._settings = ModbusSettings()
        self._gap = self._connect_delay = self._character_time = 0.0
        self._users = 0
        self._debts: dict[int, Debts] = {}
        self._hung_up = False
        self._numbered = endpoint.scheme == MODBUS_TCP
        """Until a reply comes with the transaction number 0."""
        self._framing = TcpFraming() if endpoint.scheme == MODBUS_TCP else RtuFraming(self._debts, reply_size)
        self._lock = asyncio.Lock()
        self._stream: _Stream | None = None
        self._waiting: tuple[int, Request, asyncio.Future[bytes | str]] | None = None
        self._transaction = self._silences = 0
        self._quiet_until = 0.0
        self._stray: str | None = None

    def join(self, settings: ModbusSettings) -> None:
        """Add a unit. The longest pauses that any unit asks for hold for the whole bus."""
        self._users += 1
        self._debts.setdefault(settings.unit_id, Debts())
        self._settings = settings
        self._connect_delay = max(self._connect_delay, settings.connect_delay)
        self._gap = max(self._gap, settings.request_gap)
        if self.endpoint.scheme == MODBUS_SERIAL:
            self._character_time = _BITS_PER_CHARACTER / settings.baud
            self._gap = max(self._gap, 3.5 * self._character_time, 0.00175)

    async def leave(self) -> None:
        self._users -= 1
        if self._users == 0 and self._stream:
            self._stream.transport.close()
            self._stream = None
            await asyncio.sleep(0)

    async def ask(self, unit: int, request: Request, timeout: float) -> bytes:
        """The request's checked reply. A write is sent once at most. Raises ModbusError."""
        loop = asyncio.get_running_loop()
        asked = loop.time()
        async with self._lock:
            if not request.is_read and loop.time() - asked > 3 * timeout + self._connect_delay + self._gap:
                raise NotSentError("the bus was busy for too long, and the value is no longer fresh")
            was_open, self._hung_up = self._stream is not None, False
            try:
                reply = await self._attempt(unit, request, timeout)
            except ModbusError as error:
                # Devices and firewalls close connections that stood idle, some after every reply.
                if not (was_open and self._hung_up and (request.is_read or isinstance(error, NotSentError))):
                    raise
                reply = await self._attempt(unit, request, timeout)
        if reply[0] & EXCEPTION_FLAG:
            raise RefusedError(reply[1])
        return reply

    async def _attempt(self, unit: int, request: Request, timeout: float) -> bytes:
        if self._stream is None:
            await self._connect(timeout)
        now = asyncio.get_running_loop().time()
        if not self._numbered and (barrier := self._debts[unit].barrier_for(request, now)):
            await self._exchange(unit, barrier, timeout)
        return await self._exchange(unit, request, timeout)

    async def _connect(self, timeout: float) -> None:
        loop, stream = asyncio.get_running_loop(), _Stream(self._received, self._lost)
        try:
            if self.endpoint.scheme == MODBUS_SERIAL:
                from drivers.modbus.serial_line import open_serial

                open_serial(self.endpoint.host, self._settings, stream)
            else:
                async with asyncio.timeout(timeout):
                    await loop.create_connection(lambda: stream, self.endpoint.host, self.endpoint.port)
        except OSError as error:
            self._note(f"cannot connect: {explain(error)}")
            raise NotSentError(f"cannot connect to {self.endpoint}: {explain(error)}") from error
        self._note("connected")
        self._framing.buffer.clear()
        self._stream, self._silences = stream, 0
        self._quiet_until = max(self._quiet_until, loop.time() + self._connect_delay)

    async def _exchange(self, unit: int, request: Request, timeout: float) -> bytes:
        loop = asyncio.get_running_loop()
        if (pause := self._quiet_until - loop.time()) > 0:
            await asyncio.sleep(pause)
        if self._stream is None or self._stream.transport.is_closing():
            self._stream, self._hung_up = None, True
            raise NotSentError(f"{self.endpoint} closed the connection")
        answer: asyncio.Future[bytes | str] = loop.create_future()
        sent = self._send(self._stream, unit, request, answer)
        on_the_wire = (len(request.pdu) + request.size + 6) * self._character_time
        timer = loop.call_at(sent + timeout + on_the_wire, self._timed_out, timeout)
        try:
            outcome = await answer
        finally:
            timer.cancel()
            self._waiting = None
            self._quiet_until = loop.time() + self._gap
            if answer.cancelled() or not answer.done() or isinstance(answer.result(), str):
                self._unanswered(unit, request, sent + _OWED_FOR_TIMEOUTS * timeout)
        if isinstance(outcome, str):
            self._note(outcome)
            raise ModbusError(outcome)
        self.round_trip = loop.time() - sent
        self._debts[unit].answered(
            request, bool(outcome[0] & EXCEPTION_FLAG), sent + _OWED_FOR_TIMEOUTS * timeout
        )
        return outcome

    def _send(
        self, stream: _Stream, unit: int, request: Request, answer: asyncio.Future[bytes | str]
    ) -> float:
        if isinstance(self._framing, RtuFraming):
            self._framing.buffer.clear()
        self._transaction = self._transaction % 0xFFFF + 1
        self._waiting, self._stray = (unit, request, answer), None
        data = self._framing.encode(Frame(unit, self._transaction, request.pdu))
        if self._trace:
            self._note("> " + data.hex(" "))
        sent = answer.get_loop().time()
        stream.transport.write(data)
        return sent

    def _unanswered(self, unit: int, request: Request, owed_until: float) -> None:
        self._debts[unit].unanswered(request, owed_until)
        self._silences += 1
        torn = isinstance(self._framing, TcpFraming) and bool(self._framing.buffer)
        if torn or not request.is_read or self._silences >= _SILENCES_BEFORE_RECONNECTING:
            self._reset()

    def _reset(self) -> None:
        stream, self._stream = self._stream, None
        if stream:
            reset(stream.transport)

    def _received(self, data: bytes) -> None:
        if self._trace:
            self._note("< " + data.hex(" "))
        self._framing.buffer += data
        try:
            while frame := self._framing.take():
                self._silences = 0
                self._consider(frame)
        except ValueError as error:
            self._settle(str(error))
            self._reset()

    def _consider(self, frame: Frame) -> None:
        if self._waiting is None:
            return
        unit, request, _ = self._waiting
        fault = request.fault_in(frame.pdu)
        if frame.unit != unit:
            fault = f"the reply is from unit {frame.unit}, not {unit}"
        if frame.transaction == self._transaction:
            self._settle(fault or frame.pdu)
        elif frame.transaction:
            self._stray = "a reply came with another transaction number"
        else:
            self._numbered = False
            if fault or self._debts[unit].may_be_late(request):
                self._stray = fault or "a reply came that may be a late one"
            else:
                self._settle(frame.pdu)

    def _timed_out(self, timeout: float) -> None:
        reason = f"no reply within {timeout:g} s"
        if self._framing.buffer:
            reason += "; what came was cut short or damaged"
            reason += " (check baud and parity)" if self.endpoint.scheme == MODBUS_SERIAL else ""
        elif self._stray:
            reason = f"no true reply within {timeout:g} s: {self._stray}"
        self._settle(reason)

    def _lost(self, stream: _Stream) -> None:
        if stream is self._stream:
            self._stream, self._hung_up = None, True
            self._settle(f"{self.endpoint} closed the connection")

    def _settle(self, outcome: bytes | str) -> None:
        """End the wait, with the reply or with the reason why there is none."""
        if self._waiting and not self._waiting[2].done():
            self._waiting[2].set_result(outcome)

    def _note(self, line: str) -> None:
        if self._trace:
            self._trace(str(self.endpoint), line)
