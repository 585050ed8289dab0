"""The table inside a grid of cells: its header, and its body without titles, comments and blank rows."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from distpmcmc.data.cells import Grid, Row, is_missing, looks_like_number, plain
from distpmcmc.data.names import TIME_ROLES, role_of
from distpmcmc.data.options import ReadOptions
from distpmcmc.data.sizes import check_cells
from distpmcmc.data.times import YEARS, looks_like_date
from distpmcmc.data.wording import listed, quoted, rows_named
from distpmcmc.errors import InputError

_SAMPLE = 200
_FOOTER = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average|source|notes?)\b", re.IGNORECASE)
_TIME_PREFIX = re.compile(
    r"(?:x|y|yr|year|t|time|step|day|week|month|n|count|pop)[ _.]?(?=\d)", re.IGNORECASE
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
        """What each column mostly holds: "number", "date", "text" or "empty"."""
        return [_kind_of(column) for column in self.columns]


def time_labels(names: Sequence[str], *, assured: bool = False) -> dict[int, str]:
    """The columns that are named after times, as in a wide table. Empty if there are too few to tell."""
    labels = {}
    for place, name in enumerate(names):
        text = re.sub(r"^(\d+)\.0+$", r"\1", _TIME_PREFIX.sub("", plain(name), count=1))
        text = re.sub(r"^(\d{4}) \[YR\1\]$", r"\1", text)
        if looks_like_number(text) or looks_like_date(text):
            labels[place] = text
    if assured:
        return labels
    if len(labels) < 3:
        return {}
    if all(looks_like_date(label) for label in labels.values()):
        return labels
    years = {place: text for place, text in labels.items() if _is_year(text)}
    labels = years if len(years) >= max(3, len(labels) - 1) else labels
    if not all(re.fullmatch(r"\d{1,9}", label, re.ASCII) for label in labels.values()):
        return {}
    numbers = sorted(map(int, labels.values()))
    gaps = Counter(later - earlier for earlier, later in pairwise(numbers))
    if labels is years:
        return labels if gaps.most_common(1)[0][0] in range(1, 21) else {}
    prefixed = all(re.match(r"(t|time|step|day|week|month|year)", names[c], re.IGNORECASE) for c in labels)
    bare = all(names[c][0].isdigit() for c in labels)
    return labels if prefixed or (bare and set(gaps) == {1} and numbers[0] <= 1) else {}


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
        header, start = _find_header(rows, options)
        header = header or _commented_header(comments, rows[start:])
    else:
        start = sum(row.number <= options.header_row for row in rows)
        header = next((row for row in grid.rows if row.number == options.header_row and any(row.cells)), None)
        if header is None and options.header_row:
            raise InputError(f"--header-row {options.header_row} is empty, or lies beyond the end.")
    names = _uncommented(header) if header and header.number in comments else header.cells if header else []
    ignored = [row.number for row in rows[:start] if row is not header]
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
    return not _is_year(body[0].cells[0]) and not looks_like_date(body[0].cells[0])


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
        if delimiter == " " and usual > 2 and len(row.cells) != usual and any(map(_is_datum, row.cells)):
            raise InputError(
                f"row {row.number} has {len(row.cells)} cells where {usual} are expected. Between spaces, "
                "write NA for an empty cell and put quotation marks round a name of several words."
            )


def _find_header(rows: list[Row], options: ReadOptions) -> tuple[Row | None, int]:
    """The row of column names, if there is one, and the position at which the body starts."""
    sample = rows[len(rows) // 2 :][:_SAMPLE]
    width = Counter(len(row.cells) for row in sample).most_common(1)[0][0] if sample else 0
    numeric = {
        place
        for place in range(width)
        if _kind_of([row.cells[place] for row in sample if place < len(row.cells)]) in ("number", "date")
    }
    asked = (options.series_column, options.time_column, options.value_column)
    wanted = {name.casefold() for name in asked if name}
    best, best_score, start = None, (0, 0, 0), 0
    for position, row in enumerate(rows[:_SAMPLE]):
        cells = [cell for cell in row.cells if cell]
        data = [cell for place, cell in enumerate(row.cells) if place in numeric and not is_missing(cell)]
        roles = [role_of(cell) for cell in cells if len(cell) < 60]
        if _heads_wide_table(row, best, options) or _numbers_columns(row):
            return row, position + 1
        if data and all(map(_is_datum, data)) and (len(data) > 1 or _fits(row, numeric, width, best)):
            break
        if any(map(_is_datum, data)):
            # Years can be headed by numbered series. Otherwise this is a remark, or data with a fault.
            if len(cells) < max(3, width) or not any(role in TIME_ROLES for role in roles):
                if 0 in numeric and _is_datum(row.cells[0]):
                    break
                continue
        elif all(map(is_missing, cells)) or (best and _is_datum(row.cells[0]) and 0 in numeric):
            break
        bracketed = all(cell[0] in "([" for cell in cells)
        score = (
            sum(cell.casefold() in wanted for cell in cells),
            min(len(cells), max(1, width - 1)) * (not bracketed),
            len({role for role in roles if role}) + min(len(set(cells)), width),
        )
        adjacent = best is not None and row.number == best.number + 1
        # Of two equal rows the first is usually a title; but one word over a single column is its name.
        is_named = best is not None and width == 1 and " " not in best.cells[0]
        if (
            best is None
            or score > best_score
            or (score == best_score and not (adjacent and (any(roles) or is_named)))
        ):
            best, best_score, start = row, score, position + 1
        elif start == position and (bracketed or len(cells) > 1):
            start = position + 1  # Units under the names.
    if (
        best
        and width > 1
        and sum(map(bool, best.cells)) == 1
        and best.cells[0]
        and _is_title(best, rows, start)
    ):
        return None, start
    return best, start


def _fits(row: Row, numeric: set[int], width: int, header: Row | None) -> bool:
    """Whether a row with one number is data with empty cells, and not a remark such as "Latitude,52"."""
    labels = [cell for place, cell in enumerate(row.cells) if place not in numeric and cell]
    headed = header is not None and sum(map(bool, header.cells)) >= max(2, width - 1)
    if len(numeric) > 1 and labels and not headed:
        return False
    return len(labels) >= min(1, width - len(numeric)) and len(row.cells) >= width - 1


def _is_title(row: Row, rows: list[Row], start: int) -> bool:
    """Whether a lone cell above several columns is a title, and not R's name for the second."""
    return (
        len(row.cells) > 1 or len(rows[min(start, len(rows) - 1)].cells) > 2 or role_of(row.cells[0]) is None
    )


