"""Advance one chain through its stages, in slices whose size never changes the result."""

from collections.abc import Callable
from functools import cache, cached_property
from typing import cast

import numpy as np

from distpmcmc.errors import DistpmcmcError
from distpmcmc.inference import chain
from distpmcmc.inference.conflict import check_priors
from distpmcmc.inference.options import SamplerOptions
from distpmcmc.inference.records import STATS, WARMUP_STATS, Chunk
from distpmcmc.inference.stages.paper import PaperStages
from distpmcmc.inference.stages.self_tuning import SelfTuningStages
from distpmcmc.inference.state import ChainState
from distpmcmc.inference.targets import ScalarTarget, Target, target_for
from distpmcmc.kernels.core.streams import key_for
from distpmcmc.models import BoundModel, GrowthModel, resolve_model, state_space

# Particle-steps between two looks at `keep_going`: about 50 ms. Fewer answer a signal sooner, and cost more.
_SLICE_WORK = 10_000_000
_STEP_OVERHEAD = 32  # in particles
_MOST_ITERATIONS = 8192  # in a slice, to bound its buffers
_STAGE_NUMBERS = {"annealing": 1, "burn-in": 2}

_Draws = tuple[np.ndarray, np.ndarray, np.ndarray]


class Sampler:
    """Serves any number of chains of one fit, from one thread."""

    def __init__(self, model: BoundModel | Target, options: SamplerOptions | None = None) -> None:
        self._model = model
        self.options = options or SamplerOptions()

    def start(self, seed: int, series: str, model: str, chain: int) -> ChainState:
        key = key_for(seed, series, model, chain)
        state = self._stages(self.options).begin(self.options, key)
        if self.options.sampler == "paper":
            options = SamplerOptions(path_thin=0, warmup_draws=0)
            state.companion = self._self_tuning.begin(options, key_for(key, "evidence"))
        return state

    def advance(
        self, state: ChainState, draws: int, keep_going: Callable[[], bool] = lambda: True
    ) -> tuple[ChainState, Chunk]:
        """Go on until `draws` are kept in all, or `keep_going` says no. `state` is left as it was."""
        state, first_draw, width = state.copy(), state.draws, len(self.target.priors)
        no_paths = np.empty((0, *self.target.path_shape), np.float32)
        parts = [(np.empty((0, width)), np.empty((0, len(STATS))), no_paths)]
        warmup = warmup_stats = None
        while state.draws < draws:
            if state.companion and state.companion.stage != "sampling":
                self._warm_up(state.companion)
            elif state.stage != "sampling":
                if (trace := self._warm_up(state)) is not None:
                    warmup, warmup_stats = trace[:, :width], trace[:, width:]
            elif state.iterations < state.boundary:
                self._repeat_burn_in(state)
            else:
                parts.append(self._sample(state, draws - state.draws))
            if not keep_going():
                break
        posterior, stats, paths = (np.concatenate(column) for column in zip(*parts, strict=True))
        return state, Chunk(first_draw, posterior, stats, paths, warmup, warmup_stats)

    def compile(self) -> None:
        """Load every kernel that these chains can reach, compiling those that are not cached."""
        _compile(type(self.target) is ScalarTarget, self.options.sampler == "paper")

    @cached_property
    def target(self) -> Target:
        return target_for(self._model)

    @cached_property
    def _self_tuning(self) -> SelfTuningStages:
        return SelfTuningStages(self.target)

    @cached_property
    def _paper(self) -> PaperStages:
        return PaperStages(self.target, self._next_weights)

    def _stages(self, options: SamplerOptions) -> SelfTuningStages | PaperStages:
        return self._paper if options.sampler == "paper" else self._self_tuning

    def _slice(self, state: ChainState) -> int:
        work = self.target.steps * (state.estimator.particles + _STEP_OVERHEAD)
        return min(max(_SLICE_WORK // work, 1), _MOST_ITERATIONS)

    def _warm_up(self, state: ChainState) -> np.ndarray | None:
        """One slice. Returns the thinned trace if that ended warm-up."""
        stages = self._stages(state.options)
        if state.trace is None:
            state.trace = np.empty((0, len(self.target.priors) + len(WARMUP_STATS)))
        if count := min(self._slice(state), state.boundary - state.iterations):
            iterations = chain.iterate(stages.target, state, stages.moves(state), count)
            stages.observe_warmup(state, iterations)
            if state.options.warmup_draws:
                state.trace = _extended(state.trace, state, iterations)
        if state.iterations == state.boundary:
            stages.cross_boundary(state)
            check_priors(self.target, state)
        state.warmup_fraction = min(state.iterations / max(stages.expected_warmup(state), 1), 0.99)
        if state.stage != "sampling":
            return None
        if state.position.loglik == -np.inf and state.iterations:
            cause = stages.target.obstacle(state.position.theta) or (
                "the model overflows on these data. Try --priors unit-free, or narrower priors"
            )
            raise DistpmcmcError(
                f"no parameter values with a positive likelihood were found in {state.iterations:,} "
                f"tries: {cause}"
            )
        trace, state.trace, state.warmup_fraction = state.trace, None, 1.0
        thinned = np.full((state.options.warmup_draws, trace.shape[1]), np.nan)
        kept = min(len(thinned), len(trace))
        thinned[:kept] = trace[np.linspace(0, len(trace) - 1, kept).round().astype(int)]
        return thinned

    def _repeat_burn_in(self, state: ChainState) -> None:
        """One slice of the iterations between two kept draws that learn a mode found in sampling."""
        stages, count = self._self_tuning, min(self._slice(state), state.boundary - state.iterations)
        stages.observe_warmup(state, chain.iterate(stages.target, state, stages.moves(state), count))
        if state.iterations == state.boundary:
            stages.cross_boundary(state)

    def _sample(self, state: ChainState, wanted: int) -> _Draws:
        stages, thin, first = self._stages(state.options), state.thin, state.draws
        count = min(wanted, max(1, self._slice(state) // thin), stages.draws_until_adaptation(state))
        limit = stages.weight_limit(state)
        iterations = chain.iterate(stages.target, state, stages.moves(state), count * thin, limit)
        count = len(iterations.z) // thin
        kept, streaks = slice(thin - 1, None, thin), iterations.streak.reshape(count, thin)
        thetas, origins = iterations.theta[kept], iterations.origin[kept]
        state.draws += count
        stats = {
            "loglik": iterations.loglik[kept],
            "lp": iterations.loglik[kept] + iterations.log_prior[kept],
            "acceptance_rate": (streaks == 0).mean(axis=1),
            "rejection_streak": streaks.max(axis=1),
            "log_weight": stages.finish_draws(state, iterations),
        }
        every = state.options.path_thin
        traced = slice(-first % every, None, every) if every else slice(0)
        paths = chain.paths(stages.target, state, thetas[traced], origins[traced])
        return thetas, np.column_stack([stats[name] for name in STATS]), paths

    def _next_weights(self, companion: ChainState, count: int) -> np.ndarray:
        weights, end = [np.empty(0)], companion.draws + count
        while companion.draws < end:
            while companion.iterations < companion.boundary:
                self._repeat_burn_in(companion)
            _, stats, _ = self._sample(companion, end - companion.draws)
            weights.append(stats[:, STATS.index("log_weight")])
        return np.concatenate(weights)


def _extended(trace: np.ndarray, state: ChainState, iterations: chain.Iterations) -> np.ndarray:
    """Thinning as we go, by a stride that doubles, bounds the trace whatever the warm-up's length."""
    stride = 1 << (state.iterations // (4 * state.options.warmup_draws)).bit_length() >> 1 or 1
    first, width = state.iterations - len(iterations.z), iterations.theta.shape[1]
    kept = slice(-first % stride, None, stride)
    stats: dict[str, np.ndarray | int] = {
        "iteration": np.arange(first, state.iterations)[kept],
        "stage": _STAGE_NUMBERS[state.stage],
        "loglik": iterations.loglik[kept],
    }
    rows = np.empty((len(iterations.z[kept]), trace.shape[1]))
    rows[:, :width] = iterations.theta[kept]
    for column, name in enumerate(WARMUP_STATS, width):
        rows[:, column] = stats[name]
    if stride > 1:
        trace = trace[trace[:, width + WARMUP_STATS.index("iteration")] % stride == 0]
    return np.concatenate([trace, rows])


@cache
def _compile(is_scalar: bool, is_paper: bool) -> None:
    """Kernels do not depend on the model, so small chains reach them all. Counts reach the grids."""
    growth = cast(GrowthModel, resolve_model("M0" if is_scalar else "M0+delay"))
    for observation in ("lognormal", "poisson") if is_scalar else ("lognormal",):
        model = state_space(growth, [3.0, 5.0, 4.0, 6.0, 5.0], observation=observation)
        sampler = Sampler(model, SamplerOptions("paper" if is_paper else "auto", anneal=4, burn_in=4))
        sampler.advance(sampler.start(0, "", "", 0), 1)
