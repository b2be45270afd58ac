import math

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from models.sewer import inflow, pipe
from models.sewer.storage import Storage, gate_flow, pump_flow

THETA = pipe.theta_from_geometry(180, 0.4, 0.03, 0.013)


def test_discharge_is_mannings_formula_for_the_rectangle():
    width, depth = 0.28, 0.1
    radius = width * depth / (width + 2 * depth)
    manning = 3600 * width * depth * radius ** (2 / 3) * math.sqrt(0.03) / 0.013
    assert pipe.discharge(depth, THETA) == pytest.approx(manning, rel=1e-4)
    assert pipe.normal_level(manning, THETA) == pytest.approx(depth, rel=1e-4)


@pytest.mark.parametrize("level", [-0.01, 0.0, 1e-4, 0.2])
def test_the_slope_is_the_derivative_and_smooth_in_a_dry_pipe(level):
    h = ca.SX.sym("h")
    flow, slope = pipe.rating(h, THETA)
    given, exact, second = ca.Function("f", [h], [slope, ca.jacobian(flow, h), ca.jacobian(slope, h)])(level)
    assert float(given) == pytest.approx(float(exact)) and float(given) > 0
    assert math.isfinite(float(second))


def test_a_wave_follows_the_differential_equation():
    def rates(_, levels):
        flows = pipe.discharge(levels, THETA)
        return THETA.storage * (np.append(150.0, flows[:-1]) - flows)

    levels = [pipe.normal_level(10, THETA)] * 5
    exact = solve_ivp(rates, (0, 0.08), levels, rtol=1e-8).y[:, -1]
    for _ in range(400):
        levels, _ = pipe.advance(levels, [150, 0, 0, 0, 0], THETA, 0.0002)
    assert levels == pytest.approx(exact, rel=0.01)


def test_long_steps_through_a_dry_pipe_keep_volume_and_sign():
    levels, left = [0.0] * 5, 0.0
    for flow in [160, 0, 0, 160, 160, 0, 0, 0]:
        levels, out = pipe.advance(levels, [flow, 0, 5, 0, 0], THETA, 1 / 6)
        left += out / 6
        assert min(levels) >= 0 and out >= 0
    assert left + sum(levels) / THETA.storage == pytest.approx((480 + 40) / 6)


def test_a_manhole_reads_like_a_circular_pipe():
    def circular(depth):
        angle = 2 * math.acos(1 - depth / 0.2)
        area = 0.02 * (angle - math.sin(angle))
        return 3600 * area * (area / (0.2 * angle)) ** (2 / 3) * math.sqrt(0.03) / 0.013

    for depth in (0.03, 0.06, 0.12):
        level = pipe.normal_level(circular(depth), THETA)
        assert pipe.manhole_level(level, 0.4, pipe.CIRCULAR) == pytest.approx(depth, rel=0.15)


def test_a_retention_pit_holds_the_papers_volume():
    pit = Storage([(0, 0), (1.65, 49.5), (2, 95)])
    assert [pit.volume(1.0), pit.volume(1.8), pit.area(1.8), pit.level(69.0)] == pytest.approx(
        [30, 69, 130, 1.8]
    )


def test_outlets():
    assert pump_flow(2, 1.2, 4.0, (10, -40, 25)) == pytest.approx(124)
    assert [gate_flow(head, 0.5) for head in (0, 0.25, 1)] == pytest.approx([0, 0.5, 1], abs=2e-3)


def test_runoff_settles_at_the_rain_with_the_lag_stored():
    depth, total = 0.0, 0.0
    for _ in range(100):
        depth, runoff = inflow.advance_surface(depth, 5.0, 0.5, 0.1)
        total += 0.1 * runoff
    assert (runoff, depth, total + depth) == pytest.approx((5, 2.5, 50), rel=1e-3)


def test_a_pattern_becomes_its_fourier_terms():
    hours = np.arange(24) + 0.5
    pattern = 3 * (1 + 0.4 * np.cos(2 * np.pi * hours / 24) - 0.2 * np.sin(4 * np.pi * hours / 24))
    assert inflow.pattern_terms(pattern, 2) == pytest.approx([0.4, 0, 0, -0.2], abs=1e-12)


def test_the_first_rain_only_wets():
    assert inflow.after_wetting(np.array([0.6, 0.6, 2.0]), 0.5, 0.4) == pytest.approx([0, 0.4, 2])
