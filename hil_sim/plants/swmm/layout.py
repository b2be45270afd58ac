"""Where water goes: from each node to the next station, weir or outfall."""

from collections.abc import Mapping
from dataclasses import dataclass

from hil_sim.plants.swmm.network import Link, Network


@dataclass(frozen=True)
class Route:
    links: tuple[Link, ...]
    end: str
    """The node where it stops."""


def main_link(network: Network, node: str) -> Link | None:
    """The way out that dry-weather flow takes: the lowest, and of those the largest."""
    return min(
        network.leaving.get(node, ()),
        key=lambda link: (link.kind == "weir", round(link.offset, 2), -link.height),
        default=None,
    )


def follow(network: Network, first: Link | None, start: str, stops: Mapping[str, object]) -> Route:
    """Go from `start` along `first`, and on by main links to one of `stops` or to a dead end."""
    links: list[Link] = []
    node, link, seen = start, first, {start}
    while link and link.target not in seen:
        links.append(link)
        node = link.target
        seen.add(node)
        link = None if node in stops else main_link(network, node)
    return Route(tuple(links), node)


def drain(network: Network, node: str, stops: Mapping[str, object]) -> Route:
    """The route of what enters the sewer at a node."""
    return follow(network, None if node in stops else main_link(network, node), node, stops)


def travel_time(network: Network, route: Route, flow: float) -> float:
    return sum(network.travel_time(link, flow) for link in route.links)


def inlets(network: Network) -> list[str]:
    """The nodes where water enters the sewer."""
    file = network.file
    named = [row.word(2) for row in file.rows("SUBCATCHMENTS") + file.rows("GROUNDWATER")]
    named += [row.key for section in ("DWF", "INFLOWS", "RDII") for row in file.rows(section)]
    return [node for node in dict.fromkeys(named) if node in network.nodes]
