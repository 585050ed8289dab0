"""The table inside a grid of cells: its header, and its body without titles, comments and blank rows."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from statistics import mode

from distpmcmc.data.cells.grid import Grid, Row, is_missing, looks_like_number
from distpmcmc.data.cells.header import commented_header, find_header, later_headers, uncommented
from distpmcmc.data.cells.names import TIME_ROLES, role_of
from distpmcmc.data.cells.table import Table, is_datum, kind_of
from distpmcmc.data.cells.times import is_year, looks_like_date
from distpmcmc.data.doubts import Doubt, Remedy
from distpmcmc.data.options import ReadOptions
from distpmcmc.data.sizes import MIN_OBSERVATIONS, check_cells, check_columns
from distpmcmc.data.wording import rows_named
from distpmcmc.errors import InputError

_FOOTER = re.compile(
    r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average|median|sd|min|max|source|notes?)\b", re.IGNORECASE
)


def find_table(grid: Grid, options: ReadOptions) -> Table:
    rows = [row for row in grid.rows if any(row.cells)]
    if not rows:
        raise InputError("there is no data in it.")
    check_columns(max(len(row.cells) for row in rows))
    if grid.header is not None:
        return _assemble(grid, grid.header, rows, [])
    comments = _comments(rows)
    rows = [row for row in rows if row.number not in comments]
    is_one_row = len(rows) == 1 and all(looks_like_number(cell) or is_missing(cell) for cell in rows[0].cells)
    if rows and (is_one_row or options.layout == "sequence"):
        cells = [Row(row.number, [cell]) for row in rows for cell in row.cells]
        return replace(_assemble(grid, [], cells, []), blank_rows=[])
    if options.header_row is None:
        header, start = find_header(rows, options)
        header = header or commented_header(comments, rows[start:])
    else:
        start = sum(row.number <= options.header_row for row in rows)
        header = next((row for row in grid.rows if row.number == options.header_row and any(row.cells)), None)
        if header is None and options.header_row:
            raise InputError(f"--header-row {options.header_row} is empty, or lies beyond the end.")
    names = uncommented(header) if header and header.number in comments else header.cells if header else []
    above, body = [row for row in rows[:start] if row is not header], rows[start:]
    ignored = [row.number for row in above]
    if later := later_headers(body, names):
        if options.header_row is None:
            headers = [header.number if header else 0, *(row.number for row in later.values())]
            raise _several_tables(headers, body[min(later)])
        ignored += [row.number for row in body[min(later) :]]
        body = body[: min(later)]
    body = [row for row in body if row.cells != names]  # Joined files repeat their header.
    while body and _is_footer(body[-1], body[0]):
        ignored.append(body.pop().number)
    if not body:
        raise InputError("there are no rows of data in it.")
    ignored += [number for number in comments if body[0].number < number < body[-1].number]
    # Facts above a table have one number a row. Rows with more are a table themselves.
    lost = [place for place, row in enumerate(above) if sum(map(is_datum, row.cells)) > 1]
    if header and options.header_row is None and len(lost) >= MIN_OBSERVATIONS:
        raise _several_tables([above[lost[0] - 1].number if lost[0] else 0, header.number], header)
    return _assemble(grid, names, body, ignored)


def _several_tables(headers: list[int], second: Row) -> Doubt:
    return Doubt(
        f"there are {'two' if len(headers) == 2 else len(headers)} tables, under {rows_named(headers)}: "
        f"the second table begins in row {second.number}. One is read at a time.",
        *(Remedy(f"for table {place}", header_row=row) for place, row in enumerate(headers[:6], start=1)),
    )


def _assemble(grid: Grid, names: list[str], body: list[Row], ignored: list[int]) -> Table:
    if _lacks_name_of_row_labels(names, body):
        names = ["", *names]
    width = max(len(names), max(len(row.cells) for row in body))
    check_cells(width * len(body))
    _check_widths(names, body, grid.delimiter)
    flat = list(chain.from_iterable(row.cells + [""] * (width - len(row.cells)) for row in body))
    cells: list[Sequence[str]] = [tuple(flat[place::width]) for place in range(width)]
    first, last = body[0].number, body[-1].number
    blank = [row.number for row in grid.rows if first < row.number < last and not any(row.cells)]
    notes = (f"Not part of the table: {rows_named(sorted(ignored))}.",) if ignored else ()
    names, rows = names + [""] * (width - len(names)), [row.number for row in body]
    return Table(names, cells, rows, blank, grid.delimiter, grid.notes + notes)


def _lacks_name_of_row_labels(names: list[str], body: list[Row]) -> bool:
    """R's write.table puts a label before each row, and no name for the labels in the header."""
    if not names or any(len(row.cells) != len(names) + 1 for row in body):
        return False
    if not any(row.cells[-1] for row in body) or len({row.cells[0] for row in body}) < len(body):
        return False
    first = body[0].cells[0]
    return role_of(names[0]) not in TIME_ROLES or not (is_year(first) or looks_like_date(first))


def _check_widths(names: list[str], body: list[Row], delimiter: str | None) -> None:
    """Refuse rows whose cells may have slipped into the wrong columns."""
    if delimiter is None:
        return
    usual = len(names) or mode(len(row.cells) for row in body)
    for row in body:
        if len(row.cells) > usual and any(map(looks_like_number, row.cells[usual:])):
            raise InputError(
                f"row {row.number} has {len(row.cells)} cells where {usual} are expected. A name or number "
                f"that contains {delimiter!r} needs quotation marks."
            )
        # Between spaces an empty cell leaves no trace, so it cannot be told which one is absent.
        if delimiter == " " and usual > 2 and len(row.cells) != usual and any(map(is_datum, row.cells)):
            raise Doubt(
                f"row {row.number} has {len(row.cells)} cells where {usual} are expected. Between spaces, "
                "write NA for an empty cell and put quotation marks round a name of several words.",
                Remedy("if the numbers are one series, row after row, as R writes them", layout="sequence"),
            )


def _comments(rows: list[Row]) -> dict[int, Row]:
    """The rows that start with #, by number. #N/A and #DIV/0! are cells, and among names so is #12."""
    among_names = kind_of([row.cells[0] for row in rows]) == "text"
    cell = re.compile(r"#(N/A|[A-Z/0]+[!?]" + (r"|\d)" if among_names else ")"))
    return {row.number: row for row in rows if row.cells[0][:1] == "#" and not cell.match(row.cells[0])}


def _is_footer(row: Row, first: Row) -> bool:
    """Whether a row at the end is a total or a remark."""
    filled = [(place, cell) for place, cell in enumerate(row.cells) if cell]
    place, text = filled[0]
    if _FOOTER.match(text):
        dated = [p for p, cell in enumerate(first.cells) if is_datum(cell)][:1]
        # "Total" may also name a series, but then its row has a time like any other.
        return not any(p < len(row.cells) and is_datum(row.cells[p]) for p in dated) or len(filled) == 1
    is_prose = " " in text and (len(filled) == 1 or (text.count(" ") > 1 and not re.search(r"\d", text)))
    is_dated = len(first.cells) > 1 and is_datum(first.cells[0])
    return is_prose and is_dated and place == 0 and not is_datum(text)
