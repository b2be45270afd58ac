"""The `[apps.NAME]` table of kind `regrowth`."""

import datetime
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Self

from pydantic import Field, model_validator

from edge.site.app_config import AppConfig
from edge.site.control import TimeZone
from edge.site.description import Description, Node, Trend
from edge.site.section import Section
from edge.site.units import Period, Quantity, Seconds

if TYPE_CHECKING:
    from edge.runtime.app import App

Concentration = Annotated[float, Quantity("mg/L"), Field(ge=0, le=100)]
Positive = Annotated[float, Quantity("mg/L"), Field(gt=0, le=100)]
Rate = Annotated[float, Quantity("1/h"), Field(ge=0, le=100)]
Flow = Annotated[float, Quantity("m^3/h"), Field(ge=0)]
Celsius = Annotated[float, Quantity("degC"), Field(ge=-10, le=60)]

_MOST_CELL_STEPS = 2_000_000
_INLET = "inlet"


class PipeConfig(Section):
    """One pipe of the tree."""

    name: Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]+$", max_length=40)]
    """Starts the names of its estimates."""
    upstream: str | None = None
    """The pipe that feeds it, which must be listed earlier. Leave it out at the dosing point."""
    length: Annotated[float, Quantity("m"), Field(gt=0)]
    """Its length."""
    diameter: Annotated[float, Quantity("m"), Field(ge=0.005, le=10)]
    """Its bore."""
    demand: Annotated[float, Field(ge=0)] = 0.0
    """The water drawn at its far end, in proportion to the other pipes' demands."""
    analyser: str | None = None
    """The tag of a chlorine analyser at its far end."""


class KineticsConfig(Section):
    """The rates. The defaults are the examples of the EPANET-MSX 2.0 manual, but for those marked assumed."""

    growth_free: Rate = 0.2
    """The greatest growth rate of free bacteria."""
    growth_attached: Rate = 0.2
    """The greatest growth rate of attached bacteria."""
    half_saturation: Positive = 0.4
    """The substrate at which growth is half of that."""
    growth_yield: Annotated[float, Field(gt=0, le=1)] = 0.15
    """Carbon in new cells for each unit of substrate."""
    death: Rate = 0.06
    """The death rate of all bacteria."""
    deposition: Rate = 0.08
    """The rate at which free bacteria attach."""
    detachment: Annotated[float, Quantity("1/m"), Field(ge=0)] = 0.03 / (0.3048 * 3600)
    """The rate of detachment over the velocity, such as "0.03 1/h/(ft/s)"."""
    threshold_free: Concentration = 0.03
    """Chlorine above this slows free bacteria."""
    threshold_attached: Concentration = 0.1
    """Chlorine above this slows attached bacteria."""
    characteristic_chlorine: Positive = 0.2
    """Each such amount above the threshold slows growth by a factor of e."""
    best_temperature: Celsius = 30.0
    """Where growth is fastest. Assumed."""
    shape_temperature: Celsius = 15.0
    """Where growth is slower by a factor of e. Assumed."""
    bulk_decay: Rate = 0.05
    """The first-order decay of chlorine in the water."""
    wall_decay: Annotated[float, Quantity("mg/m^2/h"), Field(ge=0)] = 0.5
    """The zero-order demand of the wall for chlorine. Assumed."""

    @model_validator(mode="after")
    def _has_a_shape(self) -> Self:
        if self.shape_temperature == self.best_temperature:
            raise ValueError("shape_temperature must differ from best_temperature")
        return self


class Supply(Section):
    """One row of the daily schedule. It holds until the next row."""

    at: datetime.time
    """The time of day, such as "06:30"."""
    flow: Flow
    """The flow into the network from then on."""

    @model_validator(mode="before")
    @classmethod
    def _is_a_time_of_day(cls, table: object) -> object:
        if isinstance(table, dict) and isinstance(at := table.get("at"), str | int | float):
            try:
                hour, minute, second, *_ = map(int, f"{at}:0".split(":"))
                return table | {"at": datetime.time(hour, minute, second)}
            except (ValueError, OverflowError):
                raise ValueError(f'at: "{at}" is not a time of day from "00:00" to "23:59"') from None
        return table


