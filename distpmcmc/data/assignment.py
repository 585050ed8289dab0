"""The columns of a long table: the user's choices first, then the rules of `roles`."""

from distpmcmc.data import roles
from distpmcmc.data.names import TIME_ROLES, role_of
from distpmcmc.data.options import ReadOptions
from distpmcmc.data.table import Table
from distpmcmc.errors import InputError


def assign_columns(
    table: Table, given: dict[str, roles.Columns | None], options: ReadOptions
) -> tuple[roles.Columns, roles.Columns, roles.Columns]:
    """The time, series and value columns."""
    taken = [column for columns in given.values() for column in columns or ()]
    if twice := [column for column in taken if taken.count(column) > 1]:
        raise InputError(f"column {table.shown(twice[:1])} is given for two purposes.")
    index = [c for c in roles.index_columns(table) if c not in taken]
    free = [c for c in range(len(table.names)) if c not in (*taken, *index)]
    if given["time"] is not None:
        candidates = [given["time"]] if given["time"] else []
    else:
        # With the values named, a lone remaining column of numbers may still be the time.
        candidates = roles.time_candidates(table, sorted([*free, *(given["value"] or ())]))
        candidates = [columns for columns in candidates if not set(columns) & set(taken)]
    timelike = {column for columns in candidates[:1] for column in columns}
    numeric = [c for c in free if table.kinds[c] == "number" and c not in timelike]
    numeric = [c for c in numeric if role_of(table.names[c]) not in (*TIME_ROLES, "error", "other")]
    spare = len(numeric) - (not given["value"])
    series_given = () if options.layout == "columns" and given["series"] is None else given["series"]
    time, series = roles.choose_time_and_series(table, candidates, series_given, free, spare)
    if not time and given["time"] is None and not series:
        time = tuple(c for c in index[-1:] if len(set(table.columns[c])) == len(table.rows))
    free = [c for c in free if c not in (*time, *series)]
    if time and len(free) > 1 and free[0] == 0 and roles.numbers_rows(table, 0):
        free = free[1:]
    namesakes = [c for c in free if time and table.names[c] and table.names[c] == table.names[time[0]]]
    if not given["time"] and any(table.columns[c] != table.columns[time[0]] for c in namesakes):
        raise InputError(
            f"several columns are called {table.shown(time[:1])} and hold different times. Choose by number "
            "with --time-column and --value-column, or stack the tables and name the series in a column."
        )
    several = options.layout == "columns" or (options.layout is None and _one_group(table, series))
    values = given["value"] or roles.value_columns(table, free, several)
    if options.layout == "columns" and not given["value"]:
        values = tuple(c for c in free if table.kinds[c] == "number") or values
    if not time and given["time"] is None and options.layout is None:
        _refuse_hidden_times(table, [c for c in free if c not in values], values)
    if len(values) > 1 and not given["series"] and _one_group(table, series):
        series = ()
    return time, series, values


def _refuse_hidden_times(table: Table, unused: list[int], values: roles.Columns) -> None:
    """Rows count as steps only if no column could say otherwise."""
    unknown = [c for c in unused if role_of(table.names[c]) is None and c < values[0]]
    doubtful = [c for c in unknown if len(set(table.columns[c])) == len(table.rows)]
    if len(values) > 1 and (not any(table.names) or roles.might_be_times(table, values[0])):
        doubtful.append(values[0])
    if doubtful:
        advice = " For one column with decimal commas, give --decimal comma." * (table.delimiter == ",")
        raise InputError(
            f"it is not clear whether {table.shown(doubtful[:1])} holds times. Name the column of times with "
            "--time-column, or give --time-column none if each row is one step, or --layout wide if each "
            f"row is a series.{'' if any(table.names) else advice}"
        )


def _one_group(table: Table, series: roles.Columns) -> bool:
    return all(len(set(table.columns[column])) == 1 for column in series)
