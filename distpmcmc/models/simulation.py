"""Draw a series from a growth model."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from distpmcmc.errors import InputError
from distpmcmc.models.growth import GrowthModel
from distpmcmc.models.observation import observation_model
from distpmcmc.models.priors import PriorLike
from distpmcmc.models.state_space import checked_prior, parameter_names

# Log abundances beyond these cannot be held as a float, or drawn as a count.
_LOG_LIMIT = 600.0
_LOG_COUNT_LIMIT = 36.0


class Simulation(NamedTuple):
    values: np.ndarray  # observed abundance at t = 1..T
    path: np.ndarray  # true log abundance at t = 0..T
    params: dict[str, float]


def simulate(
    growth: GrowthModel,
    params: Mapping[str, PriorLike],
    steps: int,
    *,
    rng: np.random.Generator,
    observation: str = "lognormal",
) -> Simulation:
    """Each parameter is a number, or a prior to draw it from. N is in the units that the drift sees."""
    names = parameter_names(growth, observation)
    if set(params) != set(names):
        faults = [f"{name} is missing" for name in names if name not in params]
        faults += [f"{name} is unknown" for name in params if name not in names]
        raise InputError(f"simulating {growth.name} needs {', '.join(names)}: {', '.join(faults)}")
    truth = {name: float(checked_prior(name, params[name]).sample(rng)) for name in names}
    noise = observation_model(observation)
    shocks = np.sqrt(truth["process_var"]) * rng.standard_normal(steps)
    path = np.full(steps + 1, truth["x0"])
    for t in range(1, steps + 1):
        path[t] = path[t - 1] + growth.drift(path[t - 1], truth) + shocks[t - 1]
        if not -_LOG_LIMIT < path[t] < (_LOG_COUNT_LIMIT if noise.counts else _LOG_LIMIT):
            fate = "collapses to zero" if path[t] < 0 else "grows without bound"
            settings = ", ".join(f"{name}={value:.4g}" for name, value in truth.items())
            raise InputError(f"the population simulated from {growth.name} {fate} at step {t} ({settings})")
    return Simulation(noise.sample(rng, path[1:], truth), path, truth)
