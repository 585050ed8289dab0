"""Pseudo-marginal Metropolis-Hastings over a segment of iterations, for both samplers and all stages.

This code never calls a likelihood: it asks for points, and goes on when the target has evaluated them.
Independence proposals are all known at the start. A random-walk proposal depends on the state, so `walk`
prefetches (Brockwell 2006): it supposes that undecided proposals are rejected, asks for those that would
follow, and asks again where it proves wrong. The chain is the same as if it had gone one step at a time.
"""

import math
from typing import NamedTuple

import numpy as np

from distpmcmc.inference.moves import mixture as independence
from distpmcmc.inference.moves import random_walk
from distpmcmc.inference.moves.mixture import Mixture, log_densities
from distpmcmc.inference.moves.random_walk import Covariance, RandomWalk
from distpmcmc.kernels.core.jit import inline, kernel
from distpmcmc.kernels.core.simd import Vec, lane
from distpmcmc.kernels.core.streams import as_uniform, fill_normal, random_bits, seed_stream, subkey

START = 0  # the row of the state before the segment. Its n-th iteration proposes row n + 1
# An iteration has a key for each of these uses, and a uniform draw for each of those.
_KEYS_PER_ITERATION = 3
_PROPOSAL_KEY, _FILTER_KEY, _ANNEALING_KEY = range(_KEYS_PER_ITERATION)
_COMPONENT, _WIDTH, _ACCEPTANCE = range(3)


class Moves(NamedTuple):
    """How a segment proposes."""

    anneal: int  # iterations of the chain over which the observation density's power rises to 1
    first_power: float
    cycle: int  # one iteration in this many is a random walk; the others draw from the mixture
    walk: RandomWalk
    depth: int = 1  # undecided random-walk proposals in a row that are worth asking for


class Evaluation(NamedTuple):
    """The target at a batch of points."""

    theta: np.ndarray
    loglik: np.ndarray
    log_prior: np.ndarray
    log_jacobian: np.ndarray

    @property
    def log_target(self) -> np.ndarray:
        return self.loglik + self.log_prior + self.log_jacobian


class Segment(NamedTuple):
    moves: Moves
    mixture: Mixture
    covariance: Covariance
    key: int
    first: int  # the number of its first iteration in the chain
    # Over rows: START, a proposal for each iteration, and a last one where annealing re-estimates the state.
    z: np.ndarray
    keys: np.ndarray
    powers: np.ndarray
    found: Evaluation
    log_proposal: np.ndarray  # the mixture's density
    log_uniform: np.ndarray  # which the acceptance ratio must exceed
    version: np.ndarray  # rises whenever a row is proposed again
    source: np.ndarray  # what a row was made from: a state's version, or in the last row an iteration
    # Over START and then the iterations.
    held: np.ndarray  # the row that is the chain's state
    held_loglik: np.ndarray
    decided: np.ndarray  # (), iterations whose outcome is final
    requests: np.ndarray  # rows to evaluate
    # Scratch space.
    stream: np.ndarray
    normals: np.ndarray
    vector: np.ndarray
    factor: np.ndarray

    def record(self, rows: np.ndarray | slice, evaluation: Evaluation) -> None:
        for table, values in zip(self.found, evaluation, strict=True):
            table[rows] = values

    def shortened(self, iterations: int) -> "Segment":
        return self._replace(held=self.held[: iterations + 1], held_loglik=self.held_loglik[: iterations + 1])


@kernel
def filter_keys(key: int, iterations: np.ndarray, out: np.ndarray) -> None:
    """The keys of the likelihood estimates that these iterations made."""
    for i in range(len(out)):
        out[i] = _key(key, iterations[i], _FILTER_KEY)


@kernel
def prepare(segment: Segment) -> int:
    """Draw the independence proposals, and return how many rows are requested."""
    count = 0
    for n in range(len(segment.held) - 1):
        iteration, row = segment.first + n, n + 1
        segment.keys[row] = _key(segment.key, iteration, _FILTER_KEY)
        segment.powers[row] = _power(segment.moves, iteration)
        if _is_independent(segment.moves, iteration):
            uniforms = _random_numbers(segment, iteration, row)
            independence.draw(segment.mixture, lane(uniforms, _COMPONENT), segment.normals, segment.z[row])
            _set_density(segment, row)
            segment.requests[count] = row
            count += 1
    _set_density(segment, START)
    return count


