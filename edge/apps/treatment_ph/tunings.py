"""The filters' settings. The paper's "covariances" are taken as standard deviations over one minute."""

import math
from dataclasses import dataclass, field, replace

from edge.apps.treatment_ph.config import FilterConfig
from edge.estimators.particle import Tuning


@dataclass(frozen=True)
class Settings:
    particles: int
    ph_error: float
    state_noise: float
    """Of M, P and ammonium, in mmol/L."""
    rate_noise: dict[str, float] = field(default_factory=dict)
    """Of each kind of stage's rate, in the rate's own unit."""
    relative_rate_noise: float = 0.0
    learning_noise: float = 0.0
    """Added to that at first, and fading. A small cloud narrows too soon, and must be able to move on."""
    resampling: Tuning = field(default_factory=lambda: Tuning(bandwidth=0.0))


def _per_minute(per_day: float) -> float:
    return per_day / math.sqrt(1440)


TUNINGS = {
    "default": Settings(
        200,
        0.05,
        5e-5,
        relative_rate_noise=_per_minute(0.01),
        learning_noise=_per_minute(0.4),
        resampling=Tuning(bandwidth=0.5),
    ),
    "paper-simulation": Settings(50, 0.05, 5e-3, {"acid": 1e-2, "filter": 1e-2}),
    # The paper's first run on plant data covers only the acid stage; the filter's value is from its second.
    "paper-plant-first": Settings(100, 0.05, 5e-5, {"acid": 2e-3, "filter": 2e-4}),
    "paper-plant": Settings(100, 0.2, 5e-5, {"acid": 1e-4, "filter": 2e-4}),
}


def settings(config: FilterConfig) -> Settings:
    chosen = TUNINGS[config.tuning]
    if config.rate_change is not None:
        chosen = replace(chosen, rate_noise={}, relative_rate_noise=_per_minute(config.rate_change))
    return replace(
        chosen, particles=config.particles or chosen.particles, ph_error=config.ph_error or chosen.ph_error
    )
