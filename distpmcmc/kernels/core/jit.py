"""The options with which every kernel is compiled."""

from collections.abc import Callable
from copy import copy
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from distpmcmc.kernels.core.cache import cache_for

# No fastmath: it would compile away the checks that turn overflow into a zero weight.
# No runtime (_nrt): kernels never allocate, and counting references costs more than a filter step.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_njit: Any = numba.njit  # its annotations leave some of these options out


class _Unlinked(JITCodeLibrary):
    """Code that is only ever inlined. numba would optimise it and make machine code of it on its own too.

    These are hooks of numba's that it does not document. Should it stop calling them, only time is lost.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> Any:
        codegen: Any = copy(self._codegen)
        codegen.set_env = lambda *_: None  # only code that Python calls has an environment
        return codegen


class _PieceCompiler(Compiler):
    def __init__(self, typing: Any, target: Any, _library: Any, *rest: Any, **named: Any) -> None:
        super().__init__(typing, target, _Unlinked(target.codegen(), "piece"), *rest, **named)


def inline(function: Callable[..., Any]) -> Any:
    """A piece of a kernel, which Python cannot call."""
    return _njit(forceinline=True, no_cpython_wrapper=True, pipeline_class=_PieceCompiler, **_OPTIONS)(
        function
    )


def kernel(function: Callable[..., Any]) -> Any:
    """A compiled function, cached on disk wherever that is possible."""
    compiled = _njit(**_OPTIONS)(function)
    compiled._cache = cache_for(function)
    return compiled
