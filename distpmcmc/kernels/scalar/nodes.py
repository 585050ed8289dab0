"""Where a step's grid lies: the range that it covers, and nodes spaced evenly along the graph of f.

These choices set the estimate's variance and never its mean, because the end nodes reach to infinity. States
are measured from the level at their step.
"""

import math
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
    largest,
    load,
    permute,
    running_total,
    splat,
    sqrt,
    store,
    where,
)
from distpmcmc.kernels.core.vector_math import at_least, at_most, exp
from distpmcmc.kernels.scalar.batch import Problem
from distpmcmc.kernels.scalar.drift import evaluate, growth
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

_TAILS = 1 / 400  # a tenth of the nodes lie beyond the range. Fewer leave heavier tails where it is wrong
# The precision allowed for the steep side of a low count's likelihood: more nodes, against noise at zeros.
_COUNT_PRECISION = 0.7
# Around a Student-t observation, the spacing grows beyond this many scales. More would take more nodes, and
# fewer would sharpen the peak that they have to resolve.
_CORE = 2.0
_SLOPES_MARGIN = 2.5  # beyond the data, in log N. More makes their knots coarse, and less covers fewer steps


class Spacing(NamedTuple):
    """A density of nodes that is linear between 16 knots, evenly spaced in a coordinate v."""

    low: float
    step: float
    core: float  # the state is v, or core sinh(v / core) if this is positive
    densities: Vec
    cumulative: Vec  # in standard deviations of the narrowest feature that there could be
    is_even: bool


class Slopes(NamedTuple):
    """f'² around 16 evenly spaced states."""

    low: float
    per_step: float
    squares: Vec


@inline
def recovery_rate(problem: Problem) -> float:
    """How fast a population that is too small to be seen can come back."""
    store(problem.drift.memory, 0, problem.data.lowest - 2)
    evaluate(problem.drift, np.int64(LANES))
    return lane(at_most(at_least(growth(problem.drift, np.int64(0)), 0.0), 3.0), 0)


@inline
def slopes_of(problem: Problem) -> Slopes:
    low = problem.data.lowest - _SLOPES_MARGIN
    step = (problem.data.highest + _SLOPES_MARGIN - low) * (1 / (LANES - 1))
    x = fma(convert(lane_numbers(), np.float64), step, low)
    store(problem.drift.memory, 0, x)
    evaluate(problem.drift, np.int64(LANES))
    image = convert(x + growth(problem.drift, np.int64(0)), np.float32)
    return Slopes(low, 1 / step, at_most(_largest_step_squared(image) * (1 / (step * step)), np.inf))


@inline
def _steepest_squared(slopes: Slopes, low: float, high: float) -> float:
    """At least 1, and infinite beyond the knots."""
    first, last = (low - slopes.low) * slopes.per_step, (high - slopes.low) * slopes.per_step
    knots = convert(lane_numbers(), np.float32)
    between = where(knots > first - 0.5, where(knots < last + 0.5, at_least(slopes.squares, 1.0), 1.0), 1.0)
    return largest(between) if first > 0 and last < LANES - 1 else np.inf


@inline
def plausible_range(
    problem: Problem, noise: Noise, t: int, recovery: float, reach: float
) -> tuple[float, float]:
    """The states that the observations allow, to `reach` standard deviations.

    The margins are rough. Wider ones cost nodes, and narrower ones leave more to the noisy end nodes.
    """
    data, process_sd = problem.data, math.sqrt(noise.process_var)
    level, count, bridge_sd = data.table[LEVEL, t], data.table[COUNT, t], data.table[BRIDGE_SD, t]
    lowest, highest = data.lowest - level, data.highest - level
    skew = reach * reach / 3  # how much further an exponential tail reaches, per unit of its scale
    if bridge_sd > 0 or data.family == STUDENT:
        excursion = 2 + reach * process_sd * max(bridge_sd, 1.0) + 2 * bridge_sd**2 * noise.largest_offset
        low, high = lowest - excursion - recovery * data.table[STEPS_TO_NEXT, t], highest + excursion
        if t > data.last_informative:
            floor, width = floor_of(data, noise)
            low = floor - level - 3 * width
        if (
            data.table[RELATIVE_PRECISION, t] > 0 and data.family != STUDENT
        ):  # a zero, which may be an outlier
            high = min(high, 3 + 4 * skew * noise.dispersion)
        return low, high
    variance, below, above = 1 / count + noise.dispersion, skew / count, skew * noise.dispersion
    if data.family == GAUSSIAN:
        variance, below = noise.obs_var / (noise.power * data.table[RELATIVE_PRECISION, t]), 0.0
    # At an outlier, the state stays where the neighbouring observations hold it.
    neighbours = data.table[LEVEL, t - 1] + data.table[LEVEL, min(t + 1, data.steps)] - 2 * level
    neighbours += problem.offsets[t - 1, 0] - problem.offsets[t, 0]
    sd, gain = math.sqrt(variance), variance / (3 * variance + noise.process_var)
    smoothed, spread = gain * neighbours, reach * sd * (1 - 1.2 * gain)
    margin = reach * (process_sd + 0.5 * sd) + noise.largest_offset
    return (
        max(min(-reach * sd - below, smoothed - spread), lowest - margin),
        min(max(reach * sd + above, smoothed + spread), highest + margin),
    )


