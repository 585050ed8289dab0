"""The rule that ends a fit."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from distpmcmc.analysis.evidence import Evidence
from distpmcmc.analysis.mixing import FEWEST_DRAWS, mixing

MAX_RHAT = 1.01
MIN_ESS_BULK = 1000
MIN_ESS_TAIL = 400
MAX_GEWEKE = 2.0
WANTED_SE = 0.025  # sampling goes on for this, which is well inside what counts as reliable
# A fit that goes on gets this much more than it seems to need. Less means more checks, and more lucky stops.
_MARGIN, _ROUND = 1.2, 250
_VARIANCES = ("process_var", "obs_var", "dispersion")


@dataclass(frozen=True)
class Assessment:
    """R-hat and ESS are those of the worst parameter."""

    converged: bool
    reason: str
    rhat: float
    ess_bulk: float
    ess_tail: float
    evidence: Evidence
    variance_medians: dict[str, float] = field(default_factory=dict)

    @property
    def settled(self) -> bool:
        return self.converged and self.evidence.reliable and self.evidence.se <= WANTED_SE

    def next_draws(self, draws: int, max_draws: int) -> int:
        """A little more than the worst shortfall asks for, and at most twice as many."""
        shortfalls = (
            MIN_ESS_BULK / self.ess_bulk,
            MIN_ESS_TAIL / self.ess_tail,
            (self.rhat - 1) / (MAX_RHAT - 1),
            (self.evidence.se / WANTED_SE) ** 2,
        )
        worst = float(np.max(shortfalls))  # at most 1 if they are not why the fit goes on
        growth = min(_MARGIN * worst, 2) if worst > 1 and self.evidence.reliable else 2
        return min(_ROUND * math.ceil(growth * draws / _ROUND), 2 * draws, max_draws)

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON, with null for a number that is not finite."""
        return _finite_or_none(vars(self)) | {"evidence": _finite_or_none(self.evidence._asdict())}

    @classmethod
    def from_dict(cls, record: Mapping[str, Any]) -> "Assessment":
        fields = _none_as_nan(record)
        fields["evidence"] = Evidence(**_none_as_nan(record["evidence"]))
        return cls(**fields)


def assess(
    posterior: np.ndarray, evidence: Evidence, parameters: Sequence[str], until: str = "rhat"
) -> Assessment:
    """Judge draws over (chain, draw, parameter). A parameter that never moves is taken to be fixed."""
    if posterior.shape[1] < FEWEST_DRAWS:
        return Assessment(False, "there are too few draws to judge", math.nan, math.nan, math.nan, evidence)
    draws = np.ascontiguousarray(np.moveaxis(posterior, 2, 0))
    moving = np.flatnonzero(np.ptp(draws, axis=(1, 2)) > 0)
    medians = {
        name: float(np.median(draws[i])) for i, name in enumerate(parameters) if name.startswith(_VARIANCES)
    }
    if not len(moving):
        # Every parameter is fixed; or, if there is only one chain, it may be stuck.
        reason = "" if len(posterior) > 1 else "no parameter moves"
        return Assessment(not reason, reason, math.nan, math.nan, math.nan, evidence, medians)
    names = [parameters[i] for i in moving.tolist()]
    rhat, bulk, tail = np.array([mixing(draws[i]) for i in moving]).T
    reason = ""
    if not rhat.max() <= MAX_RHAT:  # under every rule, since Geweke's score never compares chains
        reason = f"R-hat of {names[rhat.argmax()]} is {rhat.max():.3f}, above {MAX_RHAT}"
    elif until == "geweke":
        reason = _geweke_failure(draws[moving], names)
    elif not bulk.min() >= MIN_ESS_BULK:
        reason = f"bulk ESS of {names[bulk.argmin()]} is {bulk.min():.0f}, below {MIN_ESS_BULK}"
    elif not tail.min() >= MIN_ESS_TAIL:
        reason = f"tail ESS of {names[tail.argmin()]} is {tail.min():.0f}, below {MIN_ESS_TAIL}"
    worst = float(rhat.max()), float(bulk.min()), float(tail.min())
    return Assessment(not reason, reason, *worst, evidence, medians)


def _geweke_failure(draws: np.ndarray, names: list[str]) -> str:
    from distpmcmc.analysis.geweke import geweke_z

    scores = np.abs(geweke_z(draws))
    parameter, chain = np.unravel_index(scores.argmax(), scores.shape)
    if scores.max() <= MAX_GEWEKE:
        return ""
    return f"Geweke's |z| for {names[parameter]} in chain {chain} is {scores.max():.2f}, above {MAX_GEWEKE:g}"


def _finite_or_none(record: Mapping[str, Any]) -> dict[str, Any]:
    return {k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in record.items()}


def _none_as_nan(record: Mapping[str, Any]) -> dict[str, Any]:
    return {key: math.nan if value is None else value for key, value in record.items()}
