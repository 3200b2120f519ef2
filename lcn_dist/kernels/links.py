"""Filters on a block's neighbour lists."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcn_dist.kernels.arrays import Indices, Links
from lcn_dist.kernels.hashing import splitmix64
from lcn_dist.kernels.jit import helper, kernel
from lcn_dist.kernels.simd import at, put


@kernel
def drop_unknown(edges: Links, weights: Indices, unknown: Links) -> int:
    """Remove, in place, each edge that is also an unknown pair. Returns how many remain."""
    kept = start = 0
    for row in range(len(edges[0]) - 1):
        stop, pair, last_pair = at(edges[0], row + 1), at(unknown[0], row), at(unknown[0], row + 1)
        for edge in range(start, stop):
            j = at(edges[1], edge)
            while pair < last_pair and at(unknown[1], pair) < j:
                pair += 1
            put(edges[1], kept, j)
            if len(weights):
                put(weights, kept, at(weights, edge))
            kept += pair == last_pair or at(unknown[1], pair) != j
        put(edges[0], row + 1, kept)
        start = stop
    return kept


class Draw(NamedTuple):
    """The edges whose hash is below `bar`, among those with an end whose hash is at most `node_bar`.

    Or, if `since` is finite, all edges from that time on. `bar` then only says what share they are.
    """

    salt: np.uint64
    bar: np.uint64
    node_bar: np.uint64 = np.uint64(2**64 - 1)
    since: float = math.inf

    @property
    def is_by_time(self) -> bool:
        return self.since < math.inf

    @property
    def share(self) -> float:
        """Of a drawn node's edges."""
        return float(self.bar) / 2**64

    @property
    def overall_share(self) -> float:
        if self.is_by_time:
            return self.share
        return self.share * (1 - (1 - float(self.node_bar) / 2**64) ** 2)


@helper
def _is_drawn_node(draw: Draw, row: int) -> bool:
    return bool(splitmix64(draw.salt, row << 32 | row) <= draw.node_bar)  # No edge has this key.


@kernel
def drop_listed(edges: Links, weights: Indices, listed: Links) -> int:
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
            if len(weights):
                put(weights, kept, at(weights, edge))
            kept += low == last or at(listed[1], low) != j
        put(edges[0], row + 1, kept)
        start = stop
    return kept


@kernel
def mark_drawn_nodes(draw: Draw, first_row: int, drawn: NDArray[np.bool_]) -> None:
    for row in range(len(drawn)):
        drawn[row] = _is_drawn_node(draw, first_row + row)


@kernel
def keep_drawn(edges: Links, weights: Indices, first_row: int, draw: Draw, drawn: bool) -> int:
    """Keep, in place, the edges that are drawn, or else the others. Returns how many remain."""
    kept = start = 0
    for row in range(len(edges[0]) - 1):
        i = first_row + row
        own_end_is_drawn = _is_drawn_node(draw, i)
        stop = at(edges[0], row + 1)
        for edge in range(start, stop):
            j = int(np.int64(at(edges[1], edge)))
            is_low = splitmix64(draw.salt, min(i, j) << 32 | max(i, j)) < draw.bar
            put(edges[1], kept, j)
            if len(weights):
                put(weights, kept, at(weights, edge))
            kept += (is_low & (own_end_is_drawn | _is_drawn_node(draw, j))) == drawn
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
