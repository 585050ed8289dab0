"""What the results come to, in plain words. Every sentence is computed from the tables."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from distpmcmc.analysis.equilibria import builtin_name
from distpmcmc.analysis.forecast import AVERAGE
from distpmcmc.data.wording import counted, listed
from distpmcmc.models import GrowthModel
from distpmcmc.report.views import FitView, NothingToShowError, SeriesView, SweepView
from distpmcmc.report.wording import number, percent, ratio

_MEANINGS = {
    "M0": "growth does not depend on abundance",
    "M1": "the growth rate changes in proportion to abundance",
    "M2": "the growth rate changes with a power of abundance",
    "M3": "growth depends on density, and mates are hard to find when numbers are low",
    "M4": "the growth rate is a curve that allows a strong or a weak Allee effect",
    "gompertz": "the growth rate changes in proportion to log abundance",
    "beverton-holt": "next step's abundance levels off as this step's rises",
    "theta-logistic-rk": "growth slows with a power of abundance, and stops at a carrying capacity",
}
# Kass and Raftery's grades for a Bayes factor.
_STRENGTHS = ((150, "very strong"), (20, "strong"), (3, "moderate"), (0, "too weak to choose between them"))
_CLEAR = math.log(3)


class Finding(NamedTuple):
    headline: str
    sentences: list[str]
    caution: str = ""


def meaning(model: GrowthModel) -> str:
    return _MEANINGS.get(builtin_name(model) or "", "")


def _named(model: GrowthModel) -> str:
    return f"{model.name} ({model.alias})" if model.alias else model.name


def series_finding(view: SeriesView, steps: int | None, threshold: float | None) -> Finding:
    best, compared = view.fit(None), view.compared
    caution = view.caution and f"Treat this as provisional. {view.caution}."
    if not compared and not best.has_draws:
        return Finding("There are no results to report yet.", [], view.caution and f"{view.caution}.")
    if len(compared) > 1:
        best = compared[0]
        headline, sentences = _verdict(view, best, compared[1])
    elif len(view.fits) == 1:
        headline, sentences = f"Only {_named(best.model)} was fitted, so no models are compared.", []
    else:
        headline, sentences = "Too few models have evidence for a comparison.", []
    if best.has_draws:
        sentences += _ecology(best)
    return Finding(headline, [*sentences, *_outlook(view, steps, threshold)], caution)


def _verdict(view: SeriesView, best: FitView, second: FitView) -> tuple[str, list[str]]:
    leader, follower = _named(best.model), _named(second.model)
    log_odds = math.log(best.probability / second.probability) if second.probability > 0 else math.inf
    if log_odds < _CLEAR:
        headline = f"No clear winner: {leader} leads at {percent(best.probability)}, with {follower} at "
        headline += f"{percent(second.probability)}."
    else:
        headline = f"{leader} is the most probable of {len(view.compared)} models, at "
        headline += f"{percent(best.probability)}."
    # With unequal model priors, the more probable model need not have the greater evidence.
    ahead, behind = sorted([best, second], key=lambda fit: -fit.evidence["log_evidence"])
    log_factor = ahead.evidence["log_evidence"] - behind.evidence["log_evidence"]
    strength = next(words for least, words in _STRENGTHS if math.exp(min(log_factor, 10)) >= least)
    sentences = [
        f"The data are {ratio(log_factor)} times as likely under {ahead.name} as under {behind.name}: "
        f"evidence that is {strength}."
    ]
    if log_factor < 2 * math.hypot(best.evidence["se"], second.evidence["se"]):
        sentences[0] += " Their order is within Monte Carlo error."
    if view.whole.model_priors:
        sentences[0] += " The probabilities use your model priors."
    return headline, sentences


def _interval(draws: np.ndarray) -> str:
    low, middle, high = np.nanquantile(draws, [0.025, 0.5, 0.975], method="nearest")
    return f"{number(middle)} (95% interval {number(low)} to {number(high)})"


def _ecology(fit: FitView) -> list[str]:
    parts = [f"In {fit.name}, {meaning(fit.model)}."] if meaning(fit.model) else []
    capacity, threshold = fit.equilibria
    if builtin_name(fit.model) == "M0":
        parts.append(f"Abundance is multiplied each step by {_interval(np.exp(fit.chains['b0']))}.")
    elif (share := np.isfinite(capacity).mean()) >= 0.5:
        parts.append(
            f"Under {fit.name}, an equilibrium abundance K exists with probability {percent(share)}, "
            f"and is about {_interval(capacity)}."
        )
    else:
        parts.append(f"Under {fit.name}, the probability of an equilibrium abundance is {percent(share)}.")
    if (share := np.isfinite(threshold).mean()) >= 0.05:
        parts.append(
            f"With probability {percent(share)} there is an Allee threshold C, below which the population "
            f"declines, at about {_interval(threshold)}."
        )
    return [" ".join(parts)]


def headline_forecast(
    view: SeriesView, steps: int | None, threshold: float | None
) -> tuple[str, pd.DataFrame]:
    """The forecast to quote, with words for whose it is: the model average if there is one."""
    table = view.forecast(steps, threshold)
    if len(view.compared) > 1 and (table["model"] == AVERAGE).any():
        return "Averaged over the models", table[table["model"] == AVERAGE]
    name = next(fit.name for fit in view.ranked if (table["model"] == fit.name).any())
    return f"Under {name}", table[table["model"] == name]


def _outlook(view: SeriesView, steps: int | None, threshold: float | None) -> list[str]:
    try:
        whose, table = headline_forecast(view, steps, threshold)
    except NothingToShowError:
        return []
    end = table.iloc[-1]
    when = f"at step {end['time']}" if view.series.axis.kind == "step" else f"for {end['time']}"
    origin = " (half the lowest positive observation)" if threshold is None else ""
    return [
        f"{whose}, the forecast {when} is {number(end['median'])} (95% interval {number(end['q025'], 2)} to "
        f"{number(end['q975'], 2)}). The chance of falling to {number(end['threshold'])}{origin} by then is "
        f"{percent(end['quasi_extinction'])}."
    ]


def sweep_finding(view: SweepView) -> Finding:
    """For a store of several series, or of several settings."""
    table, sweep = view.comparison, view.sweep
    doubtful = int((~table["reliable"] & (table["state"] != "skipped")).sum())
    caution = (
        f"Unconverged, unreliable, unfinished or failed: {doubtful:,} of {counted(len(table), 'fit')}. "
        "Any evidence they have is counted here, and flagged."
    ) * bool(doubtful)
    leaders = table[table["rank"].eq(1).fillna(False).astype(bool)]
    if leaders.empty:
        return Finding("There are no results to report yet.", [], caution)
    if not view.compares_models:
        headline = (
            f"{table['reliable'].sum():,} of {counted(len(table), 'fit')} converged with sound evidence."
        )
        return Finding(
            headline, ["Each series was fitted with one model, so no models are compared."], caution
        )
    rivals = table.groupby(["series", "setting"])["probability"].transform("count")
    leaders = leaders[rivals[leaders.index] > 1]
    if leaders.empty:
        return Finding("Too few models have evidence for a comparison.", [], caution)
    titles = {model.name: _named(model) for model in sweep.models}
    if len(sweep.series) == 1:
        return _settings_finding(leaders, titles, caution)

    label = leaders["setting"].iloc[0]
    first = leaders[leaders["setting"] == label]
    wins = first["model"].value_counts()
    tied = [titles[name] for name in wins.index[wins == wins.max()]]
    under = f" under the setting {label}" if len(sweep.settings) > 1 else ""
    headline = (
        f"{listed(tied)} {'is' if len(tied) == 1 else 'are each'} the most probable model for "
        f"{wins.max():,} of {len(first):,} series{under}."
    )
    rest = [f"{titles[name]} in {counted(count, 'case')}" for name, count in wins[wins < wins.max()].items()]
    sentences = [f"The other series favour {listed(rest, len(rest))}."] * bool(rest)
    sentences.append(
        f"The leading model has a probability above 75% for {(first['probability'] > 0.75).sum():,} series, "
        f"and below 50% for {(first['probability'] < 0.5).sum():,}."
    )
    truths = [sweep.truth[name].model if name in sweep.truth else None for name in first["series"]]
    if simulated := sum(truth is not None for truth in truths):
        right = int((first["model"] == pd.Series(truths, first.index)).sum())
        sentences.append(f"The true model is chosen for {right:,} of {simulated:,} simulated series.")
    by_series = leaders.groupby("series")["model"].agg(["size", "nunique"]).query("size > 1")
    if len(by_series):
        sentences.append(
            f"The most probable model changes with the setting for {(by_series['nunique'] > 1).sum():,} of "
            f"{len(by_series):,} series."
        )
    return Finding(headline, sentences, caution)


def _settings_finding(leaders: pd.DataFrame, titles: dict[str, str], caution: str) -> Finding:
    if leaders["model"].nunique() > 1:
        headline = "Which model is the most probable depends on the setting."
    else:
        headline = (
            f"{titles[leaders['model'].iloc[0]]} is the most probable model under every setting compared."
        )
    sentences = [
        f"Under {row['setting']}, {titles[row['model']]} leads at {percent(row['probability'])}."
        for row in leaders.to_dict("records")
    ]
    return Finding(headline, [" ".join(sentences)], caution)
