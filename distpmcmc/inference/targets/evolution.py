"""Modes of a noisy log density, by the evolution strategy CMA-ES (Hansen, arXiv:1604.00772).

It needs only the ranks of a few draws at a time, so a filter's noise hardly disturbs it. All starts climb in
step, and arrays have the start along their first axis. The constants are the paper's defaults.
"""

import math
from dataclasses import dataclass

import numpy as np

from distpmcmc.inference.targets.laplace import LogDensity, Mode

_DRAWS = 12  # in a generation. More follow the broad shape rather than the nearest peak, and cost more
_WEIGHTS = np.log(_DRAWS / 2 + 0.5) - np.log(np.arange(1, _DRAWS // 2 + 1))  # of its better half
_WEIGHTS /= _WEIGHTS.sum()
_EFFECTIVE = 1 / np.square(_WEIGHTS).sum()
_LEARNING = 1.5  # the covariance's rates over the defaults, which suit climbs to far finer precision
# Generations, and the starts that go on after them. An early height says little, so two go on to the end.
_ROUNDS = ((10, 3), (10, 2), (15, 2))
_ARRIVED = 4.0  # nats from a generation's best draw to its median, within which it is on the peak


@dataclass
class _Climbers:
    means: np.ndarray
    covariances: np.ndarray
    sizes: np.ndarray  # of the steps, over those of the covariances
    size_paths: np.ndarray  # running means of the recent steps, standardised
    paths: np.ndarray  # and as they were


def climb(density: LogDensity, starts: np.ndarray, sds: np.ndarray, rng: np.random.Generator) -> list[Mode]:
    """Where the best few starts end, each with the spread of its last generation."""
    count, d = starts.shape
    climbers = _Climbers(starts, np.eye(d) * sds[:, None] ** 2, np.ones(count), *np.zeros((2, count, d)))
    for generations, kept in _ROUNDS:
        heights = np.sort([_generation(density, climbers, rng) for _ in range(generations)][-3:])
        tops, medians = heights[..., -1].max(axis=0), heights[..., _DRAWS // 2].mean(axis=0)
        best = np.argsort(-tops, kind="stable")[:kept]
        climbers = _Climbers(*(values[best] for values in vars(climbers).values()))
        if len(best) == _ROUNDS[-1][1] and (medians + _ARRIVED > tops)[best].all():
            break
    return list(map(Mode, climbers.means, climbers.covariances * climbers.sizes[:, None, None] ** 2))


def _generation(density: LogDensity, climbers: _Climbers, rng: np.random.Generator) -> np.ndarray:
    """Move the climbers, and return the heights of each one's draws."""
    count, d = climbers.means.shape
    normals = rng.standard_normal((count, _DRAWS, d))
    steps = np.einsum("sij,snj->sni", np.linalg.cholesky(climbers.covariances), normals)
    points = climbers.means[:, None] + climbers.sizes[:, None, None] * steps
    heights = density(points.reshape(-1, d)).reshape(count, _DRAWS)
    better = np.argsort(-heights, axis=1, kind="stable")[:, : len(_WEIGHTS), None]
    steps, normals = np.take_along_axis(steps, better, 1), np.take_along_axis(normals, better, 1)
    step, normal = np.einsum("n,sni->si", _WEIGHTS, steps), np.einsum("n,sni->si", _WEIGHTS, normals)

    size_rate, path_rate = (_EFFECTIVE + 2) / (d + _EFFECTIVE + 5), 4 / (d + 4)
    rank_one = _LEARNING * 2 / ((d + 1.3) ** 2 + _EFFECTIVE)
    rank_many = _LEARNING * 2 * (_EFFECTIVE - 1.75 + 1 / _EFFECTIVE) / ((d + 2) ** 2 + _EFFECTIVE)
    climbers.means = climbers.means + climbers.sizes[:, None] * step
    climbers.size_paths = _running_mean(climbers.size_paths, normal, size_rate)
    climbers.paths = _running_mean(climbers.paths, step, path_rate)
    climbers.covariances = (
        (1 - rank_one - rank_many) * climbers.covariances
        + rank_one * np.einsum("si,sj->sij", climbers.paths, climbers.paths)
        + rank_many * np.einsum("n,sni,snj->sij", _WEIGHTS, steps, steps)
    )
    straightness = np.linalg.norm(climbers.size_paths, axis=1) / (math.sqrt(d) * (1 - 0.25 / d))
    climbers.sizes = climbers.sizes * np.exp(
        np.minimum(size_rate / (1 + size_rate) * (straightness - 1), 0.5)
    )
    return heights


def _running_mean(path: np.ndarray, step: np.ndarray, rate: float) -> np.ndarray:
    """Scaled so that steps chosen at random leave its variance as it is."""
    return (1 - rate) * path + math.sqrt(rate * (2 - rate) * _EFFECTIVE) * step
