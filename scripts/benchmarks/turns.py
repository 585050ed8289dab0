"""Time long commands against each other on a host whose speed drifts, by running them in short turns."""

import contextlib
import subprocess
import sys
import time
from collections.abc import Callable, Sequence

import psutil

from benchmarks.harness import pinned


def seconds_in_turns(commands: Sequence[Sequence[object]], turns: Sequence[float]) -> list[float]:
    """Each command has the last two cores to itself for its turn, and is charged for its turns alone."""
    processes: dict[int, subprocess.Popen[bytes]] = {}
    seconds, waiting = [0.0] * len(commands), list(range(len(commands)))
    try:
        while waiting:
            i, start = waiting.pop(0), time.perf_counter()
            if i not in processes:
                processes[i] = subprocess.Popen(pinned(commands[i], cores=2), stdout=subprocess.DEVNULL)
            _with_children(processes[i].pid, psutil.Process.resume)
            try:
                if processes[i].wait(turns[i] if waiting else None):
                    sys.exit(f"{commands[i]} exited with {processes[i].returncode}.")
            except subprocess.TimeoutExpired:
                _with_children(processes[i].pid, psutil.Process.suspend)
                waiting.append(i)
            seconds[i] += time.perf_counter() - start
    finally:
        for process in processes.values():
            if process.poll() is None:
                _with_children(process.pid, psutil.Process.kill)
    return seconds


def _with_children(pid: int, action: Callable[[psutil.Process], None]) -> None:
    for member in (psutil.Process(pid), *psutil.Process(pid).children(recursive=True)):
        with contextlib.suppress(psutil.NoSuchProcess):
            action(member)
