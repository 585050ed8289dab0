"""Which columns tell one series from another."""

from collections.abc import Sequence
from itertools import groupby, takewhile
from math import log

import numpy as np

from distpmcmc.data.cells.names import INDEX_NAME, NAMING_ROLES, TIME_ROLES, words_of
from distpmcmc.data.cells.table import Column, Columns, Table, distinct, repeats, shown, typed
from distpmcmc.data.cells.times import is_year
from distpmcmc.data.doubts import Doubt, Remedy
from distpmcmc.data.roles.patterns import are_even, are_whole, are_years, share_explained
from distpmcmc.data.roles.times import is_calendar, names_parts_of_year
from distpmcmc.data.roles.values import plain_numbers
from distpmcmc.data.sizes import MIN_OBSERVATIONS


def row_number_columns(table: Table) -> Columns:
    """The leading columns that only number the rows, as R and pandas write them."""

    def numbers_rows(c: Column) -> bool:
        is_whole = INDEX_NAME.fullmatch(c.name) and c.kind == "number" and all(map(str.isdecimal, c.cells))
        return bool(is_whole) and (not c.name or are_even(c.numbers, 1))

    return tuple(takewhile(numbers_rows, table.columns[:-1])) if any(table.names) else ()


def named_series(table: Table, free: Sequence[Column], spare: int, time: Columns) -> Columns:
    """Columns that are called like names of series, and whose cells repeat as names do.

    `spare` is how many columns of numbers may name series and still leave one of values.
    """
    found, has_values = [], any(c.role == "value" for c in table.columns)
    for c in _called_like_series(free):
        # "population" is as often the abundance, and an "id" of its own in every row numbers the rows.
        is_population = "pop" in c.name.lower() and not has_values
        is_value = c.kind == "number" and (not spare or is_population or _is_tally(c, time))
        if not is_value and 2 * distinct(c) <= len(c.cells) + 1:
            found.append(c)
    if not found and not time:
        found = [c for c in free if c.kind == "text" and c.role is None][:1]
        found = list(filter(_recur, found))
    if time and found and found[0].role == "key" and distinct(found[0]) > 1:
        found = found[:1]  # An identifier is enough; others join it only if times still repeat.
    if time and not repeats(*time):
        # With one row for each time, scattered numbers under "north site" are counts, not names.
        return tuple(c for c in _refining(found) if c.kind != "number" or _runs(c) == distinct(c))
    return _refining(found)


def least_repeated(candidates: list[Columns], series: Columns) -> Columns:
    """The time columns under which fewest rows of a series share a time."""
    shared = {time: repeats(*series, *time) for time in candidates}
    fewest = min(shared.values())
    # A few repeats are mistakes to report, and no reason to prefer a column of row numbers.
    time = next(one for one in candidates if shared[one] <= fewest + _few(one))
    finer = (one for one in candidates if one[0] is time[0] and (one == time or is_calendar(one)))
    return next((one for one in finer if shared[one] == fewest), time)


def separating(table: Table, series: Columns, time: Columns, free: Sequence[Column], spare: int) -> Columns:
    """Further columns that tell apart the rows of one time: each time, the one that leaves fewest repeats."""
    found: Columns = ()
    names = [c for c in free if _looks_like_names(table, c, time)] if repeats(*series, *time) else []
    while (before := repeats(*series, *found, *time)) > _few(time):
        after = {c: repeats(*series, *found, *time, c) for c in free if spare > 0 or not plain_numbers([c])}
        fitting = [c for c in after if after[c] <= 0.6 * before and c in names]
        splitting = (c for c in after if after[c] < before)
        fitting = fitting or [c for c in splitting if _runs_through(c, (*series, *found), time)]
        if not fitting:
            return tuple(c for c in found if c in names)
        best = min(fitting, key=after.__getitem__)
        found, spare = (*found, best), spare - len(plain_numbers([best]))
    return found if all(c in names for c in found) else tuple(sorted(found))


def _looks_like_names(table: Table, column: Column, time: Columns) -> bool:
    """Words do. Numbers need a name or the front of the table, or counts would pass for names."""
    if column.role not in (None, *NAMING_ROLES, "error") or 2 * distinct(column) > len(column.cells):
        return False
    if column.kind != "number" or column.role == "error":
        return column.kind == "text"
    return not _is_tally(column, time) if column.role else column.place <= len(row_number_columns(table))


def _runs_through(column: Column, series: Columns, time: Columns) -> bool:
    """Whether each label has most of the times, whatever the column is called, and is not that of a visit."""
    if column.role in TIME_ROLES or not _holds_labels(column) or not _recur(*series, column):
        return False
    # After the time, 1, 2, 3, 1, 2, 3 or two observers in turn may as well be one population's.
    has_codes = not column.role and (column.numbers > distinct(column)).any()
    is_placed = column < min(time) or column.name.lower() in ("area", "unit")
    return _sorts_rows(column) or ((has_codes or is_placed) and _gain(series, time, column) >= 0.75)


def _gain(series: Columns, time: Columns, column: Column) -> float:
    """1 if each label of the column has all the times of its series, and 0 if it separates no rows."""
    more_series = distinct(*series, column) / distinct(*series)
    more_times = distinct(*series, *time, column) / distinct(*series, *time)
    return log(more_times) / log(more_series) if more_series > 1 else 0.0


