"""Files that appear whole or not at all, and locks that die with their holder."""

import errno
import os
import secrets
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from distpmcmc.errors import StoreError

if sys.platform != "win32":
    import fcntl

PARTIAL = ".partial"
# A commit holds its lock for milliseconds. A holder that takes this long is frozen, not working.
LOCK_PATIENCE = 20.0


class DamageError(StoreError):
    """A file of the store is missing or does not hold what was committed."""

    def __init__(self, file: Path, problem: str) -> None:
        super().__init__(file, problem)
        self.fact = f"{file} {problem}"

    def __str__(self) -> str:
        return f"The store is damaged: {self.fact}. `distpmcmc resume` recomputes what was lost."


class _Written(threading.local):
    files = 0
    size = 0


#: Running totals of what this thread has written.
written = _Written()


def cannot_write(where: Path, error: OSError) -> StoreError:
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        advice = "the disk is full or a quota is reached. Free some space"
    elif error.errno in (errno.EROFS, errno.EACCES, errno.EPERM):
        advice = "it is read-only for this user. Make it writable or copy it elsewhere"
    else:
        advice = "the file system refused. Put that right"
    return StoreError(
        f"Cannot write to {where} ({error.strerror or error}): {advice}, then repeat the command. "
        "Everything committed so far is kept."
    )


def write_file(path: Path, content: bytes) -> None:
    """Replace a file in one step, so that neither a reader nor a kill finds half of it."""
    partial = path.with_name(f".{path.name}.{secrets.token_hex(6)}{PARTIAL}")
    try:
        try:
            partial.write_bytes(content)
        except FileNotFoundError:
            # Archivers and object stores drop folders that hold nothing.
            path.parent.mkdir(exist_ok=True)
            partial.write_bytes(content)
        partial.replace(path)
    except OSError as error:
        with suppress(OSError):
            partial.unlink()
        raise cannot_write(path.parent, error) from error
    written.files += 1
    written.size += len(content)


def read_file(path: Path) -> bytes | None:
    """A file's content, or None if it does not exist."""
    try:
        try:
            return path.read_bytes()
        except OSError as error:
            if error.errno != errno.ESTALE:
                raise
            return path.read_bytes()  # Another NFS client replaced it while we read.
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise StoreError(f"Cannot read {path}: {error.strerror or error}.") from error


def remove_file(path: Path) -> None:
    try:
        path.unlink(missing_ok=True)
    except OSError as error:
        raise cannot_write(path.parent, error) from error


def remove_stale_partials(folder: Path, older_than: float = 600.0) -> None:
    """Sweep up after killed writers. A young file may belong to a live one."""
    for partial in folder.glob(f".*{PARTIAL}"):
        with suppress(OSError):
            if time.time() - partial.stat().st_mtime > older_than:
                partial.unlink()


@contextmanager
def locked(path: Path, *, shared: bool = False, patience: float = LOCK_PATIENCE) -> Iterator[bool]:
    """Hold a lock that the kernel frees when this process dies; yields whether it was had.

    The block runs regardless: some cluster file systems have no locks, and what they guard is rare.
    """
    descriptor = None
    with suppress(OSError):
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        yield descriptor is not None and _acquire(descriptor, shared, time.monotonic() + patience)
    finally:
        if descriptor is not None:
            os.close(descriptor)


def _acquire(descriptor: int, shared: bool, deadline: float) -> bool:
    if sys.platform == "win32":
        return False
    pause = 0.001
    while True:
        try:
            fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
        except BlockingIOError:
            if time.monotonic() >= deadline:
                return False
            time.sleep(pause)
            pause = min(2 * pause, 0.05)
        except OSError:
            return False
        else:
            return True
