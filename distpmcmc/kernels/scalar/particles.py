"""The bootstrap and adapted particle filters, with a particle in each lane."""

import math
from typing import NamedTuple

import numpy as np

from distpmcmc.kernels.core.jit import inline, kernel
from distpmcmc.kernels.core.resampling import exponentiate, gather, stratified
from distpmcmc.kernels.core.simd import (
    LANES,
    aligned_zeros,
    convert,
    fma,
    lane,
    largest,
    load,
    padded,
    splat,
    store,
    where,
)
from distpmcmc.kernels.core.streams import as_uniform, fill_normal, random_bits
from distpmcmc.kernels.core.vector_math import at_least, at_most, exp, log
from distpmcmc.kernels.scalar.batch import Batch, Problem, load_one
from distpmcmc.kernels.scalar.drift import evaluate, growth
from distpmcmc.kernels.scalar.history import History, record, save_run
from distpmcmc.kernels.scalar.initial import USUAL_MOST_POINTS, equalise, start
from distpmcmc.kernels.scalar.observations import (
    GAUSSIAN,
    LEVEL,
    RELATIVE_PRECISION,
    STUDENT,
    Noise,
    log_normaliser,
    log_shape,
    precision_at_data,
)

RESAMPLE_BELOW = 0.8  # the paper's threshold on the effective share of particles
_EVEN_ENOUGH = 0.96  # log weights within this range cannot fall below that threshold
# Where a Gaussian only approximates the observation density, a share of the particles ignores the twist,
# which bounds the weights (a defensive mixture). The share adds noise at every step, so it shrinks on long
# series, to this many such steps in a path.
_DEFENSIVE_SHARE = 0.1
_DEFENSIVE_STEPS = 1.5
_EXTINCT = -1e100  # a fall stops here, because a population that has died out still explains its zeros
_NORMALS_AT_ONCE = 256  # more would leave the cache; fewer would cost a small filter a call at each step

# Rows of the buffers, which have a column for each particle. Resampling copies into a spare row.
_MEANS, _SPARE_MEANS, _LOG_WEIGHTS, _X0S, _SPARE_X0S = _REALS = range(5)  # f(x), and where each path starts
_WEIGHTS, _NORMALS = _SINGLES = range(2)
_OFFSPRING_ENDS, _ANCESTORS = _INDICES = range(2)


class Particles(NamedTuple):
    """The states themselves are at the start of the drift's memory."""

    size: int
    is_adapted: bool
    reals: np.ndarray
    singles: np.ndarray  # float32
    indices: np.ndarray  # int32


def width_for(count: int) -> int:
    """The most states that a run holds at one step."""
    return padded(max(count, USUAL_MOST_POINTS))


def particles_for(count: int, is_adapted: bool) -> Particles:
    # Normals come 32 at a time, and rows should not share cache sets.
    row = max(width_for(count), _NORMALS_AT_ONCE) + 3 * LANES
    layouts = ((_REALS, np.float64), (_SINGLES, np.float32), (_INDICES, np.int32))
    return Particles(
        count, is_adapted, *(aligned_zeros(len(rows) * row, kind).reshape(-1, row) for rows, kind in layouts)
    )


@kernel
def run_particles(problem: Problem, pf: Particles, batch: Batch, history: History) -> None:
    """The product of the mean weights at each resampling and at the end, and one particle's ancestry.

    The twist ψ_t is 1, or a Gaussian like the observation density g_t. With ψ̃_t(x) = ∫ N(x'; f_t(x), q)
    ψ_t(x') dx', each step

    1. multiplies the weights by ψ̃_t(x), and resamples if they are uneven;
    2. draws x' from N(x'; f_t(x), q) ψ_t(x') / ψ̃_t(x);
    3. multiplies the weights by g_t(x') / ψ_t(x').
    """
    for i in range(len(batch.rows)):
        loglik, x0, chosen = _filter(problem, pf, load_one(problem, batch, i), history)
        save_run(batch, i, problem.data.log_unit, loglik, x0, chosen, history)


