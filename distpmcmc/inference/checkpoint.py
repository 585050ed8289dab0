"""A chain's state as bytes.

A checkpoint is a line of JSON, then the arrays that its `arrays` lists with their shapes, as little-endian
float64, and then the checkpoint of the companion chain if there is one. The JSON's `version` chooses the
reader. Every name in the format is spelt out here, so that renaming a field cannot change it.
"""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from distpmcmc.errors import DistpmcmcError
from distpmcmc.inference.moves.margins import Margins, unchanged
from distpmcmc.inference.moves.mixture import Mixture
from distpmcmc.inference.moves.mixture_em import Moments
from distpmcmc.inference.moves.random_walk import Covariance
from distpmcmc.inference.options import SamplerOptions
from distpmcmc.inference.state import Adaptation, BurnIn, ChainState, Position, Proposals
from distpmcmc.inference.targets.target import Estimator

VERSION = 2

_Arrays = dict[str, np.ndarray]
_Header = Mapping[str, Any]

_OPTIONS = (
    *("sampler", "filter", "particles", "thin", "anneal", "burn_in", "fixed_scale"),
    *("path_thin", "warmup_draws"),
)
_PROGRESS = (
    "key",
    "thin",
    "cycle",
    "stage",
    "iterations",
    "draws",
    "boundary",
    "windows",
    "warmup_fraction",
    "loglik_sd",
)
# The arrays of a group are named GROUP.PART.
_PARTS: dict[type, tuple[str, ...]] = {
    Position: ("z", "theta", "loglik", "log_prior", "log_jacobian", "origin"),
    Mixture: ("share", "df", "log_constant", "mean", "factor", "inverse", "margins"),
    Margins: ("z", "w"),
    Covariance: ("squares", "mean", "size"),
    Moments: ("weight", "squared_weight", "first", "second"),
    Proposals: ("z", "log_target", "log_proposal", "loglik"),
}


def dump(state: ChainState) -> bytes:
    arrays = _arrays_of(state)
    header = {
        "version": VERSION,
        "options": {name: getattr(state.options, name) for name in _OPTIONS},
        "filter": state.estimator.filter,
        "particles": state.estimator.particles,
        **{name: getattr(state, name) for name in _PROGRESS},
        "arrays": {name: np.shape(array) for name, array in arrays.items()},
    }
    blocks = [np.asarray(array, "<f8").tobytes() for array in arrays.values()]
    companion = dump(state.companion) if state.companion else b""
    return b"".join([json.dumps(header).encode(), b"\n", *blocks, companion])


def load(data: bytes) -> ChainState:
    line, _, rest = bytes(data).partition(b"\n")
    header, arrays, offset = json.loads(line), {}, 0
    version = header.get("version", 1)
    if version > VERSION:
        raise DistpmcmcError(
            f"a chain's checkpoint has format {version}, and this version reads up to {VERSION}: "
            "upgrade distpmcmc"
        )
    for name, shape in header["arrays"].items():
        arrays[name] = np.frombuffer(rest, "<f8", math.prod(shape), offset).reshape(shape).astype(float)
        offset += arrays[name].nbytes
    state = _state_from(*_from_version_1(header, arrays)) if version == 1 else _state_from(header, arrays)
    state.companion = load(rest[offset:]) if offset < len(rest) else None
    return state


def _group(name: str, values: Any) -> _Arrays:
    if type(values) not in _PARTS:
        return {name: values}
    parts = zip(_PARTS[type(values)], values, strict=True)
    return {key: array for part, value in parts for key, array in _group(f"{name}.{part}", value).items()}


def _arrays_of(state: ChainState) -> _Arrays:
    arrays = _group("position", state.position) | _group("mixture", state.mixture)
    arrays |= _group("covariance", state.covariance) | {"scales": state.scales}
    if adaptation := state.adaptation:
        arrays |= _group("moments", adaptation.moments) | {
            "typical": adaptation.typical,
            "log_evidence": np.array(adaptation.log_evidence),
            "heaviest": adaptation.heaviest,
            "heaviest_log_weight": np.array(adaptation.heaviest_log_weight),
        }
        if adaptation.flattened_log_evidence is not None:
            arrays["flattened_log_evidence"] = np.array(adaptation.flattened_log_evidence)
    if burn_in := state.burn_in:
        arrays |= _group("window", burn_in.window) | _group("pool", burn_in.pool)
        arrays |= {"visited": burn_in.visited, "past_sizes": np.array(burn_in.sizes)}
        for number, mixture in enumerate(burn_in.mixtures):
            arrays |= _group(f"past_mixture_{number}", mixture)
    return arrays if state.trace is None else arrays | {"trace": state.trace}


