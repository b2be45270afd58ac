"""All the devices of a site as one: a scan gives every tag, checked.

A scan waits for the devices that answered promptly last time. One that is dead or slow is read in the
background, and its last readings stand, with their own time, until they are too old.
"""

import asyncio
import gc
import math
import time
from array import array
from collections.abc import Callable, Collection, Mapping
from operator import itemgetter

from drivers.context import Context, Trace
from drivers.interface import Driver, LinkHealth, Quality, Reading, WriteResult
from drivers.point import bad
from drivers.registry import open_driver
from edge.runtime.signals import SignalCheck
from edge.site.schema import Site
from edge.site.tags import Tag

_GRACE = 0.02
"""Wall-clock seconds that a scan waits for a device that it does not expect."""
_LEAST_PATIENCE = 0.25


class _Poller:
    """One device, its checks and its last readings."""

    def __init__(self, site: Site, name: str, tags: Mapping[str, Tag], driver: Driver) -> None:
        device = site.devices[name]
        self.driver = driver
        self.task: asyncio.Task[None] | None = None
        self.duration = 0.0
        self._interval = max((device.poll or 0.0) - site.runtime.scan / 2, 0.0)
        self._period, self._timeout = max(device.poll or 0.0, site.runtime.scan), device.timeout
        self._max_ages = {name: tag.max_age for name, tag in tags.items()}
        self._checks = {name: SignalCheck(tag) for name, tag in tags.items()}
        self._always = [name for name, check in self._checks.items() if not check.range_only]
        self._names = list(tags)
        self._has_ranges = any(tag.range for tag in tags.values())
        self._lows = array(
            "d", [check.low if check.range_only else -math.inf for check in self._checks.values()]
        )
        self._highs = array(
            "d", [check.high if check.range_only else math.inf for check in self._checks.values()]
        )
        self.tried = False
        self._readings: dict[str, Reading] = {}
        self._taken = -math.inf

    def due(self, steady: float) -> bool:
        return steady - self._taken >= self._interval or not self.driver.health().connected

    async def read(self, now: float, steady: float) -> None:
        started = time.monotonic()
        readings = await self.driver.read(now)
        for name in self._outside_range(readings) + self._always:
            readings[name] = self._checks[name].apply(readings[name], steady)
        self._readings, self._taken, self.tried = readings, steady, True
        self.duration = time.monotonic() - started

    def _outside_range(self, readings: dict[str, Reading]) -> list[str]:
        """Of the tags with no other check. Our drivers keep the tags' order, which spares a look-up each."""
        if not self._has_ranges:
            return []
        ordered = (
            readings.values() if list(readings) == self._names else map(readings.__getitem__, self._names)
        )
        return [
            name
            for name, value, low, high in zip(
                self._names, map(itemgetter(0), ordered), self._lows, self._highs, strict=True
            )
            if value is not None and not low <= value <= high
        ]

    def collect(self) -> None:
        """Forget a finished read. A driver's own bug is raised here, and never passed off as a reading."""
        if self.task and self.task.done():
            task, self.task = self.task, None
            task.result()

    def readings(self, now: float, steady: float) -> dict[str, Reading]:
        if not self.tried:
            return dict.fromkeys(self._max_ages, bad("the device has not answered yet", now))
        age = steady - self._taken
        if age <= 0:
            return self._readings
        usual = 3 * max(self._period, self.duration) + self._timeout
        return self._readings | {
            name: Reading(old.value, Quality.STALE, f"not read for more than {limit:.3g} s", old.time)
            for name, own in self._max_ages.items()
            if age > (limit := own or usual) and (old := self._readings[name]).value is not None
        }


class Field:
    """`steady` times back-off, ages, rates and frozen values. `drivers`, by device, replace the real ones."""

    def __init__(
        self,
        site: Site,
        steady: Callable[[], float] = time.monotonic,
        drivers: Mapping[str, Driver] | None = None,
        *,
        trace: Trace | None = None,
    ) -> None:
        self._site, self._steady = site, steady
        _make_room_for(len(site.tags))
        self._patience = max(site.runtime.scan / 2, _LEAST_PATIENCE)
        by_device: dict[str, dict[str, Tag]] = {}
        for name, tag in site.tags.items():
            by_device.setdefault(tag.device, {})[name] = tag
        context = Context(steady, trace)
        self._pollers: dict[str, _Poller] = {}
        for name, tags in by_device.items():
            driver = (drivers or {}).get(name) or open_driver(
                site.devices[name].connection(name, site.path.parent),
                {tag_name: tag.point() for tag_name, tag in tags.items()},
                context,
            )
            self._pollers[name] = _Poller(site, name, tags, driver)

    async def scan(self, time: float, *, wait_for_all: bool = False) -> dict[str, Reading]:
        """Every tag; do not change the result. With `wait_for_all`, even a dead device is waited for."""
        steady, pollers = self._steady(), self._pollers.values()
        if len(pollers) == 1:
            (only,) = pollers
            if only.due(steady):
                await only.read(time, steady)
            return only.readings(time, steady)
        await self._read_together(pollers, time, steady, wait_for_all)
        readings: dict[str, Reading] = {}
        for poller in pollers:
            poller.collect()
            readings.update(poller.readings(time, steady))
        return readings

    async def _read_together(
        self, pollers: Collection[_Poller], now: float, steady: float, wait_for_all: bool
    ) -> None:
        started, expected = [], []
        for poller in pollers:
            poller.collect()
            if poller.task is None and poller.due(steady):
                prompt = poller.driver.health().connected and poller.duration < self._patience
                poller.task = asyncio.create_task(poller.read(now, steady))
                started.append(poller.task)
                if prompt or not poller.tried:
                    expected.append(poller.task)
        if wait_for_all:
            await _wait([poller.task for poller in pollers if poller.task], None)
        elif expected:
            # Counted from the first answer, so that a stalled machine does not make every device late.
            await asyncio.wait(expected, return_when=asyncio.FIRST_COMPLETED)
            await _wait(expected, self._patience)
            await _wait(started, _GRACE)
        else:
            await _wait(started, self._patience)

    async def write(self, tag: str, value: float) -> WriteResult:
        """Send one value and read it back. Only the write gate calls this."""
        return await self._pollers[self._site.tags[tag].device].driver.write(tag, value)

    def driver(self, device: str) -> Driver:
        return self._pollers[device].driver

    def health(self) -> dict[str, LinkHealth]:
        """Of every device that has tags."""
        return {name: poller.driver.health() for name, poller in self._pollers.items()}

    async def close(self) -> None:
        tasks = [poller.task for poller in self._pollers.values() if poller.task]
        for task in tasks:
            task.cancel()
        await _wait(tasks, None)
        await asyncio.gather(*(poller.driver.close() for poller in self._pollers.values()))

    aclose = close  # For `contextlib.aclosing`.


def _make_room_for(readings: int) -> None:
    """Each scan's readings replace the last one's, and hold no cycles.

    With the collector's usual threshold of 700 objects, they would make it walk the whole heap every few
    scans, which adds half to the cost of a large one.
    """
    youngest, *older = gc.get_threshold()
    if youngest:
        gc.set_threshold(max(youngest, 3 * readings), *older)


async def _wait(tasks: Collection[asyncio.Task[None]], timeout: float | None) -> None:
    if running := [task for task in tasks if not task.done()]:
        await asyncio.wait(running, timeout=timeout)
