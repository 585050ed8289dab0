"""Rank-normalised split R-hat and bulk and tail ESS (Vehtari and others, 2021) for the stopping rule.

The numbers are ArviZ's. Sharing one sort among them makes the check several times cheaper, which matters
when a whole fit takes a fraction of a second.
"""

import functools
import math

import numpy as np

FEWEST_DRAWS = 10
_FEW_LAGS = 16  # that are summed directly. Most chains need no more, and an FFT costs several times as much


def mixing(draws: np.ndarray) -> tuple[float, float, float]:
    """R-hat, bulk ESS and tail ESS of one parameter over (chain, draw). One chain is judged by its halves."""
    half = draws.shape[1] // 2
    split = np.concatenate([draws[:, :half], draws[:, -half:]])
    scores, ordered = _normal_scores(split)
    median, low, high = (_quantile(ordered, p) for p in (0.5, 0.05, 0.95))
    folded, _ = _normal_scores(np.abs(split - median))
    bulk, *tails = _effective_sizes(np.array([scores, split <= low, split <= high]))
    return max(_rhat(scores), _rhat(folded)), bulk, min(tails)


def _quantile(ordered: np.ndarray, probability: float) -> float:
    below, fraction = divmod((len(ordered) - 1) * probability, 1)
    return float(ordered[int(below)] + fraction * (ordered[int(below) + 1] - ordered[int(below)]))


@functools.lru_cache(maxsize=2)
def _score_table(size: int) -> np.ndarray:
    """The normal score of each rank 1, 1.5, 2, ... size."""
    from scipy.special import ndtri

    return ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))


def _normal_scores(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ties share their mean rank. Also returns the sorted values."""
    order = values.argsort(axis=None)
    ordered = values.ravel()[order]
    edges = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
    scores = np.empty(values.size)
    scores[order] = np.repeat(_score_table(values.size)[edges[:-1] + edges[1:] - 1], np.diff(edges))
    return scores.reshape(values.shape), ordered


def _rhat(chains: np.ndarray) -> float:
    n = chains.shape[1]
    within, between = chains.var(axis=1, ddof=1).mean(), chains.mean(axis=1).var(ddof=1)
    return math.sqrt(between / within + (n - 1) / n) if within > 0 else math.inf


def _effective_sizes(quantities: np.ndarray) -> list[float]:
    """Over (quantity, chain, draw), by Geyer's initial monotone sequence."""
    _, chains, n = quantities.shape
    means = quantities.mean(axis=2, keepdims=True)
    sizes = []
    for centred, between in zip(quantities - means, means.var(axis=(1, 2), ddof=1), strict=True):
        lags = range(min(_FEW_LAGS, n))
        covariance = np.array([np.einsum("ci,ci->", centred[:, k:], centred[:, : n - k]) for k in lags])
        if not covariance[0] + between > 0:
            sizes.append(float(chains * n))
            continue
        time = _autocorrelation_time(covariance / (chains * n), between, n)
        if time is None:
            length = 1 << (2 * n - 1).bit_length()
            spectra = np.fft.rfft(centred, length)
            covariance = np.fft.irfft((spectra.real**2 + spectra.imag**2).mean(axis=0), length)[:n] / n
            time = _autocorrelation_time(covariance, between, n)
        sizes.append(chains * n / max(time or 0.0, 1 / math.log10(chains * n)))
    return sizes


def _autocorrelation_time(covariance: np.ndarray, between: float, n: int) -> float | None:
    """Of chains of n draws, from their first autocovariances. None if it needs more of them."""
    correlation = 1 - (covariance[0] * n / (n - 1) - covariance) / (covariance[0] + between)
    correlation[0] = 1
    count = min((n - 1) // 2, len(covariance) // 2)
    pairs = correlation[: 2 * count : 2] + correlation[1 : 2 * count : 2]
    if not (pairs <= 0).any() and len(covariance) < n:
        return None
    end = int(np.argmax(pairs <= 0)) if (pairs <= 0).any() else count - 1
    return float(2 * np.minimum.accumulate(pairs[:end]).sum() - 1 + max(correlation[2 * end], 0))
