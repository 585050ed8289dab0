"""Make each coordinate's margin normal before the mixture is fitted, as a Gaussian copula does.

A mixture needs components for every combination of skewed coordinates, which is too many beyond a few
dimensions. A rising map of each coordinate removes its skew, and straightens the bend between two variances
that share the noise.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from distpmcmc.inference.weights import mean_and_covariance
from distpmcmc.kernels.core.jit import inline, kernel

# The normal scores of the knots. More follow a margin more closely, and its noise too.
_SCORES = np.array([-2.3, -1.5, -0.75, 0.0, 0.75, 1.5, 2.3])
_PROBABILITIES = [NormalDist().cdf(score) for score in _SCORES]
_SHRINKAGE_POINTS = 60.0  # that pull the knots towards a straight line, and keep them apart


class Margins(NamedTuple):
    """Piecewise linear maps from z to w, over (coordinate, knot). With no rows, w is z."""

    z: np.ndarray
    w: np.ndarray


def unchanged() -> Margins:
    return Margins(np.empty((0, len(_SCORES))), np.empty((0, len(_SCORES))))


def fit_margins(points: np.ndarray, weights: np.ndarray, size: float) -> Margins:
    """From points whose weights sum to 1 and have this effective size."""
    d, (mean, covariance) = points.shape[1], mean_and_covariance(points, weights)
    straight = mean[:, None] + np.sqrt(np.diag(covariance))[:, None] * _SCORES
    quantiles = np.quantile(points, _PROBABILITIES, axis=0, weights=weights, method="inverted_cdf").T
    bent = straight + (quantiles - straight) * (size / (size + _SHRINKAGE_POINTS))
    margins, mapped, slopes = (
        Margins(np.ascontiguousarray(bent), straight),
        np.empty_like(points),
        np.empty_like(points),
    )
    map_points(margins, points, mapped, slopes)
    _, joint = mean_and_covariance(np.hstack([points, mapped]), weights)
    # A map also bends any straight ridge, so each must pay for its knots by Akaike's criterion.
    gains = np.einsum("n,ni->i", weights, np.log(slopes)) - len(_SCORES) / size

    def score(is_mapped: np.ndarray) -> float:
        chosen = np.arange(d) + d * is_mapped
        return float(gains[is_mapped].sum() - np.linalg.slogdet(joint[np.ix_(chosen, chosen)])[1] / 2)

    is_mapped = np.ones(d, bool)
    for j in np.argsort(gains, kind="stable"):
        without = is_mapped & (np.arange(d) != j)
        is_mapped = without if score(without) >= score(is_mapped) else is_mapped
    if score(is_mapped) <= score(np.zeros(d, bool)):
        return unchanged()
    return Margins(np.ascontiguousarray(np.where(is_mapped[:, None], bent, straight)), straight)


def normalise(margins: Margins, points: np.ndarray) -> np.ndarray:
    if not len(margins.z):
        return points
    mapped = np.empty_like(points)
    map_points(margins, points, mapped, np.empty_like(points))
    return mapped


@kernel
def map_points(margins: Margins, z: np.ndarray, w: np.ndarray, slopes: np.ndarray) -> None:
    """Fill w and dw/dz, over (point, coordinate)."""
    for n in range(len(z)):
        for j in range(len(margins.z)):
            w[n, j], slopes[n, j] = interpolate(z[n, j], margins.z[j], margins.w[j])


@inline
def interpolate(x: float, knots: np.ndarray, values: np.ndarray) -> tuple[float, float]:
    """The value and the slope. The outer pieces go on without end."""
    k = 0
    for inner in range(1, len(knots) - 1):
        k += x > knots[inner]
    slope = (values[k + 1] - values[k]) / (knots[k + 1] - knots[k])
    return values[k] + slope * (x - knots[k]), slope
