"""Operations on the rows of a start."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from lcn_dist.core.training_graph import BlockLinks, TrainingGraph
from lcn_dist.kernels.arrays import Links, Longs
from lcn_dist.storage.blocks import offsets_of

_MOST_NEIGHBOURS = 256

RowMaker = Callable[[range, BlockLinks], Any]
"""From a block's row numbers and links to its rows of p: dense, SciPy sparse, or `Rows`, in which a
background of 0 asks for the usual one."""


def seeded(graph: TrainingGraph, seeds: Longs, channels_of: Longs, channels: int) -> RowMaker:
    # In a dense graph the background explains so much that faint channels would be pruned at once.
    density = 2 * graph.edges / graph.nodes**2
    order, value = np.argsort(seeds), min(max(2 * density, 0.1), 0.9)
    return partial(_seeded_rows, seeds[order].astype(np.uint32), channels_of[order], channels, value)


def _seeded_rows(
    seeds: NDArray[np.uint32], channels_of: Longs, channels: int, value: float, rows: range, links: BlockLinks
) -> Any:
    """Each channel is one node and its neighbours."""
    if not len(seeds):
        return sp.csr_array((len(rows), channels))
    mask = np.uint32((1 << min(len(seeds).bit_length() + 6, 24)) - 1)
    maybe = np.zeros(int(mask) + 1, np.bool_)  # Spares most neighbours a binary search.
    maybe[seeds & mask] = True

    def seeds_among(nodes: NDArray[np.uint32]) -> tuple[Longs, Longs]:
        where = np.flatnonzero(maybe.take(nodes & mask))
        place = np.minimum(np.searchsorted(seeds, nodes[where]), len(seeds) - 1)
        found = seeds[place] == nodes[where]
        return where[found], channels_of[place[found]]

    offsets, neighbours = links.edges
    edge, near = seeds_among(neighbours)
    row, own = seeds_among(np.arange(rows.start, rows.stop, dtype=np.uint32))
    members = (
        np.concatenate([np.searchsorted(offsets, edge, side="right") - 1, row]),
        np.concatenate([near, own]),
    )
    return sp.csr_array((np.full(len(members[0]), value), members), (len(rows), channels))


def some_neighbours(edges: Links, rows: Longs) -> Links:
    """The neighbours of these rows. A hub is stood in for by an evenly spaced few."""
    firsts, degrees = edges[0][rows], np.diff(edges[0])[rows]
    lengths = np.minimum(degrees, _MOST_NEIGHBOURS)
    offsets, row = offsets_of(lengths), np.repeat(np.arange(len(rows)), lengths)
    place = (np.arange(len(row)) - offsets[row]) * degrees[row] // lengths[row]
    return offsets, edges[1][firsts[row] + place]


def mean_rows(lists: tuple[Longs, Any], read: Callable[[Longs], Any]) -> Any:
    """The mean of each list's rows, as CSR, and zeros for an empty list. `read` gives the rows."""
    offsets, lengths = lists[0], np.diff(lists[0])
    distinct, position = np.unique(lists[1], return_inverse=True)
    weights = np.repeat(1 / np.maximum(lengths, 1), lengths)
    return sp.csr_array((weights, position, offsets), (len(lengths), len(distinct))) @ sp.csr_array(
        read(distinct)
    )


def largest_entries(p: Any, width: int) -> Any:
    """A CSR array with each row cut to its largest entries, ties going to the lower channel."""
    if not p.has_canonical_format:
        p = p.copy()
        p.sum_duplicates()
    lengths = np.diff(p.indptr)
    if not (long := lengths > width).any():
        return p
    entries, row = np.flatnonzero(np.repeat(long, lengths)), np.repeat(np.flatnonzero(long), lengths[long])
    ranked = entries[np.lexsort((-p.data[entries], row))]
    kept = np.ones(p.nnz, np.bool_)
    kept[ranked[entries - p.indptr[row] >= width]] = False
    return sp.csr_array((p.data[kept], p.indices[kept], offsets_of(np.minimum(lengths, width))), p.shape)
