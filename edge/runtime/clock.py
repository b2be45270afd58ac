"""Time as the controller sees it.

Everything is scheduled on `steady`, which never steps. `utc` only labels things, so setting the wall clock
or changing to daylight saving moves no scan and no sample.
"""

import asyncio
import math
import time
from collections import deque
from collections.abc import Awaitable, Callable
from typing import Protocol


class Clock(Protocol):
    def steady(self) -> float: ...

    def utc(self) -> float: ...


class RunningClock(Clock, Protocol):
    """A clock that moves by itself."""

    @property
    def speed(self) -> float:
        """Its seconds per second of the wall clock."""

    async def sleep_until(self, steady: float) -> None: ...


class Grid:
    """Instants a fixed step apart, from the first one asked about. Those that were missed are skipped."""

    def __init__(self, step: float, slack: float = 0.0) -> None:
        """`slack` lets an instant count as due slightly early, so that jitter does not put it off."""
        self._step = step
        self._slack = slack
        self._origin: float | None = None
        self._index = -1

    def advance(self, steady: float) -> int:
        """How many instants have come due since the last call."""
        if self._origin is None:
            self._origin = steady
        index = max(math.floor((steady - self._origin + self._slack) / self._step + 1e-9), self._index)
        passed, self._index = index - self._index, index
        return passed

    @property
    def latest(self) -> float:
        return (self._origin or 0.0) + self._index * self._step

    @property
    def upcoming(self) -> float:
        return self.latest + self._step


class SystemClock:
    speed = 1.0

    def steady(self) -> float:
        return time.monotonic()

    def utc(self) -> float:
        return time.time()

    async def sleep_until(self, steady: float) -> None:
        await asyncio.sleep(max(steady - self.steady(), 0.0))


class FollowedClock:
    """The time in a tag of the PLC. While the tag is lost or stands still, it runs on at its last speed."""

    _POLL_LIMITS = (0.005, 0.5)

    def __init__(self, read: Callable[[], Awaitable[float | None]]) -> None:
        self._read = read
        self._ticks: deque[tuple[float, float]] = deque(maxlen=20)
        """The wall and steady times at which the tag was seen to move."""
        self._shown: float | None = None
        self._steady = self._utc = 0.0
        self.speed = 1.0

    def steady(self) -> float:
        return self._steady

    def utc(self) -> float:
        return self._utc

    async def start(self) -> None:
        """Wait for the tag's first value."""
        await self._poll()
        while self._shown is None:
            await asyncio.sleep(self._POLL_LIMITS[1])
            await self._poll()

    async def sleep_until(self, steady: float) -> None:
        await self._poll()
        while self._steady < steady - 1e-6:
            shortest, longest = self._POLL_LIMITS
            await asyncio.sleep(min(max(self._tick_wall() / 8, shortest), longest))
            await self._poll()

    def _tick_wall(self) -> float:
        """Wall seconds between the tag's moves; 0 until it has moved."""
        return (self._ticks[-1][0] - self._ticks[0][0]) / max(len(self._ticks) - 1, 1)

    async def _poll(self) -> None:
        shown, wall = await self._read(), time.monotonic()
        if shown is not None and shown != self._shown:
            self._follow(shown, wall)
        elif self._ticks:
            last_wall, last_steady = self._ticks[-1]
            if shown is None or (len(self._ticks) > 2 and wall - last_wall > 5 * self._tick_wall() + 2):
                moved = last_steady + (wall - last_wall) * self.speed - self._steady
                self._steady += max(moved, 0.0)
                self._utc += max(moved, 0.0)

    def _follow(self, shown: float, wall: float) -> None:
        if self._shown is not None:
            self._steady += max(shown - self._utc, 0.0)
        self._shown = self._utc = shown
        self._ticks.append((wall, self._steady))
        first_wall, first_steady = self._ticks[0]
        if len(self._ticks) > 2 and self._steady > first_steady:
            self.speed = (self._steady - first_steady) / (wall - first_wall)
