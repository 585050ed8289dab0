"""Filling a cold numba cache once on each machine, rather than once in each worker."""

import os
import tempfile
import threading
import zlib
from pathlib import Path

from distpmcmc.execution.signals import interruptible
from distpmcmc.inference.sampler import Sampler
from distpmcmc.store.files import locked

_LONGEST_COMPILATION = 180.0
_compiled = threading.Event()


def compile_once(sampler: Sampler) -> None:
    """Load the kernels, which serve every model. One process compiles, and the rest then read its cache."""
    if _compiled.is_set():
        return
    with interruptible():
        with locked(_lock_file(), patience=0) as first:
            if first:
                sampler.compile()
        if not first:
            with locked(_lock_file(), shared=True, patience=_LONGEST_COMPILATION):
                pass
            sampler.compile()
    _compiled.set()


def _lock_file() -> Path:
    """One for each cache: that is, for each user, installation and cache folder."""
    cache = os.fsencode(f"{os.environ.get('HOME')} {__file__} {os.environ.get('NUMBA_CACHE_DIR')}")
    try:
        folder = tempfile.gettempdir()
    except FileNotFoundError:  # Nothing is writable, so there will be no lock.
        folder = os.curdir
    return Path(folder) / f"distpmcmc-{zlib.crc32(cache):08x}.lock"
