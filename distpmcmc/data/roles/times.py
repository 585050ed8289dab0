"""Which columns date the rows, and the times that they give together."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from math import nan

import numpy as np

from distpmcmc.data.cells.grid import is_missing
from distpmcmc.data.cells.names import NAMING_ROLES, TIME_ROLES, role_of, subject_of, words_of
from distpmcmc.data.cells.table import Column, Columns, Table, distinct
from distpmcmc.data.cells.times import DAY, MONTHS, SEASONS, YEARS, Times, parse_times, rough_numbers
from distpmcmc.data.roles.patterns import are_even, are_years, finite, typical
from distpmcmc.data.wording import listed, quoted
from distpmcmc.errors import InputError

# How the cells of several columns make one date.
_CALENDARS = {
    ("year", "week"): "{year}-w{week}",
    ("year", "quarter"): "{year}-q{quarter}",
    ("year", "month"): "{year}-{month}",
    ("year", "month", "day"): "{year}-{month}-{day}",
}
_IN_A_YEAR = {"quarter": 4, "month": 12, "week": 52, "day": 365}


def time_candidates(table: Table, free: Sequence[Column]) -> list[Columns]:
    """The columns, alone or together, that might date the rows, likeliest first."""
    by_role: dict[str, list[Column]] = {role: [] for role in TIME_ROLES}
    for column in free:
        if column.role in TIME_ROLES and column.kind != "empty":
            by_role["date" if column.kind == "date" and column.role != "year" else column.role].append(column)
    found: list[Columns] = [(column,) for column in (*by_role["date"], *by_role["year"])]
    # Year and month come before the month alone, which would wrap round.
    found += [tuple(by_role[r][0] for r in roles) for roles in _CALENDARS if all(by_role[r] for r in roles)]
    within_year = () if by_role["year"] else ("month", "quarter", "week", "day")
    found += [(column,) for role in within_year for column in by_role[role]]
    found += [(column,) for column in sorted([*by_role["season"], *by_role["step"]])]
    found.sort(key=lambda columns: _only_mentions_time(columns[0]))
    parts = [c for c in (*by_role["season"], *by_role["step"], *by_role["day"]) if _divides_year(c)]
    found += [(year, part) for year in by_role["year"][:1] for part in parts]
    readable = [columns for columns in found if columns[0].kind != "text"]
    return readable or [(column,) for column in _unnamed_times(table, free)] or found


def is_calendar(columns: Columns) -> bool:
    return tuple(column.role for column in columns) in _CALENDARS


def names_parts_of_year(cells: Sequence[str]) -> bool:
    words = {cell.lower() for cell in set(cells) if cell}
    return len(words) > 1 and (words <= set(SEASONS) or words <= set(MONTHS))


def read_times(columns: Columns, date_order: str | None) -> Times:
    name = columns[0].name
    if len(columns) == 1:
        return parse_times(columns[0].cells, name, role=columns[0].role, date_order=date_order)
    if len(columns) > 3:
        raise InputError("--time-column takes at most three columns: year, month and day.")
    parts = _parts(columns)
    shown = ["-".join(row).strip("-") for row in zip(*parts.values(), strict=True)]
    years, part = rough_numbers(parts["year"]), list(parts)[-1]
    in_full = bool((finite(years) >= YEARS.start).any())
    if tuple(parts) in _CALENDARS and (in_full or len(parts) == 3):
        cells = [[cell.lower().removesuffix(".0").lstrip("qw") for cell in part] for part in parts.values()]
        form = _CALENDARS[tuple(parts)]
        dates = [form.format_map(dict(zip(parts, row, strict=True))) for row in zip(*cells, strict=True)]
        return replace(parse_times(dates, name, role=None, date_order="ymd"), cells=shown)
    if not in_full and (years > 90).any() and (years == 0).any() and not (years == 50).any():
        years = years + np.where(years < 50, 2000, 1900)  # 98, 99, 00, 01
    places, count, note = _places_in_year(part, parts[part], parts["year"])
    if part == "day" and count == _IN_A_YEAR["day"] and in_full:
        since_1970 = (np.nan_to_num(years).clip(0, 9999) - 1970).astype(int)
        first_days = since_1970.astype("datetime64[Y]").astype("datetime64[D]").astype(int)
        return Times("second", np.where(years > 0, first_days + places, nan) * DAY, shown, name)
    return Times("year", years + places / count, shown, name, note)


def _parts(columns: Columns) -> dict[str, Sequence[str]]:
    """The cells of the year, and of what divides it: "month" and so on, or "part" for equal parts."""
    year = max(columns, key=lambda c: (c.role == "year", typical(c.numbers) >= YEARS.start))
    rest = sorted((c for c in columns if c != year), key=lambda c: c.role == "day")
    names = ("month", "day") if len(rest) == 2 else (_kind_of_part(rest[0]),)
    return {name: c.cells for name, c in zip(("year", *names), (year, *rest), strict=True)}


def _kind_of_part(column: Column) -> str:
    if column.role in _IN_A_YEAR and (column.role != "month" or column.kind == "number"):
        return column.role
    if column.kind != "number":
        known = [cell.lower().rstrip(".") in MONTHS for cell in column.cells if cell]
        return "month" if sum(known) > 0.7 * len(known) else "part"
    numbers = np.unique(finite(rough_numbers(column.cells)))
    if not len(numbers) or (numbers[0] <= 1 and (np.diff(numbers) == 1).all() and numbers[-1] < 365):
        return "part"
    return "month" if numbers[-1] <= 12 else "part" if numbers[-1] <= 53 and numbers[0] == 1 else "day"


def _places_in_year(
    part: str, cells: Sequence[str], years: Sequence[str]
) -> tuple[np.ndarray, int, str | None]:
    """Each row's place in its year from 0, how many places a year has, and a note if they are not dates."""
    numbers = rough_numbers([str(MONTHS.get(cell.lower(), cell)) for cell in cells])
    present = np.unique(finite(numbers))
    if part in _IN_A_YEAR:
        numbers[(numbers < 1) | (numbers >= _IN_A_YEAR[part] + 1 + (part == "day"))] = nan
        gaps = np.diff(present, append=present[:1] + 365)
        # The same few days of each year, evenly spread, are equal parts though no number of days fits.
        is_few = part == "day" and 1 < len(present) < 100 and 12 % len(present)
        if not is_few or gaps.max() > 1.4 * gaps.min():
            return numbers - 1, _IN_A_YEAR[part], None
        places, count, order = np.where(numbers > 0, np.searchsorted(present, numbers), nan), len(present), ""
    elif 2 * len(finite(numbers)) > len(cells):
        first = min(present[0], 1)
        places, count, order = numbers - first, int(present[-1] - first) + 1, ""
    else:
        spellings = _commonest_spellings([cell.lower() for cell in cells])
        words = _in_order(spellings, years)
        positions = {word: float(place) for place, word in enumerate(words)}
        places, count = np.array([positions.get(word, nan) for word in spellings]), max(1, len(words))
        order = f": {listed(map(quoted, words), 12)}"
    return places, count, f"A year is read as {count} equal steps{order}."


