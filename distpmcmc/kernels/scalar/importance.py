"""The look ahead where lines describe the drift: importance sampling of whole paths from the twisted model.

The weights are then so even that resampling would gain nothing. Under a linear drift they are all equal, and
one path gives the Kalman filter's likelihood. Each lane has its own parameters.
"""

import math
from typing import NamedTuple

import numpy as np

from distpmcmc.kernels.core.jit import inline, kernel
from distpmcmc.kernels.core.simd import (
    LANES,
    Vec,
    aligned_zeros,
    convert,
    fma,
    largest,
    load,
    splat,
    sqrt,
    store,
    where,
)
from distpmcmc.kernels.core.streams import as_uniform, normal_pair, random_bits
from distpmcmc.kernels.core.vector_math import LOG_TWO_PI, at_least, at_most, exp, log, weight
from distpmcmc.kernels.scalar.batch import Batch, Problem, load_lanes, save_lanes, save_states
from distpmcmc.kernels.scalar.drift import evaluate, growth
from distpmcmc.kernels.scalar.initial import most_points, points_needed, x0_point
from distpmcmc.kernels.scalar.observations import LEVEL, RELATIVE_PRECISION, Noise
from distpmcmc.kernels.scalar.twisting import INFORMATION, PRECISION, STRIDE, fit_twist

_GROUP = 4  # paths drawn together, as two antithetic pairs: that cancels the leading term of the noise
# Whole paths are so much quieter than grids that a path serves for four particles. More cost time in
# proportion, and at this count the log-likelihood's sd is mostly below 0.1.
_PARTICLES_PER_GROUP = 16
_STEPS_PER_LOG = 8  # a product of more factors could underflow


class Paths(NamedTuple):
    """How many paths a run draws, and the buffers that it draws them in."""

    is_linear: bool
    groups: int
    resolution: float  # of x0's grid
    twist: np.ndarray  # (t = 0..T, twisting.STRIDE)
    states: np.ndarray  # (t = 0..T, path, lane), of the group in hand
    log_weights: np.ndarray  # (path, lane)
    path: np.ndarray  # (t = 0..T, lane): the one chosen so far
    x0_weights: np.ndarray  # (point, lane): their logs, and then their running sum


def paths_for(steps: int, particles: int, is_linear: bool) -> Paths:
    return Paths(
        is_linear=is_linear,
        groups=1 if is_linear else math.ceil(particles / _PARTICLES_PER_GROUP),
        resolution=math.sqrt(max(particles / LANES, 1)),
        twist=aligned_zeros((steps + 1) * STRIDE),
        states=aligned_zeros((steps + 1) * _GROUP * LANES),
        log_weights=aligned_zeros(_GROUP * LANES),
        path=aligned_zeros((steps + 1) * LANES),
        x0_weights=aligned_zeros(most_points(particles) * LANES),
    )


