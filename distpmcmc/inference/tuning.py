"""Choose the filter and its particle count from the noise measured at several posterior draws.

Cost is modelled, never timed, so that the choice is the same on every worker.
"""

import math
from typing import NamedTuple

import numpy as np

from distpmcmc.kernels.filter import ParticleFilter
from distpmcmc.kernels.observations import GAUSSIAN
from distpmcmc.kernels.simd import LANES, padded

PROBES = 32
_REPEATS = 4
_TARGET_VARIANCE = 0.2
_OVERHEAD = 20  # the cost of the rest of an iteration, in particles
_TABLE_COST = 80
_UNEVENNESS = 12
_MOST_PARTICLES = 2048
# Tuning cannot be interrupted, so each of its filter runs is kept to this many particle-steps.
_MOST_PILOT_WORK = 1_000_000
_WORST_VARIANCE = 10.0


class Choice(NamedTuple):
    filter: str
    particles: int
    variance: float  # of the log-likelihood


def choose_filter(
    pf: ParticleFilter,
    probes: np.ndarray,
    kind: str,
    particles: int | None,
    pilot: int,
    rng: np.random.Generator,
) -> Choice:
    """`kind` "auto" and `particles` None leave the choice open."""
    kinds = [kind]
    if kind == "auto":  # under Gaussian error the adapted filter is the bootstrap, improved at no cost
        kinds = ["lookahead", "adapted"] + ([] if pf.data.family == GAUSSIAN else ["bootstrap"])
    pilot = min(particles or pilot, max(LANES, _MOST_PILOT_WORK // pf.data.steps))
    pf.tabulations[0] = 0
    variances = _noise(pf, probes, kinds, pilot, rng)
    table_cost = _TABLE_COST * pf.tabulations[0] / (len(probes) * _REPEATS)
    choices = []
    for name, variance in zip(kinds, variances, strict=True):
        needed = min(padded(max(1, math.ceil(pilot * variance / _TARGET_VARIANCE))), _MOST_PARTICLES)
        count = particles or needed
        choices.append(Choice(name, count, variance * pilot / count))

    def log_cost(choice: Choice) -> float:
        work = choice.particles + _OVERHEAD + table_cost * (choice.filter == "lookahead")
        # Without the look ahead, the variance is far above its average in parts of the posterior.
        return math.log(work) + choice.variance * (1 if choice.filter == "lookahead" else _UNEVENNESS)

    return min(choices, key=log_cost)


def _noise(
    pf: ParticleFilter, probes: np.ndarray, kinds: list[str], particles: int, rng: np.random.Generator
) -> np.ndarray:
    """Each filter's log-likelihood variance, averaged over the probes.

    A filter with heavy-tailed weights can look steady while it is nearly always too low. All are unbiased, so
    a mean log below another filter's betrays twice that much unseen variance.
    """
    thetas = np.repeat(probes, _REPEATS, axis=0)
    runs = [pf.estimates(thetas, rng.integers(2**63, size=len(thetas)), kind, particles) for kind in kinds]
    logs = np.reshape(runs, (len(kinds), len(probes), _REPEATS))
    best = logs.max(axis=(0, 2), keepdims=True)
    logs = np.maximum(logs - np.where(np.isfinite(best), best, 0.0), -2 * _WORST_VARIANCE)
    variances = np.minimum(logs.var(axis=2, ddof=1), _WORST_VARIANCE).mean(axis=1)
    means = logs.mean(axis=2)
    leader = means.mean(axis=1).argmax()
    deficits = np.minimum(means[leader] - means, _WORST_VARIANCE)
    clear = deficits.mean(axis=1) - 2 * deficits.std(axis=1) / math.sqrt(len(probes))
    return np.where(clear > 0, np.maximum(variances, variances[leader] + 2 * clear), variances)
