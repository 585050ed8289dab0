"""Excel workbooks as rows of cells."""

import io
import warnings
import zipfile
from contextlib import closing
from typing import Any

from distpmcmc.data.cells.grid import UNCALCULATED, Grid, Row, as_cell, looks_like_number
from distpmcmc.data.doubts import Doubt, Remedy
from distpmcmc.data.sizes import MIN_OBSERVATIONS, check_bytes, check_cells
from distpmcmc.data.wording import listed, quoted
from distpmcmc.errors import InputError


def read_workbook(content: bytes, sheet: str | None) -> Grid:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_bytes(sum(member.file_size for member in archive.infolist()))
        with warnings.catch_warnings(action="ignore"):  # Of styles and extensions, which hold no data.
            return _read(content, sheet)
    except InputError:
        raise
    except Exception as error:  # A damaged workbook fails in the zip, XML or any later layer.
        cause = f"this is not a readable .xlsx workbook ({error})."
        raise InputError(f"{cause} Save it as .xlsx or CSV.") from None


def _read(content: bytes, wanted: str | None) -> Grid:
    from openpyxl import load_workbook

    with closing(load_workbook(io.BytesIO(content), read_only=True, data_only=True)) as book:
        tables = {sheet.title: _rows(sheet) for sheet in _candidates(book.worksheets, wanted)}
        several = len(book.worksheets) > 1
    with_data = [title for title, rows in tables.items() if _holds_data(rows)]
    if len(with_data) > 1:
        cause = f"sheets {listed(map(quoted, with_data), 10)} all hold data. One is read at a time."
        raise Doubt(cause, *(Remedy(sheet=title) for title in with_data[:10]))
    title = next(iter(with_data or tables))
    with closing(load_workbook(io.BytesIO(content), read_only=True)) as book:
        _mark_uncalculated(book[title], tables[title])
    return Grid(tables[title], notes=(f"Read from sheet {quoted(title)}.",) if several else ())


def _candidates(sheets: list[Any], wanted: str | None) -> list[Any]:
    if wanted is None:
        return [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    named = [sheet for sheet in sheets if sheet.title.strip().casefold() == wanted.strip().casefold()]
    numbered = [sheet for number, sheet in enumerate(sheets, start=1) if str(number) == wanted]
    if not named and not numbered:
        titles = listed((quoted(sheet.title) for sheet in sheets), 10)
        raise InputError(f"there is no sheet {wanted!r}. The workbook has {titles}.")
    return (named or numbered)[:1]


def _rows(sheet: Any) -> list[Row]:
    sheet.reset_dimensions()  # Some programs record a wrong size, which would cut the table short.
    rows, total = [], 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        total += len(values) + 1
        check_cells(total)
        cells = [as_cell(value) for value in values]
        rows.append(Row(number, cells if any(cells) else []))
    return rows


def _holds_data(rows: list[Row]) -> bool:
    return sum(looks_like_number(cell) for row in rows[:200] for cell in row.cells) >= MIN_OBSERVATIONS


def _mark_uncalculated(sheet: Any, rows: list[Row]) -> None:
    """Show formulas that were never calculated, which would otherwise pass for empty cells."""
    sheet.reset_dimensions()
    for row, cells in zip(rows, sheet.iter_rows(), strict=False):
        for place, cell in enumerate(cells):
            # A formula whose result is an empty text looks the same, but has to spell that text out.
            if cell.data_type == "f" and '""' not in str(cell.value):
                row.cells.extend([""] * (place + 1 - len(row.cells)))
                row.cells[place] = row.cells[place] or UNCALCULATED
