"""The look that all figures share: heading, caution, key, panels and tick labels.

Layout is in inches and fixed, because matplotlib's own layout engines triple the time to draw a report.
"""

import io
import math
import textwrap
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, NamedTuple, ParamSpec, TypeVar

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_hex, to_rgb
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullLocator

from distpmcmc.data import Series
from distpmcmc.report.views import FitView, SeriesView
from distpmcmc.report.wording import FLAG, number, shortened

INK, MUTED, RULE, ALERT = "#1f2933", "#5b6770", "#e4e8eb", "#9a3412"
WIDTH = 7.6
CHARACTER = 0.075  # The room for one character of a label, in inches.

_STYLE: dict[Any, Any] = {
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "font.size": 9.5,
    "text.color": INK,
    "text.usetex": False,  # LaTeX would run what a series' name says.
    "text.parse_math": True,  # `literal` relies on it to undo its escapes.
    "axes.facecolor": "white",
    "axes.edgecolor": "#9aa5ad",
    "axes.labelcolor": INK,
    "axes.labelsize": 9.5,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.axisbelow": True,
    "axes.grid": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "lines.linewidth": 1.6,
}

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def styled(draw: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Draw in our style, and leave the caller's settings as they were."""

    @wraps(draw)
    def within_style(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        # Draws from a vague prior overflow now and then; what is not finite is left undrawn.
        with matplotlib.rc_context(_STYLE), np.errstate(all="ignore"):
            return draw(*args, **kwargs)

    return within_style


class Chart(Figure):
    """A figure that a notebook shows even though pyplot has never been imported."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


class Heading(NamedTuple):
    title: str
    subject: str
    caution: str = ""


def fit_heading(title: str, fit: FitView) -> Heading:
    caution = fit.fault and f"{fit.name}: {fit.fault}"
    return Heading(title, f"{shortened(fit.parent.name, 60)} · {fit.title}", caution)


def series_heading(title: str, view: SeriesView) -> Heading:
    return Heading(title, view.name, view.caution)


def literal(text: str, width: int = 100) -> str:
    """Users' text, on one line and kept from being read as a formula."""
    return shortened("".join(c if c.isprintable() else " " for c in text), width).replace("$", r"\$")


def canvas(
    heading: Heading,
    rows: int = 1,
    columns: int = 1,
    *,
    height: float = 2.8,
    key: Sequence[Artist] = (),
    left: float = 0.9,
    right: float = 0.25,
    top: float = 0.12,
    bottom: float = 0.58,
    gap: tuple[float, float] = (0.8, 0.7),
    widths: Sequence[float] | None = None,
    heights: Sequence[float] | None = None,
    blank: Callable[[int, int], bool] = lambda row, column: False,
) -> tuple[Figure, np.ndarray]:
    """A figure and its panels by (row, column), on average `height` high and `gap` (across, down) apart."""
    cautions = textwrap.wrap(f"{FLAG} {heading.caution}", 92) if heading.caution else []
    key_columns = _key_columns([len(str(entry.get_label())) for entry in key])
    key_height = 0.21 * math.ceil(len(key) / key_columns) + (0.08 if key else 0)
    above, below = 0.62 + 0.18 * len(cautions) + top, bottom + key_height
    total = above + rows * height + (rows - 1) * gap[1] + below
    figure = Chart(figsize=(WIDTH, total), facecolor="white")

    def write(text: str, down: float, **style: Any) -> None:
        figure.text(0.12 / WIDTH, 1 - down / total, literal(text), va="baseline", **style)

    write(heading.title, 0.27, size=12, weight="bold")
    write(heading.subject, 0.48, color=MUTED)
    for line, text in enumerate(cautions):
        write(text, 0.68 + 0.18 * line, color=ALERT, weight="bold", size=9)
    if key:
        figure.legend(handles=list(key), loc="lower center", ncols=key_columns, frameon=False, fontsize=9)

    width = (WIDTH - left - right - (columns - 1) * gap[0]) / columns
    grid = figure.add_gridspec(
        rows,
        columns,
        left=left / WIDTH,
        right=1 - right / WIDTH,
        top=1 - above / total,
        bottom=below / total,
        wspace=gap[0] / width,
        hspace=gap[1] / height,
        width_ratios=widths,
        height_ratios=heights,
    )
    panels = np.full((rows, columns), None, dtype=object)
    for row, column in np.ndindex(rows, columns):
        if not blank(row, column):
            panels[row, column] = panel = figure.add_subplot(grid[row, column])
            panel.tick_params(labelsize=8.5, length=3, color="#9aa5ad", labelcolor=MUTED)
            number_ticks(panel.xaxis, 6 if columns == 1 else 4)
            number_ticks(panel.yaxis, 6 if height > 1.5 else 3)
    return figure, panels


def _key_columns(lengths: Sequence[int]) -> int:
    """The columns for a key in the fewest rows that fit across the figure, from its labels' lengths."""
    for rows in range(1, len(lengths)):
        columns = np.array_split(lengths, math.ceil(len(lengths) / rows))
        if sum(0.58 + 0.068 * column.max() for column in columns) < WIDTH:
            return len(columns)
    return 1


def panel_per_name(
    heading: Heading, names: Sequence[str], key: Sequence[Artist], x_label: str = "", y_label: str = ""
) -> tuple[Figure, dict[str, Axes]]:
    """A titled panel for each name, three to a row, with the axis labels on the outer panels."""
    columns = 2 if len(names) == 4 else min(3, len(names))
    figure, grid = canvas(
        heading,
        math.ceil(len(names) / columns),
        columns,
        height=1.3,
        key=key,
        left=0.7,
        top=0.25,
        gap=(0.45, 0.7),
        blank=lambda row, column: row * columns + column >= len(names),
    )
    panels = dict(zip(names, grid.flat, strict=False))
    for i, (name, panel) in enumerate(panels.items()):
        panel.set_title(literal(name, 24), weight="bold")
        panel.set(xlabel=x_label * (i >= len(names) - columns), ylabel=y_label * (i % columns == 0))
    return figure, panels


def line_key(label: str, colour: str, **style: Any) -> Artist:
    return Line2D([], [], color=colour, label=_key_label(label), **style)


def point_key(label: str, colour: str = INK, marker: str = "o", **style: Any) -> Artist:
    return line_key(label, colour, linestyle="", marker=marker, **{"markersize": 4, **style})


def band_key(label: str, colour: str, **style: Any) -> Artist:
    return Patch(facecolor=colour, label=_key_label(label), **style)


def _key_label(label: str) -> str:
    # matplotlib drops an entry whose label starts with an underscore.
    return (" " if label.startswith("_") else "") + literal(label, 80)


def tint(colour: str, amount: float) -> str:
    """The colour moved towards white, or towards black if `amount` is negative."""
    mixed = np.array(to_rgb(colour)) * (1 - abs(amount)) + max(amount, 0)
    return to_hex((mixed[0], mixed[1], mixed[2]))


def rule(panel: Axes, axis: Any = "y") -> None:
    panel.grid(axis=axis, color=RULE, linewidth=0.8)


def number_ticks(axis: Axis, most: int, *, integer: bool = False) -> None:
    axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 5, 10], integer=integer))
    axis.set_major_formatter(FuncFormatter(lambda value, _: number(value, 6)))


