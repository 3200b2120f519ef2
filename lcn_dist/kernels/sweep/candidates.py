"""G and the neighbours' sum for the channels that one row's neighbours use.

With many channels a table by channel would not stay in the processor's cache. So a channel takes the place
that its low bits name, and only goes to its place in the full table if another channel was there first.
With few channels beside a row's cells, looking through the whole table costs less than listing those in use.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from lcn_dist.kernels import formulas
from lcn_dist.kernels.arrays import Indices, Singles
from lcn_dist.kernels.jit import helper
from lcn_dist.kernels.simd import at, put

LEAST_D = np.float32(formulas.LEAST_D)
_PLACES = 2048
_CACHED_CHANNELS = 2**14
"""Up to this many, the full table alone is faster."""
_FREE = np.uint32(2**32 - 1)


class Candidates(NamedTuple):
    holder: Indices
    """The channel in each of the first places. Empty if only the full table is used."""
    sums: Singles
    touched: Indices
    """The channels so far, in order of appearance."""


def new_candidates(channels: int) -> Candidates:
    places = _PLACES if channels > _CACHED_CHANNELS else 0
    return Candidates(
        np.full(places, _FREE),
        np.zeros(2 * (places + channels + 1), np.float32),
        np.zeros(channels + 2, np.uint32),
    )


@helper
def place_of(table: Candidates, k: int) -> int:
    """Where the channel's G is in `sums`. The neighbours' sum follows it."""
    if not len(table.holder):
        return 2 * k
    low = k & (_PLACES - 1)
    return 2 * (low if at(table.holder, low) == k else _PLACES + k)


@helper
def g_and_d(sizes: Singles, table: Candidates, k: int) -> tuple[np.float32, np.float32]:
    place = place_of(table, k)
    return at(table.sums, place), max(at(sizes, k) - at(table.sums, place + 1), LEAST_D)


@helper
def add_candidate(table: Candidates, count: int, k: int, g: np.float32, near: np.float32) -> int:
    """Returns the new number of channels. `near` is above 0."""
    if len(table.holder):
        holder = at(table.holder, k & (_PLACES - 1))
        put(table.holder, k & (_PLACES - 1), k if holder == _FREE else holder)
    place = place_of(table, k)
    before = at(table.sums, place + 1)
    put(table.sums, place, at(table.sums, place) + g)
    put(table.sums, place + 1, before + near)
    put(table.touched, count, k)
    return count + int(before == 0)


@helper
def forget_candidates(table: Candidates, count: int) -> None:
    for c in range(count):
        k = at(table.touched, c)
        place = place_of(table, k)
        put(table.sums, place, 0)
        put(table.sums, place + 1, 0)
        if len(table.holder):
            put(table.holder, k & (_PLACES - 1), _FREE)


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
