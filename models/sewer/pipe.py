"""The kinematic wave in a gravity sewer, with levels as states (Balla et al. 2022, eqs. 7 to 12).

The functions take floats, arrays or CasADi expressions. Levels are in m, flows in m³/h and time in h.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

WIDTH_PER_DIAMETER = 0.7
"""The rectangle that stands for a circular pipe: its mean width when a fifth to a third full."""
CIRCULAR = 0.8
"""The `shape` of a circular pipe in `manhole_level`. That of a rectangle is 1."""
FILM = 1e-3
"""Below this level, in m, flow turns linear: h^(5/3) has no second derivative in a dry pipe."""


class Theta(NamedTuple):
    """Eq. 8."""

    storage: Any
    """θ1 = 1 / (w δx), in 1/m²."""
    conveyance: Any
    """θ2 = √S w^(5/3) / (2^(2/3) n), in m²/h."""
    half_width: Any
    """θ3 = w / 2, in m."""


def theta_from_geometry(section_length: float, diameter: float, slope: float, roughness: float) -> Theta:
    width = WIDTH_PER_DIAMETER * diameter
    conveyance = 3600 * math.sqrt(slope) * width ** (5 / 3) / (2 ** (2 / 3) * roughness)
    return Theta(1 / (width * section_length), conveyance, width / 2)


def rating(level: Any, theta: Theta) -> tuple[Any, Any]:
    """The flow at a level (eq. 7b) and its slope. It is odd in the level, so it rises everywhere."""
    depth = (level * level + FILM**2) ** 0.5
    per_level = theta.conveyance * (depth / (depth + theta.half_width)) ** (2 / 3)
    bend = (2 / 3) * (level / depth) ** 2 * theta.half_width / (depth + theta.half_width)
    return per_level * level, per_level * (1 + bend)


def discharge(level: Any, theta: Theta) -> Any:
    return rating(level, theta)[0]


def normal_level(flow: float, theta: Theta) -> float:
    """The level that carries a steady flow. Newton's method, from above on a convex curve."""
    level = theta.half_width + 2 * flow / theta.conveyance
    for _ in range(12):
        carried, slope = rating(level, theta)
        level -= (carried - flow) / slope
    return float(level)


def manhole_level(level: Any, diameter: float, shape: Any) -> Any:
    """What a sensor reads in the real pipe when the model's rectangle is filled to `level`.

    Flow grows with depth to the power 5/3 in a shallow rectangle, but about 2.1 in a circle. With the
    identity of eq. 17, a fit would invent inflows to explain that. The two agree at a third of the diameter.
    """
    return level * ((level * level + FILM**2) / (diameter / 3) ** 2) ** ((shape - 1) / 2)


def section_at(place: float, sections: int) -> int:
    """The section that holds a place between 0 (the head) and 1 (the end)."""
    return min(int(place * sections), sections - 1)


def advance(levels: Sequence[Any], inflows: Sequence[Any], theta: Theta, hours: Any) -> tuple[list[Any], Any]:
    """One linearly implicit Euler step of eq. 11: the new levels, and the discharge during the step.

    `inflows` enter each section from outside. The step conserves volume, keeps levels positive and is stable
    at any length, although the fastest time constant is under a minute.
    """
    passed, advanced = 0.0, []
    for level, lateral in zip(levels, inflows, strict=True):
        flow, slope = rating(level, theta)
        rise = hours * theta.storage * (passed + lateral - flow) / (1 + hours * theta.storage * slope)
        advanced.append(level + rise)
        passed = flow + slope * rise
    return advanced, passed
