"""Time pypomp's bootstrap filter for M2, at the fastest of several settings."""

import json
from typing import Any

import jax
import jax.numpy as jnp
import pandas as pd
import pypomp
from timing import question, time_filter


# pypomp recognises arguments by these names.
def rinit(theta_: Any, key: Any, covars: Any, t0: Any) -> dict[str, Any]:
    return {"x": theta_["x0"]}


@pypomp.vectorized  # its documented fast path on a CPU
def rproc(X_: Any, theta_: Any, key: Any, covars: Any, t: Any, dt: Any) -> dict[str, Any]:
    x = X_["x"]
    noise = jnp.sqrt(theta_["process_var"]) * jax.random.normal(key, x.shape)
    return {"x": x + theta_["b0"] + theta_["b2"] * jnp.exp(theta_["b3"] * x) + noise}


def dmeas(Y_: Any, X_: Any, theta_: Any, covars: Any, t: Any) -> Any:
    return jax.scipy.stats.norm.logpdf(Y_["y"], X_["x"], jnp.sqrt(theta_["obs_var"]))


def main() -> None:
    asked = question()
    model = pypomp.Pomp(
        ys=pd.DataFrame({"y": asked["y"]}, index=[t + 1.0 for t in range(len(asked["y"]))]),
        theta=pypomp.PompParameters(asked["params"]),
        statenames=["x"],
        t0=0.0,
        rinit=rinit,
        rproc=rproc,
        dmeas=dmeas,
        nstep=1,
    )
    struct, theta = model.to_struct(), model.theta.to_jax_array(model.canonical_param_names)

    def measure(reps: int, generator: str, seconds: float) -> dict[str, Any]:
        @jax.jit
        def batch(seed: int) -> Any:
            keys = jax.random.split(jax.random.key(seed, impl=generator), (1, reps))
            return pypomp.functional.pfilter(struct, theta, asked["particles"], keys)["logLik"][0]

        answer = time_filter(lambda seed: jax.device_get(batch(seed)), seconds)
        return answer | {"settings": f"systematic (its only scheme), float32, batches of {reps}, {generator}"}

    choices = [(16, "threefry2x32")]
    if not asked["quick"]:
        choices = [(reps, kind) for reps in (1, 16, 128) for kind in ("threefry2x32", "unsafe_rbg")]
    best = min(choices, key=lambda choice: measure(choice[0], choice[1], asked["seconds"] / 10)["seconds"])
    print(json.dumps(measure(*best, asked["seconds"])))


if __name__ == "__main__":
    main()
