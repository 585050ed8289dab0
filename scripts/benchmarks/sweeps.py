"""Sweeps over gpdd-annual.csv with unit-free priors: parallel speed-up, overheads, memory."""

import importlib.util
import shutil
import sys
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
import pandas as pd

import distpmcmc
from benchmarks.harness import DISTPMCMC, PROGRAMS, RELEASE, Bench, Measured, Row, run
from benchmarks.turns import seconds_in_turns
from distpmcmc.data import ReadOptions, read
from distpmcmc.execution.driver import LONGEST_SLICE
from distpmcmc.store import Store

_SAMPLE_STRIDE = 15  # 121 of the 1,812 series. A few hard fits decide the total, so fewer would mislead
_LONG_WITH_ZEROS = ["6140", "6126", "6115", "8148", "8159", "8170", "8181", "8192"]
_WHOLE_DATABASE = [
    "--series-column=MainID",
    "--time-column=SeriesStep",
    "--value-column=PopulationUntransformed",
]


def two_workers(bench: Bench) -> list[Row]:
    """One worker has the same two cores as two workers, so its driver costs it nothing.

    Chains have a fixed length: otherwise a single slow fit would decide both times.
    """
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    has_mpi = mpiexec is not None and importlib.util.find_spec("mpi4py") is not None
    bench.compile()
    rows: list[Row] = []
    first_draws = None
    for backend in ("dask", "mpi") if has_mpi else ("dask",):
        commands = []
        for workers in (1, 2):
            store = bench.new_store()
            _create(bench, store, 1 if bench.quick else 40, "--draws=2000")
            launcher = [mpiexec, "-n", workers] if backend == "mpi" else []
            commands.append([*launcher, *_program(store, backend, workers)])
        one, two = seconds_in_turns(commands, [6, 3])
        draws = _draws(store)
        rows.append(
            {
                "backend": backend,
                "fits": len(draws),
                "one_worker_seconds": one,
                "two_workers_seconds": two,
                "speedup_whole_process": one / two,
            }
        )
        if first_draws is not None:
            rows[-1]["agrees"] = all(map(np.array_equal, first_draws, draws))
        first_draws = draws
    return rows if has_mpi else [*rows, {"backend": "mpi: not measured, needs mpi4py and mpiexec"}]


