"""The booster NMPC against the best fixed doses and PI loops, with demand off by 20% and decay up by half."""

import tempfile
from pathlib import Path

from benchmarks.chlorine_cases import imported, seeds
from hil_sim.bench import bench
from hil_sim.plant import Scores


def outcome(scores: Scores) -> tuple[float, float]:
    out_of_band, kilograms = scores["out_of_band_fraction"], scores["chlorine_kg"]
    assert out_of_band is not None and kilograms is not None
    return out_of_band, kilograms


def meets_target(ours: Scores, baseline: Scores) -> bool:
    (out, used), (their_out, their_use) = outcome(ours), outcome(baseline)
    return (out <= their_out / 2 and used <= their_use) or (out <= their_out and used <= 0.85 * their_use)


def main() -> None:
    chosen = seeds(1)
    print("Target: half the better baseline's out-of-band with no more chlorine, or no worse with 15% less")
    with tempfile.TemporaryDirectory() as folder:
        cases = (imported("Net1", Path(folder)), "boosters"), (Path("booster-town"), "default")
        for seed in chosen:
            for factor in (1.2, 0.8):
                for site, scenario in cases:
                    plant = {"demand_factor": factor}
                    result = bench(
                        str(site), scenario=scenario, seed=seed, protocol="memory", plant_overrides=plant
                    )
                    ours = result.controller.scores
                    runs = {
                        "NMPC": ours,
                        result.baseline_name: result.baseline.scores,
                        **result.other_baselines,
                    }
                    figures = "; ".join(
                        "{} {:.5f}, {:.2f} kg".format(n, *outcome(s)) for n, s in runs.items()
                    )
                    verdict = "met" if meets_target(ours, result.baseline.scores) else "MISSED"
                    print(
                        f"{site.name}, demand x{factor}, seed {seed}: {figures}; "
                        f"containment {ours['containment']:.4f}: {verdict}",
                        flush=True,
                    )


if __name__ == "__main__":
    main()
