"""The look ahead for drifts that no line describes: the backward recursion, on a small grid at each step.

With large observation error and a steep drift, the path's posterior has many modes, such as the phases of a
cycle. A linearised twist sees one of them, and can be tens of nats too low while looking steady. The table
holds log B_t(m), the log probability of the data after t given that the adapted filter's proposal at t has
mean m. Particles are chosen by it and steered along its gradient. Any table leaves the estimate unbiased.
"""

import math

import numpy as np

from distpmcmc.kernels.drift import Drift, evaluate, growth
from distpmcmc.kernels.jit import inline, kernel
from distpmcmc.kernels.observations import GAUSSIAN, LEVEL, RELIANCE, Noise, Observations, log_shape
from distpmcmc.kernels.simd import (
    LANES,
    Vec,
    convert,
    fma,
    lane_numbers,
    largest,
    load,
    pick,
    splat,
    sqrt,
    store,
    where,
)
from distpmcmc.kernels.twisting import CENTRE, PRECISION, SHRINK, STEP_SD
from distpmcmc.kernels.vector_math import at_least, at_most, log32, weight

MOST_NODES = 160
# A row of the float32 table is its nodes, then these. Two more rows at the end are scratch.
_ORIGIN, _DENSITY, _LAST = range(MOST_NODES, MOST_NODES + 3)  # first node, nodes per unit, last index
TABLE_WIDTH = MOST_NODES + 2 * LANES

_NODES_PER_SD = 1.5  # of the proposal
_KERNEL_SDS = 6.0  # how far the convolution with the proposal reaches, and so how far a particle is steered
_REACH = 4.0  # observation standard deviations on each side of the observed value
_DEEPEST = -60.0  # relative to the best node; with the kernel's own range, this just fits a float32
_FLOOR = math.exp(_DEEPEST)
_MOST_SUBSAMPLES = 8


@kernel
def tabulate(
    drift: Drift, data: Observations, noise: Noise, twist: np.ndarray, table: np.ndarray, images: np.ndarray
) -> None:
    """`twist` must be the adapted filter's. `images` is scratch."""
    steps, x = data.steps, drift.memory
    future, taps = table[steps + 1], table[steps + 2]
    process_sd = math.sqrt(noise.process_var)
    store(table[steps], 0, 0.0)
    table[steps, _ORIGIN], table[steps, _DENSITY], table[steps, _LAST] = 0.0, 0.0, LANES - 1

    # Where the twist only approximates the observation density, the table takes up the difference.
    corrects = data.family != GAUSSIAN
    for t in range(steps if corrects else steps - 1, 0, -1):
        row, obs_sd = table[t], 1 / math.sqrt(twist[PRECISION, t])  # infinite in a gap
        margin = 4 * process_sd + (2 * obs_sd if obs_sd < np.inf else 2.0)
        low = max(data.table[LEVEL, t] - _REACH * obs_sd, data.lowest - margin)
        span = min(data.table[LEVEL, t] + _REACH * obs_sd, data.highest + margin) - low
        wanted = min(span * _NODES_PER_SD / twist[STEP_SD, t], MOST_NODES - 1.0)
        nodes = LANES * (1 + int(wanted / LANES)) if wanted > 0 else LANES
        spacing = span / (nodes - 1)
        row[_ORIGIN], row[_DENSITY], row[_LAST] = low, 1 / spacing, nodes - 1
        for i in range(0, nodes, LANES):
            store(x, i, fma(convert(lane_numbers() + i, np.float64), spacing, low))
        evaluate(drift, nodes)

        for i in range(0, nodes, LANES):
            store(images, LANES + i, load(x, i) + growth(drift, i))
        images[LANES - 1], images[LANES + nodes] = images[LANES], images[LANES + nodes - 1]

        top = splat(-1e300)
        for i in range(0, nodes, LANES):
            state, logs = load(x, i), splat(0.0)
            if t < steps:
                stretch = (load(images, LANES + i + 1) - load(images, LANES + i - 1)) * 0.5
                logs = _over_cell(table, twist, t + 1, process_sd, load(images, LANES + i), stretch)
            if corrects and data.table[RELIANCE, t] > 0:
                error = state - twist[CENTRE, t]
                logs += fma(error * error, 0.5 * twist[PRECISION, t], log_shape(data, noise, t, state))
            store(x, i, logs)
            top = at_least(logs, top)
        peak = largest(top)
        for i in range(0, nodes, LANES):
            store(future, LANES + i, weight(load(x, i) - peak, _DEEPEST))
        store(future, 0, future[LANES])
        store(future, LANES + nodes, future[LANES + nodes - 1])

        stride = min(spacing / twist[STEP_SD, t], 1.5)
        distance = convert(lane_numbers(), np.float64) * stride
        store(taps, 0, weight(distance * distance * -0.5, -0.5 * _KERNEL_SDS**2 - 5))
        reach = int(_KERNEL_SDS / stride) if stride * (LANES - 1) > _KERNEL_SDS else LANES - 1
        for i in range(LANES, LANES + nodes, LANES):
            left, right = load(future, i), splat(np.float32(_FLOOR))
            for k in range(1, reach + 1):
                left = fma(load(future, i - k), taps[np.uint64(k)], left)
                right = fma(load(future, i + k), taps[np.uint64(k)], right)
            store(row, i - LANES, log32(left + right))


