"""A validated series of abundances, and what reading a set of files gives."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from distpmcmc.data.auxiliary.records import Records
from distpmcmc.data.axis import TimeAxis
from distpmcmc.data.doubts import Doubt, Remedy
from distpmcmc.data.wording import counted, listed, rows_named

# Above this a float64 no longer holds every whole number.
_LARGEST_COUNT = 2.0**53
_ALWAYS_STORED = ("name", "values", "axis", "se", "quantity", "offset", "rows")
_LOGNORMAL = Remedy("for densities, indices and known errors", counts=False)


@dataclass(frozen=True, eq=False, repr=False)
class Series:
    """Abundance in the user's units at evenly spaced steps. NaN is a missing step; both ends are observed."""

    name: str
    values: np.ndarray
    axis: TimeAxis = field(default_factory=TimeAxis)
    se: np.ndarray | None = None  # Known standard error of log abundance; NaN at missing steps.
    quantity: str = "abundance"
    offset: float = 0.0  # Already added to `values`.
    rows: np.ndarray | None = None  # Each step's row in its file, for messages; 0 if it has none.
    warnings: tuple[str, ...] = ()  # Doubts about how it was read.
    # The columns that models name, unscaled and of one length, with NaN where there is no value. They
    # begin at step `columns_start`, which is at most 1, and may run on after the last count.
    columns: Mapping[str, np.ndarray] = field(default_factory=dict)
    columns_start: int = 1
    extent: tuple[int, int] | None = None  # The steps of its table's first and last row, if it has columns.
    levels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # A text column holds positions here.
    records: Records | None = None  # If set, `values` only summarises them, for plots and first guesses.
    unused: Mapping[str, np.ndarray] = field(default_factory=dict)  # Other numbers, one for each step.
    labels: Mapping[str, str] = field(default_factory=dict)  # Columns that are constant within the series.

    def __post_init__(self) -> None:
        for name, dtype in (("values", float), ("se", float), ("rows", int)):
            if getattr(self, name) is not None:
                array: np.ndarray = np.array(getattr(self, name), dtype=dtype)
                if array.ndim != 1 or len(array) != len(self.values):
                    raise ValueError(f"{name} of series {self.name!r} must hold one number a step")
                object.__setattr__(self, name, array)
        columns = {name: np.array(column, dtype=float) for name, column in self.columns.items()}
        if len({column.shape for column in columns.values()}) > 1:
            raise ValueError(f"the columns of series {self.name!r} must be of one length")
        object.__setattr__(self, "columns", columns)
        object.__setattr__(self, "unused", {name: np.array(one, float) for name, one in self.unused.items()})
        object.__setattr__(self, "levels", {name: tuple(words) for name, words in self.levels.items()})
        object.__setattr__(self, "warnings", tuple(self.warnings))

    def __repr__(self) -> str:
        return f"<Series {self.name!r}: {self.describe()}>"

    @property
    def extremes(self) -> tuple[float, float]:
        """The least and the greatest value observed."""
        values = self.values if self.records is None else self.records.value
        return float(np.fmin.reduce(values)), float(np.fmax.reduce(values))

    def describe(self) -> str:
        """Span, spacing, gaps and range in one line."""
        first, last = self.axis.labels([1, len(self.values)])
        gaps = np.flatnonzero(np.isnan(self.values)) + 1
        missing = f"{len(gaps):,} missing ({listed(self.axis.labels(gaps))})" if len(gaps) else "no gaps"
        observed = counted(
            len(self.records.step) if self.records else len(self.values) - len(gaps), "observation"
        )
        if self.records and len(self.records.surveys) > 1:
            observed += f" by {len(self.records.surveys)} surveys ({listed(self.records.surveys)})"
        extremes = "values from {:.7g} to {:.7g}".format(*self.extremes)
        return f"{observed}, {first} to {last}, {self.axis.spacing}, {missing}, {extremes}"

    def to_dict(self) -> dict[str, Any]:
        plain = {name: _plain(item) for name, item in vars(self).items()} | {"offset": float(self.offset)}
        plain["columns_start"] = int(self.columns_start) if self.columns else None
        empty: tuple = (None, [], {})
        # The other parts are left out when empty, so that a plain series keeps its fingerprint.
        return {name: item for name, item in plain.items() if name in _ALWAYS_STORED or item not in empty}

    @classmethod
    def from_dict(cls, plain: Mapping[str, Any]) -> "Series":
        parts = {item.name: plain[item.name] for item in fields(cls) if item.name in plain}
        parts["name"], parts["quantity"] = str(plain["name"]), str(plain["quantity"])
        parts["offset"], parts["axis"] = float(plain["offset"]), TimeAxis.from_dict(plain["axis"])
        parts["extent"] = tuple(plain["extent"]) if "extent" in plain else None
        parts["records"] = Records(**plain["records"]) if "records" in plain else None
        return cls(**parts)


