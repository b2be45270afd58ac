"""The virtual PLC's side of one Modbus link: TCP, RTU over TCP, or a serial line."""

import asyncio
import os
import tty
from collections.abc import Mapping
from typing import cast

from drivers.context import ModbusSettings
from drivers.endpoint import Endpoint
from drivers.modbus import pdu
from drivers.modbus.framing import Frame, RtuFraming, TcpFraming, request_size
from drivers.modbus.serial_line import SerialLine, open_serial
from drivers.registry import MODBUS_SERIAL, MODBUS_TCP
from hil_sim.wire.modbus_unit import Unit
from hil_sim.wire.table import TagTable


class ModbusServer:
    def __init__(self, scheme: str, units: Mapping[int, Unit], table: TagTable) -> None:
        self.scheme, self.units, self.table = scheme, units, table
        self.clients: set[asyncio.Transport] = set()
        self._listener: asyncio.Server | None = None
        self._far_end: int | None = None

    async def listen(self, host: str, port: int) -> Endpoint:
        self._listener = await asyncio.get_running_loop().create_server(lambda: _Client(self), host, port)
        return Endpoint(self.scheme, host, self._listener.sockets[0].getsockname()[1])

    def open_line(self, path: str | None, settings: ModbusSettings) -> Endpoint:
        """Serve on a serial port or, without one, on a new pseudo-terminal."""
        if path is None:
            near_end, self._far_end = os.openpty()
            tty.setraw(self._far_end)
            os.set_blocking(near_end, False)
            SerialLine(near_end, _Client(self))
            return Endpoint(self.scheme, os.ttyname(self._far_end))
        open_serial(path, settings, _Client(self))
        return Endpoint(self.scheme, path)

    async def publish(self) -> None:
        """Values are encoded when they are asked for, so only a lost link needs action."""
        if self.table.link.down and self.scheme != MODBUS_SERIAL:
            self._drop_clients()

    def _drop_clients(self) -> None:
        for client in list(self.clients):
            client.abort()

    async def close(self) -> None:
        if self._listener:
            self._listener.close()
        self._drop_clients()
        if self._far_end is not None:
            os.close(self._far_end)
            self._far_end = None
        await asyncio.sleep(0)


class _Client(asyncio.Protocol):
    def __init__(self, server: ModbusServer) -> None:
        self._server = server
        self._framing = (
            TcpFraming() if server.scheme == MODBUS_TCP else RtuFraming(server.units, request_size)
        )
        self._busy_until = 0.0

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._server.clients.add(self._transport)
        self._is_cut()

    def connection_lost(self, exc: Exception | None) -> None:
        self._server.clients.discard(self._transport)

    def pause_writing(self) -> None:
        """The client asks and never listens."""
        self._transport.abort()

    def _is_cut(self) -> bool:
        down = self._server.table.link.down
        if down and self._server.scheme != MODBUS_SERIAL:
            self._transport.abort()
        return down

    def data_received(self, data: bytes) -> None:
        if self._is_cut():
            return
        self._framing.buffer += data
        try:
            while not self._transport.is_closing() and (frame := self._framing.take()):
                self._answer(frame)
        except ValueError:
            self._transport.abort()

    def _answer(self, frame: Frame) -> None:
        unit = self._server.units.get(frame.unit)
        reply = unit.answer(frame.pdu) if unit else bytes((frame.pdu[0] | pdu.EXCEPTION_FLAG, pdu.NO_TARGET))
        data = self._framing.encode(Frame(frame.unit, frame.transaction, reply))
        loop, delay = asyncio.get_running_loop(), self._server.table.link.delay
        if delay or self._busy_until > loop.time():
            self._busy_until = max(loop.time() + delay, self._busy_until + 1e-4)  # Replies keep their order.
            loop.call_at(self._busy_until, self._send, data)
        else:
            self._send(data)

    def _send(self, data: bytes) -> None:
        if not self._transport.is_closing():
            self._transport.write(data)