@inline
def _over_cell(
    table: np.ndarray, twist: np.ndarray, t: int, process_sd: float, image: Vec, stretch: Vec
) -> Vec:
    """The log probability of the data from t on, averaged over a cell that f stretches around `image`.

    Before a crash f is so steep that a cell's centre can miss the narrow range of states that explains it.
    """
    sharpness = -0.5 * twist[PRECISION, t] * twist[SHRINK, t]
    width = at_least(stretch, 0.0 - stretch)
    gap = at_least(at_least(image - twist[CENTRE, t], twist[CENTRE, t] - image) - width, 0.0)
    plausible = where(gap * sharpness * gap > -4.0, at_most(width, 20.0), 0.0)
    parts = min(1 + int(min(largest(plausible) / (2.5 * process_sd), 1e3)), _MOST_SUBSAMPLES)
    result = splat(-1e300)
    for part in range(parts):
        expected = fma(stretch, (part + 0.5) / parts - 0.5, image) if parts > 1 else image
        miss = expected - twist[CENTRE, t]
        logs = at_least(fma(miss * sharpness, miss, foresight(table, twist, t, expected)), -1e300)
        higher = at_least(logs, result)
        if part > 0:
            higher += convert(log32(weight(at_most(logs, result) - higher, -20.0) + 1.0), np.float64)
        result = higher
    return result - math.log(parts) if parts > 1 else result


@inline
def _position(row: np.ndarray, twist: np.ndarray, t: int, expected: Vec) -> Vec:
    """Of the adapted proposal's mean, in nodes."""
    shrink, density = twist[SHRINK, t], row[_DENSITY]
    start = (1 - shrink) * twist[CENTRE, t] - row[_ORIGIN]
    return convert(fma(expected, shrink * density, start * density), np.float32)


@inline
def foresight(table: np.ndarray, twist: np.ndarray, t: int, expected: Vec) -> Vec:
    """log B_t for particles whose f(x) is `expected`."""
    row = table[t]
    position = at_most(at_least(_position(row, twist, t, expected), 0.0), row[_LAST] - 0.001)
    node = convert(position, np.int32)
    below = pick(row, node)
    return convert(fma(pick(row, node + 1) - below, position - convert(node, np.float32), below), np.float64)


@inline
def steer(table: np.ndarray, twist: np.ndarray, t: int, expected: Vec, normal: Vec) -> tuple[Vec, Vec]:
    """Shift and scale the proposal's normal by Tweedie's formulae. Also returns the log weight that undoes
    both this and the foresight.
    """
    row = table[t]
    raw = _position(row, twist, t, expected)
    position = at_most(at_least(raw, 0.0), row[_LAST] - 0.001)
    node = at_most(at_least(convert(position + 0.5, np.int32), 1), row[_LAST] - 1)
    offset = position - convert(node, np.float32)
    below, middle, above = pick(row, node - 1), pick(row, node), pick(row, node + 1)
    foreseen = fma(where(offset < 0.0, middle - below, above - middle), offset, middle)
    sd = where(raw == position, splat(np.float32(twist[STEP_SD, t] * row[_DENSITY])), 0.0)  # in nodes
    curvature = above + below - middle * 2.0
    shift = at_most(at_least(fma(curvature, offset, (above - below) * 0.5) * sd, -_KERNEL_SDS), _KERNEL_SDS)
    # Above half the adapted proposal's variance, the weights' own variance is finite.
    variance = at_most(at_least(fma(curvature * sd, sd, 1.0), 0.6), 1.5)
    steered = fma(sqrt(variance), normal, shift)
    correction = (log32(variance) + (normal - steered) * (normal + steered)) * 0.5 - foreseen
    return steered, convert(correction, np.float64)
