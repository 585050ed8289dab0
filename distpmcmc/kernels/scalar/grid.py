"""The look ahead where no line describes the model: particles on a randomly shifted grid at each step.

With large observation error and a steep drift, the path's posterior has many modes, such as the phases of a
cycle. A linearised twist sees one of them, and can be tens of nats too low while looking steady. Here every
node is weighted by its transitions from all the nodes before it, so the estimate sums over every path through
the grids and no resampling can lose one. The shifts are uniform and independent, which makes it unbiased, and
the nodes' evenness makes it nearly a quadrature. Counts and Student-t errors always take this form.

Up to 16 runs go through the steps together. Their grids are planned with a run in each lane, and filled run
by run with a node in each lane. Each stage is done for all the runs before the next, so that the CPU can work
on one while another waits for a result.
"""

import math

import numpy as np

from distpmcmc.kernels.core.jit import inline, kernel
from distpmcmc.kernels.core.resampling import exponentiate, gather, stratified
from distpmcmc.kernels.core.simd import (
    LANES,
    Vec,
    convert,
    fma,
    lane,
    largest,
    load,
    splat,
    sqrt,
    store,
    where,
)
from distpmcmc.kernels.core.streams import as_uniform, random_bits, seed_stream
from distpmcmc.kernels.core.vector_math import at_least, at_most, log32
from distpmcmc.kernels.scalar.batch import Batch, Problem, load_lanes, noise_in_lane
from distpmcmc.kernels.scalar.drift import Drift, evaluate, growth, set_coefficients
from distpmcmc.kernels.scalar.grid_buffers import (
    ANCESTORS,
    BEST,
    FACTORS,
    HIGHEST,
    LOG_WEIGHTS,
    LOGLIK,
    LOWEST,
    NEAR,
    OFFSPRING_ENDS,
    PEAK,
    SPARE_X0S,
    STATES,
    TAIL_MEANS,
    X0S,
    X0S_DIFFER,
    Grids,
)
from distpmcmc.kernels.scalar.history import History, record, save_run
from distpmcmc.kernels.scalar.initial import points_needed, start
from distpmcmc.kernels.scalar.lower_tail import choose_sources, floor_of, log_share, move_in_tail
from distpmcmc.kernels.scalar.nodes import (
    Spacing,
    place,
    plausible_range,
    recovery_rate,
    spacing_for,
)
from distpmcmc.kernels.scalar.observations import (
    LEVEL,
    RELATIVE_PRECISION,
    Noise,
    log_normaliser,
    log_shape,
    precision_at_data,
)
from distpmcmc.kernels.scalar.transitions import (
    BITS,
    LOG2_WEIGHTS,
    MEANS,
    SCALED_SD,
    first_reaching,
    gather_within_reach,
    sum_transitions,
)

_AMPLE = 13  # even nodes. If so few would do, 16 are not worth crowding where the drift is steep
_DEPTH = 30.0  # nats below the best prediction that it still covers, since later data may favour them
_PLACING = 30  # the cost of placing 16 nodes, in sources
_FEW_SOURCES = 32  # summing them all is quicker than choosing among them
_FAR = 1e15  # its square fits a float32


