"""Chlorine sources and decay rates that stand in for those of an EPANET file."""

from typing import Annotated

from pydantic import Field

from edge.site.section import Section
from edge.site.units import Quantity

Concentration = Annotated[float, Quantity("mg/L"), Field(ge=0)]


class Chemistry(Section):
    """What is given here replaces what the EPANET file says."""

    bulk: Annotated[float, Quantity("1/s"), Field(ge=0)] | None = None
    """First-order decay in all pipes and tanks, as a positive rate such as `"0.5 1/day"`."""
    wall: Annotated[float, Quantity("m/s"), Field(ge=0)] | None = None
    """First-order decay at all pipe walls, such as `"0.1 m/day"`."""
    sources: dict[str, Concentration] = Field(default_factory=dict)
    """By reservoir or inflow junction, the constant chlorine of the water that enters there."""
