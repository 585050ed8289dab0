"""Keep part of the proposal where the noise is nearly all of one kind, and part where it is all of the other.

Each end can hold a narrow mode. Broad draws seldom land on one, so it looks far lighter than it is until a
component has climbed it.
"""

from typing import NamedTuple

import numpy as np

from distpmcmc.inference.first_guess import OBSERVATION_NOISE
from distpmcmc.inference.fitting import tempered
from distpmcmc.inference.metropolis import LOG_PROPOSAL, LOG_TARGET, PROPOSED_Z
from distpmcmc.inference.walker import Walker

_LOPSIDED = 2.0  # the log ratio of the two variances at which an end begins
_HOPELESS = 15.0  # nats below the best draw, for an end that has stopped rising
_RISING = 3.0  # nats in a window
_CLIMBERS = 15  # the effective number of points that an end's component is fitted to


class End(NamedTuple):
    members: np.ndarray  # a mask over the pool
    is_rising: bool


def promising_ends(walker: Walker, pool: np.ndarray, older: int) -> list[End]:
    """The pool's first `older` draws are from before the last window."""
    names = [walker.model.parameters[i] for i in walker.space.free]
    rivals = [names.index(name) for name in OBSERVATION_NOISE if name in names]
    if "process_var" not in names or not rivals:
        return []
    ratio = pool[:, PROPOSED_Z + names.index("process_var")] - pool[:, PROPOSED_Z + rivals[0]]
    ends = []
    for members in (ratio > _LOPSIDED, ratio < -_LOPSIDED):
        if members.any():
            heights = np.where(members, pool[:, LOG_TARGET], -np.inf)
            rise = min(heights.max() - heights[:older].max(initial=-np.inf), 30.0)
            if pool[:, LOG_TARGET].max() - heights.max() < _HOPELESS + 3 * rise:
                ends.append(End(members, rise > _RISING))
    return ends


def favouring(ends: list[End], pool: np.ndarray, weights: np.ndarray, share: float) -> np.ndarray:
    """The weights, with each end raised to at least this share, on its own best points."""
    weights = weights.copy()
    for members, _ in ends:
        if (lacking := share - weights[members].sum()) > 0:
            log_weights = pool[members, LOG_TARGET] - pool[members, LOG_PROPOSAL]
            weights[members] += lacking * tempered(log_weights, _CLIMBERS)[0]
    return weights
