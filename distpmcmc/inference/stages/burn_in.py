"""The default sampler's burn-in: windows with fixed proposals, and what is learnt from each.

After a window the mixture is refitted to all the independence draws so far, by their importance weights.
Burn-in ends when the mixture is good, and the filter is then tuned.

A mixture's efficiency is the effective share of its importance weights, (Σw)² / (n Σw²).
"""

import math
from typing import NamedTuple

import numpy as np

from distpmcmc.inference import tuning
from distpmcmc.inference.chain import reestimate
from distpmcmc.inference.moves.mixture_fit import Fitted, fit_mixture, unknowns
from distpmcmc.inference.moves.random_walk import Covariance
from distpmcmc.inference.stages import adaptation, regions
from distpmcmc.inference.stages.pooling import expected_efficiency, pool_window
from distpmcmc.inference.stages.unwhitening import unwhiten_if_better
from distpmcmc.inference.state import Adaptation, BurnIn, ChainState, Proposals
from distpmcmc.inference.targets.target import Estimator, Target
from distpmcmc.inference.weights import log_sum, mean_and_covariance, systematic_counts, tempered

# A longer first window finds more of the narrow modes. The early ones are most of the cost of an easy fit.
_FIRST_WINDOW, _SHORTEST_WINDOW = 400, 250
# Later ones add this share to the draws so far, or the second while a few weights dominate: the mixture is
# then climbing, and takes one step with each fit.
_GROWTH, _CLIMBING_GROWTH = 0.3, 0.1
# Draws of burn-in: before other coordinates are tried, as a rule, for a hard fit, and at most in each.
_WHITENED_BURN_IN, _USUAL_BURN_IN, _SLOW_BURN_IN, _LONGEST_BURN_IN = 1000, 1700, 2500, 18_000
# Beyond this dimension they all grow with this power of it: a component has d² / 2 numbers to estimate.
_SMALL_DIMENSION, _WINDOW_GROWTH = 5, 1.5
_LONGEST_WINDOW, _MOST_DRAWS = 12_000, 120_000  # in any dimension: sampling adapts too, and its draws count
# Burn-in ends once the pool has this many effective points for each unknown of a component. More give a
# better mixture, but sampling improves it too, with draws that count.
_FEWEST_WINDOWS, _ENOUGH_POINTS = 3, 12
_MOST_WINDOWS = 60  # in all, after which burn-in is not repeated
# A mode that is found late is narrow. Broad components would share it, and take many steps of EM to part.
_REPEATED_SPREAD = 0.01
# A kept draw stands for enough iterations to hold this many effective ones, so that most fits converge at the
# first look, up to this many iterations. Both grow with the dimension.
_EFFECTIVE_PER_DRAW, _MOST_THIN = 0.55, 8
# Random walks climb where the mixture is poor. They give no importance weight and are hard to batch, so they
# take one iteration in CYCLE, and only while the weights say little or the efficiency is low.
CYCLE, _NO_WALKS, _EFFICIENT = 8, 2**62, 0.28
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


class _Weighing(NamedTuple):
    """How the mixture is to be fitted after a window."""

    weights: np.ndarray  # over the pool
    power: float  # to which the importance weights were raised
    is_last: bool
    explores: bool  # it spends draws on the search for minor modes


