"""Text files as rows of cells: encoding, line ends and delimiter."""

import codecs
import csv
import gzip
import io
import re
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path

from distpmcmc.data.cells.grid import PADDING, Grid, Row, is_missing, looks_like_number, trimmed
from distpmcmc.data.cells.r_output import read_printed, refuse_saved_object, undecorated
from distpmcmc.data.cells.table import is_datum
from distpmcmc.data.cells.times import YEARS
from distpmcmc.data.cells.workbook import read_workbook
from distpmcmc.data.doubts import Doubt, Remedy
from distpmcmc.data.options import ReadOptions
from distpmcmc.data.sizes import MAX_BYTES, MAX_COLUMNS, check_bytes, check_cells, check_columns
from distpmcmc.errors import InputError

_MARKS = {  # The little-endian mark of UTF-32 begins with that of UTF-16.
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8-sig": (codecs.BOM_UTF8,),
}
_DELIMITERS = "\t;|, "
_WORD = re.compile(r'"((?:[^"]|"")*)"|([^ \t]+)')
_NOT_TABLE = re.compile(r"```|~~~|\|?( *:?-{3,}:? *\|?)+$")  # Markdown's fences and rules.
_SAMPLE_LINES = 300


def read_file(content: bytes, options: ReadOptions) -> Grid:
    if content.startswith(b"PK\x03\x04"):
        return read_workbook(content, options.sheet)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old (.xls) or password-protected workbook. Save it as .xlsx or CSV.")
    text, notes = _decode(content, options.encoding)
    if "\0" in text:
        raise InputError("this is not a text file or an .xlsx workbook. Save the table as CSV.")
    lines = ["\n" if _NOT_TABLE.match(line) else line for line in io.StringIO(text, newline=None)]
    if text.lstrip().startswith(("{", "[{", "<?xml", "<!DOCTYPE", "<html")):
        raise InputError("this is JSON, XML or a web page, not a table. Save the table as CSV.")
    for line in (line for line in lines if len(line) > MAX_COLUMNS):
        counts = (line.count(mark) + 1 for mark in "\t;|," + (options.delimiter or "").strip())
        check_columns(max(len(line.split(maxsplit=MAX_COLUMNS)), *counts))
    lines = undecorated(lines)
    if printed := read_printed(lines):
        return printed
    delimiter = options.delimiter
    if lines and (declared := re.match(r'"?sep=(.)"?\s*$', lines[0], re.IGNORECASE)):
        delimiter, lines[0] = delimiter or declared[1], "\n"
    delimiter = delimiter or _find_delimiter(lines, options.decimal)
    check_cells(len(lines) + (text.count(delimiter) if delimiter and delimiter != " " else 0))
    return Grid(list(_split(lines, delimiter)), delimiter, notes=notes)


