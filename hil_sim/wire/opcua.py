"""The virtual PLC as an OPC UA server: anonymous and unsecured, as its Modbus side is."""

import asyncio
import math
from collections.abc import Mapping
from typing import Any

from asyncua import Server, ua
from asyncua.common.callback import CallbackType
from asyncua.common.utils import ServiceError

from drivers.endpoint import Endpoint
from drivers.opcua.address import parse_node
from drivers.opcua.values import VARIANT_TYPES, to_data_value
from drivers.registry import OPC_UA
from edge.site.tags import Tag
from hil_sim.wire.raw import Quantiser
from hil_sim.wire.table import TagTable

_NO_VALUE = ua.DataValue(StatusCode=ua.StatusCode(ua.StatusCodes.BadSensorFailure))


class OpcUaServer:
    def __init__(self, tags: Mapping[str, Tag], table: TagTable) -> None:
        self._tags, self._table = tags, table
        self._quantisers = {name: Quantiser(tag) for name, tag in tags.items()}
        self._server = Server()
        self._names: dict[Any, str] = {}
        self._served: dict[Any, float | None] = {}
        self._most_connections = self._server.iserver.max_connections
        self._started = False

    async def listen(self, host: str, port: int) -> Endpoint:
        server = self._server
        await server.init()
        await server.set_application_uri("urn:stillwell:virtual-plc")
        server.set_server_name("Stillwell virtual PLC")
        server.set_endpoint(Endpoint(OPC_UA, host, port).url)
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        server.set_identity_tokens([ua.AnonymousIdentityToken])
        await self._add_nodes()
        server.subscribe_server_callback(CallbackType.PreRead, self._apply_fault)
        server.subscribe_server_callback(CallbackType.PreWrite, self._apply_fault)
        server.subscribe_server_callback(CallbackType.PostWrite, self._take_writes)
        await self.publish()
        await server.start()
        self._started = True
        return Endpoint(OPC_UA, host, server.bserver.port)

    async def _add_nodes(self) -> None:
        addresses = {name: parse_node(tag.address) for name, tag in self._tags.items()}
        namespaces = await self._server.get_namespace_array()
        highest = max(
            (each.namespace for each in addresses.values() if isinstance(each.namespace, int)), default=0
        )
        namespaces += [f"urn:stillwell:namespace:{index}" for index in range(len(namespaces), highest + 1)]
        for name, (namespace, identifier) in addresses.items():
            if isinstance(namespace, str) and namespace not in namespaces:
                namespaces.append(namespace)
            index = namespaces.index(namespace) if isinstance(namespace, str) else namespace
            node, tag = ua.NodeId(identifier, index), self._tags[name]
            if node not in self._server.iserver.aspace:
                start = to_data_value(0, VARIANT_TYPES[tag.type]).Value
                await self._server.nodes.objects.add_variable(node, ua.QualifiedName(name, index), start)
                self._names[node] = name
            if tag.write and node in self._names:
                await self._server.get_node(node).set_writable()
                self._names[node] = name
        await self._server.nodes.namespace_array.write_value(namespaces)

    async def _apply_fault(self, event: Any, _: Any) -> None:
        if event.is_external:
            if self._table.link.delay:
                await asyncio.sleep(self._table.link.delay)
            if self._table.link.exception:
                raise ServiceError(ua.StatusCodes.BadDeviceFailure)

    async def _take_writes(self, event: Any, _: Any) -> None:
        if event.is_external:
            for item, status in zip(event.request_params.NodesToWrite, event.response_params, strict=True):
                if status.is_good() and (name := self._names.get(item.NodeId)):
                    self._served.pop(item.NodeId, None)
                    if isinstance(raw := item.Value.Value.Value, int | float):
                        self._table.write(name, self._quantisers[name].value(raw))
            await self._show_values()

    async def _show_values(self) -> None:
        values = self._table.values
        for node, name in self._names.items():
            value = values.get(name, math.nan)
            raw = None if math.isnan(value) else self._quantisers[name].raw(value)
            if node not in self._served or self._served[node] != raw:
                self._served[node] = raw
                variant_type = VARIANT_TYPES[self._tags[name].type]
                shown = _NO_VALUE if raw is None else ua.DataValue(to_data_value(raw, variant_type).Value)
                await self._server.write_attribute_value(node, shown)

    async def publish(self) -> None:
        inner, down = self._server.iserver, self._table.link.down
        inner.max_connections = 0 if down else self._most_connections
        if down:
            for transport in list(inner.asyncio_transports):
                transport.abort()
        await self._show_values()

    async def close(self) -> None:
        if self._started:
            self._started = False
            await self._server.stop()
