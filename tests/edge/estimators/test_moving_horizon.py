import casadi as ca
import numpy as np
import pytest

from edge.estimators.moving_horizon import MovingHorizon
from edge.estimators.moving_horizon_fit import WindowFit

A, B, C = np.array([[0.9, 0.2], [-0.1, 0.8]]), np.array([0.0, 1.0]), np.array([[1.0, 0.0], [1.0, 1.0]])
NOISE, DRIFT, NONE = np.array([0.3, 0.5]), np.array([0.1, 0.2]), np.zeros(0)


def linear():
    x, u = ca.SX.sym("x", 2), ca.SX.sym("u")
    return ca.Function("step", [x, u, ca.SX.sym("p", 0)], [ca.DM(A) @ x + ca.DM(B) * u, ca.DM(C) @ x])


def tank():
    x, u, p = ca.SX.sym("x"), ca.SX.sym("u"), ca.SX.sym("p", 3)
    return ca.Function("step", [x, u, p], [x + p[0] * u - p[1] * ca.sqrt(x + 0.01), x])


@pytest.mark.parametrize("window", [1, 4, 50])
def test_on_a_linear_model_any_window_is_the_kalman_filter(window):
    random, mean, covariance = np.random.default_rng(0), np.array([1.0, -1.0]), 4 * np.eye(2)
    estimator = MovingHorizon(linear(), window, mean, np.full(2, 2.0))
    for sample in range(30):
        move, measured = random.normal(size=1), random.normal(size=2)
        measured[: sample % 3] = np.nan
        known = np.isfinite(measured)
        c = C[known]
        gain = covariance @ c.T @ np.linalg.inv(c @ covariance @ c.T + np.diag(NOISE[known] ** 2))
        mean = A @ (mean + gain @ (measured[known] - c @ mean)) + B * move
        covariance = A @ (covariance - gain @ c @ covariance) @ A.T + np.diag(DRIFT**2)
        assert estimator.update(move, measured, NOISE, DRIFT, NONE) == pytest.approx(mean, abs=1e-8)


def test_a_bound_moves_the_other_state_too():
    """With x0 held at 0, the sum of both states is all that the second measurement has left to explain."""
    estimator = MovingHorizon(linear(), 1, np.zeros(2), np.full(2, 100.0), lower=np.array([0.0, -np.inf]))
    estimator.update(np.zeros(1), np.array([-1.0, 2.0]), NOISE, DRIFT, NONE)
    assert estimator.states[0] == pytest.approx([0, 2], abs=1e-3)


def test_an_estimate_that_is_not_finite_is_an_error():
    estimator = MovingHorizon(linear(), 3, np.zeros(2), np.ones(2))
    with pytest.raises(ArithmeticError):
        estimator.update(np.array([np.nan]), np.zeros(2), NOISE, DRIFT, NONE)


@pytest.fixture
def window():
    random, level, rows = np.random.default_rng(1), 1.0, []
    moves = random.uniform(0, 1, (200, 1))
    for move in moves[:, 0]:
        rows.append([level + random.normal(0, 0.01)])
        level += 0.4 * move - 0.2 * np.sqrt(level + 0.01)
    measured = np.array(rows)
    measured[50:60], measured[100] = np.nan, 9.0
    return WindowFit(tank(), np.ones(1), moves, measured, np.full((200, 1), 0.01))


def test_a_fit_finds_the_parameters_past_gaps_and_an_outlier_and_leaves_the_unseen_one(window):
    guess, every = np.array([0.5, 0.15, 7.0]), np.ones(200, dtype=bool)
    fitted = window.fit(guess, np.full(3, 0.2), (np.zeros(3), np.full(3, 10.0)), every)
    assert fitted == pytest.approx([0.4, 0.2, 7.0], rel=0.01)
    assert window.error(fitted, np.arange(200) > 100) == pytest.approx(1, abs=0.2)
    assert np.isnan(window.error(fitted, ~every))


def test_a_fit_keeps_its_bounds(window):
    bounds = np.array([0.45, 0, 0]), np.full(3, 10.0)
    fitted = window.fit(np.array([0.5, 0.15, 7.0]), np.full(3, 0.2), bounds, np.ones(200, dtype=bool))
    assert 0.45 <= fitted[0] < 0.46
