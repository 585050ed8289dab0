"""The deliberately broad distribution that chains start from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distpmcmc.inference.moves.mixture import Mixture, empty_mixture, fitted_df, set_component
from distpmcmc.inference.targets.coordinates import unbounded
from distpmcmc.inference.targets.laplace import Mode
from distpmcmc.kernels.core.simd import LANES
from distpmcmc.models import Prior

# Heavy tails reach what the guess has missed, at the price of draws that land nowhere.
_DF = 4.0
MOST_COMPONENTS = 12  # which leaves some of the mixture's lanes for modes


@dataclass(frozen=True)
class Guess:
    """An even mixture with diagonal scales, each field over (component, coordinate)."""

    centres: np.ndarray
    sds: np.ndarray

    @cached_property
    def mean(self) -> np.ndarray:
        return self.centres.mean(axis=0)

    @cached_property
    def variances(self) -> np.ndarray:
        return self.centres.var(axis=0) + (self.sds**2).mean(axis=0)

    @cached_property
    def plain_mixture(self) -> Mixture:
        """For all the chains, which adapt only copies of their states."""
        return self.mixture()

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        chosen = rng.integers(len(self.centres), size=count)
        return np.asarray(rng.normal(self.centres[chosen], self.sds[chosen]))

    def mixture(self, modes: Sequence[Mode] = (), modes_share: float = 0.0) -> Mixture:
        """With a component on each mode as well. They have that share, and can displace the first ones."""
        d, count = self.centres.shape[1], min(len(self.centres), LANES - len(modes))
        mixture, share = empty_mixture(d), 1 - modes_share if modes else 1.0
        for k, (centre, sds) in enumerate(zip(self.centres[-count:], self.sds[-count:], strict=True)):
            set_component(mixture, k, share / count, _DF, centre, np.diag(sds**2))
        for k, (centre, covariance) in enumerate(modes, count):
            set_component(
                mixture, k, modes_share / len(modes), fitted_df(d, explores=True), centre, covariance.copy()
            )
        return mixture


def centre_and_spread(prior: Prior) -> tuple[float, float]:
    """Of the prior in unbounded coordinates, roughly."""
    if prior.rough:  # spares a default run the import of scipy.stats
        return prior.rough
    low, middle, high = unbounded(prior.ppf([0.16, 0.5, 0.84]), *prior.support)
    spread = float(high - low) / 2
    return (float(middle), spread) if 0 < spread < math.inf else (0.0, 3.0)