def _commonest_spellings(words: list[str]) -> list[str]:
    """A stray "spring." is spring, and not a further part of the year."""
    usual: dict[tuple[str, ...], str] = {}
    counted = Counter(words).most_common()
    spelling = {word: usual.setdefault(tuple(words_of(word)) or (word,), word) for word, _ in counted}
    return [spelling[word] for word in words]


def _in_order(words: list[str], years: Sequence[str]) -> list[str]:
    """Parts of a year, as the fullest year lists them. Seasons follow the calendar, except for winter."""
    by_year: dict[str, dict[str, None]] = {}
    for year, word in zip(years, words, strict=True):
        by_year.setdefault(year, {})[word] = None
    listing = dict.fromkeys([*max(by_year.values(), key=len), *words])
    found = [word for word in listing if not is_missing(word)]
    if not set(found) <= set(SEASONS):
        return found
    return sorted(found, key=lambda word: SEASONS[word] % 4 if word == found[0] else SEASONS[word])


def _divides_year(column: Column) -> bool:
    """Seasons do, and days that spread over the year. Visits within one season may be repeats instead."""
    if column.role == "day":
        days = finite(column.numbers)
        return _ends_in_time(column) and len(days) > 0 and 180 <= np.ptp(days) < days.max() <= 366
    return names_parts_of_year(column.cells) or (column.role == "season" and distinct(column) <= 6)


def _unnamed_times(table: Table, free: Sequence[Column]) -> list[Column]:
    """Dates, years or leading even numbers, under names that say nothing."""
    dated = [c for c in free if c.kind == "date" and c.role != "other"]
    numbers = [c for c in free if c.kind == "number"]
    if dated or len(numbers) < 2:  # A lone column of numbers holds the values.
        return dated
    unnamed = [c for c in numbers if c.role is None]
    first = [c for c in numbers if c.role not in NAMING_ROLES][:1]
    leading = [c for c in first if c in unnamed] if any(table.names) else unnamed[:2]
    years = [c for c in unnamed if are_years(c.numbers)]
    return years[:1] or [c for c in leading[::-1] if are_even(c.numbers)]


def _only_mentions_time(column: Column) -> bool:
    """In "day gecko" or "Date Creek" the word is no sure sign, unless the numbers run as times do."""
    if column.kind != "number" or _ends_in_time(column):
        return False
    return bool(subject_of(column.name)) and not (are_even(column.numbers) or are_years(column.numbers))


def _ends_in_time(column: Column) -> bool:
    return role_of(words_of(column.name)[-1]) in TIME_ROLES
