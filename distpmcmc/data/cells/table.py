"""A table of text: its columns, what they hold, and how options and messages name them."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distpmcmc.data.cells.grid import is_missing, looks_like_number
from distpmcmc.data.cells.names import role_of, words_of
from distpmcmc.data.cells.times import looks_like_date, rough_numbers
from distpmcmc.data.doubts import Doubt, Remedy
from distpmcmc.data.wording import listed, quoted
from distpmcmc.errors import InputError
from distpmcmc.limits import suggestion
from distpmcmc.options import flag_of

SAMPLE = 200  # Cells or rows enough to judge by.
_NUMBERS_JUDGED = 5000


class Column:
    def __init__(self, place: int, name: str, cells: Sequence[str], is_namesake: bool = False) -> None:
        self.place, self.name, self.cells = place, name, cells
        self.role = role_of(name)  # What the name proposes. The cells must bear it out.
        self.title = name or f"column {place + 1}"
        self.typed = str(place + 1) if is_namesake or not name or "," in name else name  # In an option.
        self.distinct_with: dict[Columns, int] = {}

    def __lt__(self, other: "Column") -> bool:
        return self.place < other.place

    def at(self, positions: Iterable[int]) -> list[str]:
        """Some of its cells. A position beyond the end stands for a blank row."""
        cells, end = self.cells, len(self.cells)
        return [cells[position] if position < end else "" for position in positions]

    @cached_property
    def kind(self) -> str:
        return kind_of(self.cells)

    @cached_property
    def numbers(self) -> np.ndarray:
        """Enough of its numbers to judge it by, with NaN for other cells."""
        return rough_numbers(self.cells[:_NUMBERS_JUDGED])


Columns = tuple[Column, ...]


@dataclass(frozen=True, eq=False)
class Table:
    names: list[str]  # Empty where a column has none.
    cells: list[Sequence[str]]  # Column by column.
    rows: list[int]
    blank_rows: list[int]  # Between the first row of the body and its last.
    delimiter: str | None
    notes: tuple[str, ...]

    @cached_property
    def columns(self) -> list[Column]:
        uses = Counter(self.names)
        return [Column(at, name, self.cells[at], uses[name] > 1) for at, name in enumerate(self.names)]

    def matching(self, names: Iterable[str]) -> dict[str, Column]:
        """The column for each of these names that has one. "frost_days" also finds "Frost days"."""
        found = {}
        for name in filter(None, names):
            alike = (c for c in self.columns if c.name and words_of(c.name) == words_of(name))
            if len(matches := self._called(name) or list(alike)) > 1:
                raise InputError(f"several columns are called {name!r}. Rename all but one.")
            if matches:
                found[name] = matches[0]
        return found

    def named(self, given: str | None, option: str) -> Columns:
        """The columns that an option names, if it is given and is not "none"."""
        if given is None or ((whole := given.strip()).casefold() == "none" and not self._called(whole)):
            return ()
        found = []
        for name in [whole] if self._called(whole) else map(str.strip, whole.split(",")):
            matches = self._called(name) or [c for c in self.columns if str(c.place + 1) == name]
            if len(matches) > 1:
                numbered = (Remedy(**{option: whole.replace(name, str(c.place + 1))}) for c in matches[:5])
                raise Doubt(f"several columns are called {name!r}.", *numbered)
            if not matches:
                hint = f"{suggestion(name, self.names, listing=False)} ".lstrip()
                absent = f"there is no column {name!r} ({flag_of(option)})."
                raise InputError(f"{absent} {hint}The columns are {shown(self.columns, 15)}.")
            found += matches
        return tuple(found)

    def _called(self, name: str) -> list[Column]:
        exact = [c for c in self.columns if c.name == name]
        return exact or [c for c in self.columns if c.name.casefold() == name.casefold()]


def shown(columns: Iterable[Column], most: int = 8) -> str:
    return listed((quoted(c.name) if c.name else c.title for c in columns), most)


def typed(columns: Iterable[Column]) -> str:
    return ",".join(c.typed for c in columns)


def distinct(*columns: Column) -> int:
    """How many different rows these columns have. The first keeps the answer, which is asked for often."""
    if not columns:
        return 1
    known, others = columns[0].distinct_with, columns[1:]
    if others not in known:
        known[others] = len(set(zip(*(c.cells for c in columns), strict=True)))
    return known[others]


def repeats(*columns: Column) -> int:
    """How many rows are the same as an earlier one in these columns."""
    return len(columns[0].cells) - distinct(*columns)


def is_datum(cell: str) -> bool:
    return (cell.isascii() and cell.isdigit()) or looks_like_number(cell) or looks_like_date(cell)


def kind_of(cells: Sequence[str]) -> str:
    """What cells mostly hold: "number", "date", "text" or "empty"."""
    filled = [cell for cell in cells[:: max(1, len(cells) // SAMPLE)] if not is_missing(cell)]
    filled = filled or [cell for cell in cells if not is_missing(cell)][:SAMPLE]
    if not filled:
        return "empty"
    rest = [cell for cell in filled if not looks_like_number(cell) or cell.count(".") >= 2]  # As 14.3.1990.
    if 2 * len(rest) > len(filled) and 2 * sum(map(looks_like_date, rest)) >= len(filled):
        return "date"
    return "number" if 2 * sum(map(looks_like_number, filled)) >= len(filled) else "text"
