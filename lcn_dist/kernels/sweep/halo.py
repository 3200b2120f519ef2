"""Finding the rows that other tasks want, and copying just those."""

import numpy as np

from lcn_dist.kernels.arrays import Indices, Links, Longs
from lcn_dist.kernels.cells import LANES
from lcn_dist.kernels.jit import kernel
from lcn_dist.kernels.marks import Marks
from lcn_dist.kernels.simd import at, load, put, store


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
def pick(
    block: tuple[Indices, Indices, Indices, Indices],
    rows: Indices,
    out: tuple[Indices, Indices, Indices, Indices],
    first_row: int,
    first_entry: int,
) -> int:
    """Copy some rows, the numbers as their bits, and return the entry after the last.

    Both tuples are as a block is stored, but `block` has offsets in place of lengths. Up to `LANES` entries
    more are overwritten.
    """
    offsets, channel, value, background = block
    out_lengths, out_channel, out_value, out_background = out
    written = first_entry
    for index in range(len(rows)):
        row = at(rows, index)
        entry = np.int64(at(offsets, row))
        length = np.int64(at(offsets, row + 1)) - entry
        put(out_lengths, first_row + index, length)
        put(out_background, first_row + index, at(background, row))

        if length <= LANES and entry + LANES <= len(value):  # This leaves the processor no length to guess.
            store(out_channel, written, load(channel, entry))
            store(out_value, written, load(value, entry))
        else:
            for step in range(length):
                put(out_channel, written + step, at(channel, entry + step))
                put(out_value, written + step, at(value, entry + step))
        written += int(length)
    return written
