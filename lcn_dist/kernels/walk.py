"""One step of a walk: each row becomes the largest entries of a weighted sum of its neighbours' rows."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcn_dist.kernels.arrays import Indices, Links, Singles
from lcn_dist.kernels.cells import Cells
from lcn_dist.kernels.jit import helper, kernel
from lcn_dist.kernels.ranking import channel_of, keep_largest, ranked
from lcn_dist.kernels.simd import at, prefetch, put

_MOST_KEYS = 2**17
"""A hub that touches more channels than this forgets the lesser half."""


class Reached(NamedTuple):
    """A block's rows so far, each with room for `width` entries."""

    lengths: Indices
    channel: NDArray[np.uint32]
    value: NDArray[np.float32]


class Scratch(NamedTuple):
    sums: Singles
    keys: NDArray[np.uint64]


def new_scratch(channels: int) -> Scratch:
    return Scratch(np.zeros(channels, np.float32), np.empty(min(channels + 2, _MOST_KEYS), np.uint64))


@kernel
def step(
    own: Cells,
    panel: Cells,
    edges: Links,
    staying: float,
    barred: Links,
    most: int,
    scratch: Scratch,
    reached: Reached,
) -> None:
    """Add one panel. A row's background is its weight in a step, and `staying` that of not moving. A row
    takes none of its `barred` channels, and at most `most` others."""
    last = len(edges[1]) - 1
    for row in range(len(reached.lengths)):
        count, weight = 0, at(own.value, 2 * at(own.offsets, row) + 1)
        for c in range(reached.lengths[row]):
            count = _add(scratch, count, reached.channel[row, c], reached.value[row, c])
        if staying:
            count = _add_row(own, row, np.float32(staying), scratch, count)
        for edge in range(at(edges[0], row), at(edges[0], row + 1)):
            prefetch(panel.channel, 2 * at(panel.offsets, at(edges[1], min(edge + 2, last))))
            j = at(edges[1], edge)
            count = _add_row(panel, j, weight * at(panel.value, 2 * at(panel.offsets, j) + 1), scratch, count)
        for link in range(at(barred[0], row), at(barred[0], row + 1)):
            put(scratch.sums, at(barred[1], link), 0)
        kept = 0
        for c in range(_keep(scratch, count, most)):
            k = reached.channel[row, kept] = at(scratch.keys, c)
            reached.value[row, kept] = at(scratch.sums, k)
            kept += bool(at(scratch.sums, k) > 0)
            put(scratch.sums, k, 0)
        reached.lengths[row] = kept


@helper
def _add(scratch: Scratch, count: int, k: int, value: np.float32) -> int:
    before = at(scratch.sums, k)
    put(scratch.sums, k, before + value)
    put(scratch.keys, count, k)
    return count + int(before == 0)


@helper
def _add_row(cells: Cells, row: int, weight: np.float32, scratch: Scratch, count: int) -> int:
    first, stop = at(cells.offsets, row) + 1, at(cells.offsets, row + 1)
    if count + stop - first >= _MOST_KEYS:
        count = _keep(scratch, count, _MOST_KEYS // 2)
    for cell in range(first, stop):
        count = _add(scratch, count, at(cells.channel, 2 * cell), weight * at(cells.value, 2 * cell + 1))
    return count


@helper
def _keep(scratch: Scratch, count: int, most: int) -> int:
    """Leave the `most` largest of the listed channels, and clear the others' sums."""
    if count <= most:
        return count
    for c in range(count):
        put(scratch.keys, c, ranked(at(scratch.sums, at(scratch.keys, c)), at(scratch.keys, c)))
    keep_largest(scratch.keys, count, most)
    for c in range(count):
        put(scratch.keys, c, channel_of(at(scratch.keys, c)))
    for c in range(most, count):
        put(scratch.sums, at(scratch.keys, c), 0)
    return most
