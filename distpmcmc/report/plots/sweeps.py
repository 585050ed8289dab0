"""Figures across the series and settings of a sweep."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from distpmcmc.data.wording import counted
from distpmcmc.report.plots import canvas as c
from distpmcmc.report.plots.evidence import DOUBT_HATCH, bar_rows, matrix_axes
from distpmcmc.report.views import NothingToShowError, SweepView, colour_of, title_of
from distpmcmc.report.wording import FLAG, percent


def _under_setting(view: SweepView, table: pd.DataFrame, setting: str | None) -> tuple[pd.DataFrame, str]:
    """A table's rows for one setting, and words that name the setting if there are others."""
    label = view.setting_label(setting)
    return table[table["setting"] == label], f" · {label}" if len(view.sweep.settings) > 1 else ""


def _doubt(count: int, total: int) -> str:
    if not count:
        return ""
    return f"Unconverged, unreliable or missing fits in {count:,} of {counted(total, 'comparison')}"


@c.styled
def overview(view: SweepView, setting: str | None = None) -> Figure:
    table, named = _under_setting(view, view.overview, setting)
    total = int(table["wins"].sum())
    if not total or not view.compares_models:
        raise NothingToShowError("No series has the evidence of several models.")
    table = table.set_index("model")
    names = [title_of(model) for model in view.sweep.models]
    doubtful = total - int(table["reliable_wins"].sum())
    hatched = {"hatch": DOUBT_HATCH, "edgecolor": "white", "linewidth": 0}
    figure, ((wins, means),) = c.canvas(
        c.Heading("Support for each model", f"{total:,} series{named}", _doubt(doubtful, total)),
        columns=2,
        height=0.36 * len(names) + 0.2,
        left=c.room_for(names),
        gap=(0.45, 0),
        key=[c.band_key("in doubt", c.MUTED, **hatched)] if doubtful else [],
    )
    for row, model in enumerate(view.sweep.models):
        found, colour = table.loc[model.name], colour_of(view.sweep, model.name)
        wins.barh(row, found["reliable_wins"], 0.66, color=colour)
        sound = found["reliable_wins"]
        wins.barh(row, found["wins"] - sound, 0.66, left=sound, color=colour, **hatched)
        mean = np.nan_to_num(found["mean_probability"])
        means.barh(row, mean, 0.66, color=colour)
        beside = {"xytext": (4, 0), "textcoords": "offset points", "va": "center"}
        wins.annotate(f"{found['wins']:,}", (found["wins"], row), **beside)
        means.annotate(percent(found["mean_probability"]), (mean, row), **beside)
    bar_rows(wins, names)
    bar_rows(means, [""] * len(names))
    wins.set(xlim=(0, 1.22 * table["wins"].max()), xlabel="Series in which it is the most probable")
    c.number_ticks(wins.xaxis, 4, integer=True)
    means.set(xlim=(0, 1.25 * table["mean_probability"].max()), xlabel="Mean probability")
    c.percent_ticks(means.xaxis)
    return figure


@c.styled
def confusion(view: SweepView, setting: str | None = None) -> Figure:
    table, named = _under_setting(view, view.confusion, setting)
    if not view.compares_models or not table["count"].sum():
        raise NothingToShowError(
            "A confusion matrix needs simulated series with evidence for several models."
        )
    chosen = [model.name for model in view.sweep.models]
    cases = dict(iter(table.groupby(["case", "true_model"], sort=False)))
    names = [true if case == true else f"{true}: {case}" for case, true in cases]
    total, doubtful = int(table["count"].sum()), int(table["unreliable"].sum())
    figure, ((panel,),) = c.canvas(
        c.Heading("True against chosen model", f"{total:,} simulated series{named}", _doubt(doubtful, total)),
        height=0.52 * max(2, len(cases)),
        left=c.room_for(names) + 0.25,
        bottom=c.room_below(chosen),
    )
    shares = np.zeros((len(cases), len(chosen)))
    for row, ((_, true), rows) in enumerate(cases.items()):
        for found in rows.to_dict("records"):
            column = chosen.index(found["chosen_model"])
            shares[row, column] = share = np.nan_to_num(found["share"])
            style = {"ha": "center", "color": "white" if share > 0.6 else c.INK}
            panel.text(column, row - 0.02, f"{found['count']:,}", weight="bold", **style)
            doubt = f"  {FLAG} {found['unreliable']:,}" if found["unreliable"] else ""
            panel.text(column, row + 0.28, f"{share:.0%}{doubt}", size=8, **style)
        if true in chosen:
            corners = np.array([[-1, 1, 1, -1, -1], [-1, -1, 1, 1, -1]]) * 0.49
            panel.plot(chosen.index(true) + corners[0], row + corners[1], color=c.INK, lw=1.2, clip_on=False)
    edges = np.arange(len(chosen) + 1) - 0.5, np.arange(len(cases) + 1) - 0.5
    panel.pcolormesh(*edges, shares, cmap="Blues", vmin=-0.03, vmax=1.05, edgecolor="white")
    matrix_axes(panel, names, chosen)
    panel.set(xlim=(-0.5, len(chosen) - 0.5), ylabel="True model")
    panel.set_xlabel("Most probable model (outlined where it is the true one)")
    return figure


@c.styled
def rankings(view: SweepView, series: str | None = None) -> Figure:
    table = view.rankings.dropna(subset="probability")
    if series is not None:
        table = table[table["series"].isin(view.series_names(series))]
    if table["setting"].nunique() < 2 or not view.compares_models:
        raise NothingToShowError("This needs the evidence of several models under several settings.")
    labels = [setting.label for setting in view.sweep.settings]
    # Series that lack a setting would move the means without any ranking having moved.
    settings_held = table.groupby("series")["setting"].transform("nunique")
    table = table[settings_held == settings_held.max()]
    sound = table.groupby(["setting", "series"])["probability_reliable"].all()
    doubtful = set(sound[~sound].index.get_level_values("setting"))
    names = [f"{FLAG} {label}" if label in doubtful else label for label in labels]
    count = table["series"].nunique()
    subject = table["series"].iloc[0] if count == 1 else f"Means over {count:,} series"
    models = [(model, colour_of(view.sweep, model.name)) for model in view.sweep.models]
    figure, ((shares,), (ranks,)) = c.canvas(
        c.Heading("How the ranking moves between settings", subject, _doubt((~sound).sum(), sound.size)),
        2,
        height=1.9,
        left=1.2,
        gap=(0, 0.25),
        bottom=c.room_below(names),
        key=[c.line_key(title_of(m), colour, marker=_marker(i)) for i, (m, colour) in enumerate(models)],
    )
    for i, (model, colour) in enumerate(models):
        rows = table[table["model"] == model.name]
        means = rows.groupby("setting")[["probability", "rank"]].mean().reindex(labels).astype(float)
        for panel, column in ((shares, "probability"), (ranks, "rank")):
            panel.plot(means[column].to_numpy(), color=colour, marker=_marker(i), linewidth=2, clip_on=False)
    for panel in (shares, ranks):
        panel.set_xlim(-0.3, len(labels) - 0.7)
        c.rule(panel)
    shares.set(ylim=(0, None), xticks=[], ylabel="Probability")
    c.percent_ticks(shares.yaxis)
    ranks.set(
        ylim=(len(models) + 0.4, 0.6), yticks=range(1, len(models) + 1), ylabel="Rank", xlabel="Setting"
    )
    c.column_names(ranks, names)
    return figure


def _marker(model: int) -> str:
    return "os^DvPX*"[model % 8]
