"""From the cells of one series to a Series, or to the reason why there is none."""

from collections.abc import Sequence
from functools import cache
from math import inf, log, nan

import numpy as np

from distpmcmc.data.axis import TimeAxis
from distpmcmc.data.cells import UNCALCULATED, Exact, is_missing
from distpmcmc.data.decimals import parse_number
from distpmcmc.data.layouts import Entries
from distpmcmc.data.names import log_base
from distpmcmc.data.options import ReadOptions
from distpmcmc.data.series import Series, objection
from distpmcmc.data.sizes import MAX_STEPS, MIN_OBSERVATIONS
from distpmcmc.data.spacing import Steps, find_steps
from distpmcmc.data.times import DAY
from distpmcmc.data.wording import counted, listed, quoted, rows_named
from distpmcmc.errors import InputError

_NEGATIVE_CODES = (-99, -999, -9999, -99999, -999999, -99.9, -999.9, -99.99, -999.99)
_POSITIVE_CODES = (9999, 99999, 999999, 9999999)
# A run of nines is a count like any other unless it towers over the rest of its series by this factor.
_TOWERING = 20
# A lone time this far from the rest has a wrong digit: 1093 or 19930 for 1993.
_WILD_YEARS = 300
_UNITS_A_YEAR = {"year": 1, "month": 12, "second": 365.25 * DAY}


class Assembler:
    """Checks and converts the series of one table."""

    def __init__(self, options: ReadOptions, decimal: str) -> None:
        self.options = options
        self.rounded: list[str] = []  # Series whose times were moved to the nearest step.
        codes = {code.casefold() for code in options.missing}
        numbers = {parse_number(code, mark) for code in codes for mark in ("point", decimal)} - {None}

        @cache
        def number(cell: str, exact: bool) -> float | None:
            parsed = parse_number(cell, decimal)
            return nan if cell.casefold() in codes or parsed in numbers else parsed

        self._number = number

    def series(self, entries: Entries, name: str) -> Series:
        """Raises InputError with the reason if the entries make no usable series."""
        if entries.fault:
            raise InputError(entries.fault)
        values = self._abundances(entries)
        observed = ~np.isnan(values)
        order = self._in_time_order(entries, observed)
        if observed.sum() < MIN_OBSERVATIONS:
            found = counted(int(observed.sum()), "observation")
            where = f" ({rows_named(entries.rows[observed])})" if observed.any() else ""
            raise InputError(f"only {found}{where}; at least {MIN_OBSERVATIONS} are needed.")
        steps = self._steps(entries, order)
        # Rows without a value have shown the spacing, and now drop out.
        index, order = steps.index[observed[order]], order[observed[order]]
        length = index[-1] - index[0] + 1
        if length > MAX_STEPS:
            widest = int(np.argmax(np.diff(index)))
            raise InputError(
                f"{length:,.0f} steps including gaps, over the limit of {MAX_STEPS:,}. The longest gap is "
                f"between {_cells(entries, order[widest : widest + 2], entries.times.cells)}. "
                "Check the times, or choose a longer --step."
            )

        def spread(array: np.ndarray, fill: float) -> np.ndarray:
            full = np.full(int(length), fill)
            full[(index - index[0]).astype(int)] = array[order]
            return full

        series = Series(
            name,
            spread(values, nan),
            TimeAxis(steps.kind, steps.start + index[0] * steps.step, steps.step, entries.times.column),
            se=None
            if entries.errors is None
            else spread(self._errors(entries, entries.errors, observed), nan),
            quantity="abundance" if self.options.log_scale else entries.quantity,
            offset=self.options.offset,
            rows=spread(entries.rows, 0),
        )
        if self.options.counts is not None and (reason := objection(series, self.options.counts)):
            raise InputError(reason)
        if steps.rounded:
            self.rounded.append(name)
        return series

    def _numbers(self, entries: Entries, cells: Sequence[str], what: str) -> np.ndarray:
        # An Exact cell equals the same text as a key of the cache, but may be another number.
        numbers = [self._number(cell, isinstance(cell, Exact)) for cell in cells]
        if None in numbers:
            bad = np.flatnonzero([number is None for number in numbers])
            advice = "Correct it, or declare it a code for a missing value with --missing."
            if cells[bad[0]] == UNCALCULATED:
                advice = "Open the workbook in a spreadsheet program and save it."
            raise InputError(f"the {what} is not a number in {_cells(entries, bad, cells)}. {advice}")
        return np.array(numbers, dtype=float)

    def _abundances(self, entries: Entries) -> np.ndarray:
        values = self._numbers(entries, entries.values, "value")
        coded = np.isin(values, _NEGATIVE_CODES)
        nines = np.isin(values, _POSITIVE_CODES)
        if nines.any() and not self.options.missing and (values[~nines] > 0).any():
            coded |= nines & (values > _TOWERING * np.nanmax(values[~nines]))
        if coded.any():
            code = values[coded][0]
            raise InputError(
                f"{code:.10g} in {_rows(entries, values == code)} looks like a code for a missing value. "
                f"If it is, give --missing={code:.10g}{'; if not, --missing=NA' if code > 0 else ''}."
            )
        if self.options.log_scale:
            return _exponentiated(entries, values)
        if (values < 0).any():
            raise InputError(
                f"negative value in {_cells(entries, np.flatnonzero(values < 0), entries.values)}. Abundance "
                "cannot be negative: give --log-scale for logarithms, or --missing for a missing-value code."
            )
        if self.options.zeros == "missing":
            values[values == 0] = nan
        return values + self.options.offset

    def _errors(self, entries: Entries, cells: Sequence[str], observed: np.ndarray) -> np.ndarray:
        needed = [cell if used else "" for cell, used in zip(cells, observed, strict=True)]
        errors = self._numbers(entries, needed, "standard error")
        if (unusable := observed & ~(errors > 0)).any():
            raise InputError(
                "every observation needs a standard error above zero, which is lacking in "
                f"{_cells(entries, np.flatnonzero(unusable), cells)}."
            )
        # No census is unsure by a factor of e^10, but a standard error of the count is often this large.
        if (large := errors > 10).any():
            raise InputError(
                f"the standard error in {_cells(entries, np.flatnonzero(large), cells)} is too large to "
                "be one of log abundance. Divide a standard error of abundance by the abundance."
            )
        return errors * _log_of_base(entries) if self.options.log_scale else errors

    def _in_time_order(self, entries: Entries, observed: np.ndarray) -> np.ndarray:
        """The positions of the entries that have a time, earliest first."""
        times, cells = entries.times.values, entries.times.cells
        coded = np.isin(times, _NEGATIVE_CODES[1:]) & (entries.times.unit in ("step", "year"))
        if coded.any() and not np.isin(times[coded][0] + np.array([-1, 1]), times).any():
            if (coded & observed).any():
                code = f"{times[coded][0]:.10g}"
                raise InputError(
                    f"the time {code} in {_rows(entries, coded)} looks like a code for an unknown time. "
                    "Supply the time, or remove the row."
                )
            times = np.where(coded, nan, times)
        if (undated := np.isnan(times) & observed).any():
            bad = np.flatnonzero(undated)
            if is_missing(cells[bad[0]]):
                raise InputError(f"a value has no time in {_rows(entries, undated)}.")
            raise InputError(
                f"the time is not understood in {_cells(entries, bad, cells)}. Write all times in one form, "
                "such as 1990, 1990-03 or 1990-03-14, or give --time-column another column or none."
            )
        order = np.argsort(times, kind="stable")[: np.count_nonzero(~np.isnan(times))]
        _refuse_repeats(
            entries,
            order,
            times[order],
            "repeated time in {}. Keep one value for each time, or separate series with --series-column.",
        )
        return order

    def _steps(self, entries: Entries, order: np.ndarray) -> Steps:
        times = entries.times
        with np.errstate(all="ignore"):
            steps = find_steps(
                times.values[order],
                times.unit,
                self.options.step,
                lambda chosen: _cells(entries, order[chosen], times.cells),
            )
        message = "several times fall in one step: {}. Keep one value for each step, or shorten --step."
        _refuse_repeats(entries, order, steps.index, message)
        years = times.values[order] / _UNITS_A_YEAR.get(times.unit, inf)
        for end, neighbour in ((0, 1), (-1, -2)):
            gap = abs(years[end] - years[neighbour])
            if gap > max(_WILD_YEARS, 3 * (np.ptp(years) - gap)):
                raise InputError(
                    f"the time in {_cells(entries, order[[end]], times.cells)} lies {gap:,.0f} years from "
                    "all the others. Correct it, or remove the row."
                )
        return steps


