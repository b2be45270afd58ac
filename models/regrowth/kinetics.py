"""Growth, death, exchange with the wall and chlorine decay: the table of equations of Tang and Erickson.

Time is in hours. Substrate S and chlorine Cl are in mg/L. Bacteria are in µg of carbon per litre, so β is
1000. Attached bacteria are held as X_a/R_h, that is per litre of the pipe's water, which makes the exchange
with free bacteria X_b symmetric.

Every term takes from a species no more than it holds, and gives the same amount to another. So for any step
nothing goes negative, and S + X/(Yβ) changes only by death.
"""

from dataclasses import dataclass
from typing import Any

import casadi as ca

from models.regrowth.network import Grid

Symbol = Any
FREE, ATTACHED, SUBSTRATE, CHLORINE = range(4)
SPECIES = ("free", "attached", "substrate", "chlorine")

BETA = 1000.0
WALL_FADE = 0.002
"""mg/L. The wall's zero-order demand fades out below about this much chlorine, and is nil at none."""
THRESHOLD_ROUNDING = 0.002
"""mg/L. The corner of the growth law at its chlorine threshold is rounded, so that it has a gradient."""


@dataclass(frozen=True)
class Kinetics:
    growth_free: float
    growth_attached: float
    """μ_max,b and μ_max,a."""
    half_saturation: float
    """K_s."""
    growth_yield: float
    """Y_g."""
    death: float
    """k_d."""
    deposition: float
    """k_dep."""
    detachment: float
    """k_det, per metre: times the velocity in m/h, it is a rate."""
    threshold_free: float
    threshold_attached: float
    """Cl_t,b and Cl_t,a."""
    characteristic_chlorine: float
    """Cl_c."""
    best_temperature: float
    shape_temperature: float
    """T_opt and T_i, in °C."""
    bulk_decay: float
    """k_b."""
    wall_decay: float
    """k_w, in mg/m²/h."""


def react(
    z: list[Symbol], velocity: Symbol, celsius: Symbol, decay: Symbol, k: Kinetics, grid: Grid, hours: float
) -> list[Symbol]:
    """The four species, each a column of cells, after a step. `decay` multiplies k_b and k_w."""
    free, attached, substrate, chlorine = z
    wall = decay[1] * ca.DM(k.wall_decay / grid.hydraulic_radius / 1000)
    bulk = decay[0] * k.bulk_decay
    # The midpoint rule on ln Cl.
    midway = chlorine * ca.exp(-hours / 2 * (bulk + wall / (chlorine + WALL_FADE)))
    chlorine = chlorine * ca.exp(-hours * (bulk + wall / (midway + WALL_FADE)))

    warmth = ca.exp(-(((k.best_temperature - celsius) / (k.best_temperature - k.shape_temperature)) ** 2))
    appetite = hours * warmth / (substrate + k.half_saturation)
    grown_free = _growth(free, k.growth_free * appetite * _inhibition(midway, k.threshold_free, k), substrate)
    grown_attached = _growth(
        attached, k.growth_attached * appetite * _inhibition(midway, k.threshold_attached, k), substrate
    )
    substrate = substrate / (1 + (grown_free + grown_attached) / (k.growth_yield * BETA))
    free, attached = free + grown_free * substrate, attached + grown_attached * substrate

    # The exact solution of the exchange, which tends to a fixed split between water and wall.
    detaching = k.detachment * velocity
    speed = k.deposition + detaching + 1e-12
    acting = -ca.expm1(-speed * hours) / speed
    settled = acting * k.deposition * free - acting * detaching * attached
    surviving = ca.exp(-k.death * hours)
    return [surviving * (free - settled), surviving * (attached + settled), substrate, chlorine]


def _inhibition(chlorine: Symbol, threshold: float, k: Kinetics) -> Symbol:
    above = chlorine - threshold
    return ca.exp((above + ca.sqrt(above**2 + THRESHOLD_ROUNDING**2)) * (-0.5 / k.characteristic_chlorine))


def _growth(bacteria: Symbol, exponent: Symbol, substrate: Symbol) -> Symbol:
    """X·(exp(μΔt) − 1)/S to second order, where `exponent` is μΔt/S."""
    return bacteria * exponent * (1 + exponent * substrate / 2)
