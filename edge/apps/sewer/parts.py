"""The tables that describe a sewer: stations, pipes and catchments."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from edge.site.section import Section
from edge.site.units import Period, Quantity, Seconds

TREATMENT_PLANT = "treatment-plant"
MOST_SECTIONS = 20

Level = Annotated[float, Quantity("m"), Field(ge=0)]
Length = Annotated[float, Quantity("m"), Field(gt=0)]
Flow = Annotated[float, Quantity("m^3/h"), Field(ge=0)]
Capacity = Annotated[float, Quantity("m^3/h"), Field(gt=0)]
Area = Annotated[float, Quantity("m^2"), Field(gt=0)]
Volume = Annotated[float, Quantity("m^3"), Field(ge=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Sections = Annotated[int, Field(ge=1, le=MOST_SECTIONS)]


class FlowEstimate(Section):
    """Pump flow without a flow meter: `s (μ0 + μ1 Δp + μ2 P)` (Balla et al. 2022, eq. 18)."""

    running: str
    """The tag with s, the number of pumps running."""
    pressure: str
    """The tag with Δp, the differential pressure."""
    power: str
    """The tag with P, the power of one running pump."""
    coefficients: tuple[float, float, float]
    """μ0, μ1 and μ2, for m³/h from bar and kW."""


class FixedSpeed(Section):
    """Equal pumps that are either on or off. Together they deliver the station's `capacity`."""

    commands: Annotated[tuple[str, ...], Field(min_length=1, max_length=8)]
    """For each pump, the writable tag that runs it (1) or stops it (0)."""
    running: tuple[str, ...]
    """For each pump, the tag that is 1 while it runs."""
    min_run: Seconds = 180.0
    """The shortest run."""
    min_rest: Seconds = 180.0
    """The shortest rest."""
    starts_per_hour: Annotated[int, Field(ge=1)] = 6
    """The most starts of one pump in any hour."""
    step: Annotated[Period, Field(ge=10)] = 60.0
    """Starts and stops fall on multiples of this: a whole number of scans, and 10 s at the least."""

    @model_validator(mode="after")
    def _paired(self) -> Self:
        if len(self.running) != len(self.commands):
            raise ValueError("give one `running` tag for each of the `commands`")
        return self


class Gate(Section):
    """A gravity throttle or gate. Its flow is `opening × capacity × (head / head when full) ^ exponent`."""

    sill: Level = 0.0
    """The level at which flow starts."""
    exponent: Annotated[float, Field(gt=0, le=1)] = 0.5
    """0.5 for an orifice; less for a vortex throttle."""
    position: str | None = None
    """The tag with the opening, 0 to 1. Without it, the loop's active setpoint is used."""


class StationWeights(Section):
    """One station's share in each objective, as a factor on `[weights]` (Ω in Balla et al. 2022)."""

    overflow: PositiveFloat = 1.0
    """Raise it where the receiving water is sensitive."""
    level: PositiveFloat = 1.0
    """Raise it for a pit that should fill last and empty first."""
    move: PositiveFloat = 1.0
    """Raise it for smoother flow."""


