"""Run iterations of one chain on its target."""

import math
from typing import NamedTuple

import numpy as np

from distpmcmc.errors import DistpmcmcError
from distpmcmc.inference import metropolis
from distpmcmc.inference.metropolis import START, Evaluation, Moves, Segment
from distpmcmc.inference.moves.mixture import MOST_DF
from distpmcmc.inference.state import ChainState, Position, Proposals
from distpmcmc.inference.targets.target import Target
from distpmcmc.kernels.core.simd import padded
from distpmcmc.kernels.core.streams import STREAM_WORDS


class Iterations(NamedTuple):
    """The state after each iteration, and what it proposed."""

    z: np.ndarray
    theta: np.ndarray
    loglik: np.ndarray
    log_prior: np.ndarray
    origin: np.ndarray
    streak: np.ndarray  # rejections since the state was accepted
    is_independent: np.ndarray
    proposals: Proposals  # of the independence iterations alone


def position_at(target: Target, z: np.ndarray) -> Position:
    """A state whose likelihood is still to be estimated."""
    found = target.prior_at(z[None])
    return Position(z, found.theta[0], -np.inf, float(found.log_prior[0]), float(found.log_jacobian[0]))


def iterate(target: Target, state: ChainState, moves: Moves, count: int, limit: float = np.inf) -> Iterations:
    """Move the state on, but not past the first kept draw with a log importance weight above the limit."""
    target = target.with_scales(state.scales)
    segment = _segment(target, state, moves, count)
    found, drawn = segment.found, metropolis.prepare(segment)
    independent = slice(1, count + 1) if drawn == count else segment.requests[:drawn].copy()
    if drawn:
        powers = segment.powers[independent] if state.iterations < moves.anneal else None
        evaluation = target.evaluate(
            segment.z[independent], segment.keys[independent], state.estimator, powers
        )
        segment.record(independent, evaluation)
        if (is_heavy := evaluation.log_target - segment.log_proposal[independent] > limit).any():
            rows = np.arange(count + 1)[independent]
            count = math.ceil(rows[is_heavy.argmax()] / state.thin) * state.thin
            independent, segment = rows[rows <= count], segment.shortened(count)
    target.serve(segment, state.estimator)

    held, logliks = segment.held[1:], segment.held_loglik[1:]
    origins = np.where(held == START, state.position.origin, state.iterations + held - 1)
    streaks = np.arange(state.iterations, state.iterations + count) - origins
    is_independent = np.zeros(count + 1, bool)
    is_independent[independent] = True
    last = held[-1]
    state.position = Position(
        z=segment.z[last].copy(),
        theta=found.theta[last].copy(),
        loglik=float(logliks[-1]),
        log_prior=float(found.log_prior[last]),
        log_jacobian=float(found.log_jacobian[last]),
        origin=int(origins[-1]),
    )
    state.iterations += count
    proposals = Proposals(segment.z, found.log_target, segment.log_proposal, found.loglik).where(independent)
    return Iterations(
        segment.z.take(held, axis=0),
        found.theta.take(held, axis=0),
        logliks,
        found.log_prior[held],
        origins,
        streaks,
        is_independent[1:],
        proposals,
    )


def paths(target: Target, state: ChainState, thetas: np.ndarray, origins: np.ndarray) -> np.ndarray:
    """Replay the filter runs behind these states, which saves recording every run's history."""
    if not len(origins):
        return np.empty((0, *target.path_shape), np.float32)
    origins, first, which = np.unique(origins, return_index=True, return_inverse=True)
    return target.paths(thetas[first], _keys(state, origins), state.estimator)[which]


def reestimate(target: Target, state: ChainState) -> None:
    """Replace the held estimate after a change of filter. Only warm-up may do this."""
    held = state.position
    (loglik,) = target.loglik(np.array([held.theta]), _keys(state, np.array([held.origin])), state.estimator)
    state.position = held._replace(loglik=float(loglik))


def _keys(state: ChainState, iterations: np.ndarray) -> np.ndarray:
    keys = np.empty(len(iterations), np.int64)
    metropolis.filter_keys(state.key, iterations, keys)
    return keys


def _segment(target: Target, state: ChainState, moves: Moves, count: int) -> Segment:
    held, d, rows = state.position, target.dimension, count + 2
    # Compiled code checks no bounds, so a checkpoint must not be taken on trust.
    dimensions = {len(held.z), len(state.mixture.factor), len(state.covariance.squares)}
    dimensions |= {len(state.mixture.margins.z) or d}
    if dimensions != {d} or len(held.theta) != len(target.priors):
        raise DistpmcmcError("the chain's checkpoint does not belong to this model")
    segment = Segment(
        moves=moves,
        mixture=state.mixture,
        covariance=state.covariance,
        key=state.key,
        first=state.iterations,
        z=np.empty((rows, d)),
        keys=np.empty(rows, np.int64),
        powers=np.empty(rows),
        found=Evaluation(np.empty((rows, len(held.theta))), *np.zeros((3, rows))),
        log_proposal=np.empty(rows),
        log_uniform=np.empty(rows),
        version=np.arange(rows),
        source=np.full(rows, -1),
        held=np.full(count + 1, START),
        held_loglik=np.full(count + 1, held.loglik),
        decided=np.array(0),
        requests=np.empty(rows, np.int64),
        stream=np.empty(STREAM_WORDS, np.int32),
        normals=np.empty(2 * padded((d + MOST_DF + 1) // 2), np.float32),
        vector=np.empty(d),
        factor=np.empty((d, d)),
    )
    segment.z[START] = held.z
    for table, value in zip(
        segment.found, (held.theta, held.loglik, held.log_prior, held.log_jacobian), strict=True
    ):
        table[START] = value
    return segment