@kernel
def sample_paths(problem: Problem, work: Paths, batch: Batch) -> None:
    """The mean over paths of Π_t g_t(x_t) N(x_t; f_t(x_{t-1}), q) / N(x_t; μ_t, s_t²), and one of the paths.

    A step is drawn with s_t² = q / (1 + A_t q) and μ_t = f_t + s_t² (h_t - A_t f_t), the transition times the
    twist. A run's log-likelihood is NaN if lines do not describe its drift.
    """
    data, stream = problem.data, problem.stream
    size = 1 if work.is_linear else _GROUP
    uses_grid = problem.layout.x0_sd > 0 and not work.is_linear
    for first in range(0, len(batch.rows), LANES):
        noise = load_lanes(problem, batch, first, len(batch.rows) - 1)
        has_lines = fit_twist(problem, noise, work.is_linear, work.twist)
        if largest(has_lines) == 0:
            save_lanes(batch.logliks, batch.rows, first, splat(np.nan))
            continue
        shift = as_uniform(random_bits(stream))
        points, x0_peak = shift, noise.x0
        if uses_grid:
            points, x0_peak = _weigh_x0(problem, work, noise, shift, has_lines)
        peak, total, x0 = splat(-1e300), splat(0.0), noise.x0
        for _ in range(work.groups):
            if uses_grid:
                _draw_x0(problem, work, noise, points, shift, x0_peak)
            else:
                _start(problem, work, noise)
            _propagate(problem, work, noise, size)
            for i in range(0, size * LANES, LANES):  # each path replaces the chosen one by its share so far
                log_weight = at_least(load(work.log_weights, i), -np.inf)
                ratio = exp(at_most(log_weight - peak, peak - log_weight))
                own = where(log_weight > peak, 1.0, ratio)
                total = fma(total, where(log_weight > peak, ratio, 1.0), own)
                peak = at_least(log_weight, peak)
                is_chosen = convert(as_uniform(random_bits(stream)), np.float64) * total < own
                x0 = where(is_chosen, load(work.states, i), x0)
                for t in range(batch.paths.shape[1]):
                    state = load(work.states, _GROUP * LANES * t + i)
                    store(work.path, LANES * t, where(is_chosen, state, load(work.path, LANES * t)))
        normaliser = fma(log(noise.obs_var) + LOG_TWO_PI, -0.5 * data.observed, data.constant)
        loglik = peak + log(total * (1 / (size * work.groups))) + noise.power * normaliser
        save_lanes(
            batch.logliks, batch.rows, first, where(has_lines > 0.0, at_least(loglik, -np.inf), np.nan)
        )
        save_lanes(batch.x0s, batch.rows, first, x0 + data.log_unit)
        for t in range(batch.paths.shape[1]):
            save_states(batch, first, t, load(work.path, LANES * t) + data.log_unit)


@inline
def _twisted(twist: np.ndarray, t: int, variance: Vec) -> tuple[Vec, Vec, Vec]:
    """Shift, gain and shrink, where N(m, variance) ψ_t ∝ N(m + shift - gain m, shrink variance)."""
    precision = load(twist, STRIDE * t + PRECISION)
    shrink = 1.0 / fma(precision, variance, 1.0)
    return load(twist, STRIDE * t + INFORMATION) * variance * shrink, precision * variance * shrink, shrink


@inline
def _propagate(problem: Problem, work: Paths, noise: Noise, size: int) -> None:
    """Draw the group's paths from their x0, and add to their log weights all but g's constants."""
    drift, table, q = problem.drift, problem.data.table, noise.process_var
    transition, observation = -0.5 / q, noise.power * -0.5 / noise.obs_var
    log_shrinks, shrinks = splat(0.0), splat(1.0)
    for i in range(0, size * LANES, LANES):
        store(drift.memory, i, load(work.states, i))
    for t in range(1, problem.data.steps + 1):
        evaluate(drift, size * LANES)
        shift, gain, shrink = _twisted(work.twist, t, q)
        sd, level = sqrt(shrink * q), table[LEVEL, t]
        offset = load(problem.offsets, LANES * (t - 1)) - level
        quadratic = observation * table[RELATIVE_PRECISION, t]
        shrinks *= shrink
        if t % _STEPS_PER_LOG == 0 or t == problem.data.steps:
            log_shrinks, shrinks = log_shrinks + log(shrinks), splat(1.0)
        single, other = normal_pair(problem.stream)
        for i in range(0, size * LANES, LANES):
            normal, mean = convert(single, np.float64), load(drift.memory, i) + growth(drift, i) + offset
            single, other = other, 0.0 - single  # z1, z2, -z1, -z2
            step, error = fma(normal, sd, shift - gain * mean), fma(mean, shrink, fma(normal, sd, shift))
            log_weight = fma(normal * 0.5, normal, load(work.log_weights, i))
            log_weight = fma(step * transition, step, fma(error * quadratic, error, log_weight))
            store(work.log_weights, i, log_weight)
            store(drift.memory, i, error + level)
            store(work.states, _GROUP * LANES * t + i, error + level)
    for i in range(0, size * LANES, LANES):
        store(work.log_weights, i, fma(log_shrinks, 0.5, load(work.log_weights, i)))


