"""G and the neighbours' sum for the channels that one row's neighbours use.

With many channels a table by channel would not stay in the processor's cache. So a channel takes the place
that its low bits name, and only goes to a larger hash table if another channel was there first. That
table's size is fixed, so a hub ignores the channels that come up after the first `MOST_CANDIDATES`.
With few channels beside a row's cells, looking through the whole table costs less than listing those in use.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from lcn_dist.kernels.arrays import Indices, Singles
from lcn_dist.kernels.jit import helper
from lcn_dist.kernels.simd import at, put
from lcn_dist.tuning import LEAST_D as _LEAST_D
from lcn_dist.tuning import MOST_CANDIDATES

LEAST_D = np.float32(_LEAST_D)
_PLACES = 2048
_SPILL_BITS = 17
CACHED_CHANNELS = 2**19
"""Up to this many, a table by channel is faster."""
_FREE = np.uint32(2**32 - 1)


class Candidates(NamedTuple):
    holder: Indices
    """The channel in each place. Empty if the table is by channel."""
    sums: Singles
    touched: Indices
    """The channels so far, in order of appearance."""


def new_candidates(channels: int) -> Candidates:
    places = _PLACES + 2**_SPILL_BITS if channels > CACHED_CHANNELS else 0
    return Candidates(
        np.full(places, _FREE),
        np.zeros(2 * (places or channels + 1), np.float32),
        np.zeros((MOST_CANDIDATES if places else channels + 1) + 1, np.uint32),
    )


@helper
def place_of(table: Candidates, k: int) -> int:
    """Where the channel's G is in `sums`, or would be. The neighbours' sum follows it."""
    if not len(table.holder):
        return 2 * k
    place = k & (_PLACES - 1)
    holder, spill = at(table.holder, place), (k * 0x9E3779B1 & 0xFFFFFFFF) >> (32 - _SPILL_BITS)
    while (holder != k) & (holder != _FREE):
        place = _PLACES + spill
        holder, spill = at(table.holder, place), (spill + 1) & (2**_SPILL_BITS - 1)
    return 2 * place


@helper
def g_and_d(sizes: Singles, table: Candidates, k: int) -> tuple[np.float32, np.float32]:
    place = place_of(table, k)
    return at(table.sums, place), max(at(sizes, k) - at(table.sums, place + 1), LEAST_D)


@helper
def add_candidate(table: Candidates, count: int, k: int, g: np.float32, near: np.float32) -> int:
    """Returns the new number of channels. `near` is above 0."""
    place = place_of(table, k)
    before = at(table.sums, place + 1)
    if len(table.holder):
        if count == MOST_CANDIDATES and before == 0:
            return count
        put(table.holder, place // 2, k)
    put(table.sums, place, at(table.sums, place) + g)
    put(table.sums, place + 1, before + near)
    put(table.touched, count, k)
    return count + int(before == 0)


@helper
def forget_candidates(table: Candidates, count: int) -> None:
    """From the last, because the way to a channel's place leads past those that came before it."""
    for c in range(count - 1, -1, -1):
        place = place_of(table, at(table.touched, c))
        put(table.sums, place, 0)
        put(table.sums, place + 1, 0)
        if len(table.holder):
            put(table.holder, place // 2, _FREE)


@helper
def is_crowded(table: Candidates, cells: float) -> bool:
    return not len(table.holder) and 3 * cells > len(table.touched)


@helper
def list_promising(table: Candidates, sizes: Singles, least: np.float32) -> int:
    """List the channels whose G / D may be above `least`, and return their number."""
    count, nearly = 0, np.float32(0.999 * least)
    for first in range(0, len(sizes) - 1, 32):
        found = np.uint32(0)
        for bit in range(min(32, len(sizes) - 1 - first)):
            k = first + bit
            d = max(at(sizes, k) - at(table.sums, 2 * k + 1), LEAST_D)
            found = np.uint32(found | np.uint32(at(table.sums, 2 * k) > nearly * d) << np.uint32(bit))
        while found:
            put(table.touched, count, first + trailing_zeros(found))
            found, count = np.uint32(found & (found - 1)), count + 1
    return count


@helper
def forget_all(table: Candidates) -> None:
    for place in range(len(table.sums)):
        put(table.sums, place, 0)
