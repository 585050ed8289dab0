"""The default sampler's three stages.

1. Annealing, from the target's first proposal.
2. Burn-in, in windows with fixed proposals. After each window the mixture is refitted to all the independence
   draws so far, by their importance weights. It ends when the mixture is good, and the filter is then tuned.
3. Sampling, with the filter frozen, and a mixture whose adaptation diminishes.

A mixture's efficiency is the effective share of its importance weights, (Σw)² / (n Σw²).
"""

import math
from typing import NamedTuple

import numpy as np

from distpmcmc.inference import tuning
from distpmcmc.inference.chain import Iterations, position_at, reestimate
from distpmcmc.inference.metropolis import Moves
from distpmcmc.inference.moves.mixture_em import empty_moments
from distpmcmc.inference.moves.mixture_fit import fit_mixture, unknowns
from distpmcmc.inference.moves.random_walk import ADAPTIVE_SHARE, FIXED_SCALE, Covariance, RandomWalk
from distpmcmc.inference.options import SamplerOptions
from distpmcmc.inference.stages import adaptation, regions
from distpmcmc.inference.stages.pooling import expected_efficiency, pool_window
from distpmcmc.inference.stages.unwhitening import unwhiten_if_better
from distpmcmc.inference.state import Adaptation, BurnIn, ChainState, Proposals
from distpmcmc.inference.targets.target import Estimator, Target
from distpmcmc.inference.weights import (
    effective_size,
    log_sum,
    mean_and_covariance,
    normalised,
    systematic,
    tempered,
)

# Annealing need only give the chain a start, because burn-in tempers the importance weights itself.
ANNEAL = 4
FIRST_POWER = 0.1
# A longer first window finds more of the narrow modes. The early ones are most of the cost of an easy fit.
_FIRST_WINDOW, _SHORTEST_WINDOW = 400, 250
# Later ones add this share to the draws so far, or the second while a few weights dominate: the mixture is
# then climbing, and takes one step with each fit.
_GROWTH, _CLIMBING_GROWTH = 0.3, 0.1
# Draws of burn-in: as a rule, before other coordinates are tried, and at most in each.
_USUAL_BURN_IN, _SLOW_BURN_IN, _LONGEST_BURN_IN = 1700, 2500, 18_000
# Beyond this dimension they all grow with this power of it: a component has d² / 2 numbers to estimate.
_SMALL_DIMENSION, _WINDOW_GROWTH = 5, 1.5
_LONGEST_WINDOW, _MOST_DRAWS = 12_000, 120_000  # in any dimension: sampling adapts too, and its draws count
# Burn-in ends once the pool has this many effective points for each unknown of a component. More give a
# better mixture, but sampling improves it too, with draws that count.
_FEWEST_WINDOWS, _ENOUGH_POINTS = 3, 12
SETTLE = 20  # iterations for the chain to forget a state that the last filter overrated
# A kept draw stands for enough iterations to hold this many effective ones, so that most fits converge at the
# first look, up to this many iterations. Both grow with the dimension.
_EFFECTIVE_PER_DRAW, _MOST_THIN = 0.55, 8
# Random walks climb where the mixture is poor. They give no importance weight and are hard to batch, so they
# take one iteration in _CYCLE, and only while the weights say little or the efficiency is low.
_CYCLE, _NO_WALKS, _EFFICIENT = 8, 2**62, 0.28
_PREFETCH = 6  # filters run sixteen points at once, so these cost little more than one, and most are wasted
# The least share of a step's usual length, before and after the first fit. Less finds narrower peaks.
_NARROWEST = (0.02, 0.15)
# Draws before the first refit in sampling, and the most between two. Each refit ends a batch.
_FIRST_REFIT, _REFIT_EVERY = 250, 1000
# The least share of the proposal for each promising region, in burn-in and after it.
_REGION_SHARE, _LAST_REGION_SHARE = 0.1, 0.02
_FLATTENED_SHARE = 0.3  # in burn-in, where finding a mode is worth more than a wasted draw
# Weights are tempered until this many points count for each unknown of a component, and this share of the
# pool. Fewer climb faster, and collapse onto the first mode that they meet.
_LEAST_POINTS, _LEAST_SHARE = 2, 1 / 30
# Below this power the weights say little, and the random walk's states get this much weight beside them.
_WEAK_POWER, _STATES_WEIGHT = 0.3, 0.3
# Before the last tuning, particles grow at most this much at a time: early probes lie where filters do badly.
_INTERIM_GROWTH, _RETUNE_EVERY = 4, 4  # windows
_UNGUIDED_PARTICLES = 128  # until they are tuned


