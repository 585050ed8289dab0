"""Ordinary files with a second plausible reading: values decide, or the user is asked or warned."""

import re
import shlex

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from distpmcmc.data import read, sizes
from distpmcmc.errors import InputError

YEARS = list(range(1991, 2003))
HERONS = np.array([52, 61, 66, 58, 49, 44, 47, 55, 68, 74, 71, 63])
EGRETS = np.array([140, 131, 150, 171, 166, 180, 158, 149, 137, 152, 169, 190])
IBISES = np.array([21, 26, 22, 19, 24, 31, 35, 30, 33, 27, 22, 25])


def csv(columns, delimiter=","):
    rows = [columns, *zip(*columns.values(), strict=True)]
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def yearly(**columns):
    return csv({"year": YEARS} | columns)


def with_code(values, code, *places):
    return [code if place in places else value for place, value in enumerate(values)]


def warnings_of(reading):
    return [*reading.warnings, *(warning for series in reading.series for warning in series.warnings)]


def offers(message):
    """Each set of options that the message suggests, as keyword arguments."""
    found = []
    for offer in re.split(r", (?:or )?(?=--)", message.partition(" Give ")[2].removesuffix(".")):
        options = {}
        for flag, value in re.findall(r'--([a-z-]+)(?:[= ]("[^"]*"|\S+))?', offer):
            value = True if flag == "log-scale" else shlex.split(value)[0]
            if flag == "missing":
                value = [*options.get("missing", []), value]
            if flag == "observation":
                flag, value = "counts", value == "negbin"
            convert = {"header-row": int, "offset": float}.get(flag, lambda same: same)
            options[flag.replace("-", "_")] = convert(value)
        found += [options] if options else []
    return found


def two_a_year(name, labels, years=YEARS[:6]):
    return csv({"year": np.repeat(years, len(labels)), name: labels * len(years), "count": HERONS})


