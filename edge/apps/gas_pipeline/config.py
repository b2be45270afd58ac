"""`[apps.NAME]` with `kind = "gas-pipeline"`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from edge.apps.gas_pipeline.line_config import Distance, LineConfig, MassFlow
from edge.site.app_config import AppConfig
from edge.site.description import Description, Node, Trend
from edge.site.section import Section
from edge.site.units import Period, Quantity, Seconds
from models.gas.line import Offtake, spread
from models.gas.thermal import ThermalModel

if TYPE_CHECKING:
    from edge.apps.design import Design, Record
    from edge.runtime.app import App

LISTED_LEAKS = 4
"""How many leaks have estimates of their own. Any more still raise alarms."""

Share = Annotated[float, Field(ge=1e-5, le=0.1)]
Square = tuple[tuple[float, float], tuple[float, float]]


class Meters(Section):
    """The instruments at the two ends."""

    inlet_pressure: str = "inlet_pressure"
    """The tag of the inlet pressure."""
    outlet_pressure: str = "outlet_pressure"
    """The tag of the outlet pressure."""
    inlet_flow: str = "inlet_flow"
    """The tag of the inlet's mass flow."""
    outlet_flow: str = "outlet_flow"
    """The tag of the outlet's mass flow."""
    flow_noise: Share = 0.005
    """The standard deviation of one sample of a flow, as a share of the reading."""
    pressure_noise: Share = 0.005
    """The same for a pressure."""
    tolerance: Share = 0.01
    """The standing imbalance that calibration can explain, as a share of the flow. More raises an alarm."""
    frozen_after: Seconds = 20.0
    """A meter whose value has not changed for this long is frozen. "0 s" turns the check off."""


class Consumer(Section):
    """A metered offtake along the line."""

    flow: str = "consumer_flow"
    """The tag of its mass flow."""
    position: Distance
    """From the inlet."""
    usual_flow: Annotated[MassFlow, Field(gt=0)]
    """Its mean usage."""


class Observer(Section):
    """The reduced model and the observer's gains, as `stillwell design` prints them."""

    sample: Period
    """The sample that it was fitted for."""
    lags: tuple[Annotated[int, Field(ge=0, le=1_000_000)], ...] = Field(min_length=2, max_length=32)
    """The edges of the spans of past usage, in samples."""
    inlet: tuple[float, ...]
    """The inlet flow's steady value, its coefficient for each span, and that for the square; in kg/s."""
    outlet: tuple[float, ...]
    """The same for the outlet flow."""
    feedthrough: Square
    """The observer's N."""
    gain: Square
    """The observer's Ḡ."""

    @model_validator(mode="after")
    def _is_an_observer(self) -> Self:
        if self.lags[0] != 0 or list(self.lags) != sorted(set(self.lags)):
            raise ValueError("lags must rise from 0")
        if not len(self.inlet) == len(self.outlet) == len(self.lags) + 1:
            raise ValueError("inlet and outlet must each have one more number than lags")
        if any(abs(sum(row) - 1) > 1e-4 for row in self.feedthrough):
            raise ValueError("each row of feedthrough must add up to 1, or the observer is not decoupled")
        if abs(self.feedthrough[0][0] - self.feedthrough[1][0]) > 0.01 or np.abs(self.gain).max() > 0.01:
            raise ValueError("these gains would hide part of a leak; run `stillwell design` again")
        return self


