"""One-step-ahead quantile residuals: independent and standard normal if the model is right."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from distpmcmc.analysis.fitted import Fitted

RESIDUAL_KEYS = ("t", "time", "observed", "predicted", "pit", "residual")
_DRAWS, _PARTICLES = 100, 256
# The smallest tail probability that this many particles resolve. It caps residuals near ±4.1.
_RESOLUTION = 0.5 / (_DRAWS * _PARTICLES)
_LOG_LIMIT = 700.0


def residuals(fit: Fitted, seed: int) -> pd.DataFrame:
    """Place each observation in p(y_t | y_1..t-1, θ), averaged over the posterior of θ."""
    model, rng = fit.model, fit.generator(seed, "residuals")
    seen = np.flatnonzero(~np.isnan(model.values))  # Row t - 1 of a cloud predicts values[t - 1].
    values = model.values[seen, None]
    se = None if model.se is None else model.se[seen, None]
    # A count's distribution function jumps, so its residual is drawn from within the jump.
    edges = (values - 1, values) if model.observation.counts else (values,)
    runs = []
    for clouds in fit.clouds(_DRAWS, _PARTICLES, rng):
        weights = clouds.weights[seen]
        expected = np.clip(model.transition(clouds.x[seen], clouds.params), -_LOG_LIMIT, _LOG_LIMIT)
        x = expected + np.sqrt(clouds.params["process_var"]) * rng.standard_normal(expected.shape)
        with np.errstate(all="ignore"):
            shares = [model.observation.cdf(edge, x, clouds.params, se) for edge in edges]
        runs.append([np.nansum(weights * term, axis=1) for term in (expected, shares[0], shares[-1])])
    if not runs:
        return pd.DataFrame()
    log_predicted, below, up_to = np.mean(runs, axis=0)
    pit = np.clip(below + rng.random(seen.size) * (up_to - below), _RESOLUTION, 1 - _RESOLUTION)
    table = {"observed": values[:, 0], "predicted": np.exp(log_predicted), "pit": pit, "residual": ndtri(pit)}
    return pd.DataFrame(fit.times(seen + 1) | table)
