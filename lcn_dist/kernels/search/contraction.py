"""Adding up the edges between parts. A part's neighbours keep the order in which they first appear."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcn_dist.kernels.arrays import Indices, Longs
from lcn_dist.kernels.jit import kernel
from lcn_dist.kernels.search.arrays import Nodes, long_at, weight_at
from lcn_dist.kernels.simd import at, prefetch, put

_AHEAD = 32
_ROWS_AHEAD = 8


class Lists(NamedTuple):
    """Lists of neighbouring parts. Several lists may belong to one part."""

    owners: Indices
    lengths: Indices
    neighbours: Indices
    weights: NDArray[Any]


@kernel
def list_crossings(nodes: Nodes, labels: Indices, out: Lists) -> int:
    """A list for each node, of its edges into other parts. Returns their number, and needs a spare place."""
    count = 0
    last = len(nodes.neighbours) - 1
    for row in range(len(nodes.volumes)):
        own = at(labels, nodes.first + row)
        before = count
        for edge in range(at(nodes.offsets, row), at(nodes.offsets, row + 1)):
            prefetch(labels, at(nodes.neighbours, min(edge + _AHEAD, last)))
            other = at(labels, at(nodes.neighbours, edge))
            put(out.neighbours, count, other)
            put(out.weights, count, weight_at(nodes.weights, edge))
            count += own != other
        put(out.owners, row, own)
        put(out.lengths, row, count - before)
    return count


@kernel
def join_lists(lists: Lists, offsets: Longs, order: Indices, stop_of: Indices, out: Lists) -> tuple[int, int]:
    """One list for each owner, in which no neighbour comes twice. Returns the numbers of lists and of links.

    `order` has the lists by owner. `stop_of` is a zero for each part, and `out.weights` is zeros too.
    """
    joined = first = written = 0
    for index in range(len(order)):
        prefetch(offsets, at(order, min(index + 2 * _ROWS_AHEAD, len(order) - 1)))
        coming = at(order, min(index + _ROWS_AHEAD, len(order) - 1))
        prefetch(lists.owners, coming)
        prefetch(lists.neighbours, at(offsets, coming))
        prefetch(lists.weights, at(offsets, coming))

        row = long_at(order, index)
        if not joined or at(lists.owners, row) != at(out.owners, joined - 1):
            put(out.owners, joined, at(lists.owners, row))
            joined += 1
            first = written

        for link in range(at(offsets, row), at(offsets, row + 1)):
            other = at(lists.neighbours, link)
            stop = long_at(stop_of, other)
            is_new = stop <= first  # Any place that it has is in an earlier list.
            written += is_new
            stop = written if is_new else stop

            put(stop_of, other, stop)
            put(out.neighbours, stop - 1, other)
            put(out.weights, stop - 1, np.int64(at(out.weights, stop - 1)) + long_at(lists.weights, link))
        put(out.lengths, joined - 1, written - first)
    return joined, written
