"""The one contract between the sampler and a model."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from copy import copy
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from distpmcmc.inference.metropolis import Evaluation, Segment, walk
from distpmcmc.inference.moves.mixture import Mixture
from distpmcmc.inference.targets.coordinates import constrain, coordinates_for, prior_densities
from distpmcmc.inference.targets.first_guess import Guess, centre_and_spread
from distpmcmc.models import Prior


class Estimator(NamedTuple):
    """How the likelihood is estimated."""

    filter: str
    particles: int


class Target(ABC):
    """A prior, and an unbiased estimate of the likelihood with an optional path.

    A subclass needs only `loglik`; the other methods let it help the sampler. Arrays hold a batch of points
    along their first axis, and no point's result may depend on the rest of its batch.
    """

    filters: Sequence[str] = ("lookahead",)  # to choose among; the last is the safest
    steps = 1  # of one filter run
    path_shape: tuple[int, ...] = (0,)
    most_particles = 2048  # that tuning may choose: more rescue few fits, and make hopeless ones slow
    # Below this log-likelihood the data count as impossible, and the priors are searched for the cause.
    least_loglik = -np.inf
    region_points = 0  # effective ones, that burn-in waits for in each region with some of the posterior

    def __init__(self, priors: Mapping[str, Prior], free: Sequence[str] | None = None) -> None:
        """`free` names the parameter behind each coordinate: by default, all that are not fixed."""
        self.priors = priors
        self.free = list(_not_fixed(priors) if free is None else free)
        self.coordinates = coordinates_for(priors, self.free, natural=False)

    @abstractmethod
    def loglik(
        self, thetas: np.ndarray, keys: np.ndarray, estimator: Estimator, powers: np.ndarray | None = None
    ) -> np.ndarray:
        """Logs of unbiased estimates of p(y | θ), each with the random numbers of its key.

        Annealing raises the observation density to `powers`. A parameter that has no coordinate because it
        is integrated out is drawn into `thetas`.
        """

    def paths(self, thetas: np.ndarray, keys: np.ndarray, estimator: Estimator) -> np.ndarray:
        """The latent path that goes with each estimate."""
        return np.empty((len(thetas), *self.path_shape), np.float32)

    def pilot(self, thetas: np.ndarray, keys: np.ndarray, estimator: Estimator) -> tuple[np.ndarray, float]:
        """`loglik`, and the modelled cost of one step, in particles."""
        return self.loglik(thetas, keys, estimator), estimator.particles

    def first_guess(self) -> Guess:
        centres, sds = np.reshape([centre_and_spread(self.priors[name]) for name in self.free], (-1, 2)).T
        return Guess(np.array([centres]), np.array([sds]))

    def initial_mixture(self, rng: np.random.Generator) -> Mixture:
        """A chain's first proposal."""
        return self.guess.plain_mixture

    def obstacle(self, theta: np.ndarray) -> str | None:
        """In words, why the likelihood is zero here, if that is known."""
        return None

    def regions(self, z: np.ndarray) -> list[np.ndarray]:
        """Masks of the points in each region that may hold a narrow mode of its own."""
        return []

    def with_scales(self, scales: np.ndarray) -> Self:
        """The same posterior, in the other coordinates that a chain with these scales has changed to."""
        return self

    def in_natural_coordinates(self) -> Self:
        """The same posterior, with every free parameter as its own coordinate."""
        twin = copy(self)
        twin.free = _not_fixed(self.priors)
        twin.coordinates = coordinates_for(self.priors, twin.free, natural=True)
        return twin

    @cached_property
    def guess(self) -> Guess:
        return self.first_guess()

    @property
    def dimension(self) -> int:
        return len(self.free)

    def transform(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """θ, and log |dθ/dz|."""
        thetas, log_jacobians = np.empty((len(z), len(self.priors))), np.empty(len(z))
        constrain(self.coordinates, z, thetas, log_jacobians)
        return thetas, log_jacobians

    def prior_at(self, z: np.ndarray) -> Evaluation:
        """The points, with a likelihood of zero until it is estimated."""
        thetas, log_jacobians = self.transform(np.ascontiguousarray(z))
        log_priors = np.empty(len(z))
        prior_densities(self.coordinates, thetas, log_jacobians, log_priors)
        return Evaluation(thetas, np.full(len(z), -np.inf), log_priors, log_jacobians)

    def evaluate(
        self, z: np.ndarray, keys: np.ndarray, estimator: Estimator, powers: np.ndarray | None = None
    ) -> Evaluation:
        found = self.prior_at(z)
        allowed = (found.log_prior > -np.inf).nonzero()[0]
        if len(allowed) == len(z):
            found.loglik[:] = self.loglik(found.theta, keys, estimator, powers)
        elif len(allowed):
            thetas, powers = found.theta[allowed], None if powers is None else powers[allowed]
            found.loglik[allowed] = self.loglik(thetas, keys[allowed], estimator, powers)
            found.theta[allowed] = thetas
        return found

    def serve(self, segment: Segment, estimator: Estimator) -> None:
        """Evaluate the points that the segment's iterations ask for, until all are decided."""
        while count := walk(segment):
            rows = segment.requests[:count]
            powers = segment.powers[rows] if segment.first < segment.moves.anneal else None
            segment.record(rows, self.evaluate(segment.z[rows], segment.keys[rows], estimator, powers))


def _not_fixed(priors: Mapping[str, Prior]) -> list[str]:
    return [name for name, prior in priors.items() if not prior.is_fixed]
