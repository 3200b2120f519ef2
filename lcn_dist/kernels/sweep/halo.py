"""Marking the rows that some links touch, and moving just those.

Marks are one bit for each row, with the first row in the lowest bit of the first byte.
"""

import numpy as np
from numpy.typing import NDArray

from lcn_dist.kernels.arrays import Doubles, Indices, Links, Longs
from lcn_dist.kernels.cells import Cells, Entries, put_cell
from lcn_dist.kernels.jit import kernel
from lcn_dist.kernels.simd import at, put

Marks = NDArray[np.uint8]


@kernel
def mark(rows: Indices, marks: Marks) -> None:
    for link in range(len(rows)):
        row = at(rows, link)
        put(marks, row >> 3, at(marks, row >> 3) | 1 << (row & 7))


@kernel
def mark_by_group(links: Links, group_starts: Longs, marks: Marks) -> None:
    """In `marks[g]`, mark the block's own rows that have a link into the group g of rows."""
    for row in range(len(links[0]) - 1):
        for link in range(links[0][row], links[0][row + 1]):
            other, low, count = at(links[1], link), 0, len(marks)
            while count > 1:
                half = count // 2
                low += half * (at(group_starts, low + half) <= other)
                count -= half
            marks[low, row >> 3] |= 1 << (row & 7)


@kernel
def pick(entries: Entries, rows: Longs, channel: Indices, value: Indices) -> None:
    """Copy the entries of these rows, which rise. The values are copied as their bits."""
    entry = written = passed = 0
    for index in range(len(rows)):
        row = at(rows, index)
        for skipped in range(passed, row):
            entry += at(entries.lengths, skipped)
        for _ in range(at(entries.lengths, row)):
            put(channel, written, at(entries.channel, entry))
            put(value, written, np.float32(at(entries.value, entry)).view(np.uint32))
            entry, written = entry + 1, written + 1
        passed = row + 1


@kernel
def pack_some(picked: Entries, rows: Longs, scale: Doubles, cells: Cells, first: int, stop: int) -> None:
    """Write some rows of a block into its cells from `first` to `stop`, with their columns rescaled.

    `cells.offsets` is the block's own. The next block begins where this one's last row ends, so the rows that
    reach the end of the block go to the end of its cells.
    """
    count, background = len(rows), len(scale) - 1
    tail = count
    while tail and at(rows, tail - 1) == len(cells.offsets) - 2 - (count - tail):
        tail -= 1
        stop -= at(picked.lengths, tail) + 1
    cell, entry = first, 0
    for index in range(count):
        cell = stop if index == tail else cell
        put(cells.offsets, at(rows, index), cell)
        cell = put_cell(cells, cell, background, at(picked.background, index) * at(scale, background))
        for _ in range(at(picked.lengths, index)):
            k = at(picked.channel, entry)
            cell = put_cell(cells, cell, k, at(picked.value, entry) * at(scale, k))
            entry += 1
        put(cells.offsets, at(rows, index) + 1, cell)
