"""From the cells of one series to a Series, or to the reason why there is none."""

from math import nan

import numpy as np

from distpmcmc.data.auxiliary.columns import Placed, filled_rows, with_columns
from distpmcmc.data.auxiliary.covariates import Covariates
from distpmcmc.data.auxiliary.surveys import with_records
from distpmcmc.data.doubts import Doubt
from distpmcmc.data.options import ReadOptions
from distpmcmc.data.roles.entries import Entries, Extraction
from distpmcmc.data.series import Series, misfit
from distpmcmc.data.values.numbers import Numbers
from distpmcmc.data.values.placing import Placing, place
from distpmcmc.data.wording import rows_named
from distpmcmc.errors import InputError


def assemble(
    name: str, entries: Entries, content: Extraction, covariates: Covariates | None, options: ReadOptions
) -> tuple[Series, list[Doubt], Placing]:
    """Raises InputError with the reason if the entries make no series that the models can take."""
    if entries.is_nameless:
        raise InputError(f"no series is named in {rows_named(entries.rows)}.")
    numbers = Numbers(options, content.decimal)
    values = numbers.abundances(entries) if options.needs_abundance else np.ones(len(entries.rows))
    filled = ~np.isnan(values) if options.needs_abundance else filled_rows(entries)
    key = (options.step, options.repeated, entries.times.values.tobytes(), filled.tobytes(), *entries.surveys)
    placing = content.placings[key] = content.placings.get(key) or place(entries, filled, options)
    errors, doubts = numbers.errors(entries, values)
    series = Series(
        name,
        _by_step(values + options.offset, placing, nan),
        placing.axis,
        None if errors is None else _by_step(errors, placing, nan),
        "abundance" if options.log_scale else entries.quantity,
        options.offset if options.needs_abundance else 0,
        _by_step(entries.rows, placing, 0),
    )
    if options.needs_abundance and (options.has_several_rows or entries.roles.effort):
        series, uneven = with_records(series, entries, values, errors, placing, numbers)
        doubts += uneven
    least, greatest = series.extremes
    if options.needs_abundance and least == greatest != options.offset:
        doubts.append(Doubt(f"every value is {least - options.offset:.10g}, so there is no change to model."))
    if options.model_columns:
        second = [covariates.beside(series, entries, options)] if covariates else []
        series = with_columns(series, [Placed(entries, placing.steps, numbers), *second], options)
    if not options.takes_any_values and (doubt := misfit(series, bool(options.counts))):
        raise doubt
    return series, doubts, placing


def _by_step(numbers: np.ndarray, placing: Placing, absent: float) -> np.ndarray:
    """Of several entries at one step, the first."""
    backwards = placing.kept[::-1]
    places = placing.steps[backwards].astype(int) - 1
    spread = np.full(places[0] + 1, absent)
    spread[places] = numbers[backwards]
    return spread