@kernel
def run_on_grids(problem: Problem, grids: Grids, batch: Batch, history: History, together: int) -> None:
    """The sum of the last step's weights, and one node's ancestry. The history has a width for each run.

    Node j of n lies at x_j = Q_t((j + u_t) / n), where u_t is uniform and Q_t is the quantile function of the
    nodes' density ρ_t. Its weight is

        w_t(x_j) = g_t(x_j) / (n ρ_t(x_j)) Σ_i w_{t-1}(x_i) N(x_j; f_t(x_i), q),

    and its ancestor is a source i, drawn by its term.
    """
    data, ample = problem.data, _AMPLE / grids.density
    for first in range(0, len(batch.rows), together):
        runs = np.uint64(min(together, len(batch.rows) - first))
        noise, recovery = load_lanes(problem, batch, first, len(batch.rows) - 1), recovery_rate(problem)
        process_sd = sqrt(noise.process_var)
        scales, normalisers = SCALED_SD / process_sd, 1 / (process_sd * math.sqrt(2 * math.pi))
        for run in range(runs):
            _start(problem, grids, run, noise_in_lane(noise, run), batch, first + np.int64(run), history)
        ahead = plausible_range(problem, noise, np.int64(1), recovery, grids.reach)
        for t in range(1, data.steps + 1):
            precision = precision_at_data(data, noise, t)
            shrinks = 1 / (1 + precision * noise.process_var)
            for run in range(runs):
                evaluate(_drift_of(grids, run), grids.counts[run])
            for run in range(runs):
                _predict(problem, grids, run, t, lane(scales, run), lane(shrinks, run))
            covered = _range_to_cover(grids, process_sd, precision, shrinks, ahead)
            reached = splat(0.0), splat(0.0)
            if t < data.steps:
                ahead = plausible_range(problem, noise, t + 1, recovery, grids.reach)
                reached = ahead[0] - 2 * process_sd, ahead[1] + 2 * process_sd
            spacing = spacing_for(problem, noise, t, precision, covered, reached, ample, runs, grids.knots)
            tail, floors = 0, splat(2 * _FAR)
            if t > data.last_informative:
                tail = grids.tail_particles
                if t <= data.last_seen:
                    floors = (floor_of(data, noise)[0] - data.table[LEVEL, t]) * scales
            counts = _count_nodes(grids, spacing, t <= data.last_seen or not tail)
            for run in range(runs):
                _place_nodes(grids, run, spacing, tail, lane(counts, run), lane(normalisers, run))
            for run in range(runs):
                if grids.counts[run]:
                    scale, floor = lane(scales, run), lane(floors, run)
                    _advance(grids, run, t, tail, lane(counts, run), scale, floor, history)
            for run in range(runs):
                if grids.counts[run]:
                    _observe(problem, grids, run, noise_in_lane(noise, run), t, history)
        for run in range(runs):
            _finish(problem, grids, run, batch, first + np.int64(run), history)


@inline
def _drift_of(grids: Grids, run: int) -> Drift:
    _, code, hoisted, coefficients, coefficient_count, result, result_mask = grids.drift
    return Drift(grids.memories[run], code, hoisted, coefficients, coefficient_count, result, result_mask)


@inline
def _start(
    problem: Problem, grids: Grids, run: int, noise: Noise, batch: Batch, position: int, history: History
) -> None:
    x0_sd, count, reals, x = problem.layout.x0_sd, LANES, grids.reals[run], grids.memories[run]
    seed_stream(grids.streams[run], batch.keys[batch.rows[position]])
    set_coefficients(_drift_of(grids, run), batch.thetas[batch.rows[position]])
    if x0_sd > 0:
        narrowness = splat(x0_sd / math.sqrt(noise.process_var))
        count = int(lane(points_needed(narrowness, grids.resolution, grids.most_x0_points), 0)) & -LANES
    start(problem.layout, x, grids.streams[run], noise, count, reals[LOG_WEIGHTS], reals[X0S])
    record(history, np.int64(0), grids.width * np.int64(run), count, x, reals[LOG_WEIGHTS])
    grids.counts[run], grids.tallies[PEAK, run], grids.tallies[X0S_DIFFER, run] = count, 0.0, x0_sd
    grids.tallies[LOGLIK, run] = log_normaliser(problem.data, noise) - math.log(count)


