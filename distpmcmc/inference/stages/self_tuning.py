"""The default sampler's three stages.

1. Annealing, from the target's first proposal.
2. Burn-in, until the mixture is good and the filter is tuned.
3. Sampling, with the filter frozen, and a mixture whose adaptation diminishes. A few times at most, the
   discovery of a mode sends the chain back to burn-in.
"""

import numpy as np

from distpmcmc.inference.chain import Iterations, position_at
from distpmcmc.inference.metropolis import Moves
from distpmcmc.inference.moves.mixture_em import empty_moments
from distpmcmc.inference.moves.random_walk import ADAPTIVE_SHARE, FIXED_SCALE, Covariance, RandomWalk
from distpmcmc.inference.options import SamplerOptions
from distpmcmc.inference.stages import adaptation
from distpmcmc.inference.stages.burn_in import CYCLE, Windows
from distpmcmc.inference.state import Adaptation, BurnIn, ChainState
from distpmcmc.inference.targets.target import Estimator, Target

# Annealing need only give the chain a start, because burn-in tempers the importance weights itself.
ANNEAL = 2
FIRST_POWER = 0.1
SETTLE = 20  # iterations for the chain to forget a state that the last filter overrated
_PREFETCH = 6  # filters run sixteen points at once, so these cost little more than one, and most are wasted
# The least share of a step's usual length, before and after the first fit. Less finds narrower peaks.
_NARROWEST = (0.02, 0.15)
# Draws before the first refit in sampling, and the most between two. Each refit ends a batch.
_FIRST_REFIT, _REFIT_EVERY = 250, 1000
# A weight this many times the mean repeats burn-in. A lighter one is soon diluted, which costs less.
_MISSED_MODE = 80.0
_UNGUIDED_PARTICLES = 128  # until they are tuned


class SelfTuningStages:
    def __init__(self, target: Target) -> None:
        self.target, self._windows = target, Windows(target)

    def begin(self, options: SamplerOptions, key: int) -> ChainState:
        target, d = self.target, self.target.dimension
        kind = target.filters[-1] if options.filter == "auto" else options.filter
        mean, covariance = target.guess.mean, np.diag(target.guess.variances)
        return ChainState(
            options,
            key,
            estimator=Estimator(
                kind, options.particles or (16 if kind == "lookahead" else _UNGUIDED_PARTICLES)
            ),
            thin=options.thin or 1,
            position=position_at(target, mean),
            mixture=target.initial_mixture(np.random.default_rng(key % 2**64)),
            covariance=Covariance.of(mean, covariance),
            boundary=_anneal(options),
            cycle=self._windows.first_cycle,
            burn_in=BurnIn.begun(d),
            adaptation=Adaptation(empty_moments(d), covariance, -np.inf, None, np.zeros(d)),
        )

    def moves(self, state: ChainState) -> Moves:
        fixed_scale = float(state.options.fixed_scale or FIXED_SCALE)
        walk = RandomWalk(ADAPTIVE_SHARE, fixed_scale, _NARROWEST[state.windows > 0], learns=False)
        return Moves(_anneal(state.options), FIRST_POWER, state.cycle, walk, _PREFETCH)

    def expected_warmup(self, state: ChainState) -> int:
        return _anneal(state.options) + max(self._windows.usual_total, state.options.burn_in or 0)

    def observe_warmup(self, state: ChainState, iterations: Iterations) -> None:
        if state.stage != "annealing" and (burn_in := state.burn_in):
            burn_in.window = burn_in.window.joined(iterations.proposals)
            burn_in.visited = np.concatenate([burn_in.visited, iterations.z])

    def cross_boundary(self, state: ChainState) -> None:
        if state.stage == "annealing":
            state.stage, state.boundary = "burn-in", state.iterations + self._windows.first
        elif not state.burn_in:
            state.stage = "sampling"
        elif self._windows.learn(state, state.burn_in):
            state.burn_in = None
            asked = _anneal(state.options) + (state.options.burn_in or 0)
            state.boundary = max(state.iterations + SETTLE, asked)
        else:
            state.boundary = state.iterations + self._windows.next_length(state.burn_in)

    def draws_until_adaptation(self, state: ChainState) -> int:
        return _next_refit(state.draws) - state.draws

    def weight_limit(self, state: ChainState) -> float:
        """The log importance weight at which sampling gives way to burn-in."""
        assert state.adaptation is not None
        may_repeat = self._windows.may_repeat(state)
        return state.adaptation.log_evidence + np.log(_MISSED_MODE) if may_repeat else np.inf

    def finish_draws(self, state: ChainState, iterations: Iterations) -> np.ndarray:
        """Adapt to the draws just kept, and return the log mean of each one's importance weights."""
        assert state.adaptation is not None
        adaptation.observe(state.adaptation, state.mixture, iterations.proposals)
        drawn = iterations.is_independent.reshape(-1, state.thin)
        log_weights = np.full(drawn.shape, -np.inf)
        log_weights[drawn] = iterations.proposals.log_weights
        if iterations.proposals.log_weights.max(initial=-np.inf) > self.weight_limit(state):
            adaptation.focus(state.adaptation, state.mixture)
            state.burn_in = BurnIn.begun(self.target.dimension)
            state.boundary = state.iterations + self._windows.first
        elif state.draws == _next_refit(state.draws - 1):
            was_heavy = adaptation.adapt(state.adaptation, state.mixture, state.thin)
            if was_heavy and state.draws >= _REFIT_EVERY:  # burn-in thought too well of the mixture
                state.cycle, state.thin = CYCLE, self._windows.thin(state, 2 * state.thin)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.logaddexp.reduce(log_weights, axis=1) - np.log(drawn.sum(axis=1))


def _anneal(options: SamplerOptions) -> int:
    return ANNEAL if options.anneal is None else options.anneal


def _next_refit(draws: int) -> int:
    if draws < _REFIT_EVERY:
        return _FIRST_REFIT << (draws // _FIRST_REFIT).bit_length()
    return (draws // _REFIT_EVERY + 1) * _REFIT_EVERY