def ways_to_separate(series: Columns, time: Columns, free: Sequence[Column]) -> list[Remedy]:
    """What else the rows of one time might be, given the column that best tells them apart."""
    if repeats(*series, *time) <= _few(time):
        return []
    gains = {c: gain for c in free if _holds_labels(c) and (gain := _gain(series, time, c))}
    if not (best := max(gains, key=gains.__getitem__, default=None)):
        return []
    ways = [
        Remedy("if they are different populations", series_column=typed((*series, best))),
        Remedy("if they are different surveys of one", index_column=best.typed),
        Remedy("if they are steps within a year", time_column=typed((*time, best))),
    ]
    return ways[:2] if _sorts_rows(best) else ways


def doubt_series(
    series: Columns, time: Columns, unused: Sequence[Column], value: Column, *, time_is_given: bool
) -> list[Doubt]:
    """Look for several populations read as one, and for one read as several."""
    if len(series) == len(time) == 1 and _may_be_one_time(series[0], time[0]):
        joined = Remedy("if it is", time_column=typed((*time, *series)), series_column="none")
        cause = f"{shown(series)} is read as naming series, but may be a part of the time."
        return [Doubt(cause, joined, Remedy("if not", series_column=typed(series)))]
    undated = not time_is_given and (not time or _only_counts(time[0]))
    if distinct(*series) > 1:
        if not (time and undated) or repeats(*time):
            return []
        cause = f"{shown(time)} is read as the time, but may only number the rows."
        return [Doubt(cause, Remedy("if so", time_column="none"), Remedy("if not", time_column=typed(time)))]
    doubts = []
    for column in (c for c in unused if c.role not in TIME_ROLES and _holds_labels(c)):
        cells, period = column.cells, distinct(column)
        in_rotation = cells[period:] == cells[:-period]
        unknown_words = column.kind == "text" and column.role != "other"
        zigzag = _runs(column) > period and share_explained(value.numbers, cells) > 0.8
        zigzag = zigzag and (unknown_words or in_rotation) and not names_parts_of_year(cells)
        if not (zigzag or (undated and unknown_words)):
            continue
        apart = {"series_column": column.typed} | ({"time_column": "none"} if undated else {})
        doubt = Doubt(
            f"the labels in {shown([column])} repeat, so the rows may belong to several populations.",
            Remedy("if they do", **apart),
            Remedy("if they are one series", series_column="none"),
        )
        if undated and (zigzag or in_rotation):
            raise doubt
        doubts.append(doubt)
    return doubts


def wide_series_columns(table: Table, free: Sequence[Column]) -> Columns:
    """The columns that name the rows of a wide table; none if only their position does."""
    numbering = row_number_columns(table)
    usable = [c for c in _called_like_series(free) if c not in numbering]
    usable += [c for c in free if c.kind == "text" and c.role not in (*NAMING_ROLES, "other")]
    unique = next(((c,) for c in usable if not repeats(c)), ())
    return unique or _refining(usable[:4]) or tuple(free[:1])


def _called_like_series(free: Sequence[Column]) -> list[Column]:
    """Identifiers come first."""
    return [c for role in NAMING_ROLES for c in free if c.role == role and c.kind != "empty"]


def _holds_labels(column: Column) -> bool:
    """Words or whole numbers that vary, and recur often enough for each to have a series."""
    is_discrete = column.kind == "text" or (column.kind == "number" and are_whole(column.numbers))
    return column.role not in ("value", "error") and is_discrete and distinct(column) > 1 and _recur(column)


def _may_be_one_time(series: Column, time: Column) -> bool:
    """Whether the series are called after seasons or months, or after years that the times only divide."""
    if time.role is None and (time.numbers <= 53).all():
        return all(map(is_year, series.cells))
    are_months = not series.role and set(series.numbers.tolist()) == set(range(1, 13))
    return names_parts_of_year(series.cells) or (are_months and not _sorts_rows(series))


def _only_counts(time: Column) -> bool:
    """Whether nothing shows that the column holds times, and not the numbers of the rows."""
    is_consecutive = bool((np.diff(time.numbers) == 1).all())
    return time.role not in TIME_ROLES and is_consecutive and not are_years(time.numbers)


def _is_tally(column: Column, time: Columns) -> bool:
    """Whether the numbers under a name such as "species seen" are counts, and not codes for names."""
    if not time or column.role != "group" or len(words_of(column.name)) < 2:
        return False
    names_series = _recur(column) and not repeats(column, *time)
    return not (names_series or _sorts_rows(column) or _gain((), time, column) >= 0.75)


def _refining(columns: Sequence[Column]) -> Columns:
    """Those of the columns that each split the rows further, or else the first."""
    kept: Columns = ()
    for column in columns:
        if distinct(*kept, column) > distinct(*kept):
            kept = (*kept, column)
    return kept or tuple(columns[:1])


def _runs(column: Column) -> int:
    return sum(1 for _ in groupby(column.cells))


def _sorts_rows(column: Column) -> bool:
    return MIN_OBSERVATIONS * _runs(column) <= len(column.cells)


def _recur(*columns: Column) -> bool:
    return MIN_OBSERVATIONS * distinct(*columns) <= len(columns[0].cells)


def _few(time: Columns) -> float:
    """So many repeated times may be mistakes."""
    return max(1, 0.15 * len(time[0].cells))