class Windows:
    def __init__(self, target: Target) -> None:
        self.target, self._size = target, max(1.0, target.dimension / _SMALL_DIMENSION)
        self.first, self.usual_total = self._scaled(_FIRST_WINDOW), self._scaled(_USUAL_BURN_IN)
        # In a few dimensions, broad draws alone give the first fit enough to go on.
        self.first_cycle = CYCLE if target.dimension > _SMALL_DIMENSION else _NO_WALKS

    def _scaled(self, iterations: int) -> int:
        return round(iterations * self._size**_WINDOW_GROWTH)

    def may_repeat(self, state: ChainState) -> bool:
        """In more dimensions burn-in is too long for that, and heavy weights too common."""
        return self.target.dimension <= _SMALL_DIMENSION and state.windows <= _MOST_WINDOWS

    def next_length(self, burn_in: BurnIn) -> int:
        size = tempered(burn_in.pool.log_weights).size
        growth = _CLIMBING_GROWTH if size < _LEAST_POINTS * unknowns(self.target.dimension) else _GROWTH
        return min(max(round(growth * sum(burn_in.sizes)), self._scaled(_SHORTEST_WINDOW)), _LONGEST_WINDOW)

    def learn(self, state: ChainState, burn_in: BurnIn) -> bool:
        """Refit and retune, and say whether burn-in has done its work."""
        rng, visited, older = state.rng(state.windows), burn_in.visited, len(burn_in.pool.z)
        is_poor = tempered(burn_in.window.log_weights).size < _EFFICIENT * len(burn_in.window.z)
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
            guess = self.target.with_scales(state.scales).guess
            spread = _REPEATED_SPREAD if state.stage == "sampling" else 1.0
            fitted = fit_mixture(
                points, weights, guess.mean, guess.variances, rng, explores=explores, spread=spread
            )
            state.mixture = fitted.mixture
            if is_done or needs_walks:
                _adopt(state, fitted, points, weights, pool)
            is_slow = is_poor and sum(burn_in.sizes) >= self._scaled(_WHITENED_BURN_IN)
            is_due = is_done or state.windows % 2 == 0
            if is_slow and is_due and self._change_coordinates(state, pool, weights[: len(pool.z)], rng):
                return False
            # Noise may be what holds the efficiency down. No particles are bought for hopeless places.
            is_plausible = state.position.loglik >= self.target.least_loglik
            if is_done or (state.windows % _RETUNE_EVERY == 0 and is_poor and is_plausible):
                self._retune(state, points, weights, is_done)
        if is_done and len(pool.z):
            efficiency = max(expected_efficiency(pool, state.mixture), 1e-9)
            state.thin = self.thin(state, _EFFECTIVE_PER_DRAW * math.sqrt(self._size) / efficiency)
            needs_walks = efficiency < _EFFICIENT
        state.cycle = CYCLE if needs_walks else _NO_WALKS
        return is_done

    def _weigh(self, state: ChainState, burn_in: BurnIn, older: int) -> _Weighing:
        pool, target = burn_in.pool, self.target.with_scales(state.scales)
        least, enough = (each * unknowns(target.dimension) for each in (_LEAST_POINTS, _ENOUGH_POINTS))
        weights, power, size = tempered(pool.log_weights, min(least + _LEAST_SHARE * len(pool.z), enough))
        promising = regions.promising(target, pool, older)
        is_good = power == 1 and size >= enough and len(burn_in.sizes) >= _FEWEST_WINDOWS
        is_good &= not any(region.is_rising for region in promising)
        is_last = is_good or sum(burn_in.sizes) >= min(self._scaled(_LONGEST_BURN_IN), _MOST_DRAWS)
        weights = regions.favouring(
            promising, pool, weights, _LAST_REGION_SHARE if is_last else _REGION_SHARE
        )
        explores = not is_last or bool(promising) or state.iterations >= self._scaled(_SLOW_BURN_IN)
        if explores:
            share = adaptation.FLATTENED_SHARE if is_last else _FLATTENED_SHARE
            weights += share * (tempered(pool.flattened_log_weights, least).values - weights)
        return _Weighing(weights, power, is_last, explores)

    def _change_coordinates(
        self, state: ChainState, pool: Proposals, weights: np.ndarray, rng: np.random.Generator
    ) -> bool:
        """The old draws give the first mixture in the new coordinates, and the pool begins again."""
        if not weights.any():
            return False
        weights = weights / weights.sum()
        if changed := unwhiten_if_better(self.target, state, pool, weights, rng):
            moved, fitted = changed
            state.mixture = fitted.mixture
            _adopt(state, fitted, moved.z, weights, moved)
            state.burn_in = BurnIn.begun(self.target.dimension)
        return changed is not None

    def thin(self, state: ChainState, wanted: float) -> int:
        return state.options.thin or math.ceil(min(wanted, _MOST_THIN * self._size))

    def _retune(self, state: ChainState, points: np.ndarray, weights: np.ndarray, is_last: bool) -> None:
        rng = state.rng(state.windows, 1)
        # The heaviest draws are probed too: noise is often what made them heavy.
        heaviest = np.argsort(weights, kind="stable")[-tuning.PROBES // 8 :]
        counts = systematic_counts(weights, tuning.PROBES - len(heaviest), rng)
        counts[heaviest] += 1
        probes, _ = self.target.with_scales(state.scales).transform(points.repeat(counts, axis=0))
        kind, most = state.options.filter, self.target.most_particles
        if not is_last:  # a cheaper filter may suit the modes found so far, and miss the others
            kind, most = state.estimator.filter, min(most, _INTERIM_GROWTH * state.estimator.particles)
        choice = tuning.choose_filter(self.target, probes, kind, state.options.particles, most, rng)
        state.loglik_sd = float(np.sqrt(choice.variance))
        if (estimator := Estimator(choice.filter, choice.particles)) != state.estimator:
            state.estimator = estimator
            reestimate(self.target, state)


def _adopt(
    state: ChainState, fitted: Fitted, points: np.ndarray, weights: np.ndarray, pool: Proposals
) -> None:
    """Set the random walk, and what sampling adapts from, by this fit to the weighted points."""
    sharp, flattened = (
        log_sum(pool.log_weights),
        log_sum(pool.flattened_log_weights) if fitted.explores else None,
    )
    state.adaptation = Adaptation(fitted.moments, fitted.typical, sharp, flattened, np.zeros(points.shape[1]))
    state.covariance = Covariance.of(*mean_and_covariance(points, weights))
