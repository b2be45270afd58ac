"""A server's address space, walked depth first."""

from collections.abc import AsyncGenerator, AsyncIterator
from typing import Any, NamedTuple

from asyncua import ua

from drivers.interface import Reading
from drivers.opcua import values
from drivers.opcua.address import NodeAddress, format_node
from drivers.opcua.session import Session, SessionError
from drivers.point import Point

_NOT_PLANT_DATA = (
    ua.NodeId(ua.ObjectIds.Server),
    ua.NodeId(ua.ObjectIds.Aliases),
    ua.NodeId(ua.ObjectIds.Locations),
)


class Node(NamedTuple):
    path: tuple[str, ...]
    address: str
    """As a site file takes it."""
    type: str | None = None
    """A tag's type, or the server's name for one that no tag can hold. None for a folder or an object."""
    reading: Reading | None = None
    writable: bool = False


async def walk(session: Session, start: NodeAddress | None, depth: int) -> AsyncGenerator[Node, None]:
    """Every object and variable below `start`, or below Objects, once each. Raises SessionError."""
    namespace, identifier = start or (0, ua.ObjectIds.ObjectsFolder)
    if isinstance(namespace, str) and namespace not in session.namespaces:
        raise SessionError(f'the server has no namespace "{namespace}"')
    root = ua.NodeId(
        identifier, namespace if isinstance(namespace, int) else session.namespaces.index(namespace)
    )
    seen = {root, *_NOT_PLANT_DATA}

    async def below(parent: Any, path: tuple[str, ...]) -> AsyncIterator[Node]:
        children = {
            node: each for node, each in (await _children(session, parent)).items() if node not in seen
        }
        seen.update(children)
        variables = [node for node, each in children.items() if each.NodeClass == ua.NodeClass.Variable]
        answers = dict(zip(variables, await session.read(variables), strict=True))
        access = dict(
            zip(variables, await session.read(variables, ua.AttributeIds.UserAccessLevel), strict=True)
        )
        for node, reference in children.items():
            found = Node((*path, reference.BrowseName.Name or ""), _address(session, node))
            yield _described(found, answers[node], access[node]) if node in answers else found
            if len(found.path) < depth:
                async for each in below(node, found.path):
                    yield each

    async for node in below(root, ()):
        yield node


async def _children(session: Session, parent: Any) -> dict[Any, Any]:
    wanted = ua.BrowseDescription(
        NodeId=parent,
        BrowseDirection=ua.BrowseDirection.Forward,
        ReferenceTypeId=ua.NodeId(ua.ObjectIds.HierarchicalReferences),
        IncludeSubtypes=True,
        NodeClassMask=ua.NodeClass.Object | ua.NodeClass.Variable,
        ResultMask=ua.BrowseResultMask.All,
    )
    request = ua.BrowseParameters(NodesToBrowse=[wanted])
    request.View.Timestamp = ua.get_win_epoch()
    (result,) = await session.call(session.services.browse, request)
    if result.StatusCode.value == ua.StatusCodes.BadNodeIdUnknown:
        raise SessionError(f"the server has no node {_address(session, parent)}")
    references = list(result.References or ())
    while result.ContinuationPoint and result.References:
        more = ua.BrowseNextParameters(False, [result.ContinuationPoint])
        (result,) = await session.call(session.services.browse_next, more)
        references += result.References or ()
    return {ua.NodeId(each.NodeId.Identifier, each.NodeId.NamespaceIndex): each for each in references}


def _address(session: Session, node: Any) -> str:
    index = node.NamespaceIndex
    return format_node(
        NodeAddress(
            session.namespaces[index] if 0 < index < len(session.namespaces) else index, node.Identifier
        )
    )


def _described(node: Node, answer: Any, access: Any) -> Node:
    return node._replace(
        type=values.type_name(answer),
        reading=values.to_reading(answer, Point(node.address), 0.0),
        writable=values.allows_writing(access),
    )
