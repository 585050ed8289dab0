"""Turn the studies' stores into the tables and figures of docs/paper.md.

The store of NAME.toml is STORES/NAME.zarr. A study without a store keeps its present tables.
"""

import argparse
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure
from scipy import stats

import distpmcmc
from distpmcmc import Results, figures
from distpmcmc.analysis.fitted import evenly_spaced

# A table goes after the page's marker NAME, and a figure after NAME-figure.
Exhibits = Iterator[tuple[str, pd.DataFrame | Figure]]

DOUBTFUL = "†"
RANK_BINS = 10
CAPTIONS = {
    "mixing": "Acceptance rate, Geweke score and autocorrelation for each L",
    "traces": "Traces through the three stages",
    "path": "The data, the true path and the MMSE path",
    "pairs": "The joint posterior of the parameters",
    "correlations": "Posterior correlations of the path and the parameters",
    "nutria-m4": "Nutria under M4",
    "sparrowhawk-m2": "The joint posterior of M2 for the sparrowhawk",
    "ranks": "Rank histograms, with the band that should hold 99% of the bars",
}


def flag(text: str, is_sound: Any) -> str:
    return text if is_sound else f"{text}{DOUBTFUL}"


def factor(log_bayes_factor: float) -> str:
    """Two digits, since rounding to whole numbers as the paper does would hide most of them."""
    if abs(log_bayes_factor) > 700:
        return f"1e{log_bayes_factor / np.log(10):+.0f}"
    return f"{float(f'{np.exp(log_bayes_factor):.2g}'):.4g}"


def grid(records: pd.DataFrame, rows: list[str], columns: str, cells: str = "cell") -> pd.DataFrame:
    """A pivot that keeps the records' order."""
    table = records.pivot_table(cells, rows, columns, aggfunc="first", sort=False)
    return table[records[columns].unique()].reset_index()


def factor_cells(results: Results) -> pd.DataFrame:
    pairs = results.bayes_factors()
    cells = [flag(factor(row.log_bayes_factor), row.reliable) for row in pairs.itertuples()]
    return pairs.assign(cell=cells, priors=pairs["setting"].str.removeprefix("priors="))


def mixing(results: Results) -> Exhibits:
    chains, status = results.diagnose(), results.status().set_index("setting")
    obs_var_acf = chains.query("parameter == 'obs_var'").groupby("setting")["acf_lag1"].mean()
    rows = [
        {
            "L": group["particles"].iloc[0],
            "Acceptance": f"{group['acceptance_rate'].mean():.3f}",
            "Longest rejection streak": group["longest_rejection_streak"].max(),
            "Lag-1 ACF of obs_var": f"{obs_var_acf[setting]:.3f}",
            "Geweke scores within ±2": f"{(group['geweke_z'].abs() < 2).sum()} of {len(group)}",
            "Worst R-hat": flag(f"{status.loc[setting, 'rhat']:.3f}", group["converged"].all()),
            "Least bulk ESS": f"{status.loc[setting, 'ess_bulk']:.0f}",
        }
        for setting, group in chains.groupby("setting", sort=False)
    ]
    yield "mixing", pd.DataFrame(rows)
    yield "mixing", mixing_figure(results, chains)
    most = results.sweep.settings[-1].label
    yield "traces", figures.traces(results, setting=most)
    yield "path", figures.states(results, setting=most)
    yield "pairs", figures.pairs(results, setting=most)
    yield "correlations", figures.correlations(results, setting=most)


