"""One fit as an xarray tree in ArviZ's schema."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from distpmcmc.store.chains import Checkpoint
from distpmcmc.store.verdicts import StoredFit, stack_shortest

# What a chain's tuning reads as until its warm-up has settled it.
_UNTUNED = {"filter": "", "particles": 0, "thin": 0, "loglik_sd": np.nan}


def fit_tree(stored: StoredFit, paths: bool, warmup: bool) -> xr.DataTree:
    sweep, fit, labels = stored.sweep, stored.fit, stored.group.labels
    checkpoints = stored.checkpoints()
    parameters, values = sweep.parameters(fit), sweep.series[fit.series].values

    def read(name: str) -> np.ndarray:
        return stack_shortest(stored.read(checkpoints, name))

    groups = {
        "posterior": _dataset(read("posterior"), parameters),
        "sample_stats": _dataset(read("sample_stats"), labels["stat"], _tuning(checkpoints)),
        "observed_data": xr.Dataset(
            {"abundance": ("time", values.copy())}, {"time": np.arange(1, len(values) + 1)}
        ),
    }
    if warmup and (draws := read("warmup_posterior")).size:
        groups["warmup_posterior"] = _dataset(draws, parameters)
        groups["warmup_sample_stats"] = _dataset(read("warmup_sample_stats"), labels["warmup_stat"])
    if paths and (latent := read("log_abundance")).size:
        chains, rows, times = latent.shape
        coords = {
            "chain": np.arange(chains),
            "draw": np.arange(rows) * sweep.path_thin,
            "time": np.arange(times),
        }
        groups["latent"] = xr.Dataset({"log_abundance": (tuple(coords), latent)}, coords)
    names = dict(zip(("series", "model", "setting"), sweep.key(fit), strict=True))
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=names), **groups})


def _dataset(table: np.ndarray, names: Sequence[str], per_chain: dict[str, list] | None = None) -> xr.Dataset:
    coords = {"chain": np.arange(table.shape[0]), "draw": np.arange(table.shape[1])}
    variables: dict[str, tuple] = {
        name: (tuple(coords), table[..., column].copy()) for column, name in enumerate(names)
    }
    variables |= {name: ("chain", values) for name, values in (per_chain or {}).items()}
    return xr.Dataset(variables, coords)


def _tuning(checkpoints: Sequence[Checkpoint | None]) -> dict[str, list]:
    tunings = [checkpoint.tuning if checkpoint else {} for checkpoint in checkpoints]
    return {
        name: [untuned if tuning.get(name) is None else tuning[name] for tuning in tunings]
        for name, untuned in _UNTUNED.items()
    }
