"""The one-state filters as Python calls them."""

import math
from collections.abc import Mapping

import numpy as np

from distpmcmc.errors import InputError
from distpmcmc.kernels.base import BaseFilter
from distpmcmc.kernels.core.simd import LANES, aligned_zeros
from distpmcmc.kernels.core.streams import STREAM_WORDS, key_for
from distpmcmc.kernels.scalar.batch import Batch, Layout, Problem, batch_of
from distpmcmc.kernels.scalar.drift import assemble
from distpmcmc.kernels.scalar.grid import run_on_grids
from distpmcmc.kernels.scalar.grid_buffers import Grids, grids_for
from distpmcmc.kernels.scalar.history import NO_HISTORY, History
from distpmcmc.kernels.scalar.importance import Paths, paths_for, sample_paths
from distpmcmc.kernels.scalar.observations import GAUSSIAN, observations_of
from distpmcmc.kernels.scalar.particles import Particles, particles_for, run_particles, width_for
from distpmcmc.models import CENSUS_VARIANCE, StateSpaceModel
from distpmcmc.models.parameters import Role

FILTERS = ("bootstrap", "adapted", "lookahead")
MAX_HISTORY = 250_000_000  # steps times particles, at 8 bytes each
_SHARED_HISTORY = 200_000  # beyond this, fewer runs on grids are traced at a time


