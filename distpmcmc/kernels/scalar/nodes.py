"""Where a step's grid lies: the range that it covers, and nodes spaced evenly along the graph of f.

These choices set the estimate's variance and never its mean, because the end nodes reach to infinity. States
are measured from the level at their step. Until the nodes are placed, each lane has its own parameters.
"""

from typing import NamedTuple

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
    permute,
    splat,
    sqrt,
    store,
    where,
)
from distpmcmc.kernels.core.vector_math import at_least, at_most, exp, log
from distpmcmc.kernels.scalar.batch import Problem
from distpmcmc.kernels.scalar.drift import Drift, evaluate, growth
from distpmcmc.kernels.scalar.lower_tail import floor_of
from distpmcmc.kernels.scalar.observations import (
    BRIDGE_SD,
    COUNT,
    GAUSSIAN,
    LEVEL,
    RELATIVE_PRECISION,
    STEPS_TO_NEXT,
    STUDENT,
    Noise,
)

# The density of nodes is linear between 16 knots. Its integral is in standard deviations of the narrowest
# feature that there could be. Their tables are over (knot, lane), and then over (lane, knot).
KNOT_TABLES = 4
_CUMULATIVE, _DENSITY, _OWN = 0, 1, 2

_TAILS = 1 / 400  # a tenth of the nodes lie beyond the range. Fewer leave heavier tails where it is wrong
# The precision allowed for the steep side of a low count's likelihood: more nodes, against noise at zeros.
_COUNT_PRECISION = 0.7
# Around a Student-t observation, the spacing grows beyond this many scales. More would take more nodes, and
# fewer would sharpen the peak that they have to resolve.
_CORE = 2.0


class Spacing(NamedTuple):
    """Knots evenly spaced in a coordinate v."""

    low: Vec
    step: Vec
    length: Vec  # the density's whole integral
    unevenness: Vec  # negative where the density is taken to be even
    is_stretched: bool  # the state is core sinh(v / core), and otherwise v
    core: Vec


@inline
def recovery_rate(problem: Problem) -> Vec:
    """How fast a population that is too small to be seen can come back."""
    store(problem.drift.memory, 0, problem.data.lowest - 2)
    evaluate(problem.drift, np.int64(LANES))
    return at_most(at_least(growth(problem.drift, np.int64(0)), 0.0), 3.0)


@inline
def plausible_range(problem: Problem, noise: Noise, t: int, recovery: Vec, reach: float) -> tuple[Vec, Vec]:
    """The states that the observations allow, to `reach` standard deviations.

    The margins are rough. Wider ones cost nodes, and narrower ones leave more to the noisy end nodes.
    """
    data, process_sd = problem.data, sqrt(noise.process_var)
    level, count, bridge_sd = data.table[LEVEL, t], data.table[COUNT, t], data.table[BRIDGE_SD, t]
    lowest, highest = data.lowest - level, data.highest - level
    skew = reach * reach / 3  # how much further an exponential tail reaches, per unit of its scale
    if bridge_sd > 0 or data.family == STUDENT:
        excursion = 2 + reach * max(bridge_sd, 1.0) * process_sd + 2 * bridge_sd**2 * noise.largest_offset
        low, high = lowest - excursion - recovery * data.table[STEPS_TO_NEXT, t], highest + excursion
        if t > data.last_informative:
            floor, width = floor_of(data, noise)
            low = floor - level - 3 * width
        if data.table[RELATIVE_PRECISION, t] > 0 and data.family != STUDENT:  # a zero may be an outlier
            high = at_most(high, 3 + 4 * skew * noise.dispersion)
        return low, high
    variance, below, above = 1 / count + noise.dispersion, skew / count, skew * noise.dispersion
    if data.family == GAUSSIAN:
        variance, below = noise.obs_var / (noise.power * data.table[RELATIVE_PRECISION, t]), 0.0
    # At an outlier, the state stays where the neighbouring observations hold it.
    neighbours = load(problem.offsets, LANES * (t - 1)) - load(problem.offsets, LANES * t)
    neighbours += data.table[LEVEL, t - 1] + data.table[LEVEL, min(t + 1, data.steps)] - 2 * level
    sd, gain = sqrt(variance), variance / (3 * variance + noise.process_var)
    smoothed, spread = gain * neighbours, reach * sd * (1 - 1.2 * gain)
    margin = reach * (process_sd + 0.5 * sd) + noise.largest_offset
    return (
        at_least(at_most(-reach * sd - below, smoothed - spread), lowest - margin),
        at_most(at_least(reach * sd + above, smoothed + spread), highest + margin),
    )


