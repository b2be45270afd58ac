import casadi as ca
import numpy as np
import pytest

from edge.control.quadratic_program import Pattern, QuadraticProgram


def solve(hessian, jacobian, gradient, lower, upper):
    patterns = (Pattern(*np.indices(matrix.shape).reshape(2, -1)) for matrix in (hessian, jacobian))
    program = QuadraticProgram(len(gradient), len(jacobian), *patterns)
    return program.solve(hessian.ravel(), jacobian.ravel(), gradient, lower, upper)


@pytest.mark.parametrize("seed", range(30))
def test_it_agrees_with_an_active_set_solver(seed):
    """With fixed, free and one-sided variables and rows, costs that are linear, and zero out of bounds."""
    random = np.random.default_rng(seed)
    roots, jacobian = random.normal(size=(8, 12)), random.normal(size=(6, 12))
    hessian, gradient = roots.T @ roots + 1e-3 * np.eye(12), random.normal(size=12) * 10.0 ** (seed % 4)
    inside = random.normal(size=12)
    centre = np.concatenate([inside, jacobian @ inside])
    below, above = random.choice([0.0, 0.0, 0.5, 2.0, np.inf], (2, 18))
    lower, upper = centre - below, centre + above
    peer = ca.conic("peer", "daqp", {"h": ca.Sparsity.dense(12, 12), "a": ca.Sparsity.dense(6, 12)})
    exact = peer(
        h=hessian, a=jacobian, g=gradient, lbx=lower[:12], ubx=upper[:12], lba=lower[12:], uba=upper[12:]
    )
    x = solve(hessian, jacobian, gradient, lower, upper).x
    values = np.concatenate([x, jacobian @ x])
    assert np.all((values > lower - 1e-3) & (values < upper + 1e-3))
    assert x @ hessian @ x / 2 + gradient @ x == pytest.approx(float(exact["cost"]), abs=5e-3, rel=1e-4)


def test_bounds_that_cannot_be_met_give_no_answer():
    lower, upper = np.array([0.0, 0.0, 2.1]), np.array([1.0, 1.0, 2.1])
    assert solve(np.eye(2), np.ones((1, 2)), np.zeros(2), lower, upper) is None


def chains(count, length, random):
    """Separate chains x[i + 1] − x[i] ≤ 0.1, each with a cost ½ x² − g x and the bounds 0 and 1."""
    size = count * length
    first = np.flatnonzero(np.arange(size) % length < length - 1)
    jacobian = Pattern(np.tile(np.arange(len(first)), 2), np.concatenate([first, first + 1]))
    program = QuadraticProgram(size, len(first), Pattern(np.arange(size), np.arange(size)), jacobian)
    lower = np.concatenate([np.zeros(size), np.full(len(first), -np.inf)])
    upper = np.concatenate([np.ones(size), np.full(len(first), 0.1)])
    return program, (
        np.ones(size),
        np.repeat([-1.0, 1.0], len(first)),
        -random.normal(size=size),
        lower,
        upper,
    )


@pytest.mark.parametrize(("count", "length"), [(3, 600), (40, 50)])
def test_parts_that_are_solved_apart_meet_the_conditions_of_the_whole(count, length):
    program, (hessian, jacobian, gradient, lower, upper) = chains(count, length, np.random.default_rng(1))
    x, _, holds = program.solve(hessian, jacobian, gradient, lower, upper)
    steps, pulls = np.diff(x.reshape(count, length)), holds[len(x) :].reshape(count, length - 1)
    pulled = -np.diff(np.pad(pulls, ((0, 0), (1, 1)))).ravel()
    assert len(program._parts) > 1
    assert steps.max() < 0.101
    assert x + gradient == pytest.approx(holds[: len(x)] + pulled, abs=2e-3)
    assert np.abs(pulls * (0.1 - steps)).sum() < 0.02


@pytest.mark.parametrize("spoilt", [1.0, -1.0, 1e6])
def test_multipliers_from_another_program_change_no_answer(spoilt):
    program, numbers = chains(1, 100, np.random.default_rng(2))
    cold = program.solve(*numbers)
    assert program.solve(*numbers, spoilt * cold.holds).x == pytest.approx(cold.x, abs=0.02)
