"""Node addresses: `nsu=URI;s=NAME`, or with `ns=2`, `i=`, `g=` or `b=`."""

import base64
import re
import uuid
from typing import NamedTuple

_NODE = re.compile(r"(?:nsu=(?P<uri>.+?);|ns=(?P<index>[0-9]{1,5});)?(?P<kind>[sigb])=(?P<name>.+)")


class NodeAddress(NamedTuple):
    namespace: str | int
    """A URI, which is looked up in each session, or a fixed index."""
    identifier: str | int | uuid.UUID | bytes


def parse_node(text: str) -> NodeAddress:
    """Raises ValueError."""
    problem = ValueError(f'"{text}" is not an OPC UA address; write it like "nsu=urn:plant;s=Level"')
    match = _NODE.fullmatch(text)
    if match is None or int(match["index"] or 0) > 0xFFFF:
        raise problem
    namespace: str | int = match["uri"].replace("%3B", ";") if match["uri"] else int(match["index"] or 0)
    kind, name = match["kind"], match["name"]
    try:
        if kind == "g":
            return NodeAddress(namespace, uuid.UUID(name))
        if kind == "b":
            return NodeAddress(namespace, base64.b64decode(name, validate=True))
    except ValueError:
        raise problem from None
    if kind == "i" and not (re.fullmatch("[0-9]{1,10}", name) and int(name) < 2**32):
        raise problem
    return NodeAddress(namespace, int(name) if kind == "i" else name)


def format_node(address: NodeAddress) -> str:
    namespace, name = address
    prefix = f"nsu={namespace.replace(';', '%3B')}" if isinstance(namespace, str) else f"ns={namespace}"
    if isinstance(name, bytes):
        return f"{prefix};b={base64.b64encode(name).decode()}"
    return f"{prefix};{'s' if isinstance(name, str) else 'i' if isinstance(name, int) else 'g'}={name}"