@inline
def _predict(problem: Problem, grids: Grids, run: int, t: int, scale: float, shrink: float) -> None:
    """Turn the nodes into sources for step t, and tally where they lead."""
    drift, sources, peak = _drift_of(grids, run), grids.singles[run], grids.tallies[PEAK, run]
    offset = problem.offsets[t - 1, run] - problem.data.table[LEVEL, t]
    lowest, highest = splat(np.float32(_FAR)), splat(np.float32(-_FAR))
    best, best_mean = splat(np.float32(-np.inf)), splat(np.float32(0))
    for i in range(0, grids.counts[run], LANES):
        mean = convert((load(drift.memory, i) + growth(drift, i) + offset) * scale, np.float32)
        weight = convert((load(grids.reals[run, LOG_WEIGHTS], i) - peak) * BITS, np.float32)
        weight = at_least(where(mean < _FAR, weight, -np.inf), -np.inf)
        mean = at_least(at_most(mean, _FAR), -_FAR)
        store(sources[MEANS], i, mean)
        store(sources[LOG2_WEIGHTS], i, weight)
        radius = sqrt(weight + _DEPTH * BITS)  # NaN, and so ignored, for a node that is too light
        lowest, highest = at_most(mean - radius, lowest), at_least(mean + radius, highest)
        score = fma(mean * (shrink - 1), mean, weight)
        best, best_mean = at_least(score, best), where(score > best, mean, best_mean)
    grids.tallies[LOWEST, run], grids.tallies[HIGHEST, run] = -largest(0.0 - lowest), largest(highest)
    grids.tallies[BEST, run] = largest(where(best == largest(best), best_mean, -_FAR))


@inline
def _range_to_cover(
    grids: Grids, process_sd: Vec, precision: Vec, shrink: Vec, allowed: tuple[Vec, Vec]
) -> tuple[Vec, Vec]:
    # An outlier can leave the state far from both the observation and the prediction.
    unit, spread = process_sd * (1 / SCALED_SD), grids.reach * sqrt(shrink) * process_sd
    middle = load(grids.tallies[BEST], 0) * (shrink * unit)
    middle = where(precision == 0.0, at_most(at_least(middle, allowed[0]), allowed[1]), middle)
    return (
        at_most(middle - spread, at_least(load(grids.tallies[LOWEST], 0) * unit, allowed[0])),
        at_least(middle + spread, at_most(load(grids.tallies[HIGHEST], 0) * unit, allowed[1])),
    )


@inline
def _count_nodes(grids: Grids, spacing: Spacing, has_grid: bool) -> Vec:
    wanted = at_most(fma(spacing.length, grids.density, LANES), grids.most_nodes)
    return convert(wanted, np.int32) & (-LANES if has_grid else 0)


@inline
def _place_nodes(grids: Grids, run: int, spacing: Spacing, tail: int, count: int, normaliser: float) -> None:
    """After the room for the tail particles. Each has a factor: the transition's constant, over n ρ."""
    shift = lane(as_uniform(random_bits(grids.streams[run])), 0)
    for i in range(0, count if grids.counts[run] else 0, LANES):
        state, width = place(spacing, grids.knots, run, count, i, shift)
        store(grids.singles[run, STATES], tail + i, state)
        store(grids.singles[run, FACTORS], tail + i, width * (normaliser / count))