@inline
def _filter(problem: Problem, pf: Particles, noise: Noise, history: History) -> tuple[float, float, int]:
    """The log estimate; and the x0 and final index of one sampled path."""
    data, stream, x = problem.data, problem.stream, problem.drift.memory
    means, spare_means, log_weights = pf.reals[_MEANS], pf.reals[_SPARE_MEANS], pf.reals[_LOG_WEIGHTS]
    x0s, spare_x0s = pf.reals[_X0S], pf.reals[_SPARE_X0S]
    weights, ends, ancestors = pf.singles[_WEIGHTS], pf.indices[_OFFSPRING_ENDS], pf.indices[_ANCESTORS]
    integrates_x0, width = problem.layout.x0_sd > 0, (pf.size + LANES - 1) // LANES * LANES
    count = max(pf.size, USUAL_MOST_POINTS) if integrates_x0 else pf.size
    start(problem.layout, problem.drift.memory, problem.stream, noise, count, log_weights, x0s)
    loglik = log_normaliser(data, noise)
    factor = 1.0  # gathers the mean weights and the twist's constants, to save a log at each step
    used = drawn = 0  # normals

    for t in range(1, data.steps + 1):
        record(history, t - 1, np.int64(0), count, x, log_weights)
        precision = precision_at_data(data, noise, t) if pf.is_adapted else 0.0
        shrink = 1 / (1 + precision * noise.process_var)
        # An approximate twist may be far too sure of an outlier to choose among particles.
        quadratic = -0.5 * precision * shrink if data.family == GAUSSIAN else 0.0
        peak, lowest = _weigh_first_stage(problem, t, count, quadratic, means, log_weights)
        if not math.isfinite(peak):
            return -np.inf, noise.x0, 0
        resamples = count != pf.size
        if resamples or peak - lowest > _EVEN_ENOUGH:
            weight_sum, square_sum = exponentiate(log_weights, peak, count, weights)
            resamples = resamples or weight_sum**2 < RESAMPLE_BELOW * count * square_sum
        if resamples:
            loglik, factor = loglik + peak, factor * weight_sum / count
            stratified(weights, count, weight_sum, pf.size, lane(random_bits(stream), 0), ends, ancestors)
            count = pf.size
            gather(means, ancestors, count, spare_means)
            means, spare_means = spare_means, means
            if integrates_x0:
                gather(x0s, ancestors, count, spare_x0s)
                x0s, spare_x0s = spare_x0s, x0s
            equalise(log_weights, count)
        factor *= math.sqrt(shrink)
        if factor < 1e-140:
            loglik, factor = loglik + math.log(factor), 1.0
        for i in range(count if len(history.parents) else 0):
            history.parents[t, i] = ancestors[i] if resamples else i
        if used + width > drawn:  # a small filter draws for many steps at once
            used, drawn = 0, max(width, min(_NORMALS_AT_ONCE, (data.steps + 1 - t) * width))
            fill_normal(stream, pf.singles[_NORMALS], drawn)
        _move(problem, pf, noise, t, precision, means, pf.singles[_NORMALS, used:], log_weights)
        used += width

    record(history, data.steps, np.int64(0), count, x, log_weights)
    top = splat(-np.inf)
    for i in range(0, count, LANES):
        top = at_least(load(log_weights, i), top)
    weight_sum, _ = exponentiate(log_weights, largest(top), count, weights)
    loglik += largest(top) + math.log(factor * weight_sum / count)
    if not math.isfinite(loglik):
        return -np.inf, noise.x0, 0
    stratified(weights, count, weight_sum, np.int64(1), lane(random_bits(stream), 0), ends, ancestors)
    return loglik, x0s[ancestors[0]], ancestors[0]


@inline
def _weigh_first_stage(
    problem: Problem, t: int, count: int, quadratic: float, means: np.ndarray, log_weights: np.ndarray
) -> tuple[float, float]:
    """Fill `means` with f_t(x), and add log ψ̃_t(x) but for its constant. Overflow weighs nothing.

    Returns the highest and lowest log weight.
    """
    drift, level, offset = problem.drift, problem.data.table[LEVEL, t], problem.offsets[t - 1, 0]
    evaluate(drift, count)
    top, bottom = splat(-np.inf), splat(np.inf)
    for i in range(0, count, LANES):
        mean = load(drift.memory, i) + growth(drift, i) + offset
        if problem.data.family != GAUSSIAN:
            mean = where(mean < _EXTINCT, _EXTINCT, mean)
        updated = at_least(fma((mean - level) * quadratic, mean - level, load(log_weights, i)), -np.inf)
        store(means, i, mean)
        store(log_weights, i, updated)
        top, bottom = at_least(updated, top), at_most(updated, bottom)
    return largest(top), -largest(0.0 - bottom)


@inline
def _move(
    problem: Problem,
    pf: Particles,
    noise: Noise,
    t: int,
    precision: float,
    means: np.ndarray,
    normals: np.ndarray,
    log_weights: np.ndarray,
) -> None:
    data, q = problem.data, noise.process_var
    level, shrink = data.table[LEVEL, t], 1 / (1 + precision * q)
    sd, pull = math.sqrt(shrink * q), (1 - shrink) * level
    if data.family == GAUSSIAN:  # then g_t / ψ_t is g_t or constant
        quadratic = 0.5 * (precision - precision_at_data(data, noise, t))
        for i in range(0, pf.size, LANES):
            x = fma(load(means, i), shrink, fma(convert(load(normals, i), np.float64), sd, pull))
            store(problem.drift.memory, i, x)
            store(log_weights, i, fma((x - level) * quadratic, x - level, load(log_weights, i)))
        return
    share = min(_DEFENSIVE_SHARE, np.inf if data.family == STUDENT else _DEFENSIVE_STEPS / data.steps)
    for i in range(0, pf.size, LANES):
        mean, normal = load(means, i), convert(load(normals, i), np.float64)
        x, updated = fma(normal, math.sqrt(q), mean), load(log_weights, i)
        if pf.is_adapted:
            x = where(
                as_uniform(random_bits(problem.stream)) < share, x, fma(mean, shrink, fma(normal, sd, pull))
            )
            # The twisted transition's density over the plain one's, times the constant already counted.
            log_ratio = ((mean - level) * shrink * (mean - level) - (x - level) * (x - level)) * (
                0.5 * precision
            )
            mixture = log(fma(exp(log_ratio), 1 - share, share * math.sqrt(shrink)))
            updated -= where(log_ratio > 500.0, log_ratio + math.log(1 - share), mixture)
        if data.table[RELATIVE_PRECISION, t] > 0:
            updated += log_shape(data, noise, t, x, False)
        store(problem.drift.memory, i, x)
        store(log_weights, i, updated)
