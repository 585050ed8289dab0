"""The default sampler's three stages.

1. Annealing, from a broad first guess.
2. Burn-in, in windows with fixed proposals. After each window the mixture is refitted to all the independence
   draws so far, by their importance weights, and the filter is retuned. It ends when the mixture is good.
3. Sampling, with the filter frozen, and a mixture and random walk whose adaptation diminishes.
"""

import numpy as np

from distpmcmc.inference import fitting, scouting, tuning
from distpmcmc.inference.first_guess import first_guess
from distpmcmc.inference.metropolis import LOG_PROPOSAL, LOG_TARGET, LOGLIK, PROPOSED_Z, Moves
from distpmcmc.inference.mixture import accumulate, empty_moments, log_densities, plant, refit
from distpmcmc.inference.paper import ADAPTIVE_SHARE, FIXED_SCALE
from distpmcmc.inference.state import ChainState
from distpmcmc.inference.walker import Walker
from distpmcmc.models import StateSpaceModel

ANNEAL = 200
FIRST_POWER = 0.1
CYCLE = 4
_LATE_CYCLE = 12  # after two windows, the mixture learns from independence draws and little else
WINDOWS = (1000, 700, 580, 800, 1200, 1200, 1600, 1600, 2400, 2400, 3200, 3200)
# The efficiency of the importance weights that ends burn-in, by the number of windows done.
_GOOD_ENOUGH = (np.inf, np.inf, np.inf, 0.55, 0.3)
SETTLE = 100
REFIT_EVERY = 200  # draws
# Iterations for each kept draw, by the least efficiency that earns it.
_THINNING = ((0.42, 2), (0.28, 3), (0.15, 4), (0.0, 8))
_POINTS_PER_WEIGHT = 0.4  # what an importance draw is worth, in independent posterior draws
_HEAVY = 40.0  # times the mean weight
_PLANTED_SHARE = 0.015
# The least share of the proposal for noise that is nearly all of either kind, in burn-in and after it.
_SCOUTING, _LAST_SCOUTING = 0.1, 0.02


