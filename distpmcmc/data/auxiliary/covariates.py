"""A second table of covariates, joined to each series on time, and on its name where the table has one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from distpmcmc.data.auxiliary.columns import Placed
from distpmcmc.data.axis import TimeAxis
from distpmcmc.data.cells.origin import Origin
from distpmcmc.data.cells.table import Table, shown, typed
from distpmcmc.data.cells.times import DAY, Times
from distpmcmc.data.doubts import Doubt
from distpmcmc.data.options import ReadOptions
from distpmcmc.data.roles.entries import Entries, Extraction
from distpmcmc.data.roles.layouts import extract
from distpmcmc.data.series import Series
from distpmcmc.data.sizes import MAX_STEPS
from distpmcmc.data.values.numbers import Numbers
from distpmcmc.data.values.spacing import months_of
from distpmcmc.data.wording import listed, quoted
from distpmcmc.errors import InputError
from distpmcmc.limits import suggestion


class Covariates:
    def __init__(
        self, origin: Origin, options: ReadOptions, time: Sequence[str], series: Sequence[str]
    ) -> None:
        """`time` and `series` name those columns in the table of counts."""
        self.label = origin.label if origin.path else "the table of covariates"
        options = _own_options(options)
        try:
            table = origin.table(options)
            times, keys = table.matching(time), table.matching(series)
            if times and len(times) == len(time):
                options = replace(options, time_column=typed(times.values()))
            if keys:
                options = replace(options, series_column=typed(keys.values()))
            self.content = extract(table, options)
        except InputError as error:
            raise Doubt(f"{self.label}: {error}", *getattr(error, "remedies", ())) from None
        self.keys, self.shown = list(keys), shown(table.columns, 30)
        if not self.content.roles.time:
            raise InputError(f"{self.label}: no column of times was found among {self.shown}.")

    def beside(self, series: Series, entries: Entries, options: ReadOptions) -> Placed:
        """The rows for a series, of which at least one must fall on a step of it."""
        placed = self.placed(entries.name or series.name, entries.labels, series.axis, options)
        if not ((placed.steps >= 1) & (placed.steps <= len(series.values))).any():
            span = " to ".join(series.axis.labels([1, len(series.values)]))
            raise self.unmatched(placed, f"a step of the series ({span}, {series.axis.spacing})")
        return placed

    def placed(self, name: str, labels: Mapping[str, str], axis: TimeAxis, options: ReadOptions) -> Placed:
        entries = self._of_series(name, labels)
        columns = [c.at(entries.positions) for c in entries.roles.requested.values()]
        filled = np.array([any(cells) for cells in zip(*columns, strict=True)])
        if columns and (undated := np.isnan(entries.times.values) & filled).any():
            where = entries.where(undated, entries.times.cells)
            raise InputError(f"the time is not understood in {where} of {self.label}.")
        numbers, steps = Numbers(options, self.content.decimal), _steps_on(axis, entries.times)
        return Placed(entries, steps, numbers, f" of {self.label}")

    def unmatched(self, placed: Placed, wanted: str) -> InputError:
        times = placed.entries.times
        order = np.argsort(times.values)[: max(1, np.count_nonzero(~np.isnan(times.values)))]
        return InputError(
            f"no row of {self.label} matches {wanted}: its times run from {quoted(times.cells[order[0]])} "
            f"to {quoted(times.cells[order[-1]])}."
        )

    def _of_series(self, name: str, labels: Mapping[str, str]) -> Entries:
        if len(self.content.by_name) == 1 and not self.keys:
            return self.content.entries[0]
        key = " / ".join(labels[column] for column in self.keys if column in labels) or name
        if key not in self.content.by_name:
            raise InputError(
                f"no row of {self.label} matches the series {quoted(key)}: "
                f"it has {listed(quoted(str(known)) for known in self.content.by_name)}."
            )
        return self.content.by_name[key]


def join(content: Extraction, origin: Origin | None, options: ReadOptions) -> Covariates | None:
    """The covariates, if any are given and used. The table of counts gets a word on them."""
    if origin is None:
        return None
    if not options.model_columns:
        content.doubts.append(Doubt("no model names a column, so the table of --covariates is not used."))
        return None
    roles = content.roles
    second = Covariates(origin, options, [c.name for c in roles.time], [c.name for c in roles.series])
    content.notes.append(f"Joined with {second.label}: {second.content.summary}.")
    return second


def require_columns(table: Table, covariates: Origin | None, options: ReadOptions) -> None:
    absent = [name for name in options.model_columns if name not in table.matching([name])]
    names, listing = table.names, f"The columns are {shown(table.columns, 30)}."
    if absent and covariates:
        try:
            second = covariates.table(_own_options(options))
        except InputError:
            return  # The join reports it, under that table's name.
        absent = [name for name in absent if name not in second.matching([name])]
        names = [*names, *second.names]
        listing += f" Those of --covariates are {shown(second.columns, 30)}."
    if absent:
        hint = suggestion(absent[0], names, listing=False)
        raise InputError(" ".join(filter(None, [options.lacks(absent[0]), hint, listing])))


def _own_options(options: ReadOptions) -> ReadOptions:
    """Only the way of writing numbers and dates carries over from the table of counts."""
    shared = {name: getattr(options, name) for name in ("missing", "decimal", "date_order", "encoding")}
    return ReadOptions(**shared, input_columns=options.model_columns, needs_abundance=False, layout="long")


def _steps_on(axis: TimeAxis, times: Times) -> np.ndarray:
    """The step t at which each time of another table falls, or NaN."""
    values, known = times.values, ~np.isnan(times.values)
    if times.unit == "second" and axis.kind in ("date", "datetime"):
        values = values // DAY if axis.kind == "date" else values
    elif times.unit in ("second", "month") and axis.kind in ("month", "year"):
        values = (
            np.where(known, months_of(np.nan_to_num(values)), np.nan) if times.unit == "second" else values
        )
        if axis.kind == "year":
            values = 1970 + (values / 12 if axis.step % 1 else values // 12)
    elif times.unit == "year" and axis.kind == "month":
        values = np.floor((values - 1970) * 12 + 0.25)
    elif times.unit not in ("step", "year") or axis.kind not in ("step", "year"):
        return np.full(len(values), np.nan)
    exact = np.clip((values - axis.start) / axis.step + 1, -1e15, 1e15)
    steps = np.where(np.abs(exact) <= 2 * MAX_STEPS, np.floor(exact + 0.5), np.nan)
    on_step = np.abs(exact - steps) * axis.step <= (0.5 if axis.kind == "date" else 0.01 * min(1, axis.step))
    # A table with finer times gives the rows on the steps. One with the series' own uneven times gives all.
    return (
        np.where(on_step, steps, np.nan) if len(set(steps[known])) < known.sum() and on_step.any() else steps
    )
