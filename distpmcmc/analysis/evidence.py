"""The log evidence from the chains' importance weights, with its error and the checks on it."""

import functools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

MAX_SE = 0.1
MAX_PARETO_K = 0.7
MAX_UNSEEN = 0.05
FEWEST_WEIGHTS = 100
# The chance that honest chains are called discordant.
_DISAGREEMENT_LEVEL = 1e-4
_LONGEST_TAIL = 4096  # the usual 3 √n, up to nearly two million weights


class Evidence(NamedTuple):
    log_evidence: float
    se: float
    pareto_k: float
    reliable: bool
    doubt: str  # why not, in words


class WeightSums(NamedTuple):
    """All that the estimate needs of some weights, in a size that does not grow with their number."""

    size: int = 0
    peak: float = -math.inf  # the log of the largest weight, which is the unit of the rest
    mean: float = 0.0
    squares: float = 0.0  # of the deviations from the mean
    largest: np.ndarray = np.empty(0)

    @classmethod
    def of(cls, log_weights: np.ndarray) -> "WeightSums":
        """NaN marks a draw without a weight."""
        logs = np.asarray(log_weights)[~np.isnan(log_weights)]
        peak = float(logs.max(initial=-np.inf))
        if not math.isfinite(peak):
            return cls(len(logs), peak, largest=np.zeros(min(len(logs), _LONGEST_TAIL)))
        weights = np.exp(logs - peak)
        squares = float(weights.var()) * len(logs)
        return cls(len(logs), peak, float(weights.mean()), squares, np.sort(weights)[-_LONGEST_TAIL:])

    def joined(self, other: "WeightSums") -> "WeightSums":
        peak, size = max(self.peak, other.peak), self.size + other.size
        a, b = self.in_unit(peak), other.in_unit(peak)
        share, gap = b.size / max(size, 1), b.mean - a.mean
        largest = np.sort(np.concatenate([a.largest, b.largest]))[-_LONGEST_TAIL:]
        return WeightSums(
            size, peak, a.mean + share * gap, a.squares + b.squares + a.size * share * gap**2, largest
        )

    def in_unit(self, peak: float) -> "WeightSums":
        ratio = math.exp(self.peak - peak) if self.peak < peak else 1.0
        return WeightSums(self.size, peak, self.mean * ratio, self.squares * ratio**2, self.largest * ratio)

    @property
    def variance_of_mean(self) -> float:
        return self.squares / (self.size - 1) / self.size


def estimate_evidence(log_weights: Iterable[np.ndarray]) -> Evidence:
    """From one array for each chain."""
    return evidence_from([WeightSums.of(chain) for chain in log_weights])


def evidence_from(chains: Sequence[WeightSums]) -> Evidence:
    """Each weight has the evidence as its mean given all before it, so they are uncorrelated although the
    proposal adapts, and the plain standard error holds.
    """
    pooled = functools.reduce(WeightSums.joined, chains, WeightSums())
    if pooled.size < 2 or not math.isfinite(pooled.peak):
        return Evidence(math.nan, math.nan, math.nan, False, "there are no usable importance weights")
    se = math.sqrt(pooled.variance_of_mean) / pooled.mean
    k = _pareto_k(pooled)
    doubt = ""
    if pooled.size < FEWEST_WEIGHTS:
        doubt = f"it rests on only {pooled.size} importance weights"
    elif se > MAX_SE:
        doubt = f"its standard error is {se:.2f}, above {MAX_SE}"
    elif k > MAX_PARETO_K and _unseen_share(pooled, k) > MAX_UNSEEN:
        doubt = f"a few importance weights dominate (Pareto k is {k:.2f}, above {MAX_PARETO_K})"
    elif _disagree([chain.in_unit(pooled.peak) for chain in chains if chain.size > 1]):
        doubt = "the chains' own estimates differ by more than their errors"
    return Evidence(pooled.peak + math.log(pooled.mean), se, k, not doubt, doubt)


def _pareto_k(weights: WeightSums) -> float:
    """The shape of the weights' tail, by Zhang and Stephens' estimate, as Pareto smoothing uses it.

    ArviZ gives the same number, but would cost every worker a second to import.
    """
    n = int(min(weights.size / 5, 3 * math.sqrt(weights.size), _LONGEST_TAIL - 1))
    if n < 5:
        return math.nan
    largest = weights.largest[-n - 1 :]
    excess = largest[1:] - largest[0]
    quartile = excess[int(n / 4 + 0.5) - 1]
    if not quartile > 1e-100 * excess[-1]:  # ties: all weights are equal, or nearly all are zero
        return math.inf if excess[-1] > 1e-6 * largest[-1] else -math.inf
    points = 30 + int(math.sqrt(n))
    rates = 1 / excess[-1] + (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartile)
    terms = np.outer(-rates, excess)
    shapes = np.log1p(terms, out=terms).mean(axis=1)
    profile = n * (np.log(-rates / shapes) - shapes - 1)
    rate = np.average(rates, weights=np.exp(profile - profile.max()))
    return float(np.log1p(-rate * excess).sum() + 10 * 0.5) / (n + 10)  # a weak prior at 0.5


def _unseen_share(weights: WeightSums, k: float) -> float:
    """What a Pareto tail holds beyond the largest weight, as a share of the evidence.

    k describes the tail's shape and not its size: a few mildly high weights among thousands of even ones give
    a large k. The share has no bound from k = 1, where the estimate of k is itself rough, so k is capped.
    """
    shape = min(k, 0.95)
    return shape / (1 - shape) / (weights.mean * weights.size)


def _disagree(chains: list[WeightSums]) -> bool:
    """A chain that has missed a mode reports a lower evidence than the others, with a small error."""
    from scipy.special import chdtrc

    if len(chains) < 2:
        return False
    means = np.array([chain.mean for chain in chains])
    variances = np.array([chain.variance_of_mean for chain in chains]) + (1e-3 * means.max()) ** 2
    consensus = np.average(means, weights=1 / variances)
    return bool(chdtrc(len(chains) - 1, ((means - consensus) ** 2 / variances).sum()) < _DISAGREEMENT_LEVEL)
