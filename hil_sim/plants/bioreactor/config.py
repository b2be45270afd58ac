"""`[plant]` with `kind = "bioreactor"`."""

from collections.abc import Mapping
from typing import Annotated

from pydantic import Field

from edge.apps.bioreactor.config import BioreactorConfig, Concentration, Culture, KineticsConfig
from edge.site.only_app import only_app
from edge.site.schema import Site
from edge.site.section import Section
from edge.site.units import Period, Quantity, Seconds
from hil_sim.plant import Plant, PlantConfig


class Feeding(Section):
    """One spell of glucose feed, made up in fresh medium."""

    flow: Annotated[float, Quantity("L/h"), Field(ge=0)] = 0.0
    """Zero for a batch."""
    glucose: Concentration = 0.0
    """In the feed."""
    at: Seconds = 0.0
    """When it starts."""
    duration: Seconds = 0.0
    """How long it lasts."""


class Nutrient(Section):
    """A nutrient, such as nitrogen, that all growth uses up; counted as the biomass that it can make."""

    supply: Annotated[Concentration, Field(gt=0)]
    """In fresh medium."""
    saturation: Annotated[Concentration, Field(gt=0)]
    """Monod's constant. Growth is scaled to be the model's in fresh medium."""


class BioreactorPlantConfig(PlantConfig):
    """The culture as it truly is. Its tags are those of the site's bioreactor app."""

    duration: Annotated[Period, Field(le=60 * 86400)]
    """The length of the run; 60 days at most."""
    initial: Culture
    """At inoculation."""
    feeding: Feeding = Feeding()
    """None by default."""
    nutrient: Nutrient
    """The limit that the app's model lacks."""
    kinetics: KineticsConfig = KineticsConfig()
    """The true kinetics."""

    def units(self, site: Site) -> Mapping[str, str]:
        return only_app(site, BioreactorConfig, self.kind).inputs()

    def build(self, site: Site, seed: int) -> Plant:
        from hil_sim.plants.bioreactor.plant import BioreactorPlant

        return BioreactorPlant(self, only_app(site, BioreactorConfig, self.kind))
