"""Times the sewer's NMPC and state estimator beside do-mpc, and on larger and smaller networks.

It controls four-stations in SWMM once, and then replays the snapshots. All times are CPU time on one thread,
for the whole call from Python. `sewer_peers` says where do-mpc's formulations differ from ours.
"""

import multiprocessing
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import psutil

from edge.apps.sewer.app import SewerApp
from edge.apps.sewer.basin import Basin
from edge.apps.sewer.config import SewerConfig
from edge.apps.sewer.network import SUBSTEPS, Network
from edge.control.casadi_call import Call
from edge.estimators.moving_horizon import MovingHorizon
from edge.runtime.app import Snapshot
from edge.runtime.events import Event, Sampled
from edge.site.loading import load_site
from models.sewer.inflow import daily_waves

COMPARED = (range(200, 209), range(484, 501))
"""The samples that do-mpc solves too: a dry morning, and the rise of the largest storm."""
PAPER = {2: (1.15, 1.86), 3: (1.8, 4.36), 4: (2.14, 8.37)}
"""Balla et al. 2022, Table 2: the mean and the longest CPU time in seconds, by number of stations."""


class Timer:
    def __init__(self) -> None:
        self.ms: dict[str, list[float]] = defaultdict(list)

    @contextmanager
    def __call__(self, stage: str) -> Iterator[None]:
        began = time.process_time()
        yield
        self.ms[stage].append(1e3 * (time.process_time() - began))

    def median(self, stage: str) -> float:
        return float(np.median(self.ms[stage]))


def record() -> list[Snapshot]:
    from hil_sim.bench import bench

    snapshots: list[Snapshot] = []

    def keep(event: Event) -> None:
        if isinstance(event, Sampled):
            snapshots.append(event.snapshot)

    bench("four-stations", protocol="memory", baseline=False, observers=[keep])
    return snapshots


def compare_controllers(config: SewerConfig, snapshots: Sequence[Snapshot]) -> None:
    from benchmarks.sewer_peers import PeerController

    app, ours, theirs = SewerApp(config), Timer(), Timer()
    peers: dict[str, PeerController] = {}
    gaps, failures = defaultdict(list), defaultdict[str, int](int)
    for index, snapshot in enumerate(snapshots):
        app.step(snapshot, ours)
        span = next((span for span in COMPARED if index in span), None)
        if span is None or app.planner.last is None:
            continue
        planner, solution, uniform = app.planner, app.planner.last, np.full(144, 1 / 6)
        peers = peers or {
            "at its defaults, 144 steps (target 50)": PeerController(planner, uniform, False),
            "tuned, 144 steps (target 8)": PeerController(planner, uniform, True),
            "tuned, and given our 34 stages": PeerController(planner, app.observer.network.steps, True),
        }
        for name, peer in peers.items():
            peer.load(planner.instance, solution.shared[0])
            with theirs(name if index > span.start else "cold"):
                move = peer.step(planner.instance)
            gaps[name].append(np.abs(move - solution.stages[0, 0, [*planner.at.flow.values()]]).max())
            failures[name] += not peer.succeeded
        if index > span.start:
            theirs.ms["ours"].append(ours.ms["nmpc"][-1])
    median, slowest = ours.median("nmpc"), max(ours.ms["nmpc"])
    print(f"NMPC step: median {median:.1f} ms; the slowest is {slowest / median:.1f} times that (target 4)")
    print(f"State estimate, all basins: median {ours.median('mhe'):.1f} ms")
    for name in peers:
        ratio = theirs.median(name) / theirs.median("ours")
        print(
            f"  do-mpc {name}: {theirs.median(name):.0f} ms, {ratio:.1f} times ours;"
            f" first moves differ by {np.median(gaps[name]):.1%} of capacity; {failures[name]} failed"
        )


