"""Numbers as people write them. The decimal mark is settled once for a table, never cell by cell."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from math import isfinite, nan

from distpmcmc.data.cells.grid import Exact, is_missing, plain
from distpmcmc.data.doubts import Doubt, Remedy
from distpmcmc.data.wording import quoted

# Thousands come in threes, or in India as 12,34,567.
_FORM = (
    r"[+-]?(?:(?:\d+|[1-9]\d{0,2}(?:[G' ]\d{3})+|[1-9]\d?(?:G\d\d)+G\d{3})(?:D\d*)?|D\d+)(?:[eE][+-]?\d+)?"
)
_FORMS = {
    "point": re.compile(_FORM.replace("G", ",").replace("D", r"\."), re.ASCII),
    "comma": re.compile(_FORM.replace("G", r"\.").replace("D", ","), re.ASCII),
}
_MARKS = [Remedy(f"if the {mark} is the decimal mark", decimal=mark) for mark in _FORMS]
_TO_PYTHON = {"point": str.maketrans("", "", ",' "), "comma": str.maketrans(",", ".", ".' ")}


@lru_cache(maxsize=2**16, typed=True)  # An Exact cell equals the same text, but may be another number.
def parse_number(cell: str, mark: str) -> float | None:
    """The finite number in a cell, NaN if the cell marks a missing value, and otherwise None."""
    if is_missing(cell):
        return nan
    text, mark = plain(cell), "point" if isinstance(cell, Exact) else mark
    if not _FORMS[mark].fullmatch(text):
        return None
    number = float(text.translate(_TO_PYTHON[mark]))
    return number if isfinite(number) else None


def decimal_mark(columns: Iterable[Sequence[str]], rows: Sequence[int], delimiter: str | None) -> str:
    """Whether these columns are written with a decimal "point" or "comma"."""
    first_row: dict[str, int] = {}  # Of each cell with a mark.
    whole: set[str] = set()
    for column in columns:
        for row, cell in zip(rows, column, strict=True):
            if "." not in cell and "," not in cell:
                whole.add(cell)
            elif not isinstance(cell, Exact):
                first_row.setdefault(plain(cell), row)
    as_point, as_comma = (set(filter(form.fullmatch, first_row)) for form in _FORMS.values())
    points, commas, either = as_point - as_comma, as_comma - as_point, as_point & as_comma

    def first(cells: set[str]) -> str:
        return next(f"{quoted(cell)} in row {row}" for cell, row in first_row.items() if cell in cells)

    if points and commas:
        raise Doubt(
            f"the numbers mix a decimal point ({first(points)}) with a decimal comma ({first(commas)}). "
            "Correct the wrong one, or the series that differ are skipped.",
            *_MARKS,
        )
    if points or not (commas or either):
        return "point"
    mark = "comma" if commas else _customary_mark(either, whole, delimiter)
    if mark is None:
        raise Doubt(f"{first(either)} may have a decimal mark or a thousands separator.", *_MARKS)
    return mark


def _customary_mark(cells: set[str], others: set[str], delimiter: str | None) -> str | None:
    """Decide for a table in which every mark is followed by exactly three digits, as in 1,234 or 1.234."""
    whole = [int(cell) for cell in others if re.fullmatch(r"[1-9]\d{0,15}", cell, re.ASCII)]
    # 950 beside 1,050 is how grouped thousands look. So is 12 beside 1,050: a program that pads
    # decimals with zeros would have written 12,000.
    grouped = bool(whole) and (max(whole) >= 100 or any(cell.endswith("0") for cell in cells))
    if all("." in cell for cell in cells):
        if delimiter == ";" and 100 <= max(whole, default=0) < 1000:
            return "comma"  # Semicolons go with decimal commas.
        return None if delimiter == ";" or (grouped and max(whole) < 1000) else "point"
    if any("." in cell for cell in cells):
        return None
    if delimiter == ";":
        return None if grouped else "comma"
    if any(number >= 1000 for number in whole):
        return None
    return "point" if grouped or delimiter == "," else None
