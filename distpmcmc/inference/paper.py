"""The three stages as Peters, Hosack and Hayes give them, in the natural parameters.

The paper names no evidence estimator. A companion chain of the default sampler, which never touches this
one, supplies the importance weights.
"""

from collections.abc import Callable

import numpy as np

from distpmcmc.inference import tuning
from distpmcmc.inference.metropolis import LOG_PRIOR, Moves
from distpmcmc.inference.mixture import empty_mixture
from distpmcmc.inference.state import ChainState
from distpmcmc.inference.walker import Walker
from distpmcmc.models import StateSpaceModel

ANNEAL = 5000
BURN_IN = 5000
PARTICLES = 500
FIRST_POWER = 1e-5
FIXED_SCALE = 0.1
ADAPTIVE_SHARE = 0.95
DRAWS_PER_WEIGHT = 5
_STARTS = 300
_HOPELESS = 1e12  # minus a log density


class PaperStages:
    def __init__(self, model: StateSpaceModel, next_weights: Callable[[ChainState, int], np.ndarray]) -> None:
        self.walker = Walker(model, natural=True)
        self._next_weights = next_weights

    def begin(self, state: ChainState) -> None:
        options, model, d = state.options, self.walker.model, self.walker.dimension
        state.filter = "bootstrap" if options.filter == "auto" else options.filter
        state.particles, state.thin = options.particles or PARTICLES, options.thin or 1
        state.boundary = self._anneal(state)
        rng = np.random.default_rng(state.key % 2**64)
        for _ in range(_STARTS):  # small steps would never leave a draw at which the model overflows
            point = self.walker.point_at(np.array([model.priors[name].sample(rng) for name in model.free]))
            trial = self.walker.filter.estimates(self.walker.theta(point)[None], np.zeros(1), "bootstrap", 64)
            if point[LOG_PRIOR] + trial[0] > -_HOPELESS:
                break
        state.arrays = {"point": point, "mixture": empty_mixture(d), "covariance": np.zeros((d + 2, d))}

    def moves(self, state: ChainState) -> Moves:
        return Moves(
            anneal=self._anneal(state),
            first_power=FIRST_POWER,
            cycle=1,
            adaptive_share=ADAPTIVE_SHARE if state.stage == "sampling" else 0.0,
            fixed_scale=float(state.options.fixed_scale or FIXED_SCALE),
            narrowest=1.0,
            learns=state.stage != "annealing",
        )

    def expected_warmup(self, state: ChainState) -> int:
        return self._anneal(state) + (BURN_IN if state.options.burn_in is None else state.options.burn_in)

    def observe_warmup(self, state: ChainState, points: np.ndarray, proposals: np.ndarray) -> None:
        """The kernel itself gathers the covariance."""

    def cross_boundary(self, state: ChainState) -> None:
        if state.stage == "annealing":
            state.stage, state.boundary = "burn-in", self.expected_warmup(state)
            return
        state.stage = "sampling"
        probes = np.tile(self.walker.theta(state.arrays["point"]), (tuning.PROBES // 2, 1))
        rng = np.random.default_rng([state.key % 2**64, 1])
        choice = tuning.choose_filter(self.walker.filter, probes, state.filter, state.particles, 0, rng)
        state.loglik_sd = float(np.sqrt(choice.variance))

    def draws_until_adaptation(self, state: ChainState) -> int:
        return 2**62

    def finish_draws(self, state: ChainState, kept: np.ndarray, proposals: np.ndarray) -> np.ndarray:
        assert state.companion is not None
        weights = np.full(len(kept), np.nan)
        carrying = weights[(len(kept) - state.draws) % DRAWS_PER_WEIGHT :: DRAWS_PER_WEIGHT]
        carrying[:] = self._next_weights(state.companion, len(carrying))
        return weights

    def _anneal(self, state: ChainState) -> int:
        return ANNEAL if state.options.anneal is None else state.options.anneal
