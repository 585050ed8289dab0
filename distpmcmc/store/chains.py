"""One chain in the store: its tables, and the checkpoint that says how much of them counts."""

import base64
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from distpmcmc.store import zarr_format as zarr
from distpmcmc.store.files import DamageError
from distpmcmc.store.tables import TABLES, Group, Table

Rows = tuple[str, np.ndarray]
"""The name of a table, and rows for it."""


@dataclass(frozen=True)
class Checkpoint:
    """The sampler's state, opaque here, and the rows that were drawn on the way to it."""

    state: bytes
    stage: str
    warmup_fraction: float
    tuning: Mapping[str, Any] = field(compare=False)  # may hold NaN
    rows: Mapping[str, int] = field(default_factory=dict)
    crc32: Mapping[str, int] = field(default_factory=dict)  # of each table's committed rows

    @property
    def draws(self) -> int:
        return self.rows.get("posterior", 0)

    def to_dict(self) -> dict[str, Any]:
        return {**vars(self), "draws": self.draws, "state": base64.b64encode(self.state).decode()}

    @classmethod
    def from_dict(cls, plain: Mapping[str, Any]) -> "Checkpoint":
        return cls(
            base64.b64decode(plain["state"]),
            str(plain["stage"]),
            float(plain["warmup_fraction"]),
            dict(plain["tuning"]),
            {name: int(plain["rows"][name]) for name in TABLES if name in plain["rows"]},
            {name: int(plain["crc32"][name]) for name in TABLES if name in plain["rows"]},
        )


@dataclass(frozen=True)
class StoredChain:
    group: Group
    series: int
    index: int
    parameters: tuple[str, ...]  # of this fit, which may be fewer than the group's
    times: int
    lock: Callable[[], AbstractContextManager[object]]

    @property
    def checkpoint_file(self) -> Path:
        return self.group.folder / "checkpoint" / zarr.chunk_key(self.series, self.index)

    def checkpoint(self) -> Checkpoint | None:
        """The last commit, or None before the first."""
        plain = zarr.read_json(self.checkpoint_file)
        try:
            return None if plain is None else Checkpoint.from_dict(plain)
        except (KeyError, TypeError, ValueError) as error:
            raise DamageError(self.checkpoint_file, "is not a checkpoint") from error

    def commit(self, base: Checkpoint | None, rows: Iterable[Rows], reached: Checkpoint) -> Checkpoint | None:
        """Append the rows that lead from `base` to `reached`, and then the checkpoint, which is returned.

        Does nothing and returns None if the chain has left `base`: a duplicate task got there first.
        """
        with self.lock():
            if self.checkpoint() != base:
                return None
            counts, sums = (dict(base.rows), dict(base.crc32)) if base else ({}, {})
            for name, values in rows:
                if len(values):
                    stored = self._widen(name, values)
                    self._table(name).append(counts.get(name, 0), stored)
                    counts[name] = counts.get(name, 0) + len(stored)
                    sums[name] = zlib.crc32(stored.data, sums.get(name, 0))
            # Sorted, so that the file does not depend on which slice began which table.
            committed = replace(reached, rows=dict(sorted(counts.items())), crc32=dict(sorted(sums.items())))
            zarr.write_json(self.checkpoint_file, committed.to_dict())
        return committed

    def read(self, checkpoint: Checkpoint | None, name: str) -> np.ndarray:
        """All the committed rows of a table."""
        table = self._table(name)
        empty = self._narrow(name, np.empty((0, table.columns), table.grid.dtype))
        return np.concatenate([empty, *self.bands(checkpoint, name)])

    def stream(self, checkpoint: Checkpoint) -> Iterator[Rows]:
        """Everything committed, in pieces of bounded size."""
        return ((name, band) for name in checkpoint.rows for band in self.bands(checkpoint, name))

    def verify(self, checkpoint: Checkpoint) -> None:
        """Raise `DamageError` unless everything committed can be read back."""
        for _ in self.stream(checkpoint):
            pass

    def files(self, checkpoint: Checkpoint) -> list[Path]:
        chunks = (file for name, rows in checkpoint.rows.items() for file in self._table(name).files(rows))
        return [self.checkpoint_file, *chunks]

    def bands(self, checkpoint: Checkpoint | None, name: str) -> Iterator[np.ndarray]:
        """The committed rows of a table, a chunk at a time. Trust them only once the last has been read."""
        if checkpoint is None:
            return
        table, rows, crc = self._table(name), checkpoint.rows.get(name, 0), 0
        for band in table.bands(rows):
            crc = zlib.crc32(np.ascontiguousarray(band).data, crc)
            yield self._narrow(name, band)
        # Each file has its own checksum. This one catches a sound file that is stale or belongs elsewhere.
        if rows and crc != checkpoint.crc32[name]:
            first, *later = table.files(rows)
            suspects = "or a later chunk of its chain " if later else ""
            raise DamageError(first, f"{suspects}does not hold the draws that were committed")

    def _table(self, name: str) -> Table:
        labels = TABLES[name]
        columns = len(self.group.labels[labels]) if labels else self.times
        return Table(self.group.grids[name], self.series, self.index, columns)

    def _own_columns(self, name: str) -> list[int] | None:
        """Where this fit's parameters lie among the group's, if that is not one for one."""
        everyone = self.group.labels["parameter"]
        if TABLES[name] != "parameter" or list(self.parameters) == everyone:
            return None
        return [everyone.index(parameter) for parameter in self.parameters]

    def _widen(self, name: str, values: np.ndarray) -> np.ndarray:
        table, own = self._table(name), self._own_columns(name)
        stored = np.full((len(values), table.columns), np.nan, table.grid.dtype)
        stored[:, slice(None) if own is None else own] = values
        return stored

    def _narrow(self, name: str, stored: np.ndarray) -> np.ndarray:
        own = self._own_columns(name)
        return stored if own is None else stored[:, own]
