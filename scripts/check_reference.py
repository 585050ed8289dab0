#!/usr/bin/env python3
"""Compare default runs with fits computed without particles or MCMC. Exits with 1 if any is off."""

import argparse
import json
import sys
import tempfile
from pathlib import Path

import pandas as pd

import distpmcmc

# The most that the log evidence, its standard error, and a posterior mean in sds may be off.
LIMITS = {"evidence_error": 0.1, "se": 0.05, "mean_error": 0.15}


def errors(folder: Path, priors: str, store: Path, seed: int) -> list[dict[str, object]]:
    fits = json.loads((folder / "reference.json").read_text("utf-8"))["fits"]
    results = distpmcmc.run([folder / "data" / name for name in fits], store, priors=priors, seed=seed)
    means = results.summary().set_index(["series", "model", "parameter"])["mean"]
    records = []
    for fit in results.compare().to_dict("records"):
        series, model = fit["series"], fit["model"]
        expected = fits[f"{series}.csv"][priors][model]
        misses = [
            abs(means[series, model, p] - mean) / expected["sd"][p] for p, mean in expected["mean"].items()
        ]
        records.append(
            {
                "series": series,
                "priors": priors,
                "model": model,
                "reliable": fit["reliable"],
                "evidence_error": fit["log_evidence"] - expected["log_evidence"],
                "se": fit["se"],
                "mean_error": max(misses),
            }
        )
    return records


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds reference.json and data/")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        table = pd.DataFrame(
            record
            for priors in ("paper", "unit-free")
            for record in errors(options.folder, priors, Path(scratch, f"{priors}.zarr"), options.seed)
        )
    sizes = table[list(LIMITS)].abs()
    table["passes"] = table["reliable"] & (sizes <= pd.Series(LIMITS)).all(axis=1)
    print(table.round(3).to_string(index=False))
    print(f"\n{table['passes'].sum()} of {len(table)} pass. Worst:", sizes.max().round(3).to_dict())
    sys.exit(not table["passes"].all())


if __name__ == "__main__":
    main()
