"""Telling a run's sweep file from its data, and naming its store after them."""

import os
from pathlib import Path
from typing import Any

from distpmcmc.errors import InputError


def _is_sweep_file(source: object) -> bool:
    return isinstance(source, str | os.PathLike) and Path(source).suffix.lower() == ".toml"


def split_sources(data: Any) -> tuple[Path | None, Any]:
    """The sweep file among the sources, if any, and the data beside it, if any."""
    sources = data if isinstance(data, list | tuple) else [data]
    files = [Path(source).expanduser() for source in sources if _is_sweep_file(source)]
    if len(files) > 1:
        raise InputError(f"Give one sweep file, not both {files[0]} and {files[1]}.")
    if not files:
        return None, data
    return files[0], [source for source in sources if not _is_sweep_file(source)] or None


def store_path(data: Any, out: str | os.PathLike[str] | None) -> Path:
    """`out`, or else a name in the working directory after the sweep file or the one data file."""
    if out is not None:
        if not os.fspath(out):
            raise InputError("The store's path is empty.")
        return Path(out).expanduser()
    source = split_sources(data)[0] or (
        data[0] if isinstance(data, list | tuple) and len(data) == 1 else data
    )
    if not isinstance(source, str | os.PathLike):
        raise InputError("Name the store for the results: --out results.zarr, or out= in Python.")
    return Path(f"{Path(source).stem}.zarr")
