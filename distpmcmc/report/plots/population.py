"""Figures of the population itself: its path, its growth, its future and the errors about them."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri

from distpmcmc.analysis.forecast import AVERAGE
from distpmcmc.data import Series
from distpmcmc.report.plots import canvas as c
from distpmcmc.report.views import FitView, NothingToShowError, SeriesView
from distpmcmc.report.wording import number, percent

# An equilibrium is marked if at least this share of the posterior has one.
_WORTH_MARKING = 0.05


def _wants_log(series: Series) -> bool:
    """Whether a linear axis would press the series' low values flat."""
    return bool(0 < np.nanmin(series.values) < np.nanmax(series.values) / 100)


def _dot_size(series: Series) -> float:
    return float(np.clip(36 / np.sqrt(len(series.values)), 1.2, 4.5))


def _observations(panel: Axes, series: Series, floor: float | None) -> list[Artist]:
    """Plot the data. On a log axis, which starts at `floor`, zeros are marked along the bottom."""
    times = series.axis.positions(np.arange(1, len(series.values) + 1))
    zero = (series.values == 0) & (floor is not None)
    dots: dict[str, Any] = {
        "color": c.INK,
        "markersize": _dot_size(series),
        "markeredgewidth": 0,
        "zorder": 4,
    }
    drawn = panel.plot(times[~zero], series.values[~zero], "o", clip_on=False, **dots)
    if zero.any():
        drawn += panel.plot(times[zero], np.full(zero.sum(), floor), "v", clip_on=False, **dots)
    return list(drawn)


def _observed_key(series: Series, log: bool) -> list[Artist]:
    zeros = [c.point_key("observed zero", marker="v")] if log and (series.values == 0).any() else []
    return [c.point_key("observed"), *zeros]


@c.styled
def states(fit: FitView, log: bool | None = None) -> Figure:
    fit.need_paths()
    table, series = fit.table("states"), fit.series
    log = _wants_log(series) if log is None else log
    band, line = c.tint(fit.colour, 0.75), fit.colour
    true = table["true_abundance"].dropna() if "true_abundance" in table else []
    key = [*_observed_key(series, log), c.line_key("posterior mean", line), c.band_key("95% interval", band)]
    key += [c.line_key("true abundance", c.INK, linestyle="--", linewidth=1)] * bool(len(true))
    figure, ((panel,),) = c.canvas(c.fit_heading("Observed and estimated abundance", fit), key=key)

    times = series.axis.positions(table["t"].to_numpy())
    panel.fill_between(times, table["q025"], table["q975"], color=band, linewidth=0)
    panel.plot(times, table["mean"], color=line, linewidth=2)
    if len(true):
        panel.plot(times, true, "--", color=c.INK, linewidth=1)
    # The band over a long gap can be so wide that the data would vanish under it.
    highest = np.nanmax(series.values)
    high = 1.05 * np.clip(table["q975"].max(), highest, highest * (30 if log else 3))
    lowest = series.values[series.values > 0].min()
    low = np.clip(table["q025"].min(), lowest / 30, lowest) / 1.1 if log else 0
    if log:
        c.log_scale(panel, "y", low, high)
    panel.set(ylim=(low, high), ylabel=c.literal(fit.parent.quantity))
    _observations(panel, series, low if log else None)
    for symbol, draws in zip("KC", fit.equilibria, strict=True):
        if np.isfinite(draws).mean() > 0.5 and low < (level := np.nanmedian(draws)) < high:
            panel.axhline(level, color=c.MUTED, linestyle=":", linewidth=1)
            panel.text(1.005, level, symbol, transform=panel.get_yaxis_transform(), va="center")
    c.time_ticks(panel, series, 1, len(series.values))
    c.rule(panel)
    return figure


def _growth_quantiles(fit: FitView, abundance: np.ndarray) -> np.ndarray:
    """The 2.5%, 50% and 97.5% points of the expected growth rate at each abundance."""
    params = {name: draws.ravel()[c.spaced(draws.size, 2000), None] for name, draws in fit.chains.items()}
    x = np.log(abundance)
    rates = np.atleast_2d(fit.state_space.transition(x, params) - x)
    return np.quantile(np.nan_to_num(rates, nan=-1e300), [0.025, 0.5, 0.975], axis=0, method="nearest")


