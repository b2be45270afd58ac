"""A wire with no socket, for long studies. Values keep their full precision on it."""

import math

from drivers.interface import LinkHealth, Quality, Reading, WriteOutcome, WriteResult
from edge.site.schema import Site
from hil_sim.wire.table import TagTable


class MemoryDriver:
    def __init__(self, site: Site, device: str, table: TagTable) -> None:
        self._tags = [name for name, tag in site.tags.items() if tag.device == device]
        self._timeout = site.devices[device].timeout
        self._table = table
        self._failures = 0

    async def read(self, time: float) -> dict[str, Reading]:
        if fault := self._fault():
            self._failures += 1
            return dict.fromkeys(self._tags, Reading(None, Quality.BAD, fault, time))
        values, lost = self._table.values, Reading(None, Quality.BAD, "not a number", time)
        return {
            tag: Reading(values[tag], Quality.GOOD, None, time) if math.isfinite(values[tag]) else lost
            for tag in self._tags
        }

    async def write(self, tag: str, value: float) -> WriteResult:
        if fault := self._fault():
            return WriteResult(WriteOutcome.FAILED, fault)
        self._table.write(tag, value)
        if self._table.values[tag] != value:
            return WriteResult(WriteOutcome.FAILED, f"read back {self._table.values[tag]:g}")
        return WriteResult(WriteOutcome.CONFIRMED)

    def health(self) -> LinkHealth:
        fault = self._fault()
        return LinkHealth(fault is None, fault, failures=self._failures)

    async def close(self) -> None:
        """There is nothing to let go of."""

    def _fault(self) -> str | None:
        link = self._table.link
        if link.down or link.delay > self._timeout:
            return "no reply"
        return "device failure" if link.exception else None
