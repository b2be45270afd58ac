"""The sewer as the operator page draws it."""

from edge.apps.sewer.config import SewerConfig
from edge.apps.sewer.parts import TREATMENT_PLANT
from edge.site.description import Description, Node, Trend

FLOW = "m^3/h"


def describe(config: SewerConfig) -> Description:
    estimates = {"plant_inflow": FLOW, "expected_overflow": "m^3", "parameter_fits": ""}
    trends = [Trend("Treatment plant inflow", FLOW, ("plant_inflow",), high=config.plant_capacity)]
    for name, station in config.stations.items():
        estimates |= {f"{name}_inflow": FLOW, f"{name}_outflow": FLOW}
        setpoint = () if station.gate or station.fixed_speed else station.commands
        trends += [
            Trend(f"{name} level", "m", (station.level,), station.min_level, station.max_level),
            Trend(f"{name} flows", FLOW, (f"{name}_inflow", f"{name}_outflow", *setpoint)),
        ]
    for name in config.pipes:
        estimates |= {f"{name}_discharge{kind}": FLOW for kind in ("", "_modelled", "_unfitted")}
        estimates |= {f"{name}_roughness": "", f"{name}_sections": ""}
    if config.pipes:
        trends.append(Trend("Relative roughness", "", tuple(f"{name}_roughness" for name in config.pipes)))
    links = tuple(config.leads_to.items())
    return Description("Sewer", estimates, _nodes(config, links), links, tuple(trends))


def _nodes(config: SewerConfig, links: tuple[tuple[str, str], ...]) -> tuple[Node, ...]:
    """The tree, flowing from left to right with a row for each branch."""
    nodes: list[Node] = []
    rows = iter(range(len(links) + 1))

    def place(name: str, x: float) -> float:
        above = [place(source, x - 1) for source, target in links if target == name]
        y = sum(above) / len(above) if above else -float(next(rows))
        if name in config.stations:
            nodes.append(Node(name, "tank", x, y, (config.stations[name].level, f"{name}_outflow")))
        elif name in config.pipes:
            nodes.append(Node(name, "junction", x, y, (f"{name}_discharge",)))
        else:
            nodes.append(Node(name, "outlet", x, y, ("plant_inflow",)))
        return y

    place(TREATMENT_PLANT, 0.0)
    return tuple(nodes)
