"""Everything that a chain needs in order to go on."""

from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from distpmcmc.inference.moves.mixture import Mixture
from distpmcmc.inference.moves.mixture_em import Moments
from distpmcmc.inference.moves.random_walk import Covariance
from distpmcmc.inference.options import SamplerOptions
from distpmcmc.inference.targets.target import Estimator

# More reaches further, and wastes more draws. A normal posterior's variance grows by this / √d of itself.
_FLATTENING = 5.0


class Position(NamedTuple):
    z: np.ndarray
    theta: np.ndarray
    loglik: float
    log_prior: float
    log_jacobian: float
    origin: int = -1  # the iteration whose random numbers made the likelihood estimate


class Proposals(NamedTuple):
    """Independence proposals, which are also importance draws."""

    z: np.ndarray
    log_target: np.ndarray
    log_proposal: np.ndarray
    loglik: np.ndarray  # the part of `log_target` that tempering weakens

    @classmethod
    def none(cls, dimension: int) -> "Proposals":
        return cls(np.empty((0, dimension)), np.empty(0), np.empty(0), np.empty(0))

    @property
    def log_weights(self) -> np.ndarray:
        return self.log_target - self.log_proposal

    @property
    def flattened_log_weights(self) -> np.ndarray:
        """For the posterior with a tempered likelihood, which spreads along the ridges between the modes."""
        power = 1 / (1 + _FLATTENING / max(self.z.shape[1], 1) ** 0.5)
        return self.log_weights - (1 - power) * self.loglik

    def joined(self, other: "Proposals") -> "Proposals":
        return Proposals(*map(np.concatenate, zip(self, other, strict=True)))

    def where(self, mask: np.ndarray | slice) -> "Proposals":
        return Proposals(*(column[mask] for column in self))


@dataclass
class BurnIn:
    """What the default sampler gathers until its mixture is good."""

    window: Proposals  # since the last fit
    visited: np.ndarray  # the states since then
    pool: Proposals  # of all earlier windows, as draws from the sum of their mixtures
    mixtures: list[Mixture] = field(default_factory=list)  # of those windows
    sizes: list[int] = field(default_factory=list)

    @classmethod
    def begun(cls, dimension: int) -> "BurnIn":
        return cls(Proposals.none(dimension), np.empty((0, dimension)), Proposals.none(dimension))


@dataclass
class Adaptation:
    """What the default sampler refits its mixture from while it samples."""

    moments: Moments
    typical: np.ndarray  # the covariance that components are shrunk towards
    log_evidence: float  # as burn-in left it: the unit of the weights
    # The same for the flattened weights. None if there is no sign of a minor mode, and so nothing to explore.
    flattened_log_evidence: float | None
    heaviest: np.ndarray  # the proposal with the greatest weight since the last refit
    heaviest_log_weight: float = 0.0

    @property
    def explores(self) -> bool:
        return self.flattened_log_evidence is not None


@dataclass
class ChainState:
    """The random numbers of an iteration follow from the key and its number, so no generator is kept."""

    options: SamplerOptions
    key: int
    estimator: Estimator
    thin: int
    position: Position
    mixture: Mixture
    covariance: Covariance
    boundary: int  # the iteration at which the present part of warm-up ends
    cycle: int  # of the moves, once burn-in has chosen it
    stage: str = "annealing"
    iterations: int = 0
    draws: int = 0
    windows: int = 0  # of burn-in, finished
    warmup_fraction: float = 0.0
    loglik_sd: float | None = None
    scales: np.ndarray = field(default_factory=lambda: np.empty(0))  # of its coordinates, if not whitened
    burn_in: BurnIn | None = None
    adaptation: Adaptation | None = None
    trace: np.ndarray | None = None  # of warm-up so far, over (iteration, parameter and then WARMUP_STATS)
    companion: "ChainState | None" = None  # supplies the evidence draws of the paper's sampler

    @property
    def tuning(self) -> dict[str, Any]:
        return self.estimator._asdict() | {"thin": self.thin, "loglik_sd": self.loglik_sd}

    def copy(self) -> "ChainState":
        return deepcopy(self)

    def rng(self, *use: int) -> np.random.Generator:
        """A generator for a choice between iterations."""
        return np.random.default_rng([self.key % 2**64, *use])
