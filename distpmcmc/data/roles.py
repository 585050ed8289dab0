"""Which columns of a table hold the times, the names of series and the values."""

from collections import Counter
from collections.abc import Sequence
from difflib import get_close_matches
from itertools import groupby

import numpy as np

from distpmcmc.data.cells import is_missing
from distpmcmc.data.decimals import parse_number
from distpmcmc.data.names import TIME_ROLES, is_index_name, role_of, words_of
from distpmcmc.data.table import Table
from distpmcmc.data.times import YEARS
from distpmcmc.errors import InputError

Columns = tuple[int, ...]
COMPOSITES = (("year", "month", "day"), ("year", "month"), ("year", "quarter"), ("year", "week"))


def named_columns(table: Table, given: str | None, flag: str) -> Columns | None:
    """The columns that an option names: None if it was not given, and no columns for "none"."""
    if given is None:
        return None
    folded = [name.casefold() for name in table.names]
    whole = given.strip()
    if whole.casefold() == "none" and "none" not in folded:
        return ()
    found = []
    for name in [whole] if whole.casefold() in folded else map(str.strip, whole.split(",")):
        matches = [c for c, other in enumerate(table.names) if other == name]
        matches = matches or [c for c, other in enumerate(folded) if other == name.casefold()]
        matches = matches or [c for c in range(len(folded)) if str(c + 1) == name]
        if len(matches) > 1:
            raise InputError(f"several columns are called {name!r}. Give {flag} the column's number instead.")
        if not matches:
            close = get_close_matches(name.casefold(), folded, n=1)
            hint = f"Did you mean {table.names[folded.index(close[0])]!r}? " if close else ""
            raise InputError(
                f"there is no column {name!r} ({flag}). {hint}"
                f"The columns are {table.shown(range(len(folded)), 15)}."
            )
        found.append(matches[0])
    return tuple(found)


def index_columns(table: Table) -> Columns:
    """The leading columns that only number the rows, as R and pandas write them."""
    found: list[int] = []
    for column, name in enumerate(table.names[:-1]):
        if not any(table.names) or not is_index_name(name) or table.kinds[column] != "number":
            break
        cells = table.columns[column]
        counts_rows = all(cell.isdecimal() for cell in cells) and (not name or _is_even(_numbers(cells), 1))
        if not counts_rows:
            break
        found.append(column)
    return tuple(found)


def time_candidates(table: Table, free: Sequence[int]) -> list[Columns]:
    """The columns, alone or together, that might date the rows, likeliest first."""
    by_role: dict[str, list[int]] = {role: [] for role in TIME_ROLES}
    for column in free:
        role, kind = role_of(table.names[column]), table.kinds[column]
        if role in TIME_ROLES and kind != "empty":
            by_role["date" if kind == "date" and role != "year" else str(role)].append(column)
    found: list[Columns] = [(column,) for column in by_role["date"]]
    found += [(column,) for column in by_role["year"]]
    # Year and month come before the month alone, which would wrap round.
    found += [
        tuple(by_role[r][0] for r in roles) for roles in COMPOSITES[::-1] if all(by_role[r] for r in roles)
    ]
    within_year = () if by_role["year"] else ("month", "quarter", "week", "day")
    found += [(column,) for role in (*within_year, "step") for column in by_role[role]]
    # In "day gecko" or "week old chicks" the word is no sure sign, so such a column comes last.
    found.sort(
        key=lambda columns: (
            role_of(table.names[columns[0]]) in within_year and not _ends_in_time(table.names[columns[0]])
        )
    )
    readable = [columns for columns in found if table.kinds[columns[0]] != "text"]
    if readable:
        return readable
    unnamed = [c for c in free if role_of(table.names[c]) is None]
    dated = [c for c in free if table.kinds[c] == "date" and role_of(table.names[c]) != "other"]
    numeric = [c for c in unnamed if table.kinds[c] == "number"]
    if sum(table.kinds[c] == "number" for c in free) < 2:
        numeric = []  # A lone column of numbers holds the values.
    years = [c for c in numeric if _are_years(_numbers(table.columns[c]))]
    leading = (
        numeric[:2]
        if not any(table.names)
        else [c for c in numeric[:1] if not _numbers_before(table, c, free)]
    )
    even = [c for c in leading if _is_even(_numbers(table.columns[c]))]
    return [(column,) for column in dated or years[:1] or even[::-1]] or found


