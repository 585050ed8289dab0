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
_TOGETHER = 4  # sources in a turn of the loops, which would otherwise wait for each sum and maximum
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
            store(near[NUMBERS], copied, load(sources[NUMBERS], i + first))
            copied += last - first
    store(near[MEANS], copied, 0.0)
    store(near[LOG2_WEIGHTS], copied, -np.inf)
    store(near[NUMBERS], copied, near[NUMBERS, 0])
    return (copied + _TOGETHER - 1) & -_TOGETHER


@inline
def _at_nearest(sources: np.ndarray, i: int, low: float, high: float) -> Vec:
    mean = load(sources[MEANS], i)
    gap = at_least(at_least(low - mean, mean - high), 0.0)
    return load(sources[LOG2_WEIGHTS], i) - gap * gap


@inline
def sum_transitions(
    sources: np.ndarray, count: int, targets: Vec, dither: Vec, terms: np.ndarray
) -> tuple[Vec, Vec]:
    """An unbiased estimate of Σ_i w_i 2^-(target - f_i)², as an exponent of 2 and a factor.

    Writing y into a float's bits gives L(y), which is linear between the whole powers of 2 (Schraudolph
    1999). For a uniform `dither` u, the mean of L(y + u) 2^-u is 2^y times a known constant, and its standard
    deviation is 2%. `terms` (source, lane) gets the factor's terms.
    """
    top = splat(np.float32(-np.inf))
    for i in range(0, count, _TOGETHER):
        first = at_least(_log_term(sources, i, targets, terms), _log_term(sources, i + 1, targets, terms))
        rest = at_least(_log_term(sources, i + 2, targets, terms), _log_term(sources, i + 3, targets, terms))
        top = at_least(at_least(first, rest), top)
    whole, origin = splat(np.float32(0)), (dither + _EXPONENT_BIAS) * _MANTISSA
    for i in range(0, count, _TOGETHER):
        first = _term(terms, i, top, origin) + _term(terms, i + 1, top, origin)
        whole += first + (_term(terms, i + 2, top, origin) + _term(terms, i + 3, top, origin))
    return top - (dither + _LOG2_MEAN_EXCESS), whole


@inline
def _log_term(sources: np.ndarray, i: int, targets: Vec, terms: np.ndarray) -> Vec:
    distance = targets - sources[MEANS, np.uint64(i)]
    term = fma(distance, distance * -1.0, sources[LOG2_WEIGHTS, np.uint64(i)])
    store(terms, i * LANES, term)
    return term


@inline
def _term(terms: np.ndarray, i: int, top: Vec, origin: Vec) -> Vec:
    bits = at_least(fma(load(terms, i * LANES) - top, _MANTISSA, origin), _MANTISSA)
    term = reinterpret(convert(bits, np.int32), np.float32)
    store(terms, i * LANES, term)
    return term


@inline
def first_reaching(sources: np.ndarray, count: int, terms: np.ndarray, threshold: Vec) -> Vec:
    """The number of the source at which each lane's running sum of terms reaches the threshold."""
    numbers, reached = sources[NUMBERS], splat(np.float32(0))
    chosen = splat(numbers[0])
    for i in range(0, count, 2):
        first = load(terms, i * LANES)
        chosen = where(reached < threshold, numbers[np.uint64(i)], chosen)
        chosen = where(reached + first < threshold, numbers[np.uint64(i + 1)], chosen)
        reached += first + load(terms, (i + 1) * LANES)
    return convert(chosen, np.int32)
