"""Through a last run of zeros a population may fall without limit, where no grid could follow it.

So the states are split in two strata by s(x) = logistic((x - floor) / width). The grid integrates s times the
filtering density, and a bootstrap particle filter integrates the lower tail, 1 - s times it. After the last
observation, the floor is above every state and there is no grid.
"""

import math

import numpy as np

from distpmcmc.kernels.core.jit import inline
from distpmcmc.kernels.core.resampling import gather, stratified
from distpmcmc.kernels.core.simd import LANES, Vec, fma, lane, largest, load, splat, sqrt, store, total
from distpmcmc.kernels.core.streams import normal_pair, random_bits
from distpmcmc.kernels.core.vector_math import at_least, at_most, power_of_two
from distpmcmc.kernels.scalar.observations import Noise, Observations, softplus_excess
from distpmcmc.kernels.scalar.transitions import BITS, SCALED_SD

# The floor's width in process sd. A sharper floor needs closer nodes, and a softer one a longer grid.
_WIDTH = 1.5
_CLEARANCE = 4  # below the lowest level. More makes grids longer; less leaves more to the noisier particles


@inline
def floor_of(data: Observations, noise: Noise) -> tuple[Vec, Vec]:
    """Its middle, where a zero is all but certain, and its width."""
    width = _WIDTH * sqrt(noise.process_var)
    return data.lowest - _CLEARANCE - 2 * width, width


@inline
def log_share(height: Vec) -> Vec:
    """log s(x) for a scaled x - floor, in float32. The opposite height gives log (1 - s(x))."""
    widths = height * (1 / (_WIDTH * SCALED_SD))
    return at_most(widths, 0.0) - softplus_excess(widths)


@inline
def choose_sources(
    means: np.ndarray,
    log2_weights: np.ndarray,
    sources: int,
    floor: float,
    count: int,
    stream: np.ndarray,
    scratch: np.ndarray,
    ends: np.ndarray,
    ancestors: np.ndarray,
) -> float:
    """Draw `count` ancestors in proportion to v_i = w_i (1 - s(f_i)), and return log (Σ v / count).

    Leaves their means f_i in `scratch`. The means and the floor are scaled, and all arrays are (particle,).
    """
    top, sums = splat(np.float32(-1e30)), splat(np.float32(0))
    for i in range(0, sources, LANES):
        store(scratch, i, fma(log_share(floor - load(means, i)), BITS, load(log2_weights, i)))
        top = at_least(load(scratch, i), top)
    peak = largest(top)
    for i in range(0, sources, LANES):
        store(scratch, i, power_of_two(load(scratch, i) - peak))
        sums += load(scratch, i)
    whole = np.float64(total(sums))
    store(scratch, sources, 0.0)
    stratified(scratch, sources, whole, count, lane(random_bits(stream), 0), ends, ancestors)
    gather(means, ancestors, count, scratch)
    return peak / BITS + math.log(whole / count)


@inline
def move_in_tail(mean: Vec, floor: float, stream: np.ndarray) -> tuple[Vec, Vec]:
    """x ~ N(f, q), scaled like the mean, and the log of the weight (1 - s(x)) / (1 - s(f))."""
    state = fma(normal_pair(stream)[0], SCALED_SD, mean)
    return state, log_share(floor - state) - log_share(floor - mean)
