"""A tile's neighbours: fetching their sparse rows, and dealing out the cells.

No loop here ends with a row, which would cost a mispredicted branch for every edge. And addresses are read in
batches before any is written to: where speculative store bypass is off, as on many cloud machines, a load
waits until every earlier store knows its address.
"""

import numpy as np

from lcn_dist.kernels.arrays import Indices
from lcn_dist.kernels.cells import LANES, OVERHANG, Cells
from lcn_dist.kernels.jit import helper
from lcn_dist.kernels.simd import add_scaled_pair, at, load, prefetch, put, put_high_word, store, two_words_at
from lcn_dist.kernels.sweep.candidates import add_candidate
from lcn_dist.kernels.sweep.sparse_state import Scratch

_AHEAD = 24
"""Edges between asking for a neighbour's row and using it."""
_BATCH = 8
_LANE_BITS = 4
# In the layout of cells: they change the channels and leave the values.
_SHIFTS = np.tile(np.array([_LANE_BITS, 0], np.uint32), LANES // 2)
_TAGS = np.outer(np.arange(LANES), _SHIFTS > 0).astype(np.uint32).ravel()

_LOW_HALF = np.uint64(2**32 - 1)
_LANE_AND_VALUE = ~_LOW_HALF | np.uint64(LANES - 1)


@helper
def usual_reach(mean_cells: float) -> int:
    """Words in whole vectors for somewhat more than the mean row, so that most rows fit."""
    return min((int(3.5 * mean_cells) // LANES + 1) * LANES, OVERHANG)


@helper
def gather(panel: Cells, neighbours: Indices, first: int, count: int, reach: int, scratch: Scratch) -> int:
    """Lay the neighbours' rows end to end, and return their number of cells.

    Whole vectors are copied, at least `reach` words of each row, and the next row overwrites the excess.
    """
    last, end, shifts = len(neighbours) - 1, 0, load(_SHIFTS, 0)
    for e in range(count):
        prefetch(panel.offsets, at(neighbours, min(first + e + 2 * _AHEAD, last)))
        coming = 2 * at(panel.offsets, at(neighbours, min(first + e + _AHEAD, last)))
        j = at(neighbours, first + e)
        start, words = 2 * at(panel.offsets, j), 2 * (at(panel.offsets, j + 1) - at(panel.offsets, j))
        prefetch(panel.channel, coming)
        word, stop, tag = 0, max(words, reach), load(_TAGS, e * LANES)
        while word < stop:
            prefetch(panel.channel, coming + word + LANES)
            store(scratch.near_channel, end + word, load(panel.channel, start + word) << shifts | tag)
            word += LANES
        end += words
    store(scratch.near_channel, end, (len(scratch.slot) - 1) * LANES)  # Fills the last batch harmlessly.
    return end // 2


@helper
def _cell(scratch: Scratch, cell: int) -> tuple[int, int, np.float32]:
    """Its channel, its neighbour's number, and its value."""
    word = int(at(scratch.near_channel, 2 * cell))
    return word >> _LANE_BITS, word & (LANES - 1), at(scratch.near_value, 2 * cell + 1)


@helper
def _placed(scratch: Scratch, cell: int, by_channel: bool) -> np.uint64:
    """The cell, with its place in the tile for its channel."""
    word = np.uint64(two_words_at(scratch.near_channel, 2 * cell))
    if by_channel:
        return word
    k = (word & _LOW_HALF) >> np.uint64(_LANE_BITS)
    return word & _LANE_AND_VALUE | np.uint64(at(scratch.slot, k))


@helper
def _four_placed(scratch: Scratch, cell: int, by_channel: bool) -> tuple[np.uint64, ...]:
    first = _placed(scratch, cell, by_channel), _placed(scratch, cell + 1, by_channel)
    return (*first, _placed(scratch, cell + 2, by_channel), _placed(scratch, cell + 3, by_channel))


@helper
def _fill(cells: int, scratch: Scratch, by_channel: bool) -> None:
    for c in range(0, cells, _BATCH):
        for word in _four_placed(scratch, c, by_channel) + _four_placed(scratch, c + 4, by_channel):
            put_high_word(scratch.tile, word & _LOW_HALF, word)


@helper
def fill_tile(cells: int, scratch: Scratch) -> None:
    # With constants, each loop is compiled without the choice.
    if scratch.by_channel:
        _fill(cells, scratch, True)
    else:
        _fill(cells, scratch, False)


@helper
def add_candidates(cells: int, scratch: Scratch, touched: int) -> int:
    for cell in range(cells):
        k, e, v = _cell(scratch, cell)
        g = v * at(scratch.per_edge, LANES + e)
        touched = add_candidate(scratch.candidates, touched, k, g, v * at(scratch.per_edge, 2 * LANES + e))
    return touched


@helper
def add_candidates_unlisted(cells: int, scratch: Scratch) -> None:
    """The same into the full table, without listing the channels."""
    for e in range(LANES):
        put(scratch.weights, 2 * e, at(scratch.per_edge, LANES + e))
        put(scratch.weights, 2 * e + 1, at(scratch.per_edge, 2 * LANES + e))
    for cell in range(cells):
        k, e, v = _cell(scratch, cell)
        add_scaled_pair(scratch.candidates.sums, 2 * k, scratch.weights, 2 * e, v)
