"""Seeded properties of the reader: what is written is read back, and nothing but InputError is raised."""

import csv
import io
import json
import re
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from distpmcmc.data import ReadOptions, Series, read
from distpmcmc.errors import InputError

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)
NAMES = ["hare", "Mésange bleue", "O'Neil, north", 'the "old" wood', "plot 7; east"]
# Far above the rest, these are refused on purpose, as codes for a missing value.
CODE_LIKE = re.compile(r"(\d)\1+(\.9+)?|99+\d")
CALENDARS = {
    "year": lambda step: str(1950 + step),
    "month": lambda step: str(np.datetime64("1999-08") + step),
    "date": lambda step: str(np.datetime64("2003-12-20") + 7 * step),
    "time": lambda step: str(step + 1),
}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "counts.csv"


@st.composite
def populations(draw):
    """{name: {step: value}}. Each starts with four steps in a row, which fixes its spacing."""
    value = st.integers(1, 9_000_000).map(lambda n: n / 100) | st.integers(1, 9000).map(float)
    value = value.filter(lambda number: not CODE_LIKE.fullmatch(f"{number:.10g}"))
    found = {}
    for name in draw(st.lists(st.sampled_from(NAMES), min_size=2, max_size=4, unique=True)):
        steps = [0, 1, 2, 3, *sorted(draw(st.sets(st.integers(4, 14))))]
        first = draw(st.integers(0, 3))
        found[name] = {first + step: draw(value) for step in steps}
    return found


@st.composite
def files(draw, series, calendar):
    label, delimiter = CALENDARS[calendar], draw(st.sampled_from(",;\t"))
    missing = draw(st.sampled_from(["", "NA", "NULL", "n/a"]))
    form = draw(st.sampled_from(["{:.2f}", "{:,.2f}", "{:.8e}"]))
    marks = str.maketrans(*draw(st.sampled_from([("", ""), (".,", ",."), (".,", ",\xa0")])))

    def cell(name, step):
        return form.format(series[name][step]).translate(marks) if step in series[name] else missing

    steps = range(max(map(max, series.values())) + 1)
    layout = draw(st.sampled_from(["long", "wide", "columns"]))
    case = draw(st.sampled_from([str.lower, str.upper, str.title]))
    if layout == "long":
        order = draw(st.permutations(range(3)))
        rows = [[name, label(step), cell(name, step)] for name in series for step in series[name]]
        header, *rows = ([row[i] for i in order] for row in [list(map(case, ("site", calendar, "n"))), *rows])
    elif layout == "wide":
        header = [case("site"), *map(label, steps)]
        rows = [[name, *(cell(name, step) for step in steps)] for name in series]
    else:
        header = [case(calendar), *series]
        rows = [[label(step), *(cell(name, step) for name in series)] for step in steps]
    rows = draw(st.permutations(rows))
    if draw(st.booleans()):
        header, rows = ["", *header], [[number, *row] for number, row in enumerate(rows)]
    rows.insert(draw(st.integers(0, len(rows))), [])
    title = draw(st.sampled_from([[], [["Survey of 2020"], []], [["Latitude", "52"]]]))
    text = io.StringIO()
    quoting = draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
    csv.writer(text, delimiter=delimiter, quoting=quoting).writerows([*title, header, *rows])
    return text.getvalue().encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))


@seeded
@given(data=st.data(), written=populations(), calendar=st.sampled_from(list(CALENDARS)))
def test_what_is_written_is_read(path, data, written, calendar):
    path.write_bytes(data.draw(files(written, calendar)))
    reading = read(path)
    assert sorted(series.name for series in reading.series) == sorted(written)
    for series in reading.series:
        steps = np.flatnonzero(~np.isnan(series.values)) + 1
        found = dict(zip(series.axis.labels(steps), series.values[steps - 1], strict=True))
        assert found == {CALENDARS[calendar](step): value for step, value in written[series.name].items()}
        assert len(series.values) == max(written[series.name]) - min(written[series.name]) + 1


@seeded
@given(st.lists(st.floats(1e-300, 1e300), min_size=4, max_size=20))
def test_floats_survive_reading_and_storing_exactly(values):
    (series,) = read(values, ReadOptions(missing="NA")).series
    assert (
        Series.from_dict(json.loads(json.dumps(series.to_dict(), allow_nan=False))).values.tolist() == values
    )


@seeded
@given(st.integers(0, 7), st.sampled_from(["abc", "12a", "-4", "0", "1..2", "5%", "~7"]), st.integers(0, 3))
def test_a_bad_value_is_named_by_its_row(path, place, bad, blank_rows):
    rows = [f"{1990 + i},{bad if i == place else 20 + i * i}" for i in range(8)]
    path.write_text("\n" * blank_rows + "\n".join(["year,count", *rows]))
    with pytest.raises(InputError, match=rf"row {blank_rows + place + 2}\b"):
        read(path)


CELLS = st.sampled_from(
    [
        *(
            "",
            "NA",
            "year",
            "month",
            "date",
            "count",
            "site",
            "total",
            "Jan",
            "#",
            "# t",
            '"',
            "x",
            "(n)",
            "é",
        ),
        *("0", "1", "2", "3", "4", "-1", "1.5", "1,5", "1e308", "-1e308", "1e-320", "9" * 30, "²", "٣"),
        *("1990", "1991", "1992", "1993", "1990-01", "0000-01-01", "9999-12-31", "1/2/03", "1990-W99"),
    ]
)


@seeded
@given(
    st.lists(st.lists(CELLS, max_size=5), max_size=9),
    st.sampled_from(",;\t "),
    st.sampled_from([{}, {"layout": "wide"}, {"layout": "columns"}, {"header_row": 1}, {"step": "month"}]),
)
def test_any_table_is_read_or_refused(path, rows, delimiter, options):
    path.write_text("\n".join(map(delimiter.join, rows)), encoding="utf-8")
    with suppress(InputError):
        for series in read(path, ReadOptions(**options)).series:
            assert np.isfinite(series.values[[0, -1]]).all()
            assert (series.values > 0).sum() >= 4
