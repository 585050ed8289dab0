"""Measure how often the misfit warning fires: on series from the fitted model, and on series that break it.

    python scripts/misfit_rates.py [--replicates 200] [--draws 100] [--backend serial] [--cost]

Every series is monthly and has two unused columns, so that all the tests run on it.
"""

import argparse
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import distpmcmc
from distpmcmc.analysis.checks import check_fit
from distpmcmc.data import Series, TimeAxis

LENGTHS = (20, 50, 120)
_LEAD_IN = 30  # steps that let a series forget its start
_PROCESS_SD, _OBSERVATION_SD, _LEVEL = 0.2, 0.1, 4.0


@dataclass(frozen=True)
class Case:
    """A population around e^4. Effects are in standard deviations of the process noise."""

    name: str
    kind: str = ""  # the misfit that should be named; empty if the fitted model is right
    model: str = "gompertz"
    observation: str = "lognormal"
    slope: float = -0.5
    delay: float = 0.0
    season: float = 0.0
    column: float = 0.0
    trend: float = 0.0  # the change in growth from the first step to the last
    outlier: float = 0.0
    obs_var: float | None = None  # at which the fit is told to hold it


CASES = (
    Case("None: random walk", model="M0", slope=0),
    Case("None: Gompertz"),
    Case("None: Ricker, Poisson counts", model="M1", observation="poisson"),
    Case("A delay of -0.7, with a direct slope of 0.2", "delay", slope=0.2, delay=-0.7),
    Case("A season with an amplitude of 1.5 sd", "season", season=1.5),
    Case("A column with an effect of 1 sd", "column rain", column=1),
    Case("Growth of a random walk that falls by 4 sd", "trend", model="M0", slope=0, trend=-4),
    Case("One count that is 8 sd too high", "outliers", outlier=8),
    Case(
        "An observation sd that is fixed at 5 times its value", "spread", obs_var=(5 * _OBSERVATION_SD) ** 2
    ),
)


def simulate(case: Case, steps: int, name: str, rng: np.random.Generator) -> Series:
    t = np.arange(-_LEAD_IN, steps)
    rain, wind, noise = rng.standard_normal((3, t.size))
    push = noise + case.season * np.sin(2 * np.pi * t / 12) + case.column * np.roll(rain, 1)
    push += case.trend * np.where(t < 0, 0, t / steps - 0.5)
    x = np.zeros(t.size)
    for i in range(2, t.size):
        density = np.expm1(x[i - 1]) if case.model == "M1" else x[i - 1]
        x[i] = x[i - 1] + case.slope * density + case.delay * x[i - 2] + _PROCESS_SD * push[i]
    x = _LEVEL + x[_LEAD_IN:]
    x[rng.integers(1, steps)] += case.outlier * _PROCESS_SD
    is_count = case.observation == "poisson"
    values = rng.poisson(np.exp(x)) if is_count else rng.lognormal(x, _OBSERVATION_SD)
    return Series(name, values, TimeAxis("month"), unused={"rain": rain[_LEAD_IN:], "wind": wind[_LEAD_IN:]})


def cost(rng: np.random.Generator) -> float:
    """The checks' share of the CPU time of a default five-model sweep over series of 30 steps."""
    data = [simulate(CASES[1], 30, str(number), rng) for number in range(20)]
    with tempfile.TemporaryDirectory() as folder:
        for name, part in (("warm-up", data[:1]), ("timed", data)):
            began = time.process_time()
            results = distpmcmc.run(
                part, Path(folder) / name, priors="unit-free", seed=1, backend="serial", progress=False
            )
        whole, checking, sweep = time.process_time() - began, 0.0, results.sweep
        for fit in sweep.fits():
            posterior, began = results.store.read_posterior(fit), time.process_time()
            check_fit(sweep.state_space(fit), sweep.series[fit.series], posterior)
            checking += time.process_time() - began
    return checking / whole


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--replicates", type=int, default=200, help="without misfit; a quarter as many with")
    parser.add_argument("--draws", type=int, default=100, help="of each of two chains")
    parser.add_argument("--backend", default="serial")
    parser.add_argument("--cost", action="store_true", help="measure only the share of a sweep's time")
    arguments, rng, rates = parser.parse_args(), np.random.default_rng(1), []
    if arguments.cost:
        print(f"The checks take {cost(rng):.1%} of the sweep's time.")
        return
    for case in CASES:
        for steps in LENGTHS:
            count = arguments.replicates // (4 if case.kind else 1)
            data = [simulate(case, steps, str(number), rng) for number in range(count)]
            with tempfile.TemporaryDirectory() as folder:
                results = distpmcmc.run(
                    data,
                    Path(folder) / "store",
                    models=[case.model],
                    observation=case.observation,
                    priors="unit-free",
                    prior={"obs_var": case.obs_var} if case.obs_var else {},
                    chains=2,
                    draws=arguments.draws,
                    path_thin=0,
                    seed=1,
                    backend=arguments.backend,
                    progress=False,
                )
                assert results is not None
                tested = results.compare().dropna(subset="adequate")
            named = tested["misfit"].str.contains(case.kind) & ~tested["adequate"]
            rates.append((case.name, steps, f"{named.mean():.1%} of {len(tested)}"))
    table = pd.DataFrame(rates, columns=["misfit", "steps", "rate"])
    print(table.pivot_table("rate", "misfit", "steps", aggfunc="first", sort=False).to_string())


if __name__ == "__main__":
    main()
