"""Models on the vector filters: `Model` classes, and growth models with a delay or several observations."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from distpmcmc.inference.moves.mixture import Mixture
from distpmcmc.inference.targets.growth import GrowthTarget
from distpmcmc.inference.targets.laplace import find_modes
from distpmcmc.inference.targets.model import ModelTarget
from distpmcmc.inference.targets.target import Estimator
from distpmcmc.kernels.vector.filter import VectorFilter

# Each chain climbs from the best few of its own draws from the first guess. More find more modes, and make
# the chains' starts more alike.
_DRAWS, _STARTS = 48, 3
_MODES_SHARE = 0.85  # of the first proposal. The rest looks for what the search has missed
# The cost of a step, in bootstrap particles: of each particle, and of finding the twist.
_PARTICLE_COST = {"bootstrap": 1, "adapted": 2, "lookahead": 2}
_TWIST_COST = 40


class VectorTarget(ModelTarget):
    filters: Sequence[str] = VectorFilter.kinds
    most_particles = 16_384  # draws that are not normal cannot be twisted

    @cached_property
    def filter(self) -> VectorFilter:
        return VectorFilter(self.model)

    def loglik(
        self, thetas: np.ndarray, keys: np.ndarray, estimator: Estimator, powers: np.ndarray | None = None
    ) -> np.ndarray:
        return self.filter.estimates(thetas, keys, *estimator, powers)

    def paths(self, thetas: np.ndarray, keys: np.ndarray, estimator: Estimator) -> np.ndarray:
        return self.filter.paths(thetas, keys, *estimator)

    def pilot(self, thetas: np.ndarray, keys: np.ndarray, estimator: Estimator) -> tuple[np.ndarray, float]:
        logs = self.loglik(thetas, keys, estimator)
        twist = 0 if estimator.filter == "bootstrap" else _TWIST_COST
        return logs, _PARTICLE_COST[estimator.filter] * float(self.filter.work.mean()) + twist

    def initial_mixture(self, rng: np.random.Generator) -> Mixture:
        """Mostly on modes of Laplace's approximation, since priors may be far wider than the posterior."""
        if not self.dimension:
            return self.guess.mixture()
        draws = self.guess.sample(rng, _DRAWS)
        starts = draws[np.argsort(-self._approximate(draws), kind="stable")[:_STARTS]]
        modes = find_modes(self._approximate, starts, np.sqrt(self.guess.variances))
        return self.guess.mixture(modes, _MODES_SHARE)

    def obstacle(self, theta: np.ndarray) -> str | None:
        return self.filter.obstacle(theta)

    def _approximate(self, z: np.ndarray) -> np.ndarray:
        found = self.prior_at(z)
        allowed = found.log_prior > -np.inf
        found.loglik[allowed] = self.filter.approximate(found.theta[allowed])
        return np.where(np.isfinite(found.loglik), found.log_target, -np.inf)


class VectorGrowthTarget(VectorTarget, GrowthTarget):
    """With whitened coefficients, as on the one-state filters."""
