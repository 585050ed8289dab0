"""Give up whitened coordinates where they bend the posterior more than they straighten it.

Whitening supposes that the path is the smoothed series. A cycle seen through much noise is far from that, and
its coefficients then lie on a thin, curved ridge. As signed logarithms they make a plain ellipse.
"""

import numpy as np

from distpmcmc.inference.chain import position_at
from distpmcmc.inference.moves.mixture_fit import fit_mixture
from distpmcmc.inference.stages.pooling import expected_efficiency
from distpmcmc.inference.state import ChainState, Proposals
from distpmcmc.inference.targets.growth import GrowthTarget
from distpmcmc.inference.targets.target import Target

# In efficiency. There is no way back, and the estimate is rough: it favours whichever did not make the draws.
_LEAST_GAIN = 2.0
_SCALE_QUANTILE = 0.25  # of a coefficient's size, below which its coordinate is about linear


def unwhiten_if_better(
    target: Target, state: ChainState, pool: Proposals, weights: np.ndarray, rng: np.random.Generator
) -> Proposals | None:
    """If the chain changes its coordinates, the pool in the new ones. `weights` are those of its last fit."""
    if len(state.scales) or not isinstance(target, GrowthTarget) or not len(target.regression.coefficients):
        return None
    thetas, log_jacobians = target.transform(pool.z)
    sizes = np.abs(thetas[:, target.regression.coefficients])
    scales = np.quantile(sizes, _SCALE_QUANTILE, axis=0, weights=weights, method="inverted_cdf")
    if not scales.all():
        return None
    twin = target.with_scales(scales)
    z = twin.signed_logs(pool.z, thetas)
    change = twin.transform(z)[1] - log_jacobians
    moved = Proposals(z, pool.log_target + change, pool.log_proposal + change, pool.loglik)
    mixture, _, _ = fit_mixture(z, weights, twin.guess.mean, twin.guess.variances, True, rng)
    if not expected_efficiency(moved, mixture) > _LEAST_GAIN * expected_efficiency(pool, state.mixture):
        return None
    held = state.position
    (start,) = twin.signed_logs(held.z[None], held.theta[None])
    state.position = held._replace(z=start, log_jacobian=position_at(twin, start).log_jacobian)
    state.scales = scales
    return moved