class SelfTuningStages:
    def __init__(self, model: StateSpaceModel) -> None:
        self.walker = Walker(model, natural=False)
        self._mixture, centre, variances = first_guess(self.walker)
        self._guess = np.array([centre, variances])

    def begin(self, state: ChainState) -> None:
        options = state.options
        state.filter = "lookahead" if options.filter == "auto" else options.filter
        state.particles = options.particles or (16 if state.filter == "lookahead" else 128)
        state.thin = options.thin or CYCLE
        state.boundary = self._anneal(state)
        d = self.walker.dimension
        state.arrays = {
            "point": self.walker.point_at(self._guess[0]),
            "mixture": self._mixture.copy(),
            "covariance": _as_welford(self._guess[0], np.diag(self._guess[1])),
            "window": np.empty((0, PROPOSED_Z + d)),
            "visited": np.empty((0, d)),
            "heaviest": np.zeros(1 + d),
            "level": np.array([-np.inf]),
            "moments": empty_moments(d),
            "floor": np.diag(self._guess[1]),
            "pool": np.empty((0, PROPOSED_Z + d)),
            "past_mixtures": np.empty((0, *self._mixture.shape)),
            "past_sizes": np.empty(0),
        }

    def moves(self, state: ChainState) -> Moves:
        return Moves(
            anneal=self._anneal(state),
            first_power=FIRST_POWER,
            cycle=_LATE_CYCLE if state.stage == "burn-in" and state.windows >= 2 else CYCLE,
            adaptive_share=ADAPTIVE_SHARE,
            fixed_scale=float(state.options.fixed_scale or FIXED_SCALE),
            narrowest=0.02 if state.windows == 0 else 0.15,
            learns=state.stage == "sampling",
        )

    def expected_warmup(self, state: ChainState) -> int:
        return self._anneal(state) + max(sum(WINDOWS[:4]), state.options.burn_in or 0)

    def observe_warmup(self, state: ChainState, points: np.ndarray, proposals: np.ndarray) -> None:
        arrays = state.arrays
        if state.stage == "burn-in" and "window" in arrays:
            independent = proposals[~np.isnan(proposals[:, LOG_PROPOSAL])]
            arrays["window"] = np.concatenate([arrays["window"], independent])
            arrays["visited"] = np.concatenate([arrays["visited"], self.walker.z(points)])

    def cross_boundary(self, state: ChainState) -> None:
        arrays = state.arrays
        if state.stage == "annealing":
            state.stage, state.boundary = "burn-in", state.iterations + WINDOWS[0]
        elif "window" not in arrays:
            state.stage = "sampling"
        elif self._learn_from_window(state):
            for name in ("window", "visited", "pool", "past_mixtures", "past_sizes"):
                del arrays[name]
            asked = self._anneal(state) + (state.options.burn_in or 0)
            state.boundary = max(state.iterations + SETTLE, asked)
        else:
            state.boundary = state.iterations + WINDOWS[state.windows]

    def draws_until_adaptation(self, state: ChainState) -> int:
        return REFIT_EVERY - state.draws % REFIT_EVERY

    def finish_draws(self, state: ChainState, kept: np.ndarray, proposals: np.ndarray) -> np.ndarray:
        """Adapt to the draws just kept, and return their evidence weights."""
        arrays, d = state.arrays, self.walker.dimension
        log_weights = proposals[:, LOG_TARGET] - proposals[:, LOG_PROPOSAL]
        useful = np.flatnonzero(log_weights > arrays["level"] - 10)
        points, excess = proposals[useful, PROPOSED_Z:], log_weights[useful] - arrays["level"]
        weights = _POINTS_PER_WEIGHT * np.exp(np.minimum(excess, np.log(_HEAVY)))
        accumulate(arrays["mixture"], points, weights, arrays["moments"])
        if len(useful) and excess.max() > arrays["heaviest"][0]:
            arrays["heaviest"] = np.append(excess.max(), points[excess.argmax()])
        if state.draws % REFIT_EVERY == 0:
            if arrays["heaviest"][0] > np.log(_HEAVY):  # the sign of a mode that burn-in missed
                plant(arrays["moments"], arrays["heaviest"][1:], 0.5 * arrays["floor"], _PLANTED_SHARE)
            arrays["heaviest"] = np.zeros(1 + d)
            refit(arrays["mixture"], arrays["moments"], arrays["floor"], np.empty((d + 1, d)))
        log_weights = log_weights.reshape(len(kept), -1)
        drawn = ~np.isnan(log_weights)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.logaddexp.reduce(np.where(drawn, log_weights, -np.inf), axis=1) - np.log(
                drawn.sum(axis=1)
            )

    def _anneal(self, state: ChainState) -> int:
        return ANNEAL if state.options.anneal is None else state.options.anneal

    def _learn_from_window(self, state: ChainState) -> bool:
        """Refit and retune, and say whether burn-in has done its work."""
        arrays, walker = state.arrays, self.walker
        rng = np.random.default_rng([state.key % 2**64, state.windows])
        window, visited = arrays["window"], arrays["visited"]
        own_weights = fitting.normalised(window[:, LOG_TARGET] - window[:, LOG_PROPOSAL])
        efficiency = fitting.effective_size(own_weights) / len(window)
        older, pool = len(arrays["pool"]), _pool_window(arrays)
        log_weights = pool[:, LOG_TARGET] - pool[:, LOG_PROPOSAL]
        weights, power = fitting.tempered(log_weights, 30 + len(pool) / 15)
        points = pool[:, PROPOSED_Z:]
        state.windows += 1
        ends = scouting.promising_ends(walker, pool, older)
        is_good = power == 1 and efficiency >= _GOOD_ENOUGH[min(state.windows, 4)]
        is_done = state.windows == len(WINDOWS) or (is_good and not any(end.is_rising for end in ends))
        weights = scouting.favouring(ends, pool, weights, _LAST_SCOUTING if is_done else _SCOUTING)
        if (power < 0.3 or not weights.any()) and arrays["point"][LOGLIK] > -np.inf:
            # The weights say little as yet, and the random walk may have found what the mixture has not.
            recent = visited[len(visited) // 2 :: 4]
            points = np.concatenate([points, recent])
            weights = np.concatenate([weights, np.full(len(recent), 0.3 / len(recent))])
        if weights.any():
            weights /= weights.sum()
            arrays["level"] = np.logaddexp.reduce(log_weights, keepdims=True, initial=-np.inf)  # log evidence
            arrays |= fitting.fit_mixture(points, weights, self._guess, rng)
            arrays["covariance"] = _as_welford(*fitting.mean_and_covariance(points, weights))
        if weights.any() and (is_done or state.windows % 2 == 0):
            # The heaviest draws are probed too: noise is often what made them heavy.
            heaviest = np.argsort(weights, kind="stable")[-tuning.PROBES // 8 :]
            typical = fitting.systematic(weights, tuning.PROBES - len(heaviest), rng)
            chosen = points[np.concatenate([typical, heaviest])]
            probes = np.array([walker.theta(walker.point_at(z)) for z in chosen])
            # A cheaper filter may suit the modes found so far, but only the look ahead sees the others.
            self._retune(state, state.options.filter if is_done else state.filter, probes, rng)
        if is_done and not state.options.thin:
            state.thin = next(thin for least, thin in _THINNING if efficiency >= least)
        return is_done

    def _retune(self, state: ChainState, kind: str, probes: np.ndarray, rng: np.random.Generator) -> None:
        choice = tuning.choose_filter(
            self.walker.filter, probes, kind, state.options.particles, state.particles, rng
        )
        state.loglik_sd = float(np.sqrt(choice.variance))
        if (choice.filter, choice.particles) != (state.filter, state.particles):
            state.filter, state.particles = choice.filter, choice.particles
            self.walker.reestimate(state)


def _pool_window(arrays: dict[str, np.ndarray]) -> np.ndarray:
    """Add the window's draws to the pool, where all count as draws from the sum of every mixture so far.

    That is adaptive multiple importance sampling: a lucky draw from an early, poor mixture loses its huge
    weight as soon as a later one covers it.
    """
    window, pool, mixture = arrays["window"], arrays["pool"], arrays["mixture"]
    window[:, LOG_PROPOSAL] += np.log(len(window))
    _add_density(pool, mixture, len(window))
    for past, size in zip(arrays["past_mixtures"], arrays["past_sizes"], strict=True):
        _add_density(window, past, size)
    arrays["pool"] = np.concatenate([pool, window[window[:, LOG_TARGET] > -np.inf]])
    arrays["past_mixtures"] = np.concatenate([arrays["past_mixtures"], mixture[None]])
    arrays["past_sizes"] = np.append(arrays["past_sizes"], len(window))
    arrays["window"], arrays["visited"] = window[:0], arrays["visited"][:0]
    return arrays["pool"]


def _add_density(draws: np.ndarray, mixture: np.ndarray, size: float) -> None:
    densities = np.empty(len(draws))
    log_densities(mixture, draws[:, PROPOSED_Z:].copy(), densities)
    draws[:, LOG_PROPOSAL] = np.logaddexp(draws[:, LOG_PROPOSAL], densities + np.log(size))


def _as_welford(mean: np.ndarray, covariance: np.ndarray, count: float = 1000.0) -> np.ndarray:
    return np.vstack([covariance * (count - 1), mean, np.full(len(mean), count)])
