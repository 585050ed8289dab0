"""The log evidence from the chains' importance weights, with its error and the checks on it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

MAX_SE = 0.1
MAX_PARETO_K = 0.7
MAX_UNSEEN = 0.05
FEWEST_WEIGHTS = 100
# The chance that honest chains are called discordant.
_DISAGREEMENT_LEVEL = 1e-4


class Evidence(NamedTuple):
    log_evidence: float
    se: float
    pareto_k: float
    reliable: bool
    doubt: str  # why not, in words


def estimate_evidence(log_weights: Sequence[np.ndarray]) -> Evidence:
    """From one array for each chain, in which NaN marks a draw without a weight.

    Each weight has the evidence as its mean given all before it, so they are uncorrelated although the
    proposal adapts, and the plain standard error holds.
    """
    chains = [kept for chain in log_weights if len(kept := np.asarray(chain)[~np.isnan(chain)])]
    pooled = np.concatenate([np.empty(0), *chains])
    if len(pooled) < 2 or not np.isfinite(peak := pooled.max()):
        return Evidence(math.nan, math.nan, math.nan, False, "there are no usable importance weights")
    weights = np.exp(pooled - peak)
    mean = float(weights.mean())
    se = float(weights.std(ddof=1)) / math.sqrt(len(weights)) / mean
    k = pareto_k(weights)
    doubt = ""
    if len(weights) < FEWEST_WEIGHTS:
        doubt = f"it rests on only {len(weights)} importance weights"
    elif se > MAX_SE:
        doubt = f"its standard error is {se:.2f}, above {MAX_SE}"
    elif k > MAX_PARETO_K and _unseen_share(weights, k) > MAX_UNSEEN:
        doubt = f"a few importance weights dominate (Pareto k is {k:.2f}, above {MAX_PARETO_K})"
    elif _disagree([np.exp(chain - peak) for chain in chains]):
        doubt = "the chains' own estimates differ by more than their errors"
    return Evidence(float(peak) + math.log(mean), se, k, not doubt, doubt)


def pareto_k(weights: np.ndarray) -> float:
    """The shape of the weights' tail, by Zhang and Stephens' estimate, as Pareto smoothing uses it.

    ArviZ gives the same number, but would cost every worker a second to import.
    """
    n = int(min(len(weights) / 5, 3 * math.sqrt(len(weights))))
    if n < 5:
        return math.nan
    largest = np.sort(np.partition(weights, -n - 1)[-n - 1 :])
    excess = largest[1:] - largest[0]
    quartile = excess[int(n / 4 + 0.5) - 1]
    if not quartile > 1e-100 * excess[-1]:  # ties: all weights are equal, or nearly all are zero
        return math.inf if excess[-1] > 1e-6 * largest[-1] else -math.inf
    points = 30 + int(math.sqrt(n))
    rates = 1 / excess[-1] + (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-np.outer(rates, excess)).mean(axis=1)
    profile = n * (np.log(-rates / shapes) - shapes - 1)
    rate = np.average(rates, weights=np.exp(profile - profile.max()))
    return float(np.log1p(-rate * excess).sum() + 10 * 0.5) / (n + 10)  # a weak prior at 0.5


def _unseen_share(weights: np.ndarray, k: float) -> float:
    """What a Pareto tail holds beyond the largest weight, as a share of the evidence.

    k describes the tail's shape and not its size: a few mildly high weights among thousands of even ones give
    a large k. The share has no bound from k = 1, where the estimate of k is itself rough, so k is capped.
    """
    shape = min(k, 0.95)
    return float(weights.max() / weights.sum()) * shape / (1 - shape)


def _disagree(chains: list[np.ndarray]) -> bool:
    """A chain that has missed a mode reports a lower evidence than the others, with a small error."""
    from scipy.special import chdtrc

    chains = [chain for chain in chains if len(chain) > 1]
    if len(chains) < 2:
        return False
    means = np.array([chain.mean() for chain in chains])
    variances = np.array([chain.var(ddof=1) / len(chain) for chain in chains]) + (1e-3 * means.max()) ** 2
    consensus = np.average(means, weights=1 / variances)
    return bool(chdtrc(len(chains) - 1, ((means - consensus) ** 2 / variances).sum()) < _DISAGREEMENT_LEVEL)
