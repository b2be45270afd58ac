"""What enters a sewer: household flow (Balla et al. 2022, eq. 14), runoff and infiltration.

Rain is in mm/h.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

DAY = 86400.0
REFERENCE_RAIN = 5.0
"""A catchment's lag is its surface water over its runoff in steady rain of this intensity."""
DRYING = 1.5 / 24
"""How fast a wetted surface dries, in mm/h (assumed)."""
SOIL_HOURS = np.array([2.0, 8.0, 48.0, 336.0])
"""The time constants of the stores that feed infiltration: drains, trenches, the soil and the groundwater."""
_FILM = 0.02
_WIDESPREAD, _WIDESPREAD_LASTS, _SHOWER_LASTS = 7.0, 1.0, 1 / 6
"""In mm/h and hours. They fit the mean course of the rain at Görlitz after each intensity."""


def daily_waves(times: ArrayLike, harmonics: int) -> NDArray[np.float64]:
    """cos(jωt), then sin(jωt), for j = 1 … harmonics, along the last axis. Times are local seconds."""
    angles = np.multiply.outer(np.mod(times, DAY), np.arange(1, harmonics + 1)) * (2 * np.pi / DAY)
    return np.concatenate([np.cos(angles), np.sin(angles)], axis=-1)


def pattern_terms(hourly: Sequence[float], harmonics: int) -> NDArray[np.float64]:
    """The Fourier terms of 24 hourly factors, relative to their mean."""
    factors = np.asarray(hourly) / (float(np.mean(hourly)) or 1.0)
    return np.asarray(factors @ daily_waves((np.arange(24) + 0.5) * 3600, harmonics) / 12)


def advance_surface(depth: Any, rain: Any, lag: Any, hours: Any) -> tuple[Any, Any]:
    """One step of Manning flow off a surface: the new depth in mm, and the runoff during the step in mm/h.

    The step is linearly implicit, so it conserves volume and is stable at any length.
    """
    relative = depth / (REFERENCE_RAIN * lag)
    square = relative * relative + _FILM**2
    rate = square ** (1 / 3) / lag
    slope = rate * (1 + (2 / 3) * relative * relative / square)
    rise = hours * (rain - rate * depth) / (1 + hours * slope)
    return depth + rise, rate * depth + slope * rise


def persisting(rain: Any, leads: NDArray[np.float64]) -> NDArray[np.float64]:
    """What to expect of the rain that has just fallen, from each of these hours on, along a last axis.

    Up to about `_WIDESPREAD` of it is widespread rain, which fades slowly. The rest is a passing shower.
    """
    rain = np.asarray(rain)[..., None]
    lasting = rain / (1 + np.abs(rain) / _WIDESPREAD)
    slow, quick = np.exp(-leads / _WIDESPREAD_LASTS), np.exp(-1 - leads / _SHOWER_LASTS)
    return np.asarray(lasting * slow + (rain - lasting) * quick)


def soaked(stores: Any, rain: Any, hours: float) -> Any:
    """Linear reservoirs, τ ds/dt = r − s, after steady rain. The last axis of `stores` is `SOIL_HOURS`."""
    kept = np.exp(-hours / SOIL_HOURS)
    return kept * stores + (1 - kept) * np.asarray(rain)[..., None]


def soaking_response(edges: NDArray[np.float64]) -> NDArray[np.float64]:
    """As (stage, store, earlier stage): a store at the start of a stage, for 1 mm/h throughout another."""
    since = np.maximum(edges[:-1, None, None] - edges, 0.0)
    return np.diff(np.exp(-since / SOIL_HOURS[:, None]), axis=-1)


def after_wetting(rain: NDArray[np.float64], hours: Any, loss: Any) -> NDArray[np.float64]:
    """Rain along the last axis, less the first `loss` millimetres, which only wet the surface."""
    left = np.maximum(np.cumsum(rain * hours, axis=-1) - loss, 0.0)
    return np.asarray(np.diff(left, axis=-1, prepend=0.0) / hours)