class RegrowthConfig(AppConfig):
    """Doses chlorine at the inlet of a branching network, against bacteria and the cost of chlorine."""

    flow: str
    """The tag of the flow into the network."""
    temperature: str
    """The tag of the water's temperature."""
    dose: str
    """The tag of the chlorine in the water that enters."""
    setpoint: str
    """The tag of its setpoint."""
    pipes: Annotated[tuple[PipeConfig, ...], Field(min_length=1, max_length=500)]
    """The tree, upstream first."""
    design_flow: Annotated[Flow, Field(gt=0)]
    """The usual flow while the supply is on. Below 2% of it, the water stands and analysers are not used."""
    schedule: Annotated[tuple[Supply, ...], Field(max_length=288)] = ()
    """The flow over a usual day. Without it, the present flow is expected to last."""
    timezone: TimeZone = "UTC"
    """The zone of the schedule."""
    supply_feed: str | None = None
    """A feed with a column `flow`, which takes the place of the schedule from its first row to its last."""
    chlorine_weight: Annotated[float, Field(ge=0, le=1e6)]
    """K: how many µg/L of bacteria are as bad as 1 mg/L of dose."""
    min_dose: Concentration = 0.0
    """The smallest dose."""
    max_dose: Positive
    """The largest dose."""
    min_residual: Concentration = 0.2
    """The least chlorine in water that is drawn."""
    max_residual: Positive = 4.0
    """The most chlorine in water that is drawn."""
    margin: Concentration = 0.03
    """How far inside those two limits to plan, for the model's error."""
    source_bacteria: Annotated[float, Quantity("ug/L"), Field(ge=0, le=1e5)] = 0.01
    """Carbon in cells, in the water that enters."""
    source_substrate: Concentration = 0.4
    """Biodegradable carbon in the water that enters."""
    biofilm: Annotated[float, Quantity("ug/m^2"), Field(ge=0, le=1e9)] = 1.0
    """Carbon in cells on the walls, at a cold start."""
    dispersivity: Annotated[float, Quantity("m"), Field(ge=0, le=1e5)] = 1.0
    """The coefficient of dispersion over the velocity."""
    kinetics: KineticsConfig = KineticsConfig()
    """The rates."""
    analyser_error: Positive = 0.03
    """The standard deviation of an analyser against the model, over one step."""
    cells: Annotated[int, Field(ge=1, le=2000)] = 30
    """About how many cells the network is cut into. Each pipe has at least one."""
    steps_per_sample: Annotated[int, Field(ge=1, le=120)] = 4
    """The model's steps in one sample. Fronts are sharpest when water crosses about one cell in a step."""
    horizon: Period = 172800.0
    """How far ahead doses are planned, one for each sample."""
    bridge: Seconds = 7200.0
    """How long the last value of a lost flow, temperature or dose tag is used."""

    @model_validator(mode="after")
    def _is_a_tree(self) -> Self:
        seen: set[str] = set()
        for pipe in self.pipes:
            if pipe.name in seen or pipe.name == _INLET:
                raise ValueError(f'pipes: the name "{pipe.name}" is already in use')
            if pipe.upstream is not None and pipe.upstream not in seen:
                raise ValueError(
                    f'pipes: "{pipe.name}" is fed by "{pipe.upstream}", which is not listed before it'
                )
            seen.add(pipe.name)
        if not any(pipe.demand for pipe in self.pipes):
            raise ValueError("pipes: no water is drawn; give at least one pipe a demand")
        return self

    @model_validator(mode="after")
    def _can_be_planned(self) -> Self:
        if self.min_dose >= self.max_dose:
            raise ValueError("min_dose must be below max_dose")
        if self.min_residual + self.margin >= min(self.max_residual - self.margin, self.max_dose):
            raise ValueError("min_residual, with the margin, must be below max_residual and max_dose")
        tags = [
            self.dose,
            self.flow,
            self.temperature,
            *(pipe.analyser for pipe in self.pipes if pipe.analyser),
        ]
        if twice := [tag for tag in tags if tags.count(tag) > 1]:
            raise ValueError(f'the tag "{twice[0]}" is given for two instruments')
        if len({row.at for row in self.schedule}) < len(self.schedule):
            raise ValueError("schedule: two rows have the same time")
        if not 2 <= self.doses <= 1000:
            raise ValueError("horizon: must be from 2 to 1000 samples")
        if max(self.cells, len(self.pipes)) * self.doses * self.steps_per_sample > _MOST_CELL_STEPS:
            raise ValueError(f"cells times the steps in the horizon must be at most {_MOST_CELL_STEPS:,}")
        return self

    @property
    def doses(self) -> int:
        return math.ceil(self.horizon / self.sample - 1e-9)

    @property
    def analysers(self) -> dict[str, str]:
        """The pipe of each analyser's tag."""
        return {pipe.analyser: pipe.name for pipe in self.pipes if pipe.analyser}

    def drivers(self) -> dict[str, str]:
        """The tags that drive the model, in the order of its rows, with their units."""
        return {self.dose: "mg/L", self.flow: "m^3/h", self.temperature: "degC"}

    def inputs(self) -> Mapping[str, str]:
        return self.drivers() | dict.fromkeys(self.analysers, "mg/L")

    def outputs(self) -> Mapping[str, str]:
        return {self.setpoint: "mg/L"}

    def feeds(self) -> Mapping[str, str]:
        return {self.supply_feed: "m^3/h"} if self.supply_feed else {}

    def describe(self) -> Description:
        estimates = {"bacteria": "ug/L", "biofilm": "ug/m^2", "bulk_decay": "1/h", "wall_decay": "mg/m^2/h"}
        nodes = {_INLET: Node(_INLET, "source", 0, 0, (self.flow, self.dose))}
        limits = self.min_residual, self.max_residual
        for pipe in self.pipes:
            residual, x = f"{pipe.name}_residual", nodes[pipe.upstream or _INLET].x + 1
            estimates |= {residual: "mg/L", f"{pipe.name}_bacteria": "ug/L"}
            y = -sum(node.x == x for node in nodes.values())
            signals = (pipe.analyser, residual) if pipe.analyser else (residual,)
            nodes[pipe.name] = Node(
                pipe.name, "outlet" if pipe.demand else "junction", x, y, signals, residual
            )
        drawn = [f"{pipe.name}_residual" for pipe in self.pipes if pipe.demand][-8:]
        trends = (
            Trend("Dose", "mg/L", (self.dose, self.setpoint), self.min_dose, self.max_dose),
            Trend("Residual", "mg/L", (*self.analysers, *drawn), self.min_residual),
            Trend("Supply", "m^3/h", (self.flow,)),
            Trend("Free bacteria, modelled", "ug/L", ("bacteria",)),
            Trend("Biofilm, modelled", "ug/m^2", ("biofilm",)),
        )
        links = tuple((pipe.upstream or _INLET, pipe.name) for pipe in self.pipes)
        return Description("Regrowth", estimates, tuple(nodes.values()), links, trends, limits)

    def build(self) -> "App":
        from edge.apps.regrowth.app import Regrowth

        return Regrowth(self)
