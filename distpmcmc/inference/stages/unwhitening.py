"""Give up whitened coordinates where they bend the posterior more than they straighten it.

Whitening supposes that the path is the smoothed series. A cycle seen through much noise is far from that, and
its coefficients then lie on a thin, curved ridge. As signed logarithms they make a plain ellipse.
"""

import numpy as np

from distpmcmc.inference.chain import position_at
from distpmcmc.inference.moves.mixture_fit import Fitted, fit_mixture
from distpmcmc.inference.stages.pooling import expected_efficiency
from distpmcmc.inference.state import ChainState, Proposals
from distpmcmc.inference.targets.growth import GrowthTarget
from distpmcmc.inference.targets.target import Target

# A coordinate is about linear below this quantile of its coefficient's size, or well below the second if all
# but that share of the weight has one sign: its posterior is then best seen as a plain logarithm.
_SCALE_QUANTILE, _ONE_SIGNED = 0.25, 0.03
# How far below, and the gain in efficiency that is needed. There is no way back, and its estimate is rough.
_USUAL = (4.0, 1.5)
# Along a cycle's ridge, a coefficient falls exponentially with a free exponent, far beyond the draws so far.
# That would cut off a mode of the other sign, so none may lie within these nats of the best draw.
_WITH_EXPONENT, _RULED_OUT = (30.0, 0.7), 12.0


def unwhiten_if_better(
    target: Target, state: ChainState, pool: Proposals, weights: np.ndarray, rng: np.random.Generator
) -> tuple[Proposals, Fitted] | None:
    """If the chain changes its coordinates, the pool and its fit in the new ones. `weights` sum to 1."""
    if len(state.scales) or not isinstance(target, GrowthTarget) or not len(target.regression.coefficients):
        return None
    thetas, log_jacobians = target.transform(pool.z)
    values = thetas[:, target.regression.coefficients]
    usual, least = np.quantile(
        np.abs(values), [_SCALE_QUANTILE, _ONE_SIGNED], axis=0, weights=weights, method="inverted_cdf"
    )
    positive = np.einsum("n,ni->i", weights, values > 0)
    is_one_signed = np.minimum(positive, 1 - positive) < _ONE_SIGNED
    signs = values[pool.log_target > pool.log_target.max() - _RULED_OUT] > 0
    depth, least_gain = _WITH_EXPONENT if target.free_exponents and (signs == signs[0]).all() else _USUAL
    scales = np.where(is_one_signed, least / depth, usual)
    if not scales.all():
        return None
    twin = target.with_scales(scales)
    z = twin.signed_logs(pool.z, thetas)
    change = twin.transform(z)[1] - log_jacobians
    moved = Proposals(z, pool.log_target + change, pool.log_proposal + change, pool.loglik)
    fitted = fit_mixture(z, weights, twin.guess.mean, twin.guess.variances, rng, explores=True)
    if not expected_efficiency(moved, fitted.mixture) > least_gain * expected_efficiency(pool, state.mixture):
        return None
    held = state.position
    (start,) = twin.signed_logs(held.z[None], held.theta[None])
    state.position = held._replace(z=start, log_jacobian=position_at(twin, start).log_jacobian)
    state.scales = scales
    return moved, fitted
