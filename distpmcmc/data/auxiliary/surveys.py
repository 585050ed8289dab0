"""Several observations of one population: surveys, repeated visits and their efforts."""

from dataclasses import replace

import numpy as np

from distpmcmc.data.auxiliary.records import Records
from distpmcmc.data.doubts import Doubt, Remedy
from distpmcmc.data.roles.entries import Entries
from distpmcmc.data.series import Series
from distpmcmc.data.values.numbers import Numbers
from distpmcmc.data.values.placing import Placing, require_observations
from distpmcmc.data.wording import rows_named
from distpmcmc.errors import InputError


def with_records(
    series: Series,
    entries: Entries,
    values: np.ndarray,
    errors: np.ndarray | None,
    placing: Placing,
    numbers: Numbers,
) -> tuple[Series, list[Doubt]]:
    """The series with all the observations of each step, each by itself or combined."""
    options, kept, observed, doubts = numbers.options, placing.kept, ~np.isnan(values), list[Doubt]()
    cells = entries.roles.effort[0].at(entries.positions) if entries.roles.effort else None
    efforts = numbers.positive(entries, cells, observed, "effort")[kept] if cells else None
    names = np.array(entries.surveys or [""] * len(values))
    if entries.surveys and (unnamed := observed & (names == "")).any():
        raise InputError(f"no survey is named in {entries.where(unnamed)} (--index-column).")
    surveys, survey = np.unique(names[kept], return_inverse=True)
    errors = None if errors is None else errors[kept]
    records = Records(
        placing.steps[kept],
        survey,
        values[kept],
        tuple(surveys.tolist()),
        efforts,
        errors,
        entries.rows[kept],
    )
    if options.repeated in ("sum", "mean"):
        records, doubts = _combined(records, options.repeated)
    require_observations(records.step, entries.rows[kept])
    records = replace(records, value=records.value + options.offset)
    series = replace(series, values=records.summary(len(series.values)))
    if series.se is not None:
        series.se[records.step - 1] = records.se
    is_plain = not (entries.surveys or entries.roles.effort or options.repeated == "independent")
    return replace(series, records=None if is_plain else records), doubts


def _combined(records: Records, how: str) -> tuple[Records, list[Doubt]]:
    """One observation for each survey and step: the "sum" or "mean" of its rows."""
    keys = records.step * len(records.surveys) + records.survey
    _, first, group, rows = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)
    totals, divisor = np.bincount(group, records.value), rows if how == "mean" else 1
    errors = None
    if records.se is not None:  # Variances of independent counts add up; logs' errors are relative ones.
        errors = np.sqrt(np.bincount(group, (records.se * records.value) ** 2)) / np.where(
            totals, totals, np.nan
        )
    merged = replace(
        records,
        step=records.step[first],
        survey=records.survey[first],
        value=totals / divisor,
        effort=None if records.effort is None else np.bincount(group, records.effort) / divisor,
        se=errors,
        row=None if records.row is None else records.row[first],
    )
    most = np.zeros(len(records.surveys), dtype=int)
    np.maximum.at(most, merged.survey, rows)
    short = rows < most[merged.survey]
    if how == "mean" or records.effort is not None or merged.row is None or not short.any():
        return merged, []
    cause = f"the sums at the times of {rows_named(merged.row[short])} add fewer values than others do."
    return merged, [
        Doubt(cause, Remedy(repeated="mean"), Remedy("if each is a whole count", repeated="independent"))
    ]