@inline
def _start(problem: Problem, work: Paths, noise: Noise) -> None:
    """x0 is fixed, or under a linear drift it is one more twisted step, from its prior."""
    x0, log_weight, variance = noise.x0, splat(0.0), problem.layout.x0_sd**2
    if variance > 0:
        shift, gain, shrink = _twisted(work.twist, np.int64(0), splat(variance))
        normal = convert(normal_pair(problem.stream)[0], np.float64)
        step = fma(normal, sqrt(shrink * variance), shift - gain * (x0 - problem.data.table[LEVEL, 0]))
        x0, log_weight = x0 + step, (normal * normal - step * step / variance + log(shrink)) * 0.5
    for i in range(0, _GROUP * LANES, LANES):
        store(work.states, i, x0)
        store(work.log_weights, i, log_weight)


@inline
def _log_first_stage(problem: Problem, work: Paths, noise: Noise, i: int) -> Vec:
    """log ∫ N(x; f(x0), q) ψ_1(x) dx but for a constant, at the i-th entry of the evaluated drift."""
    precision = load(work.twist, STRIDE + PRECISION)
    centre = where(precision > 0.0, load(work.twist, STRIDE + INFORMATION) / precision, 0.0)
    miss = load(problem.drift.memory, i) + growth(problem.drift, i)
    miss += load(problem.offsets, 0) - problem.data.table[LEVEL, 1] - centre
    return miss * miss * (precision * -0.5 / fma(precision, noise.process_var, 1.0))


@inline
def _weigh_x0(problem: Problem, work: Paths, noise: Noise, shift: Vec, has_lines: Vec) -> tuple[Vec, Vec]:
    """Fill `x0_weights` from the prior and the first stage. Returns the count and the top log weight."""
    weights, x0_sd = work.x0_weights, problem.layout.x0_sd
    narrowness = x0_sd / sqrt(noise.process_var + 1.0 / load(work.twist, STRIDE + PRECISION))
    points = points_needed(narrowness * has_lines, work.resolution, len(weights) // LANES)
    count, peak = int(largest(points)), splat(-np.inf)
    for j in range(count):
        z, log_weight = x0_point(at_most(points - 1.0, j), points, shift)
        store(problem.drift.memory, LANES * j, fma(convert(z, np.float64), x0_sd, noise.x0))
        store(weights, LANES * j, convert(where(points > j, log_weight, -np.inf), np.float64))
    evaluate(problem.drift, LANES * count)
    for i in range(0, LANES * count, LANES):
        log_weight = load(weights, i) + _log_first_stage(problem, work, noise, i)
        store(weights, i, log_weight)
        peak = at_least(log_weight, peak)
    total = splat(0.0)
    for i in range(0, LANES * count, LANES):
        total += convert(weight(load(weights, i) - peak, -40.0), np.float64)
        store(weights, i, total)
    return points, peak


@inline
def _draw_x0(problem: Problem, work: Paths, noise: Noise, points: Vec, shift: Vec, peak: Vec) -> None:
    """Stratified draws from the weighted points. Each then gives back its first-stage weight."""
    weights, count = work.x0_weights, int(largest(points))
    total = load(weights, LANES * (count - 1))
    for i in range(0, _GROUP * LANES, LANES):
        uniform = (convert(as_uniform(random_bits(problem.stream)), np.float64) + i // LANES) * (1 / _GROUP)
        rank = splat(0.0)
        for j in range(0, LANES * count, LANES):
            rank += where(load(weights, j) < uniform * total, splat(1.0), 0.0)
        z, _ = x0_point(convert(rank, np.float32), points, shift)
        store(work.states, i, fma(convert(z, np.float64), problem.layout.x0_sd, noise.x0))
        store(problem.drift.memory, i, load(work.states, i))
    evaluate(problem.drift, np.int64(_GROUP * LANES))
    log_mean = log(total / convert(points, np.float64))
    for i in range(0, _GROUP * LANES, LANES):
        store(work.log_weights, i, peak - _log_first_stage(problem, work, noise, i) + log_mean)
