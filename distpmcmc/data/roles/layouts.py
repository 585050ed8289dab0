"""Long, wide and column-per-series tables, each turned into the same entries."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import count, pairwise, zip_longest

import numpy as np

from distpmcmc.data.cells.decimals import decimal_mark
from distpmcmc.data.cells.grid import is_missing, tidy_name
from distpmcmc.data.cells.header import time_labels
from distpmcmc.data.cells.names import NAMING_ROLES, TIME_ROLES
from distpmcmc.data.cells.table import Column, Table, repeats, shown
from distpmcmc.data.cells.times import Times, parse_times, period_of_year
from distpmcmc.data.doubts import Doubt, Remedy
from distpmcmc.data.options import ReadOptions
from distpmcmc.data.roles.assignment import assign_columns, given_roles
from distpmcmc.data.roles.entries import Entries, Extraction, Roles, names_in
from distpmcmc.data.roles.series import wide_series_columns
from distpmcmc.data.roles.times import names_parts_of_year, read_times
from distpmcmc.data.wording import counted, rows_named
from distpmcmc.errors import InputError


def extract(table: Table, options: ReadOptions) -> Extraction:
    given = given_roles(table, options)
    if options.layout in (None, "wide") and not (given.time or given.values):
        if stacked := _stacked_periods(table):
            return extract(stacked, replace(options, layout=None, series_column=None))
        if labels := _wide_times(table, options):
            return _wide(table, labels, given, options)
    if options.layout == "wide":
        raise InputError(
            "--layout wide needs columns named after times, and no --time-column or --value-column."
        )
    return _long(_filled_down(table, given), options)


def _stacked_periods(table: Table) -> Table | None:
    """A table with a row a year and a column for each month or quarter, as a long one."""
    periods = {c: period for c in table.columns if (period := period_of_year(c.name))}
    parts = {part for part, _ in periods.values()}
    year = next((c for c in table.columns if c.role == "year"), table.columns[0])
    if len(parts) != 1 or len(periods) < (6 if "month" in parts else 4) or year in periods:
        return None
    kept, (part,) = [c for c in table.columns if c.role in NAMING_ROLES and c is not year], parts
    return replace(
        table,
        names=[*(c.name for c in kept), "year", part, "abundance"],
        cells=[
            *(list(c.cells) * len(periods) for c in (*kept, year)),
            [str(number) for _, number in periods.values() for _ in table.rows],
            [cell for c in periods for cell in c.cells],
        ],
        rows=table.rows * len(periods),
        notes=(*table.notes, f"Columns {shown(periods, 3)} are {part}s of the year in each row."),
    )


def _wide_times(table: Table, options: ReadOptions) -> dict[Column, str]:
    """The columns that are named after times, if the table is a wide one."""
    found = time_labels(table.names, assured=options.layout == "wide")
    labels = {table.columns[place]: label for place, label in found.items()}
    if not labels or options.layout:
        return labels
    others = [c for c in table.columns if c not in labels]
    in_years = all(len(label) >= 4 for label in labels.values())
    has_names = any(c.kind == "text" or c.role in NAMING_ROLES for c in others)
    # Series may be numbered 1, 2, 3 too, but then some other column dates the rows.
    if not any(c.role in TIME_ROLES and c.kind != "text" for c in others):
        return labels if in_years or has_names else {}
    if not in_years or len(labels) <= len(others):
        return {}
    if has_names:
        return labels
    raise Doubt(
        "both the column names and a column hold times.",
        Remedy("if each row is a series", layout="wide"),
        Remedy("if each column is", layout="columns"),
    )


def _wide(table: Table, labels: dict[Column, str], roles: Roles, options: ReadOptions) -> Extraction:
    if roles.errors or roles.effort or not options.needs_abundance:
        raise InputError("standard errors, efforts and Model classes need a row for each time, not a column.")
    first, last = min(labels), max(labels)
    free = roles.labelling = tuple(c for c in table.columns if c not in labels and c not in roles.surveys)
    if not options.layout and (among := [c for c in free if first < c < last and c.kind == "number"]):
        cause = f"column {shown(among[:1])} lies among the times but is not one. Correct its name."
        raise Doubt(cause, Remedy("to leave it out", layout="wide"))
    if options.series_column is None and (not roles.surveys or repeats(*roles.surveys)):
        roles.series = wide_series_columns(table, free)
    times = parse_times(list(labels.values()), "", role=None, date_order=options.date_order)
    groups, note = _wide_groups(table, roles, labels, options.has_several_rows)
    rows, entries = np.array(table.rows), []
    for name, members in groups.items():
        positions = [at for at in members for _ in labels]
        label = name if roles.series or len(groups) > 1 else None
        values = [c.cells[at] for at in members for c in labels]
        own_times = times.at([*range(len(labels))] * len(members))
        entries.append(Entries(label, roles, positions, rows[positions], own_times, values))
    named_by = f"series in {shown(roles.series)}" if roles.series else "a series a row"
    decimal = options.decimal or decimal_mark((c.cells for c in labels), table.rows, table.delimiter)
    summary = f"wide table, {named_by}, times in columns {shown([first])} to {shown([last])}"
    return Extraction(roles, entries, decimal, summary, [*table.notes, note, times.note])


def _wide_groups(
    table: Table, roles: Roles, values: dict[Column, str], together: bool
) -> tuple[dict[str, list[int]], str | None]:
    """The rows of each series, and a note. Unless they belong `together`, rows of one name are numbered."""
    groups: dict[str, list[int]] = defaultdict(list)
    for at, name in enumerate(names_in([c.cells for c in roles.series]) or [""] * len(table.rows)):
        if name or not all(is_missing(c.cells[at]) for c in values):
            groups[name if name or together else f"row {table.rows[at]}"].append(at)
    shared = [table.rows[at] for members in groups.values() if len(members) > 1 for at in members]
    if together or not shared:
        return groups, None
    numbered: dict[str, list[int]] = {}
    for name, members in groups.items():
        free_names = (new for n in count(1) if (new := f"{name} ({n})") not in groups)
        numbered |= {name if len(members) == 1 else next(free_names): [at] for at in members}
    return numbered, f"Series that share a name are numbered in order: {rows_named(shared)}."


def _filled_down(table: Table, given: Roles) -> Table:
    """Repeat names and years that are written only where they change, as merged cells leave them."""
    for column in table.columns:
        cells = column.cells
        if not cells[0] or all(cells) or any(cell and cell == below for cell, below in pairwise(cells)):
            continue
        is_name = column.role in NAMING_ROLES and column.kind == "text"
        is_name = is_name or column in (*given.series, *given.surveys)
        parts = (c.role in ("month", "quarter") or names_parts_of_year(c.cells) for c in table.columns)
        if is_name or (column.role == "year" and (len(given.time) > 1 or any(parts))):
            written = np.maximum.accumulate([at if cell else 0 for at, cell in enumerate(cells)])
            filled = [column.at(written) if at == column.place else one for at, one in enumerate(table.cells)]
            note = f"Empty cells of {shown([column])} repeat the cell above."
            table = replace(table, cells=filled, notes=(*table.notes, note))
    return table


def _long(table: Table, options: ReadOptions) -> Extraction:
    roles, doubts = assign_columns(table, options)
    if roles.errors and len(roles.errors) != len(roles.values):
        raise InputError(f"--se-column needs one column for each column of values ({shown(roles.values)}).")
    by_role = {
        "series in": roles.series,
        "surveys in": roles.surveys,
        "time in": roles.time,
        "values in" if len(roles.values) < 2 else "a series in each of": roles.values,
        "standard errors in": roles.errors,
        "effort in": roles.effort,
        "models read": tuple(roles.requested.values()),
    }
    parts = [f"{role} {shown(columns)}" for role, columns in by_role.items() if columns]
    parts += [] if roles.time else ["no time column, so each row is one step"]
    used = {column for columns in by_role.values() for column in columns}
    roles.unused = tuple(c for c in table.columns if c not in used and c.kind != "empty")
    roles.labelling = (*roles.series, *roles.unused)
    gaps = [] if roles.time else _blank_steps(table, options)
    times = read_times(roles.time, options.date_order) if roles.time else None
    notes = [*table.notes, times.note if times else None]
    notes += [f"{counted(len(gaps), 'blank row')} read as missing."] if gaps else []
    notes += [f"Not used: {shown(roles.unused)}."] if roles.unused else []
    numeric = {*roles.values, *roles.errors, *roles.effort, *roles.requested.values()} - set(roles.time)
    decimal = options.decimal or decimal_mark((c.cells for c in sorted(numeric)), table.rows, table.delimiter)
    entries = list(_long_entries(table, roles, times, gaps))
    return Extraction(roles, entries, decimal, ", ".join(parts), notes, doubts)


def _blank_steps(table: Table, options: ReadOptions) -> list[int]:
    """Without times, a blank row is all that would show a missing step."""
    is_double_spaced = (np.diff(table.rows) == 2).all()
    if table.blank_rows and not options.blank_rows and not is_double_spaced:
        raise Doubt(
            f"without times, the blank {rows_named(table.blank_rows)} may stand for a missing step.",
            Remedy("if so", blank_rows="missing"),
            Remedy("if not", blank_rows="skip"),
        )
    return table.blank_rows if options.blank_rows == "missing" else []


def _long_entries(table: Table, roles: Roles, times: Times | None, gaps: list[int]) -> Iterator[Entries]:
    rows, names = np.array([*table.rows, *gaps]), names_in([c.cells for c in roles.series])
    groups: dict[str | None, list[int]] = defaultdict(list)
    for at, text in enumerate(names):
        groups[text].append(at)
    if not names:
        groups[None] = np.argsort(rows).tolist() if gaps else list(range(len(rows)))
    for name, members in groups.items():
        own_times = times.at(members) if times else Times.steps(len(members))
        label = "(no name)" if name == "" else name
        common = Entries(label, roles, members, rows[members], own_times, is_nameless=name == "")
        content = (cell for c in roles.values or roles.requested.values() for cell in c.at(members))
        if name is not None and is_missing(name) and all(map(is_missing, content)):
            continue
        if not roles.values:
            yield common
        for column, errors in zip_longest(roles.values, roles.errors):
            entries = replace(common, values=column.at(members), errors=errors)
            if column.name and (len(roles.values) == 1 or roles.series):
                entries.quantity = column.name
            if len(roles.values) > 1:
                title = tidy_name(column.title)
                title += f" (column {column.place + 1})" if table.names.count(title) > 1 else ""
                entries.name = title if name is None else f"{label} / {title}"
            yield entries
