"""Stop a fit whose priors make the data impossible, and name the prior to blame.

Three things must all hold, so that a fit that is merely hard, or merely poor, goes on. Burn-in cannot settle,
and has found only parameters that explain the data far worse than white noise does. Under vague priors it
finds good ones. And those become impossible again when they are moved into the range of the real priors.
"""

import math

import numpy as np

from distpmcmc.errors import DistpmcmcError
from distpmcmc.inference import chain
from distpmcmc.inference.options import SamplerOptions
from distpmcmc.inference.stages.self_tuning import SelfTuningStages
from distpmcmc.inference.state import ChainState
from distpmcmc.inference.targets.model import ModelTarget
from distpmcmc.inference.targets.target import Estimator, Target
from distpmcmc.inference.weights import tempered
from distpmcmc.models import Prior

# A burn-in cannot settle if the estimates of one log-likelihood range over this many nats even with this many
# particles. Fewer of either would stop fits that could be sampled.
_NOISY, _PARTICLES = 4.0, 128
_FIRST_LOOK = 3  # in windows. The next are after 2, 4, 8... times as many
# Nor can it if, from this window on, all its draws are worth fewer than this many: it is still climbing.
# Sooner would stop slow climbs that end well, and later would waste the time.
_LATE_WINDOW, _FEWEST_EFFECTIVE = 12, 5
_VAGUE_WINDOWS = 10  # more would find the good parameters of harder models, and delay every other verdict
_VAGUE_LOG_SD = 3.0
_TAIL = 1e-12  # a prior allows all but this much of either tail
_REPEATS = 8  # of each likelihood estimate
_MOST_BLAMED = 3


def check_priors(target: Target, state: ChainState) -> None:
    is_plausible = state.position.loglik >= target.least_loglik
    if is_plausible or not isinstance(target, ModelTarget) or not _cannot_settle(target, state):
        return
    vague = target.with_priors({name: _vague(target, name) for name in target.priors})
    trial = _burn_in(vague, state)
    if trial.position.loglik < target.least_loglik:
        return
    wanted, names = trial.position.theta, list(target.priors)
    allowed = np.clip(
        wanted, *np.transpose([prior.ppf([_TAIL, 1 - _TAIL]) for prior in target.priors.values()])
    )
    moved = np.flatnonzero(allowed != wanted)
    # First every parameter is moved, and then each alone.
    thetas = np.array([allowed, *(np.where(np.arange(len(names)) == i, allowed, wanted) for i in moved)])
    together, *alone = _logliks(vague.in_natural_coordinates(), thetas, trial.estimator).max(axis=1)
    if together >= target.least_loglik:
        return
    suspects = sorted(zip(alone, moved, strict=True))
    blamed = [i for loglik, i in suspects if loglik < target.least_loglik] or [i for _, i in suspects]
    causes = " and ".join(
        f"the prior {names[i]}={target.priors[names[i]]} (a value such as {wanted[i]:.3g} suits them)"
        for i in blamed[:_MOST_BLAMED]
    )
    if causes:
        found = state.position.loglik
        reached = f"reaches {found:.4g}" if math.isfinite(found) else "is minus infinity"
        raise DistpmcmcError(
            f"the data are all but impossible under {causes}: the log-likelihood {reached}, against "
            f"{trial.position.loglik:.4g} under vague priors. Widen that prior, or check its unit"
        )


def _cannot_settle(target: Target, state: ChainState) -> bool:
    looks, rest = divmod(state.windows, _FIRST_LOOK)
    if not state.burn_in or rest or looks.bit_count() != 1:
        return False
    effective = tempered(state.burn_in.pool.log_weights).size
    if state.windows >= _LATE_WINDOW and effective < _FEWEST_EFFECTIVE:
        return True
    estimator = state.estimator._replace(particles=max(state.estimator.particles, _PARTICLES))
    (logliks,) = _logliks(target, state.position.theta[None], estimator)
    return not logliks.min() > logliks.max() - _NOISY


def _vague(target: ModelTarget, name: str) -> Prior:
    median = float(target.priors[name].ppf(0.5))
    if target.is_positive(name):
        centre = math.log(median) if 0 < median < math.inf else 0.0
        return Prior("lognormal", (centre, max(_VAGUE_LOG_SD, abs(centre))))
    return Prior("student_t", (1.0, 0.0, max(1.0, abs(median))))


def _burn_in(target: Target, original: ChainState) -> ChainState:
    stages = SelfTuningStages(target)
    state = stages.begin(SamplerOptions(particles=original.estimator.particles), original.key)
    while state.burn_in and state.windows < _VAGUE_WINDOWS:
        iterations = chain.iterate(target, state, stages.moves(state), state.boundary - state.iterations)
        stages.observe_warmup(state, iterations)
        stages.cross_boundary(state)
    return state


def _logliks(target: Target, thetas: np.ndarray, estimator: Estimator) -> np.ndarray:
    repeated = np.repeat(thetas, _REPEATS, axis=0)
    return target.loglik(repeated, np.arange(len(repeated)), estimator).reshape(-1, _REPEATS)
