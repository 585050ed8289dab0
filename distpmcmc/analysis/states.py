"""The latent abundance through time, given the whole series."""

import numpy as np
import pandas as pd

from distpmcmc.analysis.fitted import Fitted

STATE_KEYS = ("t", "time", "observed", "mean", "median", "q025", "q975", "log_mean", "log_sd")
TRUE_STATE_KEYS = ("true_abundance",)


def states(fit: Fitted) -> pd.DataFrame:
    if fit.paths is None:
        return pd.DataFrame()
    paths = fit.paths[:, 1:]
    with np.errstate(over="ignore"):
        median, low, high = np.exp(np.quantile(paths, [0.5, 0.025, 0.975], axis=0))
        mean = np.exp(paths).mean(axis=0)
    table = fit.times(np.arange(1, fit.model.steps + 1)) | {
        "observed": fit.model.values,
        "mean": mean,
        "median": median,
        "q025": low,
        "q975": high,
        "log_mean": paths.mean(axis=0),
        "log_sd": paths.std(axis=0, ddof=1) if len(paths) > 1 else np.nan,
    }
    if fit.truth is not None:
        table["true_abundance"] = np.exp(fit.truth.path[1:])
    return pd.DataFrame(table)
