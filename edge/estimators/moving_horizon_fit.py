"""Bounded parameter estimation over a window of samples, for `(x⁺, y) = step(x, u, p)`.

The model is simulated through the window, and its parameters minimise a robust sum of the errors plus their
distance from the present values. Whatever the window says nothing about therefore stays as it is.
"""

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from edge.control.casadi_call import Array, Call, row_major_jacobian

_OUTLIER = 2.0
"""Errors of more standard deviations than this count in proportion, not squared."""


class WindowFit:
    """One window: a row of `inputs`, `measured` (NaN where missing) and `noise` for each sample."""

    def __init__(self, step: ca.Function, start: Array, inputs: Array, measured: Array, noise: Array) -> None:
        x, u, p = step.sx_in()
        following, outputs = step(x, u, p)[:2]
        simulate = ca.Function("one", [x, u, p], [following, outputs]).mapaccum(len(inputs))
        slopes = row_major_jacobian(ca.vertcat(following, outputs), ca.vertcat(x, p))
        self._simulate = Call(simulate)
        self._linearise = Call(ca.Function("slopes", [x, u, p], [slopes]), len(inputs))
        self._start, self._inputs = start, inputs
        self._known = np.isfinite(measured)
        self._measured, self._noise = measured, noise

    def error(self, parameters: Array, samples: NDArray[np.bool_]) -> float:
        """The robust root mean square, in standard deviations, over those samples. NaN if they are empty."""
        errors = self._errors(parameters)[1][self._known & samples[:, None]]
        if not errors.size:
            return float("nan")
        return float(np.sqrt(np.mean(2 * _OUTLIER * (np.hypot(errors, _OUTLIER) - _OUTLIER))))

    def fit(
        self, guess: Array, spread: Array, bounds: tuple[Array, Array], samples: NDArray[np.bool_]
    ) -> Array:
        """Fit to those samples. `spread` is how far each parameter may be from `guess`, as a deviation."""
        from scipy.optimize import least_squares  # Slow to import, and only fits need it.

        used = self._known & samples[:, None]

        def residuals(change: Array) -> Array:
            return np.concatenate([self._errors(guess + change * spread)[1][used], change])

        def jacobian(change: Array) -> Array:
            return np.vstack(
                [self._sensitivities(guess + change * spread)[used] * spread, np.eye(len(guess))]
            )

        lower, upper = ((bound - guess) / spread for bound in bounds)
        result = least_squares(
            residuals,
            np.zeros(len(guess)),
            jacobian,
            bounds=(np.minimum(lower, -1e-6), np.maximum(upper, 1e-6)),
            loss="soft_l1",
            f_scale=_OUTLIER,
            ftol=1e-2,
            max_nfev=12,
        )
        return np.asarray(np.clip(guess + result.x * spread, *bounds))

    def _errors(self, parameters: Array) -> tuple[Array, Array]:
        count = len(self._inputs)
        states, outputs = self._simulate(self._start, self._inputs.ravel(), np.tile(parameters, count))
        return states.reshape(count, -1), (outputs.reshape(count, -1) - self._measured) / self._noise

    def _sensitivities(self, parameters: Array) -> Array:
        """Each error's derivative by each parameter, carried forward from sample to sample."""
        size = len(self._start)
        states = np.vstack([self._start, self._errors(parameters)[0][:-1]])
        slopes = self._linearise(states, self._inputs, parameters)[0]
        slopes = slopes.reshape(len(states), -1, size + len(parameters))
        totals = slopes[:, :, size:].copy()
        for sample in range(1, len(states)):
            totals[sample] += slopes[sample, :, :size] @ totals[sample - 1, :size]
        return totals[:, size:] / self._noise[:, :, None]
