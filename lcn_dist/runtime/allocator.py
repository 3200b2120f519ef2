"""When freed memory goes back to the system. Fresh pages cost more than filling them, but Dask counts the
freed ones against a worker."""

import ctypes
import functools
import sys
from contextlib import suppress

from lcn_dist.units import MiB

# The options of mallopt, as glibc's malloc.h numbers them.
_TRIM_THRESHOLD = -1
_MMAP_THRESHOLD = -3

_LARGEST_REUSED = 16 * MiB
"""More than the arrays of a usual block."""


@functools.cache
def reuse_freed_memory() -> None:
    """Dask's nanny sets MALLOC_TRIM_THRESHOLD_, which gives fresh pages to every array above 128 KiB."""
    _call_glibc("mallopt", _MMAP_THRESHOLD, _LARGEST_REUSED)
    _call_glibc("mallopt", _TRIM_THRESHOLD, 2 * _LARGEST_REUSED)


def return_freed_memory() -> None:
    arrow = sys.modules.get("pyarrow")
    if arrow:
        with suppress(AttributeError):  # Another thread is still importing it.
            arrow.default_memory_pool().release_unused()
    _call_glibc("malloc_trim", 0)


def _call_glibc(function: str, *arguments: int) -> None:
    if sys.platform == "linux":
        with suppress(AttributeError):  # The C library is another.
            getattr(ctypes.CDLL(None), function)(*arguments)
