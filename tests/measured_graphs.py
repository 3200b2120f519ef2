"""Graphs with weights or times, and a graph store read back as plain Python."""

import numpy as np
import pandas

from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.location import Location

KINDS = {"undirected": {}, "directed": {"directed": True}, "two_mode": {"two_mode": True}}
GROUP = 30


def grouped_events(groups=10, degree=14, first=0, seed=0):
    """Most rows lie within a group of consecutive nodes. Those weigh more, and some rows are dislikes."""
    random = np.random.default_rng(seed)
    nodes = groups * GROUP
    rows = nodes * degree // 2
    sources = random.integers(nodes, size=rows)
    is_inside = random.random(rows) < 0.9
    near = sources // GROUP * GROUP + random.integers(GROUP, size=rows)
    targets = np.where(is_inside, near, random.integers(nodes, size=rows))
    weights = np.where(random.random(rows) < 0.1, -1, random.gamma(2, 1 + 2 * is_inside))
    table = {
        "source": first + sources,
        "target": first + targets,
        "weight": weights,
        "time": random.random(rows),
    }
    return pandas.DataFrame(table)


def stored_pairs(graph):
    """Each edge's weight and time, and the seen pairs. A pair has its names in the order of their rows."""
    graph = graph if isinstance(graph, GraphStore) else GraphStore.open(Location.of(graph))
    names = [name for side in graph.names.sides for name in side.read_all().tolist()]
    edges, seen = {}, set()

    def pairs_of(block, lists):
        rows = np.repeat(np.arange(*graph.starts[block : block + 2]), np.diff(lists.offsets))
        return list(zip(rows.tolist(), lists.rows.tolist(), strict=True))

    for block in range(graph.blocks):
        pairs = pairs_of(block, graph.read_neighbours(block))
        weights = graph.read_weights(block).tolist() if graph.has_amounts else [1] * len(pairs)
        times = graph.read_times(block).tolist() if graph.has_times else [0] * len(pairs)
        edges |= zip(pairs, zip(weights, times, strict=True), strict=True)
        seen |= set(pairs_of(block, graph.read_seen(block)))

    assert all(edges[v, u] == measures for (u, v), measures in edges.items())
    assert all((v, u) in seen for u, v in seen)
    named = {(names[u], names[v]): measures for (u, v), measures in edges.items() if u < v}
    return named, {(names[u], names[v]) for u, v in seen if u < v}


def expected_pairs(table, kind, least=0):
    """The same from rows of a source, a target, a weight and a time."""
    edges, listed = {}, set()
    for u, v, weight, time in table.itertuples(index=False):
        if u == v and kind != "two_mode":
            continue
        pair = (min(u, v), max(u, v)) if kind == "undirected" else (u, v)
        listed.add(pair)
        if weight > 0 and weight >= least:
            total, first = edges.get(pair, (0, np.inf))
            edges[pair] = total + weight, min(first, time)
    return edges, listed - set(edges)


def assert_same_pairs(found, expected):
    assert found[1] == expected[1]
    assert found[0].keys() == expected[0].keys()
    np.testing.assert_allclose(
        [found[0][pair] for pair in expected[0]], list(expected[0].values()), rtol=1e-6
    )
