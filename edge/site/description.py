"""How an app describes itself to the operator page, so that the page has no code per process.

A signal is the name of a tag or of one of the app's estimates.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal


@dataclass(frozen=True)
class Node:
    name: str
    shape: Literal["tank", "pump", "valve", "junction", "sensor", "source", "outlet"]
    x: float
    y: float
    """In any scale; y grows upwards."""
    signals: tuple[str, ...] = ()
    """Shown live beside the node."""
    colour_by: str | None = None
    """An estimate whose lower bound colours the node against `Description.colour_band`."""


@dataclass(frozen=True)
class Trend:
    title: str
    unit: str
    """The unit to draw in. Each signal is converted to it."""
    signals: tuple[str, ...]
    """Each is drawn with its past, and with its band, prediction or plan if it has one."""
    low: float | None = None
    high: float | None = None
    """Limits, in `unit`."""


@dataclass(frozen=True)
class Description:
    title: str
    estimates: Mapping[str, str] = field(default_factory=dict)
    """The unit of every estimate that the app gives."""
    nodes: tuple[Node, ...] = ()
    links: tuple[tuple[str, str], ...] = ()
    """Pairs of node names, upstream first."""
    trends: tuple[Trend, ...] = ()
    colour_band: tuple[float, float] | None = None
