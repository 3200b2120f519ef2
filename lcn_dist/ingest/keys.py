"""Sorting 64-bit keys in memory."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

COMPILED_AFTER_KEYS = 2**23
"""NumPy's sort is several times slower than a radix sort on some processors, but needs no compiler to be
loaded. So a process turns to the radix sort only once it has met this many keys."""

_LEAST_RADIX_KEYS = 2**14
_keys_met = 0


def sorted_keys(
    keys: NDArray[Any], values: NDArray[Any] | None = None, *, in_runs: bool = False
) -> tuple[NDArray[Any], Any]:
    """Sorted uint64 keys, and their values in the same order. Both arguments may be overwritten.

    `in_runs` says that the keys are a few sorted runs, one after the other.
    """
    global _keys_met
    if len(keys) >= _LEAST_RADIX_KEYS:
        _keys_met += len(keys)
        if _keys_met >= COMPILED_AFTER_KEYS:
            from lcn_dist.kernels.radix import radix_sorted

            wide = np.empty(0, np.uint64) if values is None else values.astype(np.uint64, copy=False)
            keys, wide = radix_sorted(keys, wide)
            return keys, None if values is None else wide
    if values is None:
        keys.sort(kind="stable" if in_runs else None)
        return keys, None
    order = np.argsort(keys, kind="stable")
    return keys[order], values[order]


def first_of_each(values: NDArray[Any]) -> NDArray[np.bool_]:
    """Where a sorted array starts a new value."""
    new = np.ones(len(values), np.bool_)
    np.not_equal(values[1:], values[:-1], out=new[1:])
    return new
