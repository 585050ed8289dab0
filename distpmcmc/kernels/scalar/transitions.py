"""The sum over a grid's sources for each of 16 targets, which is where a grid spends most of its time.

Positions are scaled so that the transition's density is 2^-distance², and weights are logarithms to base 2.
All is float32.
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
    largest,
    load,
    outside_of,
    reinterpret,
    splat,
    store,
    where,
)
from distpmcmc.kernels.core.vector_math import at_least

BITS = 1 / math.log(2)  # in a nat
SCALED_SD = math.sqrt(0.5 * BITS)  # the process sd
_NEGLIGIBLE = 72.0  # bits below the largest term at which a sum drops one: time, against a bias of that order
MEANS, LOG2_WEIGHTS, NUMBERS = range(3)  # rows of the sources, which have a column each
_MANTISSA, _EXPONENT_BIAS = 2.0**23, 127
_LOG2_MEAN_EXCESS = math.log2(0.5 * BITS**2)  # of ∫ (1 + u) 2^-u du over (0, 1)


@inline
def gather_within_reach(sources: np.ndarray, count: int, targets: Vec, near: np.ndarray) -> int:
    """Copy to `near` the sources that can matter to these targets, which are in order. Returns their count.

    Under a drift with a hump they lie in two stretches, one on each side of it.
    """
    low, high = lane(targets, 0), lane(targets, LANES - 1)
    top = splat(np.float32(-np.inf))
    for i in range(0, count, LANES):
        top = at_least(_at_nearest(sources, i, low, high), top)
    floor, copied = largest(top) - np.float32(_NEGLIGIBLE), 0
    for i in range(0, count, LANES):
        first, last = outside_of(_at_nearest(sources, i, low, high) < floor)
        if first < last:
            store(near[MEANS], copied, load(sources[MEANS], i + first))
            store(near[LOG2_WEIGHTS], copied, load(sources[LOG2_WEIGHTS], i + first))
            store(near[NUMBERS], copied, convert(lane_numbers() + (i + first), np.float32))
            copied += last - first
    return copied


@inline
def _at_nearest(sources: np.ndarray, i: int, low: float, high: float) -> Vec:
    mean = load(sources[MEANS], i)
    gap = at_least(at_least(low - mean, mean - high), 0.0)
    return load(sources[LOG2_WEIGHTS], i) - gap * gap


@inline
def sum_transitions(
    sources: np.ndarray, count: int, targets: Vec, dither: Vec, sums: np.ndarray
) -> tuple[Vec, Vec]:
    """An unbiased estimate of Σ_i w_i 2^-(target - f_i)², as an exponent of 2 and a factor.

    Writing y into a float's bits gives L(y), which is linear between the whole powers of 2 (Schraudolph
    1999). For a uniform `dither` u, the mean of L(y + u) 2^-u is 2^y times a known constant, and its standard
    deviation is 2%. `sums` (source, lane) gets the factor's running sum.
    """
    means, log2_weights, top = sources[MEANS], sources[LOG2_WEIGHTS], splat(np.float32(-np.inf))
    for i in range(np.uint64(count)):
        distance = targets - means[i]
        term = fma(distance, distance * -1.0, log2_weights[i])
        store(sums, i * np.uint64(LANES), term)
        top = at_least(term, top)
    whole, origin = splat(np.float32(0)), (dither + _EXPONENT_BIAS) * _MANTISSA
    for i in range(0, count * LANES, LANES):
        bits = at_least(fma(load(sums, i) - top, _MANTISSA, origin), _MANTISSA)
        whole += reinterpret(convert(bits, np.int32), np.float32)
        store(sums, i, whole)
    return top - (dither + _LOG2_MEAN_EXCESS), whole


@inline
def first_reaching(sums: np.ndarray, count: int, threshold: Vec) -> Vec:
    """The source at which each lane's running sum reaches the threshold."""
    source = splat(np.int32(0))
    for i in range(0, (count - 1) * LANES, LANES):
        source += where(load(sums, i) < threshold, splat(np.int32(1)), 0)
    return source
