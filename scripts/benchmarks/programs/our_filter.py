"""Time distpmcmc's filter."""

import json

import numpy as np
from timing import question, time_filter

from distpmcmc.kernels.filter import ParticleFilter
from distpmcmc.models import resolve_model, state_space

if __name__ == "__main__":
    asked = question()
    pf = ParticleFilter(state_space(resolve_model(asked["model"]), np.exp(asked["y"])))
    kind, particles = asked.get("kind", "bootstrap"), asked["particles"]
    reps = max(1, 3_000_000 // (particles * len(asked["y"])))  # runs follow one another, as in a chain
    answer = time_filter(
        lambda seed: pf.loglik(asked["params"], kind=kind, particles=particles, seed=seed, reps=reps),
        asked["seconds"],
    )
    print(json.dumps(answer | {"settings": "stratified at ESS < 80%"}))
