"""The two steps of weighted expectation-maximisation for the mixture (Cappé and others 2008)."""

import math
from typing import NamedTuple

import numpy as np

from distpmcmc.inference.moves.mixture import FITTED, Mixture, component_logs, set_component
from distpmcmc.kernels.core.jit import kernel
from distpmcmc.kernels.core.simd import LANES, fma, largest, load, store, total
from distpmcmc.kernels.core.vector_math import exp

# Shares follow the weights to this power, since neglecting a small mode costs more than favouring it.
_SHARE_POWER = 0.85
# A component with this many points is widened by a quarter of a typical one. That fades with the square of
# their number, or the spread between modes would blur a thin ridge within one. It is also scaled down to the
# component's own size, at most e-fold for every so many points, or no narrow mode could be climbed.
_FEW_POINTS, _POINTS_PER_FOLD = 4.0, 2.0


class Moments(NamedTuple):
    """Weighted sums over points. The last axis of each field is the component."""

    weight: np.ndarray
    squared_weight: np.ndarray
    first: np.ndarray  # (d, component), of z
    second: np.ndarray  # (d, d, component), of z zᵀ; only the lower triangle counts


def empty_moments(d: int) -> Moments:
    return Moments(np.zeros(LANES), np.zeros(LANES), np.zeros((d, LANES)), np.zeros((d, d, LANES)))


@kernel
def accumulate(mixture: Mixture, points: np.ndarray, weights: np.ndarray, moments: Moments) -> None:
    """The E step: share each point among the components by their densities. Points are added in order."""
    d = points.shape[1]
    for n in range(len(points)):
        z = points[n]
        logs = component_logs(mixture, z)
        shares = exp(logs - largest(logs))
        shares *= weights[n] / total(shares)
        store(moments.weight, 0, load(moments.weight, 0) + shares)
        store(moments.squared_weight, 0, fma(shares, weights[n], load(moments.squared_weight, 0)))
        for i in range(d):
            weighted = shares * z[i]
            store(moments.first, i * LANES, load(moments.first, i * LANES) + weighted)
            for j in range(i + 1):
                at = (i * d + j) * LANES
                store(moments.second, at, fma(weighted, z[j], load(moments.second, at)))


@kernel
def refit(
    mixture: Mixture,
    moments: Moments,
    df: float,
    typical: np.ndarray,
    shrinkage: float,
    mean: np.ndarray,
    scale: np.ndarray,
) -> None:
    """The M step for the fitted components, which share what the defensive ones leave.

    Each covariance is shrunk towards `typical`, which counts as `shrinkage` points. `mean` (d) and
    `scale` (d, d) are scratch space.
    """
    d, available, mass = len(typical), 1.0, 0.0
    for k in range(LANES):
        if k >= FITTED:
            available -= mixture.share[k]
        elif moments.weight[k] > 0:
            mass += moments.weight[k] ** _SHARE_POWER
    for k in range(FITTED if mass > 0 else 0):
        weight = moments.weight[k]
        if not weight > 0:
            mixture.share[k], mixture.log_constant[k] = 0.0, -np.inf
            continue
        points = weight * weight / max(moments.squared_weight[k], 1e-300)
        trust = points / (points + shrinkage + 1e-300)
        size = 0.0
        for i in range(d):
            mean[i] = moments.first[i, k] / weight
            size += (moments.second[i, i, k] / weight - mean[i] ** 2) / (typical[i, i] * d)
        size = min(max(size, math.exp(-points / _POINTS_PER_FOLD), 1e-12), 1.0)
        widening = 1 - trust + size * (_FEW_POINTS / (points + _FEW_POINTS)) ** 2
        for i in range(d):
            for j in range(i + 1):
                covariance = moments.second[i, j, k] / weight - mean[i] * mean[j]
                scale[i, j] = trust * covariance + widening * typical[i, j]
        set_component(mixture, k, available * weight**_SHARE_POWER / mass, df, mean, scale)