@kernel
def walk(segment: Segment) -> int:
    """Decide iterations as far as the evaluated rows allow, and return how many more are requested.

    From z, the proposal z' is accepted with probability min(1, π̂(z') q(z | z') / (π̂(z) q(z' | z))), where
    π̂(z) keeps the likelihood estimate with which z was accepted.
    """
    moves, found, held = segment.moves, segment.found, segment.held
    spare, count, undecided = len(held), 0, 0
    for n in range(segment.decided[()], len(held) - 1):
        iteration, row, state, requested = segment.first + n, n + 1, held[n], count
        is_independent = _is_independent(moves, iteration)
        # The held estimate belongs to the last power. It is never refreshed after annealing.
        refreshes = iteration < moves.anneal and found.log_prior[state] > -np.inf
        if refreshes and segment.source[spare] != iteration:
            for j in range(segment.z.shape[1]):
                segment.z[spare, j] = segment.z[state, j]
            segment.keys[spare] = _key(segment.key, iteration, _ANNEALING_KEY)
            segment.powers[spare], segment.source[spare] = segment.powers[row], iteration
            segment.requests[count] = spare
            count += 1
        if not is_independent and segment.source[row] != segment.version[state]:
            _propose_step(segment, iteration, state, row)
            segment.requests[count] = row
            count += 1
        loglik = found.loglik[spare] if refreshes else segment.held_loglik[n]
        held[row], segment.held_loglik[row] = state, loglik
        if count > requested:
            undecided += 1
            if undecided >= moves.depth or moves.walk.learns or iteration < moves.anneal:
                break
            continue

        held_target = loglik + found.log_prior[state] + found.log_jacobian[state]
        log_ratio = found.loglik[row] + found.log_prior[row] + found.log_jacobian[row] - held_target
        if is_independent:
            log_ratio += segment.log_proposal[state] - segment.log_proposal[row]
        has_no_start = held_target == -np.inf and found.log_prior[row] > -np.inf
        if has_no_start or segment.log_uniform[row] < log_ratio:
            held[row], segment.held_loglik[row] = row, found.loglik[row]
            if is_independent:  # most states would have accepted it, so the supposition hardly matters now
                undecided = 0
        if count == 0:
            segment.decided[()] = n + 1
            if moves.walk.learns:
                random_walk.learn(segment.covariance, segment.z[held[row]])
    return count


@inline
def _propose_step(segment: Segment, iteration: int, state: int, row: int) -> None:
    uniforms = _random_numbers(segment, iteration, row)
    random_walk.step(
        segment.moves.walk,
        segment.covariance,
        lane(uniforms, _COMPONENT),
        lane(uniforms, _WIDTH),
        segment.normals,
        segment.factor,
        segment.z[state],
        segment.z[row],
    )
    _set_density(segment, row)
    segment.source[row] = segment.version[state]
    segment.version[row] += len(segment.version)  # they start as the row numbers, and so stay distinct


@inline
def _random_numbers(segment: Segment, iteration: int, row: int) -> Vec:
    seed_stream(segment.stream, _key(segment.key, iteration, _PROPOSAL_KEY))
    uniforms = as_uniform(random_bits(segment.stream))
    fill_normal(segment.stream, segment.normals, len(segment.normals))
    segment.log_uniform[row] = math.log(lane(uniforms, _ACCEPTANCE))
    return uniforms


@inline
def _set_density(segment: Segment, row: int) -> None:
    if segment.moves.cycle > 1:
        at = slice(row, row + 1)
        log_densities(segment.mixture, segment.z[at], segment.log_proposal[at], segment.vector)


@inline
def _key(key: int, iteration: int, use: int) -> int:
    return subkey(key, _KEYS_PER_ITERATION * iteration + use)


@inline
def _is_independent(moves: Moves, iteration: int) -> bool:
    return iteration % moves.cycle != moves.cycle - 1


@inline
def _power(moves: Moves, iteration: int) -> float:
    if iteration >= moves.anneal:
        return 1.0
    return 1 - (1 - moves.first_power) * (moves.anneal - 1 - iteration) / max(moves.anneal - 1, 1)
