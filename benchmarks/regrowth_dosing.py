"""The regrowth app in closed loop, against the constant dose that is best in hindsight."""

from typing import Any

from hil_sim.bench import bench

RUNS: dict[str, dict[str, Any]] = {
    "default, seed 1": {"seed": 1},
    "default, seed 2": {"seed": 2},
    "default, seed 3": {"seed": 3},
    "K = 0.02": {"site_overrides": {"apps": {"regrowth": {"chlorine_weight": 0.02}}}},
    "thick-biofilm": {"scenario": "thick-biofilm"},
    "continuous": {"scenario": "continuous"},
    "no-analyser": {"scenario": "no-analyser"},
}


def main() -> None:
    print(
        "Ours over the best constant dose's. The target, under intermittent supply, is an objective below 1."
    )
    for label, options in RUNS.items():
        result = bench("regrowth-main", protocol="memory", **options)
        ours, theirs = (
            {k: v or 0.0 for k, v in run.scores.items()} for run in (result.controller, result.baseline)
        )
        ratios = (
            f"{key} {ours[key] / theirs[key]:.3f}"
            for key in ("objective", "bacteria_ug_per_l", "chlorine_kg")
        )
        within = "residual_in_limits_fraction"
        print(
            f"{label:16} {', '.join(ratios)}; in limits {ours[within]:.3f} against {theirs[within]:.3f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
