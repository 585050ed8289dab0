"""The paper's five growth models and three more, defined as a user would define them."""

from dataclasses import replace
from typing import Any

from numpy import exp, log

from distpmcmc.models.growth import growth_model

_STANDARD = "normal(0, 1)"
# An abundance-valued parameter: near the series' own level where that is known, else anywhere plausible.
_ABUNDANCE = {"paper": "lognormal(5, 3)", "unit-free": "lognormal(0, 1)"}


@growth_model(b0=_STANDARD)
def M0(x: Any, b0: Any) -> Any:
    return b0


@growth_model(b0=_STANDARD, b1=_STANDARD)
def M1(x: Any, b0: Any, b1: Any) -> Any:
    return b0 + b1 * exp(x)


@growth_model(b0=_STANDARD, b2=_STANDARD, b3=_STANDARD)
def M2(x: Any, b0: Any, b2: Any, b3: Any) -> Any:
    return b0 + b2 * exp(x) ** b3


@growth_model(b0=_STANDARD, b1=_STANDARD, b4={"paper": "gamma(1, 10)", "unit-free": "gamma(1, 1)"})
def M3(x: Any, b0: Any, b1: Any, b4: Any) -> Any:
    return x - log(b4 + exp(x)) + b0 + b1 * exp(x)


@growth_model(b5=_STANDARD, b6=_STANDARD, b7=_STANDARD)
def M4(x: Any, b5: Any, b6: Any, b7: Any) -> Any:
    return b5 + b6 * exp(x) + b7 * exp(x) ** 2


@growth_model(a=_STANDARD, b=_STANDARD)
def gompertz(x: Any, a: Any, b: Any) -> Any:
    return a + b * x


@growth_model(r=_STANDARD, h=_ABUNDANCE)
def beverton_holt(x: Any, r: Any, h: Any) -> Any:
    return r - log(1 + exp(x) / h)


@growth_model(r="half_normal(1)", k=_ABUNDANCE, theta="lognormal(0, 1)")
def theta_logistic_rk(x: Any, r: Any, k: Any, theta: Any) -> Any:
    return r * (1 - exp(theta * (x - log(k))))


BUILTIN_MODELS = {
    model.name: model
    for model in (
        replace(M0, alias="exponential"),
        replace(M1, alias="ricker"),
        replace(M2, alias="theta-logistic"),
        replace(M3, alias="mate-limited"),
        replace(M4, alias="flexible-allee"),
        gompertz,
        replace(beverton_holt, name="beverton-holt"),
        replace(theta_logistic_rk, name="theta-logistic-rk"),
    )
}
DEFAULT_MODELS = ("M0", "M1", "M2", "M3", "M4")
