"""M0 to M4 for the particles package."""

from collections.abc import Callable
from typing import Any

import numpy as np
import particles
from particles import distributions, state_space_models

SMC_OPTIONS = {"resampling": "stratified", "ESSrmin": 0.8, "collect": "off"}

DRIFTS: dict[str, Callable[[Any, Any], Any]] = {
    "M0": lambda p, x: p.b0,
    "M1": lambda p, x: p.b0 + p.b1 * np.exp(x),
    "M2": lambda p, x: p.b0 + p.b2 * np.exp(p.b3 * x),
    "M3": lambda p, x: x - np.log(p.b4 + (n := np.exp(x))) + p.b0 + p.b1 * n,
    "M4": lambda p, x: p.b5 + (p.b6 + p.b7 * (n := np.exp(x))) * n,
}


def model_class(name: str) -> type:
    """The model as the package's manual has one write it."""

    class Growth(state_space_models.StateSpaceModel):
        def mean(self, x: Any) -> Any:
            return x + DRIFTS[name](self, x)

        def PX0(self) -> Any:
            return self.PX(0, self.x0)

        def PX(self, t: int, xp: Any) -> Any:
            return distributions.Normal(loc=self.mean(xp), scale=np.sqrt(self.process_var))

        def PY(self, t: int, xp: Any, x: Any) -> Any:
            return distributions.Normal(loc=x, scale=np.sqrt(self.obs_var))

    return Growth


class ByHand(state_space_models.Bootstrap):
    """The same filter without the package's distributions, which spend most of their time in scipy.stats."""

    rng = np.random.default_rng(1)

    def M0(self, N: int) -> np.ndarray:
        return self.M(0, np.full(N, self.ssm.x0))

    def M(self, t: int, xp: np.ndarray) -> np.ndarray:
        return self.ssm.mean(xp) + self.ssm.process_var**0.5 * self.rng.standard_normal(xp.size)

    def logG(self, t: int, xp: np.ndarray, x: np.ndarray) -> np.ndarray:
        variance = self.ssm.obs_var
        return (x - self.data[t]) ** 2 * (-0.5 / variance) - 0.5 * np.log(2 * np.pi * variance)


def loglik(asked: dict[str, Any], n: int, by_hand: bool = False) -> float:
    ssm = model_class(asked["model"])(**asked["params"])
    feynman_kac = (ByHand if by_hand else state_space_models.Bootstrap)(ssm=ssm, data=asked["y"])
    smc = particles.SMC(fk=feynman_kac, N=n, **SMC_OPTIONS)
    smc.run()
    return float(smc.logLt)