def choose_time_and_series(
    table: Table, candidates: list[Columns], given: Columns | None, free: Sequence[int], spare_values: int
) -> tuple[Columns, Columns]:
    """The time and series columns under which fewest rows share a time.

    `spare_values` is how many columns of numbers may name series and still leave one of values.
    """
    named = given if given is not None else _named_series(table, free, spare_values, timed=bool(candidates))
    if not candidates:
        return (), named
    if given is None and named and not _repeats(table, candidates[0]):
        # With one row for each time, scattered numbers under "north site" are counts, not names.
        named = tuple(c for c in named if table.kinds[c] != "number" or _in_blocks(table.columns[c]))
    repeats = [_repeats(table, (*named, *columns)) for columns in candidates]
    # A few repeats are mistakes to report, and no reason to prefer a column of row numbers.
    time = next(
        c for c, count in zip(candidates, repeats, strict=True) if count <= min(repeats) + _few(table)
    )
    finer = [
        c for c, count in zip(candidates, repeats, strict=True) if c[0] == time[0] and count == min(repeats)
    ]
    time = finer[0] if finer else time
    series = tuple(column for column in named if column not in time)
    while given is None and (before := _repeats(table, (*series, *time))) > _few(table):
        others = [c for c in free if c not in (*series, *time) and _may_name_series(table, c, spare_values)]
        after = {column: _repeats(table, (*series, *time, column)) for column in others}
        best = min(after, key=after.__getitem__, default=None)
        if best is None or after[best] > 0.6 * before:
            break
        series, spare_values = (*series, best), spare_values - (table.kinds[best] == "number")
    return time, series


def value_columns(table: Table, free: Sequence[int], several: bool) -> Columns:
    """The columns of abundances. With `several`, each may be a series of its own."""
    roles = {column: role_of(table.names[column]) for column in free}
    numeric = [
        c for c in free if table.kinds[c] == "number" and roles[c] not in (*TIME_ROLES, "error", "other")
    ]
    numeric = [c for c in numeric if roles[c] != "key"] or numeric
    named = [c for c in free if roles[c] == "value" and table.kinds[c] != "empty"]
    found = [c for c in named if c in numeric] or [c for c in numeric if roles[c] == "group" and not several]
    # "hare, lynx, lynx count" are three series; beside plain "count", other numbers are covariates.
    if several and found and not any(table.names[c].isalpha() for c in found):
        found = numeric
    found = found or (named if len(numeric) < 2 else []) or numeric
    found = found or [c for c in free if table.kinds[c] == "number" and roles[c] not in TIME_ROLES][:2]
    found = found or (list(free) if len(free) == 1 else [])
    if not found:
        raise InputError(
            f"no column of abundances was found among {table.shown(range(len(table.names)))}. "
            "Name it with --value-column; if the columns are wrong, see --delimiter and --header-row."
        )
    if len(found) > 1 and not several:
        raise InputError(f"{table.shown(found)} could each hold the abundances. Choose with --value-column.")
    return tuple(found)


def wide_series_columns(table: Table, free: Sequence[int]) -> Columns:
    """The columns that name the rows of a wide table; none if only their position does."""
    index = index_columns(table)
    usable = [c for c in free if c not in index and table.kinds[c] != "empty"]
    roles = {column: role_of(table.names[column]) for column in usable}
    usable = [
        c
        for c in usable
        if roles[c] in ("key", "group") or (table.kinds[c] == "text" and roles[c] != "other")
    ]
    usable.sort(key=lambda column: {"key": 0, "group": 1}.get(roles[column] or "", 2))
    for column in usable:
        if not _repeats(table, (column,)):
            return (column,)
    return _refining(table, usable[:4]) or tuple(usable[:1]) or tuple(free[:1])


def numbers_rows(table: Table, column: int) -> bool:
    """Whether a column of no known meaning runs 0, 1, 2, ... or 1, 2, 3, ..."""
    cells = list(table.columns[column])
    counts = ([str(first + row) for row in range(len(cells))] for first in (0, 1))
    return role_of(table.names[column]) is None and cells in counts


