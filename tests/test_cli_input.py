"""Bad input gets one message that names the cause, exit status 2, and changes nothing."""

import pytest
from command_line import QUICK, call, contents, records, refusal

TABLE = "year,count\n2000,12\n2001,15\n2002,{}\n2003,19\n2004,23\n"


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("table", "flags", "words"),
    [
        (None, [], ["counts.csv"]),
        (TABLE.format("many"), [], ["many", "row 4"]),
        (TABLE.format(-3), [], ["negative", "row 4"]),
        (TABLE.format(0), [], ["zero", "row 4", "--zeros missing", "--offset"]),
        (TABLE.format(2.5), ["--observation", "poisson"], ["row 4"]),
        ("year,count\n2000,12\n2001,15\n2002,11\n", [], ["3", "4"]),
        (TABLE.format(11), ["--models", "M1,M9"], ["unknown model 'M9'"]),
        (TABLE.format(11), ["--models", "absent.py:Mine"], ["absent.py"]),
        (TABLE.format(11), ["--models", ""], ["--models", "empty"]),
        (TABLE.format(11), ["--priors", "flat"], ["flat", "unit-free"]),
        (TABLE.format(11), ["--prior", "b0"], ["NAME=VALUE"]),
        (TABLE.format(11), ["--prior", "b0=normal(0, -1)"], ["sd must be positive"]),
        (TABLE.format(11), ["--particles", "many"], ["--particles", "many"]),
        (TABLE.format(11), ["--particles", 10**12], ["particles", "1,000,000"]),
        (TABLE.format(11), ["--seed", -1], ["seed"]),
        (TABLE.format(11), ["--fixed-scale", "nan"], ["fixed_scale"]),
        (TABLE.format(11), ["--value-column", "total"], ["total"]),
        (TABLE.format(11), ["--backend", "dsak"], ["Did you mean 'dask'"]),
        (TABLE.format(11), ["--backend", "serial", "--workers", 3], ["--workers", "serial"]),
        (TABLE.format(11), ["--workers", 0], ["workers"]),
        (TABLE.format(11), ["--scheduler", "absent.json", "--tls-cert", "me.pem"], ["--tls-ca-file"]),
        (TABLE.format(11), ["--shard", "4/4"], ["--shard"]),
    ],
)
def test_run_refuses_before_making_a_store(tmp_path, table, flags, words):
    if table:
        (tmp_path / "counts.csv").write_text(table)
    message = refusal("run", "counts.csv", "--out", "out.zarr", *flags)
    assert message.count("Error:") == 1
    assert [word for word in words if word.lower() not in message.lower()] == []
    assert [path.name for path in tmp_path.iterdir()] == (["counts.csv"] if table else [])


def test_a_store_of_another_run_is_refused_with_the_difference(tmp_path):
    call("run", "nutria", "--create-only", "--seed", 1)
    before = contents(tmp_path)
    message = refusal("run", "nutria", "--seed", 2, "--priors", "unit-free")
    assert "nutria.zarr already exists" in message
    assert "seed 2 instead of 1; priors unit-free instead of paper" in message
    assert contents(tmp_path) == before


@pytest.mark.parametrize("precious", ["out", "out/thesis.tex"])
def test_a_path_that_is_not_a_store_is_untouched(tmp_path, precious):
    (tmp_path / precious).parent.mkdir(exist_ok=True)
    (tmp_path / precious).write_text("three years of work")
    before = contents(tmp_path)
    assert "already exists" in refusal("run", "nutria", "--out", "out", *QUICK)
    for command in ("resume", "status", "compare", "summary", "report"):
        assert "not a distpmcmc store" in refusal(command, "out")
    assert contents(tmp_path) == before


def test_simulate_overwrites_nothing(tmp_path):
    (tmp_path / "data.csv").write_text("mine")
    params = [f"--param={p}" for p in ("b0=0", "process_var=1", "obs_var=1", "x0=0")]
    assert "data.csv" in refusal("simulate", "--model", "M0", *params, "--out", "data.csv")
    assert (tmp_path / "data.csv").read_text() == "mine"


@pytest.mark.parametrize(
    ("params", "cause"),
    [
        ("b0=0 process_var=1 x0=0", "needs a value for obs_var"),
        ("b0=0 b1=0 process_var=1 obs_var=1 x0=0", "no parameter 'b1'"),
        ("b0=0 process_var=-1 obs_var=1 x0=0", "process_var must be positive"),
        ("b0=nan process_var=1 obs_var=1 x0=0", "finite"),
        ("b0=normal(0,1) process_var=1 obs_var=1 x0=0", "b0 must be a number"),
    ],
)
def test_loglik_names_a_bad_parameter(params, cause):
    assert cause in refusal("loglik", "nutria", "--model", "M0", *(f"--param={p}" for p in params.split()))


def test_among_many_series_a_bad_one_is_skipped_with_its_reason(tmp_path):
    rows = [
        f"{name},{2000 + i},{n}"
        for name, v in (("good", 5), ("bad", 0))
        for i, n in enumerate([3, v, 4, 6, 2])
    ]
    (tmp_path / "many.csv").write_text("\n".join(["site,year,count", *rows]))
    found = {record["series"]: record for record in records("check", "many.csv")}
    assert (found["good"]["state"], found["good"]["fits"], found["good"]["first"]) == ("ready", 5, "2000")
    assert (found["bad"]["state"], found["bad"]["fits"]) == ("skipped", 0)
    assert "zero" in found["bad"]["reason"]
    assert "skipped" in call("run", "many.csv", *QUICK).stderr.lower()
    assert {r["series"] for r in records("status", "many.zarr", "--state", "skipped")} == {"bad"}


@pytest.mark.slow
def test_check_accounts_for_every_series_of_the_gpdd(shared):
    columns = ("--series-column=MainID", "--time-column=SeriesStep", "--value-column=PopulationUntransformed")
    found = records("check", shared / "data/gpdd.csv", *columns)
    assert len(found) == len({record["series"] for record in found}) == 4_311
    assert all(record["fits"] == 5 or record["reason"] for record in found)