def compare_estimators(config: SewerConfig, window: int = 288, compared: int = 12) -> None:
    """On the basin of s3, simulated with noise through a shower, so that the true state is known."""
    from benchmarks.sewer_peers import PeerEstimator

    basin, random = Basin(Network(config), "s3"), np.random.default_rng(1)
    parameters, count = np.zeros(basin.parameter_size), window + compared
    noise, drift = np.array([0.004, 0.004, 2.5]), np.array([0.001] * 5 + [0.005, 0.005, 0.05, 0.5])
    lower = np.array([0.0] * (basin.size - 2) + [-np.inf] * 2)
    pumped = np.repeat(random.uniform(5, 60, (count, 1)), SUBSTEPS, axis=1)
    rain = np.repeat(4.0 * (np.arange(count)[:, None] % 100 > 85), 2, axis=1)
    inputs = np.hstack([pumped, rain, daily_waves(600.0 * np.arange(count), config.harmonics)])
    simulate, states, rows = Call(basin.step), [basin.dry_state(parameters)], []
    for row in inputs:
        state, outputs = simulate(states[-1], row, parameters)[:2]
        states.append(np.maximum(state + drift * random.normal(size=len(drift)), lower))
        rows.append(outputs + noise * random.normal(size=len(noise)))
    measured, timer, errors = np.array(rows), Timer(), defaultdict(list)
    ours = MovingHorizon(basin.step, round(config.state_window / config.sample), states[0], 10 * drift, lower)
    peer = PeerEstimator(basin.step, parameters, window, noise, drift, lower)
    peer.start(states[0], measured[0])
    for now in range(count):
        with timer("ours" if now >= window else "filling"):
            estimates = {"ours": ours.update(inputs[now], measured[now], noise, drift, parameters)}
        if now >= window - 1:
            with timer("do-mpc" if now >= window else "cold"):
                estimates["do-mpc"] = peer.step(
                    inputs[now + 1 - window : now + 1], measured[now + 1 - window : now + 1]
                )
            for name, estimate in estimates.items():
                errors[name].append((estimate - states[now + 1]) / drift)
    error = {name: float(np.sqrt(np.mean(np.square(values)))) for name, values in errors.items()}
    print(
        f"State estimate of one basin: {timer.median('ours'):.2f} ms;"
        f" do-mpc over 48 h {timer.median('do-mpc'):.0f} ms,"
        f" {timer.median('do-mpc') / timer.median('ours'):.0f} times ours (target 20);"
        f" our error is {error['ours'] / error['do-mpc']:.3f} of its (target 1)"
    )


def resized(config: SewerConfig, stations: int) -> SewerConfig:
    """The first stations of the four or, for a multiple of four, that many copies that share one plant."""
    parts: dict[str, dict[str, Any]] = {"stations": {}, "pipes": {}, "catchments": {}}
    copies = max(stations // 4, 1)
    for suffix in ["", *(f"_{copy}" for copy in range(1, copies))]:
        for kind, kept in parts.items():
            for name, part in getattr(config, kind).items():
                if int(name[1]) <= stations:
                    changes = {"to": part.to + suffix * (part.to != "treatment-plant")}
                    changes |= {"setpoint": part.setpoint + suffix} if kind == "stations" else {}
                    kept[name + suffix] = part.model_copy(update=changes)
    return config.model_copy(update={**parts, "plant_capacity": copies * (config.plant_capacity or 0.0)})


def measure_size(config: SewerConfig, snapshots: Sequence[Snapshot]) -> tuple[Timer, float]:
    """In a fresh process: the times, and the megabytes that the app adds to the loaded libraries."""
    before, timer, app = psutil.Process().memory_info().rss, Timer(), SewerApp(config)
    for snapshot in snapshots:
        app.step(replace(snapshot, job_results={}), timer)
    return timer, (psutil.Process().memory_info().rss - before) / 1e6


def compare_sizes(config: SewerConfig, snapshots: Sequence[Snapshot]) -> None:
    results = {}
    for stations in (2, 3, 4, 40):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            timer, memory = pool.apply(measure_size, (resized(config, stations), snapshots))
        results[stations] = np.array([timer.median("nmpc") + timer.median("mhe"), memory])
        paper = "; the paper's mean {} s, longest {} s".format(*PAPER[stations]) if stations in PAPER else ""
        solves = timer.ms["nmpc"]
        print(
            f"{stations} stations: NMPC mean {np.mean(solves):.1f} ms, longest {max(solves):.1f} ms,"
            f" {memory:.0f} MB{paper}"
        )
    print(
        "40 stations against 4: {:.1f} times the time, {:.1f} times the memory (target 15)".format(
            *results[40] / results[4]
        )
    )


def main() -> None:
    config, snapshots = load_site("four-stations").apps["sewer"], record()
    assert isinstance(config, SewerConfig)
    compare_controllers(config, snapshots)
    compare_estimators(config)
    compare_sizes(config, snapshots[440:540])


if __name__ == "__main__":
    main()