@inline
def spacing_for(
    problem: Problem,
    noise: Noise,
    t: int,
    precision: Vec,
    covered: tuple[Vec, Vec],
    ahead: tuple[Vec, Vec],
    ample: float,
    runs: int,
    knots: np.ndarray,
) -> Spacing:
    """Fill `knots` with the density √(precision + max(1, f'²) / q) over the covered range.

    Before a crash f is so steep that only a narrow range of states explains it, so nodes crowd there. Where
    f leads outside the range `ahead`, its steepness does not matter. The density is even instead if
    the range is shorter than `ample` even at its steepest, which is quicker.
    """
    data, drift, (low, high) = problem.data, problem.drift, covered
    is_seen, core = data.table[RELATIVE_PRECISION, t] > 0, _CORE * sqrt(noise.obs_var)
    is_stretched = is_seen and data.family == STUDENT
    if is_stretched:
        precision, low, high = 2 * precision, _unstretch(low, core), _unstretch(high, core)
    elif is_seen and data.family != GAUSSIAN:
        precision += _COUNT_PRECISION
    step, level = (high - low) * (1 / (LANES - 1)), data.table[LEVEL, t]
    for k in range(LANES):
        v = fma(step, k, low)
        store(drift.memory, LANES * k, (_stretch(v, core)[0] if is_stretched else v) + level)
    evaluate(drift, np.int64(LANES * LANES))
    offset = load(problem.offsets, LANES * t) - data.table[LEVEL, min(t + 1, data.steps)]
    steepness, even = convert(1 / noise.process_var, np.float32), convert(step * step * precision, np.float32)
    before = cumulative = density = highest = splat(np.float32(0))
    x, image = _on_graph(drift, np.int64(0), offset, ahead)
    for k in range(LANES):
        next_x, next_image = _on_graph(drift, min(k + 1, LANES - 1), offset, ahead)
        rise, run = convert(next_image - image, np.float32), convert(next_x - x, np.float32)
        x, image, after = next_x, next_image, at_least(rise * rise, run * run)
        earlier, density, before = density, sqrt(fma(at_least(before, after), steepness, even)), after
        cumulative = fma(earlier + density, 0.5 if k else 0.0, cumulative)
        highest = at_least(density, highest)
        store(knots[_CUMULATIVE], LANES * k, cumulative)
        store(knots[_DENSITY], LANES * k, density)
    unevenness = highest * (LANES - 1) - ample
    for i in range(runs):
        for k in range(0 if lane(unevenness, i) < 0 else LANES):
            knots[_OWN + _CUMULATIVE, i, k] = knots[_CUMULATIVE, k, i]
            knots[_OWN + _DENSITY, i, k] = knots[_DENSITY, k, i]
    low, step = convert(low, np.float32), convert(step, np.float32)
    return Spacing(low, step, cumulative, unevenness, is_stretched, core)


@inline
def _on_graph(drift: Drift, knot: int, offset: Vec, ahead: tuple[Vec, Vec]) -> tuple[Vec, Vec]:
    x = load(drift.memory, LANES * knot)
    return x, at_most(at_least(x + growth(drift, LANES * knot) + offset, ahead[0]), ahead[1])


@inline
def place(
    spacing: Spacing, knots: np.ndarray, run: int, count: int, first: int, shift: float
) -> tuple[Vec, Vec]:
    """16 of a run's `count` nodes, and the reciprocal of the density from which a random one is drawn."""
    rank, step = lane_numbers() + first, lane(spacing.step, run)
    below = (convert(rank, np.float32) + shift) * (1 / count)
    above = (convert(count - rank, np.float32) - shift) * (1 / count)
    reciprocal = 1.0 / (below * above)
    left, right = above * reciprocal, below * reciprocal
    share, width = fma(right - left, _TAILS, below), fma(fma(left, left, right * right), _TAILS, 1.0) * step
    if lane(spacing.unevenness, run) < 0:
        knot, derivative = share * (LANES - 1), splat(np.float32(LANES - 1))
    else:
        knot, derivative = _quantile(knots[_OWN + _CUMULATIVE, run], knots[_OWN + _DENSITY, run], share)
    v, width = fma(knot, step, lane(spacing.low, run)), width * derivative
    if spacing.is_stretched:
        x, stretching = _stretch(convert(v, np.float64), splat(lane(spacing.core, run)))
        return convert(x, np.float32), width * convert(stretching, np.float32)
    return v, width


@inline
def _quantile(cumulative: np.ndarray, densities: np.ndarray, share: Vec) -> tuple[Vec, Vec]:
    """In knots, with its derivative. The density is flat beyond the ends."""
    distance, knot = share * cumulative[LANES - 1], splat(np.int32(0))
    for stride in (8, 4, 2, 1):
        knot = where(distance > permute(load(cumulative, 0), knot + stride), knot + stride, knot)
    rest, start = distance - permute(load(cumulative, 0), knot), permute(load(densities, 0), knot)
    slope = where(rest > 0.0, permute(load(densities, 0), at_most(knot + 1, LANES - 1)) - start, 0.0)
    density = sqrt(at_least(fma(slope + slope, rest, start * start), 1e-30))
    return convert(knot, np.float32) + (rest + rest) / (start + density), cumulative[LANES - 1] / density


@inline
def _stretch(v: Vec, core: Vec) -> tuple[Vec, Vec]:
    """core sinh(v / core), and its derivative."""
    rising = exp(v * (1 / core)) * 0.5
    falling = 0.25 / rising
    return (rising - falling) * core, rising + falling


@inline
def _unstretch(x: Vec, core: Vec) -> Vec:
    size = at_least(x, 0.0 - x) / core
    return log(size + sqrt(fma(size, size, 1.0))) * where(x < 0.0, 0.0 - core, core)
