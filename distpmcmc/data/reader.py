"""The way in: any number of files and objects to one Reading."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np

from distpmcmc.data.assembly import Assembler
from distpmcmc.data.cells import tidy_name
from distpmcmc.data.files import read_file
from distpmcmc.data.layouts import Extraction, extract
from distpmcmc.data.names import log_base, role_of
from distpmcmc.data.objects import read_object
from distpmcmc.data.options import ReadOptions
from distpmcmc.data.series import Reading, Series, Skipped, objection
from distpmcmc.data.sizes import MAX_STEPS, MAX_TOTAL_STEPS, MIN_OBSERVATIONS
from distpmcmc.data.spacing import mistyped_time
from distpmcmc.data.table import find_table
from distpmcmc.data.wording import counted, listed, quoted
from distpmcmc.errors import InputError

EXAMPLES = ("nutria",)


@dataclass(frozen=True)
class _Source:
    label: str  # What messages call it.
    stem: str  # What its series are called when they have no name, or share one with another source's.
    names: list[str]
    content: Extraction | Series


def read(source: Any, options: ReadOptions | None = None) -> Reading:
    """Read a path, an example's name, a data frame, an array or a Series, or a list of those.

    A series that cannot be used is skipped with its reason. InputError is raised if that leaves
    none, or if a table as a whole cannot be understood.
    """
    options = options or ReadOptions()
    sources = _with_distinct_names([_open(item, options) for item in _items(source)])
    wanted = _selection([name for item in sources for name in item.names], options.series)
    series: list[Series] = []
    skipped: list[Skipped] = []
    notes: list[str] = []
    for item in sources:
        room = MAX_TOTAL_STEPS - sum(len(one.values) for one in series)
        part = _read_source(item, wanted, options, room)
        series += part.series
        skipped += part.skipped
        notes += part.notes
    if not series:
        raise InputError(_nothing_usable(sources, skipped))
    return Reading(tuple(series), tuple(skipped), tuple(notes))


def _items(source: Any) -> list[Any]:
    if not isinstance(source, list | tuple):
        return [source]
    if not source:
        raise InputError("No data were given.")
    is_source = [
        isinstance(item, str | os.PathLike | Series) or hasattr(item, "iloc") or np.ndim(item) > 0
        for item in source
        if not isinstance(item, list | tuple)
    ]
    # A list of numbers is one series, and a list of lists the rows of one table.
    return list(source) if is_source and all(is_source) else [source]


def _open(source: Any, options: ReadOptions) -> _Source:
    if isinstance(source, Series):
        return _Source(source.name, source.name, [source.name], source)
    is_file = isinstance(source, str | os.PathLike)
    path = _locate(source) if is_file else None
    label = os.fspath(source) if is_file else "data"
    try:
        grid = read_file(path, options) if path else read_object(source)
        content = _without_slip(extract(find_table(grid, options), options))
    except InputError as error:
        raise InputError(f"{label}: {error}") from None
    if path:
        stem = Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem
    else:
        own = getattr(source, "name", None)
        stem = own if isinstance(own, str) and own and role_of(own) != "value" else "series"
    names = [entries.name or stem for entries in content.entries]
    if path and len(names) == 1 and not options.series_column and names[0] not in (options.series or ()):
        names = [stem]
    return _Source(label, stem, names, content)


def _without_slip(content: Extraction) -> Extraction:
    """Mend one mistyped time of a lone series, aloud. Among many series the warning would be lost."""
    if len(content.entries) != 1 or not (slip := mistyped_time(content.entries[0].times.values)):
        return content
    entries, (odd, twin) = content.entries[0], slip
    times, cells = entries.times.values.copy(), entries.times.cells
    times[odd] = (times[odd - 1] + times[odd + 1]) / 2
    warning = (
        f"Warning: row {entries.rows[odd]} repeats the time {quoted(cells[odd])} of row "
        f"{entries.rows[twin]}, but stands between {quoted(cells[odd - 1])} and {quoted(cells[odd + 1])} "
        "in an otherwise unbroken run. It is read as the step between them. Please correct the file."
    )
    mended = replace(entries, times=replace(entries.times, values=times))
    return replace(content, entries=[mended], notes=[*content.notes, warning])


def _locate(source: str | os.PathLike[str]) -> Path:
    path = Path(os.path.expanduser(source))  # noqa: PTH111  (Path.expanduser raises on "~$lock.xlsx")
    try:
        if source in EXAMPLES and not path.is_file():
            return Path(__file__).with_name("examples") / f"{source}.csv"
        if path.is_dir():
            raise InputError(f"{source} is a folder. Name the files in it, as in {path / '*.csv'}.")
        if path.exists():
            return path
        nearby = [str(other) for other in path.parent.iterdir()] if path.parent.is_dir() else []
    except OSError as error:
        raise InputError(f"{source}: cannot be read: {error.strerror}.") from None
    close = get_close_matches(
        str(path), [*nearby, *EXAMPLES], n=1, cutoff=1 - 0.25 * len(path.name) / len(str(path))
    )
    raise InputError(f"{source}: no such file." + (f" Did you mean {close[0]}?" if close else ""))


def _with_distinct_names(sources: list[_Source]) -> list[_Source]:
    """Qualify names that several sources use: by the file's stem, else its path, else its position."""
    uses = Counter(name for source in sources for name in set(source.names))
    stems = Counter(source.stem for source in sources)
    labels = Counter(source.label for source in sources)
    renamed = []
    for position, source in enumerate(sources, start=1):
        if labels[source.label] > 1 and source.label != "data":
            raise InputError(f"{source.label} is given more than once.")
        prefix = source.stem
        if stems[prefix] > 1:
            prefix = f"{prefix} {position}" if source.label == "data" else source.label
        names = [
            name if uses[name] == 1 else prefix if name == source.stem else f"{prefix} / {name}"
            for name in source.names
        ]
        renamed.append(replace(source, names=names))
    return renamed


