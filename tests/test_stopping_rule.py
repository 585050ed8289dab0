"""R-hat, ESS and the evidence checks, against ArviZ and against cases made to fail."""

import functools
import json

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import signal, stats

from distpmcmc.analysis.convergence import Assessment, assess
from distpmcmc.analysis.evidence import Evidence, WeightSums, estimate_evidence, evidence_from
from distpmcmc.analysis.mixing import mixing


def autoregressive(rho, shape=(4, 2000), seed=0):
    return signal.lfilter([1], [1, -rho], np.random.default_rng(seed).standard_normal(shape), axis=1)


STEADY = np.tile(autoregressive(0.0, (1, 100)), (4, 20))  # every stretch has the same mean


def log_weights(sd, seed=0):
    """Their mean is 1."""
    return np.random.default_rng(seed).normal(-(sd**2) / 2, sd, (4, 2000))


@pytest.mark.parametrize(
    "draws",
    [
        autoregressive(0.0),
        autoregressive(0.95),
        autoregressive(-0.4),
        np.repeat(np.exp(autoregressive(0.5, (3, 300))), 3, axis=1),
        autoregressive(0.5) + np.arange(4)[:, None],
    ],
)
def test_mixing_agrees_with_arviz(draws):
    tail = array_stats.ess(draws, method="tail", prob=(0.05, 0.95))
    expected = array_stats.rhat(draws), array_stats.ess(draws, method="bulk"), tail
    np.testing.assert_allclose(mixing(draws), expected, rtol=1e-3)


@pytest.mark.parametrize("sd", [0.3, 1.5, 3.0])
def test_pareto_k_agrees_with_arviz(sd):
    logs = log_weights(sd).ravel()
    _, expected = array_stats.psislw(-logs.copy())
    assert estimate_evidence(logs.reshape(4, -1)).pareto_k == pytest.approx(float(expected), abs=0.01)


def test_good_weights_give_the_evidence_and_its_error():
    logs = log_weights(1.0) - 700
    logs[:, ::2] = np.nan
    evidence = estimate_evidence(logs)
    assert evidence.reliable
    assert evidence.se == pytest.approx(np.sqrt((np.e - 1) / 4000), rel=0.15)
    assert abs(evidence.log_evidence + 700) < 4 * evidence.se


def test_weights_summed_in_pieces_give_the_plain_mean_and_error():
    logs = np.random.default_rng(0).normal(300, 1.5, 50_000)
    logs[:700], logs[700:1000] = -np.inf, np.nan
    pieces = map(WeightSums.of, np.split(logs, [500, 800, 900, 1001, 20_000]))
    evidence = evidence_from([functools.reduce(WeightSums.joined, pieces)])
    weights = np.exp(logs[~np.isnan(logs)] - 300)
    assert evidence.log_evidence == pytest.approx(300 + np.log(weights.mean()), abs=1e-12)
    assert evidence.se == pytest.approx(stats.sem(weights) / weights.mean(), rel=1e-12)
    assert evidence.pareto_k == pytest.approx(float(array_stats.psislw(-logs[1000:])[1]), abs=0.01)


def test_a_heavy_tail_that_holds_next_to_nothing_is_no_cause_for_doubt():
    evidence = estimate_evidence(np.log(1 + 1e-4 * np.random.default_rng(0).pareto(1.1, (4, 2000))))
    assert evidence.pareto_k > 0.7
    assert evidence.reliable
    assert abs(evidence.log_evidence - np.log(1 + 1e-4 / (1.1 - 1))) < 0.005


@pytest.mark.parametrize(
    ("logs", "doubt"),
    [
        (log_weights(4.0), "standard error"),
        (np.log(1 + 1e-2 * np.random.default_rng(0).pareto(0.9, (4, 2000))), "Pareto k"),
        (log_weights(0.5) + np.log([[1], [1], [1], [0.8]]), "chains' own estimates differ"),
        (log_weights(0.1)[:, :10], "only 40"),
        (np.full((2, 500), -np.inf), "no usable"),
    ],
)
def test_doubtful_weights_are_flagged(logs, doubt):
    evidence = estimate_evidence(logs)
    assert not evidence.reliable
    assert doubt in evidence.doubt


@pytest.mark.parametrize(
    ("draws", "until", "reason"),
    [
        (autoregressive(0.2), "rhat", ""),
        (autoregressive(0.2) + np.array([[0], [0], [0], [0.6]]), "rhat", "R-hat of b"),
        (autoregressive(0.0, (4, 200)), "rhat", "bulk ESS of b"),
        (autoregressive(0.2) + 0.5 * (np.arange(2000) < 200), "geweke", "Geweke's |z| for b"),
        (STEADY, "geweke", ""),
        (STEADY + np.array([[0], [0], [3], [3]]), "geweke", "R-hat of b"),
        (autoregressive(0.2, (4, 3)), "rhat", "too few draws"),
    ],
)
def test_the_verdict_names_what_failed_and_survives_json(draws, until, reason):
    posterior = np.stack([np.ones_like(draws), draws], axis=2)
    verdict = assess(posterior, estimate_evidence(log_weights(0.5)), ["fixed", "b"], until)
    assert verdict.converged == verdict.settled == (not reason)
    assert reason in verdict.reason
    text = json.dumps(verdict.to_dict(), allow_nan=False)
    assert Assessment.from_dict(json.loads(text)).to_dict() == verdict.to_dict()


@pytest.mark.parametrize(
    ("rhat", "bulk", "se", "reliable", "expected"),
    [
        (1.004, 900, 0.01, True, 1500),
        (1.004, 990, 0.01, True, 1250),
        (1.013, 990, 0.01, True, 1750),
        (1.004, 1500, 0.028, True, 1750),
        (1.004, 100, 0.01, True, 2000),
        (1.004, 990, 0.01, False, 2000),
        (1.004, 1500, 0.01, True, 2000),  # as when Geweke's score fails
        (np.nan, np.nan, np.nan, True, 2000),
    ],
)
def test_a_fit_goes_on_by_its_worst_shortfall_and_at_most_doubles(rhat, bulk, se, reliable, expected):
    verdict = Assessment(False, "", rhat, bulk, 600, Evidence(0.0, se, 0.3, reliable, ""))
    assert verdict.next_draws(1000, 16_000) == expected
    assert verdict.next_draws(1000, 1100) == 1100
