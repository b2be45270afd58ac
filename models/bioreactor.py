"""Yeast that makes β-carotene from glucose, ethanol and acetic acid (Pan 2016, eqs. 5.12 to 5.18).

Concentrations are in g/L, volume in litres and time in hours. The thesis gives no kinetic values: those here
are assumed, to fit its description of a batch.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

STATES = ("glucose", "biomass", "product", "ethanol", "acetic_acid", "volume")
"""In the order of table V.1."""
CONCENTRATIONS = STATES[:5]
BIOMASS = STATES.index("biomass")


@dataclass(frozen=True)
class Kinetics:
    """Each triple is for growth on glucose, on ethanol and on acetic acid."""

    max_growth: tuple[float, float, float] = (0.14, 0.030, 0.010)
    """μmax."""
    saturation: tuple[float, float, float] = (0.5, 0.5, 0.5)
    """Ks."""
    biomass_yield: tuple[float, float, float] = (0.20, 0.60, 0.40)
    """Y."""
    product_yield: tuple[float, float, float] = (0.010, 0.016, 0.012)
    """α."""
    glucose_repression: tuple[float, float] = (10.0, 10.0)
    """a_eg and a_ag."""
    ethanol_repression: tuple[float, float] = (0.02, 5.0)
    """a_ge and a_ae."""
    acid_repression: tuple[float, float] = (0.1, 0.1)
    """a_ga and a_ea."""
    toxic_levels: tuple[float, float] = (80.0, 12.0)
    """χ_E and χ_A fall in a straight line to zero at this much ethanol and acetic acid."""
    byproducts: tuple[float, float, float] = (1.4, 0.08, 0.30)
    """k1, k2 and k3."""
    upkeep_product: float = 5e-5
    """β."""


class Feed(NamedTuple):
    flow: float
    """F_g."""
    glucose: float
    """G_in."""


def growth(state: Sequence[float], kinetics: Kinetics) -> tuple[float, float, float]:
    """μ_G, μ_E and μ_A (eq. 5.13). A negative concentration, which an observer can give, counts as none."""
    glucose, ethanol, acid = max(state[0], 0.0), max(state[3], 0.0), max(state[4], 0.0)
    (mu_g, mu_e, mu_a), (k_g, k_e, k_a) = kinetics.max_growth, kinetics.saturation
    (a_eg, a_ag), (a_ge, a_ae) = kinetics.glucose_repression, kinetics.ethanol_repression
    a_ga, a_ea = kinetics.acid_repression
    chi = max(1 - ethanol / kinetics.toxic_levels[0], 0.0) * max(1 - acid / kinetics.toxic_levels[1], 0.0)
    return (
        mu_g * chi * glucose / (k_g + glucose + a_ge * ethanol + a_ga * acid),
        mu_e * ethanol / (k_e + ethanol + a_eg * glucose + a_ea * acid),
        mu_a * acid / (k_a + acid + a_ag * glucose + a_ae * ethanol),
    )


def rates(state: Sequence[float], feed: Feed, kinetics: Kinetics, vigour: float = 1.0) -> list[float]:
    """Eq. 5.18; a batch has no feed. `vigour` scales all growth, and is 1 in the thesis's model."""
    glucose, biomass, product, ethanol, acid, volume = state
    active = max(biomass, 0.0)
    mu_g, mu_e, mu_a = growth(state, kinetics)
    on_glucose, on_ethanol, on_acid = mu_g * vigour * active, mu_e * vigour * active, mu_a * vigour * active
    (y_g, y_e, y_a), (k1, k2, k3) = kinetics.biomass_yield, kinetics.byproducts
    alpha_g, alpha_e, alpha_a = kinetics.product_yield
    made = alpha_g * on_glucose + alpha_e * on_ethanol + alpha_a * on_acid + kinetics.upkeep_product * active
    dilution = feed.flow / volume
    return [
        -on_glucose / y_g + (feed.glucose - glucose) * dilution,
        on_glucose + on_ethanol + on_acid - biomass * dilution,
        made - product * dilution,
        k1 * on_glucose - on_ethanol / y_e - ethanol * dilution,
        k2 * on_glucose + k3 * on_ethanol - on_acid / y_a - acid * dilution,
        feed.flow,
    ]


def longest_step(biomass: float, kinetics: Kinetics) -> float:
    """A stable explicit step. The quickest mode is the last of a substrate being eaten."""
    uptake = max(
        mu / (k * y)
        for mu, k, y in zip(kinetics.max_growth, kinetics.saturation, kinetics.biomass_yield, strict=True)
    )
    return min(0.5, 1.5 / max(uptake * biomass, 1e-9))
