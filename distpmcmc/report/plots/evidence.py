"""Figures that weigh the models of one series against each other."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from distpmcmc.report.plots import canvas as c
from distpmcmc.report.views import NothingToShowError, SeriesView
from distpmcmc.report.wording import percent, ratio, with_error

DOUBT_HATCH = "////"


def _need_rivals(view: SeriesView) -> None:
    if len(view.compared) < 2:
        raise NothingToShowError("A comparison needs the evidence of at least two models.")


def bar_rows(panel: Axes, names: Sequence[str]) -> None:
    """Make the y axis a list of names, read from the top."""
    c.name_ticks(panel.yaxis, names)
    panel.set_ylim(len(names) - 0.4, -0.6)
    panel.spines["left"].set_visible(False)
    c.rule(panel, "x")


@c.styled
def probabilities(view: SeriesView) -> Figure:
    _need_rivals(view)
    fits = view.ranked
    names = [fit.flagged(fit.title) for fit in fits]
    figure, ((bars, factors),) = c.canvas(
        c.series_heading("Model probabilities and Bayes factors", view),
        columns=2,
        height=0.36 * len(fits) + 0.2,
        left=c.room_for(names),
        bottom=0.75,
        gap=(0.45, 0),
    )
    for row, fit in enumerate(fits):
        found = fit.evidence
        if not np.isfinite(fit.probability):
            bars.text(0.01, row, f"no evidence: {fit.fault}", va="center", color=c.ALERT)
            continue
        error = 2 * np.nan_to_num(found["probability_se"], posinf=1)
        hatch = DOUBT_HATCH if fit.fault else None
        bars.barh(row, fit.probability, 0.66, color=fit.colour, hatch=hatch, edgecolor="white", linewidth=0)
        low, high = np.clip([fit.probability - error, fit.probability + error], 0, 1)
        bars.plot([low, high], [row, row], color=c.INK, linewidth=1.1)
        bars.text(high + 0.02, row, percent(fit.probability), va="center")

        factor, error = found["log_bayes_factor"], 2 * found["log_bayes_factor_se"]
        factors.plot([0, factor], [row, row], color=c.tint(fit.colour, 0.6), linewidth=2.5)
        face = "white" if fit.fault else fit.colour
        factors.plot(factor, row, "o", color=fit.colour, markerfacecolor=face, markersize=8)
        factors.plot([factor - error, factor + error], [row, row], color=c.INK, linewidth=1.1)
    bar_rows(bars, names)
    bars.set(xlim=(0, 1.25), xticks=[0, 0.25, 0.5, 0.75, 1], xlabel="Probability\n± 2 standard errors")
    bars.spines["bottom"].set_bounds(0, 1)
    c.percent_ticks(bars.xaxis)
    bar_rows(factors, [""] * len(fits))
    factors.set_xlabel("Log Bayes factor against the best\n± 2 standard errors")
    factors.margins(x=0.08)
    return figure


@c.styled
def bayes_factors(view: SeriesView) -> Figure:
    _need_rivals(view)
    fits = view.compared
    order = [fit.name for fit in fits]
    table = view.results.bayes_factors(**view.filters)
    factors, errors = (
        table.pivot(index="model", columns="against", values=column).loc[order, order].to_numpy(float)
        for column in ("log_bayes_factor", "se")
    )
    names, columns = [fit.flagged(fit.title) for fit in fits], [fit.flagged(fit.name) for fit in fits]
    figure, ((panel,),) = c.canvas(
        c.series_heading("Bayes factor for each row's model against each column's", view),
        height=0.52 * len(fits),
        left=c.room_for(names),
        bottom=c.room_below(columns),
    )
    # The colours saturate at a factor of about 150, conventionally very strong evidence.
    shade = np.clip(np.nan_to_num(factors) / 5, -1, 1)
    panel.pcolormesh(*[np.arange(len(fits) + 1) - 0.5] * 2, shade, cmap="PuOr", vmin=-2.2, vmax=2.2, ec="w")
    for row, column in np.ndindex(factors.shape):
        if row != column:
            panel.text(column, row - 0.02, ratio(factors[row, column]), ha="center", weight="bold")
            note = with_error(factors[row, column], errors[row, column])
            panel.text(column, row + 0.3, note, ha="center", size=min(8, 40 / len(fits)))
    matrix_axes(panel, names, columns)
    panel.set_xlabel("Small print: the natural logarithm ± its standard error", color=c.MUTED)
    return figure


def matrix_axes(panel: Axes, rows: Sequence[str], columns: Sequence[str]) -> None:
    c.name_ticks(panel.yaxis, rows)
    c.column_names(panel, columns)
    panel.set_ylim(len(rows) - 0.5, -0.5)
    panel.spines[:].set_visible(False)
