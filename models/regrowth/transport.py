"""Advection and dispersion over a tree of cells, by upwind finite volumes.

What leaves a cell in a step is its old water, up to one cell's volume, and beyond that its new water. The
scheme is so explicit, with little numerical dispersion, up to a Courant number of one, and implicit beyond.
It conserves mass and keeps concentrations non-negative at any flow, including none. Dispersion is implicit,
with D_d = dispersivity × velocity, and nothing disperses through the inlet or an outlet.
"""

import casadi as ca

from models.regrowth.kinetics import Symbol
from models.regrowth.network import Grid


class Transport:
    """The linear system of one step, factorised from the leaves to the root, for every species to share."""

    def __init__(self, grid: Grid, supplied: Symbol, dispersivity: float) -> None:
        """`supplied` is the volume that enters the network in the step."""
        self._parent = grid.parent
        volume = grid.volume.tolist()
        self._courant = [supplied * ratio for ratio in (grid.share / grid.volume).tolist()]
        self._old = [1 / ca.fmax(courant, 1) for courant in self._courant]
        self._diagonal = [ca.fmax(courant, 1) for courant in self._courant]
        self._lower, self._folded = [0] * len(grid), [0] * len(grid)
        for i, parent in reversed(list(enumerate(grid.parent))):
            if parent < 0:
                continue
            apart = (grid.length[i] + grid.length[parent]) / 2
            exchanged = supplied * float(dispersivity * grid.share[i] / apart)
            self._lower[i] = self._courant[i] * (1 - self._old[parent]) + exchanged / volume[i]
            self._diagonal[i] += exchanged / volume[i]
            self._folded[i] = exchanged / volume[parent] / self._diagonal[i]
            self._diagonal[parent] += exchanged / volume[parent] - self._folded[i] * self._lower[i]

    def carry(self, before: Symbol, inlet: Symbol) -> Symbol:
        """One species' column of cells after the step."""
        known = [
            ca.fmax(1 - courant, 0) * before[i]
            + (courant * inlet if parent < 0 else courant * self._old[parent] * before[parent])
            for i, (courant, parent) in enumerate(zip(self._courant, self._parent, strict=True))
        ]
        for i, parent in reversed(list(enumerate(self._parent))):
            if parent >= 0:
                known[parent] += self._folded[i] * known[i]
        after: list[Symbol] = []
        for i, parent in enumerate(self._parent):
            fed = 0 if parent < 0 else self._lower[i] * after[parent]
            after.append((known[i] + fed) / self._diagonal[i])
        return ca.vertcat(*after)
