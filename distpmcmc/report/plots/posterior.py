"""Figures of one fit's posterior: its margins, its pairs and its correlations with the path."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter1d

from distpmcmc.models import Prior
from distpmcmc.report.plots import canvas as c
from distpmcmc.report.views import FitView, NothingToShowError
from distpmcmc.report.wording import decimals, number

_MOST_PAIRED = 8  # More panels than this across the page cannot be read.
_MOST_TIMES = 150


def density(draws: np.ndarray, low: float, high: float, bins: int = 400) -> tuple[np.ndarray, np.ndarray]:
    """A Gaussian kernel estimate on (low, high), reflected there so that a prior's limit keeps its edge."""
    counts, edges = np.histogram(draws, bins, (low, high))
    width = (high - low) / bins
    spread = np.diff(np.quantile(draws, [0.25, 0.75]))[0] / 1.35
    bandwidth = 1.06 * spread * draws.size**-0.2  # Silverman's rule, on a scale that ignores the tails.
    smooth = gaussian_filter1d(counts / (draws.size * width), float(np.clip(bandwidth / width, 1, bins)))
    return (edges[:-1] + edges[1:]) / 2, smooth


def _draw_density(panel: Axes, x: np.ndarray, height: np.ndarray, colour: str) -> None:
    panel.fill_between(x, height, color=c.tint(colour, 0.7), linewidth=0)
    panel.plot(x, height, color=colour, linewidth=1.3)


@c.styled
def pairs(fit: FitView, parameters: Sequence[str] | None = None) -> Figure:
    chains = fit.free_chains(parameters)
    names = list(chains) if parameters else list(chains)[:_MOST_PAIRED]
    draws = np.array([chains[name].ravel() for name in names])
    count, limits = len(names), [c.central_range(row) for row in draws]
    cut = f" (the first {count} of {len(chains)} parameters)" if count < len(chains) else ""
    figure, panels = c.canvas(
        c.fit_heading(f"Joint posterior and correlations{cut}", fit),
        count,
        count,
        height=min(1.6, 5.6 / count),
        left=0.95,
        bottom=0.85,
        gap=(0.09, 0.09),
        blank=lambda row, column: column > row,
    )
    correlation = np.atleast_2d(np.corrcoef(draws))
    shown = c.spaced(draws.shape[1], 1500)
    for row, column in zip(*np.tril_indices(count), strict=True):
        panel = panels[row, column]
        if row == column:
            _draw_density(panel, *density(draws[row], *limits[row]), fit.colour)
            panel.set(ylim=(0, None), yticks=[])
            panel.spines["left"].set_visible(False)
        else:
            panel.plot(*draws[[column, row]][:, shown], ".", color=fit.colour, markersize=3, mew=0, alpha=0.3)
            panel.set_ylim(limits[row])
            _correlation_tile(figure, panels[row, row], panels[column, column], correlation[row, column])
        panel.set_xlim(limits[column])
        if row == count - 1:
            c.number_ticks(panel.xaxis, 3)
            panel.tick_params("x", labelrotation=45, labelsize=7.5)
            panel.set_xlabel(c.literal(names[column], 14), size=8.5)
        else:
            panel.set_xticks([])
        if column == 0:
            panel.tick_params("y", labelsize=7.5)
            panel.set_ylabel(c.literal(names[row], 14), size=8.5)
        else:
            panel.set_yticks([])
    figure.align_labels()
    return figure


def _correlation_tile(figure: Figure, under: Axes, beside: Axes, value: float) -> None:
    """Write a correlation in the grid's empty cell above one panel and to the right of another."""
    across, down = under.get_position(), beside.get_position()
    colour = colormaps["PuOr"](0.5 + 0.25 * np.nan_to_num(value))
    box = {"boxstyle": "round,pad=0.7", "facecolor": colour, "edgecolor": "none"}
    centre = (across.x0 + across.x1) / 2, (down.y0 + down.y1) / 2
    figure.text(*centre, decimals(value), ha="center", va="center", bbox=box)


