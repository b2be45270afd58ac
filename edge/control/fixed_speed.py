"""Turns a planned flow into starts and stops of equal fixed-speed pumps."""

import math
from collections.abc import Container, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class PumpRules:
    min_run: float
    min_rest: float
    starts_per_hour: int
    """Kept by spacing a pump's starts evenly, so that it is never locked out for most of an hour."""


@dataclass(frozen=True)
class Pump:
    """Times are seconds before now."""

    running: bool = False
    switched: float = 86400.0
    started: float = 86400.0

    def after(self, seconds: float, running: bool) -> "Pump":
        """This pump `seconds` later, if it is switched to `running` now."""
        if running == self.running:
            return Pump(running, self.switched + seconds, self.started + seconds)
        return Pump(running, seconds, seconds if running else self.started + seconds)

    def may_switch(self, rules: PumpRules) -> bool:
        if self.running:
            return self.switched >= rules.min_run
        return self.switched >= rules.min_rest and self.started > 3600 / rules.starts_per_hour


def schedule(
    pumps: Sequence[Pump],
    rules: PumpRules,
    step: float,
    wanted: Sequence[float],
    available: Sequence[float],
    quiet: Container[int] = (),
) -> NDArray[np.bool_]:
    """Which pumps run in each step of `step` seconds, as (step, pump).

    `wanted` is the flow in each step, in pumps. `available` is the most that may have been pumped by the end
    of each, in pump-steps; no pump starts unless that lets it finish its shortest run. The pumped volume
    follows the wanted one to within about half a shortest run. The pump that has waited longest since its
    last start is the next to start, and the one that has run longest the next to stop, which rotates duty.
    Nothing is switched in the `quiet` steps.
    """
    state, rows = list(pumps), []
    shortest = max(math.ceil(rules.min_run / step), 1)
    pumped = owed = 0.0
    for now, flow in enumerate(wanted):
        runs = [pump.running for pump in state]
        free = sorted(
            (i for i, p in enumerate(state) if p.may_switch(rules) and now not in quiet),
            key=lambda i: -state[i].started,
        )
        demand = flow + owed / shortest
        stoppable = [i for i in free if runs[i]]
        while stoppable and (sum(runs) > demand + 0.5 or pumped + sum(runs) > available[now]):
            runs[stoppable.pop(0)] = False
        for index in (i for i in free if not state[i].running):
            ahead = ((n + 1, available[min(now + n, len(available) - 1)]) for n in range(shortest))
            if sum(runs) < demand - 0.5 and all(pumped + (sum(runs) + 1) * n <= most for n, most in ahead):
                runs[index] = True
        pumped += sum(runs)
        owed += flow - sum(runs)
        state = [pump.after(step, running) for pump, running in zip(state, runs, strict=True)]
        rows.append(runs)
    return np.array(rows, dtype=np.bool_)
