"""Time the bootstrap filter for M2 as one would first write it in numba, a particle at a time."""

import json
import math

import numba
import numpy as np
from timing import question, time_filter


@numba.njit(fastmath=True)
def loglik(y: np.ndarray, params: np.ndarray, n: int, rng: np.random.Generator) -> float:
    b0, b2, b3, process_var, obs_var, x0 = params
    x, spare, weights = np.full(n, x0), np.empty(n), np.full(n, 1 / n)
    sd, total = math.sqrt(process_var), -0.5 * y.size * math.log(2 * math.pi * obs_var)
    for observed in y:
        for i in range(n):
            x[i] += b0 + b2 * math.exp(b3 * x[i]) + sd * rng.standard_normal()
            weights[i] *= math.exp(-0.5 * (observed - x[i]) ** 2 / obs_var)
        mass = weights.sum()
        total += math.log(mass)
        weights /= mass
        if 1 / (weights**2).sum() < 0.8 * n:
            parent, reached = 0, weights[0]
            for i in range(n):
                point = (i + rng.random()) / n
                while reached < point and parent < n - 1:
                    parent += 1
                    reached += weights[parent]
                spare[i] = x[parent]
            x, spare = spare, x
            weights[:] = 1 / n
    return total


if __name__ == "__main__":
    asked = question()
    y, params, rng = np.array(asked["y"]), np.array([*asked["params"].values()]), np.random.default_rng(1)
    answer = time_filter(
        lambda _: [loglik(y, params, asked["particles"], rng) for _ in range(10)], asked["seconds"]
    )
    print(json.dumps(answer | {"settings": "stratified at ESS < 80%, fastmath"}))
