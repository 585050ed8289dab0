"""The particle filter alone: against its peers, and against the size of the problem."""

import sys
from operator import itemgetter

import numpy as np
from llvmlite.binding import get_host_cpu_features

from benchmarks.harness import AGREEMENT_Z, Bench, Row, ask, likelihood_z

# A central point of the posterior of M2 on nutria.
PARAMS = {"b0": 0.15, "b2": -0.125, "b3": 0.01, "process_var": 0.14, "obs_var": 0.13, "x0": 6.31}


def against_peers(bench: Bench) -> list[Row]:
    question: Row = {
        "y": np.log(bench.values("nutria")).tolist(),
        "model": "M2",
        "params": PARAMS,
        "particles": 500,
        "seconds": 0.3 if bench.quick else 1.5,
    }
    sets, particles, pypomp = _instruction_sets(), bench.peer("particles"), bench.peer("pypomp")
    entrants: dict[str, tuple[str, str, Row, dict[str, str]]] = {
        **{name: (sys.executable, "our_filter.py", question, env) for name, env in sets.items()},
        "M2 as a user's model": (sys.executable, "our_filter.py", question | {"as_a_user": True}, {}),
        "scalar numba loop": (sys.executable, "scalar_filter.py", question, {}),
        "particles": (particles, "particles_filter.py", question | {"by_hand": False}, {}),
        "particles, model rewritten in NumPy": (
            particles,
            "particles_filter.py",
            question | {"by_hand": True},
            {},
        ),
        "pypomp": (pypomp, "pypomp_filter.py", question | {"quick": bench.quick}, {}),
    }
    # A shared host's speed drifts by a third from minute to minute, so all take turns and keep their best.
    rounds = [{name: ask(*call) for name, call in entrants.items()} for _ in range(1 if bench.quick else 3)]
    peers = {name: min((turn[name] for turn in rounds), key=itemgetter("seconds")) for name in entrants}
    ours = {name: peers.pop(name) for name in sets}
    work = len(question["y"]) * question["particles"]
    rows = []
    for name, answer in ({f"distpmcmc, {name}": answer for name, answer in ours.items()} | peers).items():
        logliks = np.array(answer["logliks"])
        row = {
            "filter": name,
            "settings": answer["settings"],
            "ns_per_particle_step": answer["seconds"] / work * 1e9,
            "log_mean_likelihood": f"{np.logaddexp.reduce(logliks) - np.log(logliks.size):.3f}",
            "loglik_sd": float(logliks.std(ddof=1)),
            "runs": logliks.size,
        }
        if answer is not ours["native"]:
            row["agrees"] = likelihood_z(answer["logliks"], ours["native"]["logliks"]) < AGREEMENT_Z
        if name in peers:
            row |= {f"our_ratio_{cpu}": answer["seconds"] / own["seconds"] for cpu, own in ours.items()}
        rows.append(row)
    return rows


def _instruction_sets() -> dict[str, dict[str, str]]:
    sets: dict[str, dict[str, str]] = {"native": {}}
    features = get_host_cpu_features()
    if features.get("avx512f"):
        features.update({name: False for name in features if name.startswith(("avx512", "avx10", "evex"))})
        sets["no AVX-512"] = {"NUMBA_CPU_FEATURES": features.flatten()}
    return sets | {"generic": {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}}


def linearity(bench: Bench) -> list[Row]:
    """Time is linear where the time per particle-step is level."""
    y = np.log(bench.values("nutria"))
    sizes = [(steps, 500) for steps in (100, 1_000, 10_000)]
    sizes += [(100, particles) for particles in (100, 1_000, 10_000, 100_000)]
    rows = []
    for steps, particles in sizes[:2] if bench.quick else sizes:
        question = {
            # Forwards and backwards in turn, so that a long series has no jumps.
            "y": np.resize(np.concatenate([y, y[::-1]]), steps).round(3).tolist(),
            "model": "M2",
            "params": PARAMS,
            "particles": particles,
            "seconds": 0.1 if bench.quick else 0.4,
        }
        row: Row = {"steps": steps, "particles": particles}
        for kind in ("bootstrap", "lookahead"):
            seconds = ask(sys.executable, "our_filter.py", question | {"kind": kind})["seconds"]
            row[f"{kind}_ns_per_particle_step"] = seconds / (steps * particles) * 1e9
        rows.append(row)
    return rows
