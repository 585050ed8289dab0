"""The columns that models name, as one number a step: covariates, inputs and what a Model class observes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from math import nan
from typing import NamedTuple

import numpy as np

from distpmcmc.data.cells.grid import is_missing, tidy_name
from distpmcmc.data.cells.names import as_term, role_of, subject_of, words_of
from distpmcmc.data.cells.table import Column
from distpmcmc.data.cells.times import MONTHS
from distpmcmc.data.doubts import Doubt, Remedy
from distpmcmc.data.options import ReadOptions
from distpmcmc.data.roles.entries import Entries
from distpmcmc.data.roles.patterns import correlation
from distpmcmc.data.series import Series
from distpmcmc.data.sizes import MAX_LEVELS
from distpmcmc.data.values.numbers import NEGATIVE_CODES, Numbers
from distpmcmc.data.values.placing import require_observations
from distpmcmc.data.wording import listed, quoted, rows_named
from distpmcmc.errors import InputError

_UNUSED_KEPT = 20


class Placed(NamedTuple):
    """The rows of one table that belong to a series."""

    entries: Entries
    steps: np.ndarray  # Each row's step t, or NaN if it has none.
    numbers: Numbers
    label: str = ""  # What messages call a second table.

    @property
    def columns(self) -> Mapping[str, Column]:
        return self.entries.roles.requested

    def cells(self, name: str) -> list[str]:
        return self.columns[name].at(self.entries.positions)


def filled_rows(entries: Entries) -> np.ndarray:
    columns = (column.at(entries.positions) for column in entries.roles.requested.values())
    return np.array([not all(map(is_missing, row[1:])) for row in zip(entries.rows, *columns, strict=True)])


def with_columns(series: Series, tables: Sequence[Placed], options: ReadOptions) -> Series:
    """The series with every column that the models name. The first table is its own."""
    reach = np.concatenate([table.steps for table in tables])
    first, last = int(np.nanmin(reach)) if options.needs_abundance else 1, int(np.nanmax(reach))
    steps = np.arange(first, last + 1)
    extent = int(np.nanmin(tables[0].steps)), int(np.nanmax(tables[0].steps))
    counted = (steps >= 1) & (steps <= len(series.values))
    columns, levels = {}, {}
    for name in options.model_columns:
        holders = [table for table in tables if name in table.columns]
        is_term, is_input = name in options.term_columns, name in options.input_columns
        is_read = is_input or name in options.observed_columns
        has_words = not is_read and any(table.columns[name].kind in ("text", "date") for table in holders)
        if has_words and words_of(name) == words_of(series.axis.column):  # Dates, or winters such as 1990/91.
            columns[name] = series.axis.start + (steps - 1) * series.axis.step
            continue
        if has_words:
            levels[name] = _levels(name, holders, len(series.values))
        column = by_step(name, holders, steps, levels.get(name), options)
        if name not in levels:
            column = np.where(np.isnan(column), _calendar_column(name, series, steps), column)
        # No step starts from the last row.
        needed = (counted & is_term) | ((steps >= extent[0]) & (steps < extent[1]) & is_input)
        if (gaps := needed & np.isnan(column)).any():
            if not options.fill_covariates or name in levels or np.isnan(column[needed]).all():
                raise _gaps(name, series, holders, steps[gaps])
            known = ~np.isnan(column)
            between = np.interp(steps[gaps], steps[known], column[known])
            column[gaps] = between if options.fill_covariates == "linear" else np.nanmean(column[needed])
        columns[name] = column
    _refuse_uninformative({name: columns[name][counted] for name in options.term_columns})
    series = replace(series, columns=columns, columns_start=first, levels=levels, extent=extent)
    if options.needs_abundance or not options.observed_columns:
        return series
    observed = np.array([columns[name][counted] for name in options.observed_columns])
    seen, own = steps[counted][~np.isnan(observed).all(axis=0)], tables[0]
    require_observations(seen, own.entries.rows[np.isin(own.steps, seen)])
    return replace(series, values=observed[0], quantity=options.observed_columns[0])


def by_step(
    name: str, tables: Sequence[Placed], steps: np.ndarray, levels: Sequence[str] | None, options: ReadOptions
) -> np.ndarray:
    """A column at consecutive steps. Rows that share a step must agree, unless they are to be combined."""
    is_observed = name in options.observed_columns
    column = np.full(len(steps), nan)
    for table in tables:
        cells, values = table.cells(name), _values(name, table, levels, is_observed)
        kept = np.flatnonzero(~np.isnan(values) & (table.steps >= steps[0]) & (table.steps <= steps[-1]))
        places = (table.steps[kept] - steps[0]).astype(int)
        if is_observed and options.repeated in ("sum", "mean"):
            divisor = np.bincount(places)[places] if options.repeated == "mean" else 1
            values[kept] = np.bincount(places, values[kept])[places] / divisor
        column[places] = np.where(np.isnan(column[places]), values[kept], column[places])
        if (clash := column[places] != values[kept]).any():
            where = table.entries.where(kept[places == places[clash][0]], cells)
            raise Doubt(
                f"column {quoted(name)} has several values for one step, in {where}{table.label}.",
                *(Remedy(repeated=how) for how in ("sum", "mean") if is_observed),
            )
    return column + options.offset * is_observed


def unused_columns(table: Placed, length: int) -> dict[str, np.ndarray]:
    """The mean at each step of the columns without a role that vary and hide no missing-value code."""
    spare = [c for c in table.entries.roles.unused if c.kind == "number" and c.name and c.role != "error"]
    found = {}
    for name, column in {as_term(c.name): c for c in spare[:_UNUSED_KEPT]}.items():
        values = table.numbers.lenient(column.at(table.entries.positions))
        kept = (np.abs(values) < 1e100) & (table.steps >= 1) & (table.steps <= length)
        places = table.steps[kept].astype(int) - 1
        rows = np.bincount(places, minlength=length)
        means = np.bincount(places, values[kept], length) / np.where(rows, rows, nan)
        if np.fmin.reduce(means) < np.fmax.reduce(means) and set(values.tolist()).isdisjoint(NEGATIVE_CODES):
            found[name] = means
    return found


def _values(name: str, table: Placed, levels: Sequence[str] | None, is_observed: bool) -> np.ndarray:
    cells = table.cells(name)
    if levels is not None:
        codes = {level: float(code) for code, level in enumerate(levels)}
        return np.array([codes.get(tidy_name(cell), nan) for cell in cells])
    if role_of(name) == "month":
        cells = [str(MONTHS[cell.lower()]) if cell.lower() in MONTHS else cell for cell in cells]
    values = table.numbers.measured(table.entries, cells, f"{quoted(name)} value{table.label}")
    return table.numbers.on_natural_scale(table.entries, values, cells, name) if is_observed else values


def _levels(name: str, tables: Sequence[Placed], length: int) -> tuple[str, ...]:
    """The words from the first count to the last. No data could show the effect of any other."""
    words = {
        tidy_name(cell)
        for table in tables
        for cell, step in zip(table.cells(name), table.steps, strict=True)
        # Among treatments, "none" is one like any other.
        if 1 <= step <= length and (cell.lower() == "none" or not is_missing(cell))
        if cell.casefold() not in table.numbers.codes
    }
    if len(words) > min(MAX_LEVELS, max(2, length // 2)):
        raise InputError(
            f"column {quoted(name)} holds {len(words)} different words, such as {quoted(min(words))}. A term "
            f"takes numbers, or at most {MAX_LEVELS} words that recur."
        )
    return tuple(sorted(words))


def _calendar_column(name: str, series: Series, steps: np.ndarray) -> np.ndarray | float:
    """The year or the month of each step, which is known even where the table has no row."""
    axis, role = series.axis, None if subject_of(name) else role_of(name)
    if axis.kind == "month" and role in ("year", "month"):
        months = axis.start + (steps - 1) * axis.step
        return months // 12 + 1970 if role == "year" else months % 12 + 1
    if axis.kind in ("year", "step") and name.casefold() == axis.column.casefold() and axis.step % 1 == 0:
        return axis.positions(steps)
    return nan


def _gaps(name: str, series: Series, tables: Sequence[Placed], gaps: np.ndarray) -> Doubt:
    rows = [(table.entries.rows[np.isin(table.steps, gaps)], table.label) for table in tables]
    places = [f"{rows_named(numbers)}{label}" for numbers, label in rows if len(numbers)]
    absent = gaps[~np.isin(gaps, np.concatenate([table.steps for table in tables]))]
    places += [f"no row{tables[-1].label} for {listed(series.axis.labels(absent))}"] if len(absent) else []
    times = listed(series.axis.labels(gaps))
    return Doubt(
        f"column {quoted(name)} is missing a value at {times} ({'; '.join(places)}).",
        Remedy("to interpolate", fill_covariates="linear"),
        Remedy("to use the column's mean", fill_covariates="mean"),
    )


def _refuse_uninformative(covariates: dict[str, np.ndarray]) -> None:
    for name, column in covariates.items():
        if not np.ptp(column):
            raise InputError(
                f"the covariate {quoted(name)} is constant from the first count to the last, so its effect "
                "cannot be told from the growth rate. Leave the term out."
            )
    for first, second in combinations(covariates, 2):
        if abs(correlation(covariates[first], covariates[second])) > 1 - 1e-9:
            raise InputError(
                f"the covariates {quoted(first)} and {quoted(second)} are duplicates: the same but for their "
                "unit, so their effects cannot be told apart. Leave one out."
            )
