"""The nodes by which a reader recognises a community."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcn_dist.analysis.communities.hard import Labels
from lcn_dist.analysis.communities.overlaps import NONE
from lcn_dist.analysis.node_names import names_at
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.names import Names
from lcn_dist.text import clipped

Columns = tuple[NDArray[Any], ...]

LONGEST_NAME = 60


def first_of_each_key(batches: Iterable[Columns], most: int) -> Columns:
    """The first column holds keys. Each keeps its `most` first rows, as the other columns sort them."""

    def merged(parts: list[Columns]) -> Columns:
        columns = [np.concatenate(each) for each in zip(*parts, strict=True)]
        order = np.lexsort(columns[::-1])
        keys = columns[0][order]
        kept = order[np.arange(len(order)) - np.searchsorted(keys, keys) < most]
        return tuple(column[kept] for column in columns)

    parts: list[Columns] = []
    for batch in batches:
        parts.append(batch)
        if sum(len(part[0]) for part in parts) > 2 * len(parts[0][0]):
            parts = [merged(parts)]
    return merged(parts)


def row_degrees(graph: GraphStore | None, names: Names, block: int) -> NDArray[np.uint32]:
    """Without the graph, all rows are alike."""
    if graph is None:
        return np.zeros(names.starts[block + 1] - names.starts[block], np.uint32)
    return graph.read_degrees(block)


def best_connected(labels: Labels, graph: GraphStore | None, names: Names, most: int) -> dict[int, list[str]]:
    """The names of each community's members with most edges, cut to a bounded length."""

    def candidates() -> Iterator[Columns]:
        for block in range(names.blocks):
            start, stop = names.starts[block : block + 2]
            rows = np.flatnonzero(labels[start:stop] != NONE)
            degrees = row_degrees(graph, names, block)[rows]
            yield labels[start + rows], -degrees.astype(np.int32), (start + rows).astype(np.uint32)

    # A node of a directed graph may lead with both of its rows.
    communities, _, rows = first_of_each_key(candidates(), most * (1 + names.directed))

    leaders: dict[int, list[str]] = defaultdict(list)
    for community, name in zip(communities.tolist(), names_at(names, rows).tolist(), strict=True):
        short = clipped(str(name), LONGEST_NAME)
        if len(leaders[community]) < most and short not in leaders[community]:
            leaders[community].append(short)
    return leaders