def mixing_figure(results: Results, chains: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(12, 3.6), layout="constrained")
    acceptance, geweke, acf = figure.subplots(1, 3)
    rates = chains.groupby("particles")["acceptance_rate"].mean()
    acceptance.semilogx(rates, "o-", color="black")
    acceptance.set(xlabel="Particles L", ylabel="Acceptance rate", ylim=(0, None))
    scores = results.geweke().query("chain == 0 and parameter == 'process_var'")
    lags = results.acf(200).query("parameter == 'obs_var'")
    settings = results.sweep.settings
    for setting, colour in zip(
        settings, colormaps["viridis"](np.linspace(0.9, 0, len(settings))), strict=True
    ):
        is_sound = chains.loc[chains["setting"] == setting.label, "converged"].all()
        line = scores[scores["setting"] == setting.label]
        geweke.plot(line["draws"], line["geweke_z"], ".-", color=colour)
        mean_acf = lags[lags["setting"] == setting.label].groupby("lag")["acf"].mean()
        acf.plot(mean_acf, color=colour, label=flag(f"L = {setting.particles}", is_sound))
    geweke.axhspan(-2, 2, color="0.92", zorder=0)
    geweke.set(xlabel="Chain length", ylabel="Geweke score of process_var, first chain")
    acf.set(xlabel="Lag", ylabel="ACF of obs_var")
    acf.legend(frameon=False, fontsize="small", ncols=2)
    return figure


def error_table(results: Results, heading: str, level: Callable[[str, str], str]) -> pd.DataFrame:
    """Means over series, with the sd between them. `level` names a row from a series' case and setting."""
    records = results.bound()
    by_fit = records.groupby(["series", "model", "setting"], sort=False)
    fits = by_fit.first()
    for key in ("filtering_bound", "smoothing_bound"):
        fits[key] = by_fit[key].agg(lambda sd: np.sqrt(np.mean(sd**2)))
    fits = fits.reset_index()
    cases = [results.sweep.truth[name].label for name in fits["series"]]
    fits[heading] = list(map(level, cases, fits["setting"]))
    measures = {
        "smoothing_block_rmse": "Smoothed RMSE, 20 blocks",
        "smoothing_rmse": "Smoothed RMSE",
        "smoothing_bound": "Smoothing bound",
        "filtering_rmse": "Filtered RMSE",
        "filtering_bound": "Filtering bound",
    }
    cells = [
        (
            title,
            row,
            model,
            flag(f"{group[key].mean():.3f} ({group[key].std():.2f})", group["converged"].all()),
        )
        for key, title in measures.items()
        for (row, model), group in fits.groupby([heading, "model"], sort=False)
    ]
    return grid(pd.DataFrame(cells, columns=["Ours", heading, "model", "cell"]), ["Ours", heading], "model")


def rmse(results: Results) -> Exhibits:
    yield "rmse", error_table(results, "L", lambda case, setting: setting.removeprefix("particles="))


def rmse_noise(results: Results) -> Exhibits:
    yield "rmse-noise", error_table(results, "obs_var", lambda case, setting: case.rpartition("-")[2])


def selection(results: Results) -> Exhibits:
    pairs = factor_cells(results)
    names = pairs["series"].str.extract(r"M4-(?P<Noise>.+)-0*(?P<Series>\d+)")
    pairs = pairs.join(names).assign(pair="BF" + pairs["model"].str[1] + pairs["against"].str[1])
    pairs = pairs[pairs["model"] < pairs["against"]]
    for level in ("full", "both-100"):
        yield (
            f"selection-{level}",
            grid(pairs.query("priors == 'paper' and Noise == @level"), ["Series"], "pair"),
        )
    ricker_against_allee = pairs[pairs["pair"] == "BF14"].sort_values("priors", kind="stable")
    yield "selection-noise", grid(ricker_against_allee, ["priors", "Noise"], "Series")
    wins = results.confusion().sort_values("setting", kind="stable")
    wins = wins.assign(
        priors=wins["setting"].str.removeprefix("priors="),
        Noise=wins["case"].str.removeprefix("M4-"),
        cell=[flag(str(n), not doubts) for n, doubts in zip(wins["count"], wins["unreliable"], strict=True)],
    )
    yield "selection-wins", grid(wins, ["priors", "Noise"], "chosen_model")


