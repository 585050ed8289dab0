"""While a chain samples, its mixture follows running averages, so that adaptation diminishes."""

import math

import numpy as np

from distpmcmc.inference.moves.margins import normalise
from distpmcmc.inference.moves.mixture import FITTED, Mixture
from distpmcmc.inference.moves.mixture_em import accumulate
from distpmcmc.inference.moves.mixture_fit import add_component, maximise
from distpmcmc.inference.state import Adaptation, Proposals

_POINTS_PER_WEIGHT = 0.4  # what a draw of mean weight is worth beside those of burn-in, which count in full
_NEGLIGIBLE = -15.0  # the log of a weight that is not worth adding
# Weights are capped at this many times their mean, so that one draw cannot take over the mixture. A heavier
# one is the sign of a mode that burn-in missed, and starts a component of this share and relative covariance.
_HEAVY = 40.0
_NEW_SHARE, _NEW_SPREAD = 0.025, 0.2
_FOCUS_SHARE, _FOCUS_SPREADS = (
    0.2,
    (0.1, 0.01, 0.001),
)  # the same for each of those from which burn-in starts again
# The share of the mixture that is fitted to the flattened posterior. Its draws find the minor modes.
FLATTENED_SHARE = 0.12


def observe(adaptation: Adaptation, mixture: Mixture, proposals: Proposals) -> None:
    useful = proposals.where(proposals.log_weights > adaptation.log_evidence + _NEGLIGIBLE)
    relative = useful.log_weights - adaptation.log_evidence
    weights = _capped(relative)
    if (unit := adaptation.flattened_log_evidence) is not None:
        weights += FLATTENED_SHARE * (_capped(useful.flattened_log_weights - unit) - weights)
    points = normalise(mixture.margins, useful.z)
    accumulate(mixture, points, weights, adaptation.moments)
    if relative.max(initial=-np.inf) > adaptation.heaviest_log_weight:
        adaptation.heaviest, adaptation.heaviest_log_weight = (
            points[relative.argmax()],
            float(relative.max()),
        )


def _capped(log_weights: np.ndarray) -> np.ndarray:
    return _POINTS_PER_WEIGHT * np.exp(np.minimum(log_weights, math.log(_HEAVY)))


def adapt(adaptation: Adaptation, mixture: Mixture, thin: int) -> bool:
    """Refit the mixture, and say whether a weight has turned up that can hold the chain for many draws."""
    heaviest, adaptation.heaviest_log_weight = adaptation.heaviest_log_weight, 0.0
    if heaviest > math.log(_HEAVY):
        add_component(adaptation.moments, adaptation.heaviest, _NEW_SPREAD * adaptation.typical, _NEW_SHARE)
    maximise(mixture, adaptation.moments, adaptation.typical, adaptation.explores)
    return heaviest > math.log(_HEAVY * thin)


def focus(adaptation: Adaptation, mixture: Mixture) -> None:
    """Put much of the mixture around the heaviest proposal, in place of its lightest components."""
    moments, adaptation.heaviest_log_weight = adaptation.moments, 0.0
    moments.weight[np.argsort(moments.weight[:FITTED], kind="stable")[: len(_FOCUS_SPREADS)]] = 0
    for spread in _FOCUS_SPREADS:
        add_component(moments, adaptation.heaviest, spread * adaptation.typical, _FOCUS_SHARE)
    maximise(mixture, moments, adaptation.typical, explores=True)