def _refuse_repeats(entries: Entries, order: np.ndarray, times: np.ndarray, message: str) -> None:
    same = times[1:] == times[:-1]
    if same.any():
        involved = order[np.append(same, False) | np.append(False, same)]
        raise InputError(message.format(_cells(entries, involved, entries.times.cells)))


def _log_of_base(entries: Entries) -> float:
    return {"2": log(2), "10": log(10)}.get(log_base(entries.quantity) or "", 1.0)


def _exponentiated(entries: Entries, logs: np.ndarray) -> np.ndarray:
    logs = logs * _log_of_base(entries)
    if (extreme := np.abs(logs) > 700).any():  # exp overflows a little beyond this.
        raise InputError(
            f"the value in {_cells(entries, np.flatnonzero(extreme), entries.values)} is too large to be a "
            "logarithm of abundance. Leave out --log-scale."
        )
    return np.exp(logs)


def _rows(entries: Entries, chosen: np.ndarray) -> str:
    rows = rows_named(entries.rows[chosen].tolist())
    if not _in_one_row(entries):
        return rows
    return f"{rows} (under {listed(entries.times.cells[i] for i in np.flatnonzero(chosen).tolist())})"


def _cells(entries: Entries, chosen: np.ndarray, cells: Sequence[str]) -> str:
    """Name some cells, as in "row 3 ('abc') and row 7 ('x')"."""
    under = _in_one_row(entries) and cells is not entries.times.cells
    return listed(
        (
            f"row {entries.rows[i]} ({quoted(cells[i])}{f' under {entries.times.cells[i]}' if under else ''})"
            for i in chosen
        ),
        most=4,
    )


def _in_one_row(entries: Entries) -> bool:
    return len(entries.rows) > 1 and entries.rows[0] == entries.rows[-1]
