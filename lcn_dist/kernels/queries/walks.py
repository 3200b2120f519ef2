"""Random walks from many sources at once. Weights are integers, so no order of work changes a sum."""

from typing import NamedTuple

import numpy as np

from lcn_dist.kernels.arrays import Indices, Links, Longs
from lcn_dist.kernels.jit import helper, kernel
from lcn_dist.kernels.queries.partners import Best, offer
from lcn_dist.kernels.simd import at, put


class Visits(NamedTuple):
    """Entry e says that the walk from `source[e]` is at `node[e]`, which has `degree[e]` edges."""

    node: Indices
    source: Indices
    degree: Indices
    weight: Longs


class Frontier(NamedTuple):
    """Visits in order of node. Those of node u are among the entries from `directory[u >> shift]` on."""

    node: Indices
    source: Indices
    weight: Longs
    directory: Longs
    shift: int


@helper
def _entries(frontier: Frontier, node: int) -> tuple[int, int]:
    """The node's first entry if it has any, and a bound on its last."""
    bucket = np.int64(node) >> frontier.shift
    low, end = at(frontier.directory, bucket), at(frontier.directory, bucket + 1)
    high = end if frontier.shift else low
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if at(frontier.node, middle) < node else (low, middle)
    return low, end


@kernel
def step(frontier: Frontier, edges: Links, first: int, row: int, sums: Longs, out: Visits) -> tuple[int, int]:
    """Give each row of a block, from `row` on, the sum of its neighbours' weights for each source.

    It stops before `out` could overflow, and returns the next row and the number of visits. `sums` holds a
    zero for each source, before and after.
    """
    offsets, neighbours = edges
    count = 0
    while row < len(offsets) - 1 and count + len(sums) < len(out.node):
        begin = count
        for link in range(at(offsets, row), at(offsets, row + 1)):
            node = at(neighbours, link)
            entry, end = _entries(frontier, node)
            while entry < end and at(frontier.node, entry) == node:
                source = at(frontier.source, entry)
                put(out.source, count, source)
                count += at(sums, source) == 0
                put(sums, source, at(sums, source) + at(frontier.weight, entry))
                entry += 1
        for visit in range(begin, count):
            put(out.node, visit, first + row)
            put(out.degree, visit, at(offsets, row + 1) - at(offsets, row))
            put(out.weight, visit, at(sums, at(out.source, visit)))
            put(sums, at(out.source, visit), 0)
        row += 1
    return row, count


@helper
def _holds(frontier: Frontier, node: int, source: int) -> bool:
    entry, end = _entries(frontier, node)
    while entry < end and at(frontier.node, entry) == node:
        if at(frontier.source, entry) == source:
            return True
        entry += 1
    return False


@kernel
def keep_best(visits: Visits, power: float, sources: Indices, known: Frontier, best: Best) -> None:
    """Score each visit by its weight times a power of its degree, unless it is to its source or `known`."""
    degree, factor = -1, 0.0
    for visit in range(len(visits.node)):
        node, source = at(visits.node, visit), at(visits.source, visit)
        if at(visits.degree, visit) != degree:
            degree = at(visits.degree, visit)
            factor = float(degree) ** power
        score = at(visits.weight, visit) * factor
        if score >= best.score[source, 0] and node != at(sources, source) and not _holds(known, node, source):
            offer(best, source, score, node)
