"""From a fit's draws to the verdict that the store keeps."""

from collections.abc import Sequence

import numpy as np

from distpmcmc.analysis.convergence import assess
from distpmcmc.store import Verdict
from distpmcmc.sweep import Fit, Sweep


def judge(sweep: Sweep, fit: Fit, posterior: np.ndarray, log_weights: Sequence[np.ndarray]) -> Verdict:
    """`posterior` is over (chain, draw, parameter)."""
    draws = posterior.shape[1]
    assessment = assess(posterior, log_weights, sweep.parameters(fit), sweep.until)
    settled = bool(assessment.settled)
    goes_on = sweep.draws is None and not settled and draws < sweep.max_draws
    target = max(draws + 1, assessment.next_draws(draws, sweep.max_draws)) if goes_on else draws
    converged = bool(assessment.converged)
    return Verdict(draws, int(target), settled, converged, assessment.reason, assessment.to_dict())
