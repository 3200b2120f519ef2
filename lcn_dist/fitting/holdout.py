"""Hiding edges and non-edges, uniformly and without repeats, and scoring them afterwards."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcn_dist.errors import InputError
from lcn_dist.fitting.times import latest_edges
from lcn_dist.kernels import hashing
from lcn_dist.kernels.arrays import Doubles
from lcn_dist.runtime.base import Runtime, balanced_ranges
from lcn_dist.runtime.threads import in_parallel
from lcn_dist.storage.blocks import by_block, offsets_of
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.pairs import Keys, key_pairs, undirected_keys

_STEP = "Holding out pairs"
_MOST_DRAWS = 2**22


def hold_out(
    graph: GraphStore, runtime: Runtime, size: int, seed: int, unknown: Keys, *, by_time: bool = True
) -> tuple[Keys, Keys]:
    """Sorted keys of `size` edges and `size` non-edges, none of them among the sorted keys `unknown`.

    If edges have times, the latest are taken.
    """
    unknown_edges = int(are_edges(graph, runtime, unknown).sum())
    edges = graph.edges - unknown_edges
    non_edges = graph.possible_pairs - edges - len(unknown)
    if size >= edges or size > non_edges:
        raise InputError(
            f"Cannot hold out {size:,} edges and {size:,} non-edges out of {edges:,} and {non_edges:,}. "
            f"Give --holdout {max(min(edges // 10, non_edges), 0)} or thereabouts."
        )

    random = np.random.default_rng([seed, hashing.HOLDOUT])

    def draw_edges(count: int) -> Keys:
        return _edges_at(graph, runtime, random.integers(2 * graph.edges, size=count))

    def draw_non_edges(count: int) -> Keys:
        keys = random_pairs(graph, random, count)
        return keys[~are_edges(graph, runtime, keys)]

    outcomes = len(graph.sides[0]) * len(graph.sides[-1]) * len(graph.sides) / 2
    if graph.has_times and by_time:
        held = latest_edges(graph, runtime, size, seed, unknown)
    else:
        held = _distinct(draw_edges, size, unknown, edges, graph.edges)
    return held, _distinct(draw_non_edges, size, unknown, non_edges, outcomes)


def random_pairs(graph: GraphStore, random: np.random.Generator, count: int) -> Keys:
    """Uniform draws from the possible pairs: `count`, less those that were loops."""
    ends = graph.sides[0], graph.sides[-1]
    pairs = random.integers([side.start for side in ends], [side.stop for side in ends], (count, 2))
    return undirected_keys(pairs[graph.names.itself(pairs[:, 0]) != pairs[:, 1]])


def _distinct(draw: Callable[[int], Keys], size: int, unknown: Keys, available: int, among: float) -> Keys:
    """The first `size` different keys that uniform draws give. `available` of `among` outcomes will do."""
    found: Keys = np.empty(0, np.uint64)
    while len(found) < size:
        needed = (size - len(found)) * among / (available - len(found))
        draws = min(int(1.2 * needed) + 16, _MOST_DRAWS)  # With a margin, so that one round is usual.
        keys, drawn_at = np.unique(draw(draws), return_index=True)

        # They are kept in the order of drawing, so that cutting off the excess favours no key.
        fresh = ~(np.isin(keys, unknown) | np.isin(keys, found))
        found = np.concatenate([found, keys[fresh][np.argsort(drawn_at[fresh])]])
    return np.sort(found[:size])


def _ask_blocks(
    runtime: Runtime, ask: Callable[[int, Any], Any], starts: Sequence[int], values: NDArray[Any], dtype: type
) -> NDArray[Any]:
    """Send each value to the block whose range holds it, and return the answers in the values' order."""
    places = list(by_block(starts, values))
    questions = [(block, values[where]) for block, where in places]
    spans = balanced_ranges([1] * len(questions), 4 * runtime.slots)
    tasks = [questions[span.start : span.stop] for span in spans]
    answers = chain.from_iterable(runtime.map(partial(_ask_each, ask), tasks, _STEP if tasks else ""))

    out: NDArray[Any] = np.empty(len(values), dtype)
    for (_, where), answer in zip(places, answers, strict=True):
        out[where] = answer
    return out


def _ask_each(ask: Callable[[int, Any], Any], questions: list[tuple[int, Any]]) -> list[Any]:
    return in_parallel(lambda _, question: ask(*question), questions, 1)


def _edges_at(graph: GraphStore, runtime: Runtime, positions: NDArray[np.int64]) -> Keys:
    """Positions count through all neighbour lists, in which every edge has exactly two."""
    starts = offsets_of(np.array(graph.lengths)).tolist()
    return _ask_blocks(runtime, partial(_edges_in_block, graph), starts, positions, np.uint64)


def _edges_in_block(graph: GraphStore, block: int, positions: NDArray[np.int64]) -> Keys:
    offsets, neighbours = graph.read_neighbours(block)
    positions = positions - sum(graph.lengths[:block])
    rows = graph.starts[block] + np.searchsorted(offsets, positions, side="right") - 1
    return undirected_keys(np.column_stack([rows, neighbours[positions]]))


def are_edges(graph: GraphStore, runtime: Runtime, keys: Keys) -> NDArray[np.bool_]:
    starts: Any = np.array(graph.starts, np.uint64) << np.uint64(32)
    return _ask_blocks(runtime, partial(_in_block, graph), starts, keys, np.bool_)


def _in_block(graph: GraphStore, block: int, keys: Keys) -> NDArray[np.bool_]:
    """A binary search in each key's row, for all keys at once."""
    offsets, neighbours = graph.read_neighbours(block)
    rows, wanted = key_pairs(keys).T
    low = offsets[rows - graph.starts[block]]
    high = offsets[rows - graph.starts[block] + 1]

    found = np.zeros(len(keys), np.bool_)
    active = np.flatnonzero(low < high)
    while len(active):
        middle = (low[active] + high[active]) // 2
        found[active] |= neighbours[middle] == wanted[active]

        below = neighbours[middle] < wanted[active]
        low[active[below]] = middle[below] + 1
        high[active[~below]] = middle[~below]
        active = np.flatnonzero(low < high)
    return found


def auc(edges: Doubles, non_edges: Doubles) -> float:
    """The chance that an edge outscores a non-edge, with ties counted half."""
    ordered = np.sort(non_edges)
    below = np.searchsorted(ordered, edges, side="left")
    up_to = np.searchsorted(ordered, edges, side="right")
    return float((below + up_to).sum() / (2 * len(edges) * len(non_edges)))
