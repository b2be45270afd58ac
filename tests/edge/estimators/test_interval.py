from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from edge.estimators.interval import Interval, cheap_mean_bounds, cooperative_step, largest_means, mean_bounds

seeds = st.integers(0, 2**32 - 1)


def random_box(random, size):
    return Interval(*np.sort(random.uniform(0, 1, (2, size)), axis=0))


@given(seeds, st.integers(1, 6))
def test_mean_bounds_are_the_extremes_over_all_corners_and_the_cheap_ones_lie_outside(seed, size):
    random = np.random.default_rng(seed)
    values, weights = random_box(random, size), random_box(random, size)
    corners = np.array(list(product(*zip(*weights, strict=True))))
    shares = corners / corners.sum(axis=1, keepdims=True)
    low, high = mean_bounds(values, weights)
    assert (low, high) == pytest.approx(((shares @ values.low).min(), (shares @ values.high).max()))
    cheap = cheap_mean_bounds(values, weights)
    assert cheap[0] <= low + 1e-12 and cheap[1] >= high - 1e-12


def test_groups_are_apart_and_may_be_empty_or_weightless():
    weights = Interval(np.array([1.0, 0, 1, 0]), np.array([3.0, 0, 1, 5]))
    means = largest_means(np.array([1.0, 7, 0, 2]), weights, np.array([0, 2, 0, 2]), 3)
    assert means.tolist() == [0.75, -np.inf, 7]


@given(st.floats(-50, 50), st.floats(-1, 1))
def test_a_reading_with_any_allowed_error_contains_the_truth(truth, share):
    reading = np.array([truth + share * (0.1 + 0.2 * abs(truth))])
    low, high = Interval.of_reading(reading, 0.1, 0.2)
    assert low[0] - 1e-9 <= truth <= high[0] + 1e-9


def test_a_lost_reading_allows_anything():
    assert Interval.of_reading(np.array([np.nan]), 0.1, 0.0).width[0] == np.inf


def test_cooperative_bounds_contain_a_system_that_wanders_in_its_box():
    random = np.random.default_rng(3)
    matrix = Interval(*(side.reshape(3, 3) - 3 * np.eye(3) for side in random_box(random, 9)))
    drive, state = random_box(random, 3), random_box(random, 3)

    def rates(t, x):
        a = matrix.centre + matrix.width / 2 * np.sin(t * np.arange(9).reshape(3, 3))
        return a @ x + drive.centre + drive.width / 2 * np.cos(5 * t)

    truth = solve_ivp(rates, (0, 2), state.centre, rtol=1e-8).y[:, -1]
    low, high = cooperative_step(matrix, drive, state, 2.0)
    assert (low < truth).all() and (truth < high).all()


def test_a_system_that_is_not_cooperative_is_refused():
    matrix, zero = np.array([[-1.0, -0.1], [0, -1]]), Interval.full(2, 0, 0)
    with pytest.raises(ValueError, match="not cooperative"):
        cooperative_step(Interval(matrix, matrix), zero, zero, 1.0)
