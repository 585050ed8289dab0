"""Run particles' PMMH under the paper's priors for a given time, with the particle count that suits it."""

import json
import time
from typing import Any

import numpy as np
from particles import distributions, mcmc
from particles_models import SMC_OPTIONS, loglik, model_class
from scipy import stats
from timing import question, time_filter

MOST_ITERATIONS = 200_000


def paper_prior(names: list[str], y: list[float]) -> Any:
    variance = distributions.InvGamma(a=len(y) / 2, b=(len(y) - 2) / 10)
    special = {
        "b4": distributions.Gamma(a=1.0, b=0.1),
        "process_var": variance,
        "obs_var": variance,
        "x0": distributions.Normal(loc=y[0]),
    }
    return distributions.StructDist({name: special.get(name, distributions.Normal()) for name in names})


def filter_runs(asked: dict[str, Any], n: int, runs: int, by_hand: bool = False) -> dict[str, Any]:
    return time_filter(lambda _: [loglik(asked, n, by_hand)], 0, runs)


def best_particle_count(asked: dict[str, Any]) -> int:
    """The most accepted steps per second, for a normal target and normal noise in the log-likelihood."""
    rates = {
        n: stats.norm.cdf(-0.5 * np.sqrt(2.38**2 + 2 * variance)) / filter_runs(asked, n, 3)["seconds"]
        for n, variance in asked["loglik_variances"]
    }
    return max(rates, key=lambda n: rates[n])


def main() -> None:
    asked = question()
    np.random.seed(1)
    names, n = list(asked["params"]), best_particle_count(asked)
    prior = paper_prior(names, asked["y"])
    order = [names.index(name) for name, _ in prior.dtype]  # the package sorts parameters by name
    pmmh = mcmc.PMMH(
        niter=MOST_ITERATIONS,
        ssm_cls=model_class(asked["model"]),
        prior=prior,
        data=asked["y"],
        smc_options=SMC_OPTIONS,
        Nx=n,
        theta0=np.array([tuple(asked["params"][names[i]] for i in order)], dtype=prior.dtype),
        adaptive=False,
        rw_cov=np.array(asked["proposal"])[np.ix_(order, order)],
    )
    start, iterations = time.perf_counter(), 1
    pmmh.step0()
    while time.perf_counter() - start < asked["seconds"] and iterations < MOST_ITERATIONS:
        pmmh.step(iterations)
        iterations += 1
    seconds = time.perf_counter() - start
    usual, by_hand = filter_runs(asked, n, 40), filter_runs(asked, n, 5, by_hand=True)
    answer = {
        "particles": n,
        "seconds": seconds,
        "chain": np.column_stack([pmmh.chain.theta[name][:iterations] for name in names]).tolist(),
        "logliks": usual["logliks"],
        "by_hand_speedup": usual["seconds"] / by_hand["seconds"],
    }
    print(json.dumps(answer))


if __name__ == "__main__":
    with np.errstate(all="ignore"):  # a wild proposal overflows, and is rejected
        main()
