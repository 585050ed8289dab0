"""Whole commands on the nutria series: memory against chain length, and the waits that a new user meets."""

from benchmarks.harness import DISTPMCMC, Bench, Row, run

NUTRIA = (*DISTPMCMC, "run", "nutria", "--seed=1")


def memory(bench: Bench) -> list[Row]:
    command = [*NUTRIA, "--models=M1", "--chains=1", "--workers=1"]
    bench.compile()
    rows = []
    for draws in (1_000, 4_000) if bench.quick else (2_000, 100_000, 300_000, 1_000_000):
        measured = run([*command, f"--draws={draws}", "--out", bench.new_store()], cores=2)
        rows.append(
            {
                "draws": draws,
                "seconds": measured.seconds,
                "driver_mb": measured.main_mb,
                "worker_mb": measured.largest_child_mb,
            }
        )
    return rows


def startup(bench: Bench) -> list[Row]:
    empty = str(bench.new_store().parent)
    own_cache = {"NUMBA_CACHE_DIR": empty, "XDG_CACHE_HOME": empty}
    command = [*NUTRIA, *(["--models=M0"] if bench.quick else [])]
    cold, warm = (
        run([*command, "--out", bench.new_store()], cores=2, env=own_cache).seconds for _ in range(2)
    )
    helps = sorted(run([*DISTPMCMC, "--help"]).seconds for _ in range(5))
    return [
        {"command": "--help, median of 5", "seconds": helps[2]},
        {"command": "run nutria on 2 cores, first time", "seconds": cold},
        {"command": "run nutria on 2 cores, once compiled", "seconds": warm},
        {"command": "compilation (the difference)", "seconds": cold - warm},
    ]