def _heads_wide_table(row: Row, above: Row | None, options: ReadOptions) -> bool:
    labels = time_labels(row.cells)
    if not labels:
        return False
    # Under a header that dates the rows, counts that happen to look like years are still counts.
    if above and len(above.cells) == len(row.cells) and all(above.cells[1:]) and options.layout != "wide":
        return 0 not in labels and role_of(above.cells[0]) not in TIME_ROLES and not _is_datum(row.cells[0])
    others = [cell for place, cell in enumerate(row.cells) if place not in labels]
    return not any(map(_is_datum, others))


def _numbers_columns(row: Row) -> bool:
    """Whether this is pandas' header for columns without names: ",0" or ",0,1"."""
    return len(row.cells) > 1 and row.cells == ["", *map(str, range(len(row.cells) - 1))]


def _comments(rows: list[Row]) -> dict[int, Row]:
    """The rows that start with #, by number. #N/A and #DIV/0! are cells, and among names so is #12."""
    among_names = _kind_of([row.cells[0] for row in rows]) == "text"
    cell = re.compile(r"#(N/A|[A-Z/0]+[!?]" + (r"|\d)" if among_names else ")"))
    return {row.number: row for row in rows if row.cells[0][:1] == "#" and not cell.match(row.cells[0])}


def _uncommented(row: Row) -> list[str]:
    first = row.cells[0].lstrip("# ")
    return [first, *row.cells[1:]] if first else row.cells[1:]


def _commented_header(comments: dict[int, Row], body: list[Row]) -> Row | None:
    """numpy and gnuplot put the names in a comment just above the data."""
    for row in comments.values() if body else ():
        if row.number == body[0].number - 1 and len(body[0].cells) in (
            len(row.cells),
            len(_uncommented(row)),
        ):
            return row
    return None


def _is_footer(row: Row, first: Row) -> bool:
    """Whether a row at the end is a total or a remark."""
    filled = [(place, cell) for place, cell in enumerate(row.cells) if cell]
    place, text = filled[0]
    if _FOOTER.match(text):
        dated = [p for p, cell in enumerate(first.cells) if _is_datum(cell)][:1]
        # "Total" may also name a series, but then its row has a time like any other.
        return not any(p < len(row.cells) and _is_datum(row.cells[p]) for p in dated) or len(filled) == 1
    is_prose = " " in text and (len(filled) == 1 or (text.count(" ") > 1 and not re.search(r"\d", text)))
    return (
        is_prose and place == 0 and not _is_datum(text) and len(first.cells) > 1 and _is_datum(first.cells[0])
    )


def _is_year(cell: str) -> bool:
    return len(cell) == 4 and cell.isascii() and cell.isdigit() and int(cell) in YEARS


def _is_datum(cell: str) -> bool:
    return looks_like_number(cell) or looks_like_date(cell)


def _kind_of(column: Sequence[str]) -> str:
    filled = [cell for cell in column[:: max(1, len(column) // _SAMPLE)] if not is_missing(cell)]
    filled = filled or [cell for cell in column if not is_missing(cell)][:_SAMPLE]
    if not filled:
        return "empty"
    numbers = [cell for cell in filled if looks_like_number(cell) and cell.count(".") < 2]
    rest = [cell for cell in filled if not looks_like_number(cell) or cell.count(".") >= 2]
    if 2 * len(numbers) < len(filled) and 2 * sum(map(looks_like_date, rest)) >= len(filled):
        return "date"
    return "number" if 2 * sum(map(looks_like_number, filled)) >= len(filled) else "text"
