"""A sparse quadratic program whose answer is near zero, as a step from a good guess is.

    minimise    ½ xᵀ H x + gᵀ x
    subject to  J x = t,   lower ≤ (x, t) ≤ upper

Parts that no entry joins are solved one by one, by `interior_point`. Each then takes only the iterations that
it needs itself, and fits in the processor's cache.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from edge.control.interior_point import Answer as Answer
from edge.control.interior_point import InteriorPoint
from models.arrays import Array

_LEAST_PART = 1000
"""Smaller parts are solved together, up to about this many variables and rows."""

Indices = NDArray[np.intp]


class Pattern(NamedTuple):
    """The row and column of each entry. Those that share a place are summed; negative places are dropped."""

    rows: Indices
    columns: Indices


class _Part(NamedTuple):
    solver: InteriorPoint
    places: Indices
    """Of its variables and then its rows, among all."""
    entries: Indices


class QuadraticProgram:
    def __init__(self, variables: int, rows: int, hessian: Pattern, jacobian: Pattern) -> None:
        self._variables, self._size = variables, variables + rows
        above = np.concatenate([hessian.rows, jacobian.columns])
        beside = np.concatenate([hessian.columns, variables + jacobian.rows])
        kept = np.flatnonzero((above >= 0) & (above <= beside))
        labels = _parts(self._size, above[kept], beside[kept])
        of_entries, within, self._parts = labels[above[kept]], np.zeros(self._size, dtype=np.intp), []
        for label in np.unique(labels):
            places, entries = np.flatnonzero(labels == label), kept[of_entries == label]
            within[places] = np.arange(len(places))
            own = int(np.searchsorted(places, variables))
            solver = InteriorPoint(own, len(places), within[above[entries]], within[beside[entries]])
            self._parts.append(_Part(solver, places, entries))

    def solve(
        self,
        hessian: Array,
        jacobian: Array,
        gradient: Array,
        lower: Array,
        upper: Array,
        holds: Array | None = None,
    ) -> Answer | None:
        """None if there is no solution, or none was found.

        The bounds are those of x and then of the rows. `holds` are those of an answer to a like program.
        """
        values = np.concatenate([hessian, jacobian])
        slope, (point, found) = np.zeros(self._size), np.zeros((2, self._size))
        slope[: self._variables] = gradient
        for solver, places, entries in self._parts:
            known, weight = None if holds is None else holds[places], len(places) / self._size
            answer = solver.solve(values[entries], slope[places], lower[places], upper[places], known, weight)
            if answer is None:
                return None
            point[places], found[places] = np.concatenate([answer.x, answer.multipliers]), answer.holds
        return Answer(point[: self._variables], point[self._variables :], found)


def _parts(size: int, above: Indices, beside: Indices) -> Indices:
    """For each variable and row, a label that it shares with all that it is joined to."""
    joins = sparse.coo_matrix((np.ones(len(above), dtype=bool), (above, beside)), (size, size))
    labels = connected_components(joins, directed=False)[1]
    sizes = np.bincount(labels)
    large = sizes >= _LEAST_PART
    # The small ones are gathered, and the first of them go with a large one if there is any.
    gathered = -(np.cumsum(sizes * ~large) // _LEAST_PART)
    return np.asarray(np.where(large, np.cumsum(large) - 1, gathered)[labels])
