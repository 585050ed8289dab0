"""The look ahead where no line describes the model: particles on a randomly shifted grid at each step.

With large observation error and a steep drift, the path's posterior has many modes, such as the phases of a
cycle. A linearised twist sees one of them, and can be tens of nats too low while looking steady. Here every
node is weighted by its transitions from all the nodes before it, so the estimate sums over every path through
the grids and no resampling can lose one. The shifts are uniform and independent, which makes it unbiased, and
the nodes' evenness makes it nearly a quadrature. Counts and Student-t errors always take this form.
"""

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
    sqrt,
    store,
    where,
)
from distpmcmc.kernels.core.streams import as_uniform, random_bits
from distpmcmc.kernels.core.vector_math import at_least, at_most, log32
from distpmcmc.kernels.scalar.batch import Batch, Problem, load_one
from distpmcmc.kernels.scalar.drift import evaluate, growth
from distpmcmc.kernels.scalar.history import History, record, save_run
from distpmcmc.kernels.scalar.initial import most_points, points_needed, start
from distpmcmc.kernels.scalar.lower_tail import choose_sources, floor_of, log_share, move_in_tail
from distpmcmc.kernels.scalar.nodes import (
    Spacing,
    place,
    plausible_range,
    recovery_rate,
    slopes_of,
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
    NUMBERS,
    SCALED_SD,
    first_reaching,
    gather_within_reach,
    sum_transitions,
)

# The steps' noise adds up, so the next two go from their first values to their second between these lengths.
_LENGTHS = (60, 150)
# These three hold for 16 particles. Closer nodes cost time in proportion; wider ones raise the noise steeply.
_SPACING = (2.25, 2.0)  # at most, in standard deviations of the narrowest feature that there could be
_MOST_NODES = (160, 400)  # more suit a cycle with little process noise, and slow hopeless proposals
_TAIL_PARTICLES = 32
_AMPLE = 13  # even nodes. If so few would do, 16 are not worth crowding where the drift is steep
# A longer grid costs more nodes. A shorter one leaves to the sparse end nodes a peak that explains a crash.
_REACH = 4.2  # standard deviations of the observation that a grid covers
_DEPTH = 30.0  # nats below the best prediction that it still covers, since later data may favour them
_PLACING = 30  # the cost of placing 16 nodes, in sources
_FEW_SOURCES = 32  # summing them all is quicker than choosing among them
_FAR = 1e15  # its square fits a float32

# Rows of the buffers, which have a column for each node.
_LOG_WEIGHTS, _X0S, _SPARE_X0S = _REALS = range(3)
# First the sources, as `transitions` takes them, and then those near the nodes in hand.
_NEAR, _TAIL_MEANS, _SINGLES = 3, 6, range(7)
_OFFSPRING_ENDS, _ANCESTORS = _INDICES = range(2)


class Grids(NamedTuple):
    """The states themselves are at the start of the drift's memory."""

    resolution: float  # relative to what 16 particles give
    density: float  # nodes to a standard deviation
    reach: float
    most_nodes: int
    most_x0_points: int
    tail_particles: int
    width: int  # the most states at one step
    reals: np.ndarray
    singles: np.ndarray  # float32
    indices: np.ndarray  # int32
    terms: np.ndarray  # float32 (source, lane)
    work: np.ndarray  # (1,): the vectors of terms so far, for the cost model


def grids_for(steps: int, particles: int, work: np.ndarray) -> Grids:
    """Nodes grow with the square root of the particles, which keeps the cost linear in them."""
    resolution = math.sqrt(max(particles / LANES, 1))
    spacing, most = (float(np.interp(steps, _LENGTHS, values)) for values in (_SPACING, _MOST_NODES))
    nodes, tail = (padded(int(usual * resolution)) for usual in (most, _TAIL_PARTICLES))
    x0_points = padded(most_points(particles))
    width = max(nodes + tail, x0_points)
    reals, singles, indices = (
        aligned_zeros(len(rows) * (width + LANES), kind).reshape(len(rows), -1)
        for rows, kind in ((_REALS, np.float64), (_SINGLES, np.float32), (_INDICES, np.int32))
    )
    singles[NUMBERS] = np.arange(width + LANES)
    terms = aligned_zeros(width * LANES, np.float32)
    return Grids(
        resolution=resolution,
        density=resolution / spacing,
        reach=_REACH * resolution**0.25,
        most_nodes=nodes,
        most_x0_points=x0_points,
        tail_particles=tail,
        width=width,
        reals=reals,
        singles=singles,
        indices=indices,
        terms=terms,
        work=work,
    )