def might_be_times(table: Table, column: int) -> bool:
    """Whether a column rises through every row, as uneven times under an unknown name would."""
    numbers = _numbers(table.columns[column])
    return len(numbers) > 3 and bool((np.diff(numbers) > 0).all())


def _named_series(table: Table, free: Sequence[int], spare_values: int, *, timed: bool) -> Columns:
    found = []
    for role in ("key", "group"):
        for column in free:
            if role_of(table.names[column]) != role or table.kinds[column] == "empty":
                continue
            # "population" is as often the abundance, and an "id" of its own in every row numbers the rows.
            is_value = table.kinds[column] == "number" and (not spare_values or _is_population(table, column))
            if not is_value and 2 * len(set(table.columns[column])) <= len(table.rows) + 1:
                found.append(column)
    if not found and not timed:
        texts = [c for c in free if table.kinds[c] == "text" and role_of(table.names[c]) is None]
        found = [c for c in texts[:1] if 4 * len(set(table.columns[c])) <= len(table.rows)]
    if timed and found and role_of(table.names[found[0]]) == "key" and len(set(table.columns[found[0]])) > 1:
        return (found[0],)  # An identifier is enough; others join it only if times still repeat.
    return _refining(table, found) or tuple(found[:1])


def _is_population(table: Table, column: int) -> bool:
    others = [name for c, name in enumerate(table.names) if c != column]
    return "pop" in table.names[column].lower() and not any(role_of(name) == "value" for name in others)


def _refining(table: Table, columns: Sequence[int]) -> Columns:
    """Those of the columns that each split the rows further."""
    kept: Columns = ()
    repeats = len(table.rows) - 1
    for column in columns:
        if (fewer := _repeats(table, (*kept, column))) < repeats:
            kept, repeats = (*kept, column), fewer
    return kept


def _may_name_series(table: Table, column: int, spare_values: int) -> bool:
    role, kind, cells = role_of(table.names[column]), table.kinds[column], table.columns[column]
    if role not in (None, "key", "group") or 2 * len(set(cells)) > len(cells):
        return False
    if kind != "number":
        return kind == "text"
    # Numbers may name series only from the front of the table, or counts would pass for names.
    return spare_values > 0 and (role is not None or column <= len(index_columns(table)))


def _ends_in_time(name: str) -> bool:
    return role_of(words_of(name)[-1]) in TIME_ROLES


def _in_blocks(cells: Sequence[str]) -> bool:
    return sum(1 for _ in groupby(cells)) == len(set(cells))


def _few(table: Table) -> float:
    return max(1, 0.15 * len(table.rows))


def _repeats(table: Table, columns: Columns) -> int:
    return len(table.rows) - len(set(zip(*(table.columns[column] for column in columns), strict=True)))


def _numbers(cells: Sequence[str]) -> np.ndarray:
    parsed = (parse_number(cell, "point") for cell in cells[:5000] if not is_missing(cell))
    return np.array([number for number in parsed if number is not None and abs(number) < 1e100])


def _numbers_before(table: Table, column: int, free: Sequence[int]) -> bool:
    return any(
        table.kinds[c] == "number" and role_of(table.names[c]) not in ("key", "group")
        for c in free
        if c < column
    )


def _are_years(numbers: np.ndarray) -> bool:
    if not len(numbers) or np.mean((numbers >= YEARS.start) & (numbers < YEARS.stop)) < 0.9:
        return False
    gaps = np.diff(np.unique(numbers))
    rising = (np.diff(numbers) > 0).all()
    return len(gaps) > 1 and (_is_even(numbers) or bool(np.median(gaps) <= (10 if rising else 1)))


def _is_even(numbers: np.ndarray, step: float | None = None) -> bool:
    """Whether most of the numbers follow each other at one distance, as times do and counts do not."""
    distinct = np.unique(numbers)
    if len(distinct) < 3:
        return False
    gap, count = Counter(np.round(np.diff(distinct), 6).tolist()).most_common(1)[0]
    in_order = np.mean(np.isclose(np.abs(np.diff(numbers)), gap)) >= 0.7
    shuffled = len(distinct) == len(numbers) and count >= 0.8 * (len(distinct) - 1)
    return bool(in_order or shuffled) and step in (None, gap)
