"""Containment and width on five-nodes, and on Net1, Net2 and Net3 as `init --epanet` sets them up."""

import tempfile
from pathlib import Path

from benchmarks.chlorine_cases import imported, seeds
from hil_sim.bench import bench


def main() -> None:
    chosen = seeds()
    print("five-nodes (targets: containment 1.0, mean width at most 0.06 mg/L)")
    for scenario, seed in [*(("default", seed) for seed in chosen), ("white-noise", chosen[0])]:
        result = bench("five-nodes", scenario=scenario, seed=seed, protocol="memory")
        ours, published = result.controller.scores, result.baseline.scores
        print(
            f"  {scenario}, seed {seed}: containment {ours['containment']:.4f}, "
            f"mean width {ours['mean_width_mg_l']:.4f}; "
            f"published {published['containment']:.4f} and {published['mean_width_mg_l']:.3f}",
            flush=True,
        )
    print("Demands off by up to 10% (targets: containment at least 0.99, median width at most 0.25 mg/L)")
    with tempfile.TemporaryDirectory() as folder:
        for name in ("Net1", "Net2", "Net3"):
            site = imported(name, Path(folder))
            for seed in chosen:
                scores = bench(site, seed=seed, protocol="memory", baseline=False).controller.scores
                print(
                    f"  {name}, seed {seed}: containment {scores['containment']:.4f}, "
                    f"median width {scores['median_width_mg_l']:.3f}, mean {scores['mean_width_mg_l']:.3f}, "
                    f"source {scores['source_mg_l']}, false alarms {scores['analyser_alarm_samples']}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
