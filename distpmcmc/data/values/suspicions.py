"""Signs of a mistake that only a table's series show together: a mistyped time or name, and logarithms."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import replace
from math import log

import numpy as np

from distpmcmc.data.cells.names import is_measure, log_base
from distpmcmc.data.cells.table import Columns, shown, typed
from distpmcmc.data.doubts import Doubt, Remedy
from distpmcmc.data.options import ReadOptions
from distpmcmc.data.roles.entries import Entries, Extraction
from distpmcmc.data.roles.patterns import finite
from distpmcmc.data.values.numbers import Numbers
from distpmcmc.data.wording import listed, quoted

_CONVINCING_RUN = 24


def mend_slip(content: Extraction, options: ReadOptions) -> None:
    """Mend the one slip in a lone series' otherwise perfectly even times, aloud.

    1977-01 between 1977-09 and 1977-11 is such a slip. A repeat of the time next to it is not: that
    may be a second count.
    """
    if len(content.entries) != 1 or options.has_several_rows:
        return
    (entries,) = content.entries
    times, cells, rows = entries.times.values, entries.times.cells, entries.rows
    if len(times) < _CONVINCING_RUN or times[0] == times[-1]:
        return
    even = np.linspace(times[0], times[-1], len(times))
    odd, *others = np.flatnonzero(times != even).tolist() or [0]
    twins = [place for place in np.flatnonzero(times == times[odd]) if abs(place - odd) > 1]
    if others or not twins:
        return
    doubt = Doubt(
        f"row {rows[odd]} repeats the time {quoted(cells[odd])} of row {rows[twins[0]]}, but stands "
        f"between {quoted(cells[odd - 1])} and {quoted(cells[odd + 1])} in an otherwise unbroken run. "
        "It is read as the step between them. Please correct the file."
    )
    entries.times = replace(entries.times, values=even)
    content.doubts.append(doubt)


def refuse_named_logs(values: Columns, options: ReadOptions) -> None:
    if not (options.log_scale or options.value_column) and (logs := [c for c in values if log_base(c.name)]):
        raise Doubt(
            f"column {shown(logs[:1])} seems to hold logarithms.",
            Remedy("if it does", log_scale=True),
            Remedy("if not", value_column=typed(values)),
        )


def suspicions(content: Extraction, numbers: Numbers, options: ReadOptions) -> Iterator[Doubt]:
    yield from _spellings("series", (entries.name for entries in content.entries if entries.name))
    yield from _spellings("surveys", (name for entries in content.entries for name in entries.surveys))
    # Any one series may lie in a narrow range by chance, so all those of a column must.
    values = content.roles.values
    columns = [content.entries[place :: len(values) or 1] for place in range(len(values) or 1)]
    logged = [all(_look_logged(entries, numbers) for entries in column) for column in columns]
    if 2 * sum(logged) > len(logged) and not (options.log_scale or options.value_column):
        yield Doubt(
            "the values are decimals in so narrow a range that they may be logarithms, and would be "
            "logged again.",
            Remedy("if they are natural logarithms", log_scale=True),
            *[Remedy("if not", value_column=typed(values))] * bool(values),
        )


def _spellings(kind: str, names: Iterable[str]) -> Iterator[Doubt]:
    alike: dict[str, list[str]] = {}
    for name in dict.fromkeys(names):
        letters = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name).casefold())
        # Between digits a mark makes a difference: plot 1.11 is not plot 11.1.
        marked = re.sub(r"(?<=\d)[\W_]+(?=\d)|^-(?=\d+$)", "+", letters)
        bare = "".join(c for c in marked if unicodedata.category(c)[0] not in "PZC")
        alike.setdefault(bare, []).append(name)
    if groups := [listed(map(quoted, group)) for group in alike.values() if len(group) > 1]:
        more = f"; and {len(groups) - 5:,} more such" if len(groups) > 5 else ""
        yield Doubt(
            "names that differ only in case, accents, spacing, punctuation or width are read as different "
            f"{kind}: {'; '.join(groups[:5])}{more}. If they are the same, spell them alike."
        )


def _look_logged(entries: Entries, numbers: Numbers) -> bool:
    """Whether the values are decimals in as narrow a range as logs have, or the logs of whole numbers."""
    values = finite(numbers.lenient(entries.values))
    if len(values) < 4 or values.min() < 0 or values.max() > 25 or np.mean(values % 1 > 0) < 0.5:
        return False
    decimals = next((n for n in range(8) if (values.round(n) == values).all()), 8)
    # Abundances are often given to one decimal, and logs seldom.
    widest = min(values.min() / (1 if decimals > 1 else 4), 4)
    if values.min() > 1 and np.ptp(values) < widest and not is_measure(entries.quantity):
        return True
    for base in (1.0, log(10)):
        counts = np.exp(base * np.unique(values))
        rounding = counts * base * 0.51 * 10.0**-decimals
        is_whole = (np.abs(counts - counts.round()) <= rounding)[rounding < 0.05]
        if len(is_whole) > 5 and is_whole.all():
            return True
    return False
