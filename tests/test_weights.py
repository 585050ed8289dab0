"""The arithmetic on importance weights, and the climb that starts a chain near a narrow mode."""

import numpy as np
import pytest
from scipy.special import softmax

from distpmcmc.inference.targets.evolution import climb
from distpmcmc.inference.weights import mean_and_covariance, systematic_counts, tempered


@pytest.mark.parametrize("count", [1, 15, 16, 333])
@pytest.mark.parametrize("size", [0, 40])
def test_tempering_stops_near_the_highest_power_that_leaves_the_size(count, size):
    logs = np.random.default_rng(count).normal(-1e4, 30, count)
    logs[1::7] = -np.inf
    values, power, reached = tempered(logs, size)
    np.testing.assert_allclose(values, softmax(power * logs), rtol=1e-9, atol=1e-300)
    assert reached == pytest.approx(1 / np.square(values).sum())
    wanted = min(size, np.isfinite(logs).sum() / 3)
    assert reached >= wanted
    assert power == 1 or 1 / np.square(softmax(2 * power * logs)).sum() < wanted


@pytest.mark.parametrize("count", [0, 5])
def test_impossible_draws_weigh_nothing(count):
    values, power, size = tempered(np.full(count, -np.inf), 10)
    assert (values.tolist(), power, size) == ([0.0] * count, 1, 0)


def test_systematic_counts_round_each_share_up_or_down_without_bias():
    rng, weights = np.random.default_rng(1), np.array([0.0, 0.37, 0.003, 0.0, 1.627])
    counts = np.array([systematic_counts(weights, 10, rng) for _ in range(4000)])
    assert (counts.sum(axis=1) == 10).all()
    assert (np.abs(counts - 5 * weights) < 1).all()
    np.testing.assert_allclose(counts.mean(axis=0), 5 * weights, atol=4 * 0.5 / np.sqrt(len(counts)))


def test_moments_are_numpys():
    rng = np.random.default_rng(2)
    points, weights = rng.normal(1e3, 1, (50, 3)), rng.dirichlet(np.ones(50))
    mean, covariance = mean_and_covariance(points, weights)
    np.testing.assert_allclose(mean, weights @ points)
    np.testing.assert_allclose(covariance, np.cov(points.T, aweights=weights, ddof=0), rtol=2e-6)


def test_the_best_climb_ends_on_a_narrow_noisy_ridge_and_not_on_the_broad_hill_beside_it():
    rng = np.random.default_rng(3)
    peak, axes = np.array([6.0, 1, -1, 0]), np.linalg.qr(rng.normal(size=(4, 4)))[0] / [0.03, 0.1, 0.3, 1]

    def distances(z):
        return np.square((z - peak) @ axes).sum(axis=1)

    def density(z):
        heights = np.maximum(-5 * np.log1p(distances(z) / 10), -25 - np.square(z + 6).sum(axis=1) / 8)
        return np.where(z[:, 0] > 9, -np.inf, heights + rng.normal(0, 0.3, len(z)))

    starts = np.array([[-6.0, -6, -6, -6], [-5, -7, -6, -5], [5, 2, 0, 1], [7, 0, -2, 1]])
    best = climb(density, starts, np.ones((4, 4)), rng)[0]
    assert distances(starts).min() > 100
    assert distances(best.centre[None]) < 4
    assert np.linalg.cond(best.covariance) > 10
