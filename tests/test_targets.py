"""The sampler on targets that have no filter at all, and the parts that serve many dimensions."""

import numpy as np
import pytest
from chains import assert_mean, assert_slices_change_nothing, fit
from scipy import special, stats

from distpmcmc.analysis.evidence import estimate_evidence
from distpmcmc.inference.moves.margins import fit_margins, normalise
from distpmcmc.inference.options import SamplerOptions
from distpmcmc.inference.records import STATS
from distpmcmc.inference.sampler import Sampler
from distpmcmc.inference.targets import Target
from distpmcmc.inference.targets.laplace import find_modes
from distpmcmc.models import parse_prior


class PoissonRates(Target):
    """One count for each rate, under gamma(2, 1) priors. The estimate has lognormal noise of mean 1."""

    def __init__(self, counts, noise=0.0):
        super().__init__({f"rate{i}": parse_prior("gamma(2, 1)") for i in range(len(counts))})
        self.counts, self.noise, self.batches = np.array(counts), noise, []

    def loglik(self, thetas, keys, estimator, powers=None):
        self.batches.append(len(thetas))
        exact = (self.counts * np.log(thetas) - thetas - special.gammaln(self.counts + 1)).sum(axis=1)
        normals = special.ndtri((keys % 2**32 + 0.5) / 2**32)
        return exact * (1 if powers is None else powers) + self.noise * (normals - self.noise / 2)


@pytest.mark.parametrize(
    ("counts", "options"),
    [
        ([0, 7], {}),
        ([0, 1, 0, 2, 0, 9, 0, 0, 1, 30], {}),
        ([0, 7], {"sampler": "paper", "anneal": 200, "burn_in": 300, "draws": 3000}),
    ],
)
def test_a_target_without_a_filter_gives_its_closed_form(counts, options):
    draws, verdict = fit(PoissonRates(counts, noise=0.5), **options)
    assert verdict.evidence.reliable
    exact = stats.nbinom(2, 0.5).logpmf(counts).sum()
    assert abs(verdict.evidence.log_evidence - exact) < 4 * verdict.evidence.se
    for chains, count in zip(draws.values(), counts, strict=True):
        assert_mean(chains, (2 + count) / 2)


class Needle(Target):
    """Under normal(0, 1) priors, half the evidence is in a mode that few burn-ins come across."""

    centre, sd = np.array([1.0, -1.0]), 0.01

    def __init__(self):
        super().__init__(dict.fromkeys("ab", parse_prior("normal(0, 1)")))

    def loglik(self, thetas, keys, estimator, powers=None):
        density = stats.norm.logpdf(thetas, self.centre, self.sd) - stats.norm.logpdf(thetas)
        return np.logaddexp(0, density.sum(axis=1)) * (1 if powers is None else powers)


def test_a_mode_that_turns_up_in_sampling_is_learnt_and_then_gets_its_share():
    sampler, found_late = Sampler(Needle()), 0
    for chain in range(8):
        warm, _ = sampler.advance(sampler.start(1, "", "", chain), 1)
        found, _ = sampler.advance(warm, 40_000)
        found_late += found.windows > warm.windows
        _, chunk = sampler.advance(found, 44_000)
        assert_mean(1.0 * (np.abs(chunk.posterior - Needle.centre).max(axis=1) < 4 * Needle.sd)[None], 0.5)
        evidence = estimate_evidence([chunk.stats[:, STATS.index("log_weight")]])
        assert abs(evidence.log_evidence - np.log(2)) < 4 * evidence.se < 0.06
    assert found_late >= 2


@pytest.mark.parametrize("options", [{"thin": 3}, {"sampler": "paper", "anneal": 20, "burn_in": 30}])
def test_slices_change_nothing_where_burn_in_is_repeated(options, monkeypatch):
    monkeypatch.setattr("distpmcmc.inference.stages.self_tuning._MISSED_MODE", 3.0)
    target = PoissonRates([0, 7], noise=0.7)
    sampler = Sampler(target, SamplerOptions(**options))
    early, _ = sampler.advance(sampler.start(3, "series", "model", 0), 1)
    late, _ = sampler.advance(early, 450)
    assert (late.companion or late).windows > (early.companion or early).windows
    assert_slices_change_nothing(target, options, monkeypatch)


def test_slices_change_nothing_where_margins_are_mapped(monkeypatch):
    target = PoissonRates([0] * 6)
    sampler = Sampler(target)
    assert len(sampler.advance(sampler.start(3, "series", "model", 0), 1)[0].mixture.margins.z)
    assert_slices_change_nothing(target, {}, monkeypatch)


def test_prefetching_saves_calls_and_changes_no_draw(monkeypatch):
    def run():
        sampler = Sampler(target := PoissonRates([40, 0, 90], noise=1.0))
        return sampler.advance(sampler.start(1, "", "", 0), 300)[1], len(target.batches)

    prefetched, few = run()
    monkeypatch.setattr("distpmcmc.inference.stages.self_tuning._PREFETCH", 1)
    stepwise, many = run()
    assert few < many / 2
    np.testing.assert_array_equal(prefetched.warmup, stepwise.warmup)
    np.testing.assert_array_equal(prefetched.posterior, stepwise.posterior)


def test_a_skewed_margin_is_mapped_and_a_ridge_is_left_straight():
    skewed, first, second, noise = np.random.default_rng(0).standard_normal((4, 4000))
    points = np.column_stack([np.exp(skewed / 2), first, second, first + second + 0.01 * noise])
    mapped = normalise(fit_margins(points, np.full(4000, 1 / 4000), 4000), points)
    assert abs(stats.skew(mapped[:, 0])) < 0.2 < 1.5 < stats.skew(points[:, 0])
    np.testing.assert_allclose(mapped[:, 1:], points[:, 1:], atol=1e-12)


def test_modes_and_curvature_are_found_on_a_narrow_ridge_beside_a_failing_region():
    covariance = np.array([[1.0, 0.999e-3], [0.999e-3, 1e-6]])
    centres = np.array([[-20.0, 0.0], [20.0, 0.0]])

    def density(z):
        logs = [np.atleast_1d(stats.multivariate_normal(centre, covariance).logpdf(z)) for centre in centres]
        return np.where(z[:, 0] > 30, -np.inf, np.logaddexp(logs[0], logs[1] - 3))

    starts = np.array([[-25.0, 0.002], [25.0, -0.003], [-15.0, -0.001], [40.0, 0.0]])
    modes = find_modes(density, starts, np.array([30.0, 1.0]))
    assert len(modes) == 2
    for (centre, found), expected in zip(modes, centres, strict=True):
        assert (centre - expected) @ np.linalg.solve(covariance, centre - expected) < 0.1
        np.testing.assert_allclose(found, covariance, rtol=1e-3)