def percent_ticks(axis: Axis) -> None:
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{100 * value:.3g}%"))


def log_scale(panel: Axes, which: str, low: float, high: float, most: int = 6) -> None:
    """Make the "x" or "y" axis logarithmic from `low` to `high`, labelled with plain numbers."""
    low, high = max(low, 1e-300), min(high, 1e300)
    if not low < high:
        low, high = low / 2, low * 2
    panel.set(**{f"{which}scale": "log"})
    panel.set(**{f"{which}lim": (low, high)})
    axis = panel.xaxis if which == "x" else panel.yaxis
    number_ticks(axis, most)
    axis.set_minor_locator(NullLocator())
    if high / low > 6:
        decades = 10.0 ** np.arange(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        for multiples in ([1, 2, 5], [1, 3], [1]):
            ticks = np.outer(decades, multiples).ravel()
            ticks = ticks[(ticks >= low) & (ticks <= high)]
            if ticks.size <= most:
                break
        axis.set_major_locator(FixedLocator(ticks[:: math.ceil(ticks.size / most)].tolist()))


def time_ticks(panel: Axes, series: Series, first: int, last: int, most: int = 8) -> None:
    """Lay the x axis out in the series' own times, from step `first` to step `last`."""
    start, end = series.axis.positions(np.array([first, last]))
    margin = (end - start) / 60
    panel.set_xlim(start - margin, end + margin)
    if isinstance(start, np.datetime64):
        locator = AutoDateLocator(minticks=3, maxticks=most + 3)
        panel.xaxis.set_major_locator(locator)
        panel.xaxis.set_major_formatter(ConciseDateFormatter(locator, usetex=False))
    else:
        number_ticks(panel.xaxis, most, integer=bool(end - start >= last - first))
        panel.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.12g}"))  # 1990, not 1,990
    panel.set_xlabel(literal(series.axis.title, 60))


def name_ticks(axis: Axis, names: Sequence[str], width: int = 30, **style: Any) -> None:
    axis.set_ticks(range(len(names)), [literal(name, width) for name in names], **style)
    axis.set_tick_params(length=0, labelcolor=INK, labelsize=9, pad=5)


def room_for(names: Sequence[str], width: int = 30) -> float:
    """The margin, in inches, that these tick labels need."""
    return 0.3 + CHARACTER * min(width, max(map(len, names)))


def column_names(panel: Axes, names: Sequence[str]) -> None:
    """Names along the x axis: level if they fit side by side, else slanted. See `room_below`."""
    slant = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if _crowded(names) else {}
    name_ticks(panel.xaxis, names, 22, **slant)


def room_below(names: Sequence[str]) -> float:
    return 0.35 + 0.6 * room_for(names, 22) if _crowded(names) else 0.6


def _crowded(names: Sequence[str]) -> bool:
    return len(names) * (min(22, max(map(len, names))) + 1) * CHARACTER > 4.6


def spaced(count: int, most: int) -> np.ndarray:
    """At most `most` indices spread evenly over range(count)."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def central_range(values: np.ndarray, tail: float = 0.005) -> tuple[float, float]:
    """The range of all but the outermost values. It is never empty."""
    values = values[np.isfinite(values)]
    low, high = np.quantile(values, [tail, 1 - tail]) if values.size else (0.0, 0.0)
    if high - low <= 1e-12 * abs(high):
        spread = abs(high) / 10 or 1.0
        low, high = low - spread, high + spread
    return float(low), float(high)