@kernel
def run_on_grids(problem: Problem, grids: Grids, batch: Batch, history: History) -> None:
    """The sum of the last step's weights, and one node's ancestry.

    Node j of n lies at x_j = Q_t((j + u_t) / n), where u_t is uniform and Q_t is the quantile function of the
    nodes' density ρ_t. Its weight is

        w_t(x_j) = g_t(x_j) / (n ρ_t(x_j)) Σ_i w_{t-1}(x_i) N(x_j; f_t(x_i), q),

    and its ancestor is a source i, drawn by its term.
    """
    data, x = problem.data, problem.drift.memory
    log_weights, x0s, ancestors = grids.reals[_LOG_WEIGHTS], grids.reals[_X0S], grids.indices[_ANCESTORS]
    for position in range(len(batch.rows)):
        noise, recovery = load_one(problem, batch, position), recovery_rate(problem)
        slopes = slopes_of(problem)
        process_sd, count, x0s_differ = math.sqrt(noise.process_var), LANES, problem.layout.x0_sd > 0
        if x0s_differ:
            points = points_needed(
                splat(problem.layout.x0_sd / process_sd), grids.resolution, grids.most_x0_points
            )
            count = int(lane(points, 0)) // LANES * LANES
        start(problem, noise, count, log_weights, x0s)
        loglik, peak = log_normaliser(data, noise) - math.log(count), 0.0
        ahead = plausible_range(problem, noise, np.int64(1), recovery, grids.reach)
        for t in range(1, data.steps + 1):
            record(history, t - 1, count, x, log_weights)
            precision = precision_at_data(data, noise, t)
            covered, reached = _predict(problem, grids, noise, t, count, peak, precision, ahead), (0.0, 0.0)
            if t < data.steps:
                ahead = plausible_range(problem, noise, t + 1, recovery, grids.reach)
                reached = ahead[0] - 2 * process_sd, ahead[1] + 2 * process_sd
            spacing = spacing_for(
                problem, noise, t, precision, covered, reached, slopes, _AMPLE / grids.density
            )
            needs_ancestors = x0s_differ or len(history.parents) > 0
            count, peak = _advance(problem, grids, noise, t, count, spacing, needs_ancestors)
            loglik += peak
            if not abs(peak) < _FAR:
                break
            x0s_differ = x0s_differ and _inherit(x0s, ancestors, count, grids.reals[_SPARE_X0S])
            for i in range(0, count if len(history.parents) else 0, LANES):
                store(history.parents[t], i, load(ancestors, i))
        record(history, data.steps, count, x, log_weights)
        if abs(peak) < _FAR and abs(loglik) < np.inf:
            whole, _ = exponentiate(log_weights, peak, count, grids.terms)
            salt = lane(random_bits(problem.stream), 0)
            stratified(
                grids.terms, count, whole, np.int64(1), salt, grids.indices[_OFFSPRING_ENDS], ancestors
            )
            loglik, chosen = loglik + math.log(whole), ancestors[0]
        else:
            loglik, chosen = -np.inf, 0
        save_run(batch, position, data.log_unit, loglik, x0s[chosen if x0s_differ else 0], chosen, history)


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
def _predict(
    problem: Problem,
    grids: Grids,
    noise: Noise,
    t: int,
    count: int,
    peak: float,
    precision: float,
    allowed: tuple[float, float],
) -> tuple[float, float]:
    """Turn the nodes into sources for step t, and return the range that its grid should cover."""
    drift, process_sd = problem.drift, math.sqrt(noise.process_var)
    evaluate(drift, count)
    offset, scale = problem.offsets[t - 1, 0] - problem.data.table[LEVEL, t], SCALED_SD / process_sd
    shrink = 1 / (1 + precision * noise.process_var)
    lowest, highest = splat(np.float32(_FAR)), splat(np.float32(-_FAR))
    best, best_mean = splat(np.float32(-np.inf)), splat(np.float32(0))
    for i in range(0, count, LANES):
        mean = convert((load(drift.memory, i) + growth(drift, i) + offset) * scale, np.float32)
        weight = convert((load(grids.reals[_LOG_WEIGHTS], i) - peak) * BITS, np.float32)
        weight = at_least(where(mean < _FAR, weight, -np.inf), -np.inf)
        mean = at_least(at_most(mean, _FAR), -_FAR)
        store(grids.singles[MEANS], i, mean)
        store(grids.singles[LOG2_WEIGHTS], i, weight)
        radius = sqrt(weight + _DEPTH * BITS)  # NaN, and so ignored, for a node that is too light
        lowest, highest = at_most(mean - radius, lowest), at_least(mean + radius, highest)
        score = fma(mean * (shrink - 1), mean, weight)
        best, best_mean = at_least(score, best), where(score > best, mean, best_mean)
    # An outlier can leave the state far from both the observation and the prediction.
    unit, spread = process_sd / SCALED_SD, grids.reach * math.sqrt(shrink) * process_sd
    middle = largest(where(best == largest(best), best_mean, -_FAR)) * (shrink * unit)
    if precision == 0:
        middle = min(max(middle, allowed[0]), allowed[1])
    return (
        min(middle - spread, max(-largest(0.0 - lowest) * unit, allowed[0])),
        max(middle + spread, min(largest(highest) * unit, allowed[1])),
    )


