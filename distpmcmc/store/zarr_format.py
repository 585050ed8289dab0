"""The corner of Zarr v3 that a store uses: regular grids of zstd chunks under flat keys.

The zarr library costs milliseconds a call, and a whole fit takes a fifth of a second, so chunks are read
and written here. The tests hold these files against the library.
"""

import itertools
import json
import math
import struct
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numcodecs import Zstd

from distpmcmc.errors import StoreError
from distpmcmc.store.files import DamageError, cannot_write, read_file, write_file

METADATA = "zarr.json"
# Draws hardly compress beyond their repeats and padding, which the fastest ordinary level already finds.
_ZSTD = {"level": 1, "checksum": True}
_CODEC = Zstd(**_ZSTD)
_FILL = {"float64": "NaN", "float32": "NaN", "int64": 0, "string": ""}


def chunk_key(*position: int) -> str:
    return ".".join(("c", *map(str, position)))


def read_metadata(folder: Path) -> dict[str, Any]:
    try:
        metadata = json.loads(read_file(folder / METADATA) or b"")
    except ValueError:
        metadata = None
    if not isinstance(metadata, dict):
        raise StoreError(f"The store is damaged: {folder / METADATA} is missing or is not Zarr metadata.")
    return metadata


def write_metadata(folder: Path, metadata: Mapping[str, Any]) -> None:
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise cannot_write(folder.parent, error) from error
    write_file(folder / METADATA, json.dumps(metadata, indent=1).encode())


def create_group(folder: Path, attributes: Mapping[str, Any]) -> None:
    write_metadata(folder, {"zarr_format": 3, "node_type": "group", "attributes": attributes})


def create_array(
    folder: Path, dtype: str, sizes: Mapping[str, int], chunks: Sequence[int], description: str
) -> None:
    """Declare an array over the named dimensions. It reads as its fill value until chunks are written."""
    serialiser = {"name": "bytes", "configuration": {"endian": "little"}}
    if dtype == "string":
        serialiser = {"name": "vlen-utf8", "configuration": {}}
    metadata = {
        "zarr_format": 3,
        "node_type": "array",
        "data_type": dtype,
        "shape": list(sizes.values()),
        "dimension_names": list(sizes),
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [max(1, n) for n in chunks]}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": _FILL[dtype],
        "codecs": [serialiser, {"name": "zstd", "configuration": _ZSTD}],
        "attributes": {"description": description},
    }
    write_metadata(folder, metadata)


def write_numbers(folder: Path, values: np.ndarray, dimensions: Sequence[str], description: str) -> None:
    """Write a whole numeric array as one chunk."""
    create_array(
        folder, values.dtype.name, dict(zip(dimensions, values.shape, strict=True)), values.shape, description
    )
    if values.size:
        write_chunk(folder / chunk_key(*[0] * values.ndim), values)


def write_labels(folder: Path, labels: Sequence[str], description: str) -> None:
    """Write the text coordinate of the dimension that `folder` is named after."""
    create_array(folder, "string", {folder.name: len(labels)}, [len(labels)], description)
    write_texts(folder / chunk_key(0), labels)


def write_chunk(file: Path, values: np.ndarray) -> None:
    write_file(file, _CODEC.encode(np.ascontiguousarray(values, values.dtype.newbyteorder("<"))))


def read_chunk(file: Path, dtype: np.dtype, shape: tuple[int, ...]) -> np.ndarray:
    content = _decompress(file)
    if content is None:
        raise DamageError(file, "is missing")
    if len(content) != math.prod(shape) * dtype.itemsize:
        raise DamageError(file, "has the wrong length")
    return np.frombuffer(content, dtype).reshape(shape)


def write_texts(file: Path, texts: Sequence[str]) -> None:
    # File names that are not valid Unicode can reach us as series names.
    encoded = [text.encode(errors="replace") for text in texts]
    parts = ((struct.pack("<I", len(text)), text) for text in encoded)
    write_file(file, _CODEC.encode(b"".join([struct.pack("<I", len(texts)), *itertools.chain(*parts)])))


def write_json(file: Path, plain: Mapping[str, Any]) -> None:
    """Write a chunk of one string."""
    write_texts(file, [json.dumps(plain, separators=(",", ":"))])


def read_json(file: Path) -> dict[str, Any] | None:
    content = _decompress(file)
    if content is None:
        return None
    try:
        plain = json.loads(content[8:])  # after the count of strings and the length of the only one
    except ValueError:
        plain = None
    if not isinstance(plain, dict):
        raise DamageError(file, "is not a JSON record")
    return plain


def _decompress(file: Path) -> bytes | None:
    compressed = read_file(file)
    if compressed is None:
        return None
    try:
        return _CODEC.decode(compressed)
    except (RuntimeError, ValueError, MemoryError, OverflowError, SystemError) as error:
        # The last three come from a mangled header that claims an absurd length.
        raise DamageError(file, "is truncated or corrupt") from error
