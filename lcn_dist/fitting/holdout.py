"""Hiding edges and non-edges, uniformly and without repeats, and scoring them afterwards."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from lcn_dist.errors import InputError
from lcn_dist.kernels import hashing
from lcn_dist.kernels.arrays import Doubles
from lcn_dist.runtime.base import Runtime, balanced_ranges
from lcn_dist.runtime.threads import stop_if_abandoned
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.pairs import Keys, pair_keys, undirected_keys

_STAGE = "Holding out pairs"
_MOST_DRAWS = 2**22


def hold_out(graph: GraphStore, runtime: Runtime, size: int, seed: int, unknown: Keys) -> tuple[Keys, Keys]:
    """Sorted keys of `size` edges and `size` non-edges, none of them among the sorted keys `unknown`."""
    unknown_edges = int(are_edges(graph, runtime, unknown).sum())
    edges = graph.edges - unknown_edges
    non_edges = graph.nodes * (graph.nodes - 1) // 2 - edges - len(unknown)
    if size >= edges or size > non_edges:
        raise InputError(
            f"Cannot hold out {size:,} edges and {size:,} non-edges out of {edges:,} and {non_edges:,}. "
            f"Give --holdout {max(min(edges // 10, non_edges), 0)} or thereabouts."
        )
    wanted = size + unknown_edges
    shares = balanced_ranges(graph.lengths, runtime.slots)
    task, merge = partial(_leading_edges, graph, seed, wanted), partial(_leading, seed, wanted)
    leading = runtime.reduce(task, shares, merge, _STAGE)
    return np.sort(leading[~np.isin(leading, unknown)][:size]), _non_edges(
        graph, runtime, size, seed, unknown, non_edges
    )


def _edge_keys(graph: GraphStore, block: int) -> Keys:
    """Sorted, and each edge from its lower row only."""
    stop_if_abandoned()
    offsets, neighbours = graph.read_neighbours(block)
    rows = np.repeat(np.arange(*graph.starts[block : block + 2], dtype=np.uint32), np.diff(offsets))
    upper = rows < neighbours
    return pair_keys(rows[upper], neighbours[upper])


def _leading(seed: int, size: int, *parts: Keys) -> Keys:
    """The edges with the smallest hashes, in that order."""
    keys = np.concatenate(parts)
    hashes = hashing.hashed(seed, hashing.HIDDEN_EDGES, keys)
    best = np.argpartition(hashes, size)[:size] if len(keys) > size else np.arange(len(keys))
    return keys[best[np.argsort(hashes[best])]]


def _leading_edges(graph: GraphStore, seed: int, size: int, blocks: range) -> Keys:
    leading: Keys = np.empty(0, np.uint64)
    for block in blocks:
        leading = _leading(seed, size, leading, _edge_keys(graph, block))
    return leading


def are_edges(graph: GraphStore, runtime: Runtime, keys: Keys) -> NDArray[np.bool_]:
    """For sorted, undirected keys."""
    cuts = np.searchsorted(keys, np.array(graph.starts, np.uint64) << np.uint64(32))
    questions = [
        (block, keys[cuts[block] : cuts[block + 1]]) for block in np.flatnonzero(np.diff(cuts)).tolist()
    ]
    return np.concatenate([np.empty(0, np.bool_), *runtime.map(partial(_in_block, graph), questions)])


def _in_block(graph: GraphStore, question: tuple[int, Keys]) -> NDArray[np.bool_]:
    edges, keys = _edge_keys(graph, question[0]), question[1]
    return np.asarray(np.searchsorted(edges, keys, side="right") > np.searchsorted(edges, keys))


def _non_edges(
    graph: GraphStore, runtime: Runtime, size: int, seed: int, unknown: Keys, available: int
) -> Keys:
    random = np.random.default_rng([seed, hashing.HIDDEN_NON_EDGES])
    found: Keys = np.empty(0, np.uint64)
    while len(found) < size:
        success = 2 * (available - len(found)) / graph.nodes**2
        pairs = random.integers(
            graph.nodes, size=(min(int(1.2 * (size - len(found)) / success) + 16, _MOST_DRAWS), 2)
        )
        keys, drawn_at = np.unique(undirected_keys(pairs[pairs[:, 0] != pairs[:, 1]]), return_index=True)
        fresh = ~(are_edges(graph, runtime, keys) | np.isin(keys, unknown) | np.isin(keys, found))
        found = np.concatenate([found, keys[fresh][np.argsort(drawn_at[fresh])]])
    return np.sort(found[:size])


def auc(edges: Doubles, non_edges: Doubles) -> float:
    """The chance that an edge outscores a non-edge, with ties counted half."""
    ordered = np.sort(non_edges)
    below, up_to = np.searchsorted(ordered, edges, side="left"), np.searchsorted(ordered, edges, side="right")
    return float((below + up_to).sum() / (2 * len(edges) * len(non_edges)))
