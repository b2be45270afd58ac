"""The most overflow that any control could have saved in a run: a linear program that knows all of it.

For each basin i, outlet j and step k, with volumes V, outflows q and spills s:

    minimise    Σ lost spills + Σ flows to the receiving water + (Σ V at the run's end − the run's)⁺
    subject to  V[i,k] − V[i,k−1] = r[i,k] + arriving q and s, delayed − Σ q[j,k] − s[i,k]
                0 ≤ V[i,k] ≤ room[i,k],   q[j,k] ≤ a[j,k] + b[j,k] V[i,k] for each line (a, b),   0 ≤ s[i,k]

The inflow r is whatever closes the balance of the run as it was measured, and no limit is tighter than what
the run reached. So the run itself is one solution, and all that the program leaves out (the storage of
free-flowing pipes, backwater, spills elsewhere) is as it was in the run. A change of flow travels as a pure
delay.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from models.arrays import Array

STEP = 300.0
_BEFORE, _AFTER = round(12 * 3600 / STEP), round(24 * 3600 / STEP)
"""The steps around a spill in which water may be moved to avoid it."""
_TRACE = 1e-3
"""In m³: less is no spill."""


@dataclass(frozen=True)
class Flow:
    """One way out of a basin, in m³ in each step."""

    measured: Array
    into: int | None = None
    """The basin that it reaches."""
    delay: float = 0.0
    """In steps."""
    lost: bool = False
    """It counts as overflow."""
    limits: tuple[tuple[Array | float, Array | float], ...] = ()
    """Lines `(a, b)`: it is at most `a + b * volume` for each, or what was measured if that is more."""


@dataclass(frozen=True)
class Basin:
    """A station or a weir."""

    room: float
    volumes: Array
    """As measured, in m³ above its lowest level: at the start, and at the end of each step."""
    flows: Sequence[Flow]


def possible_saving(basins: Sequence[Basin]) -> float | None:
    """In m³, or None if it cannot be solved."""
    lost = [flow.measured for basin in basins for flow in basin.flows if flow.lost]
    if not lost:
        return 0.0
    saving = 0.0
    for first, last in _spells(np.sum(lost, axis=0)):
        if (saved := _solve(basins, first, last)) is None:
            return None
        saving += saved
    return saving


def _spells(spills: Array) -> Iterator[tuple[int, int]]:
    wet = np.flatnonzero(spills > _TRACE)
    for spell in np.split(wet, np.flatnonzero(np.diff(wet) > _BEFORE + _AFTER) + 1) if len(wet) else ():
        yield max(int(spell[0]) - _BEFORE, 0), min(int(spell[-1]) + _AFTER, len(spills))


def _solve(basins: Sequence[Basin], first: int, last: int) -> float | None:
    """The unknowns are changes from the run: a block for each volume, one for each flow, and the excess."""
    from scipy import sparse
    from scipy.optimize import linprog

    steps, span = last - first, slice(first, last)
    flows = [(i, flow) for i, basin in enumerate(basins) for flow in basin.flows]
    width = (len(basins) + len(flows)) * steps + 1

    def block(number: int, weights: Array | float = 1.0, lag: int = 0) -> sparse.coo_array:
        rows = np.arange(lag, steps)
        entries = np.broadcast_to(weights, steps)[lag:], (rows, number * steps + rows - lag)
        return sparse.coo_array(entries, shape=(steps, width))

    volumes = [basin.volumes[first + 1 : last + 1] for basin in basins]
    balances = [block(i) - block(i, lag=1) for i in range(len(basins))]
    lower = [np.minimum(-held, 0.0) for held in volumes]
    upper = [np.maximum(basin.room - held, 0.0) for basin, held in zip(basins, volumes, strict=True)]
    final = np.zeros((1, width))
    final[0, steps - 1 : len(basins) * steps : steps], final[0, -1] = 1.0, -1.0
    limits, ceilings, costs = [sparse.coo_array(final)], [np.zeros(1)], np.zeros(width)
    for number, (i, flow) in enumerate(flows, len(basins)):
        measured = flow.measured[span]
        balances[i] += block(number)
        if flow.into is not None:
            whole, part = divmod(flow.delay, 1)  # A delay between whole steps is shared by the two.
            balances[flow.into] -= block(number, 1 - part, int(whole)) + block(number, part, int(whole) + 1)
        lower.append(np.minimum(-measured, 0.0))
        upper.append(np.full(steps, np.inf))
        costs[number * steps : (number + 1) * steps] = flow.lost
        for line in flow.limits:
            a, b = (np.broadcast_to(part, len(flow.measured))[span] for part in line)
            limits.append(block(number) - block(i, b))
            ceilings.append(np.maximum(a + b * volumes[i] - measured, 0.0))
    costs[-1] = last == len(flows[0][1].measured)  # Before the run ends, what is still held may yet drain.
    bounds = np.column_stack([np.concatenate([*lower, [0.0]]), np.concatenate([*upper, [np.inf]])])
    rows = (
        sparse.vstack(limits),
        np.concatenate(ceilings),
        sparse.vstack(balances),
        np.zeros(len(basins) * steps),
    )
    for method in ("highs-ds", "highs-ipm"):
        result = linprog(costs, *rows, bounds=bounds, method=method)
        if result.success:
            return max(-float(result.fun), 0.0)
    return None
