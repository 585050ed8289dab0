"""The independence proposal: a mixture of up to 16 multivariate Student-t components, one in each lane.

The components describe w, which is z with its margins made normal.
"""

import math
from typing import NamedTuple

import numpy as np

from distpmcmc.inference.linear_algebra import cholesky
from distpmcmc.inference.moves.margins import Margins, interpolate, unchanged
from distpmcmc.kernels.core.jit import inline, kernel
from distpmcmc.kernels.core.simd import LANES, Vec, fma, largest, load, splat, total
from distpmcmc.kernels.core.vector_math import exp, log

# The last two lanes hold defensive components (Hesterberg 1995), which no fit moves.
FITTED = LANES - 2
MOST_DF = 26


class Mixture(NamedTuple):
    """The last axis of each array is the component."""

    share: np.ndarray
    df: np.ndarray
    log_constant: np.ndarray  # of the density, with the share
    mean: np.ndarray  # (d, component)
    factor: np.ndarray  # (d, d, component): the lower Cholesky factor of the scale matrix
    inverse: np.ndarray  # of that factor
    margins: Margins


def fitted_df(d: int, explores: bool) -> float:
    """Fewer degrees of freedom give safer tails, and waste more draws in them, the more so as d grows."""
    return float(min(max(d, 5) if explores else d + 6, MOST_DF))


def empty_mixture(d: int, margins: Margins | None = None) -> Mixture:
    matrices = np.zeros((d, d, LANES)), np.zeros((d, d, LANES))
    return Mixture(
        np.zeros(LANES),
        np.ones(LANES),
        np.full(LANES, -np.inf),
        np.zeros((d, LANES)),
        *matrices,
        margins or unchanged(),
    )


@kernel
def set_component(
    mixture: Mixture, k: int, share: float, df: float, mean: np.ndarray, scale: np.ndarray
) -> None:
    """`df` must be whole, and at most MOST_DF. `scale` is overwritten."""
    d = len(mean)
    while not cholesky(scale, d):  # rounding error only, and any proposal is valid
        for i in range(d):
            for j in range(d):
                scale[i, j] = i == j
    constant = math.lgamma((df + d) / 2) - math.lgamma(df / 2) - 0.5 * d * math.log(math.pi * df)
    for i in range(d):
        mixture.mean[i, k] = mean[i]
        constant -= math.log(scale[i, i])
        for j in range(i + 1):
            mixture.factor[i, j, k] = scale[i, j]
            rest = 1.0 if i == j else 0.0
            for m in range(j, i):
                rest -= scale[i, m] * mixture.inverse[m, j, k]
            mixture.inverse[i, j, k] = rest / scale[i, i]
    mixture.share[k], mixture.df[k] = share, df
    mixture.log_constant[k] = constant + math.log(share)


@inline
def component_logs(mixture: Mixture, w: np.ndarray) -> Vec:
    """Each component's log constant - (df + d) / 2 log(1 + |inverse (w - mean)|² / df)."""
    d = len(w)
    distance = splat(0.0)
    for i in range(d):
        whitened = splat(0.0)
        for j in range(i + 1):
            offset = w[j] - load(mixture.mean, j * LANES)
            whitened = fma(load(mixture.inverse, (i * d + j) * LANES), offset, whitened)
        distance = fma(whitened, whitened, distance)
    df = load(mixture.df, 0)
    return fma(log(distance / df + 1.0), (df + d) * -0.5, load(mixture.log_constant, 0))


@kernel
def log_densities(mixture: Mixture, points: np.ndarray, out: np.ndarray, w: np.ndarray) -> None:
    """log q(z) for points over (point, coordinate). `w` is scratch space for one."""
    margins = mixture.margins
    for n in range(len(points)):
        jacobian = 1.0
        for j in range(len(margins.z)):
            w[j], slope = interpolate(points[n, j], margins.z[j], margins.w[j])
            jacobian *= slope
        logs = component_logs(mixture, w if len(margins.z) else points[n])
        peak = largest(logs)
        out[n] = peak + math.log(jacobian * total(exp(logs - peak)))


@inline
def draw(mixture: Mixture, uniform: float, normals: np.ndarray, z: np.ndarray) -> None:
    """w = mean + factor ε √(df / χ²) for the component that the uniform picks. Uses d + df normals."""
    d, k, reached = len(z), 0, mixture.share[0]
    while uniform > reached and k < LANES - 1:
        k += 1
        reached += mixture.share[k]
    chi_square = 0.0
    for i in range(int(mixture.df[k])):
        chi_square += normals[d + i] ** 2
    stretch = math.sqrt(mixture.df[k] / chi_square)
    for i in range(d):
        step = 0.0
        for j in range(i + 1):
            step += mixture.factor[i, j, k] * normals[j]
        z[i] = mixture.mean[i, k] + stretch * step
    for j in range(len(mixture.margins.z)):
        z[j], _ = interpolate(z[j], mixture.margins.w[j], mixture.margins.z[j])
