"""What every layout is turned into: the cells of each series, by role, not yet checked."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from distpmcmc.data.cells.grid import tidy_name
from distpmcmc.data.cells.table import Column, Columns
from distpmcmc.data.cells.times import Times
from distpmcmc.data.doubts import Doubt, Remedy
from distpmcmc.data.wording import listed, quoted, rows_named


@dataclass
class Roles:
    """What the columns of a table are taken for. A wide table has none of times or values."""

    series: Columns
    time: Columns
    values: Columns
    errors: Columns
    surveys: Columns
    effort: Columns
    requested: Mapping[str, Column]  # By the names that models give them.
    unused: Columns = ()
    labelling: Columns = ()  # Those that may say something about a whole series.
    separations: Sequence[Remedy] = ()  # For rows of a series that share a time.


@dataclass
class Entries:
    """The cells of one series. The sequences run in step."""

    name: str | None  # None if the table gives it none.
    roles: Roles
    positions: list[int]  # In the table's columns.
    rows: np.ndarray  # In the file.
    times: Times
    values: Sequence[str] = ()
    quantity: str = "abundance"
    errors: Column | None = None
    is_nameless: bool = False  # Whether it gathers the rows in which no series is named.

    @cached_property
    def surveys(self) -> list[str]:
        return names_in([column.at(self.positions) for column in self.roles.surveys])

    @cached_property
    def labels(self) -> dict[str, str]:
        """The columns with one value in all its rows."""
        own = set(self.positions)  # In a wide table, each is there many times.
        found = {c.name: set(c.at(own)) - {""} for c in self.roles.labelling if c.name}
        return {name: tidy_name(*cells) for name, cells in found.items() if len(cells) == 1}

    def where(self, chosen: np.ndarray, cells: Sequence[str] = ()) -> str:
        """Name entries, given by mask or position: "rows 3 and 7", or "row 3 ('abc')" with cells."""
        places, times = np.arange(len(self.rows))[chosen], self.times.cells
        in_one_row = len(self.rows) > 1 and self.rows[0] == self.rows[-1] and cells is not times
        if not cells:
            under = f" (under {listed(times[i] for i in places)})" if in_one_row else ""
            return rows_named(self.rows[places].tolist()) + under
        form = "row {} ({} under {})" if in_one_row else "row {} ({})"
        return listed((form.format(self.rows[i], quoted(cells[i]), times[i]) for i in places), 4)


@dataclass
class Extraction:
    """The series of one table, and how they were found."""

    roles: Roles
    entries: list[Entries]  # For each name, one for each column of values.
    decimal: str
    summary: str
    notes: list[str | None]
    doubts: list[Doubt] = field(default_factory=list)
    placings: dict[tuple, Any] = field(default_factory=dict)  # Kept, since many series have the same times.

    @cached_property
    def by_name(self) -> dict[str | None, Entries]:
        return {entries.name: entries for entries in self.entries}

    @cached_property
    def grouping(self) -> set[str]:
        """The labels that name several series, or sort them into groups."""
        uses = Counter(item for one in self.entries for item in one.labels.items())
        naming = [c.name for c in self.roles.series if len(self.entries) > 1]
        return {label for (label, _), count in uses.items() if count > 1 or label in naming}


def names_in(columns: Sequence[Sequence[str]]) -> list[str]:
    """The name that these cells give to each row, or no names at all if there are no columns."""
    parts = list(zip(*columns, strict=True))
    names = {cells: " / ".join(tidy_name(cell) for cell in cells if cell) for cells in set(parts)}
    return [names[cells] for cells in parts]