@c.styled
def prior_posterior(fit: FitView, parameters: Sequence[str] | None = None) -> Figure:
    chains = fit.free_chains(parameters)
    key = [c.band_key("posterior", c.tint(fit.colour, 0.7)), c.line_key("prior", c.INK, linestyle="--")]
    heading = c.fit_heading("Prior against posterior", fit)
    figure, panels = c.panel_per_name(heading, list(chains), key, "Value", "Density")
    for name, panel in panels.items():
        _compare_with_prior(panel, chains[name].ravel(), fit.state_space.priors[name], fit.colour)
    return figure


def _compare_with_prior(panel: Axes, draws: np.ndarray, prior: Prior, colour: str) -> None:
    # Positive parameters whose draws or prior span decades are shown as densities of their logarithm.
    central = prior.ppf([0.02, 0.98])
    log = prior.support[0] >= 0 and draws.min() > 0 and prior.family != "uniform"
    if log:
        draws, central = np.log(draws), np.log(central)
    support = np.log(prior.support) if log else prior.support
    low, high = c.central_range(draws, 0.002)
    width = high - low
    low, high = max(low - width / 6, support[0]), min(high + width / 6, support[1])
    x, height = density(draws, low, high)
    _draw_density(panel, np.exp(x) if log else x, height, colour)

    if max(high, central[1]) - min(low, central[0]) < 8 * width:
        low, high = min(low, central[0]), max(high, central[1])
    x = np.linspace(low, high, 300)
    prior_height = np.exp(prior.logpdf(np.exp(x)) + x if log else prior.logpdf(x))
    panel.plot(np.exp(x) if log else x, prior_height, "--", color=c.INK, linewidth=1.2, clip_on=False)
    peak = prior_height[np.isfinite(prior_height)].max(initial=0)
    if peak < height.max() / 50:
        times = number(np.ptp(central) / np.ptp(c.central_range(draws, 0.02)), 1)
        panel.set_title(f"prior {times} × wider", loc="right", size=7.5, color=c.MUTED)
    panel.set(ylim=(0, 1.08 * max(peak, height.max(), 1e-300)), yticks=[])
    panel.spines["left"].set_visible(False)
    if log:
        c.log_scale(panel, "x", np.exp(low), np.exp(high), 4)
    else:
        panel.set_xlim(low, high)
        c.number_ticks(panel.xaxis, 3)


@c.styled
def correlations(fit: FitView) -> Figure:
    fit.need_paths()
    paths = fit.tree["latent"]["log_abundance"]
    if paths.sizes["draw"] < 2:
        raise NothingToShowError(f"{fit.name} has too few paths for their correlations.")
    steps = 1 + c.spaced(len(fit.series.values), _MOST_TIMES)
    names, kept = fit.state_space.free, paths["draw"].to_numpy()
    states = paths.sel(time=steps).to_numpy().reshape(-1, steps.size).T
    matrix = np.corrcoef([*states, *(fit.chains[name][:, kept].ravel() for name in names)])

    # The path takes a fixed width however long it is, which leaves each parameter room for its name.
    span = max(20, len(names))
    edges = np.concatenate([np.linspace(0, span, steps.size + 1), span + 1 + np.arange(len(names))])
    centres = (edges[:-1] + edges[1:]) / 2
    marked = c.spaced(steps.size, 6)[:-1]
    labels = [c.literal(label, 16) for label in [*fit.series.axis.labels(steps[marked]), *names]]
    ticks = [*centres[marked], *centres[steps.size :]]
    room = c.room_for(labels)
    heading = c.fit_heading("Posterior correlations of the path and the parameters", fit)
    figure, ((panel, scale),) = c.canvas(
        heading, 1, 2, height=5, left=room + 0.25, right=0.85, bottom=room + 0.2, gap=(0.2, 0), widths=(30, 1)
    )
    mesh = panel.pcolormesh(edges, edges, matrix, cmap="PuOr", vmin=-1, vmax=1, rasterized=True)
    panel.axhline(span, color=c.INK, linewidth=0.8)
    panel.axvline(span, color=c.INK, linewidth=0.8)
    panel.set_xticks(ticks, labels, rotation=90)
    panel.set_yticks(ticks, labels)
    label = "Log abundance at each time, then the parameters"
    panel.set(xlabel=label, ylabel=label, ylim=(edges[-1], 0))
    panel.spines[:].set_visible(False)
    figure.colorbar(mesh, cax=scale, label="Correlation", ticks=[-1, -0.5, 0, 0.5, 1]).outline.set_linewidth(
        0
    )
    return figure
