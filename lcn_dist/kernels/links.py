"""Filters on a block's neighbour lists."""

import numpy as np

from lcn_dist.kernels.arrays import Indices, Links
from lcn_dist.kernels.hashing import splitmix64
from lcn_dist.kernels.jit import kernel
from lcn_dist.kernels.simd import at, put


@kernel
def drop_unknown(edges: Links, counts: Indices, unknown: Links) -> int:
    """Remove, in place, each edge that is also an unknown pair. Returns how many remain."""
    kept = start = 0
    for row in range(len(edges[0]) - 1):
        stop, pair, last_pair = at(edges[0], row + 1), at(unknown[0], row), at(unknown[0], row + 1)
        for edge in range(start, stop):
            j = at(edges[1], edge)
            while pair < last_pair and at(unknown[1], pair) < j:
                pair += 1
            put(edges[1], kept, j)
            if len(counts):
                put(counts, kept, at(counts, edge))
            kept += pair == last_pair or at(unknown[1], pair) != j
        put(edges[0], row + 1, kept)
        start = stop
    return kept


@kernel
def drop_listed(edges: Links, listed: Links) -> int:
    """Remove, in place, each listed edge. Only the listed ones need be sorted. Returns how many remain."""
    kept = start = 0
    for row in range(len(edges[0]) - 1):
        stop = at(edges[0], row + 1)
        last = at(listed[0], row + 1)
        for edge in range(start, stop):
            j = at(edges[1], edge)

            low = at(listed[0], row)
            high = last
            while low < high:
                middle = (low + high) // 2
                if at(listed[1], middle) < j:
                    low = middle + 1
                else:
                    high = middle

            put(edges[1], kept, j)
            kept += low == last or at(listed[1], low) != j
        put(edges[0], row + 1, kept)
        start = stop
    return kept


@kernel
def keep_drawn(edges: Links, first_row: int, salt: np.uint64, bar: np.uint64, drawn: bool) -> int:
    """Keep, in place, the edges whose hash is below `bar`, or else the others. Returns how many remain."""
    kept = start = 0
    for row in range(len(edges[0]) - 1):
        i, stop = first_row + row, at(edges[0], row + 1)
        for edge in range(start, stop):
            j = at(edges[1], edge)
            put(edges[1], kept, j)
            kept += (splitmix64(salt, min(i, j) << 32 | max(i, j)) < bar) == drawn
        put(edges[0], row + 1, kept)
        start = stop
    return kept


@kernel
def restrict(links: Links, first_row: int, rows: int, out: Links) -> int:
    """Keep the links into `rows` rows from `first_row`, counted from there. `out` needs a spare place."""
    kept = 0
    for row in range(len(links[0]) - 1):
        for link in range(at(links[0], row), at(links[0], row + 1)):
            local = at(links[1], link) - first_row
            put(out[1], kept, local)
            kept += bool(np.uint64(local) < np.uint64(rows))
        put(out[0], row + 1, kept)
    return kept
