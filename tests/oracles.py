"""Likelihoods computed without particles, and the reference series."""

import json

import numpy as np
from scipy import stats

from distpmcmc.data import ReadOptions, read


def reference(shared):
    return json.loads((shared / "reference.json").read_text())


def reference_values(shared, name):
    return read(shared / "data" / name, ReadOptions()).series[0].values


def kalman(y, intercept, slope, process_var, obs_var, x0, x0_var=0.0):
    """For x' = intercept + slope x: the log-likelihood, and the mean and variance of x_0..T given all y."""
    steps = len(y)
    powers = slope ** np.arange(steps + 1.0)
    mean = x0 * powers + intercept * np.concatenate([[0.0], np.cumsum(powers[:-1])])
    lags = np.subtract.outer(np.arange(steps + 1), np.arange(steps + 1))
    response = np.where(lags >= 0, powers[np.abs(lags)], 0.0)
    covariance = response @ np.diag([x0_var] + [process_var] * steps) @ response.T
    seen = np.flatnonzero(~np.isnan(y))
    cross = covariance[:, seen + 1]
    marginal = cross[seen + 1] + obs_var * np.eye(len(seen))
    loglik = stats.multivariate_normal(mean[seen + 1], marginal).logpdf(y[seen])
    gain = np.linalg.solve(marginal, cross.T).T
    return loglik, mean + gain @ (y[seen] - mean[seen + 1]), np.diag(covariance - gain @ cross.T)


def quadrature(values, drift, density, process_var, x0, grid, x0_sd=0.0):
    """log p(y) on a grid. `density(t, value, x)` is the observation density."""
    width = grid[1] - grid[0]
    sd = np.sqrt(process_var)
    transition = stats.norm.pdf(grid[:, None], grid + drift(grid), sd) * width
    if x0_sd:
        predicted = transition @ stats.norm.pdf(grid, x0, x0_sd) * width
    else:
        predicted = stats.norm.pdf(grid, x0 + drift(x0), sd) * width
    loglik = 0.0
    for t, value in enumerate(values):
        if not np.isnan(value):
            predicted = predicted * density(t, value, grid)
            loglik += np.log(predicted.sum())
            predicted /= predicted.sum()
        predicted = transition @ predicted
    return loglik


def assert_unbiased(logliks, exact, accuracy=1e-4):
    """The mean likelihood is within four standard errors, which must be small enough to mean something."""
    ratios = np.exp(logliks - exact)
    se = ratios.std(ddof=1) / np.sqrt(len(ratios))
    assert se < 0.03
    assert abs(ratios.mean() - 1) < 4 * se + accuracy
