"""A growth model on the one-state filters."""

import numpy as np

from distpmcmc.inference.metropolis import Segment
from distpmcmc.inference.moves.mixture import Mixture
from distpmcmc.inference.targets import scalar_loop
from distpmcmc.inference.targets.evolution import climb
from distpmcmc.inference.targets.growth import GrowthTarget
from distpmcmc.inference.targets.laplace import Mode
from distpmcmc.inference.targets.target import Estimator
from distpmcmc.kernels.scalar.batch import batch_of
from distpmcmc.kernels.scalar.filter import ParticleFilter
from distpmcmc.kernels.scalar.history import NO_HISTORY
from distpmcmc.models import StateSpaceModel
from distpmcmc.models.parameters import Role

# Burn-in finds the modes of shorter series, and a climb through a longer one could not be interrupted.
_CLIMBED_STEPS = range(50, 2000)
_CYCLE_STARTS = 6  # about two in five end at another mode
_INFLATION = 4.0  # of the other modes' covariances, which a short climb has not stretched along their ridges
_QUIET_NARROWING = 0.1  # of the coefficients' spread: with little process noise, their errors add up
# A steep exponent allows a nearly deterministic cycle, which other climbs seldom reach. These are the centre
# and sd of that exponent's size and of the log process variance, for starts on it.
_STEEP, _NEARLY_NOISELESS = (2.0, 0.5), (-4.5, 0.7)
_STEEP_NARROWING = 0.3  # of the spread of the coefficients after the first
_DRAWS = 24  # of which each start is the best
_MODES_SHARE = 0.6  # of the first proposal. The rest looks for what the climbs have missed
_REGION_POINTS = 40  # with fewer, sampling still meets heavy weights there


class ScalarTarget(GrowthTarget):
    def __init__(self, model: StateSpaceModel) -> None:
        # A drift with a hump gives x0 two narrow modes that move with the coefficients. The filter's grid
        # finds both, which a proposal seldom does.
        (x0,) = model.packer.named(Role.INITIAL_STATE)
        integrates = model.priors[x0].family == "normal" and model.priors[x0].mass == 1.0
        super().__init__(model, [x0] if integrates else [])
        self._x0 = model.packer.index(x0)
        self.filter = ParticleFilter(model, integrate_x0=integrates)
        # Under Gaussian error the adapted filter is the bootstrap, improved at no cost.
        self.filters = ("adapted", *([] if self.filter.is_gaussian else ["bootstrap"]), "lookahead")
        is_long_count = model.observation.counts and self.steps in _CLIMBED_STEPS
        self._climbs = is_long_count and len(self.regression.coefficients) > 0
        self.region_points = _REGION_POINTS if self._climbs else 0

    def in_natural_coordinates(self) -> "ScalarTarget":
        twin = super().in_natural_coordinates()
        twin.filter = ParticleFilter(self.model)
        return twin

    def loglik(
        self, thetas: np.ndarray, keys: np.ndarray, estimator: Estimator, powers: np.ndarray | None = None
    ) -> np.ndarray:
        logliks, x0s = self.filter.evaluate(thetas, keys, *estimator, powers)
        if self.filter.layout.x0_sd > 0:
            thetas[:, self._x0] = x0s
        return logliks

    def paths(self, thetas: np.ndarray, keys: np.ndarray, estimator: Estimator) -> np.ndarray:
        return self.filter.paths(thetas, keys, *estimator)

    def initial_mixture(self, rng: np.random.Generator) -> Mixture:
        """In a long series of counts modes are too narrow for broad draws, so they are climbed."""
        if not self._climbs:
            return self.guess.plain_mixture

        def density(z: np.ndarray) -> np.ndarray:
            return self.evaluate(z, rng.integers(2**63, size=len(z)), Estimator("lookahead", 16)).log_target

        def climbed(centres: np.ndarray, sds: np.ndarray, *, opposite_signs: bool = False) -> list[Mode]:
            draws, exponents = rng.normal(centres, sds, (_DRAWS, *sds.shape)), self.free_exponents
            if opposite_signs:
                draws[..., exponents] = np.abs(draws[..., exponents]) * [[1], [-1]]
            best = density(np.concatenate(draws)).reshape(_DRAWS, -1).argmax(axis=0)
            return climb(density, draws[best, np.arange(len(best))], sds / 2, rng)

        # Each kind apart, since a cycle takes longer to climb, and would be given up.
        modes = []
        for pair, narrowing in ((self.quiet_components, _QUIET_NARROWING), (self.walk_components, 1.0)):
            sds = self.guess.sds[pair]
            sds[:, : len(self.regression.coefficients)] *= narrowing
            ends = climbed(self.guess.centres[pair], sds, opposite_signs=True)
            modes += [Mode(centre, _INFLATION * covariance) for centre, covariance in ends]
        if len(self.cycle_components):
            cycles = np.resize(self.cycle_components, _CYCLE_STARTS)
            modes += climbed(self.guess.centres[cycles], self.guess.sds[cycles])
            if self.free_exponents:
                modes += climbed(*self._steep_cycles())
        return self.guess.mixture(modes, _MODES_SHARE)

    def _steep_cycles(self) -> tuple[np.ndarray, np.ndarray]:
        """The centres and sds of the first guess's cycles, with exponents of the sign of each one's rise."""
        centres, sds = self.guess.centres[self.cycle_components], self.guess.sds[self.cycle_components]
        centres[:, self.free_exponents] = np.sign(centres[:, :1]) * _STEEP[0]
        sds[:, self.free_exponents] = _STEEP[1]
        centres[:, self._process], sds[:, self._process] = _NEARLY_NOISELESS
        sds[:, 1 : len(self.regression.coefficients)] *= _STEEP_NARROWING
        return centres, sds

    def regions(self, z: np.ndarray) -> list[np.ndarray]:
        """Narrow modes on either side of a zero exponent do not lead to each other."""
        masks = super().regions(z)
        for j in self.free_exponents if self._climbs else ():
            masks = [mask & side for mask in masks for side in (z[:, j] < 0, z[:, j] >= 0)]
        return masks

    def pilot(self, thetas: np.ndarray, keys: np.ndarray, estimator: Estimator) -> tuple[np.ndarray, float]:
        self.filter.grid_work[:] = 0
        logs = self.loglik(thetas, keys, estimator)
        grid_work = self.filter.grid_work.sum() / (len(thetas) * self.steps)
        return logs, max(estimator.particles * (1 if self.filter.is_gaussian else 2), grid_work)

    def serve(self, segment: Segment, estimator: Estimator) -> None:
        # The default sampler's batches are large enough for Python, and the look ahead is called from there.
        if not self.coordinates.natural or estimator.filter == "lookahead":
            super().serve(segment, estimator)
            return
        one = batch_of(np.zeros((1, len(self.priors))), np.zeros(1))
        scalar_loop.serve(
            segment, self.coordinates, *self.filter.particle_buffers(*estimator), one, NO_HISTORY
        )
