"""The watch on the probes of `treatment-ph`, and the paper's tunings."""

from hil_sim.bench import bench
from hil_sim.plant import Scores

_WATCH = ("drift_alarms", "drift_when_flagged", "false_alarms", "si_in_band_fraction")


def _print(label: str, scores: Scores, keys: tuple[str, ...]) -> None:
    print(
        f"{label:18}",
        ", ".join(f"{key} {scores[key]:.3g}" for key in keys if scores[key] is not None),
        flush=True,
    )


def main() -> None:
    print("Targets: a drift is flagged before it reaches 0.3, and there is no false alarm.")
    for scenario in (
        "drift",
        "acid-drift",
        "slow-drift",
        "clean-month",
        "noisy-month",
        "seasonal",
        "raw-step",
    ):
        result = bench("treatment-ph", scenario=scenario, protocol="memory", baseline=False)
        _print(scenario, result.controller.scores, _WATCH)
    for tuning, particles, error in (
        ("paper-simulation", 50, 0.05),
        ("paper-plant-first", 100, 0.05),
        ("paper-plant", 100, 0.2),
    ):
        own = {"apps": {"ph": {"filter": {"tuning": tuning, "particles": particles, "ph_error": error}}}}
        result = bench("treatment-ph", protocol="memory", site_overrides=own, baseline=False)
        _print(
            tuning, result.controller.scores, ("k12_error", "k3_error", "si_in_band_fraction", "false_alarms")
        )


if __name__ == "__main__":
    main()
