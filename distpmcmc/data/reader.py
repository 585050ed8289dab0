"""The way in: any number of files and objects to one Reading."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from distpmcmc.data.account import account
from distpmcmc.data.assembly import assemble
from distpmcmc.data.auxiliary.columns import Placed, unused_columns
from distpmcmc.data.cells.grid import tidy_name
from distpmcmc.data.cells.names import role_of
from distpmcmc.data.cells.origin import Origin
from distpmcmc.data.options import ReadOptions
from distpmcmc.data.series import Reading, Series, Skipped, objection
from distpmcmc.data.sizes import MAX_STEPS, MAX_TOTAL_STEPS, MIN_OBSERVATIONS
from distpmcmc.data.source import Source
from distpmcmc.data.values.numbers import Numbers
from distpmcmc.data.values.suspicions import suspicions
from distpmcmc.data.wording import listed, quoted
from distpmcmc.errors import InputError
from distpmcmc.limits import suggestion


@dataclass
class _Opened:
    label: str  # What messages call it.
    stem: str  # What its series are called when they have no name, or share one with another source's.
    names: list[str]
    content: Source | Series


def read(source: Any, options: ReadOptions | None = None) -> Reading:
    """Read a path, an example's name, a data frame, an array or a Series, or a list of those.

    A series that cannot be used is skipped with its reason. InputError is raised if that leaves
    none, or if a table as a whole cannot be understood.
    """
    options = options or ReadOptions()
    covariates = None if options.covariates is None else Origin(options.covariates)
    sources = [_open(item, covariates, options) for item in _items(source)]
    _qualify_shared_names(sources)
    wanted = _selection([name for item in sources for name in item.names], options.series)
    whole = Reading(())
    for item in sources:
        if isinstance(item.content, Series):
            part = _given(replace(item.content, name=item.names[0]), wanted, options)
        else:
            room = MAX_TOTAL_STEPS - sum(len(one.values) for one in whole.series)
            part = _read_source(item.content, item.names, wanted, options, room)
        whole = Reading(**{name: items + getattr(part, name) for name, items in vars(whole).items()})
    if not whole.series:
        raise InputError("\n".join([_nothing_usable(sources, whole.skipped), *whole.warnings]))
    return whole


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


def _open(item: Any, covariates: Origin | None, options: ReadOptions) -> _Opened:
    if isinstance(item, Series):
        return _Opened(item.name, item.name, [item.name], item)
    source = Source(item, covariates)
    try:
        content = source.extracted(options)[0]
    except InputError as error:
        raise InputError(f"{source.label}: {source.explained(error, options)}") from None
    if path := source.path:
        stem = Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem
    else:
        own = getattr(item, "name", None)
        stem = own if isinstance(own, str) and own and role_of(own) != "value" else "series"
    names = [entries.name or stem for entries in content.entries]
    if path and len(names) == 1 and not options.series_column and names[0] not in (options.series or ()):
        names = [stem]
    return _Opened(source.label, stem, names, source)


def _qualify_shared_names(sources: list[_Opened]) -> None:
    """Qualify names that several sources use: by the file's stem, else its path, else its position."""
    uses = Counter(name for source in sources for name in set(source.names))
    stems = Counter(source.stem for source in sources)
    labels = Counter(source.label for source in sources)
    for position, source in enumerate(sources, start=1):
        if labels[source.label] > 1 and source.label != "data":
            raise InputError(f"{source.label} is given more than once.")
        prefix = source.stem
        if stems[prefix] > 1:
            prefix = f"{prefix} {position}" if source.label == "data" else source.label
        source.names = [
            name if uses[name] == 1 else prefix if name == source.stem else f"{prefix} / {name}"
            for name in source.names
        ]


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
            raise InputError(f"There is no series {name!r} (--series). {suggestion(name, names)}")
    return set(wanted)


def _read_source(
    source: Source, names: list[str], wanted: set[str], options: ReadOptions, room: int
) -> Reading:
    content, covariates = source.extracted(options)
    numbers = Numbers(options, content.decimal)
    chosen = [pair for pair in zip(names, content.entries, strict=True) if pair[0] in wanted]
    source.chosen = {entries.name for _, entries in chosen if options.series}
    series, skipped, rounded = [], [], []
    for name, entries in chosen:
        try:
            one, doubts, placing = assemble(name, entries, content, covariates, options)
        except InputError as error:
            skipped.append(Skipped(name, source.explained(error, options, entries)))
            continue
        warnings = tuple(source.explained(doubt, options, entries) for doubt in doubts)
        unused = unused_columns(Placed(entries, placing.steps, numbers), len(one.values))
        labels = {label: text for label, text in entries.labels.items() if label in content.grouping}
        series.append(replace(one, warnings=warnings, labels=labels, unused=unused))
        rounded += [name] * placing.rounded
        if (room := room - len(one.values)) < 0:
            raise InputError(
                f"{source.label}: the series are over the limit of {MAX_TOTAL_STEPS:,} steps in all, "
                "including gaps. Read fewer at a time."
            )
    notes = account(content, series, len(skipped), rounded, options)
    doubts = [*content.doubts, *suspicions(content, numbers, options)] if chosen else []
    return Reading(
        tuple(series),
        tuple(skipped),
        tuple(f"{source.label}: {note}" for note in notes),
        tuple(f"{source.label}: {source.explained(doubt, options)}" for doubt in doubts),
    )


def _given(series: Series, wanted: set[str], options: ReadOptions) -> Reading:
    """A Series that the caller made needs only checking."""
    if series.name not in wanted:
        return Reading(())
    observed, reason = ~np.isnan(series.values), None
    if absent := [name for name in options.model_columns if name not in series.columns]:
        reason = options.lacks(absent[0])
    elif (options.needs_abundance and observed.sum() < MIN_OBSERVATIONS) or len(observed) > MAX_STEPS:
        reason = f"a series needs at least {MIN_OBSERVATIONS} observations and at most {MAX_STEPS:,} steps."
    elif options.needs_abundance and not (observed[0] and observed[-1]):
        reason = "its first and last steps must be observed."
    elif not options.takes_any_values:
        reason = objection(series, bool(options.counts))
    return Reading((), (Skipped(series.name, reason),)) if reason else Reading((series,))


def _nothing_usable(sources: list[_Opened], skipped: Sequence[Skipped]) -> str:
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
