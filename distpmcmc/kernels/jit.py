"""The options with which every kernel is compiled and cached."""

import functools
import hashlib
import inspect
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding

# No fastmath: it would compile away the checks that turn overflow into a zero weight.
# No runtime (_nrt): kernels never allocate, and counting references costs more than a filter step.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_njit: Any = numba.njit  # its annotations leave some of these options out


def inline(function: Callable[..., Any]) -> Any:
    """A piece of a kernel, which Python cannot call."""
    return _njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def kernel(function: Callable[..., Any]) -> Any:
    """A compiled function, cached on disk wherever that is possible."""
    function.__qualname__ += "_" + _fingerprint(Path(inspect.getfile(function)).parent)
    try:
        return _njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no writable cache folder, as in a shared installation
        return _njit(**_OPTIONS)(function)


@functools.cache
def _fingerprint(folder: Path) -> str:
    """Names the cache files.

    numba does not notice an edit to a callee in another file, and nodes with different CPUs that fill one
    cache at once can be handed each other's code.
    """
    target = (os.environ.get("NUMBA_CPU_NAME"), binding.get_host_cpu_name())
    digest = hashlib.sha256(repr((target, numba.core.codegen.get_host_cpu_features())).encode())
    for path in sorted({*Path(__file__).parent.glob("*.py"), *folder.glob("*.py")}):
        source = path.read_bytes()
        if b"import inline" in source or b"import kernel" in source or b"llvmlite" in source:
            digest.update(source)
    return digest.hexdigest()[:10]