class _Weighing(NamedTuple):
    """How the mixture is to be fitted after a window."""

    weights: np.ndarray  # over the pool
    power: float  # to which the importance weights were raised
    is_last: bool
    explores: bool  # it spends draws on the search for minor modes


class SelfTuningStages:
    def __init__(self, target: Target) -> None:
        self.target, self._size = target, max(1.0, target.dimension / _SMALL_DIMENSION)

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
            cycle=_CYCLE,
            burn_in=BurnIn.begun(d),
            adaptation=Adaptation(empty_moments(d), covariance, -np.inf, None, np.zeros(d)),
        )

    def moves(self, state: ChainState) -> Moves:
        fixed_scale = float(state.options.fixed_scale or FIXED_SCALE)
        walk = RandomWalk(ADAPTIVE_SHARE, fixed_scale, _NARROWEST[state.windows > 0], learns=False)
        return Moves(_anneal(state.options), FIRST_POWER, state.cycle, walk, _PREFETCH)

    def expected_warmup(self, state: ChainState) -> int:
        return _anneal(state.options) + max(self._scaled(_USUAL_BURN_IN), state.options.burn_in or 0)

    def observe_warmup(self, state: ChainState, iterations: Iterations) -> None:
        if state.stage == "burn-in" and (burn_in := state.burn_in):
            burn_in.window = burn_in.window.joined(iterations.proposals)
            burn_in.visited = np.concatenate([burn_in.visited, iterations.z])

    def cross_boundary(self, state: ChainState) -> None:
        if state.stage == "annealing":
            state.stage, state.boundary = "burn-in", state.iterations + self._scaled(_FIRST_WINDOW)
        elif not state.burn_in:
            state.stage = "sampling"
        elif self._learn_from_window(state, state.burn_in):
            state.burn_in = None
            asked = _anneal(state.options) + (state.options.burn_in or 0)
            state.boundary = max(state.iterations + SETTLE, asked)
        else:
            state.boundary = state.iterations + self._next_window(state.burn_in)

    def draws_until_adaptation(self, state: ChainState) -> int:
        return _next_refit(state.draws) - state.draws

    def finish_draws(self, state: ChainState, iterations: Iterations) -> np.ndarray:
        """Adapt to the draws just kept, and return the log mean of each one's importance weights."""
        assert state.adaptation is not None
        adaptation.observe(state.adaptation, state.mixture, iterations.proposals)
        drawn = iterations.is_independent.reshape(-1, state.thin)
        log_weights = np.full(drawn.shape, -np.inf)
        log_weights[drawn] = iterations.proposals.log_weights
        if state.draws == _next_refit(state.draws - 1):
            was_heavy = adaptation.adapt(state.adaptation, state.mixture, state.thin)
            if was_heavy and state.draws >= _REFIT_EVERY:  # burn-in thought too well of the mixture
                state.cycle, state.thin = _CYCLE, self._thin(state, 2 * state.thin)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.logaddexp.reduce(log_weights, axis=1) - np.log(drawn.sum(axis=1))

    def _scaled(self, iterations: int) -> int:
        return round(iterations * self._size**_WINDOW_GROWTH)

    def _next_window(self, burn_in: BurnIn) -> int:
        size = effective_size(normalised(burn_in.pool.log_weights))
        growth = _CLIMBING_GROWTH if size < _LEAST_POINTS * unknowns(self.target.dimension) else _GROWTH
        return min(max(round(growth * sum(burn_in.sizes)), self._scaled(_SHORTEST_WINDOW)), _LONGEST_WINDOW)

    def _learn_from_window(self, state: ChainState, burn_in: BurnIn) -> bool:
        """Refit and retune, and say whether burn-in has done its work."""
        rng, visited, older = state.rng(state.windows), burn_in.visited, len(burn_in.pool.z)
        is_poor = effective_size(normalised(burn_in.window.log_weights)) < _EFFICIENT * len(burn_in.window.z)
        pool_window(burn_in, state.mixture)
        state.windows += 1
        pool, points = burn_in.pool, burn_in.pool.z
        weights, power, is_done, explores = self._weigh(state, burn_in, older)
        needs_walks = power < _WEAK_POWER or not weights.any()
        if needs_walks and state.position.loglik > -np.inf:
            recent = visited[len(visited) // 2 :: 4]
            points = np.concatenate([points, recent])
            weights = np.concatenate([weights, np.full(len(recent), _STATES_WEIGHT / len(recent))])
        if weights.any():
            weights /= weights.sum()
            self._refit(state, points, weights, pool, explores, rng)
            is_slow = is_poor and sum(burn_in.sizes) >= self._scaled(_SLOW_BURN_IN)
            is_due = is_done or state.windows % 2 == 0
            if is_slow and is_due and self._change_coordinates(state, pool, weights[: len(pool.z)], rng):
                return False
            # Noise may be what holds the efficiency down. No particles are bought for hopeless places.
            is_plausible = state.position.loglik >= self.target.least_loglik
            if is_done or (state.windows % _RETUNE_EVERY == 0 and is_poor and is_plausible):
                self._retune(state, points, weights, is_done)
        if is_done and len(pool.z):
            efficiency = max(expected_efficiency(pool, state.mixture), 1e-9)
            state.thin = self._thin(state, _EFFECTIVE_PER_DRAW * math.sqrt(self._size) / efficiency)
            needs_walks = efficiency < _EFFICIENT
        state.cycle = _CYCLE if needs_walks else _NO_WALKS
        return is_done

    def _weigh(self, state: ChainState, burn_in: BurnIn, older: int) -> _Weighing:
        pool, target = burn_in.pool, self.target.with_scales(state.scales)
        least, enough = (each * unknowns(target.dimension) for each in (_LEAST_POINTS, _ENOUGH_POINTS))
        weights, power = tempered(pool.log_weights, min(least + _LEAST_SHARE * len(pool.z), enough))
        promising = regions.promising(target, pool, older)
        is_good = power == 1 and effective_size(weights) >= enough and len(burn_in.sizes) >= _FEWEST_WINDOWS
        is_good &= not any(region.is_rising for region in promising)
        is_last = is_good or sum(burn_in.sizes) >= min(self._scaled(_LONGEST_BURN_IN), _MOST_DRAWS)
        weights = regions.favouring(
            promising, pool, weights, _LAST_REGION_SHARE if is_last else _REGION_SHARE
        )
        explores = not is_last or bool(promising) or state.iterations >= self._scaled(_SLOW_BURN_IN)
        if explores:
            share = adaptation.FLATTENED_SHARE if is_last else _FLATTENED_SHARE
            weights += share * (tempered(pool.flattened_log_weights, least)[0] - weights)
        return _Weighing(weights, power, is_last, explores)

    def _change_coordinates(
        self, state: ChainState, pool: Proposals, weights: np.ndarray, rng: np.random.Generator
    ) -> bool:
        """The old draws give the first mixture in the new coordinates, and the pool begins again."""
        if not weights.any():
            return False
        weights = weights / weights.sum()
        if moved := unwhiten_if_better(self.target, state, pool, weights, rng):
            self._refit(state, moved.z, weights, moved, True, rng)
            state.burn_in = BurnIn.begun(self.target.dimension)
        return moved is not None

    def _thin(self, state: ChainState, wanted: float) -> int:
        return state.options.thin or math.ceil(min(wanted, _MOST_THIN * self._size))

    def _refit(
        self,
        state: ChainState,
        points: np.ndarray,
        weights: np.ndarray,
        pool: Proposals,
        explores: bool,
        rng: np.random.Generator,
    ) -> None:
        guess = self.target.with_scales(state.scales).guess
        state.mixture, moments, typical = fit_mixture(
            points, weights, guess.mean, guess.variances, explores, rng
        )
        sharp, flattened = (
            log_sum(pool.log_weights),
            log_sum(pool.flattened_log_weights) if explores else None,
        )
        state.adaptation = Adaptation(moments, typical, sharp, flattened, np.zeros(self.target.dimension))
        state.covariance = Covariance.of(*mean_and_covariance(points, weights))

    def _retune(self, state: ChainState, points: np.ndarray, weights: np.ndarray, is_last: bool) -> None:
        rng = state.rng(state.windows, 1)
        # The heaviest draws are probed too: noise is often what made them heavy.
        heaviest = np.argsort(weights, kind="stable")[-tuning.PROBES // 8 :]
        typical = systematic(weights, tuning.PROBES - len(heaviest), rng)
        probes, _ = self.target.with_scales(state.scales).transform(
            points[np.concatenate([typical, heaviest])]
        )
        kind, most = state.options.filter, self.target.most_particles
        if not is_last:  # a cheaper filter may suit the modes found so far, and miss the others
            kind, most = state.estimator.filter, min(most, _INTERIM_GROWTH * state.estimator.particles)
        choice = tuning.choose_filter(self.target, probes, kind, state.options.particles, most, rng)
        state.loglik_sd = float(np.sqrt(choice.variance))
        if (estimator := Estimator(choice.filter, choice.particles)) != state.estimator:
            state.estimator = estimator
            reestimate(self.target, state)


def _anneal(options: SamplerOptions) -> int:
    return ANNEAL if options.anneal is None else options.anneal


def _next_refit(draws: int) -> int:
    if draws < _REFIT_EVERY:
        return _FIRST_REFIT << (draws // _FIRST_REFIT).bit_length()
    return (draws // _REFIT_EVERY + 1) * _REFIT_EVERY
