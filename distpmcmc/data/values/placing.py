"""The step of each row of a series, or the fault in its times."""

from math import inf, nan
from typing import NamedTuple

import numpy as np

from distpmcmc.data.axis import TimeAxis
from distpmcmc.data.cells.grid import is_missing
from distpmcmc.data.cells.times import DAY
from distpmcmc.data.doubts import Doubt, Remedy
from distpmcmc.data.options import ReadOptions
from distpmcmc.data.roles.entries import Entries
from distpmcmc.data.sizes import MAX_STEPS, MIN_OBSERVATIONS
from distpmcmc.data.values.numbers import NEGATIVE_CODES
from distpmcmc.data.values.spacing import find_steps, workable_steps
from distpmcmc.data.wording import counted, rows_named
from distpmcmc.errors import InputError

# A lone time this far from the rest has a wrong digit: 1093 or 19930 for 1993.
_WILD_YEARS = 300
_UNITS_A_YEAR = {"year": 1, "month": 12, "second": 365.25 * DAY}
_REPEATED = (
    Remedy("if each row is an observation of the same population", repeated="independent"),
    Remedy("to add them", repeated="sum"),
    Remedy("to average them", repeated="mean"),
)


class Placing(NamedTuple):
    axis: TimeAxis
    steps: np.ndarray  # Each entry's step t, or NaN if it has no time.
    kept: np.ndarray  # The positions of the entries that make the series, earliest first.
    rounded: bool  # Whether times were moved to the nearest step.


def place(entries: Entries, filled: np.ndarray, options: ReadOptions) -> Placing:
    """`filled` marks the entries with a value."""
    times, cells, unit = _known_times(entries, filled), entries.times.cells, entries.times.unit
    order = np.argsort(times, kind="stable")[: np.count_nonzero(times == times)]
    distinct, first, position = np.unique(times[order], return_index=True, return_inverse=True)
    if len(distinct) < len(order) and (where := _sharing(entries, order, times, options)):
        raise Doubt(f"repeated time in {where}.", *entries.roles.separations, *_REPEATED)
    # Rows without a value show the spacing, but a growth model runs from the first count to the last.
    kept = order[filled[order]] if options.needs_abundance else order
    require_observations(times[kept], entries.rows[kept])
    with np.errstate(all="ignore"):
        grid = find_steps(distinct, unit, options.step, lambda at: entries.where(order[first[at]], cells))
    steps = np.full(len(times), nan)
    steps[order] = grid.index[position]
    if options.step and (where := _sharing(entries, order, steps, options)):
        raise Doubt(f"several times fall in one step: {where}.", *workable_steps(distinct, unit), *_REPEATED)
    years = distinct / _UNITS_A_YEAR.get(unit, inf)
    for end, gap in ((0, years[1] - years[0]), (-1, years[-1] - years[-2])):
        if gap > max(_WILD_YEARS, 3 * (years[-1] - years[0] - gap)):
            raise InputError(
                f"the time in {entries.where(order[[end]], cells)} lies {gap:,.0f} years "
                "from all the others. Correct it, or remove the row."
            )
    spanned = order if options.model_columns else kept
    if not (length := steps[spanned[-1]] - steps[spanned[0]] + 1) <= MAX_STEPS:
        widest = int(np.argmax(np.diff(steps[spanned])))
        raise Doubt(
            f"{length:,.0f} steps including gaps, over the limit of {MAX_STEPS:,}. The longest gap is "
            f"between {entries.where(spanned[widest : widest + 2], cells)}. Check the times.",
            *workable_steps(distinct, unit),
        )
    axis = TimeAxis(grid.kind, grid.start + steps[kept[0]] * grid.step, grid.step, entries.times.column)
    return Placing(axis, steps + 1 - steps[kept[0]], kept, grid.rounded)


def require_observations(times: np.ndarray, rows: np.ndarray) -> None:
    if (count := len(set(times.tolist()))) < MIN_OBSERVATIONS:
        found = counted(count, "observation" if count == len(rows) else "observed step")
        where = f" ({rows_named(np.sort(rows))})" if count else ""
        raise InputError(f"only {found}{where}; at least {MIN_OBSERVATIONS} are needed.")


def _known_times(entries: Entries, filled: np.ndarray) -> np.ndarray:
    """The times, with NaN for an unknown one. Only an entry without a value may have such."""
    times, cells = entries.times.values, entries.times.cells
    present = set(times.tolist()) if entries.times.unit in ("step", "year") else set()
    for code in present.intersection(NEGATIVE_CODES[1:]):
        if present & {code - 1, code + 1}:
            continue
        if (filled & (times == code)).any():
            raise InputError(
                f"the time {code:.10g} in {entries.where(times == code)} looks like a code for an "
                "unknown time. Supply the time, or remove the row."
            )
        times = np.where(times == code, nan, times)
    if not (undated := np.isnan(times) & filled).any():
        return times
    if is_missing(cells[int(np.argmax(undated))]):
        raise InputError(f"a value has no time in {entries.where(undated)}.")
    raise Doubt(
        f"the time is not understood in {entries.where(undated, cells)}. Write all times in one "
        "form, such as 1990, 1990-03 or 1990-03-14.",
        Remedy("if each row is one step", time_column="none"),
    )


def _sharing(entries: Entries, order: np.ndarray, times: np.ndarray, options: ReadOptions) -> str:
    """Name the entries of one survey that share a time, unless --repeated says what they are."""
    surveys = np.array(entries.surveys or np.zeros(len(times)))
    order = order[np.argsort(surveys[order], kind="stable")]
    same = (times[order][1:] == times[order][:-1]) & (surveys[order][1:] == surveys[order][:-1])
    shared = order[np.append(same, False) | np.append(False, same)]
    return "" if options.repeated else entries.where(shared, entries.times.cells)
