"""The columns of a long table: the user's choices first, then what names and values show."""

from distpmcmc.data.cells.names import TIME_ROLES, subject_of
from distpmcmc.data.cells.table import Column, Columns, Table, distinct, repeats, shown, typed
from distpmcmc.data.doubts import Doubt, Remedy
from distpmcmc.data.options import ReadOptions
from distpmcmc.data.roles import series as naming
from distpmcmc.data.roles.entries import Roles
from distpmcmc.data.roles.patterns import always_rise, count_rows
from distpmcmc.data.roles.times import time_candidates
from distpmcmc.data.roles.values import choose_values, plain_numbers
from distpmcmc.errors import InputError

_OPTIONS = ("series_column", "time_column", "value_column", "se_column", "index_column", "effort_column")


def given_roles(table: Table, options: ReadOptions) -> Roles:
    given = [table.named(getattr(options, option), option) for option in _OPTIONS]
    series, time, values, errors, surveys, effort = given
    taken = [column for columns in given for column in columns]
    taken += [c for c in table.matching(options.term_columns).values() if c in values]
    if twice := [column for column in taken if taken.count(column) > 1]:
        raise InputError(f"column {shown(twice[:1])} is given for two purposes.")
    if len(effort) > 1:
        raise InputError("--effort-column takes one column.")
    return Roles(series, time, values, errors, surveys, effort, table.matching(options.model_columns))


def assign_columns(table: Table, options: ReadOptions) -> tuple[Roles, list[Doubt]]:
    """Times and names are found first. The values are among the columns that they leave free."""
    roles, doubts = given_roles(table, options), list[Doubt]()
    seeks_time, requested = options.time_column is None, set(roles.requested.values())
    taken = {*roles.series, *roles.time, *roles.values, *roles.errors, *roles.surveys, *roles.effort}
    numbering = [c for c in naming.row_number_columns(table) if c not in taken | requested]
    free = [c for c in table.columns if c not in taken and c not in numbering]
    time, series = _time_and_series(table, roles, options, free)
    if seeks_time and not time and not series:
        time = tuple(c for c in numbering[-1:] if not repeats(c))
    # What a Model class observes may also be the abundance of a growth model in the same run.
    reserved = {*time, *series} | requested - set(table.matching(options.observed_columns).values())
    free = [c for c in free if c not in reserved]
    if (time or not seeks_time) and len(free) > 1 and free[0].place == 0:
        free = free[1:] if not free[0].role and count_rows(free[0].cells) else free
    if seeks_time and time:
        _refuse_namesakes(time[0], free)
    values = roles.values if options.needs_abundance else ()
    if options.needs_abundance and not values:
        values, doubts = choose_values(table, free, options.layout, distinct(*series) == 1)
    unused = [c for c in free if c not in values and c not in requested]
    seeks_series = options.series_column is None and options.layout != "columns"
    if seeks_series and values and not options.has_several_rows:
        doubts += naming.doubt_series(series, time, unused, values[0], time_is_given=not seeks_time)
    if seeks_time and not time and options.layout is None:
        _refuse_hidden_times(table, unused, values or tuple(sorted(requested)), guessed=bool(values))
    if len(values) > 1 and not roles.series and distinct(*series) == 1:
        series = ()
    if time and not options.has_several_rows:
        roles.separations = naming.ways_to_separate(series, time, unused)
    roles.series, roles.time, roles.values = series, time, values
    return roles, doubts


def _time_and_series(
    table: Table, given: Roles, options: ReadOptions, free: list[Column]
) -> tuple[Columns, Columns]:
    candidates, requested = [given.time] if given.time else [], given.requested.values()
    if options.time_column is None:
        # A model may read "month", which still dates the rows. Its "frost_days" do not.
        dating = {c for c in free if c not in requested or (c.role in TIME_ROLES and not subject_of(c.name))}
        # With the values named, a lone remaining column of numbers may still be the time.
        candidates = time_candidates(table, sorted([*free, *given.values]))
        candidates = [columns for columns in candidates if dating.issuperset(columns)]
    likeliest = candidates[0] if candidates else ()
    free = [c for c in free if c not in requested or c in likeliest]
    spare = len(plain_numbers([c for c in free if c not in likeliest]))
    spare -= options.needs_abundance and not given.values and not options.observed_columns
    seeks_series = options.series_column is None and options.layout != "columns"
    named = naming.named_series(table, free, spare, likeliest) if seeks_series else given.series
    time = naming.least_repeated(candidates, (*named, *given.surveys)) if candidates else ()
    named = tuple(column for column in named if column not in time)
    if not seeks_series or not time:
        return time, named
    others = [c for c in free if c not in (*named, *time)]
    further = naming.separating(table, (*named, *given.surveys), time, others, spare)
    # The column that would leave no repeats is the one that numbers those which the user expects.
    while options.repeated and further and not repeats(*named, *given.surveys, *further, *time):
        further = further[:-1]
    return time, (*named, *further)


def _refuse_namesakes(time: Column, free: list[Column]) -> None:
    twins = [c for c in free if c.name and c.name == time.name]
    if any(c.cells != time.cells for c in twins):
        raise Doubt(
            f"several columns are called {shown([time])} and hold different times. Stack the tables "
            "and name the series in a column, or choose one of them.",
            *(Remedy(time_column=c.typed, value_column=str(c.place + 2)) for c in (time, *twins[:3])),
        )


def _refuse_hidden_times(table: Table, unused: list[Column], values: Columns, guessed: bool) -> None:
    """Rows count as steps only if no column could say otherwise."""
    doubtful = [c for c in unused if values and c.role is None and c < values[0] and not repeats(c)]
    if guessed and len(values) > 1 and (not any(table.names) or always_rise(values[0].numbers)):
        doubtful.append(values[0])
    if not doubtful:
        return
    remedies = [
        Remedy("if it does", time_column=typed(doubtful[:1])),
        Remedy("if each row is one step", time_column="none"),
        Remedy("if each row is a series", layout="wide"),
    ]
    if not any(table.names):
        remedies.append(Remedy("if the numbers are one series, row after row", layout="sequence"))
        remedies += [Remedy("if they have decimal commas", decimal="comma")] * (table.delimiter == ",")
    raise Doubt(f"it is not clear whether {shown(doubtful[:1])} holds times.", *remedies)
