"""The numbers in a series' cells, and the signs that they are not what they seem."""

import re
from collections.abc import Sequence
from math import log, nan

import numpy as np

from distpmcmc.data.cells.decimals import parse_number
from distpmcmc.data.cells.grid import UNCALCULATED
from distpmcmc.data.cells.names import log_base
from distpmcmc.data.doubts import Doubt, Remedy
from distpmcmc.data.options import ReadOptions
from distpmcmc.data.roles.entries import Entries
from distpmcmc.data.roles.patterns import correlation, finite
from distpmcmc.data.wording import listed
from distpmcmc.errors import InputError

NEGATIVE_CODES = (-99, -999, -9999, -99999, -999999, -99.9, -999.9, -99.99, -999.99)
_POSITIVE_CODE = re.compile(r"(99+|88+|77+)(\.9+)?|([1-6])\3\3+|99+[078]")
# How many times the greatest other value a code must be: always, and if the others hardly vary.
_TOWERING, _FAR_ABOVE = 20, 3
_SCALES = (
    Remedy("if they are in the units of the values", se_scale="abundance"),
    Remedy("if they are errors of log abundance", se_scale="log"),
)


class Numbers:
    """Reads the cells of one table, whose decimal mark is known."""

    def __init__(self, options: ReadOptions, decimal: str) -> None:
        self.options = options
        self.codes = {code.casefold() for code in options.missing}
        self.decimal = decimal
        self._coded = {parse_number(code, mark) for code in self.codes for mark in ("point", decimal)}
        self._coded.discard(None)

    def _numbers(self, cells: Sequence[str]) -> list[float | None]:
        """NaN for a missing value, and None for a cell that holds no number."""
        numbers = [parse_number(cell, self.decimal) for cell in cells]
        if not self.codes:
            return numbers
        pairs = zip(cells, numbers, strict=True)
        return [nan if cell.casefold() in self.codes or one in self._coded else one for cell, one in pairs]

    def lenient(self, cells: Sequence[str]) -> np.ndarray:
        """With NaN for any cell that holds no number."""
        return np.array(self._numbers(cells), dtype=float)

    def parsed(self, entries: Entries, cells: Sequence[str], what: str) -> np.ndarray:
        numbers = self._numbers(cells)
        if None not in numbers:
            return np.array(numbers, dtype=float)
        bad = np.flatnonzero([number is None for number in numbers])
        cause = f"the {what} is not a number in {entries.where(bad, cells)}."
        if cells[bad[0]] == UNCALCULATED:
            raise InputError(f"{cause} Open the workbook in a spreadsheet program and save it.")
        words = tuple(dict.fromkeys(cells[i] for i in bad.tolist()))
        raise Doubt(f"{cause} Correct it.", Remedy("if it stands for a missing value", missing=words[:5]))

    def measured(self, entries: Entries, cells: Sequence[str], what: str = "value") -> np.ndarray:
        """Numbers among which no undeclared code for a missing value is hiding."""
        values = self.parsed(entries, cells, what)
        distinct = set(values[values == values].tolist())
        found = distinct.intersection(NEGATIVE_CODES)
        found |= set() if "na" in self.codes else _positive_codes(values, distinct)
        if not found:
            return values
        coded, codes = np.isin(values, list(found)), tuple(f"{code:.10g}" for code in sorted(found))
        where = "every row" if coded.sum() == len(finite(values)) > 1 else entries.where(coded)
        raise Doubt(
            f"the {what} in {where} looks like a code for a missing value: {listed(codes)}.",
            Remedy("if it is one", missing=codes),
            *[Remedy("if the number is real", missing=("NA",))] * (max(found) > 0),
        )

    def abundances(self, entries: Entries) -> np.ndarray:
        values = self.measured(entries, entries.values)
        if (values < 0).any() and not self.options.log_scale:
            codes = tuple(f"{code:.10g}" for code in np.unique(values[values < 0]))
            where = entries.where(values < 0, entries.values)
            raise Doubt(
                f"negative value in {where}. Abundance cannot be negative.",
                Remedy("if the values are logarithms", log_scale=True),
                *[Remedy("if it stands for a missing value", missing=codes)] * (len(codes) <= 3),
            )
        return self.on_natural_scale(entries, values, entries.values, entries.quantity)

    def on_natural_scale(
        self, entries: Entries, values: np.ndarray, cells: Sequence[str], name: str
    ) -> np.ndarray:
        if not self.options.log_scale:
            return np.where(values == 0, nan, values) if self.options.zeros == "missing" else values
        logs = values * _log_of_base(name)
        if (extreme := np.abs(logs) > 700).any():  # exp overflows a little beyond this.
            raise InputError(
                f"the value in {entries.where(extreme, cells)} is too large to be a logarithm of "
                "abundance, as --log-scale says it is."
            )
        return np.exp(logs)

    def positive(self, entries: Entries, cells: Sequence[str], observed: np.ndarray, what: str) -> np.ndarray:
        """A number above zero for each observation."""
        needed = [cell if used else "" for cell, used in zip(cells, observed, strict=True)]
        numbers = self.parsed(entries, needed, what)
        if (unusable := observed & ~(numbers > 0)).any():
            raise InputError(
                f"every observation needs its {what}, above zero, which is lacking in "
                f"{entries.where(unusable, cells)}."
            )
        return numbers

    def errors(self, entries: Entries, values: np.ndarray) -> tuple[np.ndarray | None, list[Doubt]]:
        """Standard errors of log abundance, if the table has any, and the doubt that they are such."""
        if entries.errors is None:
            return None, []
        cells = entries.errors.at(entries.positions)
        errors = self.positive(entries, cells, ~np.isnan(values), "standard error")
        if self.options.se_scale == "abundance":
            return errors / np.where(values + self.options.offset > 0, values + self.options.offset, nan), []
        # No census is unsure by a factor of e^10, but a standard error of the count is often this large.
        if (errors > 10).any() and not self.options.se_scale:
            where = entries.where(errors > 10, cells)
            raise Doubt(f"the standard error in {where} is too large to be one of log abundance.", *_SCALES)
        if self.options.log_scale or self.options.se_scale:
            return errors * (_log_of_base(entries.quantity) if self.options.log_scale else 1), []
        # Errors of a log stay level or fall as abundance rises. This is a t statistic above 2.5.
        rise, count = correlation(errors, values), len(finite(errors))
        if rise > 2.5 / np.sqrt(count + 4.25):
            sign = "rise with the values"
        elif count and np.nanmedian(errors) >= 1:
            sign = "would leave each value unsure by a factor of e or more"
        else:
            return errors, []
        doubt = Doubt(f"the standard errors are taken as those of log abundance, but {sign}.", *_SCALES)
        return errors, [doubt]


def _positive_codes(values: np.ndarray, distinct: set[float]) -> set[float]:
    """Numbers such as 99 or 888 are counts like any other, unless they stand far above the rest."""
    like = {value for value in sorted(distinct)[-3:] if _POSITIVE_CODE.fullmatch(f"{value:.10g}")}
    rest = distinct - like - {0}
    if not like or not rest or max(rest) < 0:
        return {code for code in like if len(like) == 1 and (code >= 777 or 0 not in distinct)}
    if rest == {9}:  # Beside nothing but 9, they are orders of magnitude: 10^k - 1.
        return set()
    # Outbreaks tower too, but only in populations that vary widely at other times.
    spread = np.log(values[(values > 0) & ~np.isin(values, list(like))]).std()
    factor = min(max(np.exp(min(3 * spread, 10)), _FAR_ABOVE), _TOWERING)
    return {code for code in like if code / factor > max(rest)}


def _log_of_base(name: str) -> float:
    return {"2": log(2), "10": log(10)}.get(log_base(name) or "", 1.0)