INTERLEAVED = {"fish": ["perch", "roach"] * 6, "count": np.ravel([IBISES[:6], EGRETS[:6]], order="F")}
LUNAR = np.datetime64("2015-03-02") + np.rint(29.53 * np.arange(60) + np.sin(np.arange(60))).astype(int)
REFUSED = {
    "999": (yearly(count=with_code(IBISES, 999, 3)), {}, {"missing": ["999"]}),
    "99": (yearly(count=with_code(IBISES // 3, 99, 3, 7)), {}, {"missing": ["99"]}),
    "two codes": (
        yearly(count=with_code(with_code(IBISES, 888, 2), 999, 5)),
        {},
        {"missing": ["888", "999"]},
    ),
    "9999 beside a declared code": (
        yearly(count=with_code(with_code(HERONS, -1, 2), 9999, 5)),
        {"missing": ["-1"]},
        {"missing": ["9999"]},
    ),
    "interleaved": (
        csv({"record": range(1, 13)} | INTERLEAVED),
        {},
        {"series_column": "fish", "time_column": "none"},
    ),
    "interleaved codes": (
        csv({"": range(12)} | INTERLEAVED | {"fish": [17, 4] * 6}),
        {},
        {"series_column": "fish", "time_column": "none"},
    ),
    "visits": (two_a_year("round", [1, 2]), {}, {"time_column": "year,round"}),
    "repeats": (two_a_year("observer", ["Ann", "Bo"]), {}, {"repeated": "independent"}),
    "lunar months": (csv({"date": LUNAR, "count": np.tile(HERONS, 5)}), {}, {"step": "29.5 days"}),
    "near thirds": (
        csv({"day": (np.arange(12) / 3 + 0.04 * np.sin(np.arange(12))).round(2), "count": HERONS}),
        {},
        None,
    ),
    "too long a step": (yearly(count=HERONS), {"step": "2"}, {"step": "1"}),
    "two tables": (yearly(herons=HERONS) + "\nLater\n" + yearly(a=EGRETS, b=IBISES), {}, {"header_row": 16}),
    "two tables alike": (yearly(n=HERONS) + "\n" + yearly(n=EGRETS), {}, {"header_row": 15}),
    "two tables, touching": (yearly(herons=HERONS) + yearly(egrets=EGRETS), {}, {"header_row": 14}),
    "two tables, the second longer": (
        yearly(herons=HERONS)
        + "\n"
        + csv({"a": ["x"] * 40, "b": "y" * 40, "t": range(40), "n": range(1, 41)}),
        {},
        {"header_row": 1},
    ),
    "two wide tables": (
        "site,1991,1992,1993,1994\na,5,7,6,9\nb,3,4,2,5\n\nsite,2001,2002,2003,2004\nc,8,7,6,9\n",
        {},
        {"header_row": 5},
    ),
    "three tables alike, touching": (yearly(n=HERONS) + yearly(n=EGRETS) * 2, {}, {"header_row": 27}),
    "two tables that overlap": (
        yearly(n=HERONS) + "\n" + csv({"year": range(1995, 2007), "n": EGRETS}),
        {},
        {"header_row": 15},
    ),
    "a zero": (yearly(n=with_code(HERONS, 0, 3)), {}, {"counts": True}),
    "a zero among densities": (yearly(n=with_code(IBISES / 1000, 0, 4)), {}, {"offset": 0.009}),
    "a word and a zero": (
        yearly(n=with_code(with_code(HERONS, 0, 3), "lost", 5)),
        {},
        {"missing": ["lost"], "counts": True},
    ),
    "decimals as counts": (yearly(n=HERONS / 10), {"counts": True}, {"counts": False}),
    "an offset for counts": (yearly(n=HERONS), {"counts": True, "offset": 1}, {"offset": 0}),
    "a step in the wrong unit": (csv({"t": range(12), "n": HERONS}), {"step": "week"}, {"step": "1"}),
    "a wrong encoding": (yearly(é=HERONS).encode("cp1252"), {"encoding": "utf-8"}, {"encoding": "cp1252"}),
    "columns of one name": (
        yearly(a=HERONS, b=EGRETS).replace("a,b", "n,n"),
        {"value_column": "n"},
        {"value_column": "3"},
    ),
    "R's write": ("52 61 66 58 49\n44 47 55 68 74\n71 63\n", {}, {"layout": "sequence"}),
    "R's write, full rows": ("52 61 66 58 49\n44 47 55 68 74\n71 63 60 50 58\n", {}, {"layout": "sequence"}),
    "large errors": (yearly(n=EGRETS, se=EGRETS // 9), {"se_column": "se"}, {"se_scale": "abundance"}),
}
WARNED = {
    "a sample size": (yearly(n=[3, 5, 4] * 4, godwits=EGRETS), {}, {"value_column": "godwits"}),
    "a number of surveys": (yearly(n_visits=[3, 5, 4] * 4, godwits=EGRETS), {}, {"value_column": "godwits"}),
    "a small count": (yearly(count=[3, 5, 4] * 4, godwits=HERONS), {}, {"value_column": "godwits"}),
    "a catch with its effort": (yearly(catch=EGRETS, effort=HERONS), {}, {"value_column": "catch"}),
    "years as series": (
        csv({"m": [*range(1, 13)] * 2, "y": [2001] * 12 + [2002] * 12, "count": [*HERONS, *EGRETS]}),
        {},
        {"time_column": "m,y", "series_column": "none"},
    ),
    "months as series": (
        csv({"m": [*range(1, 13)] * 4, "year": np.repeat(YEARS[:4], 12), "count": np.arange(48) % 7 + 20}),
        {},
        {"time_column": "year,m", "series_column": "none"},
    ),
    "a bound or a neighbour": (
        yearly(Moor=HERONS, Max=HERONS + 3 * IBISES // 2),
        {},
        {"value_column": "Moor,Max"},
    ),
    "animals shot": (yearly(shot=IBISES, deer=EGRETS), {}, {"value_column": "deer"}),
    "logs to one decimal": (yearly(otters=np.log(EGRETS * 7).round(1)), {}, {"log_scale": True}),
    "landings": (yearly(landings=EGRETS / 7, survey=HERONS / 7), {}, {"value_column": "survey"}),
    "unlike columns": (yearly(tonnes=EGRETS * 9, trawl=HERONS / 40), {}, {"value_column": "trawl"}),
    "a place or a measure": (
        csv({"year": YEARS, "Heath": HERONS, "North Area": EGRETS}),
        {},
        {"value_column": "Heath,North Area"},
    ),
    "logs": (yearly(otters=np.log(EGRETS * 7).round(3)), {}, {"log_scale": True}),
    "logs of whole numbers": (yearly(otters=np.log(IBISES - 17).round(5)), {}, {"log_scale": True}),
    "errors of the count": (
        yearly(count=IBISES, se=(IBISES / 40).round(2)),
        {"se_column": "se"},
        {"se_scale": "abundance"},
    ),
    "a zigzag in years": (csv({"year": YEARS} | INTERLEAVED), {}, {"series_column": "fish"}),
    "seasons as series": (
        two_a_year("when", ["spring", "autumn"]),
        {},
        {"time_column": "year,when", "series_column": "none"},
    ),
}


@pytest.mark.parametrize("case", [*REFUSED, *WARNED])
def test_a_doubt_names_options_and_each_of_them_works(load, case):
    content, options, expected = (REFUSED | WARNED)[case]
    if case in REFUSED:
        with pytest.raises(InputError) as error:
            load(content, **options)
        message = str(error.value)
    else:
        (message,) = warnings_of(load(content, **options))
    assert expected in offers(message) if expected else offers(message), message
    for offer in offers(message):
        codes = [*options.get("missing", []), *offer.get("missing", [])]
        reading = load(content, **options | offer | {"missing": codes})
        assert message not in warnings_of(reading)


def test_an_option_that_would_not_help_is_not_suggested(load):
    with pytest.raises(InputError, match="not a number") as error:
        load("year,count\n1990,5\n1991,lost\n1992,6\n1993,9\n")
    assert "--missing" not in str(error.value)  # It would leave three observations.
    with pytest.raises(InputError, match="zero") as error:
        load(yearly(density=with_code(IBISES / 10, 0, 4)))
    assert "count model" not in str(error.value)
    reading = load(yearly(catch=IBISES, egrets=EGRETS, godwits=HERONS), series="catch")
    assert offers(reading.warnings[0]) == [{"value_column": "catch,egrets,godwits"}]


def test_a_negative_code_is_never_offered_as_a_real_number(load):
    with pytest.raises(InputError, match="code") as error:
        load(yearly(count=with_code(HERONS, -9999, 3)))
    assert offers(str(error.value)) == [{"missing": ["-9999"]}]


@pytest.mark.parametrize("case", ["lunar months", "near thirds"])
def test_the_suggested_step_leaves_no_gaps(load, case):
    with pytest.raises(InputError) as error:
        load(REFUSED[case][0])
    assert "no gaps" in load(REFUSED[case][0], **offers(str(error.value))[0]).series[0].describe()


LOW, HIGH = (HERONS * 0.8).astype(int), (HERONS * 1.3).astype(int)
CERTAIN = {
    "999 among its like": ({"count": with_code(EGRETS * 6, 999, 4)}, ["birds"]),
    "99 in an outbreak": ({"count": [1, 2, 9, 1, 99, 21, 3, 1, 14, 2, 30, 1]}, ["birds"]),
    "places": ({"Upper Lake": HERONS, "Lower Lake": IBISES, "Moor": EGRETS}, 3),
    "places in small letters": ({"upper_lake": EGRETS, "lower_lake": IBISES, "moor": HERONS}, 3),
    "places beside their namesake": ({"Upper Lake": EGRETS, "Lower Lake": IBISES, "Lake": HERONS}, 3),
    "only places": ({"Upper Lake": EGRETS, "Lower Lake": IBISES, "Lower Moor": HERONS}, 3),
    "other words in places": ({"Rain Forest": EGRETS, "SE Bay": IBISES, "Day Creek": LOW, "Moor": HERONS}, 4),
    "times in places": ({"Date Creek": EGRETS, "New Year Island": IBISES, "Moor": HERONS}, 3),
    "numbered areas": ({"area1": EGRETS, "area2": IBISES, "area3": HERONS}, 3),
    "compass points": ({"NW": IBISES, "SW": EGRETS, "SE": HERONS + 60}, 3),
    "places called like bounds": (
        {"Max": EGRETS, "Min": IBISES, "High": HERONS, "Error Bay": HERONS[::-1]},
        4,
    ),
    "reaches of a river": ({"Upper": EGRETS, "Middle": HERONS, "Lower": IBISES}, 3),
    "places called like catches": ({"Harvest Field": EGRETS, "Catch Pond": HERONS, "Oak Wood": IBISES}, 3),
    "seasons as columns": ({"Winter": EGRETS, "Summer": HERONS}, 2),
    "low and high": ({"herons": HERONS, "low": LOW, "high": HIGH}, ["birds"]),
    "quantiles": ({"herons": HERONS, "2.5%": HERONS * 0.75, "97.5%": HERONS * 1.25}, ["birds"]),
    "least and greatest of something else": ({"egrets": EGRETS, "min": IBISES, "max": IBISES + 9}, ["birds"]),
    "a large N beside small numbers": ({"N": EGRETS * 3, "snow": IBISES}, ["birds"]),
    "orders of magnitude": ({"count": with_code(with_code([9] * 12, 99, 2, 3), 999, 7)}, ["birds"]),
    "thousands of animals": ({"gnus": (HERONS / 4.3).round(2)}, ["birds"]),
    "a least temperature": ({"herons": HERONS, "temp_min": IBISES // 4}, ["birds"]),
    "a bound that follows nothing": ({"herons": HERONS, "upper_ci": EGRETS}, ["birds"]),
    "one sd beside two series": (
        {"herons": HERONS, "egrets": EGRETS, "sd": [1, 3, 2] * 4},
        ["herons", "egrets"],
    ),
    "bounds": ({"herons": HERONS, "lower_95": LOW, "upper_95": HIGH}, ["birds"]),
    "named bounds": ({"herons": HERONS, "egrets": EGRETS, "Herons Min": LOW}, ["herons", "egrets"]),
    "errors": ({"herons": HERONS, "se_boot": IBISES / 7, "sd": IBISES // 3}, ["birds"]),
    "weather": ({"herons": HERONS, "spring_temp": IBISES / 3, "rain_mm": EGRETS}, ["birds"]),
    "a count beside others": ({"count": HERONS, "snow": EGRETS, "harvest": IBISES}, ["birds"]),
    "a catch alone": ({"catch": EGRETS}, ["birds"]),
    "a steady density": ({"density": (HERONS / 23).round(2)}, ["birds"]),
    "observers in turn": ({"count": HERONS, "who": ["Ann", "Bo"] * 6}, ["birds"]),
}


@pytest.mark.parametrize(("columns", "names"), CERTAIN.values(), ids=CERTAIN)
def test_values_settle_what_a_name_only_suggests(load, columns, names):
    reading = load(yearly(**columns))
    assert [series.name for series in reading.series] == (names if isinstance(names, list) else list(columns))
    assert warnings_of(reading) == []


def test_nothing_but_a_code_is_skipped_and_a_constant_is_warned_of(load):
    reading = load(yearly(coded=[9999] * 12, flat=[40] * 12, herons=HERONS))
    assert [(name, "9999" in reason) for name, reason in reading.skipped] == [("coded", True)]
    assert [len(series.warnings) for series in reading.series] == [1, 0]
    assert "values from 44 to 74" in " ".join(reading.notes)


@pytest.mark.parametrize(
    ("content", "time", "step", "first"),
    [
        (two_a_year("half", [1, 2]), "year,half", 0.5, "1991"),
        (two_a_year("Halbjahr", [1, 2]), None, 0.5, "1991"),
        (two_a_year("saison", ["printemps", "automne"]), None, 0.5, "1991"),
        (two_a_year("trimestre", [1, 2, 3, 4], YEARS[:3]), None, 3, "1991-01"),
        (two_a_year("mese", ["gennaio", "luglio"]), None, 0.5, "1991"),
        (two_a_year("method", ["Jan", "Jul"]), "year,method", 6, "1991-01"),
        (two_a_year("half", ["H1", "H2"]), "half,year", 0.5, "1991"),
        (two_a_year("trip", [1, 2, 3], YEARS[:4]), "year,trip", 1 / 3, "1991"),
        (two_a_year("season", ["wet", "dry"]), None, 0.5, "1991"),
        (two_a_year("season", ["Winter", "Spring", "Summer", "Fall"], YEARS[:3]), None, 0.25, "1991"),
        (two_a_year("yday", [10, 101, 192, 283], YEARS[:3]), None, 3, "1991-01"),
        (two_a_year("m", [3, 6, 9, 12], YEARS[:3]), "year,m", 3, "1991-03"),
        (
            csv({"month": [*range(7, 13), *range(1, 7)], "yr": [1] * 6 + [2] * 6, "n": HERONS}),
            None,
            1 / 12,
            "1.5",
        ),
        (
            csv({"mon": [*range(7, 13), *range(1, 7)], "yr": ["99"] * 6 + ["00"] * 6, "n": HERONS}),
            None,
            1,
            "1999-07",
        ),
        (
            csv({"year": np.repeat(YEARS, 5)[:12], "doy": ([20, 93, 166, 239, 312] * 3)[:12], "n": HERONS}),
            None,
            0.2,
            "1991",
        ),
    ],
)
def test_parts_of_a_year(load, content, time, step, first):
    (series,) = load(content, time_column=time).series
    assert_array_equal(series.values, HERONS)
    assert (series.axis.step, series.axis.labels([1])) == (pytest.approx(step), [first])


@pytest.mark.parametrize("stray", ["spring.", "ｓｐｒｉｎｇ", "*Spring*"])
def test_a_stray_spelling_of_a_season_is_no_further_step(load, stray):
    (series,) = load(two_a_year("season", ["spring", "autumn"]).replace("spring", stray, 1)).series
    assert_array_equal(series.values, HERONS)


def test_seasons_follow_the_calendar_and_not_the_alphabet(load):
    (series,) = load(two_a_year("season", ["autumn", "spring"])).series
    assert_array_equal(series.values[:4], HERONS[[1, 0, 3, 2]])


@pytest.mark.parametrize("by_year", [False, True])
def test_any_columns_that_tell_rows_apart_name_the_series(load, by_year):
    rows = [(year, unit, code) for unit in (3, 8) for code in (4120, 5290) for year in YEARS]
    years, units, codes = zip(*(sorted(rows) if by_year else rows), strict=True)
    stops = np.tile(IBISES // 9, 4)
    columns = {"state": [6] * 48, "unit": units, "year": years, "code": codes, "stops": stops}
    columns |= {"SpeciesSeen": np.arange(48) * 7 % 19, "seen": np.tile(HERONS, 4)}
    reading = load(csv(columns), value_column="seen")
    assert sorted(series.name for series in reading.series) == [
        "3 / 4120",
        "3 / 5290",
        "8 / 4120",
        "8 / 5290",
    ]
    assert reading.series[0].labels == {"state": "6", "unit": "3", "code": "4120"}


def test_row_numbers_do_not_name_the_rows_of_a_wide_table(load):
    reading = load("RowID,species,1991,1992,1993,1994\n1,elk,5,7,6,9\n2,owl,3,4,2,5\n3,jay,8,7,6,9\n")
    assert [series.name for series in reading.series] == ["elk", "owl", "jay"]


def test_rows_of_one_name_are_numbered(load):
    reading = load("species,1991,1992,1993,1994\nelk,5,7,6,9\nowl,3,4,2,5\nelk,8,7,6,9\n")
    assert {series.name: series.values[0] for series in reading.series} == {
        "elk (1)": 5,
        "elk (2)": 8,
        "owl": 3,
    }


@pytest.mark.parametrize(
    ("other", "warned"),
    [
        ("fen 1-11", True),
        ("Fen_1.11 ", True),
        ("Ｆｅｎ１/１１", True),
        ("Fén 1.11", True),
        ("Fen 11.1", False),
    ],
)
def test_spellings_of_one_name(load, other, warned):
    reading = load(yearly(site=["Fen 1.11"] * 6 + [other] * 6, count=HERONS))
    assert len(reading.series) == 2
    assert any("'Fen 1.11'" in warning for warning in reading.warnings) == warned


def test_errors_of_the_count_are_divided_by_it(load):
    (series,) = load(yearly(n=EGRETS, se=EGRETS / 8), se_column="se", se_scale="abundance").series
    assert_allclose(series.se, 1 / 8)


def test_the_limit_on_columns(load):
    with pytest.raises(InputError, match=f"{sizes.MAX_COLUMNS:,} columns"):
        load("year,count" + "," * 5_000_000 + "\n1990,5\n")


def test_real_files_raise_no_doubts(shared):
    reading = read(shared / "data/isle-royale.csv")
    assert ([series.name for series in reading.series], warnings_of(reading)) == (["wolf", "moose"], [])
    for name in ("heron", "hare-lynx", "harbor-seals", "blowflies", "synthetic-m2", "synthetic-m4", "lynx"):
        assert warnings_of(read(shared / f"data/{name}.csv")) == []
