"""The four-station sewer's control targets, in SWMM over the in-memory wire.

Name scenarios to run only those: `python -m benchmarks.sewer_cases default sludge`.
"""

import sys

from edge.runtime.events import Event, Sampled
from hil_sim.bench import bench

SEEDS = (1, 2, 3)


def control(scenario: str, most: float) -> None:
    for seed in SEEDS:
        result = bench("four-stations", scenario=scenario, seed=seed, protocol="memory", baseline=False)
        scores = result.controller.scores
        errors = (
            f"{scores[f'discharge_error_{kind}_m3h']:.2f}"
            for kind in ("before_fit", "after_fit", "estimated")
        )
        print(
            f"{scenario}, seed {seed}: overflow {scores['overflow_m3']:.0f} m³ (target {most:.0f});"
            f" dry inflow deviation {scores['dry_inflow_std_m3h']:.1f} m³/h (target 20);"
            f" dry running {scores['dry_run_minutes']:.0f} min (target 0);"
            f" discharge error before the fit, after it and estimated {', '.join(errors)} m³/h",
            flush=True,
        )


def sludge() -> None:
    """The plant raises g3's roughness by half over 30 days, and leaves the other pipes alone."""
    times: list[float] = []

    def show(event: Event) -> None:
        if isinstance(event, Sampled):
            times.append(event.time)
            if len(times) % (4 * 144) == 0:
                estimates, conditions = event.decision.estimates, event.decision.conditions
                found = ", ".join(f"g{i} {estimates[f'g{i}_roughness'].value:.2f}" for i in range(1, 5))
                days = len(times) / 144
                reported = [name for name in conditions if name.endswith(".roughness")]
                truth = 1 + min(days, 30) / 60
                print(f"sludge, day {days:.0f}: {found} (g3 is {truth:.2f}); reported {reported}", flush=True)

    bench("four-stations", scenario="sludge", protocol="memory", baseline=False, observers=[show])


def main() -> None:
    cases = {
        "default": lambda: control("default", 160),
        "no-forecast": lambda: control("no-forecast", 300),
        "sludge": sludge,
    }
    for name in sys.argv[1:] or cases:
        cases[name]()


if __name__ == "__main__":
    main()
