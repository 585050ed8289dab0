"""One chain's part of a stacked array: a table that only ever grows at the bottom."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from distpmcmc.errors import StoreError
from distpmcmc.store import zarr_format as zarr

#: The arrays over (series, chain, row, column), each with the attribute of its group that names the columns.
TABLES = {
    "posterior": "parameter",
    "sample_stats": "stat",
    "warmup_posterior": "parameter",
    "warmup_sample_stats": "warmup_stat",
    "log_abundance": None,  # a column for each time
}


@dataclass(frozen=True)
class Grid:
    """How a stacked array is cut into files."""

    folder: Path
    dtype: np.dtype
    height: int
    width: int


@dataclass(frozen=True)
class Group:
    """The arrays of one model and setting."""

    folder: Path
    grids: dict[str, Grid]
    labels: dict[str, list[str]]

    @classmethod
    def read(cls, folder: Path) -> "Group":
        try:
            attributes = zarr.read_metadata(folder)["attributes"]
            labels = {key: list(attributes[key]) for key in TABLES.values() if key}
            grids = {}
            for name in TABLES:
                array = zarr.read_metadata(folder / name)
                _, _, height, width = array["chunk_grid"]["configuration"]["chunk_shape"]
                dtype = np.dtype({"float64": "<f8", "float32": "<f4"}[array["data_type"]])
                grids[name] = Grid(folder / name, dtype, int(height), int(width))
        except (KeyError, TypeError, ValueError) as error:
            raise StoreError(f"The store is damaged: the metadata under {folder} were altered.") from error
        return cls(folder, grids, labels)


@dataclass(frozen=True)
class Table:
    grid: Grid
    series: int
    chain: int
    columns: int

    def files(self, rows: int) -> list[Path]:
        """The files that hold the first `rows` rows."""
        bands = range(-(-rows // self.grid.height))
        return [file for band in bands for file, _ in self._band_files(band)]

    def bands(self, rows: int) -> Iterator[np.ndarray]:
        """The first `rows` rows, a chunk's height at a time."""
        for band, first in enumerate(range(0, rows, self.grid.height)):
            yield self._read_band(band)[: rows - first]

    def append(self, first_row: int, values: np.ndarray) -> None:
        """Write rows from `first_row` on, over anything that an interrupted commit left there."""
        grid = self.grid
        band, offset = divmod(first_row, grid.height)
        while len(values):
            fitting, values = values[: grid.height - offset], values[grid.height - offset :]
            if offset:
                fitting = np.concatenate([self._read_band(band)[:offset], fitting])
            for file, columns in self._band_files(band):
                part = fitting[:, columns]
                chunk = np.full((grid.height, grid.width), np.nan, grid.dtype)
                chunk[: len(part), : part.shape[1]] = part
                zarr.write_chunk(file, chunk)
            band, offset = band + 1, 0

    def _band_files(self, band: int) -> Iterator[tuple[Path, slice]]:
        for index, start in enumerate(range(0, self.columns, self.grid.width)):
            key = zarr.chunk_key(self.series, self.chain, band, index)
            yield self.grid.folder / key, slice(start, start + self.grid.width)

    def _read_band(self, band: int) -> np.ndarray:
        shape = self.grid.height, self.grid.width
        parts = [zarr.read_chunk(file, self.grid.dtype, shape) for file, _ in self._band_files(band)]
        return (parts[0] if len(parts) == 1 else np.hstack(parts))[:, : self.columns]
