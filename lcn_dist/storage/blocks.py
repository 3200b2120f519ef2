"""How rows are cut into blocks. The cut depends on the graph alone."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

ROW_COST = 8
"""A row costs as much time and memory as this many neighbours."""


def block_cost(nodes: int, edges: int) -> int:
    """The cost at which a block is full. Row i starts a new block when the cost of the rows before it,
    divided by this and rounded down, is greater than for row i - 1, or when it starts a side."""
    total = 2 * edges + ROW_COST * nodes
    # Enough blocks to share out, each small enough for a small worker, and never more than 8,192 files.
    return max(min(64 * math.isqrt(total), 2**20), total // 8192, 1)


def side_rows(rows: int, second_side: int | None) -> tuple[range, ...]:
    return (range(rows),) if second_side is None else (range(second_side), range(second_side, rows))


def by_block(starts: Sequence[int], rows: NDArray[Any]) -> Iterator[tuple[int, NDArray[np.intp]]]:
    """Each block that holds some of `rows`, with their positions in `rows`."""
    order = rows.argsort(kind="stable")
    cuts = rows[order].searchsorted(starts)
    for block in (cuts[1:] > cuts[:-1]).nonzero()[0].tolist():
        yield block, order[cuts[block] : cuts[block + 1]]


def offsets_of(lengths: NDArray[Any]) -> NDArray[np.int64]:
    """Where each row starts, and then where the last one ends."""
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, dtype=np.int64, out=offsets[1:])
    return offsets


def joined_blocks(
    starts: Sequence[int], read: Callable[[int], tuple[NDArray[np.int64], NDArray[np.uint32]]], size: int
) -> tuple[NDArray[np.int64], NDArray[np.uint32]]:
    """The offsets and words of every block's lists, end to end. There are at most `size` words."""
    offsets = np.zeros(starts[-1] + 1, np.int64)
    words = np.empty(size, np.uint32)
    for block in range(len(starts) - 1):
        block_offsets, block_words = read(block)
        first = offsets[starts[block]]
        offsets[starts[block] : starts[block + 1] + 1] = first + block_offsets
        words[first : first + len(block_words)] = block_words
    return offsets, words
