"""One OPC UA server's tags."""

import asyncio
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from asyncua import ua

from drivers.backoff import Backoff
from drivers.context import Connection, Context
from drivers.interface import LinkHealth, Quality, Reading, WriteOutcome, WriteResult
from drivers.opcua import values
from drivers.opcua.address import parse_node
from drivers.opcua.channel import Channel
from drivers.opcua.session import Session, SessionError
from drivers.opcua.subscription import GONE, Subscription
from drivers.point import Point, bad

_OUTCOME_OPEN = (None, "BadTimeout", "BadRequestTimeout", "BadCommunicationError")


class Sample(NamedTuple):
    """One node, as the live check shows it."""

    raw: float | None
    type: str
    writable: bool
    round_trip: float


class OpcUaDriver:
    def __init__(self, connection: Connection, points: Mapping[str, Point], context: Context) -> None:
        self._connection, self._points = connection, points
        self._addresses = {name: parse_node(point.address) for name, point in points.items()}
        self._channel = Channel.join(connection, context)
        self._backoff = Backoff(context.steady)
        self._closed = False
        self._uris: dict[str | int, str] = {}
        """The URI that each `ns=` index had when it first gave a value. It is followed from then on."""
        # What follows belongs to one session.
        self._session: Session | None = None
        self._nodes: dict[str, Any] = {}
        self._types: dict[str, Any] = {}
        self._subscription: Subscription | None = None

    async def _attach(self) -> Session:
        session = await self._channel.session()
        if session is not self._session:
            self._session, self._nodes, self._types, self._subscription = session, {}, {}, None
        elif len(self._nodes) < len(self._points):
            await session.refresh()
        if len(self._nodes) < len(self._points):
            for name, (namespace, identifier) in self._addresses.items():
                known = self._uris.get(namespace, namespace)
                if isinstance(known, int) or known in session.namespaces:
                    index = known if isinstance(known, int) else session.namespaces.index(known)
                    self._nodes[name] = ua.NodeId(identifier, index)
        return session

    def _absent(self, name: str) -> str:
        namespace = self._addresses[name].namespace
        return f'the server has no namespace "{self._uris.get(namespace, namespace)}"'

    async def _failed(self, error: SessionError) -> None:
        self._backoff.failed(str(error))
        if error.status and self._session:
            await self._session.close()

    async def read(self, time: float) -> dict[str, Reading]:
        if not self._backoff.waiting:
            try:
                session = await self._attach()
                readings = await self._read(session, time)
                self._backoff.succeeded(session.round_trip)
                return readings
            except SessionError as error:
                await self._failed(error)
        return dict.fromkeys(self._points, bad(self._backoff.reason or "", time))

    async def _read(self, session: Session, time: float) -> dict[str, Reading]:
        subscription = self._subscription
        answers = dict(subscription.latest) if subscription else {}
        doubtful = set(answers) if subscription and subscription.is_lost else set()
        polled = {name: node for name, node in self._nodes.items() if name not in answers}
        answers.update(zip(polled, await session.read(list(polled.values())), strict=True))
        if subscription and subscription.is_lost:
            self._subscription = None
            await subscription.delete()
        elif self._connection.opcua.subscribe:
            await self._monitor(session, self._connection.opcua.subscribe, polled, answers)
        readings = {}
        for name, point in self._points.items():
            reading = (
                values.to_reading(answers[name], point, time)
                if name in answers
                else bad(self._absent(name), time)
            )
            if reading.value is not None:
                self._pin(session, name)
                if name in doubtful:
                    reading = Reading(reading.value, Quality.STALE, "the subscription has stopped", time)
            readings[name] = reading
        return readings

    def _pin(self, session: Session, name: str) -> None:
        index = self._addresses[name].namespace
        if isinstance(index, int) and index not in self._uris and 1 < index < len(session.namespaces):
            self._uris[index] = session.namespaces[index]

    async def _monitor(
        self, session: Session, interval: float, polled: Mapping[str, Any], answers: Mapping[str, Any]
    ) -> None:
        """A node is polled until it exists and its first notification has come."""
        self._subscription = self._subscription or Subscription(session, interval, self._connection.timeout)
        if new := {
            name: node
            for name, node in polled.items()
            if name not in self._subscription.monitored
            and getattr(answers[name].StatusCode, "value", 0) not in GONE
        }:
            await self._subscription.monitor(new)

    async def inspect(self, tag: str) -> Sample | None:
        """None if the server lacks the tag's namespace. Raises SessionError."""
        session = await self._attach()
        if tag not in self._nodes:
            return None
        (access,) = await session.read([self._nodes[tag]], ua.AttributeIds.UserAccessLevel)
        answer = await self._value_now(tag)
        raw = answer.Value.Value if isinstance(answer.Value.Value, int | float) else None
        return Sample(raw, values.type_name(answer), values.allows_writing(access), session.round_trip)

    async def _value_now(self, tag: str) -> Any:
        session = await self._attach()
        if tag not in self._nodes:
            raise SessionError(self._absent(tag))
        return (await session.read([self._nodes[tag]]))[0]

    async def _variant_type(self, session: Session, tag: str) -> Any:
        """Raises ValueError if the node does not take a number."""
        if tag not in self._nodes:
            raise ValueError(self._absent(tag))
        if tag not in self._types:
            (declared,) = await session.read([self._nodes[tag]], ua.AttributeIds.DataType)
            if declared.Value.Value is None:
                raise ValueError(f"the server says {values.status_name(declared.StatusCode)}")
            builtin = {ua.NodeId(each.value): each for each in values.DATA_TYPES}.get(declared.Value.Value)
            # An enumeration, or a vendor's own type such as WORD, shows its encoding in its value.
            found = builtin or (await self._value_now(tag)).Value.VariantType
            if found not in values.DATA_TYPES:
                raise ValueError(f"the node holds a {found.name}, not a number")
            self._types[tag] = found
        return self._types[tag]

    async def write(self, tag: str, value: float) -> WriteResult:
        if self._backoff.waiting:
            return WriteResult(WriteOutcome.FAILED, f"not sent: {self._backoff.reason}")
        try:
            session = await self._attach()
            variant_type = await self._variant_type(session, tag)
            raw = values.typed(self._points[tag], variant_type).raw_for(value)
            item = ua.WriteValue(
                self._nodes[tag], ua.AttributeIds.Value, Value=values.to_data_value(raw, variant_type)
            )
        except (ValueError, SessionError) as error:
            if isinstance(error, SessionError):
                await self._failed(error)
            return WriteResult(WriteOutcome.FAILED, f"not sent: {error}")
        try:
            results = await session.call(session.services.write, ua.WriteParameters([item]))
            if results and results[0].is_bad():
                status = values.status_name(results[0])
                raise SessionError(f"the server says {status}", status)
        except SessionError as error:
            self._backoff.failures += 1
            self._types.pop(tag, None)
            if error.status not in _OUTCOME_OPEN:
                return WriteResult(WriteOutcome.FAILED, str(error))
            return await self._read_back(tag, raw, f"{error}; ")
        return await self._read_back(tag, raw, "")

    async def _read_back(self, tag: str, raw: float, trouble: str) -> WriteResult:
        if self._connection.read_back_delay:
            await asyncio.sleep(self._connection.read_back_delay)
        try:
            answer = await self._value_now(tag)
        except SessionError as error:
            await self._failed(error)
            return WriteResult(WriteOutcome.UNKNOWN, f"{trouble}the read-back failed: {error}")
        point = self._points[tag]
        reading = values.to_reading(answer, point, 0.0)
        if reading.quality is not Quality.GOOD:
            return WriteResult(WriteOutcome.UNKNOWN, f"{trouble}the read-back failed: {reading.reason}")
        if answer.Value.Value == raw:
            return WriteResult(WriteOutcome.CONFIRMED)
        return WriteResult(
            WriteOutcome.FAILED, f"{trouble}the node {point.mismatch(answer.Value.Value, raw)}"
        )

    def health(self) -> LinkHealth:
        return replace(
            self._backoff.health(), clock_skew_s=self._session.clock_skew if self._session else None
        )

    async def close(self) -> None:
        if not self._closed:
            self._closed = True
            await self._channel.leave()