@c.styled
def growth(fit: FitView, *, rivals: bool = False) -> Figure:
    series, log = fit.series, _wants_log(fit.series)
    positive = np.where(series.values > 0, series.values, np.nan)
    low, high = np.nanmin(positive) / 2, np.nanmax(positive) * 1.1
    others = [other for other in fit.parent.ranked if rivals and other is not fit and other.has_draws]
    band = c.tint(fit.colour, 0.78)
    key = [
        c.point_key("observed change", c.MUTED),
        c.line_key(fit.title if others else "posterior median", fit.colour, linewidth=2.4),
        c.band_key(f"{fit.name}: 95% interval", band),
        *(c.line_key(other.flagged(other.title), other.colour, linewidth=1.1) for other in others),
    ]
    marks = []
    for symbol, marker, draws in zip("KC", "Ds", fit.equilibria, strict=True):
        if (share := np.isfinite(draws).mean()) >= _WORTH_MARKING:
            lower, level, upper = np.nanquantile(draws, [0.025, 0.5, 0.975], method="nearest")
            marks.append((symbol, marker, lower, level, upper))
            key.append(c.point_key(f"{symbol} ≈ {number(level)} (P = {percent(share)})", marker=marker))
            if low / 20 < level < high * 3:
                low, high = min(low, level / 1.5), max(high, level * 1.15)
    heading = c.fit_heading("Growth rate against abundance", fit)
    if others:
        heading = c.series_heading(heading.title, fit.parent)
    figure, ((panel,),) = c.canvas(heading, key=key)

    abundance = np.geomspace(low, high, 150) if log else np.linspace(min(low, high / 100), high, 150)
    lower, median, upper = _growth_quantiles(fit, abundance)
    changes = np.diff(np.log(positive))
    panel.fill_between(abundance, lower.clip(-1e6, 1e6), upper.clip(-1e6, 1e6), color=band, linewidth=0)
    panel.axhline(0, color=c.MUTED, linewidth=0.8)
    panel.plot(positive[:-1], changes, "o", color=c.MUTED, alpha=0.65, markersize=_dot_size(series), mew=0)
    for other in others:
        panel.plot(abundance, _growth_quantiles(other, abundance)[1], color=other.colour, linewidth=1.1)
    panel.plot(abundance, median, color=fit.colour, linewidth=2.4)
    for symbol, marker, start, level, end in marks:
        panel.plot([start, min(end, 2 * high)], [0, 0], color=c.INK, linewidth=2, solid_capstyle="butt")
        panel.plot(level, 0, marker, color=c.INK, markeredgecolor="white", markersize=8)
        panel.annotate(symbol, (level, 0), (0, 8), textcoords="offset points", ha="center", weight="bold")

    within = (abundance >= np.nanmin(positive)) & (abundance <= np.nanmax(positive))
    shown = np.concatenate([changes, lower[within], upper[within], [-0.01, 0.01]])
    shown = shown[np.abs(shown) < 50]
    margin = 0.08 * np.ptp(shown)
    if log:
        c.log_scale(panel, "x", low, high, 8)
    panel.set(xlim=(low if log else 0, high), ylim=(shown.min() - margin, shown.max() + margin))
    panel.set(xlabel=c.literal(fit.parent.quantity), ylabel="Change in log abundance per step")
    return figure


