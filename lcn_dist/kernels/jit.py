"""Numba's settings, in one place."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from lcn_dist.kernels.cache import KernelCache
from lcn_dist.progress import Note, emit

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: it would reorder sums and drop NaNs. No threads: Dask supplies them. No reference counts:
# they are atomic, and kernels allocate nothing, which also lets the plan count every buffer.
_SETTINGS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile on first use, and cache between runs wherever a folder is writable."""
    dispatcher = numba.njit(**_SETTINGS)(function)
    dispatcher._cache = KernelCache(function)
    return cast(Function, dispatcher)


def helper(function: Function) -> Function:
    """A part of a kernel, inlined into it."""
    return cast(Function, numba.njit(forceinline=True, no_cpython_wrapper=True, **_SETTINGS)(function))


class _SayWhenCompiling(event.Listener):  # type: ignore[misc]
    said = False

    def on_start(self, started: Any) -> None:
        if not self.said and started.data["dispatcher"].py_func.__module__.startswith("lcn_dist."):
            self.said = True
            emit(Note("Compiling for this processor. Later runs reuse the result.", passing=True))

    def on_end(self, _: Any) -> None:
        """Numba requires it."""


event.register("numba:compile", _SayWhenCompiling())