def _state_from(header: _Header, arrays: _Arrays) -> ChainState:
    def group(name: str, kind: type) -> Any:
        keys = [f"{name}.{part}" for part in _PARTS[kind]]
        return kind(*(group(key, Margins) if key.endswith(".margins") else arrays[key] for key in keys))

    z, theta, loglik, log_prior, log_jacobian, origin = group("position", Position)
    state = ChainState(
        options=SamplerOptions(**{name: header["options"][name] for name in _OPTIONS}),
        estimator=Estimator(header["filter"], header["particles"]),
        position=Position(z, theta, float(loglik), float(log_prior), float(log_jacobian), int(origin)),
        mixture=group("mixture", Mixture),
        covariance=group("covariance", Covariance),
        scales=arrays.get("scales", np.empty(0)),
        trace=arrays.get("trace"),
        **{name: header[name] for name in _PROGRESS},
    )
    if "typical" in arrays:
        flattened = arrays.get("flattened_log_evidence")
        state.adaptation = Adaptation(
            moments=group("moments", Moments),
            typical=arrays["typical"],
            log_evidence=float(arrays["log_evidence"]),
            flattened_log_evidence=None if flattened is None else float(flattened),
            heaviest=arrays["heaviest"],
            heaviest_log_weight=float(arrays["heaviest_log_weight"]),
        )
    if "visited" in arrays:
        sizes = [int(size) for size in arrays["past_sizes"]]
        mixtures = [group(f"past_mixture_{number}", Mixture) for number in range(len(sizes))]
        window, pool = group("window", Proposals), group("pool", Proposals)
        state.burn_in = BurnIn(window, arrays["visited"], pool, mixtures, sizes)
    return state


def _from_version_1(header: _Header, old: _Arrays) -> tuple[_Header, _Arrays]:
    """Version 1 stacked the parts of each group in one array."""
    d = old["covariance"].shape[1]

    def unstacked(stack: np.ndarray, *shapes: tuple[int, ...]) -> list[np.ndarray]:
        parts = np.split(stack, np.cumsum([math.prod(shape) for shape in shapes[:-1]]))
        return [p.reshape(shape + stack.shape[1:]).copy() for p, shape in zip(parts, shapes, strict=True)]

    def mixture(stack: np.ndarray) -> Mixture:
        share, df, log_constant, mean, factor, inverse = unstacked(stack, (), (), (), (d,), (d, d), (d, d))
        return Mixture(share, df, log_constant, mean, factor, inverse, unchanged())

    loglik, log_prior, log_jacobian, origin, _streak, *vectors = old["point"]
    z, theta = np.split(np.array(vectors), [d])
    squares, mean, sizes = unstacked(old["covariance"], (d,), (), ())
    new = _group("position", Position(z, theta, loglik, log_prior, log_jacobian, origin))
    new |= _group("mixture", mixture(old["mixture"]))
    new |= _group("covariance", Covariance(squares, mean, np.array(sizes.max(initial=0.0))))
    if "moments" in old:
        new |= _group("moments", Moments(*unstacked(old["moments"], (), (), (d,), (d, d))))
        new["heaviest_log_weight"], new["heaviest"] = unstacked(old["heaviest"], (), (d,))
        new["typical"], new["log_evidence"] = old["floor"], old["level"].reshape(())
    if "window" in old:
        for name in ("window", "pool"):
            log_target, log_proposal, columns = unstacked(old[name].T, (), (), (d,))
            # The likelihood was not kept apart. Tempering the prior too only makes a wider proposal.
            new |= _group(name, Proposals(columns.T.copy(), log_target, log_proposal, log_target.copy()))
        for number, stack in enumerate(old["past_mixtures"]):
            new |= _group(f"past_mixture_{number}", mixture(stack))
    new |= {name: old[name] for name in ("visited", "past_sizes", "trace") if name in old}
    if (options := header["options"])["sampler"] == "paper":
        return {**header, "cycle": 1}, new
    # The default length of annealing was another, and a held estimate belongs to the power that it reached.
    anneal = 200 if options["anneal"] is None else options["anneal"]
    return {**header, "cycle": 4, "options": {**options, "anneal": anneal}}, new
