"""Observation models: the distribution of an observed abundance given x, the true log abundance.

Densities of the continuous models are those of the log of the observed value.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from distpmcmc.errors import InputError

Params = Mapping[str, Any]

# Where a count is needed on the log scale (the unit of N, the x0 prior), a zero counts as a half.
ZERO_COUNT = 0.5


class Observation(ABC):
    name: str
    parameters: tuple[str, ...] = ()
    counts = False

    def logpdf(self, values: ArrayLike, x: ArrayLike, params: Params, se: Any = None) -> np.ndarray:
        family, arguments = self._distribution(np.asarray(x, dtype=float), params, se)
        return (family.logpmf if self.counts else family.logpdf)(self._scale(values), *arguments)

    def cdf(self, values: ArrayLike, x: ArrayLike, params: Params, se: Any = None) -> np.ndarray:
        family, arguments = self._distribution(np.asarray(x, dtype=float), params, se)
        return family.cdf(self._scale(values), *arguments)

    def sample(self, rng: np.random.Generator, x: ArrayLike, params: Params, se: Any = None) -> np.ndarray:
        """Observed abundances, on the natural scale."""
        family, arguments = self._distribution(np.asarray(x, dtype=float), params, se)
        drawn = np.asarray(family.rvs(*arguments, random_state=rng), dtype=float)
        return drawn if self.counts else np.exp(drawn)

    @abstractmethod
    def information(self, x: ArrayLike, params: Params, se: Any = None) -> np.ndarray:
        """The Fisher information about x in one observation."""

    @abstractmethod
    def _distribution(self, x: np.ndarray, params: Params, se: Any) -> tuple[Any, tuple[Any, ...]]:
        """A scipy family and its arguments."""

    def _scale(self, values: ArrayLike) -> np.ndarray:
        return np.asarray(values, dtype=float) if self.counts else np.log(values)


def _stats() -> Any:
    from scipy import stats

    return stats


class LogNormal(Observation):
    name = "lognormal"
    parameters: tuple[str, ...] = ("obs_var",)

    def information(self, x: ArrayLike, params: Params, se: Any = None) -> np.ndarray:
        return np.ones(np.shape(x)) / self._sd(params, se) ** 2

    def _distribution(self, x: np.ndarray, params: Params, se: Any) -> tuple[Any, tuple[Any, ...]]:
        return _stats().norm, (x, self._sd(params, se))

    def _sd(self, params: Params, se: Any) -> np.ndarray:
        return np.sqrt(params["obs_var"]) if se is None else np.asarray(se)


class KnownError(LogNormal):
    """Log-normal, with each row's standard error in place of obs_var."""

    parameters = ()


class StudentT(Observation):
    name = "student-t"
    parameters = ("obs_var", "obs_df")

    def information(self, x: ArrayLike, params: Params, se: Any = None) -> np.ndarray:
        df = params["obs_df"]
        return np.ones(np.shape(x)) * (df + 1) / ((df + 3) * params["obs_var"])

    def _distribution(self, x: np.ndarray, params: Params, se: Any) -> tuple[Any, tuple[Any, ...]]:
        return _stats().t, (params["obs_df"], x, np.sqrt(params["obs_var"]))


class Poisson(Observation):
    name = "poisson"
    counts = True

    def information(self, x: ArrayLike, params: Params, se: Any = None) -> np.ndarray:
        return np.exp(x)

    def _distribution(self, x: np.ndarray, params: Params, se: Any) -> tuple[Any, tuple[Any, ...]]:
        return _stats().poisson, (np.exp(x),)


class NegativeBinomial(Observation):
    """Mean N and variance N + dispersion N²."""

    name = "negbin"
    parameters = ("dispersion",)
    counts = True

    def information(self, x: ArrayLike, params: Params, se: Any = None) -> np.ndarray:
        return 1 / (np.exp(np.negative(x)) + params["dispersion"])

    def _distribution(self, x: np.ndarray, params: Params, se: Any) -> tuple[Any, tuple[Any, ...]]:
        dispersion = params["dispersion"]
        return _stats().nbinom, (1 / dispersion, 1 / (1 + dispersion * np.exp(x)))


OBSERVATIONS: dict[str, Observation] = {
    model.name: model for model in (LogNormal(), Poisson(), NegativeBinomial(), StudentT())
}


def observation_model(name: str, known_se: bool = False) -> Observation:
    if name not in OBSERVATIONS:
        raise InputError(f"unknown observation model {name!r}; choose from {', '.join(OBSERVATIONS)}")
    if known_se and name != "lognormal":
        raise InputError(f"known standard errors need the lognormal observation model, not {name}")
    return KnownError() if known_se else OBSERVATIONS[name]
