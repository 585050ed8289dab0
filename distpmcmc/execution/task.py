"""The one function that every backend's workers run."""

from __future__ import annotations

import functools
import socket
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path

from threadpoolctl import ThreadpoolController

from distpmcmc._version import __version__
from distpmcmc.errors import DistpmcmcError, InputError
from distpmcmc.execution.messages import ItemResult, Task, TaskResult, Usage
from distpmcmc.execution.signals import Interrupted, stop_requested
from distpmcmc.store import Store
from distpmcmc.store.files import written

_withdrawn_runs: deque[str] = deque(maxlen=100)


def run_task(task: Task) -> TaskResult:
    """Work through the task's items until its time is up. Whatever goes wrong is returned, not raised."""
    began, files, size = time.perf_counter(), written.files, written.size
    usage, error = Usage(tasks=1), None
    results: list[ItemResult] = []
    try:
        _work(task, usage, results.append)
    except Interrupted:
        pass
    except DistpmcmcError as caught:
        error = caught
    except Exception as caught:
        error = DistpmcmcError(f"A worker on {socket.gethostname()} cannot run tasks: {caught!r}")
    usage.task_seconds = time.perf_counter() - began
    usage.files_written, usage.bytes_written = written.files - files, written.size - size
    return TaskResult(task.id, tuple(results), usage, stop_requested() is not None, error)


def withdraw(run: str) -> None:
    """Make this process's tasks of one run commit and return at once."""
    _withdrawn_runs.append(run)


def objection(path: str, store_id: str) -> str | None:
    """Why this process cannot work on the driver's store, if it cannot."""
    found = Store.identify(path)
    if found == store_id:
        return None
    problem = "cannot see the store" if found is None else "sees a different store"
    return f"{problem} at {path}. Put the store on a file system that every worker mounts at the same path"


def _work(task: Task, usage: Usage, deliver: Callable[[ItemResult], None]) -> None:
    began = time.perf_counter()
    if task.version != __version__:
        raise InputError(
            f"A worker on {socket.gethostname()} has distpmcmc {__version__}, but the driver has "
            f"{task.version}. Install the same version everywhere."
        )
    store = _open(task.store, task.store_id, task.revision)
    # Imported here, so that a driver and the checks above do not pay for numba.
    from distpmcmc.execution.fitting import work_on

    pools = _thread_pools()
    usage.loading = time.perf_counter() - began

    def wanted() -> bool:
        return stop_requested() is None and task.run not in _withdrawn_runs

    def spent() -> float:
        return time.perf_counter() - began - usage.loading

    def allowed(seconds: float) -> bool:
        return wanted() and spent() < seconds

    with pools.limit(limits=1):
        for position, item in enumerate(task.items):
            if not wanted() or (position and spent() >= task.seconds):
                break
            # A fit begun late may overrun a little: finishing it is cheaper than a checkpoint and a task.
            until = max(task.seconds, spent() + task.seconds / 2)
            deliver(work_on(store, item, usage, functools.partial(allowed, until)))


@functools.lru_cache(maxsize=2)
def _open(path: str, store_id: str, revision: str) -> Store:
    """Cached, since the description holds all the data. `revision` only keys the cache."""
    if problem := objection(path, store_id):
        raise InputError(f"A worker on {socket.gethostname()} {problem}.")
    return Store.open(Path(path))


@functools.cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