@c.styled
def forecast(view: SeriesView, model: str | None, steps: int | None, threshold: float | None) -> Figure:
    by_model = dict(iter(view.forecast(steps, threshold).groupby("model", sort=False)))
    fits = [fit for fit in view.ranked if fit.name in by_model]
    if model is None and len(fits) > 1 and AVERAGE in by_model:
        heading = c.series_heading("Forecast, averaged over the models by their probabilities", view)
        main, colour, label = by_model[AVERAGE], c.INK, "model average"
    else:
        fit = view.fit(model)
        if fit.name not in by_model:
            raise NothingToShowError(f"{fit.name} has no draws to forecast from.")
        heading = c.fit_heading("Forecast", fit)
        main, colour, label, fits = by_model[fit.name], fit.colour, f"{fit.name}: median", []
    series, level = view.series, float(main["threshold"].iloc[0])
    outer, inner = c.tint(colour, 0.88), c.tint(colour, 0.72)
    key = [*_observed_key(series, True), c.line_key(label, colour, linewidth=2.4)]
    key += [c.band_key("50% interval", inner), c.band_key("95% interval", outer)]
    key += [c.line_key("threshold", c.MUTED, linestyle="--", linewidth=1)]
    key += [c.line_key(fit.flagged(fit.title), fit.colour, linewidth=1.2) for fit in fits]
    figure, ((future,), (risk,)) = c.canvas(heading, 2, height=2.05, heights=(3, 1.7), key=key, gap=(0, 0.9))

    # A fan that has exploded or died out is cut off, so that the data stay legible.
    lowest, highest = series.values[series.values > 0].min(), np.nanmax(series.values)
    low = min(np.clip(main["q025"].min(), lowest / 100, lowest), level) / 1.5
    high = max(np.clip(main["q975"].max(), highest, highest * 100), level) * 1.5
    times = series.axis.positions(main["t"].to_numpy())
    fan = main[["q025", "q25", "median", "q75", "q975"]].clip(low / 10, high * 10)
    future.fill_between(times, fan["q025"], fan["q975"], color=outer, linewidth=0)
    future.fill_between(times, fan["q25"], fan["q75"], color=inner, linewidth=0)
    marker = "o" if len(main) == 1 else ""
    for fit in fits:
        rows, style = by_model[fit.name], {"color": fit.colour, "linewidth": 1.2, "marker": marker}
        future.plot(times, rows["median"].clip(low / 10, high * 10), **style)
        risk.plot(times, rows["quasi_extinction"], **style)
    future.plot(times, fan["median"], color=colour, linewidth=2.4, marker=marker)
    risk.plot(times, main["quasi_extinction"], color=colour, linewidth=2.4, marker=marker)

    c.log_scale(future, "y", low, high, 7)
    _observations(future, series, low)
    future.axhline(level, color=c.MUTED, linestyle="--", linewidth=1)
    future.set_ylabel(c.literal(view.quantity))
    last = len(series.values)
    c.time_ticks(future, series, 1, last + len(main))
    c.time_ticks(risk, series, last, last + len(main))
    risk.set_title(
        f"Quasi-extinction: the chance of having fallen to {number(level)} or below", weight="bold"
    )
    risk.set(ylim=(0, min(1.02, max(0.01, risk.get_ylim()[1]))), ylabel="Probability")
    c.percent_ticks(risk.yaxis)
    c.rule(future)
    c.rule(risk)
    return figure


@c.styled
def residuals(fit: FitView) -> Figure:
    table = fit.table("residuals").dropna(subset="residual")
    values = table["residual"].to_numpy(float).clip(-8, 8)
    band = c.tint(fit.colour, 0.86)
    figure, ((course, quantiles),) = c.canvas(
        c.fit_heading("One-step-ahead residuals", fit),
        columns=2,
        height=2.1,
        widths=(2, 1),
        left=0.7,
        key=[c.point_key("residual", fit.colour), c.band_key("where 95% should lie", band)],
    )
    dots = {"color": fit.colour, "markersize": _dot_size(fit.series), "markeredgewidth": 0}
    reach = 1.08 * np.abs(values).max(initial=2.8)
    course.axhspan(-1.96, 1.96, color=band, linewidth=0)
    course.axhline(0, color=c.MUTED, linewidth=0.8)
    course.plot(fit.series.axis.positions(table["t"].to_numpy()), values, "o", **dots)
    course.set(ylim=(-reach, reach), ylabel="Residual (standard deviations)")
    c.time_ticks(course, fit.series, 1, len(fit.series.values), 5)
    quantiles.axline((0, 0), slope=1, color=c.MUTED, linewidth=0.8)
    quantiles.plot(ndtri((np.arange(values.size) + 0.5) / values.size), np.sort(values), "o", **dots)
    quantiles.set(
        xlim=(-reach, reach), ylim=(-reach, reach), xlabel="Normal quantile", ylabel="Sorted residual"
    )
    return figure


@c.styled
def bound(fit: FitView) -> Figure:
    table = fit.table("bound", draws=50, particles=128)  # An eighth of the table's default work.
    colours = {"filtering": c.tint(fit.colour, -0.5), "smoothing": fit.colour}
    errors = [kind for kind in colours if f"{kind}_rmse" in table and table[f"{kind}_rmse"].notna().any()]
    key = [
        c.line_key("filtering bound (data so far)", colours["filtering"], linestyle="--"),
        c.line_key("smoothing bound (all data)", colours["smoothing"]),
        *(c.line_key(f"{kind} RMSE against the truth", colours[kind], linestyle=":") for kind in errors),
    ]
    figure, ((panel,),) = c.canvas(c.fit_heading("Bayesian Cramér-Rao lower bound", fit), height=2, key=key)
    times = fit.series.axis.positions(table["t"].to_numpy())
    panel.plot(times, table["filtering_bound"], "--", color=colours["filtering"])
    panel.plot(times, table["smoothing_bound"], color=colours["smoothing"])
    for kind in errors:
        panel.axhline(table[f"{kind}_rmse"].iloc[0], color=colours[kind], linestyle=":")
    panel.set(ylim=(0, 1.1 * panel.get_ylim()[1]), ylabel="Error in log abundance (sd)")
    c.time_ticks(panel, fit.series, 1, len(fit.series.values))
    c.rule(panel)
    return figure
