"""A file or an object, and the table that it gives under any options."""

import os
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any, TypeVar

from distpmcmc.data.cells.body import find_table
from distpmcmc.data.cells.files import read_bytes, read_file
from distpmcmc.data.cells.objects import read_object
from distpmcmc.data.cells.table import Table
from distpmcmc.data.options import ReadOptions
from distpmcmc.errors import InputError
from distpmcmc.limits import suggestion

EXAMPLES = ("nutria",)
T = TypeVar("T")


class Origin:
    def __init__(self, source: Any) -> None:
        self.path = _locate(source) if isinstance(source, str | os.PathLike) else None
        self.label = os.fspath(source) if self.path else "data"
        self._source = source
        self._done: dict[tuple[Any, ...], Any] = {}

    def table(self, options: ReadOptions) -> Table:
        if path := self.path:
            content = self.once(lambda: read_bytes(path), "bytes")  # A pipe gives them only once.
            syntax = (options.sheet, options.encoding, options.delimiter, options.decimal)
            grid = self.once(lambda: read_file(content, options), "grid", *syntax)
        else:
            grid = self.once(lambda: read_object(self._source), "grid")
        names = (options.series_column, options.time_column, options.value_column)
        return self.once(lambda: find_table(grid, options), grid, options.header_row, options.layout, *names)

    def once(self, work: Callable[[], T], *key: Hashable) -> T:
        """The result or the refusal that the key determines. Trying an option repeats most of a reading."""
        if key not in self._done:
            try:
                self._done[key] = work()
            except InputError as error:
                self._done[key] = error
        if isinstance(self._done[key], InputError):
            raise self._done[key].with_traceback(None)
        return self._done[key]


def _locate(source: str | os.PathLike[str]) -> Path:
    path = Path(os.path.expanduser(source))  # noqa: PTH111  (Path.expanduser raises on "~$lock.xlsx")
    try:
        if source in EXAMPLES and not path.is_file():
            return Path(__file__).parents[1] / "examples" / f"{source}.csv"
        if path.is_dir():
            raise InputError(f"{source} is a folder. Name the files in it, as in {path / '*.csv'}.")
        if path.exists():
            return path
        nearby = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
    except OSError as error:
        raise InputError(f"{source}: cannot be read: {error.strerror}.") from None
    # Without their common suffix, or any two short names would be alike.
    stems = [name for name in nearby if Path(name).stem[:1].lower() == path.stem[:1].lower()]
    hint = suggestion(path.name, [*stems, *EXAMPLES], listing=False)
    raise InputError(f"{source}: no such file. {hint}".strip())
