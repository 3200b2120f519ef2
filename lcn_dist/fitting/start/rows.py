"""Operations on the rows of a start."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from lcn_dist import tuning
from lcn_dist.core.training_graph import BlockLinks
from lcn_dist.kernels.arrays import Links, Longs
from lcn_dist.storage.blocks import offsets_of

RowMaker = Callable[[range, BlockLinks], Any]
"""From a block's row numbers and links to its rows of p: dense, SciPy sparse, or `Rows`, in which a
background of 0 asks for the usual one."""


def some_neighbours(edges: Links, rows: Longs) -> Links:
    """The neighbours of these rows. A hub is stood in for by an evenly spaced few."""
    all_offsets, all_neighbours = edges
    degrees = np.diff(all_offsets)[rows]
    lengths = np.minimum(degrees, tuning.MOST_AVERAGED_NEIGHBOURS)
    offsets = offsets_of(lengths)

    # For each neighbour that is taken: its list, its place in that list, and its place among the row's edges.
    owner = np.repeat(np.arange(len(rows)), lengths)
    place = np.arange(len(owner)) - offsets[owner]
    edge = place * degrees[owner] // lengths[owner]
    return offsets, all_neighbours[all_offsets[rows][owner] + edge]


def mean_rows(lists: tuple[Longs, Any], read: Callable[[Longs], Any]) -> Any:
    """The mean of each list's rows, as CSR, and zeros for an empty list. `read` gives the rows."""
    offsets, rows = lists
    lengths = np.diff(offsets)
    distinct, position = np.unique(rows, return_inverse=True)

    weights = np.repeat(1 / np.maximum(lengths, 1), lengths)
    averaging = sp.csr_array((weights, position, offsets), (len(lengths), len(distinct)))
    return averaging @ sp.csr_array(read(distinct))


def largest_entries(p: Any, width: int) -> Any:
    """A CSR array with each row cut to its largest entries, ties going to the lower channel."""
    if not p.has_canonical_format:
        p = p.copy()
        p.sum_duplicates()
    lengths = np.diff(p.indptr)
    is_long = lengths > width
    if not is_long.any():
        return p

    # Only the entries of the long rows are sorted: by row, and within it from the largest down.
    entries = np.flatnonzero(np.repeat(is_long, lengths))
    row = np.repeat(np.flatnonzero(is_long), lengths[is_long])
    by_size = entries[np.lexsort((-p.data[entries], row))]
    rank_in_row = entries - p.indptr[row]

    kept = np.ones(p.nnz, np.bool_)
    kept[by_size[rank_in_row >= width]] = False
    return sp.csr_array((p.data[kept], p.indices[kept], offsets_of(np.minimum(lengths, width))), p.shape)
