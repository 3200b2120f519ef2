"""Marking the rows that some links touch, and moving just those.

Marks are one bit for each row, with the first row in the lowest bit of the first byte.
"""

import numpy as np
from numpy.typing import NDArray

from lcn_dist.kernels.arrays import Doubles, Indices, Links, Longs
from lcn_dist.kernels.cells import LANES, Cells, Entries, put_cell
from lcn_dist.kernels.jit import kernel
from lcn_dist.kernels.simd import at, load, put, store

Marks = NDArray[np.uint8]

_BITS = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1, bitorder="little")
_BIT_COUNTS = _BITS.sum(axis=1, dtype=np.int64)
_PLACES_OF_BITS = np.argsort(1 - _BITS, kind="stable").astype(np.int64).ravel()
"""Eight numbers for each value of a byte, which begin with the places of its ones."""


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
def list_marked(marks: Marks, first_bit: int, rows: Longs) -> int:
    """Of the `len(rows) - 8` rows from `first_bit` on. Returns their number."""
    count, stop = 0, first_bit + len(rows) - 8
    for index in range((stop + 7) >> 3):
        bits = np.int64(at(marks, index)) & ((1 << min(stop - 8 * index, 8)) - 1)
        bits = bits if index else bits >> first_bit << first_bit
        for one in range(8):
            put(rows, count + one, at(_PLACES_OF_BITS, 8 * bits + one) + 8 * index - first_bit)
        count += at(_BIT_COUNTS, bits)
    return count


@kernel
def pick(entries: Entries, offsets: Longs, rows: Longs, channel: Indices, value: Indices) -> None:
    """Copy the entries of these rows, the values as their bits. Up to `LANES` words more are overwritten."""
    bits, written = entries.value.view(np.uint32), 0
    for index in range(len(rows)):
        entry, length = at(offsets, at(rows, index)), at(entries.lengths, at(rows, index))
        if entry + length + LANES <= len(bits):  # Whole vectors leave the processor no length to guess.
            for step in range(0, length, LANES):
                store(channel, written + step, load(entries.channel, entry + step))
                store(value, written + step, load(bits, entry + step))
        else:
            for step in range(length):
                put(channel, written + step, at(entries.channel, entry + step))
                put(value, written + step, at(bits, entry + step))
        written += length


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
