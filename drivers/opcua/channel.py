"""The one session that all devices with the same server and login share."""

import asyncio
from functools import partial

from drivers.context import Connection, Context
from drivers.opcua.session import Session, SessionError


class Channel:
    def __init__(self, connection: Connection, context: Context) -> None:
        self._connection = connection
        self._note = partial(context.trace, connection.name) if context.trace else None
        self._lock = asyncio.Lock()
        self._users = 0
        self.current: Session | None = None

    @classmethod
    def join(cls, connection: Connection, context: Context) -> "Channel":
        key = f"{connection.url} {connection.timeout} {connection.opcua}"
        channel: Channel = context.shared.setdefault(key, cls(connection, context))
        channel._users += 1
        return channel

    async def session(self) -> Session:
        """The open session, or a new one. Raises SessionError."""
        async with self._lock:
            if self._users == 0:
                raise SessionError("the link is closed")
            if self.current and self.current.is_open:
                return self.current
            if self.current:
                await self.current.reclaim()
            session = Session(self._connection, self._note)
            try:
                await session.open()
            finally:
                if session.lingers_until:
                    self.current = session
            return session

    async def leave(self) -> None:
        self._users -= 1
        if self._users == 0 and self.current:
            await self.current.close()
            await self.current.reclaim()
