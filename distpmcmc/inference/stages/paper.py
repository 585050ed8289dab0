"""The three stages as Peters, Hosack and Hayes give them, in the natural parameters.

The paper names no evidence estimator. A companion chain of the default sampler, which never touches this
one, supplies the importance weights.
"""

from collections.abc import Callable

import numpy as np

from distpmcmc.inference import tuning
from distpmcmc.inference.chain import Iterations, position_at
from distpmcmc.inference.metropolis import Moves
from distpmcmc.inference.moves.mixture import empty_mixture
from distpmcmc.inference.moves.random_walk import ADAPTIVE_SHARE, FIXED_SCALE, Covariance, RandomWalk
from distpmcmc.inference.options import SamplerOptions
from distpmcmc.inference.state import ChainState
from distpmcmc.inference.targets.target import Estimator, Target

# The paper's own numbers.
ANNEAL = 5000
BURN_IN = 5000
PARTICLES = 500
FIRST_POWER = 1e-5

DRAWS_PER_WEIGHT = 5  # fewer would give a smaller error of the evidence, and make the companion the main cost
# Small steps would never leave a start at which the model overflows, so a cheap filter screens prior draws.
_STARTS = 300
_SCREEN = Estimator("bootstrap", 64)
_OVERFLOW = -1e12  # a log density


class PaperStages:
    def __init__(self, target: Target, next_weights: Callable[[ChainState, int], np.ndarray]) -> None:
        self.target = target.in_natural_coordinates()
        self._next_weights = next_weights

    def begin(self, options: SamplerOptions, key: int) -> ChainState:
        target, d = self.target, self.target.dimension
        rng = np.random.default_rng(key % 2**64)
        for _ in range(_STARTS):
            z = np.array([target.priors[name].sample(rng) for name in target.free])
            if target.evaluate(z[None], np.zeros(1, np.int64), _SCREEN).log_target > _OVERFLOW:
                break
        kind = "bootstrap" if options.filter == "auto" else options.filter
        return ChainState(
            options,
            key,
            estimator=Estimator(kind, options.particles or PARTICLES),
            thin=options.thin or 1,
            position=position_at(target, z),
            mixture=empty_mixture(d),
            covariance=Covariance(np.zeros((d, d)), np.zeros(d), np.array(0.0)),
            boundary=_anneal(options),
            cycle=1,
        )

    def moves(self, state: ChainState) -> Moves:
        walk = RandomWalk(
            adaptive_share=ADAPTIVE_SHARE if state.stage == "sampling" else 0.0,
            fixed_scale=float(state.options.fixed_scale or FIXED_SCALE),
            narrowest=1.0,
            learns=state.stage != "annealing",
        )
        return Moves(_anneal(state.options), FIRST_POWER, state.cycle, walk)

    def expected_warmup(self, state: ChainState) -> int:
        return _anneal(state.options) + (BURN_IN if state.options.burn_in is None else state.options.burn_in)

    def observe_warmup(self, state: ChainState, iterations: Iterations) -> None:
        """The random walk gathers its own covariance."""

    def cross_boundary(self, state: ChainState) -> None:
        if state.stage == "annealing":
            state.stage, state.boundary = "burn-in", self.expected_warmup(state)
            return
        state.stage = "sampling"
        probes = np.tile(state.position.theta, (tuning.PROBES // 2, 1))
        choice = tuning.choose_filter(
            self.target, probes, *state.estimator, self.target.most_particles, state.rng(1)
        )
        state.loglik_sd = float(np.sqrt(choice.variance))

    def draws_until_adaptation(self, state: ChainState) -> int:
        return 2**62

    def weight_limit(self, state: ChainState) -> float:
        return np.inf

    def finish_draws(self, state: ChainState, iterations: Iterations) -> np.ndarray:
        assert state.companion is not None
        weights = np.full(len(iterations.z) // state.thin, np.nan)
        carrying = weights[(len(weights) - state.draws) % DRAWS_PER_WEIGHT :: DRAWS_PER_WEIGHT]
        carrying[:] = self._next_weights(state.companion, len(carrying))
        return weights


def _anneal(options: SamplerOptions) -> int:
    return ANNEAL if options.anneal is None else options.anneal
