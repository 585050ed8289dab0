"""Which row holds the names of the columns, and whether those names are times."""

import re
from collections.abc import Sequence
from itertools import islice, pairwise, zip_longest
from statistics import mode

from distpmcmc.data.cells.grid import Row, is_missing, plain
from distpmcmc.data.cells.names import NAMING_ROLES, TIME_ROLES, role_of
from distpmcmc.data.cells.table import SAMPLE, is_datum, kind_of
from distpmcmc.data.cells.times import is_year, looks_like_date
from distpmcmc.data.options import ReadOptions

_YEAR_IN_NAME = re.compile(r"(\D*)(\d{4})(\D*)")
_TIME_PREFIX = re.compile(r"(?i)(?:x|y|yr|year|t|time|step|day|week|month|n|count|pop)[ _.]?(?=\d)")


def find_header(rows: list[Row], options: ReadOptions) -> tuple[Row | None, int]:
    """The row of column names, if there is one, and the position at which the body starts.

    The second half of the rows shows which columns hold numbers. Of the rows above the first that has
    such numbers, the one most like a header is taken.
    """
    sample = rows[len(rows) // 2 :][:SAMPLE]
    width = mode(len(row.cells) for row in sample) if sample else 0
    columns = islice(zip_longest(*(row.cells for row in sample), fillvalue=""), width)
    numeric = {place for place, cells in enumerate(columns) if kind_of(cells) in ("number", "date")}
    best: Row | None = None
    best_score, start = (-1, 0, 0), 0
    for position, row in enumerate(rows[:SAMPLE]):
        if _heads_wide_table(row, best, options) or (position == 0 and _numbers_columns(rows)):
            return row, position + 1
        cells = [cell for cell in row.cells if cell]
        data = [cell for place, cell in enumerate(row.cells) if place in numeric and not is_missing(cell)]
        roles = {role_of(cell) for cell in cells if len(cell) < 60} - {None}
        if data and all(map(is_datum, data)) and (len(data) > 1 or _fits(row, numeric, width, best)):
            break
        # Years can be headed by numbered series. Any other row with a number is a remark, or faulty data.
        if any(map(is_datum, data)) and (len(cells) < max(3, width) or roles.isdisjoint(TIME_ROLES)):
            if 0 in numeric and is_datum(row.cells[0]):
                break
            continue
        if all(map(is_missing, cells)):
            break
        bracketed = all(cell[0] in "([" for cell in cells)
        asked = (options.series_column, options.time_column, options.value_column)
        score = (
            sum(cell.casefold() == name.casefold() for cell in cells for name in asked if name),
            min(len(cells), max(1, width - 1)) * (not bracketed),
            len(roles) + min(len(set(cells)), width),
        )
        # Of two equal rows the first is usually a title; but one word over a single column is its name.
        is_name = best and width == 1 and " " not in best.cells[0]
        is_below = best and row.number == best.number + 1 and (roles or is_name)
        if score > best_score or (score == best_score and not is_below):
            best, best_score, start = row, score, position + 1
        elif start == position and (bracketed or len(cells) > 1):
            start = position + 1  # Units under the names.
    if best and width > 1 and _is_title(best, rows[min(start, len(rows) - 1)]):
        return None, start
    return best, start


def later_headers(body: list[Row], names: list[str]) -> dict[int, Row]:
    """The headers of further tables, by the position in `body` at which each table, or its title, begins."""
    found, last_data = {}, None
    for position, (row, following) in enumerate(pairwise(body)):
        is_apart = position > 0 and (row.number > body[position - 1].number + 1 or last_data != position - 1)
        has_data = any(map(is_datum, row.cells))
        if has_data and not (is_apart and sum(map(is_year, row.cells)) > 3 and time_labels(row.cells)):
            last_data = position
            continue
        words = [cell for cell in row.cells if not is_missing(cell)]
        if last_data is None or len(words) < 2 or not any(map(is_datum, following.cells)):
            continue
        is_named = role_of(words[0]) in TIME_ROLES or any(map(role_of, words[1:]))
        # Files that were joined repeat their header, but without a title, and go on to other rows.
        is_header = is_apart or is_named
        if row.cells == names:
            earlier = {_identity(one, names) for one in body[:position]} if is_header else set()
            is_header = last_data < position - 1 or _identity(following, names) in earlier
        if is_header and not (has_data and not time_labels(names)):
            found[last_data + 1], last_data = row, None
    return found


def _identity(row: Row, names: list[str]) -> tuple[str, ...]:
    """The cells that say whose values a row holds, and of which time."""
    naming = [not place or role_of(name) in TIME_ROLES + NAMING_ROLES for place, name in enumerate(names)]
    return tuple(cell for cell, key in zip(row.cells, naming, strict=False) if key or not is_datum(cell))


def time_labels(names: Sequence[str], *, assured: bool = False) -> dict[int, str]:
    """The columns that are named after times, as in a wide table. Empty if there are too few to tell."""
    labels: dict[int, str] = {}
    by_wording: dict[tuple[str, str], dict[int, str]] = {}  # As in "nests 1990", "nests 1991".
    for place, name in enumerate(names):
        text = re.sub(r"^(\d+)\.0+$", r"\1", _TIME_PREFIX.sub("", plain(name), count=1))
        if is_datum(text):
            labels[place] = text
        elif (match := _YEAR_IN_NAME.fullmatch(name)) and is_year(match[2]):
            by_wording.setdefault((match[1], match[3]), {})[place] = match[2]
    labels = max([labels, *by_wording.values()], key=len)
    if assured:
        return labels
    if len(labels) < 3:
        return {}
    if all(looks_like_date(label) for label in labels.values()):
        return labels
    years = {place: text for place, text in labels.items() if is_year(text)}
    labels = years if len(years) >= max(3, len(labels) - 1) else labels
    if not all(re.fullmatch(r"\d{1,9}", label, re.ASCII) for label in labels.values()):
        return {}
    numbers = sorted(map(int, labels.values()))
    gaps = [later - earlier for earlier, later in pairwise(numbers)]
    if labels is years:
        return labels if 1 <= mode(gaps) <= 20 else {}
    prefixed = all(re.match(r"(t|time|step|day|week|month|year)", names[c], re.IGNORECASE) for c in labels)
    bare = all(names[c][0].isdigit() for c in labels)
    headed = role_of(names[0]) in NAMING_ROLES
    are_steps = bare and len(set(gaps)) == 1 and (headed or numbers[0] <= 1 == max(gaps))
    return labels if prefixed or are_steps else {}


def commented_header(comments: dict[int, Row], body: list[Row]) -> Row | None:
    """numpy and gnuplot put the names in a comment just above the data."""
    row = comments.get(body[0].number - 1) if body else None
    return row if row and len(body[0].cells) in (len(row.cells), len(uncommented(row))) else None


def uncommented(row: Row) -> list[str]:
    first = row.cells[0].lstrip("# ")
    return [first, *row.cells[1:]] if first else row.cells[1:]


def _fits(row: Row, numeric: set[int], width: int, header: Row | None) -> bool:
    """Whether a row with one number is data with empty cells, and not a remark such as "Latitude,52"."""
    labels = [cell for place, cell in enumerate(row.cells) if place not in numeric and cell]
    headed = header is not None and sum(map(bool, header.cells)) >= max(2, width - 1)
    if len(numeric) > 1 and labels and not headed:
        return False
    return len(labels) >= min(1, width - len(numeric)) and len(row.cells) >= width - 1


def _is_title(row: Row, below: Row) -> bool:
    """Whether a row is a lone cell above several columns, and not R's name for the second."""
    is_lone = bool(row.cells[0]) and not any(row.cells[1:])
    return is_lone and (len(row.cells) > 1 or len(below.cells) > 2 or role_of(row.cells[0]) is None)


def _heads_wide_table(row: Row, above: Row | None, options: ReadOptions) -> bool:
    labels = time_labels(row.cells)
    if not labels:
        return False
    # Under a header that dates the rows, counts that happen to look like years are still counts.
    if above and len(above.cells) == len(row.cells) and all(above.cells[1:]) and options.layout != "wide":
        return 0 not in labels and role_of(above.cells[0]) not in TIME_ROLES and not is_datum(row.cells[0])
    others = [cell for place, cell in enumerate(row.cells) if place not in labels]
    return not any(map(is_datum, others))


def _numbers_columns(rows: list[Row]) -> bool:
    """Whether the first row is pandas' header for columns without names: ",0" or, above years, "0,1"."""
    cells = rows[0].cells
    counting = [str(place) for place in range(len(cells))]
    above_years = len(rows) > 1 and is_year(rows[1].cells[0].removesuffix(".0"))
    return len(cells) > 1 and (cells == ["", *counting[:-1]] or (cells == counting and above_years))