def against_release(bench: Bench) -> list[Row]:
    source = bench.source("gpdd-annual")
    names = [series.name for series in read(source, ReadOptions()).series]
    sample = names[:2] if bench.quick else names[_SAMPLE_STRIDE // 2 :: _SAMPLE_STRIDE]
    return _against_release(bench, [source], sample)


def zeros_against_release(bench: Bench) -> list[Row]:
    data = [bench.source("gpdd"), *_WHOLE_DATABASE, "--observation=negbin"]
    return _against_release(bench, data, _LONG_WITH_ZEROS[: 2 if bench.quick else None])


def _against_release(bench: Bench, data: list[str], sample: list[str]) -> list[Row]:
    """CPU time of the whole process, with default settings. The two take turns on parts of the sample."""
    commands = {"today": DISTPMCMC, RELEASE: bench.released()}
    seconds, tables = defaultdict[str, float](float), defaultdict[str, list[pd.DataFrame]](list)

    def cpu_seconds(label: str, *arguments: object) -> tuple[float, Path]:
        store = bench.new_store()
        command = [*commands[label], "run", *data, "--priors=unit-free", "--seed=1", "--backend=serial"]
        return run([*command, *arguments, "--out", store], allowed=(0, 3)).cpu_seconds, store

    # A sweep of thousands pays for compiling, loading and reading the file once, so a sample should not.
    tiny = (f"--series={sample[0]}", "--models=M0", "--chains=1", "--draws=10")
    overheads = {label: min(cpu_seconds(label, *tiny)[0] for _ in range(2)) for label in commands}
    for part in (sample[::2], sample[1::2]):
        for label in commands:
            spent, store = cpu_seconds(label, f"--series={','.join(part)}")
            seconds[label] += spent - overheads[label]
            tables[label].append(distpmcmc.open(store).compare().set_index(["series", "model"]))
    fits = {label: pd.concat(parts) for label, parts in tables.items()}
    new, old = fits["today"], fits[RELEASE]
    gaps = (new["log_evidence"] - old["log_evidence"])[new["reliable"] & old["reliable"]].abs()
    return [
        {
            "code": label,
            "fits": len(table),
            "reliable": int(table["reliable"].sum()),
            "cpu_seconds": seconds[label],
            "speedup": seconds[RELEASE] / seconds[label],
            "largest_evidence_gap": float(gaps.max()),
        }
        for label, table in fits.items()
    ]


def first_hundred(bench: Bench) -> list[Row]:
    return _sweep(bench, bench.new_store(), 2 if bench.quick else 100) + _driver_cost(bench)


def full(bench: Bench) -> list[Row]:
    """An interrupted sweep is resumed, and then the times cover only the rest."""
    store = bench.new_store() if bench.quick else bench.cache / "gpdd-annual.zarr"
    store.parent.mkdir(parents=True, exist_ok=True)
    resumed = store.exists()
    rows = _sweep(bench, store, 3 if bench.quick else None)
    return [*rows, {"figure": "store", "value": str(store)}, {"figure": "resumed", "value": resumed}]


def _sweep(bench: Bench, store: Path, count: int | None) -> list[Row]:
    bench.compile()
    creating = _create(bench, store, count)
    executing = run(_program(store, "dask", 2), cores=2)
    usage = executing.answer
    if not usage["tasks"]:
        sys.exit(f"{store} is finished already. Remove it to measure the sweep again.")
    status, compare = (
        run([*DISTPMCMC, command, store, "--format=json"], cores=2) for command in ("status", "compare")
    )
    statuses = Store.open(store).statuses().values()
    files = [path.stat() for path in store.rglob("*") if path.is_file()]
    tasks, available = usage["tasks"], usage["worker_seconds"] - usage["loading"]
    figures = {
        "fits": len(statuses),
        **{f"fits {state}": n for state, n in Counter(status.state for status in statuses).items()},
        "seconds on 2 cores: create, sample, compare": creating.seconds + executing.seconds + compare.seconds,
        "seconds for status": status.seconds,
        "seconds for compare": compare.seconds,
        "% of worker time not sampling, after loading": 100 * (1 - usage["sampling"] / available),
        "% storing": 100 * usage["storing"] / available,
        "% checking convergence": 100 * usage["checking"] / available,
        "% waiting for a task": 100 * (usage["worker_seconds"] - usage["task_seconds"]) / available,
        "seconds loading, all workers": usage["loading"],
        "peak MB, reading and creating": creating.main_mb,
        "peak MB, driver with scheduler": executing.main_mb,
        "peak MB, largest worker": executing.largest_child_mb,
        "peak MB, compare": compare.main_mb,
        "store MB on disk": sum(file.st_blocks for file in files) * 512 / 1e6,
        "store files": len(files),
        "tasks": tasks,
        "seconds per task": usage["task_seconds"] / tasks,
        "files written per task": usage["files_written"] / tasks,
        "files written per worker-second": usage["files_written"] / usage["task_seconds"],
        "CPU ms per task, driver with scheduler, idle time included": 1000 * usage["working_cpu"] / tasks,
    }
    return [{"figure": figure, "value": value} for figure, value in figures.items()]


def _driver_cost(bench: Bench) -> list[Row]:
    """Tiny slices keep the driver busy, so that its idle polling is not charged to a few tasks."""
    store = bench.new_store()
    _create(bench, store, 1 if bench.quick else 5, "--draws=1000")
    usage = run(_program(store, "dask", 2, slice_seconds=0.02), cores=2).answer
    cost = usage["working_cpu"] / usage["tasks"]
    return [
        {"figure": "CPU ms per task, driver with scheduler, when kept busy", "value": 1000 * cost},
        {
            "figure": f"workers per driver at a large run's {LONGEST_SLICE:.0f} s slices (a projection)",
            "value": LONGEST_SLICE / cost,
        },
    ]


def _create(bench: Bench, store: Path, count: int | None, *options: str) -> Measured:
    source = bench.source("gpdd-annual")
    command = [*DISTPMCMC, "run", source, "--priors=unit-free", "--seed=1", "--create-only", "--out", store]
    if count is not None:
        names = [series.name for series in read(source, ReadOptions()).series[:count]]
        command.append(f"--series={','.join(names)}")
    return run([*command, *options], cores=2)


def _program(store: Path, backend: str, workers: int, slice_seconds: float = 0) -> list[object]:
    return [sys.executable, PROGRAMS / "our_sweep.py", store, backend, workers, slice_seconds]


def _draws(path: Path) -> list[np.ndarray]:
    store = Store.open(path)
    return [store.read_posterior(fit) for fit in store.sweep.fits()]
