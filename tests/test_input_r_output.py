"""What R prints is read as it is, and what R saves is named with the line that exports it."""

import gzip

import pytest
from numpy.testing import assert_array_equal

from distpmcmc.data import read
from distpmcmc.errors import InputError

YEARS = [1991, 1992, 1993, 1994]
HARES, LYNXES = [52, 61, 66, 58], [140, 131, 150, 171]


@pytest.mark.parametrize(
    ("printed", "span"),
    [
        (
            "Time Series:\nStart = 1991 \nEnd = 1996 \nFrequency = 1 \n[1] 5 7 6 9\n[5] 8 4\n",
            "1991 to 1996, y",
        ),
        (
            "> x\nTime Series:\nStart = c(1991, 2) \nEnd = c(1994, 1) \nFrequency = 2 \n[1] 5 7 6 9 8 4\n",
            "1991.5 to 1994,",
        ),
        ("[1] 5 7 6 9\n[5] 8 4\n", "1 to 6,"),
        ("## [1] 5 7 6 9\n## [5] 8 4\n", "1 to 6,"),
        ("1991 1992 1993 1994 \n   5    7    6    9 \n1995 1996 \n   8    4 \n", "1991 to 1996, y"),
        (
            "     Qtr1 Qtr2 Qtr3 Qtr4\n1991                   5\n1992    7    6    9    8\n1993    4\n",
            "1991-10 to",
        ),
        (
            "     Aug Sep Oct\n1991   5   7   6\n1992\n     Nov Dec\n1991   9   8\n     Jan\n1992   4",
            "1991-08 to",
        ),
        ("year,Q1,Q2,Q3,Q4\n1991,5,7,6,9\n1992,8,4,,\n", "1991-01 to 1992-04, quarterly"),
    ],
)
def test_what_r_prints(load, printed, span):
    (series,) = load(printed).series
    assert_array_equal(series.values, [5, 7, 6, 9, 8, 4])
    assert span in series.describe()


@pytest.mark.parametrize(
    ("name", "content", "call"),
    [
        ("a.rds", b"BZh91AY&SY", "readRDS("),
        ("a.dat", gzip.compress(b"X\n\0\0\0\3\0\4"), "readRDS("),
        ("a.RData", gzip.compress(b"RDX3\nX\n\0\0\0\3"), "load("),
    ],
    ids=["rds", "renamed", "workspace"],
)
def test_what_r_saves_is_named_with_its_export(tmp_path, name, content, call):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=r"write\.csv") as error:
        read(tmp_path / name)
    assert call in str(error.value)


@pytest.mark.parametrize(
    ("top", "times", "span"),
    [
        ("Time Series:\nStart = 1991 \nEnd = 1994 \nFrequency = 1 \n", YEARS, "1991 to 1994, yearly"),
        ("", ["1991 Q3", "1991 Q4", "1992 Q1", "1992 Q2"], "1991-07 to 1992-04, quarterly"),
        ("", ["Nov 1991", "Dec 1991", "Jan 1992", "Feb 1992"], "1991-11 to 1992-02, monthly"),
    ],
)
def test_several_series_that_r_prints(load, top, times, span):
    rows = [f"{time} {a:4} {b:4}\n" for time, a, b in zip(times, HARES, LYNXES, strict=True)]
    hare, lynx = load(top + " " * len(str(times[0])) + " hare lynx\n" + "".join(rows)).series
    assert_array_equal([hare.values, lynx.values], [HARES, LYNXES])
    assert span in lynx.describe()
