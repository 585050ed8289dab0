"""A model and a batch of parameter vectors as the kernels take them, and their way into the vector lanes."""

from typing import NamedTuple

import numpy as np

from distpmcmc.kernels.core.jit import inline, kernel
from distpmcmc.kernels.core.simd import LANES, Vec, fma, lane, load, splat, store, where
from distpmcmc.kernels.core.streams import seed_stream, subkey
from distpmcmc.kernels.core.vector_math import at_least, log
from distpmcmc.kernels.scalar.drift import Drift, evaluate_constants
from distpmcmc.kernels.scalar.observations import Noise, Observations


class Layout(NamedTuple):
    """Where theta holds the parameters outside the drift's formula; negative for one that it lacks."""

    process_var: int
    obs_var: int
    obs_df: int
    dispersion: int
    x0: int
    regression: int  # the first of the regressors' coefficients
    x0_mean: float
    x0_sd: float  # positive if x0 is integrated out under its normal prior, and theta's is ignored
    least_obs_var: float  # stands in for zero


class Problem(NamedTuple):
    """One model of one series, with room for 16 parameter vectors."""

    drift: Drift
    data: Observations
    layout: Layout
    regressors: np.ndarray  # (t = 0..T, coefficient): the values for the step that starts at t
    offsets: np.ndarray  # (t = 0..T, lane): those values times their coefficients
    stream: np.ndarray


class Batch(NamedTuple):
    """Arrays over runs. A kernel does those in `rows`, and no run's result depends on another's."""

    rows: np.ndarray
    thetas: np.ndarray  # (run, parameter)
    keys: np.ndarray
    powers: np.ndarray  # to which the observation density is raised
    logliks: np.ndarray
    x0s: np.ndarray  # where the sampled path starts
    paths: np.ndarray  # float32 (run, t = 0..T), or without columns if none are wanted


def batch_of(
    thetas: np.ndarray, keys: np.ndarray, powers: np.ndarray | None = None, path_length: int = 0
) -> Batch:
    runs = len(keys)
    return Batch(
        rows=np.arange(runs),
        thetas=np.array(thetas, float, order="C"),
        keys=np.array(keys, np.int64),
        powers=np.ones(runs) if powers is None else np.array(powers, float),
        logliks=np.empty(runs),
        x0s=np.empty(runs),
        paths=np.empty((runs, path_length), np.float32),
    )


@inline
def load_lanes(problem: Problem, batch: Batch, first: int, last: int) -> Noise:
    """Give each lane the drift, offsets and random stream of one of rows[first..last], repeating the last."""
    drift, layout, offsets = problem.drift, problem.layout, problem.offsets
    memory, theta = drift.memory, drift.coefficients
    _transpose(
        batch.rows[first : last + 1], batch.thetas, batch.keys, batch.powers, memory, theta, problem.stream
    )
    power = load(memory, 0)
    evaluate_constants(drift)
    largest_offset = splat(0.0)
    for t in range(len(offsets) if layout.regression >= 0 else 0):
        offset = splat(0.0)
        for j in range(problem.regressors.shape[1]):
            coefficient = load(memory, theta + LANES * (layout.regression + j))
            offset = fma(coefficient, problem.regressors[t, j], offset)
        store(offsets, LANES * t, offset)
        largest_offset = at_least(at_least(offset, 0.0 - offset), largest_offset)
    obs_var = _parameter(memory, theta, layout.obs_var, 1.0)
    dispersion = _parameter(memory, theta, layout.dispersion, 0.0)
    return Noise(
        load(memory, theta + LANES * layout.process_var),
        where(obs_var == 0.0, layout.least_obs_var, obs_var),
        _parameter(memory, theta, layout.obs_df, 1.0),
        dispersion,
        log(dispersion),
        largest_offset,
        _parameter(memory, theta, -1 if layout.x0_sd > 0 else layout.x0, layout.x0_mean)
        - problem.data.log_unit,
        power,
    )


@inline
def load_one(problem: Problem, batch: Batch, position: int) -> Noise:
    """Give every lane the same one of the rows, and a random stream of its own."""
    noise = load_lanes(problem, batch, position, position)
    seed_stream(problem.stream, batch.keys[batch.rows[position]])
    return noise_in_lane(noise, np.int64(0))


@inline
def noise_in_lane(noise: Noise, i: int) -> Noise:
    q, obs_var, obs_df, dispersion, log_dispersion, offset, x0, power = noise
    return Noise(
        lane(q, i),
        lane(obs_var, i),
        lane(obs_df, i),
        lane(dispersion, i),
        lane(log_dispersion, i),
        lane(offset, i),
        lane(x0, i),
        lane(power, i),
    )


@kernel
def _transpose(
    rows: np.ndarray,
    thetas: np.ndarray,
    keys: np.ndarray,
    powers: np.ndarray,
    memory: np.ndarray,
    start: int,
    stream: np.ndarray,
) -> None:
    """`memory` gets the powers at 0 and theta (parameter, lane) at `start`. Each key seeds one generator."""
    for i in range(LANES):
        row = rows[min(i, len(rows) - 1)]
        memory[i] = powers[row]
        for j in range(thetas.shape[1]):
            memory[start + LANES * j + i] = thetas[row, j]
        for j in range(len(stream) // LANES):
            stream[LANES * j + i] = subkey(keys[row], j)


@inline
def _parameter(memory: np.ndarray, start: int, position: int, default: float) -> Vec:
    return load(memory, start + LANES * position) if position >= 0 else splat(default)


@inline
def save_lanes(out: np.ndarray, rows: np.ndarray, first: int, values: Vec) -> None:
    for i in range(min(LANES, len(rows) - first)):
        out[rows[first + i]] = lane(values, i)


@inline
def save_states(batch: Batch, first: int, t: int, states: Vec) -> None:
    for i in range(min(LANES, len(batch.rows) - first)):
        batch.paths[batch.rows[first + i], t] = lane(states, i)
