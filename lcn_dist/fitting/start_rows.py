"""Operations on the rows of a start."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from lcn_dist.fitting.training import BlockLinks
from lcn_dist.kernels.arrays import Links, Longs
from lcn_dist.storage.blocks import offsets_of

_MOST_NEIGHBOURS = 256

RowMaker = Callable[[range, BlockLinks], Any]
"""From a block's row numbers and links to its rows of p: dense, SciPy sparse, or `Rows`, in which a
background of 0 asks for the usual one."""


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