@inline
def _advance(
    problem: Problem,
    grids: Grids,
    noise: Noise,
    t: int,
    sources: int,
    spacing: Spacing,
    needs_ancestors: bool,
) -> tuple[int, float]:
    """Place and weigh any tail particles, then the nodes of step t. Returns the count and top log weight."""
    data, stream, ancestors = problem.data, problem.stream, grids.indices[_ANCESTORS]
    means, log2_weights = grids.singles[MEANS], grids.singles[LOG2_WEIGHTS]
    level, scale = data.table[LEVEL, t], SCALED_SD / math.sqrt(noise.process_var)
    wanted = lane(spacing.cumulative, LANES - 1) * grids.density
    nodes = LANES * (1 + int(wanted * (1 / LANES))) if wanted < grids.most_nodes else grids.most_nodes
    tail, floor, tail_weight = 0, 2 * _FAR, 0.0
    if t > data.last_informative:
        tail = grids.tail_particles
        if t > data.last_seen:
            nodes = 0
        else:
            floor = (floor_of(data, noise)[0] - level) * scale
        buffers = grids.singles[_TAIL_MEANS], grids.indices[_OFFSPRING_ENDS], ancestors
        tail_weight = choose_sources(means, log2_weights, sources, floor, tail, stream, *buffers)
        grids.work[0] += tail
    uniforms, top = as_uniform(random_bits(stream)), splat(-np.inf)
    constant = scale / (nodes * math.sqrt(math.pi * BITS))  # the transition's, over n
    for i in range(0, tail + nodes, LANES):
        if i < tail:
            target, logs = move_in_tail(load(grids.singles[_TAIL_MEANS], i), floor, stream)
            state, logs = target * (1 / scale), logs + tail_weight
        else:
            state, width = place(spacing, nodes, i - tail, lane(uniforms, 0))
            target = state * scale
            near, count = grids.singles[MEANS:], sources
            if sources > _FEW_SOURCES:
                near = grids.singles[_NEAR:]
                count = gather_within_reach(grids.singles, sources, target, near)
            grids.work[0] += count + _PLACING
            exponent, whole = sum_transitions(
                near, count, target, as_uniform(random_bits(stream)), grids.terms
            )
            if needs_ancestors:  # one uniform serves all the nodes, since only one path is ever traced
                store(ancestors, i, first_reaching(near, count, grids.terms, whole * lane(uniforms, 1)))
            factor = whole * (width * constant)
            logs = where(factor < np.inf, fma(exponent, 1 / BITS, log32(factor)), -np.inf)
            if tail:
                logs += log_share(target - floor)
        x, log_weight = convert(state, np.float64) + level, convert(logs, np.float64)
        if data.table[RELATIVE_PRECISION, t] > 0:
            log_weight += log_shape(data, noise, t, x, True)
        store(problem.drift.memory, i, x)
        store(grids.reals[_LOG_WEIGHTS], i, log_weight)
        top = at_least(log_weight, top)
    return tail + nodes, largest(top)
