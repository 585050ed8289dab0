"""Integrating x0 out under its normal prior, on a randomly shifted grid of logistic quantiles.

That is nearly a quadrature, finds every preimage of the first state, and has bounded weights.
"""

import math

import numpy as np

from distpmcmc.kernels.core.jit import inline
from distpmcmc.kernels.core.simd import (
    LANES,
    Vec,
    convert,
    fma,
    lane,
    lane_numbers,
    load,
    splat,
    store,
    where,
)
from distpmcmc.kernels.core.streams import as_uniform, random_bits
from distpmcmc.kernels.core.vector_math import LOG_TWO_PI, at_least, at_most, log32
from distpmcmc.kernels.scalar.batch import Layout
from distpmcmc.kernels.scalar.observations import Noise

# More points cost time. Fewer miss the narrow mode of x0 on the steep side of a drift's hump.
_POINTS_PER_SD = 12.0
_FEWEST_POINTS = 32
USUAL_MOST_POINTS = 128  # 0.03 prior sd apart at the centre


def most_points(particles: int) -> int:
    return max(USUAL_MOST_POINTS, int(_FEWEST_POINTS * math.sqrt(particles)))


@inline
def points_needed(narrowness: Vec, resolution: float, most: int) -> Vec:
    """As float32, where x0's prior sd is `narrowness` times the sd to which f(x0) is known."""
    wanted = at_most(at_least(narrowness * _POINTS_PER_SD, _FEWEST_POINTS) * resolution, most)
    return convert(convert(wanted, np.int32), np.float32)


@inline
def x0_point(rank: Vec, count: Vec, shift: Vec) -> tuple[Vec, Vec]:
    """z = logit((rank + shift) / count), and the log of its normal over its logistic density. All float32."""
    below, above = log32((rank + shift) / count), log32((count - rank - shift) / count)
    z = below - above
    return z, fma(z * z, -0.5, -0.5 * LOG_TWO_PI) - (below + above)


@inline
def equalise(log_weights: np.ndarray, count: int) -> None:
    """Lanes past the last particle weigh nothing."""
    for i in range(0, count, LANES):
        store(log_weights, i, where(lane_numbers() < count - i, splat(0.0), -np.inf))


@inline
def start(
    layout: Layout,
    x: np.ndarray,
    stream: np.ndarray,
    noise: Noise,
    count: int,
    log_weights: np.ndarray,
    x0s: np.ndarray,
) -> None:
    """Lay `count` weighted values of x0 across the lanes, in `x` and in `x0s`."""
    equalise(log_weights, count)
    shift = splat(lane(as_uniform(random_bits(stream)), 0))
    for i in range(0, count, LANES):
        x0 = splat(noise.x0)
        if layout.x0_sd > 0:
            rank = convert(at_most(lane_numbers() + i, count - 1), np.float32)
            z, log_weight = x0_point(rank, splat(np.float32(count)), shift)
            x0 = fma(convert(z, np.float64), layout.x0_sd, x0)
            store(log_weights, i, load(log_weights, i) + convert(log_weight, np.float64))
        store(x, i, x0)
        store(x0s, i, x0)
