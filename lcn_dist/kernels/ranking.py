"""Choosing a row's best channels. A score and its channel share one integer key."""

import numpy as np
from numpy.typing import NDArray

from lcn_dist.kernels.jit import helper
from lcn_dist.kernels.simd import at, put

_LOW_HALF = np.uint64(2**32 - 1)
_FEW = 8


@helper
def ranked(score: np.float32, channel: int) -> np.uint64:
    """Keys order by non-negative score, and ties go to the lower channel."""
    return (np.uint64(np.float32(score).view(np.uint32)) << np.uint64(32)) | (_LOW_HALF - np.uint64(channel))


@helper
def score_of(key: np.uint64) -> float:
    return float(np.uint32(key >> np.uint64(32)).view(np.float32))


@helper
def channel_of(key: np.uint64) -> int:
    return int(np.int64(_LOW_HALF - (key & _LOW_HALF)))


@helper
def keep_largest(keys: NDArray[np.uint64], count: int, most: int) -> int:
    """Move the `most` largest of `count` distinct keys to the front, and return how many that is."""
    if most <= _FEW:
        return _keep_few(keys, count, most)
    low, high = 0, count
    while low < most < high:
        a, b, c = at(keys, low), at(keys, (low + high) // 2), at(keys, high - 1)
        pivot = max(min(a, b), min(max(a, b), c)) if high - low > 2 else max(a, c)
        # No branch on the comparison, which the processor could not predict.
        split = low
        for position in range(low, high):
            key = at(keys, position)
            put(keys, position, at(keys, split))
            put(keys, split, key)
            split += key >= pivot
        low, high = (split, high) if split <= most else (low, split)
    return min(count, most)


@helper
def _keep_few(keys: NDArray[np.uint64], count: int, most: int) -> int:
    """Most keys lose to the least of those kept, at the price of one comparison."""
    if count <= most or not most:
        return min(count, most)
    least, floor = _least(keys, most)
    for position in range(most, count):
        key = at(keys, position)
        if key > floor:
            put(keys, position, floor)
            put(keys, least, key)
            least, floor = _least(keys, most)
    return most


@helper
def _least(keys: NDArray[np.uint64], count: int) -> tuple[int, np.uint64]:
    where, least = 0, at(keys, 0)
    for position in range(1, count):
        key = at(keys, position)
        where, least = position if key < least else where, min(key, least)
    return where, least
