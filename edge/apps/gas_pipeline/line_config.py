"""The description of a gas line, which the app and the bench's plant each have their own copy of."""

from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from edge.site.section import Section
from edge.site.units import Quantity
from models.gas.line import Boundary, Line
from models.gas.properties import COMPONENTS, THESIS_COMPOSITION, Gas

Pressure = Annotated[float, Quantity("Pa"), Field(ge=1e5, le=150e5)]
Temperature = Annotated[float, Quantity("K"), Field(ge=240, le=400)]
Distance = Annotated[float, Quantity("m"), Field(gt=0)]
MassFlow = Annotated[float, Quantity("kg/s"), Field(ge=0)]


class LineConfig(Section):
    """A level line of one diameter, at its usual operating point."""

    length: Annotated[float, Quantity("m"), Field(ge=500, le=500e3)]
    """Between the two meter stations: 500 m to 500 km."""
    diameter: Annotated[float, Quantity("m"), Field(ge=0.02, le=3)]
    """The bore."""
    friction: Annotated[float, Field(ge=0.001, le=0.1)]
    """Darcy's friction factor."""
    heat_transfer: Annotated[float, Quantity("W/(m^2*K)"), Field(ge=0, le=50)]
    """From the gas to the ground, per area of pipe wall."""
    inlet_pressure: Pressure
    """Absolute, unless written in barg or psig; 1 to 150 bar."""
    outlet_pressure: Pressure
    """Below the inlet pressure."""
    inlet_temperature: Temperature
    """Of the gas as it enters."""
    ground_temperature: Temperature
    """Around the pipe."""
    composition: dict[str, Annotated[float, Field(ge=0)]] = THESIS_COMPOSITION
    """Mole fractions of methane, ethane, propane, butane, nitrogen and carbon_dioxide."""
    heat_capacity: Annotated[float, Quantity("J/(kg*K)"), Field(ge=1000, le=5000)] = 2170.0
    """Of the gas, at constant pressure."""

    @field_validator("composition")
    @classmethod
    def _is_natural_gas(cls, fractions: dict[str, float]) -> dict[str, float]:
        if unknown := sorted(set(fractions) - set(COMPONENTS)):
            raise ValueError(f'"{unknown[0]}" is not a known component; use {", ".join(COMPONENTS)}')
        if abs(sum(fractions.values()) - 1) > 0.01:
            raise ValueError(f"the mole fractions add up to {sum(fractions.values()):g}, not to 1")
        if fractions.get("methane", 0) < 0.7:
            raise ValueError("the compressibility correlation needs at least 0.7 of methane")
        return fractions

    @model_validator(mode="after")
    def _flows_forwards(self) -> Self:
        if self.outlet_pressure >= self.inlet_pressure:
            raise ValueError("outlet_pressure must be below inlet_pressure")
        return self

    def line(self) -> Line:
        gas = Gas.mixture(self.composition, self.heat_capacity)
        return Line(self.length, self.diameter, self.friction, self.heat_transfer, gas)

    def boundary(self) -> Boundary:
        return Boundary(
            self.inlet_pressure, self.outlet_pressure, self.inlet_temperature, self.ground_temperature
        )
