"""Keep part of the proposal in each region that the target says may hold a mode of its own.

Broad draws seldom land on a narrow mode, so it looks far lighter than it is until a component has climbed it.
"""

import math
from typing import NamedTuple

import numpy as np

from distpmcmc.inference.state import Proposals
from distpmcmc.inference.targets.target import Target
from distpmcmc.inference.weights import log_sum, tempered

# All in nats. Wider margins waste draws on empty regions, and narrower ones give up on real modes.
_FAR_BELOW = 15.0  # the best draw, for a region that has stopped rising
_RISING = 3.0  # in a window
_MOST_RISE = 30.0
_WINDOWS_OF_RISE = 3  # that a region is credited with in advance
# The effective number of points that a region's component is fitted to. Fewer climb faster, and collapse.
_ELITE = 15
# One short window can fail to climb by luck. So a region with fewer effective points than that counts as
# rising until the pool has this many draws. More would slow every fit that has a thin tail in some region.
_PATIENCE = 800
# A target can ask for more points in each region that has this share of the weight, up to this many draws.
_SOME_SHARE, _LONG_PATIENCE = 0.005, 5000


class Region(NamedTuple):
    members: np.ndarray  # their positions in the pool
    is_rising: bool  # or may be: the mixture does not yet describe it


def promising(target: Target, pool: Proposals, older: int) -> list[Region]:
    """The pool's first `older` draws are from before the last window."""
    regions, best = [], pool.log_target.max(initial=-np.inf)
    for mask in target.regions(pool.z):
        if len(members := mask.nonzero()[0]):
            heights = pool.log_target[members]
            top, earlier = heights.max(), heights[: members.searchsorted(older)].max(initial=-np.inf)
            rise = min(top - earlier, _MOST_RISE)
            if best - top < _FAR_BELOW + _WINDOWS_OF_RISE * rise:
                is_rising = rise > _RISING or _is_unexplored(target, pool, members, older)
                regions.append(Region(members, is_rising))
    return regions


def _is_unexplored(target: Target, pool: Proposals, members: np.ndarray, older: int) -> bool:
    logs, wanted = pool.log_weights, _ELITE if older < _PATIENCE else 0
    if target.region_points and older < _LONG_PATIENCE:
        has_some = log_sum(logs[members]) > log_sum(logs) + math.log(_SOME_SHARE)
        wanted = target.region_points if has_some else wanted
    return wanted > 0 and tempered(logs[members]).size < wanted


def favouring(regions: list[Region], pool: Proposals, weights: np.ndarray, share: float) -> np.ndarray:
    """The weights, with each region raised to at least this share, on its own best points."""
    weights = weights.copy()
    for members, _ in regions:
        if (lacking := share - weights[members].sum()) > 0:
            weights[members] += lacking * tempered(pool.log_weights[members], _ELITE).values
    return weights
