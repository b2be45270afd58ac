"""NMPC by Gauss-Newton steps from a shifted guess. `nmpc_problem` states the problem, `nmpc_step` a step.

From a good guess one step is enough: the real-time iteration of Diehl et al. 2002. After each step, with c
the amounts by which the nonlinear constraints are broken and λ the step's multipliers:

1. The point is *feasible* if |c| is within the tolerance in the stages whose moves may be applied.
2. It is *converged* if, besides, |λᵀ c| is a small share of the cost. That is, to first order, what mending
   the constraints would still change the cost by.
3. A converged point is the plan. Once the steps allowed for the cost are spent, so is a feasible one.
4. Until then the steps are damped ever more, which turns them into Newton's method on the constraints alone.
5. A point that never becomes feasible is no plan.
"""

from functools import cached_property

import numpy as np

from edge.control.nmpc_ipopt import IpoptSolver
from edge.control.nmpc_layout import Flat, Layout
from edge.control.nmpc_problem import Instance, Solution, Structure
from edge.control.nmpc_step import GaussNewtonStep
from edge.control.quadratic_program import Answer
from models.arrays import Array

_COST_ERROR = 0.004
"""The share of the cost in rule 2. It keeps the true error under 1%."""
_LEAST_COST = 0.1
"""A smaller cost counts as this much, since a share of nothing can never be met."""
_FIRST_DAMPING = 1e-6
"""Added to the Hessian's diagonal, so that a variable without a cost stays at its guess."""
_LATER_DAMPING = 0.1
"""Undamped steps can swing for ever across a kink, such as a pipe that runs dry."""
_RESTORING = (1.0, 10.0, 100.0, 1e3, 1e3, 1e4, 1e4, 1e4, 1e4)
"""The damping of each step of rule 4."""
_SHARES = (1.0, 0.5, 0.1)
"""Where the linearised constraints have no solution, a step mends only a share of them (Powell 1978)."""


class Nmpc:
    """`tolerance` is in the units of the constraints, which like the variables should be of order one.

    It applies to the first `checked` stages, or to all. Later ones have many more samples in which to settle.
    `iterations` is the number of steps allowed for the cost.
    """

    def __init__(
        self, structure: Structure, iterations: int = 4, tolerance: float = 1e-3, checked: int | None = None
    ) -> None:
        self.structure, self._layout = structure, Layout(structure)
        self._step = GaussNewtonStep(self._layout)
        self._iterations, self._tolerance, self._checked = iterations, tolerance, checked
        self._dampings = (_FIRST_DAMPING, *[_LATER_DAMPING] * (iterations - 1), *_RESTORING)

    def solve(self, instance: Instance, guess: Array, shared: Array, holds: Array | None = None) -> Solution:
        """Solve from a guess of w, of the shared variables and, from an earlier solution, of the `holds`.

        A failure is a result, never an exception.
        """
        flat, point = self._layout.flatten(instance), self._layout.join(guess, shared)
        if not flat.is_sound() or not np.isfinite(point).all():
            return self._layout.solution(False, "the problem holds a value that is not a number", point)
        point = flat.within(point)
        for count, damping in enumerate(self._dampings, 1):
            answer = self._change(flat, point, damping, holds)
            if answer is None:
                return self._layout.solution(False, f"no step could be found at step {count}", point)
            point, holds = flat.within(point + answer.x), answer.holds
            values, cost = self._step.evaluate(flat, point)
            broken = flat.broken(values)
            if not (np.isfinite(cost) and self._worst(broken) <= self._tolerance):
                continue
            if abs(answer.multipliers @ broken) <= _COST_ERROR * max(abs(cost), _LEAST_COST):
                return self._layout.solution(True, f"converged in {count}", point, holds)
            if count >= self._iterations:
                return self._layout.solution(True, f"feasible after {count}", point, holds)
        return self._layout.solution(False, f"constraints still off by {self._worst(broken):.2g}", point)

    def cost(self, instance: Instance, solution: Solution) -> float:
        """The objective at a solution, summed over its scenarios."""
        point = self._layout.join(solution.stages, solution.shared)
        return self._step.evaluate(self._layout.flatten(instance), point)[1]

    def solve_with_ipopt(self, instance: Instance, guess: Array, shared: Array) -> Solution:
        return self._ipopt.solve(self._layout.flatten(instance), self._layout.join(guess, shared))

    @cached_property
    def _ipopt(self) -> IpoptSolver:
        return IpoptSolver(self._layout)

    def _change(self, flat: Flat, point: Array, damping: float, holds: Array | None) -> Answer | None:
        if (linearisation := self._step.linearise(flat, point)) is None:
            return None
        answers = (self._step.solve(flat, point, linearisation, damping, share, holds) for share in _SHARES)
        return next(filter(None, answers), None)

    def _worst(self, broken: Array) -> float:
        """The largest violation in the checked stages, or between the scenarios' first moves."""
        layout, sizes = self._layout, np.abs(broken)
        stages, ties = sizes[: (own := layout.rows - len(layout.ties[0]))], sizes[own:]
        checked = stages.reshape(layout.structure.scenarios, layout.structure.stages, -1)[:, : self._checked]
        return float(np.maximum(checked.max(initial=0.0), ties.max(initial=0.0)))