def real_data(results: Results) -> Exhibits:
    pairs = factor_cells(results).query("priors == 'paper'")
    for series, rows in pairs.groupby("series", sort=False):
        which = "nutria" if series == "nutria" else "sparrowhawk"
        yield f"factors-{which}", grid(rows.rename(columns={"model": "Ours"}), ["Ours"], "against")
    table = results.compare()
    table["priors"] = table["setting"].str.removeprefix("priors=")
    table["cell"] = [
        flag(f"{row.log_evidence:.2f} ± {row.se:.3f} ({row.probability:.2f})", row.probability_reliable)
        for row in table.itertuples()
    ]
    yield "evidence", grid(table, ["series", "priors"], "model")

    paper = "priors=paper"
    allee = results.summary(series="nutria", models="M4", settings=paper)
    yield "nutria-m4", quantities(allee, "Nutria under M4")
    yield "nutria-m4", figures.states(results, "nutria", "M4", setting=paper)
    for series in results.sweep.series:
        if series.name != "nutria":
            theta = results.summary(series=series.name, models="M2", settings=paper)
            yield "sparrowhawk-m2", quantities(theta[theta["kind"] == "probability"], "Sparrowhawk under M2")
            yield "sparrowhawk-m2", figures.pairs(results, series.name, "M2", setting=paper)


def quantities(summary: pd.DataFrame, heading: str) -> pd.DataFrame:
    rows = summary[summary["kind"].isin(["derived", "probability"])]
    cells = [
        f"{row.median:,.0f} [{row.q025:,.0f}, {row.q975:,.0f}]"
        if row.kind == "derived"
        else f"{row.mean:.3f}"
        for row in rows.itertuples()
    ]
    return pd.DataFrame({heading: rows["parameter"], "Ours": list(map(flag, cells, rows["converged"]))})


