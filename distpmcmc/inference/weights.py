"""Arithmetic on importance weights."""

import math

import numpy as np


def effective_size(weights: np.ndarray) -> float:
    total = weights.sum()
    return float(total**2 / np.square(weights).sum()) if total else 0.0


def normalised(log_weights: np.ndarray) -> np.ndarray:
    peak = log_weights.max(initial=-np.inf)
    if peak == -np.inf:
        return np.zeros(len(log_weights))
    weights = np.exp(log_weights - peak)
    return weights / weights.sum()


def log_sum(log_weights: np.ndarray) -> float:
    peak = float(log_weights.max(initial=-np.inf))
    return peak + math.log(np.exp(log_weights - peak).sum()) if math.isfinite(peak) else peak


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
    # einsum, because a threaded BLAS may round differently from one worker to the next.
    mean = np.einsum("n,ni->i", weights, points)
    centred = points - mean
    covariance = np.einsum("ni,nj->ij", centred * weights[:, None], centred)
    return mean, covariance + np.diag(np.diag(covariance) * 1e-6 + 1e-20)
