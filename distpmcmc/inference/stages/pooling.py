"""Adaptive multiple importance sampling (Cornuet and others 2012) over the windows of burn-in.

Every draw counts as one from the sum of all the mixtures so far. So a lucky draw from an early, poor mixture
loses its huge weight as soon as a later one covers it.
"""

import numpy as np

from distpmcmc.inference.moves.mixture import Mixture, log_densities
from distpmcmc.inference.state import BurnIn, Proposals
from distpmcmc.inference.weights import log_sum

# In the pool, which a checkpoint holds. Beyond this the lightest draws are dropped, which narrows the fit.
_MOST_NUMBERS = 1_000_000


def pool_window(burn_in: BurnIn, mixture: Mixture) -> None:
    """Move the window's draws, which came from this mixture, to the pool."""
    window, size = burn_in.window, len(burn_in.window.z)
    window.log_proposal[:] += np.log(size)
    _add_density(burn_in.pool, mixture, size)
    for past, past_size in zip(burn_in.mixtures, burn_in.sizes, strict=True):
        _add_density(window, past, past_size)
    is_possible = window.log_target > -np.inf
    burn_in.pool = burn_in.pool.joined(window if is_possible.all() else window.where(is_possible))
    if (most := _MOST_NUMBERS // max(window.z.shape[1], 1)) < len(burn_in.pool.z):
        burn_in.pool = burn_in.pool.where(
            np.sort(np.argsort(burn_in.pool.log_weights, kind="stable")[-most:])
        )
    burn_in.mixtures.append(mixture)
    burn_in.sizes.append(size)
    burn_in.window, burn_in.visited = Proposals.none(window.z.shape[1]), burn_in.visited[:0]


def expected_efficiency(pool: Proposals, mixture: Mixture) -> float:
    """Z² / E(w²) for draws from this mixture, by importance sampling from the pool."""
    log_evidence = log_sum(pool.log_weights)
    with np.errstate(over="ignore"):  # to -∞, for a draw that weighs nothing
        anew = pool.log_target - log_evidence - _densities(mixture, pool.z)
        log_square = log_sum(pool.log_weights - log_evidence + anew)
    return float(np.exp(min(-log_square, 0.0)))


def _add_density(draws: Proposals, mixture: Mixture, size: int) -> None:
    np.logaddexp(draws.log_proposal, _densities(mixture, draws.z) + np.log(size), out=draws.log_proposal)


def _densities(mixture: Mixture, z: np.ndarray) -> np.ndarray:
    densities = np.empty(len(z))
    log_densities(mixture, z, densities, np.empty(z.shape[1]))
    return densities
