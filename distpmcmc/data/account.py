"""The notes that say what was read. They hold only what is certain: a doubt is a warning."""

from collections import Counter
from dataclasses import replace

import numpy as np

from distpmcmc.data.cells.names import log_base
from distpmcmc.data.options import ReadOptions
from distpmcmc.data.roles.entries import Extraction
from distpmcmc.data.series import Series
from distpmcmc.data.wording import counted, listed, quoted


def account(
    content: Extraction, series: list[Series], skipped: int, rounded: list[str], options: ReadOptions
) -> list[str]:
    """The columns' roles, the series, and what was done to the numbers."""
    has_commas = not options.decimal and any("," in cell for one in content.entries for cell in one.values)
    base = log_base(content.entries[0].quantity) or "e" if content.entries else None
    sparse = [one.name for one in series if np.isnan(one.values).mean() > 0.5]
    decimal_commas, fill = content.decimal == "comma", options.fill_covariates
    relative = options.se_scale == "abundance"
    applying = {
        "Commas in numbers are read as decimal marks, and points as thousands (--decimal).": decimal_commas,
        "Commas in numbers are read as separating thousands (--decimal).": has_commas and not decimal_commas,
        f"Values are logarithms to base {base}.": options.log_scale and base,
        f"{options.offset:g} is added to every value.": options.offset,
        "Zeros are read as missing.": options.zeros == "missing",
        "Each standard error is divided by its value, to give that of the log.": relative,
        f"Rows with one time are replaced by their {options.repeated}.": options.repeated in ("sum", "mean"),
        f"Any gaps in covariates are filled ({fill}).": fill and options.model_columns,
        f"Times are moved to the nearest step in {listed(map(quoted, rounded))}.": rounded,
        f"Most steps are missing in {listed(map(quoted, sparse))}.": sparse,
    }
    remarks = [*filter(None, content.notes), *(note for note, applies in applying.items() if applies)]
    return [f"{content.summary}.", *_overview(series, skipped, options), *remarks]


def _overview(series: list[Series], skipped: int, options: ReadOptions) -> list[str]:
    if len(series) == 1 and not skipped:
        return [f"{_described(series[0], options)}."]
    tally = f"{len(series):,} series read" + (f" and {skipped:,} skipped" if skipped else "")
    if len(series) <= 5:
        return [f"{tally}.", *(f"{one.name}: {_described(one, options)}." for one in series)]
    lengths = [len(one.values) for one in series]
    gaps = [int(np.isnan(one.values).sum()) for one in series]
    spacings = Counter(one.axis.spacing for one in series).most_common()
    least, greatest = np.transpose([one.extremes for one in series])
    span = ""
    if len({one.axis.kind for one in series}) == 1:
        first = min(series, key=lambda one: one.axis.start)
        last = max(series, key=lambda one: one.axis.start + (len(one.values) - 1) * one.axis.step)
        span = f", {first.axis.labels([1])[0]} to {last.axis.labels([len(last.values)])[0]}"
    return [
        f"{tally}: {min(lengths):,} to {max(lengths):,} steps long{span}; "
        f"{listed(f'{count:,} {spacing}' for spacing, count in spacings)}; "
        f"{np.count_nonzero(gaps):,} with gaps ({counted(sum(gaps), 'missing step')}); "
        f"values from {np.fmin.reduce(least):.6g} to {np.fmax.reduce(greatest):.6g}."
    ]


def _described(series: Series, options: ReadOptions) -> str:
    if options.needs_abundance or len(options.observed_columns) < 2:
        return series.describe()
    own = {name: series.columns[name][: len(series.values)] for name in options.observed_columns}
    return ". ".join(f"{quoted(name)}: {replace(series, values=one).describe()}" for name, one in own.items())
