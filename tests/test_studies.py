import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import distpmcmc
from distpmcmc.cli import main

ROOT = Path(__file__).resolve().parents[1]
STUDIES = ROOT / "scripts" / "studies"


@pytest.fixture(scope="module")
def uniformity():
    return runpy.run_path(str(STUDIES / "write_up.py"))["uniformity"]


def test_the_rank_test_tells_uniform_from_overconfident(uniformity):
    rng = np.random.default_rng(1)
    draws, truth = rng.standard_normal((99, 300)), rng.standard_normal(300)
    right, narrow = (pd.DataFrame({"rank": (sd * draws < truth).sum(axis=0), "draws": 99}) for sd in (1, 0.6))
    assert uniformity(narrow) < 0.001 < uniformity(right)


@pytest.mark.slow
def test_ranks_are_uniform_on_a_small_calibration(tmp_path, uniformity):
    options = {"replicates": 30, "draws": 500}
    results = distpmcmc.run(
        STUDIES / "calibration.toml", tmp_path / "s", backend="serial", progress=False, **options
    )
    ranks = results.truth_ranks()
    assert ranks["series"].nunique() == 150
    for chosen in (
        "parameter == 'process_var'",
        "parameter == 'obs_var'",
        "parameter == 'x0'",
        "t == 1",
        "t == 20",
    ):
        assert uniformity(ranks.query(chosen)) > 0.001, chosen


@pytest.mark.slow
def test_every_study_runs_at_its_quick_size_and_fills_its_page(tmp_path, shared):
    for study in STUDIES.glob("*.toml"):
        flags = re.search(r"# Quick size: (.*)", study.read_text(encoding="utf-8"))[1].split()
        data = ["nutria", str(shared / "data" / "sparrowhawk.csv")] if study.stem == "real-data" else []
        out = ["--out", str(tmp_path / f"{study.stem}.zarr"), "--backend", "serial"]
        run = CliRunner().invoke(main, ["run", str(study), *data, *out, *flags])
        assert run.exit_code == 0, run.output

    store, quick = tmp_path / "unit-free-calibration.zarr", ["--replicates=2", "--draws=200"]
    subprocess.run([sys.executable, STUDIES / "unit_free_calibration.py", store, *quick], check=True)
    distpmcmc.resume(store, backend="serial", progress=False)

    page = Path(shutil.copy(ROOT / "docs" / "paper.md", tmp_path))
    between_markers = re.compile(r"(<!-- [\w-]+ -->).*?<!-- end -->", re.DOTALL)
    page.write_text(between_markers.sub(r"\1EMPTY<!-- end -->", page.read_text("utf-8")), "utf-8")
    subprocess.run([sys.executable, STUDIES / "write_up.py", tmp_path, "--docs", tmp_path], check=True)
    text = page.read_text("utf-8")
    assert "EMPTY" not in text
    assert not re.search(r"\bnan\b", text)
    linked = {tmp_path / name for name in re.findall(r"\((figures/paper/[\w-]+\.png)\)", text)}
    assert linked == set(tmp_path.glob("figures/paper/*"))
