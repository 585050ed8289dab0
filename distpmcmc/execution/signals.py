"""Turning SIGINT, SIGTERM and SIGUSR1 into a request to stop, which drivers and tasks poll."""

import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from types import FrameType

STOP_SIGNALS = tuple(
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGUSR1") if hasattr(signal, name)
)

_cause: str | None = None
_raising = False


class Interrupted(BaseException):
    """A stop signal arrived inside `interruptible`."""


def stop_requested() -> str | None:
    """What asked this process to stop, such as "SIGTERM", if anything has."""
    return _cause


def request_stop(cause: str) -> None:
    """Make this process's tasks commit and return at once."""
    global _cause
    _cause = _cause or cause


def _handle(number: int, frame: FrameType | None) -> None:
    request_stop(signal.Signals(number).name)
    if _raising:
        raise Interrupted


@contextmanager
def interruptible() -> Iterator[None]:
    """For long work that cannot poll, such as compiling: in the main thread, a stop signal breaks it off."""
    global _raising
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    _raising = True
    try:
        yield
    finally:
        _raising = False


@contextmanager
def stop_on_signals() -> Iterator[None]:
    """Catch the stop signals inside the block, then restore their handlers and forget the request.

    Does nothing when nested, or outside the main thread, where Python allows no handlers.
    """
    global _cause
    if (
        threading.current_thread() is not threading.main_thread()
        or signal.getsignal(signal.SIGTERM) is _handle
    ):
        yield
        return
    try:
        with handling(STOP_SIGNALS, _handle):
            yield
    finally:
        _cause = None


@contextmanager
def handling(numbers: Sequence[int], handler: Callable[[int, FrameType | None], None]) -> Iterator[None]:
    previous = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, earlier in previous.items():
            # None stands for a handler that was installed from C, which Python cannot put back.
            signal.signal(number, signal.SIG_DFL if earlier is None else earlier)