class ParticleFilter(BaseFilter):
    """Likelihood estimates, paths and filtering distributions of a growth model with one state.

    Parameter vectors follow the model's order. States go in and come out in the user's log units. Buffers
    are shared between calls, so use a filter from one thread.
    """

    def __init__(self, model: StateSpaceModel, *, integrate_x0: bool = False) -> None:
        self.model: StateSpaceModel = model
        self.data = observations_of(model)
        self.layout = _layout(model, integrate_x0)
        self.is_gaussian = self.data.family == GAUSSIAN
        # The look ahead is then the Kalman filter.
        self.is_exact = self.is_gaussian and model.growth.drift.is_affine_in_x
        self.grid_work = np.zeros(1)  # the modelled cost of the grids so far, in particle-steps
        self._look_ahead_buffers: dict[int, tuple[Problem, Paths, Grids]] = {}
        self._particle_buffers: dict[tuple[str, int], tuple[Problem, Particles]] = {}

    def estimates(
        self,
        thetas: np.ndarray,
        keys: np.ndarray,
        kind: str,
        particles: int,
        powers: np.ndarray | None = None,
    ) -> np.ndarray:
        return self.evaluate(thetas, keys, kind, particles, powers)[0]

    def evaluate(
        self,
        thetas: np.ndarray,
        keys: np.ndarray,
        kind: str,
        particles: int,
        powers: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each row of `thetas`, a log-likelihood estimate and the x0 of the path that goes with it.

        Each depends on its own row, key and power alone. The observation density is raised to the power.
        The look ahead takes 16 rows at a time, and fewer cost as much.
        """
        batch = batch_of(thetas, keys, powers)
        self._run(batch, kind, particles)
        return batch.logliks, batch.x0s

    def paths(self, thetas: np.ndarray, keys: np.ndarray, kind: str, particles: int) -> np.ndarray:
        """The path, over t = 0..T, that goes with the estimate of the same parameters and key."""
        batch = batch_of(thetas, keys, None, self.model.steps + 1)
        self._run(batch, kind, particles)
        batch.paths[batch.logliks == -np.inf] = np.nan
        return batch.paths

    def clouds(
        self, params: Mapping[str, float], *, particles: int, seed: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Particles and normalised weights of p(x_t | y_1..t), over (t = 0..T, particle).

        Weights are NaN from the step at which every particle has overflowed, if there is one.
        """
        history = self._history(particles, width_for(particles), weighted=True)
        batch = batch_of(self.model.packer.pack(params)[None], np.array([key_for(seed)]))
        run_particles(*self.particle_buffers("adapted", particles), batch, history)
        states = history.states[:, :particles].astype(float) + self.model.log_unit
        log_weights = history.log_weights[:, :particles]
        alive = np.isfinite(states) & np.isfinite(log_weights)
        with np.errstate(invalid="ignore"):
            log_weights = np.where(alive, log_weights, -np.inf)
            weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
        return np.where(alive, states, self.model.log_unit), weights / weights.sum(axis=1, keepdims=True)

    def particle_buffers(self, kind: str, particles: int) -> tuple[Problem, Particles]:
        """What `run_particles` takes, for the bootstrap or the adapted filter."""
        if (kind, particles) not in self._particle_buffers:
            buffers = self._problem(width_for(particles)), particles_for(int(particles), kind == "adapted")
            self._particle_buffers[kind, particles] = buffers
        return self._particle_buffers[kind, particles]

    def _run(self, batch: Batch, kind: str, particles: int) -> None:
        if kind not in FILTERS:
            raise InputError(f"unknown filter {kind!r}; choose from {', '.join(FILTERS)}")
        if particles < 1:
            raise InputError(f"a filter needs at least one particle, not {particles}")
        if kind == "lookahead":
            self._look_ahead(batch, particles)
        else:
            history = self._history(particles, width_for(particles)) if batch.paths.size else NO_HISTORY
            run_particles(*self.particle_buffers(kind, particles), batch, history)

    def _look_ahead(self, batch: Batch, particles: int) -> None:
        if particles not in self._look_ahead_buffers:
            grids = grids_for(self.model, particles, self.grid_work)
            paths = paths_for(self.model.steps, particles, self.is_exact)
            self._look_ahead_buffers[particles] = self._problem(paths.x0_weights.size), paths, grids
        problem, paths, grids = self._look_ahead_buffers[particles]
        rows = batch.rows
        if self.is_gaussian:
            sample_paths(problem, paths, batch)
            rows = np.isnan(batch.logliks).nonzero()[0]
        if len(rows):
            history, together = NO_HISTORY, LANES
            if batch.paths.size:
                room = max(_SHARED_HISTORY // (batch.paths.shape[1] * grids.width), 1)
                together = min(room, len(rows), LANES)
                history = self._history(particles, together * grids.width)
            run_on_grids(problem, grids, batch._replace(rows=rows), history, together)

    def _problem(self, width: int) -> Problem:
        model = self.model
        return Problem(
            drift=assemble(model.growth.drift.nodes, model.parameters, width),
            data=self.data,
            layout=self.layout,
            regressors=np.ascontiguousarray(np.pad(model.regressors, ((0, 1), (0, 0))), float),
            offsets=aligned_zeros((model.steps + 1) * LANES).reshape(-1, LANES),
            stream=aligned_zeros(STREAM_WORDS, np.int32),
        )

    def _history(self, particles: int, width: int, weighted: bool = False) -> History:
        shape = (self.model.steps + 1, width)
        if math.prod(shape) > MAX_HISTORY:
            raise InputError(
                f"tracing paths through {self.model.steps:,} steps of {particles:,} particles would need "
                "over 2 GB; use fewer particles, or keep no paths (--path-thin 0)"
            )
        log_weights = np.full(shape, -np.inf) if weighted else NO_HISTORY.log_weights
        return History(np.empty(shape, np.float32), np.empty(shape, np.int32), log_weights)


def _layout(model: StateSpaceModel, integrate_x0: bool) -> Layout:
    packer = model.packer
    x0_mean, x0_sd = model.priors["x0"].arguments if integrate_x0 else (0.0, 0.0)
    return Layout(
        process_var=packer.position(Role.PROCESS_VARIANCE),
        obs_var=packer.position(Role.OBSERVATION_VARIANCE),
        obs_df=packer.position(Role.DEGREES_OF_FREEDOM),
        dispersion=packer.position(Role.DISPERSION),
        x0=packer.position(Role.INITIAL_STATE),
        regression=packer.position(Role.REGRESSION),
        x0_mean=float(x0_mean),
        x0_sd=float(x0_sd),
        least_obs_var=CENSUS_VARIANCE,
    )
