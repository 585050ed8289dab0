"""How well each chain mixes. Fixed parameters have nothing to diagnose and are left out."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from distpmcmc.analysis.fitted import Fitted
from distpmcmc.analysis.geweke import acf, geweke_by_length, geweke_z

_TUNING_KEYS = ("loglik_sd", "filter", "particles", "thin")
DIAGNOSE_KEYS = (
    *("chain", "parameter", "draws", "geweke_z", "acf_lag1"),
    *("acceptance_rate", "longest_rejection_streak", *_TUNING_KEYS),
)
GEWEKE_KEYS = ("chain", "parameter", "draws", "geweke_z")
ACF_KEYS = ("chain", "parameter", "lag", "acf")


def _traces(fit: Fitted) -> Iterator[tuple[int, str, np.ndarray]]:
    for chain in range(len(fit.chains["x0"])):
        for name in fit.model.free:
            yield chain, name, fit.chains[name][chain]


def diagnose(fit: Fitted) -> pd.DataFrame:
    stats = fit.tree["sample_stats"].dataset
    per_chain = [
        stats["acceptance_rate"].to_numpy().mean(axis=1, dtype=float),
        stats["rejection_streak"].to_numpy().max(axis=1).astype(int),
        *(stats[name].to_numpy() for name in _TUNING_KEYS),
    ]
    rows = [
        (chain, name, x.size, geweke_z(x), acf(x, 1)[1], *(values[chain] for values in per_chain))
        for chain, name, x in _traces(fit)
    ]
    return pd.DataFrame(rows, columns=DIAGNOSE_KEYS)


def geweke_scores(fit: Fitted, points: int) -> pd.DataFrame:
    rows = [
        (chain, name, length, z)
        for chain, name, x in _traces(fit)
        for length, z in zip(*geweke_by_length(x, points), strict=True)
    ]
    return pd.DataFrame(rows, columns=GEWEKE_KEYS)


def autocorrelations(fit: Fitted, max_lag: int) -> pd.DataFrame:
    rows = [
        (chain, name, lag, value)
        for chain, name, x in _traces(fit)
        for lag, value in enumerate(acf(x, min(max_lag, x.size - 1)))
    ]
    return pd.DataFrame(rows, columns=ACF_KEYS)
