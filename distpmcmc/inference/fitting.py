"""Fit the proposal mixture to weighted points."""

import numpy as np

from distpmcmc.inference.mixture import FITTED, accumulate, empty_mixture, empty_moments, refit, set_component

_MOST_POINTS = 2000
_POINTS_PER_COMPONENT = 40
_SPARE_LANES = 4  # for modes that come to light during sampling
_EM_STEPS = 8
_WIDE_SHARE, _WIDE_SPREAD = 0.05, 3.0  # the points' own covariance, inflated
_FIRST_GUESS_SHARE = 0.02
_DEFENSIVE_DF = 4.0
_FLOOR = 0.3  # a component's typical covariance, as a share of the whole


def effective_size(weights: np.ndarray) -> float:
    return float(weights.sum() ** 2 / np.square(weights).sum()) if weights.any() else 0.0


def normalised(log_weights: np.ndarray) -> np.ndarray:
    peak = log_weights.max(initial=-np.inf)
    if peak == -np.inf:
        return np.zeros(len(log_weights))
    weights = np.exp(log_weights - peak)
    return weights / weights.sum()


def tempered(log_weights: np.ndarray, size: float) -> tuple[np.ndarray, float]:
    """Weights raised to about the highest power, up to 1, that leaves this effective size; and the power."""
    power, weights = 1.0, normalised(log_weights)
    size = min(size, np.isfinite(log_weights).sum() / 3)
    while (reached := effective_size(weights)) < size and power > 1e-300:
        power *= 0.8 if reached > size / 4 else 0.5 if power > 1e-3 else 0.1
        weights = normalised(power * log_weights)
    return weights, power


def systematic(weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative, (np.arange(count) + rng.random()) * (cumulative[-1] / count))


def mean_and_covariance(points: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    # einsum, here and below, because a threaded BLAS may round differently from one worker to the next.
    mean = np.einsum("n,ni->i", weights, points)
    centred = points - mean
    covariance = np.einsum("ni,nj->ij", centred * weights[:, None], centred)
    return mean, covariance + np.diag(np.diag(covariance) * 1e-6 + 1e-20)


def fit_mixture(
    points: np.ndarray, weights: np.ndarray, first_guess: np.ndarray, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """The mixture, with the moments and covariance floor from which sampling goes on adapting it.

    `first_guess` has rows of centre and variances.
    """
    size, d = effective_size(weights), points.shape[1]
    counts = np.bincount(systematic(weights, _MOST_POINTS, rng))
    kept = np.flatnonzero(counts)
    points, weights = points[kept], counts[kept] / _MOST_POINTS
    mean, covariance = mean_and_covariance(points, weights)
    mixture, floor = empty_mixture(d), _FLOOR * covariance
    set_component(mixture, FITTED, _WIDE_SHARE, _DEFENSIVE_DF, mean, _WIDE_SPREAD * covariance)
    set_component(
        mixture, FITTED + 1, _FIRST_GUESS_SHARE, _DEFENSIVE_DF, first_guess[0], np.diag(first_guess[1])
    )
    components = int(np.clip(size / _POINTS_PER_COMPONENT, 2, FITTED - _SPARE_LANES))
    for k, seed in enumerate(_spread_out(points / np.sqrt(np.diag(covariance)), weights, components, rng)):
        set_component(mixture, k, 1 / components, _DEFENSIVE_DF, points[seed], floor.copy())
    scratch = np.empty((d + 1, d))
    for _ in range(_EM_STEPS):
        moments = empty_moments(d)
        accumulate(mixture, points, weights * size, moments)
        refit(mixture, moments, floor, scratch)
    return {"mixture": mixture, "moments": moments, "floor": floor}


def _spread_out(points: np.ndarray, weights: np.ndarray, count: int, rng: np.random.Generator) -> list[int]:
    """k-means++ seeding, which gives an outlying mode a component of its own."""
    columns = np.ascontiguousarray(points.T)
    distances, seeds = np.full(len(points), 1e6), []
    for uniform in rng.random(count):
        cumulative = np.cumsum(weights * distances)
        seeds.append(int(np.searchsorted(cumulative, uniform * cumulative[-1])))
        distances = np.minimum(distances, np.square(columns - columns[:, seeds[-1], None]).sum(axis=0))
    return seeds
