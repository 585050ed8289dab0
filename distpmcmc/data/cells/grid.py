"""What a single cell holds, and the rows of cells that every kind of source is turned into."""

import datetime
import numbers
import re
import unicodedata
from dataclasses import dataclass
from typing import NamedTuple

UNCALCULATED = "a formula with no saved result"
_MISSING = frozenset(
    ("", "na", "n/a", "n.a.", "n.a", "#n/a", "<na>", "nan", "nat", "null", "none", "nd", "n.d.", "\\n")
) | frozenset(("missing", "no data", ".", "..", "...", "-", "--", "–", "—", "?"))
_NUMBER_LIKE = re.compile(r"[+-]?[.,]?\d[\d.,' ]*([eE][+-]?\d+)?", re.ASCII)
_TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "‐": "-", "’": "'", "\u200b": None, "\ufeff": None, "\u200e": None, "\u200f": None}
)
PADDING = " \t\r\n\f\v\xa0\u2007\u2009\u202f\u3000\u200b\u200e\u200f\ufeff\x1a"


class Exact(str):
    """A number that its source held as a number, so that its point is certainly a decimal point."""

    __slots__ = ()


class Row(NamedTuple):
    number: int  # As an editor or a spreadsheet shows it.
    cells: list[str]


@dataclass(frozen=True, eq=False)
class Grid:
    """The rows of a file, a worksheet or an object, before anything is known about their meaning."""

    rows: list[Row]
    delimiter: str | None = None
    header: list[str] | None = None  # Given only by sources that know their column names.
    notes: tuple[str, ...] = ()


def trimmed(cell: str) -> str:
    return cell.strip(PADDING)


def plain(cell: str) -> str:
    """A cell with typographic minus signs, spaces and full-width digits made ASCII."""
    if cell.isascii():
        return cell
    # Superscripts are footnote marks or powers. NFKC would turn them into further digits.
    if any(unicodedata.category(character) == "No" for character in cell):
        return cell
    return unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHY)


def tidy_name(cell: str) -> str:
    """One spelling for names that look alike, since a series' name seeds its chains."""
    return re.sub(r"^(\d+)\.0$", r"\1", " ".join(unicodedata.normalize("NFC", cell).split()))


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def looks_like_number(cell: str) -> bool:
    return _NUMBER_LIKE.fullmatch(plain(cell)) is not None


def as_cell(value: object) -> str:
    """The cell for a value from a worksheet or a Python object."""
    if value is None:
        return ""
    if isinstance(value, str | bool):
        return trimmed(str(value))
    if isinstance(value, numbers.Integral):
        return Exact(int(value))
    if isinstance(value, numbers.Real):
        return Exact(repr(float(value)).removesuffix(".0"))
    if isinstance(value, numbers.Number):
        return Exact(value)
    if isinstance(value, datetime.timedelta):
        return as_cell(value / datetime.timedelta(days=1))
    if isinstance(value, datetime.datetime):
        return value.isoformat(sep=" ")[:19].removesuffix(" 00:00:00")
    return trimmed(str(value))
