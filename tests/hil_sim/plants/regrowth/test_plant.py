import pytest

from edge.runtime.events import Sampled
from hil_sim.bench import bench
from hil_sim.lockstep import run_alone
from hil_sim.scenario import load_scenario

SHORT = {"duration": "48 h", "finer": 3}
SMALL = {"apps": {"regrowth": {"cells": 10, "steps_per_sample": 3, "horizon": "24 h"}}}


@pytest.fixture(scope="module")
def run():
    events = []
    options = {"site_overrides": SMALL, "plant_overrides": SHORT, "observers": [events.append]}
    return bench("regrowth-main", protocol="memory", **options), events


def test_beats_the_best_constant_dose_within_the_limits(run):
    ours, constant = run[0].controller.scores, run[0].baseline.scores
    assert ours["objective"] < constant["objective"]
    assert ours["residual_in_limits_fraction"] > 0.95
    assert 0 < ours["gradient_error"] < 1e-5


def test_learns_the_plants_decay_from_the_analyser(run):
    estimates = [event for event in run[1] if isinstance(event, Sampled)][-1].decision.estimates
    assert estimates["bulk_decay"].value == pytest.approx(0.065, rel=0.12)


@pytest.mark.parametrize("change", [-0.08, 0.08])
def test_the_baseline_is_the_best_constant_dose(run, change):
    best = run[0].baseline.scores
    plant = SHORT | {"local_dose": f"{best['mean_dose'] + change} mg/L"}
    setup = load_scenario("regrowth-main", "default", site_overrides=SMALL, plant_overrides=plant).setup
    assert run_alone(setup, 1, lambda part: None).scores["objective"] > best["objective"]