@inline
def _advance(
    grids: Grids, run: int, t: int, tail: int, nodes: int, scale: float, floor: float, history: History
) -> None:
    """Draw any tail particles. Give them and the nodes ancestors, and weights for their transitions."""
    singles, stream, ancestors = grids.singles[run], grids.streams[run], grids.indices[ANCESTORS]
    sources, log_weights = grids.counts[run], grids.reals[run, LOG_WEIGHTS]
    x0s_differ = grids.tallies[X0S_DIFFER]
    needs_ancestors = x0s_differ[run] > 0 or len(history.parents) > 0
    if tail:
        buffers = singles[TAIL_MEANS], grids.indices[OFFSPRING_ENDS], ancestors
        weight = choose_sources(singles[MEANS], singles[LOG2_WEIGHTS], sources, floor, tail, stream, *buffers)
        for i in range(0, tail, LANES):
            target, logs = move_in_tail(load(singles[TAIL_MEANS], i), floor, stream)
            store(singles[STATES], i, target * (1 / scale))
            store(log_weights, i, convert(logs + weight, np.float64))
    dither, work = as_uniform(random_bits(stream)), tail
    # Drawn whether or not it is needed, so that tracing a path changes no weight.
    uniform = lane(as_uniform(random_bits(stream)), 0)
    for i in range(tail, tail + nodes, LANES):
        target, near, count = load(singles[STATES], i) * scale, singles[MEANS:], sources
        if sources > _FEW_SOURCES:
            near = grids.singles[0, NEAR:]
            count = gather_within_reach(singles, sources, target, near)
        work += count + _PLACING
        exponent, whole = sum_transitions(near, count, target, dither, grids.terms)
        if needs_ancestors:  # one uniform serves all the nodes, since only one path is ever traced
            store(ancestors, i, first_reaching(near, count, grids.terms, whole * uniform))
        factor = whole * load(singles[FACTORS], i)
        logs = where(factor < np.inf, fma(exponent, 1 / BITS, log32(factor)), -np.inf)
        store(log_weights, i, convert(logs + log_share(target - floor) if tail else logs, np.float64))
    grids.counts[run] = tail + nodes
    grids.work[0] += work
    if x0s_differ[run]:
        x0s_differ[run] = _inherit(grids.reals[run, X0S], ancestors, tail + nodes, grids.reals[0, SPARE_X0S])
    first = grids.width * np.int64(run)
    for i in range(0, tail + nodes if len(history.parents) else 0, LANES):
        store(history.parents[t], first + i, load(ancestors, i) + first)


@inline
def _inherit(x0s: np.ndarray, ancestors: np.ndarray, count: int, spare: np.ndarray) -> bool:
    """Pass each ancestor's x0 on, and say whether they still differ. If not, only a path needs ancestors."""
    gather(x0s, ancestors, count, spare)
    differences = splat(0.0)
    for i in range(0, count, LANES):
        store(x0s, i, load(spare, i))
        differences = where(load(spare, i) == spare[0], differences, 1.0)
    return largest(differences) > 0


@inline
def _observe(problem: Problem, grids: Grids, run: int, noise: Noise, t: int, history: History) -> None:
    data, states, log_weights = problem.data, grids.memories[run], grids.reals[run, LOG_WEIGHTS]
    top = splat(-np.inf)
    for i in range(0, grids.counts[run], LANES):
        x = convert(load(grids.singles[run, STATES], i), np.float64) + data.table[LEVEL, t]
        log_weight = load(log_weights, i)
        if data.table[RELATIVE_PRECISION, t] > 0:
            log_weight += log_shape(data, noise, t, x, True)
        store(states, i, x)
        store(log_weights, i, log_weight)
        top = at_least(log_weight, top)
    record(history, t, grids.width * np.int64(run), grids.counts[run], states, log_weights)
    peak = grids.tallies[PEAK, run] = largest(top)
    grids.tallies[LOGLIK, run] += peak
    if not abs(peak) < _FAR:
        grids.counts[run] = 0


@inline
def _finish(problem: Problem, grids: Grids, run: int, batch: Batch, position: int, history: History) -> None:
    count, loglik, chosen = grids.counts[run], grids.tallies[LOGLIK, run], 0
    if count and abs(loglik) < np.inf:
        whole, _ = exponentiate(grids.reals[run, LOG_WEIGHTS], grids.tallies[PEAK, run], count, grids.terms)
        salt, ancestors = lane(random_bits(grids.streams[run]), 0), grids.indices[ANCESTORS]
        stratified(grids.terms, count, whole, np.int64(1), salt, grids.indices[OFFSPRING_ENDS], ancestors)
        loglik, chosen = loglik + math.log(whole), ancestors[0]
    else:
        loglik = -np.inf
    x0 = grids.reals[run, X0S, chosen if grids.tallies[X0S_DIFFER, run] else 0]
    column = grids.width * np.int64(run) + chosen
    save_run(batch, position, problem.data.log_unit, loglik, x0, column, history)
