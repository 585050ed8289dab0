"""Sweeps over gpdd-annual.csv with unit-free priors: parallel speed-up, overheads, memory."""

import importlib.util
import shutil
import sys
from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks.harness import DISTPMCMC, PROGRAMS, Bench, Measured, Row, run
from distpmcmc.data import ReadOptions, read
from distpmcmc.store import Store


def two_workers(bench: Bench) -> list[Row]:
    """One worker has the same two cores as two workers, so its driver costs it nothing."""
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    has_mpi = mpiexec is not None and importlib.util.find_spec("mpi4py") is not None
    _compile(bench)
    rows: list[Row] = []
    first_draws = None
    for backend in ("dask", "mpi") if has_mpi else ("dask",):
        runs = []
        for workers in (1, 2):
            store = bench.new_store()
            _create(bench, store, 1 if bench.quick else 40)
            runs.append(
                _execute(store, backend, workers, [mpiexec, "-n", workers] if backend == "mpi" else [])
            )
        draws = _draws(store)
        one, two = runs
        rows.append(
            {
                "backend": backend,
                "fits": len(draws),
                "one_worker_seconds": one.seconds,
                "two_workers_seconds": two.seconds,
                "speedup_whole_process": one.seconds / two.seconds,
                "speedup_after_start_up": one.answer["working_seconds"] / two.answer["working_seconds"],
            }
        )
        if first_draws is not None:
            rows[-1]["agrees"] = all(map(np.array_equal, first_draws, draws))
        first_draws = draws
    return rows if has_mpi else [*rows, {"backend": "mpi: not measured, needs mpi4py and mpiexec"}]


def first_hundred(bench: Bench) -> list[Row]:
    return _sweep(bench, bench.new_store(), 2 if bench.quick else 100)


def full(bench: Bench) -> list[Row]:
    """An interrupted sweep is resumed, and then the times cover only the rest."""
    store = bench.new_store() if bench.quick else bench.cache / "gpdd-annual.zarr"
    store.parent.mkdir(parents=True, exist_ok=True)
    resumed = store.exists()
    rows = _sweep(bench, store, 3 if bench.quick else None)
    return [*rows, {"figure": "store", "value": str(store)}, {"figure": "resumed", "value": resumed}]


def _sweep(bench: Bench, store: Path, count: int | None) -> list[Row]:
    _compile(bench)
    creating = _create(bench, store, count)
    executing = _execute(store, "dask", 2, [])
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
        "CPU ms per task, driver with scheduler": 1000 * usage["working_cpu"] / tasks,
        "workers that one driver could feed (a projection)": usage["task_seconds"] / usage["working_cpu"],
    }
    return [{"figure": figure, "value": value} for figure, value in figures.items()]


def _compile(bench: Bench) -> None:
    run(
        [
            *DISTPMCMC,
            "run",
            "nutria",
            "--backend=serial",
            "--chains=1",
            "--draws=10",
            "--out",
            bench.new_store(),
        ]
    )


def _create(bench: Bench, store: Path, count: int | None) -> Measured:
    source = bench.source("gpdd-annual")
    command = [*DISTPMCMC, "run", source, "--priors=unit-free", "--seed=1", "--create-only", "--out", store]
    if count is not None:
        names = [series.name for series in read(source, ReadOptions()).series[:count]]
        command.append(f"--series={','.join(names)}")
    return run(command, cores=2)


def _execute(store: Path, backend: str, workers: int, launcher: list[object]) -> Measured:
    return run([*launcher, sys.executable, PROGRAMS / "our_sweep.py", store, backend, workers], cores=2)


def _draws(path: Path) -> list[np.ndarray]:
    store = Store.open(path)
    return [store.read_posterior(fit) for fit in store.sweep.fits()]
