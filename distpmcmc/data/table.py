"""The table inside a grid of cells: its header, and its body without titles, comments and blank rows."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from distpmcmc.data.cells import Grid, Row, is_missing, looks_like_number
from distpmcmc.data.header import commented_header, find_header, uncommented
from distpmcmc.data.kinds import is_datum, is_year, kind_of
from distpmcmc.data.names import TIME_ROLES, role_of
from distpmcmc.data.options import ReadOptions
from distpmcmc.data.sizes import check_cells
from distpmcmc.data.times import looks_like_date
from distpmcmc.data.wording import listed, quoted, rows_named
from distpmcmc.errors import InputError

_FOOTER = re.compile(
    r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average|median|sd|min|max|source|notes?)\b", re.IGNORECASE
)


@dataclass(frozen=True)
class Table:
    names: list[str]  # Empty where a column has none.
    columns: list[Sequence[str]]
    rows: list[int]
    blank_rows: list[int]  # Between the first row of the body and its last.
    delimiter: str | None
    notes: tuple[str, ...]

    def title(self, column: int) -> str:
        return self.names[column] or f"column {column + 1}"

    def shown(self, columns: Sequence[int], most: int = 8) -> str:
        return listed((quoted(self.names[c]) if self.names[c] else self.title(c) for c in columns), most)

    @cached_property
    def kinds(self) -> list[str]:
        return [kind_of(column) for column in self.columns]


def find_table(grid: Grid, options: ReadOptions) -> Table:
    rows = [row for row in grid.rows if any(row.cells)]
    if not rows:
        raise InputError("there is no data in it.")
    if grid.header is not None:
        return _assemble(grid, grid.header, rows, [])
    comments = _comments(rows)
    rows = [row for row in rows if row.number not in comments]
    if len(rows) == 1 and all(looks_like_number(cell) or is_missing(cell) for cell in rows[0].cells):
        return _assemble(grid, [], [Row(rows[0].number, [cell]) for cell in rows[0].cells], [])
    if options.header_row is None:
        header, start = find_header(rows, options)
        header = header or commented_header(comments, rows[start:])
    else:
        start = sum(row.number <= options.header_row for row in rows)
        header = next((row for row in grid.rows if row.number == options.header_row and any(row.cells)), None)
        if header is None and options.header_row:
            raise InputError(f"--header-row {options.header_row} is empty, or lies beyond the end.")
    names = uncommented(header) if header and header.number in comments else header.cells if header else []
    ignored = [row.number for row in rows[:start] if row is not header]
    for above, row in pairwise(rows[start:]):
        if row.cells == names and not any(map(is_datum, above.cells)):
            raise InputError(
                f"a second table begins in row {above.number}. Give each a file of its own, or make them "
                "one table with a column that names the series."
            )
    body = [row for row in rows[start:] if row.cells != names]  # Joined files repeat their header.
    while body and _is_footer(body[-1], body[0]):
        ignored.append(body.pop().number)
    if not body:
        raise InputError("there are no rows of data in it.")
    first, last = body[0].number, body[-1].number
    ignored += [number for number in comments if first < number < last]
    return _assemble(grid, names, body, ignored)


def _assemble(grid: Grid, names: list[str], body: list[Row], ignored: list[int]) -> Table:
    if _lacks_name_of_row_labels(names, body):
        names = ["", *names]
    width = max(len(names), max(len(row.cells) for row in body))
    check_cells(width * len(body))
    _check_widths(names, body, grid.delimiter)
    padded = (
        row.cells if len(row.cells) == width else row.cells + [""] * (width - len(row.cells)) for row in body
    )
    first, last = body[0].number, body[-1].number
    blank = [row.number for row in grid.rows if first < row.number < last and not any(row.cells)]
    notes = (f"Not part of the table: {rows_named(sorted(ignored))}.",) if ignored else ()
    return Table(
        names=names + [""] * (width - len(names)),
        columns=list(zip(*padded, strict=True)),
        rows=[row.number for row in body],
        blank_rows=blank,
        delimiter=grid.delimiter,
        notes=grid.notes + notes,
    )


def _lacks_name_of_row_labels(names: list[str], body: list[Row]) -> bool:
    """R's write.table puts a label before each row, and no name for the labels in the header."""
    if not names or any(len(row.cells) != len(names) + 1 for row in body):
        return False
    if not any(row.cells[-1] for row in body) or len({row.cells[0] for row in body}) < len(body):
        return False
    if role_of(names[0]) not in TIME_ROLES:
        return True
    return not is_year(body[0].cells[0]) and not looks_like_date(body[0].cells[0])


def _check_widths(names: list[str], body: list[Row], delimiter: str | None) -> None:
    """Refuse rows whose cells may have slipped into the wrong columns."""
    if delimiter is None:
        return
    usual = len(names) or Counter(len(row.cells) for row in body).most_common(1)[0][0]
    for row in body:
        if len(row.cells) > usual and any(map(looks_like_number, row.cells[usual:])):
            raise InputError(
                f"row {row.number} has {len(row.cells)} cells where {usual} are expected. A name or number "
                f"that contains {delimiter!r} needs quotation marks. See also --delimiter and --header-row."
            )
        # Between spaces an empty cell leaves no trace, so it cannot be told which one is absent.
        if delimiter == " " and usual > 2 and len(row.cells) != usual and any(map(is_datum, row.cells)):
            raise InputError(
                f"row {row.number} has {len(row.cells)} cells where {usual} are expected. Between spaces, "
                "write NA for an empty cell and put quotation marks round a name of several words."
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
    return (
        is_prose and place == 0 and not is_datum(text) and len(first.cells) > 1 and is_datum(first.cells[0])
    )
