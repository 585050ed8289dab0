"""What R prints for a vector or a time series, and what it saves."""

import re
from pathlib import Path

from distpmcmc.data.cells.grid import Grid, Row
from distpmcmc.data.cells.times import is_year, period_of_year
from distpmcmc.errors import InputError

_POSITION = re.compile(r"\s*\[\d+\]")
_START = re.compile(r"Start = (?:c\()?(-?\d+\.?\d*)(?:, *(\d+)\))?\s+End = .*\s+Frequency = (\d+\.?\d*)")
_ROW_TIME = re.compile(r"^(\d{4}|[A-Z][a-z]{2}) (Q[1-4]|\d{4})(?= )")  # "1990 Q1" or "Jan 1990".


def refuse_saved_object(content: bytes, path: Path) -> None:
    suffix, name = path.suffix.lower(), path.as_posix()
    if re.match(rb"RD[XAB]\d\n", content) or suffix in (".rdata", ".rda"):
        kind, export = "an R workspace (.RData)", f'get(load("{name}")[1])'
    elif content.startswith(b"X\n\0\0\0") or suffix == ".rds":
        kind, export = "a saved R object (.rds)", f'readRDS("{name}")'
    else:
        return
    raise InputError(f'this is {kind}. Export its table in R with: write.csv({export}, "{path.stem}.csv")')


def undecorated(lines: list[str]) -> list[str]:
    """Without the prompt, the marks that knitr sets before each line, and the spaces within rows' times."""
    if all(line.startswith(("## ", "#> ")) for line in lines if line.strip()):
        lines = [line[3:] or "\n" for line in lines]
    lines = ["\n" if line.startswith("> ") else line for line in lines]
    if _START.search("".join(lines[:6])) and not any(map(_POSITION.match, lines[:7])):
        return ["\n" if re.match("Time Series:|(Start|End|Frequency) = ", line) else line for line in lines]
    filled = [line for line in lines[:10] if line.strip()]
    if len(filled) > 1 and filled[0].startswith(" " * 8) and all(map(_ROW_TIME.match, filled[1:])):
        return [_ROW_TIME.sub(r"\1-\2", line) for line in lines]
    return lines


def read_printed(lines: list[str]) -> Grid | None:
    """The values in order, with their times if R gave any. None if R did not print these lines."""
    filled = [(number, line) for number, line in enumerate(lines, start=1) if line.strip()]
    if filled and filled[0][1].startswith(" ") and _is_calendar(filled[0][1]):
        return _from_calendar(filled)
    if len(filled) > 3 and (named := _from_named_vector(filled)):
        return named
    start = _START.search("".join(line for _, line in filled[:4]))
    filled = filled[4:] if start else filled
    if not filled or not all(_POSITION.match(line) for _, line in filled):
        return None
    values = [(number, value) for number, line in filled for value in line.split("]", 1)[1].split()]
    if not start or not float(start[3]):
        return Grid([Row(number, [value]) for number, value in values], header=["abundance"])
    first, period, frequency = float(start[1]), int(start[2] or 1), float(start[3])
    rows = [
        Row(number, [f"{first + (period - 1 + place) / frequency:.12g}", value])
        for place, (number, value) in enumerate(values)
    ]
    return Grid(rows, header=["time", "abundance"])


def _from_named_vector(lines: list[tuple[int, str]]) -> Grid | None:
    """Lines of years and of their values in turn, as tapply gives them."""
    rows: list[Row] = []
    for (_, above), (number, below) in zip(lines[::2], lines[1::2], strict=False):
        years, values = above.split(), below.split()
        if len(lines) % 2 or len(years) != len(values) or not all(map(is_year, years)):
            return None
        rows += [Row(number, list(pair)) for pair in zip(years, values, strict=True)]
    times = [row.cells[0] for row in rows]
    is_wrapped = len(rows) > len(lines) and times == sorted(set(times))
    return Grid(rows, header=["year", "abundance"]) if is_wrapped else None


def _is_calendar(line: str) -> bool:
    return all(map(period_of_year, line.split()))


def _from_calendar(lines: list[tuple[int, str]]) -> Grid | None:
    """A row a year under months or quarters. In a part of a year, only the alignment shows which."""
    rows, part = [], ""
    periods: dict[int, int] = {}  # By the place in the line at which the name ends.
    for number, line in lines:
        words = {word.end(): word[0] for word in re.finditer(r"\S+", line)}
        if _is_calendar(line):
            named = {end: found for end, word in words.items() if (found := period_of_year(word))}
            part, periods = named[min(named)][0], {end: period for end, (_, period) in named.items()}
            continue
        year = words.pop(min(words))
        ends = list(periods if len(words) == len(periods) else words)
        if not year.isdigit() or not set(ends) <= set(periods):
            return None
        cells = zip(ends, words.values(), strict=True)
        rows += [Row(number, [year, str(periods[end]), value]) for end, value in cells]
    return Grid(rows, header=["year", part, "abundance"])