class Station(Section):
    """A pit or tank with one outlet: pumps or, with `gate`, gravity."""

    level: str
    """The tag with the level above the floor."""
    to: str
    """Where the outlet leads: a pipe, a station or "treatment-plant"."""
    capacity: Capacity
    """The flow of all pumps together, or of the open gate when the tank is full."""
    max_level: Length
    """The level at which it overflows."""
    min_level: Level = 0.0
    """The level that keeps the pumps covered."""
    area: Area | None = None
    """The plan area, if the walls are upright."""
    volumes: tuple[tuple[Level, Volume], ...] = ()
    """In place of `area`: rising pairs of level and volume, joined by straight lines from an empty floor."""
    setpoint: str | None = None
    """The writable tag: a flow for pumps, an opening of 0 to 1 for a gate. Without it or `fixed_speed`, the
    station is left to its local control and planned around."""
    gate: Gate | None = None
    """Makes the outlet a gravity throttle or gate."""
    fixed_speed: FixedSpeed | None = None
    """Commands each pump on and off. `setpoint` is then not used."""
    flow: str | None = None
    """The tag of a flow meter on the outlet, if there is one."""
    flow_estimate: FlowEstimate | None = None
    """Pump flow from pressure and power. With neither this nor `flow`, the active setpoint is believed."""
    local_on: Level | None = None
    """The level at which local control starts the pumps. Half of `max_level` by default."""
    local_off: Level | None = None
    """The level at which local control stops them. `min_level` by default."""
    overflow_to: str | None = None
    """The pipe or station that takes the overflow, if it stays in the sewer."""
    weights: StationWeights = StationWeights()
    """This station's share in each objective."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.area is None) == (not self.volumes):
            raise ValueError("give either `area` or `volumes`")
        if any(b[0] <= a[0] or b[1] <= a[1] for a, b in pairwise(self.curve)) or len(self.curve) < 2:
            raise ValueError("`volumes` must rise in both level and volume, from 0 m³ at 0 m")
        if max(self.min_level, self.gate.sill if self.gate else 0.0) >= self.max_level:
            raise ValueError("`min_level` and a gate's `sill` must be below `max_level`")
        if self.gate and (self.fixed_speed or self.flow_estimate):
            raise ValueError("a gate has no pumps; remove `fixed_speed` and `flow_estimate`, or `gate`")
        if not self.gate and self.local_band[0] >= self.local_band[1]:
            raise ValueError("`local_off` must be below `local_on`")
        return self

    @property
    def curve(self) -> tuple[tuple[float, float], ...]:
        if self.area is not None:
            return (0.0, 0.0), (self.max_level, self.area * self.max_level)
        return self.volumes if self.volumes[0] == (0.0, 0.0) else ((0.0, 0.0), *self.volumes)

    @property
    def local_band(self) -> tuple[float, float]:
        off = self.min_level if self.local_off is None else self.local_off
        halfway = self.max_level / 2 if self.max_level / 2 > off else (off + self.max_level) / 2
        return off, halfway if self.local_on is None else self.local_on

    @property
    def commands(self) -> tuple[str, ...]:
        if self.fixed_speed:
            return self.fixed_speed.commands
        return (self.setpoint,) if self.setpoint else ()


class Weir(Section):
    """An overflow at the head of a pipe."""

    capacity: Capacity
    """The most that passes on into the pipe."""
    overflow_to: str | None = None
    """The station that takes the rest, if it stays in the sewer."""
    weight: PositiveFloat = 1.0
    """Its factor on the overflow objective."""


class Pipe(Section):
    """A gravity sewer. Give `theta`, or `length` and `slope`; either is only where the fit starts."""

    to: str
    """Where it discharges: a station, the head of another pipe, or "treatment-plant"."""
    diameter: Length
    """Its diameter or height."""
    length: Length | None = None
    """Its length."""
    slope: PositiveFloat | None = None
    """Its fall per length."""
    roughness: PositiveFloat = 0.013
    """Manning's n."""
    theta: tuple[PositiveFloat, PositiveFloat, PositiveFloat] | None = None
    """θ1 in 1/m², θ2 in m²/s and θ3 in m, for this number of `sections` (Balla et al. 2022, eq. 8)."""
    sections: Sections = 3
    """How many equal sections model it."""
    max_sections: Sections | None = None
    """If given, the fit chooses the number of sections, up to this, by prediction error."""
    sensors: dict[str, Fraction] = Field(default_factory=dict)
    """Manhole level tags, each with its place: 0 at the head, 1 at the end."""
    max_level: Length | None = None
    """The limit on the level in its manholes. The diameter by default."""
    weir: Weir | None = None
    """An overflow at its head."""
    weight: NonNegativeFloat = 1.0
    """Its factor on the manhole objective."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.theta is None and (self.length is None or self.slope is None):
            raise ValueError("give `length` and `slope`, or `theta`")
        if self.max_sections is not None and self.max_sections < self.sections:
            raise ValueError("`max_sections` must not be less than `sections`")
        return self


class Catchment(Section):
    """Wastewater and runoff that enter at one place. The numbers are only where the fit starts."""

    to: str
    """The station or pipe that it drains to."""
    at: Fraction = 0.0
    """Where it enters a pipe: 0 at the head, above any weir, and 1 at the end."""
    area: Annotated[float, Quantity("m^2"), Field(ge=0)] = 0.0
    """The area whose rain runs off: the whole area times its runoff coefficient."""
    lag: Period = 900.0
    """The water on its surface divided by the runoff, in steady rain of 5 mm/h."""
    gauge: str | None = None
    """Its rain gauge, which names its column in the forecast. Needed if there are several."""
    household: Flow = 0.0
    """The daily mean of its wastewater."""
    groundwater: Flow = 0.0
    """Its steady infiltration."""
    pattern: Annotated[tuple[NonNegativeFloat, ...], Field(min_length=24, max_length=24)] | None = None
    """The household flow in each hour from midnight UTC, relative to its mean. Flat by default."""


class Gauge(Section):
    """A rain gauge."""

    tag: str | None = None
    """The tag with its intensity. Without it, fallen rain is taken from the newest forecast."""
