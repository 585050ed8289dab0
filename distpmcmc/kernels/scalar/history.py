"""The record that a filter can leave, and the path that is traced back through it."""

from typing import NamedTuple

import numpy as np

from distpmcmc.kernels.core.jit import inline
from distpmcmc.kernels.core.simd import LANES, convert, load, store
from distpmcmc.kernels.scalar.batch import Batch


class History(NamedTuple):
    """Where a run records itself, over (t = 0..T, particle). Empty arrays record nothing."""

    states: np.ndarray
    parents: np.ndarray
    log_weights: np.ndarray


NO_HISTORY = History(np.zeros((0, 0), np.float32), np.zeros((0, 0), np.int32), np.zeros((0, 0)))


@inline
def record(history: History, t: int, first: int, count: int, x: np.ndarray, log_weights: np.ndarray) -> None:
    if len(history.states):
        for i in range(0, count, LANES):
            store(history.states[t], first + i, convert(load(x, i), np.float32))
    if len(history.log_weights):
        for i in range(0, count, LANES):
            store(history.log_weights[t], first + i, load(log_weights, i))


@inline
def save_run(
    batch: Batch, position: int, log_unit: float, loglik: float, x0: float, chosen: int, history: History
) -> None:
    """With the ancestry of the particle chosen at the last step, if paths are wanted."""
    row = batch.rows[position]
    batch.logliks[row], batch.x0s[row] = loglik, x0 + log_unit
    for t in range(batch.paths.shape[1] - 1 if loglik > -np.inf else -1, -1, -1):
        batch.paths[row, t] = history.states[t, chosen] + log_unit
        chosen = history.parents[t, chosen]
