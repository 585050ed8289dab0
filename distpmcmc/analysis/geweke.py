"""Autocorrelation and Geweke's diagnostic for one chain, defined as R's `acf` and coda define them."""

import math

import numpy as np
from numpy.typing import ArrayLike

FIRST_SHARE, LAST_SHARE = 0.1, 0.5
MIN_DRAWS = 20  # With fewer, the first window holds too few draws to have a variance worth the name.


def _autocovariance(x: np.ndarray, max_lag: int) -> np.ndarray:
    # Zero padding past n + max_lag keeps the circular convolution from wrapping round.
    size = 1 << (x.size + max_lag).bit_length()
    power = np.abs(np.fft.rfft(x - x.mean(), size)) ** 2
    return np.fft.irfft(power, size)[: max_lag + 1] / x.size


def acf(chain: ArrayLike, max_lag: int) -> np.ndarray:
    """Autocorrelations at lags 0..max_lag. NaN at lags the chain is too short for, or if it never moves."""
    x = np.asarray(chain, dtype=float)
    result = np.full(max_lag + 1, np.nan)
    if x.size > 1 and np.ptp(x) > 0:
        covariance = _autocovariance(x, min(max_lag, x.size - 1))
        result[: covariance.size] = covariance / covariance[0]
    return result


def spectral_variance(chain: ArrayLike) -> float:
    """The spectral density at frequency zero: n times the variance of the chain's mean.

    It comes from a Yule-Walker autoregression whose order minimises AIC, as in coda's `spectrum0.ar`.
    """
    x = np.asarray(chain, dtype=float)
    n = x.size
    if np.ptp(x) == 0:
        return 0.0
    max_order = min(n - 2, int(10 * math.log10(n)))
    covariance = _autocovariance(x, max_order)

    # The Levinson-Durbin recursion yields the fit of every order on its way to the highest.
    coefficients, innovation = np.empty(0), covariance[0]
    best_aic, best = n * math.log(innovation), innovation * n / (n - 1)
    for order in range(1, max_order + 1):
        partial = (covariance[order] - coefficients @ covariance[order - 1 : 0 : -1]) / innovation
        coefficients = np.append(coefficients - partial * coefficients[::-1], partial)
        innovation *= 1 - partial**2
        if innovation <= 0:
            break
        aic = n * math.log(innovation) + 2 * order
        if aic < best_aic:
            best_aic, best = aic, innovation * n / (n - order - 1) / (1 - coefficients.sum()) ** 2
    return float(best)


def geweke_z(chain: ArrayLike) -> float:
    """The mean of the first 10% of a chain minus that of the last 50%, in standard errors.

    NaN if the chain is too short or never moves. Unlike coda's, the score does not depend on the
    parameter's scale: coda takes a standard deviation under 1.5e-8 for zero.
    """
    x = np.asarray(chain, dtype=float)
    n = x.size
    if n < MIN_DRAWS or not np.isfinite(x).all() or np.ptp(x) == 0:
        return math.nan
    x = (x - x[0]) / np.ptp(x)
    first = x[: math.ceil(1 + FIRST_SHARE * (n - 1))]
    last = x[math.floor(n - LAST_SHARE * (n - 1)) - 1 :]
    error = math.sqrt(spectral_variance(first) / first.size + spectral_variance(last) / last.size)
    with np.errstate(divide="ignore", invalid="ignore"):
        return float((first.mean() - last.mean()) / error)


def geweke_by_length(chain: ArrayLike, points: int = 10) -> tuple[np.ndarray, np.ndarray]:
    """Evenly growing chain lengths, up to the whole chain, and Geweke's score at each."""
    x = np.asarray(chain, dtype=float)
    lengths = np.unique(np.arange(1, points + 1) * x.size // points)
    lengths = lengths[lengths >= MIN_DRAWS]
    return lengths, np.array([geweke_z(x[:length]) for length in lengths])
