"""Fit the mixture to weighted points."""

from typing import NamedTuple

import numpy as np

from distpmcmc.inference.moves.margins import fit_margins, normalise, unchanged
from distpmcmc.inference.moves.mixture import FITTED, Mixture, empty_mixture, fitted_df, set_component
from distpmcmc.inference.moves.mixture_em import Moments, accumulate, empty_moments, refit
from distpmcmc.inference.weights import effective_size, mean_and_covariance, systematic_counts
from distpmcmc.kernels.core.jit import kernel

# These three are for each number that a component has to estimate. More points would cost more than the
# filter runs that made them. Fewer for a component follow a curved posterior more closely, and its noise too.
# More shrinkage steadies a small component, and blurs a narrow one.
_MOST_POINTS, _SHRINKAGE_POINTS = 100, 0.55
_POINTS_PER_COMPONENT = {True: 1.0, False: 3.0}  # by whether there are few dimensions
_POINTS_PER_EFFECTIVE = 4  # more resampled points than this add next to nothing
_FEW_DIMENSIONS = 5  # components alone can follow the skew of this many, and mapping the margins takes time
_SPARE_LANES = 5  # for modes that come to light during sampling
_EM_STEPS = 4  # sampling goes on improving the fit, so it need not converge
# The defensive components bound the weights, and their share of the draws is mostly wasted. One has the
# points' own covariance, inflated, and the other the first guess's.
_WIDE_SHARE, _WIDE_EXCESS = 0.02, 4.0  # the inflation is 1 + this / √d
_FIRST_GUESS_SHARE = {True: 0.04, False: 0.01}  # by whether the mixture explores
_DEFENSIVE_DF = 4.0
# A component's covariance before it has points, as a share of the whole, is 1 - _NARROWING / d: components
# divide a few directions among them, and span the rest.
_NARROWING, _LEAST_TYPICAL = 2.8, 0.3


class Fitted(NamedTuple):
    mixture: Mixture
    # What sampling goes on adapting it from.
    moments: Moments
    typical: np.ndarray
    explores: bool  # it spends draws on the search for minor modes


def fit_mixture(
    points: np.ndarray,
    weights: np.ndarray,
    guess_mean: np.ndarray,
    guess_variances: np.ndarray,
    rng: np.random.Generator,
    *,
    explores: bool,
    spread: float = 1.0,
) -> Fitted:
    """Components start with `spread` times a typical one's covariance."""
    size, d = effective_size(weights), points.shape[1]
    draws = int(min(_POINTS_PER_EFFECTIVE * max(size, 3 * unknowns(d)), _MOST_POINTS * unknowns(d)))
    counts = systematic_counts(weights, draws, rng)
    kept = np.flatnonzero(counts)
    points, weights = points.take(kept, axis=0), counts[kept] / counts.sum()
    margins = fit_margins(points, weights, size) if d > _FEW_DIMENSIONS else unchanged()
    points = normalise(margins, points)
    mean, covariance = mean_and_covariance(points, weights)
    mixture, typical = empty_mixture(d, margins), max(1 - _NARROWING / max(d, 1), _LEAST_TYPICAL) * covariance
    set_component(
        mixture, FITTED, _WIDE_SHARE, _DEFENSIVE_DF, mean, (1 + _WIDE_EXCESS / max(d, 1) ** 0.5) * covariance
    )
    set_component(
        mixture, FITTED + 1, _FIRST_GUESS_SHARE[explores], _DEFENSIVE_DF, guess_mean, np.diag(guess_variances)
    )
    is_small = d <= _FEW_DIMENSIONS
    wanted = int(size / (_POINTS_PER_COMPONENT[is_small] * unknowns(d)))
    seeds = np.empty(min(max(wanted, 1 + is_small), FITTED - _SPARE_LANES), np.int64)
    standardised = points / np.sqrt(covariance.diagonal())
    _spread_out(standardised, weights, rng.random(len(seeds)), np.full(len(points), 1e6), seeds)
    for k, seed in enumerate(seeds.tolist()):
        set_component(mixture, k, 1 / len(seeds), _DEFENSIVE_DF, points[seed], spread * typical)
    weights *= size
    for _ in range(_EM_STEPS):
        moments = empty_moments(d)
        accumulate(mixture, points, weights, moments)
        maximise(mixture, moments, typical, explores)
    return Fitted(mixture, moments, typical, explores)


def maximise(mixture: Mixture, moments: Moments, typical: np.ndarray, explores: bool) -> None:
    d = len(typical)
    refit(
        mixture,
        moments,
        fitted_df(d, explores),
        typical,
        _SHRINKAGE_POINTS * max(unknowns(d) - unknowns(_FEW_DIMENSIONS), 0),
        np.empty(d),
        np.empty((d, d)),
    )


def add_component(moments: Moments, centre: np.ndarray, covariance: np.ndarray, share: float) -> None:
    """Start a component in an unused lane, if there is one, with this share of the weight so far."""
    for k in np.flatnonzero(moments.weight[:FITTED] == 0)[:1]:
        weight = share * moments.weight.sum()
        moments.weight[k] = moments.squared_weight[k] = weight
        moments.first[:, k] = weight * centre
        moments.second[:, :, k] = weight * (covariance + np.outer(centre, centre))


def unknowns(d: int) -> int:
    """A component's share, mean and covariance."""
    return max((d + 1) * (d + 2) // 2, 15)


@kernel
def _spread_out(
    points: np.ndarray, weights: np.ndarray, uniforms: np.ndarray, distances: np.ndarray, seeds: np.ndarray
) -> None:
    """k-means++ seeding, which gives an outlying mode a component of its own. `distances` start out vast."""
    for k in range(len(seeds)):
        whole = 0.0
        for n in range(len(points)):
            whole += weights[n] * distances[n]
        seed, rest = 0, uniforms[k] * whole - weights[0] * distances[0]
        while rest > 0 and seed < len(points) - 1:
            seed += 1
            rest -= weights[seed] * distances[seed]
        seeds[k] = seed
        for n in range(len(points)):
            distance = 0.0
            for j in range(points.shape[1]):
                distance += (points[n, j] - points[seed, j]) ** 2
            distances[n] = min(distances[n], distance)
