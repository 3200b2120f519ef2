"""A radix sort of 64-bit keys, which skips the bits that all keys share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcn_dist.kernels.jit import kernel

_DIGIT_BITS = 11
_DIGITS = 1 << _DIGIT_BITS


@kernel
def _distribute(keys: Any, values: Any, shift: Any, places: Any, keys_out: Any, values_out: Any) -> None:
    """One stable pass, by the digit at `shift`. `values` may be empty."""
    mask, one = np.uint64(_DIGITS - 1), np.uint64(1)
    for index in range(len(keys)):
        places[(keys[index] >> shift) & mask] += one
    total = np.uint64(0)
    for digit in range(_DIGITS):
        places[digit], total = total, total + places[digit]
    for index in range(len(keys)):
        key = keys[index]
        place = places[(key >> shift) & mask]
        places[(key >> shift) & mask] = place + one
        keys_out[place] = key
        if len(values):
            values_out[place] = values[index]


def radix_sorted(
    keys: NDArray[np.uint64], values: NDArray[np.uint64]
) -> tuple[NDArray[np.uint64], NDArray[np.uint64]]:
    """Overwrites its arguments."""
    varying = int(np.bitwise_or.reduce(keys) ^ np.bitwise_and.reduce(keys))
    spare_keys, spare_values = np.empty_like(keys), np.empty_like(values)
    while varying:
        shift = (varying & -varying).bit_length() - 1
        _distribute(keys, values, np.uint64(shift), np.zeros(_DIGITS, np.uint64), spare_keys, spare_values)
        keys, spare_keys, values, spare_values = spare_keys, keys, spare_values, values
        varying &= ~((_DIGITS - 1) << shift)
    return keys, values
