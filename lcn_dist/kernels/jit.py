"""Numba's settings, in one place."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: it would let the compiler drop the checks for NaN. Dask supplies the threads.
_SETTINGS = {"nogil": True, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    """Compile on first use, and cache between runs wherever a folder is writable."""
    try:
        return cast(Function, numba.njit(cache=True, **_SETTINGS)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**_SETTINGS)(function))


def helper(function: Function) -> Function:
    """A part of a kernel, inlined into it. It allocates nothing, so it needs no reference counting."""
    options = {"forceinline": True, "_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(**options, **_SETTINGS)(function))
