"""Arithmetic on importance weights."""

import math
from typing import NamedTuple

import numpy as np

from distpmcmc.kernels.core.jit import kernel
from distpmcmc.kernels.core.simd import LANES, fma, largest, load, padded, splat, store, total
from distpmcmc.kernels.core.vector_math import at_least, exp


class Weights(NamedTuple):
    values: np.ndarray  # which sum to 1, unless all are 0
    power: float  # to which they were raised
    size: float  # effective


def effective_size(weights: np.ndarray) -> float:
    whole = weights.sum()
    return float(whole**2 / np.square(weights).sum()) if whole else 0.0


def log_sum(log_weights: np.ndarray) -> float:
    peak = float(log_weights.max(initial=-np.inf))
    return peak + math.log(np.exp(log_weights - peak).sum()) if math.isfinite(peak) else peak


def tempered(log_weights: np.ndarray, size: float = 0.0) -> Weights:
    """Raised to about the highest power, up to 1, that leaves this effective size."""
    count = len(log_weights)
    logs, values = np.empty((2, padded(count)))
    logs[:count], logs[count:] = log_weights, -np.inf
    return Weights(values[:count], *_temper(logs, float(size), values))


@kernel
def _temper(logs: np.ndarray, size: float, out: np.ndarray) -> tuple[float, float]:
    peaks, finite = splat(-1e308), 0
    for i in range(0, len(logs), LANES):
        peaks = at_least(load(logs, i), peaks)
    for value in logs:
        finite += value > -np.inf
    peak, size, power = largest(peaks), min(size, finite / 3), 1.0
    while True:
        sums, squares = splat(0.0), splat(0.0)
        for i in range(0, len(logs), LANES):
            weight = exp((load(logs, i) - peak) * power)
            store(out, i, weight)
            sums, squares = sums + weight, fma(weight, weight, squares)
        whole = max(total(sums), 1.0)  # the peak's own weight, if there is one
        reached = total(sums) ** 2 / max(total(squares), 1.0)
        if not (reached < size and power > 1e-300):
            break
        power *= 0.8 if reached > size / 4 else 0.5 if power > 1e-3 else 0.1
    for i in range(0, len(logs), LANES):
        store(out, i, load(out, i) * (1 / whole))
    return power, reached


def systematic_counts(weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """How many of `count` draws each point gets."""
    cumulative = weights.cumsum()
    ends = (cumulative * (count / cumulative[-1]) + rng.random()).astype(np.int64)
    ends[1:] -= ends[:-1].copy()
    return ends


def mean_and_covariance(points: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    # einsum, because a threaded BLAS may round differently from one worker to the next.
    columns = points.T.copy()
    mean = np.einsum("n,in->i", weights, columns)
    columns -= mean[:, None]
    covariance = np.einsum("in,jn->ij", columns * weights, columns)
    diagonal = covariance.reshape(-1)[:: len(mean) + 1]
    diagonal += diagonal * 1e-6 + 1e-20
    return mean, covariance
