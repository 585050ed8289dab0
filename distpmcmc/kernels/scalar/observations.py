"""A series and its observation density, in the form that the filters read."""

import math
from typing import NamedTuple

import numpy as np

from distpmcmc.kernels.core.jit import inline
from distpmcmc.kernels.core.simd import LANES, Vec, convert, fma, load, padded, splat, total
from distpmcmc.kernels.core.special import log_gamma
from distpmcmc.kernels.core.vector_math import LOG_TWO_PI, at_least, at_most, exp, log, log32, power_of_two
from distpmcmc.models import StateSpaceModel
from distpmcmc.models.observation import log_of_counts

FAMILIES = ("lognormal", "student-t", "poisson", "negbin")
GAUSSIAN, STUDENT, POISSON, NEGBIN = range(len(FAMILIES))

# Rows of the table, which has a column for each of t = 0..T.
ROWS = 6
LEVEL = 0  # log of the observed N in the drift's unit, interpolated where there is none
RELATIVE_PRECISION = 1  # 0 at a missing step; else 1, or 1 / se² where the standard error is known
COUNT = 2
LOG_EXPOSURE = 3  # what x needs added to be the log of the expected observation
# An observation is informative unless it is missing or zero. At the other steps, these two are:
BRIDGE_SD = 4  # the standard deviation of a unit Brownian bridge between the informative ones
STEPS_TO_NEXT = 5  # the steps to the next informative one

# The factor on a logarithm up to which float32 serves, in a quarter of the time and to within 3e-5.
_MOST_IN_FLOAT32 = 256


class Observations(NamedTuple):
    table: np.ndarray
    steps: int
    observed: int  # how many of them are
    last_seen: int
    last_informative: int
    family: int
    log_unit: float
    lowest: float  # of the levels
    highest: float
    constant: float  # the part of the log density, over all steps, that no parameter touches


class Noise(NamedTuple):
    """The parameters outside the drift's formula: numbers, or vectors with a theta in each lane."""

    process_var: Vec
    obs_var: Vec  # 1 where the standard errors are known
    obs_df: Vec
    dispersion: Vec  # 0 unless the counts are negative binomial
    log_dispersion: Vec
    largest_offset: Vec  # the most that covariates add to a step or take from it
    x0: Vec  # or its prior mean, if it is integrated out
    power: Vec  # to which the observation density is raised


def observations_of(model: StateSpaceModel) -> Observations:
    """Poisson counts of one step are summed, with their efforts: the sum says all that they do about N."""
    steps, se = model.steps, model.visits[0].se
    each = np.array([visit.values for visit in model.visits])
    efforts = np.array([np.ones(steps) if visit.effort is None else visit.effort for visit in model.visits])
    seen = ~np.isnan(each).all(axis=0)
    each, efforts, times = (
        each[:, seen],
        np.where(np.isnan(each), 0, efforts)[:, seen],
        np.flatnonzero(seen) + 1,
    )
    values, effort = np.nansum(each, axis=0), efforts.sum(axis=0)
    table = np.zeros((ROWS, padded(steps + 1)))
    table[LOG_EXPOSURE, times] = model.log_unit + np.log(effort)
    if times.size:
        levels = log_of_counts(values) - table[LOG_EXPOSURE, times]
        table[LEVEL] = np.interp(np.arange(table.shape[1]), times, levels)
    table[RELATIVE_PRECISION, times] = 1.0 if se is None else se[seen] ** -2.0
    constant = 0.0 if se is None else -np.log(se[seen]).sum()
    if model.observation.counts:
        table[COUNT, times] = values
        counts, shares = each[each > 0], (efforts / effort)[each > 0]
        constant = counts @ np.log(shares) - sum(math.lgamma(count + 1) for count in counts)
    family = FAMILIES.index(model.observation.name)
    lowest, highest = float(table[LEVEL].min()), float(table[LEVEL].max())
    informative = times[values > 0]
    last = int(times.max(initial=0)), int(informative.max(initial=0))
    table[[BRIDGE_SD, STEPS_TO_NEXT], : steps + 1] = _bridges(informative, steps)
    return Observations(
        table, steps, times.size, *last, family, float(model.log_unit), lowest, highest, float(constant)
    )


