"""Sparse rows as cells of (channel, value). The background is channel K, and each row's first cell."""

from typing import NamedTuple

import numpy as np

from lcn_dist.kernels.arrays import (
    Doubles,
    Indices,
    Longs,
    Singles,
)
from lcn_dist.kernels.jit import helper, kernel
from lcn_dist.kernels.simd import at, put
from lcn_dist.tuning import LARGEST_ENTRY

LANES = 16
OVERHANG = 4 * LANES
"""Words that may be read beyond the last cell of a panel."""
ALMOST_ONE = np.float32(LARGEST_ENTRY)
_ALMOST_ZERO = np.float32(1e-20)


class Cells(NamedTuple):
    """Row r is the cells from `offsets[r]` up to `offsets[r + 1]`. Cell c is `channel[2 * c]` and
    `value[2 * c + 1]`: two views of one buffer, so that a short row is one cache line."""

    offsets: Longs
    channel: Indices
    value: Singles


class Entries(NamedTuple):
    """A block as it is stored: each row's number of entries, the entries, and each row's background."""

    lengths: Indices
    channel: Indices
    value: Singles
    background: Singles


@kernel
def pack(entries: Entries, scale: Doubles, cells: Cells, first_cell: int) -> None:
    """Write a block into `cells`, with its columns rescaled."""
    cell, entry, background = first_cell, 0, len(scale) - 1
    cells.offsets[0] = cell
    for row in range(len(entries.lengths)):
        cell = put_cell(cells, cell, background, entries.background[row] * scale[background])
        for _ in range(entries.lengths[row]):
            k = at(entries.channel, entry)
            cell = put_cell(cells, cell, k, at(entries.value, entry) * at(scale, k))
            entry += 1
        cells.offsets[row + 1] = cell


@helper
def put_cell(cells: Cells, cell: int, k: int, value: float) -> int:
    put(cells.channel, 2 * cell, k)
    put(cells.value, 2 * cell + 1, max(min(np.float32(value), ALMOST_ONE), _ALMOST_ZERO))
    return cell + 1