@inline
def spacing_for(
    problem: Problem,
    noise: Noise,
    t: int,
    precision: float,
    covered: tuple[float, float],
    ahead: tuple[float, float],
    slopes: Slopes,
    ample: float,
) -> Spacing:
    """The density √(precision + max(1, f'²) / q) over the covered range.

    Before a crash f is so steep that only a narrow range of states explains it, so nodes crowd there. Where
    f leads outside the range `ahead`, its steepness does not matter. The density is even instead if
    the range is shorter than `ample` even at its steepest, which is quicker.
    """
    data, drift, (low, high) = problem.data, problem.drift, covered
    is_seen, core = data.table[RELATIVE_PRECISION, t] > 0, 0.0
    if is_seen and data.family == STUDENT:
        core, precision = _CORE * math.sqrt(noise.obs_var), 2 * precision
        low, high = core * math.asinh(low / core), core * math.asinh(high / core)
    elif is_seen and data.family != GAUSSIAN:
        precision += _COUNT_PRECISION
    step, knots = (high - low) * (1 / (LANES - 1)), lane_numbers()
    steepest = _steepest_squared(slopes, low + data.table[LEVEL, t], high + data.table[LEVEL, t])
    even = step * math.sqrt(precision + steepest / noise.process_var)
    if core == 0 and even * (LANES - 1) < ample:
        return Spacing(low, step, core, splat(np.float32(even)), convert(knots, np.float32) * even, True)
    x = fma(convert(knots, np.float64), step, low)
    if core > 0:
        x = _stretch(x, core)[0]
    store(drift.memory, 0, x + data.table[LEVEL, t])
    evaluate(drift, np.int64(LANES))
    offset = problem.offsets[t, 0] - data.table[LEVEL, min(t + 1, data.steps)]
    image = convert(load(drift.memory, 0) + growth(drift, np.int64(0)) + offset, np.float32)
    rise_squared = _largest_step_squared(at_most(at_least(image, ahead[0]), ahead[1]))
    run_squared = (
        _largest_step_squared(convert(x, np.float32)) if core > 0 else splat(np.float32(step * step))
    )
    densities = sqrt(fma(at_least(rise_squared, run_squared), 1 / noise.process_var, step * step * precision))
    areas = where(knots > 0, (densities + permute(densities, at_least(knots - 1, 0))) * 0.5, 0.0)
    return Spacing(low, step, core, densities, running_total(areas), False)


@inline
def _largest_step_squared(values: Vec) -> Vec:
    before = values - permute(values, at_least(lane_numbers() - 1, 0))
    after = values - permute(values, at_most(lane_numbers() + 1, LANES - 1))
    return at_least(before * before, after * after)


@inline
def place(spacing: Spacing, count: int, first: int, shift: float) -> tuple[Vec, Vec]:
    """16 of `count` nodes, and the reciprocal of the density from which a node taken at random is drawn."""
    rank = lane_numbers() + first
    below = (convert(rank, np.float32) + shift) * (1 / count)
    above = (convert(count - rank, np.float32) - shift) * (1 / count)
    reciprocal = 1.0 / (below * above)
    left, right = above * reciprocal, below * reciprocal
    share = fma(right - left, _TAILS, below)
    width = fma(fma(left, left, right * right), _TAILS, 1.0) * spacing.step
    if spacing.is_even:
        return fma(share, spacing.step * (LANES - 1), spacing.low), width * (LANES - 1)

    length = lane(spacing.cumulative, LANES - 1)
    distance, width = share * length, width * length
    knot = splat(np.int32(0))
    for k in range(1, LANES):
        knot += where(distance > lane(spacing.cumulative, k), splat(np.int32(1)), 0)
    rest, start = distance - permute(spacing.cumulative, knot), permute(spacing.densities, knot)
    slopes = permute(spacing.densities, at_most(lane_numbers() + 1, LANES - 1)) - spacing.densities
    slope = where(rest > 0.0, permute(slopes, knot), 0.0)
    density = sqrt(at_least(fma(slope + slope, rest, start * start), 1e-30))
    v = fma(convert(knot, np.float32) + (rest + rest) / (start + density), spacing.step, spacing.low)
    if spacing.core > 0:
        x, derivative = _stretch(convert(v, np.float64), spacing.core)
        return convert(x, np.float32), width / density * convert(derivative, np.float32)
    return v, width / density


@inline
def _stretch(v: Vec, core: float) -> tuple[Vec, Vec]:
    """core sinh(v / core), and its derivative."""
    rising = exp(v * (1 / core)) * 0.5
    falling = 0.25 / rising
    return (rising - falling) * core, rising + falling
