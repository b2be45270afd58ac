import numpy as np
import pytest
from scipy.integrate import solve_ivp

from models.treatment_stages import Stage

RAW = np.array([[3.7], [-0.05]])


def test_the_acid_stage_follows_equation_4():
    def balance(_, x):
        return [0.1 * (3.7 - x[0] - 0.3), 0.1 * (-0.05 - x[1] - 0.3) - 0.1 * (x[1] + 0.05)]

    after, _ = Stage("acid", 500).advance(RAW, RAW, 50, 0.3, np.array([0.1]), 7)
    assert after[:, 0] == pytest.approx(
        solve_ivp(balance, (0, 7), RAW[:, 0], rtol=1e-10, atol=1e-12).y[:, -1]
    )


def test_the_filter_and_transport_follow_equation_6():
    def balance(_, x):
        m1, p1, r, m2, p2 = x
        filtered = [0.05 * (3.7 - m1) - 3 * r, 0.05 * (-0.05 - p1) - 3 * r, 0.05 * (0.03 - r) - r]
        return [*filtered, 0.025 * (m1 - m2), 0.025 * (p1 - p2)]

    sand, main = np.vstack([RAW, [0.0]]), RAW
    for _ in range(12):
        sand, passed = Stage("filter", 1000).advance(sand, RAW, 50, 0.03, np.array([3.0]), 5)
        main, _ = Stage("transport", 2000).advance(main, passed, 50, 0.0, np.zeros(1), 5)
    exact = solve_ivp(balance, (0, 60), [3.7, -0.05, 0, 3.7, -0.05], rtol=1e-9, atol=1e-12).y[:, -1]
    assert np.vstack([sand, main])[:, 0] == pytest.approx(exact, abs=2e-4)


@pytest.mark.parametrize("flow", [0.0, 5.0, 5e4])
def test_tanks_in_series_conserve_alkalinity_at_any_flow(flow):
    before = np.random.default_rng(1).uniform(1, 4, (6, 1))
    after, left = Stage("transport", 900, tanks=3).advance(before, RAW, flow, 0.0, np.zeros(1), 10)
    stored = 300 * (after - before).reshape(3, 2).sum(axis=0)
    assert stored == pytest.approx(10 * flow * (RAW - left)[:, 0], abs=1e-4)
