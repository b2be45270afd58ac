from dataclasses import dataclass, replace

import numpy as np
import pytest

from edge.estimators import particle_cascade
from edge.estimators.particle import Cloud, Tuning, credible_intervals, recover, resample, systematic, weigh
from edge.estimators.particle_cascade import Inlet


def run(cloud, readings, tuning, rng, walk=0.3):
    for reading in readings:
        cloud = replace(cloud, particles=cloud.particles + walk * rng.standard_normal(cloud.particles.shape))
        cloud = weigh(cloud, -0.5 * (cloud.particles[0] - reading) ** 2, tuning)
        cloud = resample(recover(cloud, np.array([5.0]), tuning, rng), tuning, rng)
    return cloud


@pytest.mark.parametrize("tuning", [Tuning(), Tuning(bandwidth=0), Tuning(resample_below=0.3)])
def test_gives_the_kalman_answer_on_a_linear_system(tuning):
    rng = np.random.default_rng(1)
    readings, mean, variance = rng.normal(1, 1, 30), 0.0, 1.0
    for reading in readings:
        gain = (variance + 0.09) / (variance + 1.09)
        mean, variance = mean + gain * (reading - mean), gain
    cloud = run(Cloud.even(rng.standard_normal((1, 20_000))), readings, tuning, rng)
    exact = mean + 1.645 * np.sqrt(variance) * np.array([0, -1, 1])
    assert credible_intervals(cloud.particles, cloud.weights, 0.9)[0] == pytest.approx(exact, abs=0.03)


def test_systematic_resampling_gives_each_particle_its_share_to_within_one():
    rng = np.random.default_rng(2)
    for _ in range(200):
        weights = rng.dirichlet(np.full(50, 0.05))
        copies = np.bincount(systematic(weights, rng), minlength=50)
        assert copies.sum() == 50
        assert (np.abs(copies - 50 * weights) < 1 + 1e-9).all()


def test_resamples_only_below_the_threshold():
    rng = np.random.default_rng(3)
    cloud = weigh(Cloud.even(np.arange(4.0)[None]), np.log([1, 1, 1, 0.25]), Tuning())
    assert cloud.effective_size == pytest.approx(3.25**2 / 3.0625)
    assert resample(cloud, Tuning(resample_below=0.8), rng) is cloud
    assert resample(cloud, Tuning(resample_below=0.9), rng).effective_size == pytest.approx(4)


def test_log_weights_survive_what_would_underflow():
    cloud = weigh(Cloud.even(np.zeros((1, 3))), np.array([-2000, -2001, np.nan]), Tuning(collapse_below=-1e4))
    assert cloud.weights == pytest.approx([np.e / (1 + np.e), 1 / (1 + np.e), 0])


def test_fifty_particles_learn_a_constant_without_losing_their_spread():
    rng = np.random.default_rng(4)
    readings = rng.normal(1.5, 1, 400)
    cloud = run(Cloud.even(3 * rng.standard_normal((1, 50))), readings, Tuning(), rng, walk=0)
    assert cloud.mean[0] == pytest.approx(readings.mean(), abs=0.05)
    assert cloud.particles.std() == pytest.approx(0.05, rel=0.5)


def test_an_outlier_is_passed_over_and_a_jump_is_followed():
    rng = np.random.default_rng(5)
    cloud = Cloud.even(rng.standard_normal((1, 200)))
    assert abs(run(cloud, [0, 0, 1e6, 0], Tuning(), rng).mean[0]) < 0.5
    jumped = run(cloud, [40] * 20, Tuning(), rng)
    assert jumped.mean[0] == pytest.approx(40, abs=0.5)
    assert jumped.misses == 0


@dataclass
class Adder:
    """Passes on its inlet plus its state."""

    reading: float | None

    def propagate(self, states, inlet, rng):
        return states, states + inlet

    def log_likelihood(self, outlet):
        return None if self.reading is None else -0.5 * (outlet[0] - self.reading) ** 2

    def spread(self):
        return np.ones(1)


@pytest.mark.parametrize(("first", "mean", "variance"), [(None, 1.25, 0.75), (4.0, 0.75, 0.625)])
def test_a_cascade_passes_on_its_mean_and_its_doubt(first, mean, variance):
    """Conditioning unit Gaussians by hand. With the mean alone, the variance would be 0.5."""
    rng = np.random.default_rng(6)
    clouds = [particle_cascade.start(rng.standard_normal((1, 40_000)), 1, rng) for _ in range(2)]
    source = Inlet(np.ones(1), np.eye(1))
    reading = 6.0 if first is None else 5.0
    last = particle_cascade.step(clouds, [Adder(first), Adder(reading)], source, [1, 1], Tuning(), rng)[1]
    assert last.mean[0] == pytest.approx(mean, abs=0.06)
    assert last.particles[0].var() == pytest.approx(variance, abs=0.06)