def read_bytes(path: Path) -> bytes:
    try:
        check_bytes(path.stat().st_size)
        with path.open("rb") as stream:
            content = stream.read(MAX_BYTES + 1)  # A pipe has no size to check beforehand.
        if content.startswith(b"\x1f\x8b"):
            with gzip.open(io.BytesIO(content)) as unpacked:
                content = unpacked.read(MAX_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', None) or error}.") from None
    check_bytes(len(content))
    refuse_saved_object(content, path)
    return content


def _decode(content: bytes, encoding: str | None) -> tuple[str, tuple[str, ...]]:
    encoding = encoding or next((name for name, marks in _MARKS.items() if content.startswith(marks)), None)
    start = content[:400]
    for name, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if encoding is None and high_bytes.count(0) > 0.3 * len(start):
            encoding = name
    try:
        return content.decode(encoding or "utf-8").removeprefix("\ufeff"), ()
    except LookupError:
        raise InputError(f"unknown --encoding {encoding!r}. Examples: utf-8, cp1251, shift_jis.") from None
    except UnicodeError as error:
        row = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        if encoding:
            others = (Remedy(encoding=name) for name in ("utf-8", "cp1252", "utf-16"))
            raise Doubt(f"row {row} is not {encoding} text.", *others) from None
    # Digits and delimiters are the same in every code page, so a wrong guess can only garble names.
    note = f"Row {row} is not UTF-8, so it is read as Windows-1252 (--encoding)."
    # Byte by byte, since a file edited on two systems may be UTF-8 in its other rows.
    stray = {0xDC00 + byte: bytes([byte]).decode("cp1252", "backslashreplace") for byte in range(128, 256)}
    return content.decode("utf-8", "surrogateescape").translate(stray), (note,)


def _split(lines: Iterable[str], delimiter: str | None) -> Iterator[Row]:
    if delimiter == " ":
        for number, line in enumerate(lines, start=1):
            words = _WORD.findall(trimmed(line))
            yield Row(number, [trimmed(inner.replace('""', '"') or bare) for inner, bare in words])
        return
    reader = csv.reader(lines, delimiter=delimiter or "\0", skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if reader.line_num > number and _swallows_rows(cells, delimiter):
                raise csv.Error
            yield Row(number, [cell.strip(PADDING) for cell in cells])
            number = reader.line_num + 1
    except csv.Error:
        raise InputError(f"row {number} has a quotation mark that is not closed, or a huge cell.") from None


def _swallows_rows(cells: list[str], delimiter: str | None) -> bool:
    """Whether a cell of several lines holds rows of the table, as it does after a stray quotation mark."""
    later_lines = (line.split(delimiter or "\0") for cell in cells for line in cell.split("\n")[1:])
    return any(
        len(parts) >= len(cells) and any(looks_like_number(part.strip()) for part in parts)
        for parts in later_lines
    )


def _find_delimiter(lines: list[str], decimal: str | None) -> str | None:
    """The delimiter that sets most numbers and dates free, or None for a single column."""
    stride = max(1, len(lines) // _SAMPLE_LINES)
    sample = [line.strip(" \n") for line in lines[:30] + lines[30::stride] if not line.startswith("#")]
    sample = [line for line in sample if trimmed(line)]
    scores = {delimiter: _score(sample, delimiter) for delimiter in _DELIMITERS}
    # Commas and spaces also occur inside numbers and dates, so they come last.
    enough = 0.6 * max(scores.values())
    best = next((delimiter for delimiter, score in scores.items() if score and score >= enough), None)
    if best == "," and scores[" "] >= scores[","] and _commas_are_in_numbers(sample):
        best = " "
    if best in (",", " ") and _is_one_column([trimmed(line) for line in sample], best, decimal):
        return None
    if best is None:
        widest = max("\t;,", key=lambda delimiter: sum(delimiter in line for line in sample))
        return widest if 2 * sum(widest in line for line in sample) > len(sample) else None
    return best


def _score(sample: list[str], delimiter: str) -> int:
    """How many lines split into several cells with a number or a date among them."""
    score = 0
    for line in sample:
        if delimiter in line and len(line) < csv.field_size_limit():
            cells = next(_split([line], delimiter)).cells
            score += len(cells) > 1 and any(map(is_datum, cells))
        elif delimiter in line and delimiter != " ":
            score += 1
    return score


def _commas_are_in_numbers(sample: list[str]) -> bool:
    """Whether the lines are like "1990 45,9". The first may be a title, unless it is as long as the rest."""
    lines = sample[1:] if len(sample[0].split()) > len(sample[-1].split()) else sample
    words = (word for line in lines for word in line.split() if "," in word)
    return all(re.fullmatch(r"[+-]?[\d.]+(,\d+)+(\.\d+)?([eE][+-]?\d+)?", word) for word in words)


def _is_one_column(sample: list[str], mark: str, decimal: str | None) -> bool:
    """Whether the commas or spaces lie inside the numbers of a single column, as in 5,81 or 1 050."""
    numbers = [line for line in sample if looks_like_number(line)]
    words = [line for line in sample if not looks_like_number(line) and not is_missing(line)]
    inside = r"[+-]?(\d+(,\d+)?([eE][+-]?\d+)?|\d{1,3}([,. ]\d{3})+([.,]\d+)?)"
    if len(numbers) <= len(words) or not all(re.fullmatch(inside, line) for line in numbers):
        return False
    in_all, in_header = all(mark in line for line in numbers), bool(words) and mark in words[-1]
    if mark == "," and (in_header or decimal == "comma"):
        return not in_header
    # Times and row numbers go up or down in even steps; the leading digits of abundances do not.
    leading = [int(re.split(r"\D", line.lstrip("+-"))[0][:18]) for line in numbers]
    gaps = Counter(later - earlier for earlier, later in pairwise(leading) if later != earlier)
    is_counter = 2 * max(gaps.values(), default=0) >= len(numbers) and len(set(leading)) > 0.9 * len(numbers)
    are_years = all(number in YEARS for number in leading) and len(set(leading)) == len(leading)
    return not (in_all and (is_counter or are_years or in_header or not words))