class GasPipelineConfig(AppConfig):
    """Leak detection and location on one gas line."""

    line: LineConfig
    """The line, and its usual pressures and temperatures."""
    meters: Meters = Meters()
    """The tags and their noise."""
    consumer: Consumer | None = None
    """The one metered offtake, if there is one."""
    method: Literal["observer", "dual-ukf"] = "observer"
    """What predicts the flows: the reduced model with its unknown-input observer, or the dual UKF."""
    observer: Observer | None = None
    """From `stillwell design`. Without it, the reduced model is fitted to a simulated line."""
    false_alarm_interval: Annotated[Period, Field(ge=600, le=1e11)] = 365 * 86400.0
    """The mean time between leak alarms caused by noise is at least this. It sets every threshold."""
    ground_change: Annotated[float, Quantity("K"), Field(ge=0, le=40)] = 10.0
    """The largest change of ground temperature, in K and however sudden, that must raise no alarm."""
    pressures_held: bool = False
    """True if regulators hold both pressures between steps, more finely than the meters can show."""

    @model_validator(mode="after")
    def _can_be_watched(self) -> Self:
        if self.consumer and self.consumer.position >= self.line.length:
            raise ValueError("consumer.position must be less than line.length")
        if len(self.inputs()) < 4 + bool(self.consumer):
            raise ValueError("each meter needs a tag of its own")
        if self.observer and self.observer.sample != self.sample:
            raise ValueError(
                "the observer was fitted for another sample; remove it and run `stillwell design`"
            )
        model = ThermalModel(self.line.line(), 16, self.line.boundary())
        model.steady(self.line.boundary(), spread(self.offtakes(), model.cells))
        crossing = self.line.length / model.sound_speed
        if not crossing / 5000 <= self.sample <= 3 * crossing:
            raise ValueError(
                f"sound crosses this line in {crossing:.3g} s, so sample must be between "
                f"{crossing / 5000:.2g} s and {3 * crossing:.3g} s"
            )
        return self

    def __hash__(self) -> int:
        return hash(self.model_dump_json())

    def offtakes(self, usage: float | None = None) -> list[Offtake]:
        """The consumer, if any, at this usage or its usual one."""
        if self.consumer is None:
            return []
        rate = self.consumer.usual_flow if usage is None else usage
        return [Offtake(self.consumer.position / self.line.length, rate)]

    def inputs(self) -> Mapping[str, str]:
        meters = self.meters
        tags = {meters.inlet_pressure: "Pa", meters.outlet_pressure: "Pa"}
        tags |= {meters.inlet_flow: "kg/s", meters.outlet_flow: "kg/s"}
        return tags | ({self.consumer.flow: "kg/s"} if self.consumer else {})

    def describe(self) -> Description:
        meters, numbers = self.meters, range(1, LISTED_LEAKS + 1)
        estimates = {"imbalance": "kg/s", "detectable_leak": "kg/s", "leak_count": "", "leak_rate": "kg/s"}
        for number in numbers:
            estimates |= {f"leak_{number}_rate": "kg/s", f"leak_{number}_position": "m"}
        nodes = [
            Node("inlet", "source", 0, 0, (meters.inlet_pressure, meters.inlet_flow)),
            Node("line", "junction", 0.5, 0, ("imbalance", "leak_rate")),
            Node("outlet", "outlet", 1, 0, (meters.outlet_pressure, meters.outlet_flow)),
        ]
        links = [("inlet", "line"), ("line", "outlet")]
        if self.consumer:
            nodes.append(Node("consumer", "outlet", self.offtakes()[0].position, -0.2, (self.consumer.flow,)))
            links.append(("line", "consumer"))
        trends = [
            Trend("Flows", "kg/s", (meters.inlet_flow, meters.outlet_flow)),
            Trend("Pressures", "bar", (meters.inlet_pressure, meters.outlet_pressure)),
            Trend("Imbalance and leak rate", "kg/s", ("imbalance", "leak_rate")),
            Trend("Leak positions", "km", tuple(f"leak_{number}_position" for number in numbers)),
        ]
        if self.method == "dual-ukf":
            estimates["sound_speed"] = "m/s"
            trends.append(Trend("Isothermal speed of sound", "m/s", ("sound_speed",)))
        return Description("Gas pipeline leaks", estimates, tuple(nodes), tuple(links), tuple(trends))

    def build(self) -> "App":
        from edge.apps.gas_pipeline.app import GasPipelineApp

        return GasPipelineApp(self)

    def design(self, record: "Record | None") -> "Design":
        """Fit the reduced model and solve for the observer's gains."""
        from edge.apps.gas_pipeline.design import design
        from edge.apps.gas_pipeline.pipeline import Pipeline

        return design(Pipeline(self), record)