def _selection(names: list[str], asked: Sequence[str] | None) -> set[str]:
    known = set(names)
    if asked is None:
        return known
    wanted = [
        tidy_name(part)
        for item in asked
        for part in ([item] if tidy_name(item) in known else item.split(","))
    ]
    for name in wanted:
        if name not in known:
            close = get_close_matches(name, names, n=1)
            hint = f"Did you mean {close[0]!r}?" if close else f"The data hold {listed(map(quoted, names))}."
            raise InputError(f"There is no series {name!r} (--series). {hint}")
    return set(wanted)


def _read_source(source: _Source, wanted: set[str], options: ReadOptions, room: int) -> Reading:
    if isinstance(source.content, Series):
        given = replace(source.content, name=source.names[0])
        if given.name not in wanted:
            return Reading(())
        reason = _fault_of(given, options)
        return Reading((), (Skipped(given.name, reason),)) if reason else Reading((given,))
    assembler = Assembler(options, source.content.decimal)
    series, skipped = [], []
    for name, entries in zip(source.names, source.content.entries, strict=True):
        if name not in wanted:
            continue
        try:
            series.append(assembler.series(entries, name))
        except InputError as error:
            skipped.append(Skipped(name, str(error)))
            continue
        if (room := room - len(series[-1].values)) < 0:
            raise InputError(
                f"{source.label}: the series are over the limit of {MAX_TOTAL_STEPS:,} steps in all, "
                "including gaps. Choose some with --series."
            )
    notes = [source.content.summary + ".", *_overview(series, len(skipped)), *source.content.notes]
    notes += _remarks(source.content, series, assembler.rounded, options)
    return Reading(tuple(series), tuple(skipped), tuple(f"{source.label}: {note}" for note in notes))


def _fault_of(series: Series, options: ReadOptions) -> str | None:
    observed = ~np.isnan(series.values)
    if observed.sum() < MIN_OBSERVATIONS or len(observed) > MAX_STEPS:
        return f"a series needs at least {MIN_OBSERVATIONS} observations and at most {MAX_STEPS:,} steps."
    if not (observed[0] and observed[-1]):
        return "its first and last steps must be observed."
    return None if options.counts is None else objection(series, options.counts)


def _overview(series: list[Series], skipped: int) -> list[str]:
    if len(series) == 1 and not skipped:
        return [f"{series[0].describe()}."]
    tally = f"{len(series):,} series read" + (f" and {skipped:,} skipped" if skipped else "")
    if len(series) <= 5:
        return [f"{tally}.", *(f"{one.name}: {one.describe()}." for one in series)]
    lengths = [len(one.values) for one in series]
    gaps = [int(np.isnan(one.values).sum()) for one in series]
    spacings = Counter(one.axis.spacing for one in series).most_common()
    span = ""
    if len({one.axis.kind for one in series}) == 1:
        first = min(series, key=lambda one: one.axis.start)
        last = max(series, key=lambda one: one.axis.start + (len(one.values) - 1) * one.axis.step)
        span = f", {first.axis.labels([1])[0]} to {last.axis.labels([len(last.values)])[0]}"
    return [
        f"{tally}: {min(lengths):,} to {max(lengths):,} steps long{span}; "
        f"{listed(f'{count:,} {spacing}' for spacing, count in spacings)}; "
        f"{np.count_nonzero(gaps):,} with gaps ({counted(sum(gaps), 'missing step')})."
    ]


def _remarks(
    content: Extraction, series: list[Series], rounded: list[str], options: ReadOptions
) -> list[str]:
    """What was done to the numbers, and what deserves a second look."""
    remarks = []
    if content.decimal == "comma":
        remarks.append("Commas in numbers are read as decimal marks, and points as thousands (--decimal).")
    elif not options.decimal and any("," in cell for entries in content.entries for cell in entries.values):
        remarks.append(
            "Commas in numbers separate thousands. If they are decimal marks, give --decimal comma."
        )
    if options.log_scale and content.entries:
        remarks.append(f"Values are logarithms to base {log_base(content.entries[0].quantity) or 'e'}.")
    if options.offset:
        remarks.append(f"{options.offset:g} is added to every value.")
    if options.zeros == "missing":
        remarks.append("Zeros are read as missing.")
    if rounded:
        remarks.append(f"Times are moved to the nearest step in {listed(map(quoted, rounded))}.")
    if sparse := [one.name for one in series if np.isnan(one.values).mean() > 0.5]:
        remarks.append(
            f"Most steps are missing in {listed(map(quoted, sparse))}: check the times and --step."
        )
    return remarks


def _nothing_usable(sources: list[_Source], skipped: list[Skipped]) -> str:
    if not skipped:
        return f"{sources[0].label}: there is no data in it."
    if len(skipped) == 1:
        name, reason = skipped[0]
        source = next(source for source in sources if name in source.names)
        return f"{source.label}: {'' if len(source.names) == 1 else f'series {quoted(name)}: '}{reason}"
    reasons = "".join(f"\n  {quoted(name)}: {reason}" for name, reason in skipped[:5])
    more = f"\n  and {len(skipped) - 5:,} more." if len(skipped) > 5 else ""
    labels = listed(source.label for source in sources)
    return f"{labels}: none of the {len(skipped):,} series can be used.{reasons}{more}"