def _bridges(ties: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """For t = 0..T, the sd of a unit Brownian bridge between `ties`, and the steps to the next of them."""
    times = np.arange(steps + 1)
    ties = np.concatenate([[-np.inf], ties, [np.inf]])
    since, until = (
        times - ties[np.searchsorted(ties, times, "right") - 1],
        ties[np.searchsorted(ties, times)] - times,
    )
    with np.errstate(divide="ignore"):
        return np.minimum((1 / since + 1 / until) ** -0.5, steps), np.where(until < np.inf, until, 0)


@inline
def log_normaliser(data: Observations, noise: Noise) -> float:
    """Σ_t log c_t, where the observation density to its power is g_t(x) = c_t exp(log_shape(t, x))."""
    size, df, each = 1 / noise.dispersion, noise.obs_df, 0.0
    sums = splat(0.0)
    if data.family == GAUSSIAN:
        each = -0.5 * (LOG_TWO_PI + math.log(noise.obs_var))
    elif data.family == STUDENT:
        each = math.lgamma((df + 1) / 2) - math.lgamma(df / 2) - 0.5 * math.log(math.pi * df * noise.obs_var)
    elif data.family == NEGBIN:
        at_zero = log_gamma(splat(size))
        for t in range(0, data.steps + 1, LANES):
            sums += log_gamma(load(data.table[COUNT], t) + size) - at_zero
    return noise.power * (data.constant + data.observed * each + total(sums))


@inline
def softplus_excess(x: Vec) -> Vec:
    """log(1 + e^x) - max(x, 0), in float32."""
    return log32(power_of_two(at_most(x, 0.0 - x) * (1 / math.log(2))) + 1.0)


@inline
def log_shape(data: Observations, noise: Noise, t: int, x: Vec, may_round: bool) -> Vec:
    """The rest of the log density, at an observed step. `may_round` allows float32 where it serves."""
    error, count = x - data.table[LEVEL, t], data.table[COUNT, t]
    if data.family == GAUSSIAN:
        value = error * error * (-0.5 * data.table[RELATIVE_PRECISION, t] / noise.obs_var)
    elif data.family == POISSON:
        log_mean = x + data.table[LOG_EXPOSURE, t]
        value = log_mean * count - exp(log_mean)
    elif data.family == STUDENT:
        value = log(fma(error * error, 1 / (noise.obs_df * noise.obs_var), 1.0)) * (-0.5 * (noise.obs_df + 1))
    else:
        log_odds = x + (noise.log_dispersion + data.table[LOG_EXPOSURE, t])
        trials = count + 1 / noise.dispersion
        if may_round and trials < _MOST_IN_FLOAT32:
            softplus = at_least(log_odds, 0.0) + convert(
                softplus_excess(convert(log_odds, np.float32)), np.float64
            )
        else:
            softplus = log(exp(log_odds) + 1.0)
        value = log_odds * count - softplus * trials
    return value * noise.power


@inline
def precision_at_data(data: Observations, noise: Noise, t: int) -> Vec:
    """Of the Gaussian, centred on the observed value, that stands in for the density."""
    count = data.table[COUNT, t]
    if data.family == GAUSSIAN:
        precision = 1 / noise.obs_var
    elif data.family == STUDENT:
        precision = noise.obs_df / ((noise.obs_df + 3) * noise.obs_var)
    else:
        precision = count / (1 + noise.dispersion * count)
        precision *= (precision + 0.5) / (precision + 1.5)  # low counts have a long tail to the left
    return precision * noise.power * data.table[RELATIVE_PRECISION, t]
