"""Make the store of a simulation-based calibration under `unit-free` priors. `distpmcmc resume` runs it.

Those priors depend on the data through the series' geometric mean, so nothing can be drawn from them as they
stand. Parameters are drawn with a unit of 1,000, and a series is kept only if that proves to be its geometric
mean. A rule that looks at the counts alone leaves every posterior as it was, and so the ranks stay uniform.
The prior of x0, which would be centred on the first count, is the one that has to be replaced.
"""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

import distpmcmc
from distpmcmc.planning.truth import Truth
from distpmcmc.store import Store

STEPS, LOG_UNIT = 20, float(np.log(1000))
_TOLERANCE = 1e-3  # of the mean log, far inside the posterior of any coefficient that it scales
_WIDEST = 6.0  # from the mean, in any log count: explosions and collapses are left out
_BATCH = 100_000

Draws = dict[str, np.ndarray]
# Written out again, so that the study does not take the package's word for the models or their priors.
DRIFTS: dict[str, tuple[str, Callable[[np.ndarray, Draws], np.ndarray]]] = {
    "M0": ("b0", lambda n, p: p["b0"]),
    "M1": ("b0 b1", lambda n, p: p["b0"] + p["b1"] * n),
    "M2": ("b0 b2 b3", lambda n, p: p["b0"] + p["b2"] * n ** p["b3"]),
    "M3": ("b0 b1 b4", lambda n, p: np.log(n / (p["b4"] + n)) + p["b0"] + p["b1"] * n),
    "M4": ("b5 b6 b7", lambda n, p: p["b5"] + p["b6"] * n + p["b7"] * n**2),
}


def replicates(model: str, rng: np.random.Generator) -> Iterator[tuple[Truth, np.ndarray]]:
    names, drift = DRIFTS[model]
    while True:
        params = {name: rng.normal(size=_BATCH) for name in names.split()}
        params |= {"b4": rng.exponential(size=_BATCH)} if "b4" in params else {}
        params |= {name: 0.01 / rng.exponential(size=_BATCH) for name in ("process_var", "obs_var")}
        states = [rng.normal(size=_BATCH)]
        with np.errstate(all="ignore"):
            for _ in range(STEPS):
                mean = states[-1] + drift(np.exp(states[-1]), params)
                states.append(mean + np.sqrt(params["process_var"]) * rng.normal(size=_BATCH))
            path = np.array(states)
            logs = path[1:] + np.sqrt(params["obs_var"]) * rng.normal(size=(STEPS, _BATCH))
            is_kept = (np.abs(logs.mean(axis=0)) < _TOLERANCE) & (np.abs(logs).max(axis=0) < _WIDEST)
        for i in np.flatnonzero(is_kept):
            values = {name: draws[i] for name, draws in params.items()} | {"x0": path[0, i] + LOG_UNIT}
            yield Truth(model, values, path[:, i] + LOG_UNIT, model), np.exp(logs[:, i] + LOG_UNIT)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("store", type=Path)
    parser.add_argument("--replicates", type=int, default=300)
    parser.add_argument("--draws", type=int, default=4000)
    parser.add_argument("--seed", type=int, default=7)
    parser.add_argument("--models", nargs="+", default=list(DRIFTS), choices=list(DRIFTS))
    options = parser.parse_args()
    truths, counts = {}, {}
    for model in options.models:
        number = list(DRIFTS).index(model)
        made = islice(replicates(model, np.random.default_rng([options.seed, number])), options.replicates)
        for replicate, (truth, series) in enumerate(made, 1):
            name = f"{model}-{replicate:03}"
            truths[name], counts[name] = truth, series
    table = pd.DataFrame(counts).rename_axis("time").reset_index()
    plan = distpmcmc.check(
        table.melt("time", var_name="series", value_name="abundance"),
        priors="unit-free",
        prior={"x0": f"normal({LOG_UNIT}, 1)"},
        seed=options.seed,
        chains=1,
        draws=options.draws,
        warmup_draws=0,
    )
    Store.create(options.store, replace(plan.sweep, truth=truths, true_model_only=True))


if __name__ == "__main__":
    main()
