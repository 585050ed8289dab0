"""Figures that check the sampler: traces, autocorrelation, Geweke's score and the effect of particles."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from distpmcmc.analysis.geweke import MIN_DRAWS, acf, geweke_by_length
from distpmcmc.models.state_space import POSITIVE_PARAMETERS
from distpmcmc.report.plots import canvas as c
from distpmcmc.report.views import FitView, NothingToShowError

_TRACE_POINTS = 500  # About one to a pixel.
_MOST_KEYED_CHAINS = 8


def _chain_colours(fit: FitView) -> list[str]:
    count = fit.tree["posterior"].sizes["chain"]
    return [c.tint(fit.colour, amount) for amount in np.linspace(-0.6, 0.55, count)]


def _chain_key(colours: Sequence[str]) -> list[Artist]:
    if len(colours) > _MOST_KEYED_CHAINS:
        return [c.line_key(f"one line for each of {len(colours)} chains", colours[len(colours) // 2])]
    return [c.line_key(f"chain {chain}", colour) for chain, colour in enumerate(colours)]


def _trace(panel: Axes, x: np.ndarray, y: np.ndarray, colours: Sequence[str], log: bool) -> None:
    shown = c.spaced(y.shape[1], _TRACE_POINTS)
    for chain, colour in enumerate(colours):
        panel.plot(x[chain, shown], y[chain, shown], color=colour, linewidth=0.5, alpha=0.85)
    low, high = c.central_range(np.log(y) if log else y, 0.001)
    low, high = low - (high - low) / 12, high + (high - low) / 12
    if log:
        c.log_scale(panel, "y", np.exp(low), np.exp(high), 3)
    else:
        panel.set_ylim(low, high)
    panel.margins(x=0)


@c.styled
def traces(fit: FitView, parameters: Sequence[str] | None = None) -> Figure:
    kept = fit.free_chains(parameters) | {"log-likelihood": fit.tree["sample_stats"]["loglik"].to_numpy()}
    colours = _chain_colours(fit)
    has_warmup = "warmup_posterior" in fit.tree.children
    figure, panels = c.canvas(
        c.fit_heading("Traces through the three stages" if has_warmup else "Traces (no warm-up kept)", fit),
        len(kept),
        1 + has_warmup,
        height=0.82,
        left=0.95,
        top=0.22,
        gap=(0.62, 0.14),
        widths=(1, 1.15) if has_warmup else None,
        key=_chain_key(colours),
    )
    for row, (name, draws) in zip(panels, kept.items(), strict=True):
        numbers = np.broadcast_to(np.arange(1, draws.shape[1] + 1), draws.shape)
        _trace(row[-1], numbers, draws, colours, name in POSITIVE_PARAMETERS)
        row[0].set_ylabel(c.literal(name, 14), size=8.5)
        row[0].yaxis.set_label_coords(-0.25 if has_warmup else -0.11, 0.5)
    if has_warmup:
        _warmup(fit, dict(zip(kept, panels[:, 0], strict=True)), colours)
    for panel in panels[:-1].flat:
        panel.set_xticks([])
    panels[0, -1].set_title("3 Adaptive sampling", weight="bold", size=9)
    panels[-1, -1].set_xlabel("Kept draw")
    return figure


def _warmup(fit: FitView, panels: dict[str, Axes], colours: Sequence[str]) -> None:
    draws, stats = fit.tree["warmup_posterior"], fit.tree["warmup_sample_stats"]
    iteration, stage = stats["iteration"].to_numpy(), stats["stage"].to_numpy()
    end = iteration[np.isfinite(iteration)].max(initial=1)
    boundary = np.median(np.where(stage == 1, iteration, 0).max(axis=1, initial=0))
    for name, panel in panels.items():
        values = (stats["loglik"] if name == "log-likelihood" else draws[name]).to_numpy()
        _trace(panel, iteration, values, colours, name in POSITIVE_PARAMETERS)
        panel.axvspan(0, boundary, color="#eef1f3", linewidth=0, zorder=0)
        panel.axvline(boundary, color=c.INK, linestyle=":", linewidth=1)
        panel.set_xlim(0, end)
    first, *_, last = panels.values()
    first.set_title("1 Annealing (grey)", weight="bold", size=9)
    first.set_title("2 Burn-in", loc="right", weight="bold", size=9)
    last.set_xlabel("Warm-up iteration")


def _acf_lines(panel: Axes, chains: Sequence[np.ndarray], colours: Sequence[str], max_lag: int) -> None:
    for chain, colour in zip(chains, colours, strict=True):
        panel.plot(acf(chain, max_lag), color=colour, linewidth=1.1)
    panel.axhline(0, color=c.MUTED, linewidth=0.8)
    panel.set(xlim=(0, max_lag), ylim=(min(-0.15, panel.get_ylim()[0]), 1.03), yticks=[0, 0.5, 1])


def _geweke_lines(panel: Axes, chains: Sequence[np.ndarray], colours: Sequence[str]) -> None:
    panel.axhspan(-2, 2, color=c.RULE, linewidth=0)
    for chain, colour in zip(chains, colours, strict=True):
        panel.plot(*geweke_by_length(chain), "o-", color=colour, linewidth=1, markersize=2.5)
    reach = max(3.5, *np.abs(panel.get_ylim()))
    panel.set_ylim(-reach, reach)
    c.number_ticks(panel.yaxis, 4)
    c.number_ticks(panel.xaxis, 3, integer=True)


@c.styled
def autocorrelation(fit: FitView, parameters: Sequence[str] | None = None, max_lag: int = 40) -> Figure:
    chains, colours = fit.free_chains(parameters), _chain_colours(fit)
    heading = c.fit_heading("Autocorrelation of the draws", fit)
    figure, panels = c.panel_per_name(
        heading, list(chains), _chain_key(colours), "Lag (draws)", "Correlation"
    )
    for name, panel in panels.items():
        _acf_lines(panel, list(chains[name]), colours, max_lag)
    return figure


@c.styled
def geweke(fit: FitView, parameters: Sequence[str] | None = None) -> Figure:
    chains, colours = fit.free_chains(parameters), _chain_colours(fit)
    if fit.tree["posterior"].sizes["draw"] < MIN_DRAWS:
        raise NothingToShowError(f"Geweke's score needs at least {MIN_DRAWS} draws.")
    heading = c.fit_heading("Geweke's score as the chains grow", fit)
    key = [*_chain_key(colours), c.band_key("within ± 2", c.RULE)]
    figure, panels = c.panel_per_name(heading, list(chains), key, "Chain length (draws)", "z")
    for name, panel in panels.items():
        _geweke_lines(panel, list(chains[name]), colours)
    return figure


@c.styled
def acceptance(fits: Sequence[FitView], parameter: str | None = None) -> Figure:
    """`fits` are one series and model under each setting."""
    drawn = [fit for fit in fits if fit.has_draws]
    if len(drawn) < 2:
        raise NothingToShowError("This needs draws under at least two settings.")
    particles = {fit: float(fit.tree["sample_stats"]["particles"].mean()) for fit in drawn}
    drawn.sort(key=particles.__getitem__)
    free = drawn[0].free_chains()
    parameter = parameter or ("obs_var" if "obs_var" in free else next(iter(free)))
    colours = [to_hex(colormaps["viridis"](x)) for x in np.linspace(0.88, 0, len(drawn))]
    labels = [fit.flagged(fit.parent.setting.label) for fit in drawn]
    doubtful = sum(bool(fit.fault) for fit in fits)
    figure, ((rates,), (lags,), (scores,)) = c.canvas(
        c.Heading(
            "Mixing against the number of particles",
            f"{drawn[0].series.name} · {drawn[0].title}",
            f"Unconverged, unreliable or unfinished: {doubtful} of {len(fits)} settings" if doubtful else "",
        ),
        3,
        height=1.6,
        key=[c.line_key(label, colour) for label, colour in zip(labels, colours, strict=True)],
    )
    counts = [particles[fit] for fit in drawn]
    shares = [float(fit.tree["sample_stats"]["acceptance_rate"].mean()) for fit in drawn]
    rates.plot(counts, shares, color=c.MUTED, linewidth=1)
    rates.scatter(counts, shares, c=colours, zorder=3)
    c.log_scale(rates, "x", counts[0] / 1.3, counts[-1] * 1.3, 9)
    rates.set(ylim=(0, 1.15 * max(*shares, 0.01)), xlabel="Particles", ylabel="Acceptance rate")
    c.percent_ticks(rates.yaxis)
    c.rule(rates)
    # A setting may fix the parameter; its constant draws then leave no line.
    drawn[0].free_chains([parameter])
    first_chains = [fit.chains.get(parameter, np.zeros((1, 1)))[0] for fit in drawn]
    _acf_lines(lags, first_chains, colours, int(np.clip(first_chains[0].size // 20, 10, 200)))
    lags.set(xlabel="Lag (draws of the first chain)", ylabel=c.literal(f"ACF of {parameter}", 24))
    _geweke_lines(scores, first_chains, colours)
    scores.set(xlabel="Chain length (draws)", ylabel=c.literal(f"Geweke's z of {parameter}", 24))
    return figure
