#!/usr/bin/env python3
"""How often two sweeps support density dependence, delays and Allee effects, as Markdown tables."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import distpmcmc

# Bayes factors for a hypothesis, on the scale of Kass and Raftery (1995).
EDGES = [0, 1 / 20, 1 / 3, 3, 20, np.inf]
GRADES = ["Strongly against", "Against", "Undecided", "For", "Strongly for"]
Questions = dict[str, tuple[list[str], list[str]]]
QUESTIONS = {
    "Density dependence: M1 to M4 against M0": (["M1", "M2", "M3", "M4"], ["M0"]),
    "M1 against M0": (["M1"], ["M0"]),
    "Allee models: M3 and M4 against M1 and M2": (["M3", "M4"], ["M1", "M2"]),
    "M3 against M1": (["M3"], ["M1"]),
    "M4 against M1": (["M4"], ["M1"]),
}
DELAY_QUESTIONS = {
    "Direct: Gompertz against M0": (["gompertz"], ["M0"]),
    "Delayed, beside direct: gompertz+delay against Gompertz": (["gompertz+delay"], ["gompertz"]),
}


def markdown(table: pd.DataFrame) -> str:
    rows = [list(table.columns), ["---"] * table.shape[1], *table.to_numpy().tolist()]
    return "".join("| " + " | ".join(map(str, row)) + " |\n" for row in rows)


def support(probabilities: pd.DataFrame, questions: Questions) -> pd.DataFrame:
    rows = []
    for question, (models, rivals) in questions.items():
        factors = probabilities[models].mean(axis=1) / probabilities[rivals].mean(axis=1).clip(lower=1e-300)
        counts = np.histogram(factors, EDGES)[0]
        rows.append([question, *(f"{count:,} ({count / len(factors):.1%})" for count in counts)])
    return pd.DataFrame(rows, columns=["Hypothesis", *GRADES])


def allee_thresholds(results: distpmcmc.Results, probabilities: pd.DataFrame) -> str:
    """M4 can win by its curvature alone, so ask the winners' posteriors for a threshold."""
    factors = probabilities[["M3", "M4"]].sum(axis=1) / probabilities[["M1", "M2"]].sum(axis=1)
    favoured = probabilities[(factors > 3) & (probabilities[["M3", "M4"]].sum(axis=1) > 0.5)]
    summary = results.summary(series=list(favoured.index), models=["M3", "M4"])
    strong = summary[summary["parameter"] == "p_strong_allee"].pivot(
        index="series", columns="model", values="mean"
    )
    overall = (strong * favoured[["M3", "M4"]]).sum(axis=1)
    return (
        "M3 and M4 are favoured over M1 and M2 by more than 3, and hold most of the probability, in "
        f"{len(favoured)} series. A strong Allee effect, averaged over models, has probability above 0.5 "
        f"in {(overall > 0.5).sum()} of them, and above 0.9 in {(overall > 0.9).sum()}."
    )


def pooled(results: distpmcmc.Results, view: str) -> str:
    table = results.pool(view=view)
    shares = table[[view.removesuffix("s"), "share", "q025", "q975", "populations", "reliable"]].round(3)
    return markdown(shares) + f"\nLeft out: {table['why'].iloc[0] or 'no fit'}.\n"


def misfits(fits: pd.DataFrame) -> str:
    tested = fits.dropna(subset="adequate").astype({"adequate": bool})
    best = tested.loc[tested.groupby("series")["log_evidence"].idxmax()]
    any_fits = tested.groupby("series")["adequate"].any()
    kinds = best.loc[best["misfit"] != "", "misfit"].str.split(", ").explode().value_counts()
    return (
        f"The best model misfits in {(~best['adequate']).sum():,} of {len(best):,} series "
        f"({', '.join(f'{kind} {count:,}' for kind, count in kinds.items())}), and every model in "
        f"{(~any_fits).sum():,}.\n"
    )


def describe(results: distpmcmc.Results, questions: Questions) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Print what one sweep shows. Returns its fits, and the probabilities of its wholly reliable series."""
    fits = results.compare()
    sound = fits[fits["probability_reliable"]].pivot(index="series", columns="model", values="probability")
    print(
        f"{fits['reliable'].sum():,} of {len(fits):,} fits are reliable, and all in {len(sound):,} series.\n"
    )
    print(
        markdown(results.overview()[["model", "wins", "mean_probability", "unreliable", "failed"]].round(3))
    )
    print(markdown(support(sound, questions)))
    print(pooled(results, "models"), pooled(results, "terms"), misfits(fits), sep="\n")
    return fits, sound


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("store", type=Path, help="of M0 to M4")
    parser.add_argument("delay_store", type=Path, nargs="?", help="of M0 and gompertz with --terms delay")
    arguments = parser.parse_args()
    results = distpmcmc.open(arguments.store).snapshot()
    fits, sound = describe(results, QUESTIONS)
    print(allee_thresholds(results, sound), end="\n\n")
    if arguments.delay_store:
        delay_fits, _ = describe(distpmcmc.open(arguments.delay_store).snapshot(), DELAY_QUESTIONS)
        print("Over both sweeps:", misfits(pd.concat([fits, delay_fits], ignore_index=True)))


if __name__ == "__main__":
    main()
