"""Future abundance, by running each model on from posterior draws of its parameters and last state."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from distpmcmc.analysis.fitted import Fitted

AVERAGE = "average"
_QUANTILES = {"q025": 0.025, "q25": 0.25, "median": 0.5, "q75": 0.75, "q975": 0.975}
_SHARES = ("quasi_extinction", "below_threshold", "exploded")
FORECAST_KEYS = ("step", "t", "time", *_QUANTILES, "threshold", *_SHARES)

# Past this log abundance a float cannot hold N, and the trajectory stays at 0 or infinity for good.
_LOG_LIMIT = 700.0
_FILTER_DRAWS, _FILTER_PARTICLES = 1_000, 128  # used only when no paths were kept


def forecast(
    fits: Sequence[Fitted],
    probabilities: np.ndarray,
    steps: int,
    threshold: float | None,
    trajectories: int,
    seed: int,
) -> Iterator[tuple[str, pd.DataFrame]]:
    """A table for each model of one series, then one for their mixture if any has a probability."""
    weights = np.repeat(np.nan_to_num(probabilities), trajectories)
    groups: list[tuple[str, slice, np.ndarray | None]] = [
        (fit.key[1], slice(i * trajectories, (i + 1) * trajectories), None) for i, fit in enumerate(fits)
    ]
    if weights.any():
        groups.append((AVERAGE, slice(None), weights))
    futures = [_future(fit, trajectories, fit.generator(seed, "forecast")) for fit in fits]
    log_threshold = -np.inf if threshold is None else np.log(threshold)
    has_fallen = np.zeros(weights.size, dtype=bool)
    rows: list[list[np.ndarray]] = [[] for _ in groups]
    for _ in range(steps):
        x = np.concatenate([next(future) for future in futures])
        is_below = x <= log_threshold
        has_fallen |= is_below
        events = np.array([has_fallen, is_below, x == np.inf])
        for found, (_, part, weight) in zip(rows, groups, strict=True):
            # This method picks values without interpolating, so infinite ones do no harm.
            quantiles = np.quantile(x[part], list(_QUANTILES.values()), weights=weight, method="inverted_cdf")
            found.append(np.append(np.exp(quantiles), np.average(events[:, part], axis=1, weights=weight)))

    ahead = np.arange(1, steps + 1)
    for found, (name, _, _) in zip(rows, groups, strict=True):
        table = pd.DataFrame(found, columns=[*_QUANTILES, *_SHARES])
        table = table.assign(step=ahead, **fits[0].times(fits[0].model.steps + ahead), threshold=threshold)
        if threshold is None:
            table = table.assign(threshold=np.nan, quasi_extinction=np.nan, below_threshold=np.nan)
        yield name, table


def _future(fit: Fitted, trajectories: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Log abundance of every trajectory at T + 1, T + 2, and so on."""
    last, params = _last_states(fit, rng)
    chosen = np.resize(rng.permutation(last.size), trajectories)
    x, params = last[chosen], {name: values[chosen] for name, values in params.items()}
    level, sd = np.nanmean(fit.model.log_values), np.sqrt(params["process_var"])
    while True:
        with np.errstate(all="ignore"):
            moved = fit.model.transition(x, params) + sd * rng.standard_normal(trajectories)
            # An undefined drift, such as inf - inf, ends the trajectory on the side where it arose.
            moved = np.where(np.isnan(moved), np.copysign(np.inf, x - level), moved)
        moved = np.where(np.abs(moved) > _LOG_LIMIT, np.copysign(np.inf, moved), moved)
        x = np.where(np.isinf(x), x, moved)
        yield x


def _last_states(fit: Fitted, rng: np.random.Generator) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    if fit.paths is not None:
        return fit.paths[:, -1], fit.path_params
    # At the last step, the filtering distribution is also the smoothing distribution.
    drawn = [
        (rng.choice(clouds.x[-1], p=clouds.weights[-1] / clouds.weights[-1].sum()), clouds.params)
        for clouds in fit.clouds(_FILTER_DRAWS, _FILTER_PARTICLES, rng)
    ]
    params = {name: np.array([draw[name] for _, draw in drawn]) for name in fit.model.parameters}
    return np.array([x for x, _ in drawn]), params