def uniformity(ranks: pd.DataFrame) -> float:
    """The p-value of a χ² test that one quantity's ranks are uniform over the replicates."""
    size = ranks["draws"].iloc[0] + 1
    counts = np.bincount(ranks["rank"] * RANK_BINS // size, minlength=RANK_BINS)
    shares = np.bincount(np.arange(size) * RANK_BINS // size) / size
    return float(stats.chisquare(counts, shares * len(ranks)).pvalue)


def rank_table(ranks: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for model, of_model in ranks.groupby("model"):
        row = {"Model": flag(model, of_model["converged"].all()), "Replicates": of_model["series"].nunique()}
        # One series' states are correlated, so each time is tested alone.
        for kind, key, chosen in (("Parameters", "parameter", False), ("States", "t", True)):
            p_values = [uniformity(one) for _, one in of_model[of_model["t"].notna() == chosen].groupby(key)]
            row[kind] = len(p_values)
            row[f"{kind}: least p, adjusted"] = f"{min(1.0, min(p_values) * len(p_values)):.3f}"
        rows.append(row)
    return pd.DataFrame(rows)


def calibration(results: Results) -> Exhibits:
    ranks = results.truth_ranks()
    yield "ranks", rank_table(ranks)
    yield "ranks", rank_figure(ranks)


def unit_free_calibration(results: Results) -> Exhibits:
    """`truth_ranks` leaves out rescaled coefficients, but here the true ones are in the unit of the fits."""
    ranks, sweep, rows = results.truth_ranks(), results.sweep, []
    records = ranks.groupby("series").first(skipna=False)
    for fit in sweep.fits():
        name = sweep.series[fit.series].name
        record, (chain,) = records.loc[name], results.store.read_posterior(fit)
        spaced = chain[evenly_spaced(len(chain), record["draws"])]
        for parameter, draws in zip(sweep.parameters(fit), spaced.T, strict=True):
            if parameter in sweep.models[fit.model].parameters:
                rank = (draws < sweep.truth[name].params[parameter]).sum()
                rows.append({**record, "series": name, "parameter": parameter, "rank": rank})
    yield (
        "unit-free-ranks",
        rank_table(
            pd.concat(
                [ranks, pd.DataFrame(rows)[["series", "model", "parameter", "rank", "draws", "converged"]]]
            )
        ),
    )


def model_calibration(results: Results) -> Exhibits:
    means = [
        {
            "Model": row.model,
            "Prior probability": f"{row.true_share:.3f}",
            "Mean posterior probability": flag(
                f"{row.mean_probability:.4f} ± {row.se:.4f}", not row.unreliable
            ),
            "z": f"{(row.mean_probability - row.true_share) / row.se:+.1f}",
        }
        for row in results.calibration().itertuples()
    ]
    yield "model-calibration", pd.DataFrame(means)


def rank_figure(ranks: pd.DataFrame) -> Figure:
    """Histograms for every parameter, and for the first and last state, with the band of 99% of bars."""
    shown = ranks[ranks["t"].isna() | ranks["t"].isin([1, ranks["t"].max()])]
    shown = shown.assign(name=shown["parameter"].where(shown["t"].isna(), "x" + shown["t"].astype(str)))
    models = shown.groupby("model")
    figure = Figure(figsize=(12, 7), layout="constrained")
    panels = figure.subplots(
        len(models), models["name"].nunique().max(), sharex=True, sharey=True, squeeze=False
    )
    for row, (model, of_model) in zip(panels, models, strict=True):
        names = of_model.groupby("name", sort=False)
        for panel, (name, one) in zip(row, names, strict=False):
            panel.axhspan(*stats.binom.interval(0.99, len(one), 1 / RANK_BINS), color="0.88")
            panel.hist(
                one["rank"], RANK_BINS, range=(0, one["draws"].iloc[0] + 1), histtype="step", color="#0072B2"
            )
            panel.set_title(f"{model} {name}", fontsize="medium")
        for panel in row[len(names) :]:
            panel.set_visible(False)
    figure.supxlabel("Rank of the true value among the posterior draws")
    figure.supylabel("Replicates")
    return figure


STUDIES: dict[str, Callable[[Results], Exhibits]] = {
    "mixing": mixing,
    "rmse": rmse,
    "rmse-noise": rmse_noise,
    "selection": selection,
    "real-data": real_data,
    "calibration": calibration,
    "unit-free-calibration": unit_free_calibration,
    "model-calibration": model_calibration,
}


def tally(results: Results) -> str:
    """What a study's tables rest on, which also shows up a quick run."""
    status = results.status()
    states = ", ".join(f"{count:,} {state}" for state, count in status["state"].value_counts().items())
    draws = " to ".join(f"{n:,}" for n in sorted({*status.query("draws > 0")["draws"].agg(["min", "max"])}))
    doubtful = len(results.compare().query("state == 'done' and not reliable"))
    return (
        f"Fits: {states}; {doubtful:,} converged with unreliable evidence. "
        f"Chains per fit: {results.sweep.chains}, of {draws} draws."
    )


def markdown(table: pd.DataFrame) -> str:
    rows = [table.columns, ["---"] * table.shape[1], *table.fillna("").to_numpy()]
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in rows)


def place(page: str, name: str, text: str) -> str:
    found = re.search(rf"<!-- {name} -->(.*?)<!-- end -->", page, re.DOTALL)
    if found is None:
        sys.exit(f"paper.md has no marker <!-- {name} -->.")
    return f"{page[: found.start(1)]}\n\n{text}\n\n{page[found.end(1) :]}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stores", type=Path, help="the folder that holds the stores")
    parser.add_argument("--docs", type=Path, default=Path(__file__).resolve().parents[2] / "docs")
    arguments = parser.parse_args()
    stores = {name: path for name in STUDIES if (path := arguments.stores / f"{name}.zarr").exists()}
    if not stores:
        parser.error(f"{arguments.stores} holds none of {', '.join(f'{name}.zarr' for name in STUDIES)}")
    page_file, figure_folder = arguments.docs / "paper.md", arguments.docs / "figures" / "paper"
    figure_folder.mkdir(parents=True, exist_ok=True)
    for study, path in stores.items():
        results = distpmcmc.open(path).snapshot()
        if results.status()["state"].isin(["pending", "running"]).any():
            sys.exit(f"{path} is not finished. Continue it with `distpmcmc resume {path}`.")
        page = place(page_file.read_text(encoding="utf-8"), f"{study}-fits", tally(results))
        for name, exhibit in STUDIES[study](results):
            if isinstance(exhibit, Figure):
                exhibit.savefig(figure_folder / f"{name}.png", dpi=70, pil_kwargs={"optimize": True})
                page = place(page, f"{name}-figure", f"![{CAPTIONS[name]}](figures/paper/{name}.png)")
            else:
                page = place(page, name, markdown(exhibit))
        page_file.write_text(page, encoding="utf-8")
        print(f"{study}: {tally(results)}")


if __name__ == "__main__":
    main()
