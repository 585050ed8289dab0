"""The values that the models' columns take after the last count, from a table given for a forecast."""

from dataclasses import replace
from math import nan
from typing import Any

import numpy as np

from distpmcmc.data.auxiliary.columns import Placed, by_step
from distpmcmc.data.auxiliary.covariates import Covariates
from distpmcmc.data.cells.grid import is_missing, tidy_name
from distpmcmc.data.cells.origin import Origin
from distpmcmc.data.options import ReadOptions
from distpmcmc.data.series import Series
from distpmcmc.data.wording import listed, quoted
from distpmcmc.errors import InputError


def future_columns(source: Any, series: Series, options: ReadOptions | None = None) -> Series:
    """The series with its `columns` after the last step taken from a table, wherever that has a value."""
    names = tuple(series.columns)
    if not names:
        raise InputError(
            f"The models of series {quoted(series.name)} use no column, so --covariates has no use."
        )
    options = replace(options or ReadOptions(), term_columns=(), observed_columns=(), input_columns=names)
    axis, end = series.axis, len(series.values)
    # Under a year's name may lie only a part of the time, beside the month.
    time = (axis.column,) if axis.kind in ("step", "year") and axis.step % 1 == 0 else ()
    table = Covariates(Origin(source), options, time, tuple(series.labels))
    placed = table.placed(series.name, series.labels, axis, options)
    if not placed.columns:
        raise InputError(f"{table.label}: {options.lacks(names[0])} The columns are {table.shown}.")
    if not (placed.steps > end).any():
        raise table.unmatched(placed, f"a step after {axis.labels([end])[0]}")
    return _extended(series, placed, options)


def _extended(series: Series, table: Placed, options: ReadOptions) -> Series:
    end, start, columns = len(series.values), series.columns_start, {}
    for name, known in series.columns.items():
        steps = np.arange(end + 1, max(start + len(known), int(np.nanmax(table.steps)) + 1))
        column = columns[name] = np.pad(known, (0, steps[-1] - start + 1 - len(known)), constant_values=nan)
        if name not in table.columns:
            continue
        cells, levels = table.cells(name), series.levels.get(name, ())
        unknown = np.array([not is_missing(cell) and tidy_name(cell) not in levels for cell in cells])
        if levels and (unknown := unknown & (table.steps > end)).any():
            raise InputError(
                f"the fit knows only {listed(map(quoted, levels))} in column {quoted(name)}, and not "
                f"{table.entries.where(unknown, cells)}{table.label}."
            )
        later = by_step(name, [table], steps, levels or None, options)
        column[steps - start] = np.where(np.isnan(later), column[steps - start], later)
    return replace(series, columns=columns)