class Skipped(NamedTuple):
    """A series that cannot be fitted, and why."""

    name: str
    reason: str


@dataclass(frozen=True)
class Reading:
    """Every series of the input, read or skipped. The notes say how the input was understood."""

    series: tuple[Series, ...]
    skipped: tuple[Skipped, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()  # Doubts about whole files. Each series carries those about itself.


def objection(series: Series, counts: bool) -> str | None:
    """Why a series cannot be fitted under a count model (`counts`) or one of log abundance, or None."""
    return str(doubt) if (doubt := misfit(series, counts)) else None


def misfit(series: Series, counts: bool) -> Doubt | None:
    """The objection, with what might remove it when the series is read again."""
    values = series.values if series.records is None else series.records.value
    least, greatest = series.extremes
    if least < 0 or greatest == np.inf:
        return Doubt(f"negative or infinite value in {_places(series, (values < 0) | np.isinf(values))}.")
    if not greatest > 0:
        return Doubt("every value is zero, so there is no population to model.")
    if not counts and least > 0:
        return None
    if not counts:
        return Doubt(
            f"zero in {_places(series, values == 0)}, and a zero has no logarithm.",
            Remedy("for a count model, if a zero means that none were seen", counts=True),
            Remedy("if a zero means that there was no survey", zeros="missing"),
            Remedy("to add that to every value", offset=float(f"{values[values > 0].min() / 2:.1g}")),
        )
    if series.se is not None:
        return Doubt("known standard errors (--se-column) need lognormal observation.", _LOGNORMAL)
    if series.offset:
        return Doubt("a count model takes zeros as they are, without an offset.", Remedy(offset=0))
    if (fractional := values % 1 > 0).any():
        first, where = float(values[fractional][0]), _places(series, fractional)
        return Doubt(f"a count model needs whole numbers, not {first!r} in {where}.", _LOGNORMAL)
    if (huge := values > _LARGEST_COUNT).any():
        return Doubt(f"too large for an exact count in {_places(series, huge)}.", _LOGNORMAL)
    return None


def _places(series: Series, where: np.ndarray) -> str:
    records = series.records
    rows = series.rows if records is None else records.row
    if rows is not None and len(set(rows[where].tolist())) > 1:
        return rows_named(rows[where].tolist())
    times = listed(series.axis.labels(np.flatnonzero(where) + 1 if records is None else records.step[where]))
    return f"step {times}" if rows is None else f"row {rows[where][0]} (time {times})"


def _plain(item: Any) -> Any:
    """Lists and dictionaries for JSON, with None for NaN."""
    if isinstance(item, np.ndarray | tuple):
        return [None if value != value else value for value in np.asarray(item, dtype=object).tolist()]
    if isinstance(item, Mapping):
        return {name: _plain(value) for name, value in item.items()}
    return item.to_dict() if isinstance(item, TimeAxis | Records) else item
