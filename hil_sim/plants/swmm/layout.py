"""Where water goes: from each node to the next station, weir or outfall."""

from collections import defaultdict
from collections.abc import Callable, Container, Iterable
from dataclasses import dataclass

from hil_sim.plants.swmm.network import Link, Network


@dataclass(frozen=True)
class Route:
    links: tuple[Link, ...]
    end: str
    """The node where it stops."""


class Layout:
    """The network as a tree, in which each node has one main way out."""

    def __init__(self, network: Network, treatment: Iterable[str]) -> None:
        self.network = network
        self.entering: dict[str, list[Link]] = defaultdict(list)
        for link in network.links.values():
            self.entering[link.target].append(link)
        self._drained = reach(map(str.upper, treatment), lambda node: (k.source for k in self.entering[node]))

    def main_link(self, node: str) -> Link | None:
        """Where dry-weather flow goes: of those towards treatment the lowest, and then the largest."""
        return min(
            self.network.leaving[node],
            key=lambda k: (k.target not in self._drained, k.kind == "weir", round(k.offset, 2), -k.height),
            default=None,
        )

    def follow(self, first: Link, stops: Container[str] = ()) -> Route:
        """Go along `first`, and on by main links to one of `stops` or to a dead end."""
        links, seen = [first], {first.source, first.target}
        while links[-1].target not in stops and (link := self.main_link(links[-1].target)):
            if link.target in seen:
                break
            links.append(link)
            seen.add(link.target)
        return Route(tuple(links), links[-1].target)

    def drain(self, node: str, stops: Container[str] = ()) -> Route:
        """The route of what enters the sewer at a node."""
        first = None if node in stops else self.main_link(node)
        return self.follow(first, stops) if first else Route((), node)

    def travel_time(self, route: Route, flow: float) -> float:
        return sum(self.network.travel_time(link, flow) for link in route.links)


def reach(starts: Iterable[str], neighbours: Callable[[str], Iterable[str]]) -> set[str]:
    found = set(starts)
    waiting = list(found)
    while waiting:
        new = set(neighbours(waiting.pop())) - found
        found |= new
        waiting += new
    return found


def inlets(network: Network) -> list[str]:
    """The nodes where water enters the sewer."""
    file = network.file
    named = [row.word(2) for row in file.rows("SUBCATCHMENTS") + file.rows("GROUNDWATER")]
    named += [row.key for section in ("DWF", "INFLOWS", "RDII") for row in file.rows(section)]
    return [node for node in dict.fromkeys(named) if node in network.nodes]
