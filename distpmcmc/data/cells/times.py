"""Years, months, dates and step numbers, as people write them. One form is settled for a whole column."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass
from math import nan

import numpy as np

from distpmcmc.data.cells.decimals import parse_number
from distpmcmc.data.cells.grid import plain
from distpmcmc.data.doubts import Doubt, Remedy
from distpmcmc.data.wording import quoted

DAY = 86_400
YEARS = range(1500, 2101)  # Numbers that pass for years without a column name to say so.

_MONTH_NAMES = (
    "january januar janvier janv enero ene jän",
    "february februar février févr febrero",
    "march märz mär mrz mars marzo",
    "april avril avr abril abr",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet juil julio",
    "august août agosto ago",
    "september sept septembre septiembre",
    "october oktober okt octobre octubre",
    "november novembre noviembre",
    "december dezember dez décembre déc diciembre dic",
)
MONTHS = {
    name: number for number, names in enumerate(_MONTH_NAMES, start=1) for name in (names[:3], *names.split())
}
_SEASON_NAMES = (
    "spring frühling frühjahr printemps primavera",
    "summer sommer été verano",
    "autumn fall herbst automne otoño",
    "winter hiver invierno",
)
SEASONS = {name: number for number, names in enumerate(_SEASON_NAMES, start=1) for name in names.split()}
_CLOCK = re.compile(r"(.+?)[t, ]+(\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)? ?([ap]m)? ?(?:z|utc|[+-]\d\d:?\d\d)?")
_SEASON = re.compile(r"(\d{4}) ?[-/] ?(\d\d|\d{4})")
_QUARTER = re.compile(r"(?P<year>\d{4})[-/ ]?q(?P<quarter>[1-4])|q(?P<before>[1-4])[-/ ]?(?P<after>\d{4})")
_WEEK = re.compile(r"(\d{4})-?w(\d\d?)")
_PACKED = re.compile(r"((?:1[5-9]|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)?")
_PARTS = re.compile(
    r"(\d{1,4}|[^\W\d_]{3,10})(?:st|nd|rd|th)?"  # A number or a month's name, and what ends it.
    r"(?:[-/., 年月日]+|(?<=\d{4})m(?=\d)|$|(?<=\d)(?=\D)|(?<=\D)(?=\d))"
)
_SERIALS, _SERIAL_OF_1970 = (10_000, 60_000), 25_569  # Excel counts days; these span 1927 to 2064.
_EPOCH = datetime.date(1970, 1, 1).toordinal()


@dataclass(frozen=True)
class Times:
    """A column of times in one unit: "step", "year", or "month" or "second" counted from 1970."""

    unit: str
    values: np.ndarray  # NaN where the cell is not a time.
    cells: Sequence[str]
    column: str
    note: str | None = None

    @classmethod
    def steps(cls, count: int) -> "Times":
        return cls("step", np.arange(1.0, count + 1), [str(step + 1) for step in range(count)], "")

    def at(self, positions: list[int]) -> "Times":
        return Times(self.unit, self.values[positions], [self.cells[at] for at in positions], self.column)


def is_year(cell: str) -> bool:
    return len(cell) == 4 and cell.isascii() and cell.isdigit() and int(cell) in YEARS


def looks_like_date(cell: str) -> bool:
    """Whether a cell is a month, season or date in any of the forms that `parse_times` reads."""
    text = plain(cell).lower()
    return len(text) < 40 and (_season(text) is not None or any(_date(text, order) for order in _ORDERS))


def parse_times(cells: Sequence[str], column: str, *, role: str | None, date_order: str | None) -> Times:
    """Read a column of times. `role` is what its name calls it, such as "year" or "date"."""
    texts = {cell: plain(cell).lower() for cell in dict.fromkeys(cells)}
    dated = [text for text in texts.values() if len(text) < 40 and any(map(str.isdigit, text))]
    numbers = {text: number for text in dated if (number := _number(text)) is not None}
    note = None
    if 2 * len(numbers) <= len(dated):
        unit, found, note = _calendar(dated, column, date_order)
    elif months := _months_as_numbers(numbers):
        unit, found = "month", months
    elif all(len(text) == 8 and _PACKED.fullmatch(text) for text in numbers):
        unit, found, note = _calendar(list(numbers), column, "ymd")
    elif role == "date" and all(_SERIALS[0] <= number < _SERIALS[1] for number in numbers.values()):
        unit, found = "second", {text: round((n - _SERIAL_OF_1970) * DAY) for text, n in numbers.items()}
        note = "The numbers in the date column are read as Excel's serial dates."
    else:
        in_years = sum(YEARS.start <= number < YEARS.stop for number in numbers.values())
        unit, found = "year" if role == "year" or in_years > 0.9 * len(numbers) else "step", numbers
    return Times(unit, np.array([found.get(texts[cell], nan) for cell in cells]), cells, column, note)


def period_of_year(name: str) -> tuple[str, int] | None:
    """("month", 3) for a column called "Mar", and ("quarter", 2) for "Qtr2"."""
    word = name.lower().rstrip(".")
    if quarter := re.fullmatch(r"(?:q|qtr|quarter)[ _.]?([1-4])", word):
        return "quarter", int(quarter[1])
    return ("month", MONTHS[word]) if word in MONTHS else None


def rough_numbers(cells: Sequence[str]) -> np.ndarray:
    """Numbers to judge a column by, before its decimal mark is settled. NaN where a cell holds none."""
    numbers = {cell: _number(cell) for cell in set(cells)}
    found = np.array([numbers[cell] for cell in cells], dtype=float)
    return np.where(np.abs(found) < 1e100, found, nan)


def _number(text: str) -> float | None:
    if re.fullmatch(r"(0\d|1[0-2])\.(1[5-9]|20)\d\d", text):
        return None  # 03.1990 is a month.
    # A comma before three digits groups thousands (the year 1,990). Otherwise it is a decimal mark.
    number = parse_number(text, "point")
    return parse_number(text, "comma") if number is None else number


def _months_as_numbers(numbers: dict[str, float]) -> dict[str, float] | None:
    """Months written 199003 or 1990.03, and quarters written 1990.1 to 1990.4."""
    packed = {text: n if n > 10_000 else round(n * 100, 6) for text, n in numbers.items()}
    parts = {text: divmod(number, 100) for text, number in packed.items()}
    if {month for _, month in parts.values()} == {10, 20, 30, 40}:
        parts = {text: (year, tenths // 10 * 3 - 2) for text, (year, tenths) in parts.items()}
    if not all(year in YEARS and month in range(1, 13) for year, month in parts.values()):
        return None
    return {text: (year - 1970) * 12 + month - 1 for text, (year, month) in parts.items()}


def _season(text: str) -> int | None:
    """The first year of a winter or a financial year, such as 1990/91."""
    match = _SEASON.fullmatch(text)
    return int(match[1]) if match and str(int(match[1]) + 1).endswith(match[2]) else None


Date = tuple[int, int, int, int]
"""Year (perhaps of two digits), month, day (0 for a whole month) and second of the day."""
_ORDERS = ("dmy", "mdy", "ymd")


def _date(text: str, order: str) -> Date | None:
    second = 0
    if clock := _CLOCK.fullmatch(text):
        hour = int(clock[2]) % 12 + 12 * (clock[5] == "pm") if clock[5] else int(clock[2])
        text, second = clock[1], hour * 3600 + int(clock[3]) * 60 + int(clock[4] or 0)
    try:
        if match := _QUARTER.fullmatch(text):
            quarter = int(match["quarter"] or match["before"])
            return int(match["year"] or match["after"]), 3 * quarter - 2, 0, 0
        if match := _WEEK.fullmatch(text):
            monday = datetime.date.fromisocalendar(int(match[1]), int(match[2]), 1)
            return monday.year, monday.month, monday.day, 0
        fields = _fields(text, order)
        if fields is None:
            return None
        year, day = int(fields["y"]), int(fields.get("d", 1))
        month = MONTHS.get(fields["m"]) or int(fields["m"])
        datetime.date(year if year > 99 else 2000 + year, month, day)
    except ValueError:
        return None
    return year, month, day if "d" in fields else 0, second


def _fields(text: str, order: str) -> dict[str, str] | None:
    """Which part of a date is which. `order` counts only where the text leaves that open."""
    packed = _PACKED.fullmatch(text)
    parts = [part for part in packed.groups() if part] if packed else _PARTS.findall(text)
    if len(parts) not in (2, 3) or (not packed and _PARTS.sub("", text)):
        return None
    long_year = [part.isdigit() and len(part) == 4 for part in parts]
    if len(parts) == 2:
        if not any(long_year) and parts[0] not in MONTHS:
            return None
        order = "ym" if long_year[0] else "my"
    elif long_year[0]:
        order = "ymd"
    elif parts[0] in MONTHS:
        order = "mdy"
    elif parts[1] in MONTHS and (order != "ymd" or long_year[2]):
        order = "dmy"
    fields = dict(zip(order, parts, strict=True))
    return fields if len(fields["y"]) in (2, 4) else None


def _calendar(texts: list[str], column: str, order: str | None) -> tuple[str, dict[str, float], str | None]:
    seasons: dict[str, float] = {text: year for text in texts if (year := _season(text)) is not None}
    # 2001-02 alone could be a month, but a run of such cells cannot.
    if 2 * len(seasons) > len(texts):
        return "year", seasons, "A season such as 1990/91 is labelled by its first year."
    dates, note = _settle_order(texts, column, order)
    dates = _with_centuries(dates)
    if 2 * sum(day == 0 for _, _, day, _ in dates.values()) > len(dates):
        return "month", {text: (y - 1970) * 12 + m - 1 for text, (y, m, d, _) in dates.items() if not d}, note
    seconds: dict[str, float] = {
        text: (datetime.date(y, m, 1).toordinal() + d - 1 - _EPOCH) * DAY + second
        for text, (y, m, d, second) in dates.items()
        if d
    }
    return "second", seconds, note


def _settle_order(texts: list[str], column: str, given: str | None) -> tuple[dict[str, Date], str | None]:
    if given is None and all(re.match(r"\d\d?\.\d\d?\.", text) for text in texts[:5]):
        given = "dmy"  # Nobody puts the month first between points.
    if given is None and all(text[:4].isdigit() for text in texts):
        given = "ymd"
    readings = {
        order: {text: date for text in texts if (date := _date(text, order))}
        for order in ([given] if given else _ORDERS)
    }
    # A year comes first with two digits only when nothing else fits.
    if not given and len(readings["ymd"]) <= max(len(readings["dmy"]), len(readings["mdy"])):
        del readings["ymd"]
    most = max(map(len, readings.values()))
    best = {order: dates for order, dates in readings.items() if len(dates) == most}
    first = next(iter(best.values()))
    # With the same day in every year, the years are all that is used.
    if all(dates == first for dates in best.values()) or len({date[1:3] for date in first.values()}) == 1:
        return first, None
    for order, dates in best.items():
        if all(day == 1 for _, _, day, _ in dates.values()) and len({date[0] for date in dates.values()}) > 1:
            return dates, f"Dates are taken as firsts of months (--date-order {order})."
    example = next(text for text in first if any(dates.get(text) != first[text] for dates in best.values()))
    raise Doubt(
        f"dates such as {quoted(example)} in column {quoted(column)} may have the day or the month first.",
        *(Remedy(date_order=order) for order in best),
    )


def _with_centuries(dates: dict[str, Date]) -> dict[str, Date]:
    """Give two-digit years the centuries that keep them together and end them within 1950 to 2049."""
    short = sorted({year for year, *_ in dates.values() if year < 100})
    if not short:
        return dates
    last = short[int(np.argmax(np.diff([*short, short[0] + 100])))]
    end = 1950 + (last - 50) % 100
    return {
        text: (year if year > 99 else end - (last - year) % 100, month, day, second)
        for text, (year, month, day, second) in dates.items()
    }
