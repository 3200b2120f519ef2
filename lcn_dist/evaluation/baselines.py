"""Scores that need no fit. Like a fit, they do not see the hidden edges."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcn_dist.kernels.arrays import Doubles, Longs
from lcn_dist.runtime.base import Runtime, packed_ranges
from lcn_dist.runtime.threads import stop_if_abandoned
from lcn_dist.storage.blocks import by_block
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.pairs import Keys, key_pairs, undirected_keys

_NEIGHBOUR_BYTES, _PAIR_BYTES = 64, 600


def _known_degrees(graph: GraphStore, hidden: Keys, rows: NDArray[Any]) -> Longs:
    degrees, flat = np.empty(rows.size, np.int64), rows.ravel().astype(np.int64)
    for block, where in by_block(graph.starts, flat):
        degrees[where] = graph.read_degrees(block)[flat[where] - graph.starts[block]]
    ends = np.sort(key_pairs(hidden), axis=None)
    degrees -= np.searchsorted(ends, flat, side="right") - np.searchsorted(ends, flat)
    return degrees.reshape(rows.shape)


def baselines(graph: GraphStore, runtime: Runtime, hidden: Keys, pairs: NDArray[Any]) -> dict[str, Doubles]:
    degrees = _known_degrees(graph, hidden, pairs)
    product = {"degree_product": degrees.prod(axis=1) * 1.0}
    if graph.kind == "two_mode":  # Nodes of different sides share no neighbour.
        return product
    sizes = _NEIGHBOUR_BYTES * degrees.sum(axis=1) + _PAIR_BYTES
    batches = [
        pairs[span.start : span.stop] for span in packed_ranges(sizes.tolist(), runtime.task_budget / 2)
    ]
    allocated = runtime.map(partial(_resource_allocation, graph, hidden), batches, "Scoring baselines")
    return {"resource_allocation": np.concatenate(allocated)} | product


def _resource_allocation(graph: GraphStore, hidden: Keys, pairs: NDArray[Any]) -> Doubles:
    """Shared neighbours, each weighted by one over its degree. With directions, they lie on the way."""
    rows, neighbours = np.unique(pairs).astype(np.int64), {}
    for block, where in by_block(graph.starts, rows):
        stop_if_abandoned()
        offsets, listed = graph.read_neighbours(block)
        for row in rows[where].tolist():
            local = row - graph.starts[block]
            neighbours[row] = listed[offsets[local] : offsets[local + 1]].copy()
    itself = graph.names.itself
    shared = [
        np.intersect1d(itself(neighbours[i]), neighbours[j], assume_unique=True) for i, j in pairs.tolist()
    ]
    pair, middle = np.repeat(np.arange(len(pairs)), [len(part) for part in shared]), np.concatenate(shared)
    known = np.ones(len(pair), np.bool_)
    for step in ((pairs[pair, 0], itself(middle)), (middle, pairs[pair, 1])):
        known &= ~np.isin(undirected_keys(np.column_stack(step)), hidden)
    weights = 1 / _known_degrees(graph, hidden, middle[known])
    return np.bincount(pair[known], weights, len(pairs)).astype(np.float64)
