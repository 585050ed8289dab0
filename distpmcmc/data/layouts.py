"""Long, wide and column-per-series tables, each turned into the same list of observations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from distpmcmc.data import roles
from distpmcmc.data.assignment import assign_columns
from distpmcmc.data.cells import is_missing, tidy_name
from distpmcmc.data.decimals import decimal_mark
from distpmcmc.data.header import time_labels
from distpmcmc.data.names import TIME_ROLES, log_base, role_of
from distpmcmc.data.options import ReadOptions
from distpmcmc.data.table import Table
from distpmcmc.data.times import MONTHS, Times, join_parts, parse_times
from distpmcmc.data.wording import counted, rows_named
from distpmcmc.errors import InputError


@dataclass(frozen=True)
class Entries:
    """The cells of one series, not yet checked. The arrays run in step."""

    name: str | None  # None if the table gives it none.
    quantity: str
    rows: np.ndarray
    values: Sequence[str]
    times: Times
    errors: Sequence[str] | None = None
    fault: str | None = None


@dataclass(frozen=True)
class Extraction:
    entries: list[Entries]
    decimal: str
    summary: str
    notes: list[str]


def extract(table: Table, options: ReadOptions) -> Extraction:
    given = {
        role: roles.named_columns(table, getattr(options, f"{role}_column"), f"--{role}-column")
        for role in ("series", "time", "value", "se")
    }
    if options.layout in (None, "wide") and not (given["time"] or given["value"]):
        if (by_month := _month_columns(table)) is not None:
            return extract(by_month, replace(options, layout=None, series_column=None))
        labels = time_labels(table.names, assured=options.layout == "wide")
        others = [c for c in range(len(table.names)) if c not in labels]
        dated = any(role_of(table.names[c]) in TIME_ROLES and table.kinds[c] != "text" for c in others)
        in_years = all(len(label) >= 4 for label in labels.values())
        # Series may be numbered 1, 2, 3 too, but then some other column dates the rows.
        evident = (
            (in_years and len(labels) > len(others)) if dated else (in_years or _has_row_names(table, others))
        )
        if labels and dated and evident and not options.layout and not _has_row_names(table, others):
            raise InputError(
                "both the column names and a column hold times. Give --layout wide if each row is a series, "
                "or --layout columns if each column is."
            )
        if labels and (options.layout or evident):
            return _wide(table, labels, given, options)
    if options.layout == "wide":
        raise InputError(
            "--layout wide needs columns named after times, and no --time-column or --value-column. "
            "If the header was missed, give --header-row."
        )
    return _long(table, given, options)


def _has_row_names(table: Table, others: list[int]) -> bool:
    return any(table.kinds[c] == "text" or role_of(table.names[c]) in ("key", "group") for c in others)


def _month_columns(table: Table) -> Table | None:
    """A table with a row a year and a column a month, stacked into a long one."""
    months = [c for c, name in enumerate(table.names) if name.lower().rstrip(".") in MONTHS]
    years = [c for c, name in enumerate(table.names) if role_of(name) == "year"] or [0]
    if len(months) < 6 or years[0] in months:
        return None
    kept = [c for c, name in enumerate(table.names) if role_of(name) in ("key", "group") and c != years[0]]
    return replace(
        table,
        names=[*(table.names[c] for c in kept), "year", "month", "abundance"],
        columns=[
            *(list(table.columns[c]) * len(months) for c in (*kept, years[0])),
            [table.names[c].rstrip(".") for c in months for _ in table.rows],
            [cell for c in months for cell in table.columns[c]],
        ],
        rows=table.rows * len(months),
        notes=(*table.notes, f"Columns {table.shown(months, 3)} are months of the year in each row."),
    )


def _wide(
    table: Table, labels: dict[int, str], given: dict[str, roles.Columns | None], options: ReadOptions
) -> Extraction:
    if given["se"]:
        raise InputError("--se-column needs a long table, with a row for each observation.")
    free = [c for c in range(len(table.names)) if c not in labels]
    for column in free:
        if min(labels) < column < max(labels) and table.kinds[column] == "number" and not options.layout:
            raise InputError(
                f"column {table.shown([column])} lies among the times but is not one. "
                "Correct its name, or leave it out with --layout wide."
            )
    series = roles.wide_series_columns(table, free) if given["series"] is None else given["series"]
    times = parse_times(list(labels.values()), "", role=None, date_order=options.date_order)
    columns = [table.columns[c] for c in labels]
    names = _names(table, series) or [f"row {row}" for row in table.rows]
    entries: dict[str, Entries] = {}
    for row, name, values in zip(table.rows, names, zip(*columns, strict=True), strict=True):
        if not name and all(map(is_missing, values)):
            continue
        name = name or f"row {row}"
        if name in entries:
            fault = (
                f"rows {entries[name].rows[0]} and {row} have the same name. "
                "Choose the columns that tell series apart with --series-column."
            )
            entries[name] = replace(entries[name], fault=fault)
        else:
            entries[name] = Entries(name, "abundance", np.full(len(values), row), values, times)
    found = list(entries.values())
    if len(found) == 1 and not series:
        found = [replace(found[0], name=None)]
    first, last = min(labels), max(labels)
    named_by = f"series in {table.shown(series)}" if series else "a series a row"
    summary = f"wide table, {named_by}, times in columns {table.shown([first])} to {table.shown([last])}"
    decimal = options.decimal or decimal_mark(columns, table.rows, table.delimiter)
    return Extraction(found, decimal, summary, [*table.notes, *filter(None, [times.note])])


def _long(table: Table, given: dict[str, roles.Columns | None], options: ReadOptions) -> Extraction:
    table, notes = _filled_down(table, given["series"] or ())
    time, series, values = assign_columns(table, given, options)
    errors = given["se"] or ()
    if errors and len(errors) != len(values):
        raise InputError(f"--se-column needs one column for each column of values ({table.shown(values)}).")
    for column in values:
        if log_base(table.names[column]) and not options.log_scale and not given["value"]:
            raise InputError(
                f"column {table.shown([column])} seems to hold logarithms. If it does, add --log-scale; "
                "if not, name it with --value-column."
            )
    if not time:
        table = _with_blank_rows(table, options)
    times = _times(table, time, options) if time else None
    groups: dict[str | None, list[int]] = {}
    for position, name in enumerate(_names(table, series) or [None] * len(table.rows)):
        groups.setdefault(name, []).append(position)
    rows = np.array(table.rows)
    entries = []
    for name, members in groups.items():
        if name == "" and all(is_missing(table.columns[c][i]) for c in values for i in members):
            continue
        own_times = _part(times, members)
        fault = f"no series is named in {rows_named(rows[members])}." if name == "" else None
        for place, column in enumerate(values):
            title, label = tidy_name(table.title(column)), "(no name)" if name == "" else name
            if len(values) > 1:
                title = title if table.names.count(title) < 2 else f"{title} (column {column + 1})"
                label = title if label is None else f"{label} / {title}"
            is_quantity = table.names[column] and (len(values) == 1 or series)
            cells = [[table.columns[c][i] for i in members] for c in (column, *errors[place : place + 1])]
            quantity = table.names[column] if is_quantity else "abundance"
            own_errors = cells[1] if errors else None
            entries.append(Entries(label, quantity, rows[members], cells[0], own_times, own_errors, fault))
    used = (*time, *series, *values, *errors)
    unused = [c for c in range(len(table.names)) if c not in used and table.kinds[c] != "empty"]
    notes = [*table.notes, *notes, *([times.note] if times and times.note else [])]
    if unused:
        notes.append(f"Not used: {table.shown(unused)}.")
    if not errors and any(table.names[c].lower() in ("se", "sd", "log_se", "stderr") for c in unused):
        notes.append("To use known standard errors of log abundance, name their column with --se-column.")
    parts = [
        f"series in {table.shown(series)}" if series else "",
        f"time in {table.shown(time)}" if time else "no time column, so each row is one step",
        f"values in {table.shown(values)}"
        if len(values) < 2
        else f"a series in each of {table.shown(values)}",
        f"standard errors in {table.shown(errors)}" if errors else "",
    ]
    numbers = [table.columns[c] for c in (*values, *errors)]
    decimal = options.decimal or decimal_mark(numbers, table.rows, table.delimiter)
    return Extraction(entries, decimal, ", ".join(filter(None, parts)), notes)


def _filled_down(table: Table, series: roles.Columns) -> tuple[Table, list[str]]:
    """Repeat names and years that are written only where they change, as merged cells leave them."""
    columns, notes = list(table.columns), []
    by_month = any(role_of(name) in ("month", "quarter") for name in table.names)
    for column, cells in enumerate(table.columns):
        role = role_of(table.names[column])
        labels = column in series or (role in ("key", "group") and table.kinds[column] == "text")
        if not (labels or (role == "year" and by_month)) or not cells[0] or all(cells):
            continue
        if any(cell and following for cell, following in pairwise(cells) if cell == following):
            continue
        written = np.maximum.accumulate([position if cell else 0 for position, cell in enumerate(cells)])
        columns[column] = [cells[position] for position in written]
        notes.append(f"Empty cells of {table.shown([column])} repeat the cell above.")
    return replace(table, columns=columns), notes


def _with_blank_rows(table: Table, options: ReadOptions) -> Table:
    """Without times, a blank row is all that would show a missing step."""
    double_spaced = bool((np.diff(table.rows) == 2).all())
    if not table.blank_rows or options.blank_rows == "skip" or (double_spaced and not options.blank_rows):
        return table
    if options.blank_rows is None:
        raise InputError(
            f"there is no time column, so the blank {rows_named(table.blank_rows)} may or may not stand "
            "for a missing step. Say which with --blank-rows missing or --blank-rows skip."
        )
    rows = [*table.rows, *table.blank_rows]
    order = np.argsort(rows).tolist()
    padded = [[*column, *[""] * len(table.blank_rows)] for column in table.columns]
    note = f"{counted(len(table.blank_rows), 'blank row')} read as missing."
    columns: list[Sequence[str]] = [[column[i] for i in order] for column in padded]
    return replace(table, rows=sorted(rows), columns=columns, notes=(*table.notes, note))


def _times(table: Table, columns: roles.Columns, options: ReadOptions) -> Times:
    name = table.names[columns[0]]
    if len(columns) == 1:
        return parse_times(table.columns[columns[0]], name, role=role_of(name), date_order=options.date_order)
    parts = tuple(role_of(table.names[column]) or "" for column in columns)
    if sorted(parts) not in map(sorted, roles.COMPOSITES):
        if len(columns) > 3:
            raise InputError("--time-column takes at most three columns: year, month and day.")
        parts = ("year", "month", "day")[: len(columns)]
    cells = join_parts({part: table.columns[column] for part, column in zip(parts, columns, strict=True)})
    return parse_times(cells, name, role=None, date_order="ymd")


def _part(times: Times | None, members: list[int]) -> Times:
    if times is None:
        steps = np.arange(1.0, len(members) + 1)
        return Times("step", steps, [str(step + 1) for step in range(len(members))], "")
    return replace(times, values=times.values[members], cells=[times.cells[i] for i in members])


def _names(table: Table, columns: roles.Columns) -> list[str]:
    """Each row's series, or no names at all if no column gives them."""
    parts = list(zip(*(table.columns[column] for column in columns), strict=True))
    names = {cells: " / ".join(tidy_name(cell) for cell in cells if cell) for cells in set(parts)}
    return [names[cells] for cells in parts]
